"""The whole state of a run in one record, and the bookkeeping that follows every tick in either pace."""

import math

from emulator.bmu.controller import Bmu, start_bmu
from emulator.bmu.plant import Plant, start_plant, supply_power_w
from emulator.bus.bmu_messages import MODE_ONE_PHASE, PHASES, Port, start_port
from emulator.bus.j1939.signals import NO_TRUCK, TruckSignals
from emulator.ecu.bcon import CYCLE_TICKS
from emulator.ecu.ecu import Ecu, start_ecu
from emulator.ecu.request import HYBRID
from emulator.ecu.strategy import TESTING
from emulator.results.signals import MODES
from emulator.scenario.scenario import Scenario
from emulator.world.electrics import Electrics, show_electrics, start_electrics
from emulator.world.lifetime import Lifetime, start_lifetime, step_lifetime
from emulator.world.monitor import Monitor, show_monitor, start_monitor, watch
from emulator.world.recording.duty import Duty, count_duty, start_duty
from emulator.world.recording.ledger import (
    Extremes,
    Ledger,
    book_cell,
    book_driving,
    book_window,
    start_ledger,
    widen,
)
from emulator.world.recording.loop_ledger import Loop
from emulator.world.recording.meter import Meter, add_to_means, fill_row
from vehicle_models.records import Record, Rows, as_rows, new
from vehicle_models.runtime import compiled, seldom
from vehicle_models.runtime.calls import call_at
from vehicle_models.units import S_PER_H, TICK_S, TICKS_PER_S

# Seconds between rows, by the most days for which that is used.
_THINNING = ((2, 0.1), (14, 1), (90, 10), (1000, 60))


class Rig(Record):
    simulated: bool
    """Whether `plant` is the cell under test. On a real bench it is unused."""
    last_soc_pct: float
    cycle_ticks: int
    cycle_ah: float
    cycle_supply_j: float
    """Since the last of the slower cycles: what the cell has delivered, and what the BMU has drawn."""
    true_voltage_v: Extremes
    true_temperature_c: Extremes
    meter: Meter
    ledger: Ledger
    loop: Loop
    bmu: Bmu
    plant: Plant
    ecu: Ecu
    duty: Duty
    lifetime: Lifetime
    electrics: Electrics
    monitor: Monitor
    port: Port


def build_rig(scenario: Scenario, simulated: bool = True) -> Rig:
    rig, given = new(Rig), scenario.settings
    soc_pct, temperature_c = given.cell.soc_pct, given.cell.temperature_c
    start_plant(
        rig.plant, given.tester, scenario.cell, soc_pct, temperature_c, given.seed, given.tester.ideal_sensors
    )
    start_bmu(rig.bmu, scenario.phase.place if scenario.phase else 0)
    start_port(rig.port, rig.bmu.own_phase)
    start_ecu(rig.ecu, scenario.ecu_setup, soc_pct, temperature_c, real_cell=not simulated)
    rig.ecu.hybrid.mgu.slew_a_s = given.tester.phase_slew_a_s * (1 if scenario.phase else PHASES)
    if scenario.phase:
        rig.ecu.controller.on_mode = MODE_ONE_PHASE
    start_ledger(rig.ledger)
    for extremes in (rig.true_voltage_v, rig.true_temperature_c):
        extremes.lowest, extremes.highest = math.inf, -math.inf
    rig.simulated, rig.last_soc_pct = simulated, soc_pct
    start_duty(rig.duty, max(scenario.limits.max_discharge_a, scenario.limits.max_charge_a))
    start_lifetime(rig.lifetime, rig.plant, scenario)
    start_electrics(rig.electrics, rig.monitor, rig.plant, scenario)
    watched = rig.electrics.state.condition if given.starter else rig.plant.state.condition
    start_monitor(rig.monitor, scenario, watched.soc_pct, watched.temperature_c)
    interval_ticks = ticks_of(given.timing.record_every_s or _usual_interval_s(given.days or 0))
    rig.meter.interval_ticks = rig.meter.usual_interval_ticks = interval_ticks
    rig.meter.test_interval_ticks = min(interval_ticks, CYCLE_TICKS)
    return rig


def _usual_interval_s(days: int) -> float:
    return next((every_s for most_days, every_s in _THINNING if days <= most_days), 600)


def set_mode(rig: Rig, mode: str, rows: Rows) -> None:
    """Tests are recorded in full, however much the rest is thinned."""
    meter = rig.meter
    interval_ticks = meter.test_interval_ticks if mode.endswith("test") else meter.usual_interval_ticks
    if interval_ticks != meter.interval_ticks:
        meter.interval_ticks = interval_ticks
        close_row(as_rows(rig), NO_TRUCK, rows)
        if meter.next_row_tick:
            meter.next_row_tick = (meter.tick // interval_ticks + 1) * interval_ticks
    meter.mode = MODES.index(mode)


def true_extremes(rig: Rig) -> dict[str, float] | None:
    """Give what a simulated cell went through, whatever its sensors read."""
    voltage_v, hottest_c = rig.true_voltage_v, rig.true_temperature_c.highest
    extremes = {
        "min_voltage_v": voltage_v.lowest,
        "max_voltage_v": voltage_v.highest,
        "max_temperature_c": hottest_c,
    }
    return extremes if math.isfinite(hottest_c) else None


def ticks_of(duration_s: float) -> int:
    return round(min(duration_s, 1e15) * TICKS_PER_S)


@compiled
def observe(rig: Rig, truck: TruckSignals, ticks: int, rows: Rows) -> bool:
    """Book the ticks that have just passed. True when Python must look: at an event, or at full `rows`."""
    meter, ecu = rig.meter, rig.ecu
    if meter.running:
        meter.tick += ticks
        _book(rig, truck, ticks * TICK_S)
        add_to_means(meter, ecu, rig.plant, ticks)
        rig.cycle_ticks += ticks
        if rig.cycle_ticks >= CYCLE_TICKS:
            _slow_cycle(rig, truck)
        if meter.tick >= meter.next_row_tick:
            take_row(rig, truck, rows)
    return ecu.attention or meter.row_count == len(rows)


@seldom
def _slow_cycle(rig: Rig, truck: TruckSignals) -> None:
    dt_s, feedback, truth = rig.cycle_ticks * TICK_S, rig.ecu.feedback, rig.plant.state.condition
    temperature_c = truth.temperature_c if rig.simulated else feedback.conditions.cell_temperature_c
    soc_pct = truth.soc_pct if rig.simulated else rig.ecu.bcon.estimator.soc_pct
    count_duty(rig.duty, feedback.status.current_a, temperature_c, soc_pct, truck.present, dt_s)
    book_window(rig.ledger, rig.ecu.hybrid, soc_pct, truck.present and rig.ecu.request.source == HYBRID)
    widen(rig.ledger.temperature_c, feedback.conditions.cell_temperature_c)
    if rig.simulated:
        widen(rig.true_voltage_v, truth.voltage_v)
        widen(rig.true_temperature_c, truth.temperature_c)
        rig.ledger.max_soc_error_pct = max(
            rig.ledger.max_soc_error_pct, abs(rig.ecu.bcon.estimator.soc_pct - soc_pct)
        )
        if rig.lifetime.enabled:
            step_lifetime(rig.lifetime, rig.plant, rig.cycle_ah, dt_s)
    if rig.electrics.step_at:
        call_at(
            rig.electrics.step_at,
            (rig.electrics, rig.monitor, rig.plant, truck, rig.cycle_supply_j / dt_s, dt_s),
        )
    else:
        voltage_v = rig.plant.terminal_v if rig.simulated else feedback.status.voltage_v
        watch(rig.monitor, rig.cycle_ah * S_PER_H / dt_s, voltage_v, temperature_c, dt_s)
    rig.cycle_ticks, rig.cycle_ah, rig.cycle_supply_j = 0, 0.0, 0.0


@seldom
def take_row(rig: Rig, truck: TruckSignals, rows: Rows) -> None:
    meter, row = rig.meter, rows[rig.meter.row_count]
    fill_row(row, meter, rig.ecu, rig.plant, rig.simulated, truck, rig.ledger.hybrid_fuel_g)
    if rig.loop.on_road and truck.present:
        row.engine_torque_nm, row.em_torque_nm = rig.loop.engine_nm, rig.loop.motor_nm
    if rig.electrics.step_at:
        show_electrics(row, rig.electrics)
    if rig.monitor.present:
        show_monitor(row, rig.monitor)
    meter.row_count += 1
    meter.next_row_tick = (meter.tick // meter.interval_ticks + 1) * meter.interval_ticks


@compiled
def _book(rig: Rig, truck: TruckSignals, dt_s: float) -> None:
    ledger, hybrid, plant = rig.ledger, rig.ecu.hybrid, rig.plant
    status, truth = rig.ecu.feedback.status, plant.state.condition
    if rig.simulated:
        power_w = truth.current_a * truth.voltage_v
        spent_ah = (rig.last_soc_pct - truth.soc_pct) * 0.01 * truth.capacity_ah
        rig.last_soc_pct = truth.soc_pct
        passed_ah = truth.current_a * dt_s * (1 / S_PER_H)
        ledger.true_passed_ah += passed_ah
        rig.cycle_supply_j += supply_power_w(plant) * dt_s
        ledger.heater_j += plant.heater_w * dt_s
        ledger.bmu_loss_j += plant.loss_w * dt_s
    else:
        power_w, spent_ah = status.current_a * status.voltage_v, status.current_a * (dt_s / S_PER_H)
        passed_ah = spent_ah
    rig.cycle_ah += passed_ah
    as_hybrid = rig.ecu.request.source == HYBRID
    book_cell(ledger, status, hybrid.strategy.purpose if as_hybrid else TESTING, dt_s)
    if rig.loop.on_road:
        call_at(rig.loop.move_at, (rig, power_w, spent_ah))
    elif truck.present:
        book_driving(ledger, truck, hybrid, power_w, dt_s)
        if as_hybrid:
            ledger.spent_ah += spent_ah


@compiled
def close_row(rigs: Rows, no_truck: Rows, rows: Rows) -> None:
    """Take the row at time zero, or a last one for the ticks since the row before."""
    rig = rigs[0]
    if rig.meter.running and rig.meter.next_row_tick == 0:
        add_to_means(rig.meter, rig.ecu, rig.plant, 1)
    if rig.meter.summed_ticks > 0 and rig.meter.row_count < len(rows):
        take_row(rig, no_truck[0], rows)
