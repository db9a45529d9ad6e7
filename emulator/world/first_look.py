"""What is learnt of the cell before the first step: whether it answers as the named one, and its charge."""

import math
from typing import NamedTuple

from emulator.ecu.bcon import CYCLE_TICKS
from emulator.ecu.protection import RESISTANCE_RATIO, begin_count
from emulator.ecu.request import OFF, SET_CURRENT
from emulator.ecu.safety import CAUSES, SAFE, VOLTAGE_IMPLAUSIBLE
from emulator.estimators.estimator import set_known_state
from emulator.estimators.rest import soc_at_ocv_pct
from emulator.procedures.cycling import request
from emulator.procedures.station import Procedure, Station, Yielding
from emulator.world.simulation import Simulation
from emulator.world.stops import RunStopped
from emulator.world.switching import supply_is_out, wake
from vehicle_models.cells.cell import CellState, start_cell, step_cell
from vehicle_models.records import as_rows, new
from vehicle_models.units import TICK_S

# Hysteresis, the sensor and a cell that has not quite rested, as a share of the voltage.
_DOUBT = 0.01
_SLACK_PCT, _GUESS_PCT, _NEAR_EMPTY_PCT = 1.0, 35.0, 5.0
_SHORT_S, _LONG_S, _FILLING_S = 0.3, 1.5, 3.0
_MOST_OF_TESTER, _LEAST_FLOORS = 0.1, 3
# An answer of this share of the nominal voltage shows on any meter, even on one with steps of 10 mV.
_CLEAR = 0.007
# Near empty the voltage must also climb, which is what tells LFP from lead-acid at 2.1 V.
_FILLING_RATIO = 4.0
# A high resistance moves it as far, but only while the current flows. So an empty cell's rise must stay, in part.
_EMPTY_PCT, _CLEAR_RISE, _STAYING_RATIO = 0.2, 0.01, 20.0
_CYCLE_S = CYCLE_TICKS * TICK_S


class Answer(NamedTuple):
    """How far a pulse moved the voltage the right way, and the least and the most that the named cell's would."""

    current_a: float
    measured_v: float
    least_v: float
    most_v: float
    stayed_v: float
    least_stayed_v: float
    """How far it had risen by the end of the rest after the pulse, and the least that the named cell's would."""


def soc_span_pct(run: Simulation) -> list[float]:
    """Give the lowest, the likeliest and the highest SOC that the voltage stands for."""
    feedback = run.ecu.feedback
    voltage_v, temperature_c = float(feedback.status.voltage_v), float(feedback.conditions.cell_temperature_c)
    shares = (1 - _DOUBT, 1, 1 + _DOUBT)
    return [soc_at_ocv_pct(run.ecu.protection.cell, voltage_v * share, temperature_c) for share in shares]


def settle_start_soc(run: Simulation, resumed: bool) -> float | None:
    """Tell the protection what is known of the charge, and give the SOC if the voltage has corrected it."""
    protection, estimator, given = run.ecu.protection, run.ecu.bcon.estimator, run.scenario.settings
    protection.bad_windows, protection.still_pct, protection.warming_k = 0, 0.0, 0.0
    if run.rig.simulated and not math.isnan(protection.count.least_pct):
        return None
    if run.rig.simulated and not resumed and given.estimator.soc_pct is None:
        begin_count(protection, given.cell.soc_pct, given.cell.soc_pct)
        return None
    lowest_pct, likeliest_pct, highest_pct = soc_span_pct(run)
    found = (
        f"The cell's {run.ecu.feedback.status.voltage_v:.3f} V stands for {lowest_pct:.0f} to "
        f"{highest_pct:.0f} % SOC, not {estimator.soc_pct:.0f} %"
    )
    ruled_out = not lowest_pct - _SLACK_PCT <= estimator.soc_pct <= highest_pct + _SLACK_PCT
    corrected = ruled_out and not (run.rig.simulated or resumed or given.estimator.soc_pct is not None)
    if corrected:
        set_known_state(estimator, likeliest_pct, 0.0)
        run.warn("soc-corrected", f"{found}, so the run starts from {likeliest_pct:.0f} %.")
    elif ruled_out and not run.rig.simulated:
        run.warn("soc-doubtful", f"{found}, unless it has not rested.")
    doubt_pct = math.inf if run.found_current else _GUESS_PCT
    guess_pct = float(estimator.soc_pct)
    begin_count(protection, min(guess_pct - doubt_pct, lowest_pct), max(guess_pct + doubt_pct, highest_pct))
    return likeliest_pct if corrected else None


def warm_up_probe(run: Simulation) -> None:
    """Nothing may be compiled once frames are due."""
    _expected_v(run, soc_span_pct(run)[1], [0.0, 0.0], 1)


def probe(run: Simulation, station: Station) -> Procedure:
    """Pass a small current for a moment, and raise RunStopped unless the voltage answers as the named cell's."""
    counted, run.step_name = as_rows(run.ecu.bcon.counters).copy(), "probing the cell"
    try:
        yield from _probe(run, station)
    except RunStopped:
        if run.stop or not supply_is_out(run.ecu):
            raise
        # A truck wakes the rig just before its engine is cranked.
        request(station, OFF)
        run.ecu.safety.tripped = run.ecu.safety.cause = SAFE
        yield from wake(run)
        yield from _probe(run, station)
    run.ecu.bcon.counters = counted[0]


def _probe(run: Simulation, station: Station) -> Procedure:
    cell, span_pct = station.plan.cell, soc_span_pct(run)
    filling = span_pct[0] < _NEAR_EMPTY_PCT
    most_a = min(
        float(run.ecu.controller.most_charge_a) if filling else station.plan.limits.max_discharge_a,
        _MOST_OF_TESTER * run.scenario.settings.tester.max_current_a,
    )
    usual_a = max(
        cell.defaults.rates.charge_c * cell.capacity_ah, _LEAST_FLOORS * run.ecu.safety.current_floor_a
    )
    current_a, clear_v = min(usual_a, most_a), _CLEAR * cell.nominal_voltage_v
    weakest = 1 / (_FILLING_RATIO if filling else RESISTANCE_RATIO)
    for duration_s in (_FILLING_S,) if filling else (_SHORT_S, _LONG_S):
        answer = yield from _pulse(run, station, -current_a if filling else current_a, duration_s, span_pct)
        if 0 < weakest * answer.least_v <= answer.measured_v <= RESISTANCE_RATIO * answer.most_v:
            if span_pct[-1] < _EMPTY_PCT:
                _check_rise_stays(answer, cell.name, _CLEAR_RISE * cell.nominal_voltage_v)
            run.log("probe", f"{_told(answer, cell.name)}.")
            return
        if abs(answer.measured_v) < answer.least_v / 2:
            current_a = min(current_a * max(1.5 * clear_v / answer.least_v, 1.0), most_a)
    told = _told(answer, cell.name)
    if answer.measured_v < -max(answer.least_v / 2, clear_v / 8):
        raise RunStopped(
            CAUSES[VOLTAGE_IMPLAUSIBLE],
            f"{told}. That is the wrong way, so the tester charges when it is told to discharge. If it counts "
            "charge as positive, set scale = -1 for the command's and the feedback's current in its profile. "
            "In a SCPI profile, check positive, and the signs in charge and discharge.",
        )
    if max(answer.least_v, answer.measured_v) >= clear_v:
        raise RunStopped(
            "wrong-cell",
            f"{told}. Check the sense leads, and name the cell that is on the bench in [cell]: "
            "its preset, capacity_ah or resistance_factor.",
        )
    run.warn(
        "probe-unclear",
        f"{told}. So small a current cannot show whether the voltage is measured rightly: check it with a meter.",
    )


def _check_rise_stays(answer: Answer, cell_name: str, clear_v: float) -> None:
    if answer.least_stayed_v >= max(clear_v, _STAYING_RATIO * answer.stayed_v):
        raise RunStopped(
            "wrong-cell",
            f"A probe of {abs(answer.current_a):.2f} A of charge left the voltage {1000 * answer.stayed_v:+.1f} mV "
            f"from where it was, where an empty {cell_name} would keep {1000 * answer.least_stayed_v:+.0f} mV. "
            "Check the sense leads, and name the cell that is on the bench in [cell].",
        )


def _told(answer: Answer, cell_name: str) -> str:
    way, rise_v = ("discharge", -answer.measured_v) if answer.current_a > 0 else ("charge", answer.measured_v)
    expected_v = math.copysign((answer.least_v + answer.most_v) / 2, -answer.current_a)
    return (
        f"A probe of {abs(answer.current_a):.2f} A of {way} moved the voltage by {1000 * rise_v:+.1f} mV, "
        f"where {cell_name} would give about {1000 * expected_v:+.0f} mV"
    )


def _pulse(
    run: Simulation, station: Station, current_a: float, duration_s: float, span_pct: list[float]
) -> Yielding[Answer]:
    """Compare the pulse's end with the mean of before and as long after, so that a relaxing cell's drift cancels."""
    means, limits, cycles = run.ecu.bcon.means, station.plan.limits, round(duration_s / _CYCLE_S)
    currents_a: list[float] = []
    voltages_v = [float(means.voltage_v)]
    for source in (SET_CURRENT, OFF):
        request(station, source, current_a, limits.min_voltage_v if current_a > 0 else limits.max_voltage_v)
        end = len(currents_a) + max(cycles, len(currents_a))
        while len(currents_a) < end or run.tester.seen_s < duration_s / 2:  # a slow tester shows it late
            yield from station.run(_CYCLE_S, every_tick=True)
            currents_a.append(float(means.current_a - run.ecu.protection.count.zero_a))
        cycles = len(currents_a) if source == SET_CURRENT else cycles
        voltages_v.append(float(means.voltage_v))
    side = math.copysign(1.0, current_a)
    expected_v = [_expected_v(run, soc_pct, currents_a, cycles) for soc_pct in span_pct]
    dips_v = [side * _dip_v(one_v) for one_v in expected_v]
    return Answer(
        side * abs(currents_a[cycles - 1]),
        side * _dip_v(voltages_v),
        min(dips_v),
        max(dips_v),
        voltages_v[-1] - voltages_v[0],
        min(one_v[-1] - one_v[0] for one_v in expected_v),
    )


def _expected_v(run: Simulation, soc_pct: float, currents_a: list[float], pulse_cycles: int) -> list[float]:
    """Give the named cell's voltage before the pulse, at its end and after the rest."""
    cell, state = run.ecu.protection.cell, new(CellState)
    start_cell(cell, state, soc_pct, float(run.ecu.feedback.conditions.cell_temperature_c))
    voltages_v = [
        float(state.condition.voltage_v),
        *(step_cell(cell, state, one_a, _CYCLE_S) for one_a in currents_a),
    ]
    return [voltages_v[0], voltages_v[pulse_cycles], voltages_v[-1]]


def _dip_v(voltages_v: list[float]) -> float:
    before_v, during_v, after_v = voltages_v
    return (before_v + after_v) / 2 - during_v
