"""Protection that trusts no single reading. docs/safety.md says what it can and cannot find.

The limits in safety.py believe the sensors. Here the readings are held against each other and against a
model of the named cell, once in each of BCON's cycles. Nothing is taken from a step, a strategy or an
estimator, which may be the very thing that is wrong.
"""

import math

from emulator.bus.bmu_messages import STATE_FAULT, BmuCommand, BmuStatus
from emulator.ecu.request import Means
from emulator.ecu.safety import OVER_DISCHARGE, OVERCHARGE, SAFE, TEMPERATURE_RISE, VOLTAGE_IMPLAUSIBLE
from vehicle_models.cells.cell import CellParameters, CellState, open_circuit_voltage_v, start_cell, step_cell
from vehicle_models.cells.chemistry import Allowances
from vehicle_models.records import Record, fill
from vehicle_models.runtime import compiled, outlined
from vehicle_models.units import S_PER_DAY, S_PER_H

MARGIN_PCT = 3.0
"""How far beyond full or empty the count may go."""
RESISTANCE_RATIO = 8.0
"""How many times stronger or weaker than the model's the voltage may answer."""

_REAL_CAPACITY_PCT, _REAL_GAIN_ERROR = 115.0, 0.005
_ZERO_KNOWN_S, _ZERO_MEAN_S, _DOUBT_WITH_ZERO = 1.0, 60.0, 0.1
_WINDOW_S, _BAD_WINDOWS = 5.0, 3
# As shares of the nominal voltage.
_LEAST_SWING, _NEAR_LIMIT = 0.003, 0.01
# LFP's plateau is so flat that a meter with steps of 1 mV in 3.3 V may stand still for a quarter of the charge.
_STILL_PCT, _STILL_PCT_PER_STEP = 10.0, 50_000.0
_AIR_K_S, _OWN_HEAT_FACTOR, _ONE_JUMP_K, _MOST_WARMING_K = 0.15, 3.0, 2.0, 3.0


class Count(Record):
    """The charge lies between two counts, in percent of the rated capacity. Both are NaN until it begins."""

    least_pct: float
    most_pct: float
    commanded_a: float
    zero_a: float
    zero_s: float
    """What the sensor reads with no current commanded, and for how long that has been seen."""


class Window(Record):
    """Sums for a straight line through the measured voltage against the model's."""

    age_s: float
    cycles: int
    model_v: float
    measured_v: float
    model_v2: float
    product_v2: float
    least_a: float
    most_a: float
    spoilt: bool


class Protection(Record):
    cell: CellParameters
    allowances: Allowances
    real_cell: bool
    full_pct: float
    """A real cell may hold more than its rating."""
    unresolved_a: float
    """The most that the current sensor's offset may be."""
    asleep_s: float
    """Time that has passed unwatched since the last cycle."""
    model: CellState
    count: Count
    window: Window
    blank: Window
    bad_windows: int
    reading_v: float
    least_step_v: float
    still_pct: float
    """The charge that has passed since the voltage reading last changed."""
    temperature_c: float
    warming_k: float
    """By how much the temperature has outrun all that could explain it."""


def start_protection(
    protection: Protection, cell: CellParameters, unresolved_a: float, real_cell: bool
) -> None:
    fill(protection.cell, cell)
    fill(protection.allowances, cell.defaults.protection)
    start_cell(protection.cell, protection.model, 50.0, 25.0)
    protection.unresolved_a, protection.real_cell = unresolved_a, real_cell
    protection.full_pct = _REAL_CAPACITY_PCT if real_cell else 100.0
    protection.count.least_pct = protection.count.most_pct = math.nan
    protection.temperature_c = math.inf  # so that the first reading is no rise


def begin_count(protection: Protection, least_pct: float, most_pct: float) -> None:
    """Say between which states of charge the cell is."""
    protection.count.least_pct = max(least_pct, 0.0)
    protection.count.most_pct = min(most_pct, 100.0) * protection.full_pct / 100


@outlined
def protect(protection: Protection, means: Means, status: BmuStatus, command: BmuCommand, dt_s: float) -> int:
    """Take in one cycle, and give the cause to stop for, or SAFE."""
    passed_pct = _count_charge(protection, means, command, dt_s)
    _follow_with_model(protection, means, dt_s)
    near_v = _NEAR_LIMIT * protection.cell.nominal_voltage_v
    free = command.min_voltage_v + near_v < means.voltage_v < command.max_voltage_v - near_v
    free &= not means.voltage_limited and status.state != STATE_FAULT
    stands_still = _stands_still(protection, status.voltage_v, passed_pct if free else 0.0)
    warms_too_fast = _warms_too_fast(protection, means, dt_s + protection.asleep_s)
    protection.asleep_s = 0.0
    if _answers_wrongly(protection, means, free, dt_s) or stands_still:
        return VOLTAGE_IMPLAUSIBLE
    return TEMPERATURE_RISE if warms_too_fast else _count_cause(protection, command)


@compiled
def _current_and_doubt_a(
    protection: Protection, means: Means, command: BmuCommand, dt_s: float
) -> tuple[float, float]:
    """Give the current that most likely flows, and by how much that may be wrong."""
    count, asked_a, unresolved_a = protection.count, command.current_a, protection.unresolved_a
    steady = asked_a == count.commanded_a and not means.voltage_limited
    count.commanded_a, error_a = asked_a, abs(means.current_a - asked_a)
    if steady and asked_a == 0 and error_a < 8 * unresolved_a:
        count.zero_s = min(count.zero_s + dt_s, _ZERO_MEAN_S)
        count.zero_a += (means.current_a - count.zero_a) * min(dt_s / count.zero_s, 1.0)
    if protection.real_cell:
        return means.current_a - count.zero_a, unresolved_a + _REAL_GAIN_ERROR * abs(means.current_a)
    if steady and error_a < 2 * unresolved_a + 0.01 * abs(asked_a):
        return asked_a, 0.0  # a simulated converter is exact, and its sensor is not
    return means.current_a - count.zero_a, unresolved_a * (
        _DOUBT_WITH_ZERO if count.zero_s >= _ZERO_KNOWN_S else 1.0
    )


@compiled
def _count_charge(protection: Protection, means: Means, command: BmuCommand, dt_s: float) -> float:
    """Move both counts, apart by the doubt, and give the charge that has passed."""
    count, allowed, capacity_ah = protection.count, protection.allowances, protection.cell.capacity_ah
    current_a, doubt_a = _current_and_doubt_a(protection, means, command, dt_s)
    pct_per_a, drawn_a = 100 * dt_s / (S_PER_H * capacity_ah), current_a + doubt_a
    if drawn_a < 0:
        drawn_a = min(drawn_a + allowed.gassing_c * capacity_ah, 0.0) * allowed.charge_efficiency
    elif count.least_pct > protection.full_pct + MARGIN_PCT:
        count.least_pct = protection.full_pct + MARGIN_PCT  # what went in beyond that became gas
    leaked_pct = allowed.self_discharge_pct_per_day * (dt_s + protection.asleep_s) / S_PER_DAY
    count.least_pct -= drawn_a * pct_per_a + leaked_pct
    count.most_pct -= (current_a - doubt_a) * pct_per_a
    # A count that reaches an end first proves that the cell was not as far that way as it allowed.
    if count.least_pct < 0:
        count.least_pct = 0.0
    if count.most_pct > protection.full_pct:
        count.most_pct = protection.full_pct
    return current_a * pct_per_a


@compiled
def _count_cause(protection: Protection, command: BmuCommand) -> int:
    """Lead-acid gives more than its rating when warm or slow, so its reserve lasts while the model's voltage does."""
    count, allowed = protection.count, protection.allowances
    if command.current_a < 0 and count.least_pct > protection.full_pct + MARGIN_PCT + allowed.overcharge_pct:
        return OVERCHARGE
    if command.current_a > 0 and count.most_pct < -MARGIN_PCT:
        model_is_empty = protection.model.condition.voltage_v < command.min_voltage_v
        if model_is_empty or count.most_pct < -MARGIN_PCT - allowed.reserve_pct:
            return OVER_DISCHARGE
    return SAFE


@compiled
def _follow_with_model(protection: Protection, means: Means, dt_s: float) -> None:
    """The model is kept half full, where a wrong SOC matters least, unless the cell is surely past empty."""
    condition, most_pct = protection.model.condition, protection.count.most_pct
    condition.temperature_c = means.temperature_c
    condition.soc_pct = most_pct + MARGIN_PCT if most_pct < 0 else 50.0
    if protection.asleep_s > 0:
        step_cell(protection.cell, protection.model, 0.0, min(protection.asleep_s, S_PER_H))
    step_cell(protection.cell, protection.model, means.current_a, dt_s)


@compiled
def _stands_still(protection: Protection, reading_v: float, passed_pct: float) -> bool:
    """Whether the reading has stayed the same for more charge than its resolution explains."""
    step_v = abs(reading_v - protection.reading_v)
    if step_v > 0 and protection.reading_v != 0:
        protection.least_step_v = min(step_v, protection.least_step_v or step_v)
    protection.reading_v = reading_v
    protection.still_pct = 0.0 if step_v > 0 else protection.still_pct + passed_pct
    resolution = protection.least_step_v / protection.cell.nominal_voltage_v
    return abs(protection.still_pct) > _STILL_PCT + _STILL_PCT_PER_STEP * resolution


@compiled
def _answers_wrongly(protection: Protection, means: Means, free: bool, dt_s: float) -> bool:
    """Whether the voltage has answered changes of current unlike the model's, in several windows in a row."""
    window, condition = protection.window, protection.model.condition
    model_v = condition.voltage_v - condition.ocv_v
    window.least_a = min(window.least_a, means.current_a) if window.cycles else means.current_a
    window.most_a = max(window.most_a, means.current_a) if window.cycles else means.current_a
    window.age_s, window.cycles, window.spoilt = (
        window.age_s + dt_s,
        window.cycles + 1,
        window.spoilt or not free,
    )
    window.model_v += model_v
    window.measured_v += means.voltage_v
    window.model_v2 += model_v * model_v
    window.product_v2 += model_v * means.voltage_v
    if window.age_s >= _WINDOW_S:
        _judge_window(protection, window, means.temperature_c)
        protection.window = protection.blank
    return protection.bad_windows >= _BAD_WINDOWS


@compiled
def _judge_window(protection: Protection, window: Window, temperature_c: float) -> None:
    cell, model_v, measured_v = (
        protection.cell,
        window.model_v / window.cycles,
        window.measured_v / window.cycles,
    )
    variance_v2 = window.model_v2 / window.cycles - model_v * model_v
    changed = (
        window.most_a - window.least_a > max(window.most_a, -window.least_a) / 2 + protection.unresolved_a
    )
    if window.spoilt or not changed or variance_v2 < (_LEAST_SWING * cell.nominal_voltage_v) ** 2:
        return
    ratio = (window.product_v2 / window.cycles - model_v * measured_v) / variance_v2
    # Near either end a sound cell answers many times as strongly.
    rested_v = measured_v - ratio * model_v
    low_v, high_v = (
        open_circuit_voltage_v(cell, 20.0, temperature_c),
        open_circuit_voltage_v(cell, 80.0, temperature_c),
    )
    wrong = ratio < 1 / RESISTANCE_RATIO or (ratio > RESISTANCE_RATIO and low_v < rested_v < high_v)
    protection.bad_windows = protection.bad_windows + 1 if wrong else 0


@compiled
def _warms_too_fast(protection: Protection, means: Means, dt_s: float) -> bool:
    """Whether the cell outruns warm air and its own losses. One jump of the reading is not enough."""
    heat_w = abs(means.current_a * (means.voltage_v - protection.model.condition.ocv_v))
    explained_k_s = _AIR_K_S + _OWN_HEAT_FACTOR * heat_w / protection.cell.thermal.heat_capacity_j_k
    rise_k = min(means.temperature_c - protection.temperature_c, _ONE_JUMP_K)
    protection.temperature_c = means.temperature_c
    protection.warming_k = max(protection.warming_k + rise_k - explained_k_s * dt_s, 0.0)
    return protection.warming_k > _MOST_WARMING_K
