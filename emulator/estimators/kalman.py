"""A bank of Kalman filters on the cell's own laws.

One filter cannot say "either plateau, but not the step between them", so several start at different
charges and are weighed by how well each predicts the voltage. They share one model, stepped at every reading.
"""

import math

from emulator.estimators.bank import HYPOTHESES, Bank, combine, forget_errors, share_errors, spread
from emulator.estimators.gaussian import Reading
from emulator.estimators.hypothesis import (
    Curve,
    Hypothesis,
    apparent_charge_pct,
    predict,
    weigh_voltage,
    zero_sensor,
)
from emulator.estimators.kalman_settings import Doubts, KalmanSettings, doubts_for
from emulator.estimators.method import Estimator, Method
from emulator.estimators.stretch import Stretch, Tally, add_reading, close_stretch, open_stretch
from vehicle_models.cells.cell import CellState, hysteresis_half_width_v, step_cell
from vehicle_models.compiled import law
from vehicle_models.numerics import clamp
from vehicle_models.records import Record, fill

_SIGMA_POINT = math.sqrt(3)


class Kalman(Record):
    doubts: Doubts
    bank: Bank
    tally: Tally
    # Laws cannot allocate, so their working room is here.
    stretch: Stretch
    curve: Curve
    reading: Reading
    probe: CellState
    lost_s: float
    doubtful_a: float
    """A smaller current may be none at all."""
    started: bool


def _configure(estimator: Estimator, own: Kalman, settings: KalmanSettings) -> None:
    fill(own.doubts, doubts_for(estimator, settings))


@law
def _go_on_from(estimator: Estimator, own: Kalman, soc_pct: float) -> None:
    estimator.soc_pct = estimator.model.condition.soc_pct = clamp(soc_pct, 0.0, 100.0)
    estimator.soc_sigma_pct = math.sqrt(own.bank.soc_variance + own.doubts.least_sigma_pct**2)
    estimator.current_offset_a = own.bank.current_offset_a
    own.doubtful_a = min(
        2 * math.sqrt(own.bank.offset_variance), own.doubts.doubtful_c_rate * estimator.capacity_ah
    )
    open_stretch(own.tally, estimator)


@law
def _probe_v(estimator: Estimator, own: Kalman, soc_pct: float) -> float:
    """The model's voltage at the stretch's mean current, if its charge were another."""
    own.probe.condition.soc_pct = clamp(soc_pct, 0.0, 100.0)
    for _ in range(2):  # the resistances follow the charge a step late
        step_cell(estimator.cell, own.probe, own.stretch.current_a, 0.0)
    return own.probe.condition.voltage_v


@law
def _trace_curve(estimator: Estimator, own: Kalman, guess: Hypothesis, model_v: float) -> None:
    """Three sigma points, since the tangent of a table says little of what lies a sigma away."""
    curve, (soc_pct, sigma_pct) = own.curve, apparent_charge_pct(guess)
    reach_pct = _SIGMA_POINT * max(sigma_pct, own.doubts.table_shift_pct)
    low_pct, high_pct = max(soc_pct - reach_pct, 0.0), min(soc_pct + reach_pct, 100.0)
    low_v, middle_v = _probe_v(estimator, own, low_pct), _probe_v(estimator, own, soc_pct)
    curve.slope_v_pct = (_probe_v(estimator, own, high_pct) - low_v) / (high_pct - low_pct)
    curve.bend_v = (low_v + curve.slope_v_pct * (soc_pct - low_pct) - middle_v) / 2
    curve.shift_v = middle_v - model_v
    curve.half_width_v = hysteresis_half_width_v(estimator.cell, soc_pct, own.probe.condition.temperature_c)


@law
def _is_lost(estimator: Estimator, own: Kalman, model_v: float) -> bool:
    """Whether the voltage has for long been one that no charge near the estimate could give."""
    stretch, doubts = own.stretch, own.doubts
    doubt_v = math.sqrt(doubts.ocv_error_v**2 + doubts.voltage_offset_v**2 + stretch.voltage_variance)
    reach_pct = math.copysign(doubts.lost_sigmas * estimator.soc_sigma_pct, stretch.excess_v)
    explained_v = abs(_probe_v(estimator, own, estimator.soc_pct + reach_pct) - model_v)
    strange = abs(stretch.excess_v) > explained_v + doubts.lost_sigmas * (
        doubt_v + stretch.relaxation_sigma_v
    )
    own.lost_s = max(own.lost_s + (1 if strange else -1) * min(stretch.duration_s, doubts.period_s), 0.0)
    return own.lost_s > doubts.lost_after_s


@law
def _start_afresh(own: Kalman, soc_pct: float, wrong_chance: float) -> None:
    forget_errors(own.bank, own.doubts)
    spread(own.bank, own.doubts, soc_pct, wrong_chance)
    own.lost_s = 0.0


@law
def _correct(estimator: Estimator, own: Kalman) -> None:
    stretch, doubts, awake = own.stretch, own.doubts, own.tally.readings > 0
    close_stretch(stretch, own.tally, estimator, doubts, own.probe)
    own.probe = estimator.model
    model_v = _probe_v(estimator, own, estimator.model.condition.soc_pct)
    for place in range(HYPOTHESES):
        guess = own.bank.hypotheses[place]
        if guess.log_weight == -math.inf:
            continue
        predict(guess, stretch, doubts)
        if guess.trusts_rests and stretch.rest_variance < math.inf:
            zero_sensor(guess, stretch, doubts, own.reading)
        if awake:
            _trace_curve(estimator, own, guess, model_v)
            weigh_voltage(guess, stretch, own.curve, doubts, own.reading)
    if awake and _is_lost(estimator, own, model_v):
        _start_afresh(own, estimator.soc_pct, doubts.lost_chance)
    combine(own.bank, doubts)
    _go_on_from(estimator, own, own.bank.soc_pct)


@law
def _restart(estimator: Estimator, own: Kalman) -> None:
    """At first the charge may be wrong; later it is known, and what was learned of the sensors stays."""
    if own.started:
        share_errors(own.bank)
        spread(own.bank, own.doubts, estimator.soc_pct, 0.0)
    else:
        _start_afresh(own, estimator.soc_pct, own.doubts.wrong_start_chance)
    own.started = True
    combine(own.bank, own.doubts)
    _go_on_from(estimator, own, estimator.soc_pct)


@law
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
    estimator.soc_pct = clamp(condition.soc_pct, 0.0, 100.0)
    if (
        tally.duration_s >= own.doubts.period_s
        or abs(condition.soc_pct - tally.from_pct) >= own.doubts.period_pct
    ):
        _correct(estimator, own)


@law
def _wake(estimator: Estimator, own: Kalman, slept_s: float) -> None:
    if own.tally.duration_s > 0:
        _correct(estimator, own)
    if slept_s > 0:
        step_cell(estimator.cell, estimator.model, 0.0, slept_s)
        own.tally.duration_s = slept_s
        _correct(estimator, own)


METHOD = Method(Kalman, _configure, _restart, _update, _wake)
