"""The field tester's method: coulomb counting, recalibrated whenever the resting voltage is stable."""

import math
from typing import Self

from pydantic import Field, model_validator

from emulator.estimators.coarse_model import Backlog, follow_coarsely, polarisation_v, sleep_coarsely
from emulator.estimators.method import Estimator, Method, count_charge
from emulator.estimators.rest import HALVINGS, default_rest_current_a
from vehicle_models.cells.cell import CellParameters, CellState, start_cell, step_cell
from vehicle_models.numerics import clamp
from vehicle_models.records import Parameters, Record, fill, new
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H

_NOISE_ROOM = 4.0
"""One reading may be this many times the rest current; a window's mean may not exceed it."""
_MOST_TREND_PCT, _CLEAR_TREND_PCT = 8.0, 7.0
"""A cell is on one branch of its hysteresis after a move of 7 points, or of 15 from the other branch."""


class OcvCalibratedSettings(Parameters):
    """What is left out follows the cell."""

    window_s: float | None = Field(default=None, gt=0)
    """The length of each of two windows: 60 s, or 900 s for lead-acid."""
    stable_within_v: float | None = Field(default=None, gt=0)
    """The most by which their mean voltages may differ: 1 mV."""
    period_s: float | None = Field(default=None, ge=0)
    """The least time between two calibrations: 600 s, or 3,600 s for lead-acid."""
    rest_current_a: float | None = Field(default=None, gt=0)
    """The largest mean current of a rest: C/200, and at least 0.04 A."""
    excluded_from_v: float | None = Field(default=None, ge=0)
    """No calibration above this voltage: for LFP, the rest voltage at 40 %. Set both to 0 for no span."""
    excluded_to_v: float | None = Field(default=None, ge=0)
    """And below this one: for LFP, that at 70 %."""
    voltage_error_v: float | None = Field(default=None, ge=0)
    """How far the voltage sensor and the OCV table together may be off: 6 mV."""
    polarisation_error: float = Field(default=0.5, ge=0)
    """How far the modelled hysteresis and relaxation may be off, as a share of them."""

    @model_validator(mode="after")
    def _span_is_whole(self) -> Self:
        low_v, high_v = self.excluded_from_v, self.excluded_to_v
        if (low_v is None) != (high_v is None) or (low_v or 0) > (high_v or 0):
            raise ValueError("give both excluded_from_v and excluded_to_v, the lower first")
        return self


class Tuning(Record):
    window_s: float
    stable_within_v: float
    period_s: float
    rest_current_a: float
    voltage_error_v: float
    polarisation_error: float


class Span(Record):
    from_v: float
    to_v: float


class OcvCalibrated(Record):
    tuning: Tuning
    after_discharge: Span
    after_charge: Span
    """The excluded span on each branch of the hysteresis. Between the two, all that either covers is excluded."""
    trend_pct: float
    """How far the charge has risen lately, or fallen."""
    unzeroed_s: float
    """For how long the count has run without the sensor's zero."""
    backlog: Backlog
    wait_s: float
    """Until the next calibration is allowed."""
    window_s: float
    window_vs: float
    window_as: float
    previous_mean_v: float


def _configure(estimator: Estimator, own: OcvCalibrated, settings: OcvCalibratedSettings) -> None:
    cell, tuning, usual = estimator.cell, own.tuning, estimator.cell.defaults.calibration
    tuning.window_s, tuning.period_s = usual.window_s, usual.period_s
    tuning.stable_within_v = 0.001 * cell.cells_in_series
    tuning.voltage_error_v = 0.006 * cell.cells_in_series
    tuning.rest_current_a = default_rest_current_a(cell)
    fill(tuning, settings)
    for span, start_pct in ((own.after_discharge, 100.0), (own.after_charge, 0.0)):
        if settings.excluded_from_v is not None and settings.excluded_to_v is not None:
            span.from_v, span.to_v = settings.excluded_from_v, settings.excluded_to_v
        elif usual.flat_from_pct < usual.flat_to_pct:
            span.from_v = _rested_v(cell, start_pct, usual.flat_from_pct)
            span.to_v = _rested_v(cell, start_pct, usual.flat_to_pct)
    estimator.calibrates = True


def _rested_v(cell: CellParameters, from_pct: float, to_pct: float) -> float:
    """The voltage at 25 °C, an hour after a slow move between two charges: hysteresis included."""
    state = new(CellState)
    start_cell(cell, state, from_pct, 25.0)
    step_cell(cell, state, (from_pct - to_pct) / 100 * cell.capacity_ah / 10, 10 * S_PER_H)
    return step_cell(cell, state, 0.0, S_PER_H)


@compiled
def _follow_branch(estimator: Estimator, own: OcvCalibrated, drawn_pct: float) -> None:
    own.trend_pct = clamp(own.trend_pct - drawn_pct, -_MOST_TREND_PCT, _MOST_TREND_PCT)
    charged, discharged = own.trend_pct >= _CLEAR_TREND_PCT, own.trend_pct <= -_CLEAR_TREND_PCT
    estimator.excluded_from_v = own.after_charge.from_v if charged else own.after_discharge.from_v
    estimator.excluded_to_v = own.after_discharge.to_v if discharged else own.after_charge.to_v


@compiled
def _less_zero_a(estimator: Estimator, own: OcvCalibrated, current_a: float, dt_s: float) -> float:
    """The reading less the sensor's zero. When that becomes known, it is taken off what was counted before too."""
    if math.isnan(estimator.zero_a):
        own.unzeroed_s = own.unzeroed_s + dt_s if 0 < estimator.soc_pct < 100 else 0.0
        return current_a
    if own.unzeroed_s > 0:
        count_charge(estimator, -estimator.zero_a, own.unzeroed_s)
        own.unzeroed_s = 0.0
    return current_a - estimator.zero_a


@compiled
def _forget_windows(own: OcvCalibrated) -> None:
    own.window_s = own.window_vs = own.window_as = 0.0
    own.previous_mean_v = math.nan


@compiled
def corrected_pct(counted_pct: float, lowest_pct: float, likeliest_pct: float, highest_pct: float) -> float:
    """Move a count towards a reading, but never so that it is further from any charge the reading allows."""
    if counted_pct < lowest_pct:
        return min(likeliest_pct, 2 * lowest_pct - counted_pct)
    if counted_pct > highest_pct:
        return max(likeliest_pct, 2 * highest_pct - counted_pct)
    return counted_pct


@compiled
def _soc_at_voltage_pct(estimator: Estimator, tuning: Tuning, voltage_v: float, side: float) -> float:
    """The charge at which the model rests at this voltage: the lowest (-1), likeliest or highest (1)."""
    low_pct, high_pct = 0.0, 100.0
    for _ in range(HALVINGS):
        middle_pct = estimator.model.condition.soc_pct = (low_pct + high_pct) / 2
        for _ in range(2):  # the resistances follow the charge a step late
            model_v = step_cell(estimator.cell, estimator.model, 0.0, 0.0)
        doubt_v = tuning.voltage_error_v + tuning.polarisation_error * abs(polarisation_v(estimator))
        if model_v < voltage_v + side * doubt_v:
            low_pct = middle_pct
        else:
            high_pct = middle_pct
    return (low_pct + high_pct) / 2


@compiled
def _calibrate(estimator: Estimator, own: OcvCalibrated, voltage_v: float) -> None:
    counted_pct = estimator.soc_pct
    estimator.soc_pct = estimator.model.condition.soc_pct = corrected_pct(
        counted_pct,
        _soc_at_voltage_pct(estimator, own.tuning, voltage_v, -1.0),
        _soc_at_voltage_pct(estimator, own.tuning, voltage_v, 0.0),
        _soc_at_voltage_pct(estimator, own.tuning, voltage_v, 1.0),
    )
    if estimator.soc_pct != counted_pct:
        own.unzeroed_s = 0.0
    estimator.calibrations += 1
    own.wait_s = own.tuning.period_s


@compiled
def _close_window(estimator: Estimator, own: OcvCalibrated) -> None:
    mean_v = own.window_vs / own.window_s
    rested = abs(own.window_as) <= own.tuning.rest_current_a * own.window_s
    stable = abs(mean_v - own.previous_mean_v) < own.tuning.stable_within_v
    excluded = estimator.excluded_from_v < mean_v < estimator.excluded_to_v
    if rested and stable and not excluded and own.wait_s <= 0:
        _calibrate(estimator, own, mean_v)
    _forget_windows(own)
    if rested:
        own.previous_mean_v = mean_v


@compiled
def _restart(estimator: Estimator, own: OcvCalibrated) -> None:
    own.unzeroed_s = 0.0
    _follow_branch(estimator, own, 0.0)
    _forget_windows(own)


@compiled
def _update(
    estimator: Estimator,
    own: OcvCalibrated,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
    dt_s: float,
) -> None:
    current_a = _less_zero_a(estimator, own, current_a, dt_s)
    count_charge(estimator, current_a, dt_s)
    own.wait_s -= dt_s
    # A cold cell's model would turn even the sensor's offset into tens of millivolts.
    flowing_a = current_a if abs(current_a) > own.tuning.rest_current_a else 0.0
    follow_coarsely(estimator, own.backlog, estimator.soc_pct, flowing_a, temperature_c, dt_s)
    _follow_branch(estimator, own, flowing_a * dt_s * (100 / S_PER_H) / estimator.capacity_ah)
    # On LFP's plateau a steady current gives a stable voltage too.
    if abs(current_a) > _NOISE_ROOM * own.tuning.rest_current_a:
        _forget_windows(own)
        return
    own.window_s += dt_s
    own.window_vs += voltage_v * dt_s
    own.window_as += current_a * dt_s
    if own.window_s >= own.tuning.window_s:
        _close_window(estimator, own)


@compiled
def _wake(estimator: Estimator, own: OcvCalibrated, slept_s: float) -> None:
    sleep_coarsely(estimator, own.backlog, estimator.soc_pct, slept_s)
    own.wait_s -= slept_s
    _forget_windows(own)


METHOD = Method(OcvCalibrated, _configure, _restart, _update, _wake)
