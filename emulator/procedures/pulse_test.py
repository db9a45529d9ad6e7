"""The pulse test: discharge to empty, then at each SOC a discharge pulse and a charge pulse."""

from dataclasses import asdict, dataclass

from emulator.ecu.request import CHARGE_PASSED
from emulator.estimators.estimator import set_known_state
from emulator.procedures.conditioning import Findings, run_test
from emulator.procedures.cycling import Until, constant_current, rest, set_current, to_voltage
from emulator.procedures.plan import PulseTestSettings
from emulator.procedures.station import Procedure, Station, Yielding

_SEEN_SHARE = 0.75


@dataclass(frozen=True)
class Reading:
    soc_pct: float
    temperature_c: float
    direction: str
    current_a: float
    after_s: float
    resistance_ohm: float | None
    voltage_limited: bool
    """The BMU went over to constant voltage, so the current was not the one asked for."""


def pulse_test(station: Station, settings: PulseTestSettings) -> Procedure:
    yield from run_test(station, "pulse test", settings, lambda: _measure(station, settings))


def _measure(station: Station, settings: PulseTestSettings) -> Yielding[Findings]:
    plan, ecu = station.plan, station.ecu
    yield from to_voltage(
        station, plan.discharge_a(settings.current, plan.usual.discharge_c), plan.empty_voltage_v
    )
    set_known_state(ecu.bcon.estimator, 0.0, 0.0)
    empty_ah, capacity_ah = _held_ah(station), ecu.bcon.estimator.capacity_ah

    readings: list[Reading] = []
    unseen_s: set[float] = set()
    for soc_pct in sorted(settings.soc_pct):
        # By counted charge, so that a calibration during a rest does not move the points.
        missing_ah = soc_pct / 100 * capacity_ah - (_held_ah(station) - empty_ah)
        if missing_ah > 0:
            charge_a = plan.charge_a(settings.charge_current, plan.usual.charge_c)
            yield from constant_current(
                station, -charge_a, Until(CHARGE_PASSED, missing_ah), plan.full_voltage_v
            )
        yield from rest(station, max(60 * settings.rest_min, 0.1))
        readings += yield from _pulse_pair(station, settings, soc_pct, unseen_s)

    if unseen_s:
        station.warn(
            "pulse-too-short",
            f"The tester is too slow to show a pulse after {', '.join(f'{s:g}' for s in sorted(unseen_s))} s, so no "
            "resistance is given there. Measure later, with pulse_test.measure_after_s.",
        )
    limited = " A voltage limit was reached." if any(reading.voltage_limited for reading in readings) else ""
    points = ", ".join(f"{soc_pct:g}" for soc_pct in sorted(settings.soc_pct))
    figures = {"profile": settings.profile, "pulses": [asdict(reading) for reading in readings]}
    return f"Pulses at {points} % SOC.{limited}", figures


def _held_ah(station: Station) -> float:
    counters = station.ecu.bcon.counters
    return counters.charge_ah - counters.discharge_ah


def _pulse_pair(
    station: Station, settings: PulseTestSettings, soc_pct: float, unseen_s: set[float]
) -> Yielding[list[Reading]]:
    """A time after which a slow tester has not yet seen the step gets no resistance, and is added to `unseen_s`."""

    def is_seen(after_s: float) -> bool:
        if not (seen := station.seen_s >= _SEEN_SHARE * after_s):
            unseen_s.add(after_s)
        return seen

    plan = station.plan
    discharge_a = plan.discharge_a(settings.pulse_current, plan.usual.pulse_c)
    charge_a = min(settings.charge_share * discharge_a, plan.limits.max_charge_a)
    readings: list[Reading] = []
    for direction, current_a, duration_s in (
        ("discharge", discharge_a, settings.discharge_s),
        ("charge", -charge_a, settings.charge_s),
    ):
        # Means over a rest, so that the sensors' noise and the current's offset drop out.
        rested_a, rested_v = station.ecu.bcon.means.current_a, station.ecu.bcon.means.voltage_v
        temperature_c = station.ecu.feedback.conditions.cell_temperature_c
        set_current(station, current_a)
        start_s = station.now_s
        for after_s in sorted({duration_s, *(s for s in settings.measure_after_s if s < duration_s)}):
            yield from station.run(start_s + after_s - station.now_s, every_tick=True)
            status = station.ecu.feedback.status
            pulse_a, pulse_v = status.current_a - rested_a, status.voltage_v
            limited = bool(station.ecu.request.voltage_limited or station.ecu.bcon.sums.voltage_limited)
            seen = is_seen(after_s)
            ohm = _resistance_ohm(rested_v - pulse_v, pulse_a, current_a) if seen else None
            readings.append(Reading(soc_pct, temperature_c, direction, pulse_a, after_s, ohm, limited))
        yield from rest(station, settings.rest_s)
        if direction == "discharge":
            ohm = _resistance_ohm(station.ecu.feedback.status.voltage_v - pulse_v, pulse_a, current_a)
            ohm = ohm if seen and is_seen(settings.rest_s) else None
            readings.append(
                Reading(soc_pct, temperature_c, "recovery", pulse_a, settings.rest_s, ohm, limited)
            )
    return readings


def _resistance_ohm(drop_v: float, measured_a: float, asked_a: float) -> float | None:
    return drop_v / measured_a if measured_a / asked_a > 0.01 else None
