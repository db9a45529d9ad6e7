"""A bank of Kalman filters on the cell's own laws.

One filter cannot say "either plateau, but not the step between them", so several start at different
charges and are weighed by how well each predicts the voltage. They share one model, stepped at every reading.
"""

import math

from emulator.estimators.kalman.bank import (
    HYPOTHESES,
    Bank,
    combine,
    doubt_model,
    forget_errors,
    share_errors,
    spread,
)
from emulator.estimators.kalman.gaussian import Reading
from emulator.estimators.kalman.hypothesis import (
    Curve,
    Hypothesis,
    apparent_charge_pct,
    predict,
    weigh_voltage,
    zero_sensor,
)
from emulator.estimators.kalman.interval import (
    Tally,
    UpdateInterval,
    add_reading,
    close_interval,
    open_interval,
)
from emulator.estimators.kalman.settings import KalmanSettings, NoiseParameters, noise_for
from emulator.estimators.method import Estimator, Method
from vehicle_models.cells.cell import CellState, hysteresis_half_width_v, step_cell
from vehicle_models.numerics import clamp
from vehicle_models.records import Record, fill
from vehicle_models.runtime import compiled

_SIGMA_POINT = math.sqrt(3)
_REACH_SIGMAS = 2.5


class Kalman(Record):
    noise: NoiseParameters
    bank: Bank
    tally: Tally
    # Compiled code cannot allocate, so its working room is here.
    interval: UpdateInterval
    curve: Curve
    reading: Reading
    probe: CellState
    probe_a: float
    last_v: float
    lost_s: float
    doubtful_a: float
    """A smaller current may be none at all."""
    started: bool


def _configure(estimator: Estimator, own: Kalman, settings: KalmanSettings) -> None:
    fill(own.noise, noise_for(estimator, settings))


@compiled
def _go_on_from(estimator: Estimator, own: Kalman, soc_pct: float) -> None:
    estimator.soc_pct = estimator.model.condition.soc_pct = clamp(soc_pct, 0.0, 100.0)
    estimator.soc_sigma_pct = math.sqrt(own.bank.soc_variance + own.noise.least_sigma_pct**2)
    estimator.current_offset_a = own.bank.current_offset_a
    own.doubtful_a = min(
        2 * math.sqrt(own.bank.offset_variance), own.noise.doubtful_c_rate * estimator.capacity_ah
    )
    open_interval(own.tally, estimator)


@compiled
def _probe_v(estimator: Estimator, own: Kalman, soc_pct: float) -> float:
    """The model's voltage at `probe_a`, if its charge were another."""
    own.probe.condition.soc_pct = clamp(soc_pct, 0.0, 100.0)
    for _ in range(2):  # the resistances follow the charge a step late
        step_cell(estimator.cell, own.probe, own.probe_a, 0.0)
    return own.probe.condition.voltage_v


@compiled
def _is_within_reach(estimator: Estimator, own: Kalman, soc_pct: float, model_v: float) -> bool:
    """Whether a poor model could give the measured voltage at this charge."""
    noise, measured_v = own.noise, model_v + own.interval.excess_v
    sigmas = _REACH_SIGMAS * noise.poor_model_factor
    reach_pct = sigmas * noise.table_shift_pct
    doubt_v = sigmas * (noise.ocv_error_v + noise.resistance_error * abs(own.interval.drop_v))
    lowest_v = _probe_v(estimator, own, soc_pct - reach_pct) - doubt_v
    return lowest_v < measured_v < _probe_v(estimator, own, soc_pct + reach_pct) + doubt_v


@compiled
def _trace_curve(estimator: Estimator, own: Kalman, guess: Hypothesis, model_v: float) -> None:
    """Three sigma points, since the tangent of a table says little of what lies a sigma away."""
    curve, (soc_pct, sigma_pct) = own.curve, apparent_charge_pct(guess)
    reach_pct = _SIGMA_POINT * max(sigma_pct, own.noise.table_shift_pct)
    low_pct, high_pct = max(soc_pct - reach_pct, 0.0), min(soc_pct + reach_pct, 100.0)
    low_v, middle_v = _probe_v(estimator, own, low_pct), _probe_v(estimator, own, soc_pct)
    curve.slope_v_pct = (_probe_v(estimator, own, high_pct) - low_v) / (high_pct - low_pct)
    curve.bend_v = (low_v + curve.slope_v_pct * (soc_pct - low_pct) - middle_v) / 2
    curve.shift_v = middle_v - model_v
    curve.half_width_v = hysteresis_half_width_v(estimator.cell, soc_pct, own.probe.condition.temperature_c)
    said_full = (guess.poor_knees or own.noise.has_slope) and soc_pct > own.noise.taper_above_pct
    curve.may_have_relaxed = said_full and _is_within_reach(estimator, own, soc_pct, model_v)


@compiled
def _is_lost(estimator: Estimator, own: Kalman, model_v: float) -> bool:
    """Whether the voltage has for long been one that no charge near the estimate could give."""
    interval, noise = own.interval, own.noise
    doubt_v = math.sqrt(noise.ocv_error_v**2 + noise.voltage_offset_v**2 + interval.voltage_variance)
    reach_pct = math.copysign(noise.lost_sigmas * estimator.soc_sigma_pct, interval.excess_v)
    explained_v = abs(_probe_v(estimator, own, estimator.soc_pct + reach_pct) - model_v)
    strange = abs(interval.excess_v) > explained_v + noise.lost_sigmas * (
        doubt_v + interval.relaxation_sigma_v
    )
    own.lost_s = max(own.lost_s + (1 if strange else -1) * min(interval.duration_s, noise.period_s), 0.0)
    return own.lost_s > noise.lost_after_s


@compiled
def _start_afresh(own: Kalman, soc_pct: float, wrong_chance: float) -> None:
    forget_errors(own.bank, own.noise)
    spread(own.bank, own.noise, soc_pct, wrong_chance)
    own.lost_s = 0.0


@compiled
def _correct(estimator: Estimator, own: Kalman) -> None:
    interval, noise, awake = own.interval, own.noise, own.tally.readings > 0
    close_interval(interval, own.tally, estimator, noise, own.probe)
    if not own.bank.doubts_model:
        doubt_model(own.bank, noise)
    own.probe = estimator.model
    # A model that has run out swings so widely that its mean says nothing of other charges. The last reading does.
    ran_out = awake and interval.excess_v > noise.most_excess_v
    own.probe_a = estimator.model.condition.current_a if ran_out else interval.current_a
    model_v = _probe_v(estimator, own, estimator.model.condition.soc_pct)
    if ran_out:
        interval.excess_v = own.last_v - model_v
    for place in range(HYPOTHESES):
        guess = own.bank.hypotheses[place]
        if guess.log_weight == -math.inf:
            continue
        predict(guess, interval, noise)
        if guess.trusts_rests and interval.rest_variance < math.inf:
            zero_sensor(guess, interval, noise, own.reading)
        if awake:
            _trace_curve(estimator, own, guess, model_v)
            weigh_voltage(guess, interval, own.curve, noise, own.reading)
    if awake and _is_lost(estimator, own, model_v):
        _start_afresh(own, estimator.soc_pct, noise.lost_chance)
        own.bank.was_lost = True
    combine(own.bank, noise)
    _go_on_from(estimator, own, own.bank.soc_pct)


@compiled
def _restart(estimator: Estimator, own: Kalman) -> None:
    """At first the charge may be wrong; later it is known, and what was learned of the sensors stays."""
    if own.started:
        share_errors(own.bank)
        spread(own.bank, own.noise, estimator.soc_pct, 0.0)
    else:
        _start_afresh(own, estimator.soc_pct, own.noise.wrong_start_chance)
    own.started = True
    combine(own.bank, own.noise)
    _go_on_from(estimator, own, estimator.soc_pct)


@compiled
def _update(
    estimator: Estimator, own: Kalman, current_a: float, voltage_v: float, temperature_c: float, dt_s: float
) -> None:
    if dt_s <= 0:
        return
    tally, condition = own.tally, estimator.model.condition
    condition.temperature_c = temperature_c
    # The hypotheses count every reading, but a cold, full cell's model makes volts of an unknown offset.
    given_a = current_a - estimator.current_offset_a
    step_cell(estimator.cell, estimator.model, given_a if abs(given_a) > own.doubtful_a else 0.0, dt_s)
    add_reading(tally, estimator.model, current_a, voltage_v, dt_s)
    own.last_v = voltage_v
    estimator.soc_pct = clamp(condition.soc_pct, 0.0, 100.0)
    if (
        tally.duration_s >= own.noise.period_s
        or abs(condition.soc_pct - tally.from_pct) >= own.noise.period_pct
    ):
        _correct(estimator, own)


@compiled
def _wake(estimator: Estimator, own: Kalman, slept_s: float) -> None:
    if own.tally.duration_s > 0:
        _correct(estimator, own)
    if slept_s > 0:
        step_cell(estimator.cell, estimator.model, 0.0, slept_s)
        own.tally.duration_s = slept_s
        _correct(estimator, own)


METHOD = Method(Kalman, _configure, _restart, _update, _wake)
