"""The capacity test: CCCV to full, constant current to empty."""

from emulator.estimators.estimator import set_known_state
from emulator.procedures.conditioning import Findings, run_test
from emulator.procedures.cycling import charge_cccv, rest, to_voltage
from emulator.procedures.plan import CapacityTestSettings
from emulator.procedures.station import Procedure, Station, Yielding

# A discharge this short says that the cell is broken or frozen, not what its capacity is.
_LEAST_BELIEVED_SHARE = 0.05
_WARM_C = 30.0


def capacity_test(station: Station, settings: CapacityTestSettings) -> Procedure:
    yield from run_test(station, "capacity test", settings, lambda: _measure(station, settings))


def charge_to_full(station: Station, settings: CapacityTestSettings) -> Procedure:
    plan = station.plan
    # The sensor's offset would keep a tiny cell from ever seeming full.
    full_a = max(plan.charge_a(settings.full_current, plan.usual.full_c), station.ecu.safety.unresolved_a)
    charge_a = plan.charge_a(settings.charge_current, plan.usual.charge_c)
    yield from charge_cccv(station, charge_a, _full_voltage_v(station), full_a)
    set_known_state(station.ecu.bcon.estimator, 100.0, 0.0)


def _full_voltage_v(station: Station) -> float:
    plan = station.plan
    warmer_k = max(station.ecu.feedback.conditions.housing_temperature_c - _WARM_C, 0.0)
    return (
        plan.full_voltage_v - plan.cell.cells_in_series * plan.cell.defaults.charging.warm_v_per_k * warmer_k
    )


def _measure(station: Station, settings: CapacityTestSettings) -> Yielding[Findings]:
    plan, bcon = station.plan, station.ecu.bcon
    yield from charge_to_full(station, settings)
    yield from rest(station, 60 * settings.rest_min)

    current_a = plan.discharge_a(settings.current, plan.usual.discharge_c)
    start_s, start_wh, true_start_ah = station.now_s, bcon.counters.discharge_wh, station.true_passed_ah
    temperature_c = station.ecu.feedback.conditions.cell_temperature_c
    yield from to_voltage(station, current_a, plan.empty_voltage_v)
    capacity_ah, true_end_ah = station.ecu.request.passed_ah, station.true_passed_ah

    believed = capacity_ah > _LEAST_BELIEVED_SHARE * plan.cell.capacity_ah
    set_known_state(bcon.estimator, 0.0, capacity_ah if believed else 0.0)
    return f"Capacity {capacity_ah:.4g} Ah at {current_a:.4g} A and {temperature_c:.1f} °C.", {
        "discharge_start_s": start_s,
        "capacity_ah": capacity_ah,
        "energy_wh": bcon.counters.discharge_wh - start_wh,
        "current_a": current_a,
        "temperature_c": temperature_c,
        "true_capacity_ah": None
        if true_start_ah is None or true_end_ah is None
        else true_end_ah - true_start_ah,
    }
