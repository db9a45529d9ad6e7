"""A bank of Kalman filters on the cell's own laws.

One filter cannot say "either plateau, but not the step between them", so several start at different
charges and are weighed by how well each predicts the voltage. They share one model, stepped at every reading.
"""

import math
from typing import Annotated

from emulator.estimators.gaussian import Reading, set_state
from emulator.estimators.hypothesis import (
    CURRENT_OFFSET_A,
    SOC_PCT,
    Curve,
    Hypothesis,
    Stretch,
    predict,
    start_hypothesis,
    weigh_voltage,
    zero_sensor,
)
from emulator.estimators.kalman_settings import Doubts, KalmanSettings, doubts_for
from emulator.estimators.method import Estimator, Method
from vehicle_models.cells.cell import CellState, hysteresis_half_width_v, set_hysteresis, step_cell
from vehicle_models.compiled import law
from vehicle_models.numerics import clamp
from vehicle_models.records import Record, Shape, fill
from vehicle_models.units import S_PER_H

_CHARGES = 26
_SPACING_PCT = 100 / (_CHARGES - 1)
_HYPOTHESES = 2 * (_CHARGES + 1)
"""Those charges and the stated one, each with and without trust in rests."""
_LOWEST_LOG_WEIGHT = -25.0
_SIGMA_POINT = math.sqrt(3)


class Sums(Record):
    """Integrals over time since the last correction."""

    duration_s: float
    readings: int
    current_as: float
    squared_a2s: float
    excess_vs: float
    drop_vs: float
    squared_drop_v2s: float


class Kalman(Record):
    doubts: Doubts
    hypotheses: Annotated[list[Hypothesis], Shape(_HYPOTHESES)]
    sums: Sums
    started: bool
    from_pct: float
    from_ocv_v: float
    """The model's, at the last correction."""
    hysteresis_v: float
    recent_drop_v: float
    steady_s: float
    travelled_to_pct: float
    # Laws cannot allocate, so their working room is here.
    stretch: Stretch
    curve: Curve
    reading: Reading
    probe: CellState


def _configure(estimator: Estimator, own: Kalman, settings: KalmanSettings) -> None:
    fill(own.doubts, doubts_for(estimator.cell, settings))


@law
def _spread(own: Kalman, soc_pct: float, wrong_chance: float) -> None:
    """Put two hypotheses at `soc_pct`, and the others everywhere."""
    doubts = own.doubts
    for place in range(_HYPOTHESES):
        guess, charge = own.hypotheses[place], place // 2
        if charge == _CHARGES:
            set_state(guess.belief, SOC_PCT, soc_pct, doubts.right_start_pct)
            weight = 1 - wrong_chance
        else:
            set_state(guess.belief, SOC_PCT, charge * _SPACING_PCT, _SPACING_PCT / 2)
            away = (charge * _SPACING_PCT - soc_pct) / doubts.wrong_start_pct
            density = math.exp(-away * away / 2) / (doubts.wrong_start_pct * math.sqrt(2 * math.pi))
            weight = wrong_chance * density * _SPACING_PCT
        wary = place % 2 == 1
        guess.trusts_rests = doubts.zero_at_rest and not wary
        guess.log_weight = math.log(
            weight * (doubts.small_load_chance if wary else 1 - doubts.small_load_chance)
        )


@law
def _conclude(estimator: Estimator, own: Kalman) -> None:
    """Give the bank's mean and spread, and begin the next stretch from there."""
    highest = -math.inf
    for place in range(_HYPOTHESES):
        highest = max(highest, own.hypotheses[place].log_weight)
    total = soc_pct = squared = offset_a = 0.0
    for place in range(_HYPOTHESES):
        guess = own.hypotheses[place]
        guess.log_weight = max(guess.log_weight - highest, _LOWEST_LOG_WEIGHT)
        weight, mean = math.exp(guess.log_weight), guess.belief.centre
        total += weight
        soc_pct += weight * mean[SOC_PCT]
        squared += weight * (mean[SOC_PCT] * mean[SOC_PCT] + guess.belief.covariance[SOC_PCT, SOC_PCT])
        offset_a += weight * mean[CURRENT_OFFSET_A]
    soc_pct /= total
    least_pct = own.doubts.least_sigma_pct
    estimator.soc_sigma_pct = math.sqrt(squared / total - soc_pct * soc_pct + least_pct * least_pct)
    estimator.current_offset_a = offset_a / total
    estimator.soc_pct = estimator.model.condition.soc_pct = own.from_pct = clamp(soc_pct, 0.0, 100.0)
    sums = own.sums
    sums.duration_s = sums.current_as = sums.squared_a2s = 0.0
    sums.excess_vs = sums.drop_vs = sums.squared_drop_v2s = 0.0
    sums.readings = 0


@law
def _probe_v(estimator: Estimator, own: Kalman, soc_pct: float, current_a: float) -> float:
    """The model's voltage, if its charge were another."""
    own.probe.condition.soc_pct = soc_pct
    return step_cell(estimator.cell, own.probe, current_a, 0.0)


@law
def _trace_curve(estimator: Estimator, own: Kalman, guess: Hypothesis, mean_a: float, model_v: float) -> None:
    """Three sigma points, since the tangent of a table says little of what lies a sigma away."""
    soc_pct, curve = guess.belief.centre[SOC_PCT], own.curve
    variance = guess.belief.covariance[SOC_PCT, SOC_PCT]
    reach_pct = _SIGMA_POINT * max(math.sqrt(variance), own.doubts.table_shift_pct)
    low_pct, high_pct = max(soc_pct - reach_pct, 0.0), min(soc_pct + reach_pct, 100.0)
    low_v, high_v = _probe_v(estimator, own, low_pct, mean_a), _probe_v(estimator, own, high_pct, mean_a)
    middle_v = _probe_v(estimator, own, soc_pct, mean_a)
    curve.slope_v_pct = (high_v - low_v) / (high_pct - low_pct)
    curve.bend_v = (low_v + curve.slope_v_pct * (soc_pct - low_pct) - middle_v) / 2
    curve.shift_v = middle_v - model_v
    curve.half_width_v = hysteresis_half_width_v(estimator.cell, soc_pct, own.probe.condition.temperature_c)


@law
def _hysteresis_kept(estimator: Estimator, own: Kalman, mean_a: float) -> float:
    """The share of an error in the hysteresis that outlasts the stretch, by the model's own law."""
    if estimator.cell.is_lead_acid:
        return 1.0
    kept = 0.0
    for side in (-1.0, 1.0):
        own.probe = estimator.model
        set_hysteresis(estimator.cell, own.probe, side)
        step_cell(estimator.cell, own.probe, mean_a, own.sums.duration_s)
        kept += side * own.probe.circuit.hysteresis / 2
    return clamp(kept, 0.0, 1.0)


@law
def _new_ground_pct(own: Kalman, moved_pct: float) -> float:
    """Going to and fro over the same charges meets the same errors of the table, and teaches nothing new."""
    ahead_pct, slack_pct = own.travelled_to_pct + moved_pct, own.doubts.table_lasts_pct / 2
    own.travelled_to_pct = clamp(ahead_pct, -slack_pct, slack_pct)
    return abs(ahead_pct - own.travelled_to_pct)


@law
def _sum_up(estimator: Estimator, own: Kalman, mean_a: float) -> None:
    stretch, sums, doubts, condition = own.stretch, own.sums, own.doubts, estimator.model.condition
    duration_s = stretch.duration_s = sums.duration_s
    stretch.moved_pct = condition.soc_pct - own.from_pct
    stretch.removed_offset_a = estimator.current_offset_a
    stretch.pct_per_a = 100 * duration_s / S_PER_H / estimator.capacity_ah
    lost_pct = stretch.moved_pct + mean_a * stretch.pct_per_a
    noise_pct = doubts.current_noise_a * stretch.pct_per_a
    stretch.count_variance = noise_pct * noise_pct * min(doubts.noise_lasts_s / duration_s, 1.0)
    stretch.count_variance += doubts.efficiency_error**2 * abs(lost_pct)
    stretch.hysteresis_kept = _hysteresis_kept(estimator, own, mean_a)
    stretch.table_kept = math.exp(-_new_ground_pct(own, stretch.moved_pct) / doubts.table_lasts_pct)
    stretch.resistance_kept = math.exp(-abs(stretch.moved_pct) / doubts.resistance_lasts_pct)
    stretch.relaxation_kept = math.exp(-duration_s / doubts.relaxation_lasts_s)
    drop_v = math.sqrt(sums.squared_drop_v2s / duration_s)
    own.recent_drop_v = drop_v + (own.recent_drop_v - drop_v) * stretch.relaxation_kept
    stretch.relaxation_sigma_v = doubts.relaxation_error * max(own.recent_drop_v, drop_v)
    stretch.excess_v, stretch.drop_v = sums.excess_vs / duration_s, sums.drop_vs / duration_s
    # The curves are traced at the stretch's end, and its mean voltage lies earlier.
    passed_v = (condition.ocv_v - own.from_ocv_v) / 2
    stretch.voltage_variance = doubts.voltage_noise_v**2 + (doubts.fast_error * drop_v) ** 2 + passed_v**2


@law
def _rest_variance(estimator: Estimator, own: Kalman) -> float:
    """The variance of the mean reading as a measure of the offset; infinite unless the cell seems to rest."""
    sums, doubts = own.sums, own.doubts
    mean_a = sums.current_as / sums.duration_s
    scatter = max(sums.squared_a2s / sums.duration_s - mean_a * mean_a, 0.0)
    largest_a = doubts.rest_within_sigmas * doubts.current_offset_a
    tapering = estimator.soc_pct > doubts.taper_above_pct and mean_a < -doubts.rest_error_a
    steady = abs(mean_a) < largest_a and scatter < largest_a * largest_a and not tapering
    own.steady_s = own.steady_s + sums.duration_s if steady else 0.0
    return (
        scatter / sums.readings + doubts.rest_error_a**2 if own.steady_s > doubts.rest_after_s else math.inf
    )


@law
def _correct(estimator: Estimator, own: Kalman) -> None:
    condition = estimator.model.condition
    read_a = own.sums.current_as / own.sums.duration_s
    mean_a = read_a - estimator.current_offset_a
    _sum_up(estimator, own, mean_a)
    rest_variance = _rest_variance(estimator, own)
    own.probe = estimator.model
    model_v = _probe_v(estimator, own, condition.soc_pct, mean_a)
    for place in range(_HYPOTHESES):
        guess = own.hypotheses[place]
        predict(guess, own.stretch, own.doubts)
        if guess.trusts_rests and rest_variance < math.inf:
            zero_sensor(guess, read_a, rest_variance, own.doubts, own.reading)
        _trace_curve(estimator, own, guess, mean_a, model_v)
        weigh_voltage(guess, own.stretch, own.curve, own.doubts, own.reading)
    _conclude(estimator, own)
    _probe_v(estimator, own, condition.soc_pct, mean_a)
    own.from_ocv_v = own.probe.condition.ocv_v
    half_width_v = hysteresis_half_width_v(estimator.cell, condition.soc_pct, condition.temperature_c)
    own.hysteresis_v = half_width_v * estimator.model.circuit.hysteresis


@law
def _restart(estimator: Estimator, own: Kalman) -> None:
    """At first the charge may be wrong; later it is known, and what was learned of the sensors stays."""
    best = 0
    for place in range(_HYPOTHESES):
        if not own.started:
            start_hypothesis(own.hypotheses[place], own.doubts)
        if own.hypotheses[place].log_weight > own.hypotheses[best].log_weight:
            best = place
    for place in range(_HYPOTHESES):
        own.hypotheses[place].belief = own.hypotheses[best].belief
    stated_pct = estimator.soc_pct
    _spread(own, stated_pct, 0.0 if own.started else own.doubts.wrong_start_chance)
    _conclude(estimator, own)
    estimator.soc_pct = estimator.model.condition.soc_pct = own.from_pct = stated_pct
    own.from_ocv_v, own.started = estimator.model.condition.ocv_v, True


@law
def _update(
    estimator: Estimator, own: Kalman, current_a: float, voltage_v: float, temperature_c: float, dt_s: float
) -> None:
    if dt_s <= 0:
        return
    sums, condition = own.sums, estimator.model.condition
    condition.temperature_c = temperature_c
    model_v = step_cell(estimator.cell, estimator.model, current_a - estimator.current_offset_a, dt_s)
    drop_v = condition.ocv_v + own.hysteresis_v - model_v
    sums.duration_s += dt_s
    sums.readings += 1
    sums.current_as += current_a * dt_s
    sums.squared_a2s += current_a * current_a * dt_s
    sums.excess_vs += (voltage_v - model_v) * dt_s
    sums.drop_vs += drop_v * dt_s
    sums.squared_drop_v2s += drop_v * drop_v * dt_s
    estimator.soc_pct = clamp(condition.soc_pct, 0.0, 100.0)
    if (
        sums.duration_s >= own.doubts.period_s
        or abs(condition.soc_pct - own.from_pct) >= own.doubts.period_pct
    ):
        _correct(estimator, own)


@law
def _wake(estimator: Estimator, own: Kalman, slept_s: float) -> None:
    if own.sums.duration_s > 0:
        _correct(estimator, own)
    if slept_s > 0:
        step_cell(estimator.cell, estimator.model, 0.0, slept_s)
        own.sums.duration_s = slept_s
        _sum_up(estimator, own, 0.0)
        own.stretch.pct_per_a = 0.0  # a sensor that is off adds no offset
        for place in range(_HYPOTHESES):
            predict(own.hypotheses[place], own.stretch, own.doubts)
        _conclude(estimator, own)


METHOD = Method(Kalman, _configure, _restart, _update, _wake)
