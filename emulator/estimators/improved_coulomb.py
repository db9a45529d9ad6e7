"""Improved coulomb counting for lead-acid: rests predict the OCV, and errors are worked off smoothly."""

from typing import Annotated

from pydantic import Field

from emulator.estimators.coarse_model import Backlog, follow_coarsely, polarisation_v, sleep_coarsely
from emulator.estimators.method import Estimator, Method, count_charge
from emulator.estimators.rest import default_rest_current_a, soc_at_ocv_pct
from emulator.estimators.steadiness import Instant, Steadiness, begin_rest, follow_rest
from vehicle_models.numerics import clamp
from vehicle_models.records import Floats, Parameters, Record, Shape, fill
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H

_MINUTES = 60
_MINUTE_S = 60.0
_REST_C_RATE = 0.02
_LEARNED_SCALES = (0.25, 4.0)


class ImprovedCoulombSettings(Parameters):
    """What is left out follows the cell. Voltages are of the whole battery."""

    rest_current_a: float | None = Field(default=None, gt=0)
    """The largest reading of a rest: C/50, and at least 0.08 A."""
    steady_within_v: float | None = Field(default=None, gt=0)
    """The band within which the voltage holds: 1 mV for each 2 V cell."""
    constant_offsets_v: tuple[float, float] | None = None
    """V(T3) − V(T1) and V(T3) − V(T2) to start from, whatever the load was. Else they follow the model."""
    least_discharge_pct: float = Field(default=2.0, ge=0)
    """A rest counts once this much has been drawn: less leaves the surface charge of the last charging."""
    largest_factor: float = Field(default=3.0, ge=1)
    """The most by which a discharge current is multiplied to work an error off."""
    reserve_pct: float = Field(default=20.0, ge=0, lt=100)
    """The time left runs until this charge."""


class Tuning(Record):
    rest_current_a: float
    least_discharge_pct: float
    largest_factor: float
    reserve_pct: float
    constant_offsets: bool


class LastHour(Record):
    """The charge drawn in each of the last sixty minutes of discharge."""

    drawn_as: Annotated[Floats, Shape(_MINUTES)]
    minutes: int
    open_s: float
    open_as: float
    mean_a: float


class ImprovedCoulomb(Record):
    tuning: Tuning
    last_hour: LastHour
    rest: Steadiness
    backlog: Backlog
    resting: bool
    after_discharge: bool
    discharged_pct: float
    first_offset: float
    second_offset: float
    """In volts if they are constant; else as multiples of the rise that the model expects."""
    error_pct: float
    """The charge by OCV less the charge shown: what is still to be worked off."""
    factor: float


def _configure(estimator: Estimator, own: ImprovedCoulomb, settings: ImprovedCoulombSettings) -> None:
    cell = estimator.cell
    own.tuning.rest_current_a = max(_REST_C_RATE * cell.capacity_ah, 2 * default_rest_current_a(cell))
    fill(own.tuning, settings)
    own.rest.within_v = settings.steady_within_v or 0.001 * cell.cells_in_series
    own.tuning.constant_offsets = settings.constant_offsets_v is not None
    own.first_offset, own.second_offset = settings.constant_offsets_v or (1.0, 1.0)
    estimator.calibrates = True


@compiled
def correction_factor(error_pct: float, capacity_ah: float, mean_discharge_a: float) -> float:
    """What to multiply the current by, for an hour like the last one to take the error away."""
    return 1 - error_pct / 100 * capacity_ah / mean_discharge_a


@compiled
def _note_discharge(hour: LastHour, current_a: float, dt_s: float) -> None:
    left_s = min(dt_s, S_PER_H + _MINUTE_S)
    while hour.open_s + left_s >= _MINUTE_S:
        part_s = _MINUTE_S - hour.open_s
        hour.drawn_as[hour.minutes % _MINUTES] = hour.open_as + current_a * part_s
        hour.minutes += 1
        hour.open_s = hour.open_as = 0.0
        left_s -= part_s
        drawn_as = 0.0
        for minute_as in hour.drawn_as:
            drawn_as += minute_as
        hour.mean_a = drawn_as / (min(hour.minutes, _MINUTES) * _MINUTE_S)
    hour.open_s += left_s
    hour.open_as += current_a * left_s
    if hour.minutes == 0 and hour.open_s > 0:
        hour.mean_a = hour.open_as / hour.open_s


@compiled
def _count(estimator: Estimator, own: ImprovedCoulomb, current_a: float, factor: float, dt_s: float) -> None:
    """Count `factor` times the current, until that has made up for the error."""
    drawn_pct = 100 * current_a * dt_s / S_PER_H / estimator.capacity_ah
    believed_pct = clamp(estimator.soc_pct + own.error_pct - drawn_pct, 0.0, 100.0)
    count_charge(estimator, current_a, dt_s)
    error_pct = believed_pct - estimator.soc_pct
    estimator.soc_pct += clamp((1 - factor) * drawn_pct, min(error_pct, 0.0), max(error_pct, 0.0))
    own.error_pct = believed_pct - estimator.soc_pct
    own.discharged_pct = clamp(own.discharged_pct + drawn_pct, 0.0, 2 * own.tuning.least_discharge_pct)


@compiled
def _learned(own: ImprovedCoulomb, instant: Instant, offset: float) -> float:
    """The offset from an instant to T3, as this rest has shown it."""
    third = own.rest.third
    rise_v, expected_v = third.voltage_v - instant.voltage_v, instant.expected_rise - third.expected_rise
    if instant.reached and own.tuning.constant_offsets:
        return rise_v
    if instant.reached and expected_v > own.rest.within_v:
        return clamp(rise_v / expected_v, _LEARNED_SCALES[0], _LEARNED_SCALES[1])
    return offset


@compiled
def _predicted_ocv_v(own: ImprovedCoulomb) -> float:
    """The latest instant reached, plus its offset."""
    rest = own.rest
    if rest.third.reached:
        left_v = 0.0 if own.tuning.constant_offsets else own.second_offset * rest.third.expected_rise
        return rest.third.voltage_v + left_v
    if rest.second.reached:
        return rest.second.voltage_v + own.second_offset * rest.second.expected_rise
    return rest.first.voltage_v + own.first_offset * rest.first.expected_rise


@compiled
def _calibrate(estimator: Estimator, own: ImprovedCoulomb, temperature_c: float) -> None:
    if own.rest.third.reached:
        own.first_offset = _learned(own, own.rest.first, own.first_offset)
        own.second_offset = _learned(own, own.rest.second, own.second_offset)
    own.error_pct = soc_at_ocv_pct(estimator.cell, _predicted_ocv_v(own), temperature_c) - estimator.soc_pct
    factor = correction_factor(own.error_pct, estimator.capacity_ah, own.last_hour.mean_a)
    own.factor = clamp(factor, 0.0, own.tuning.largest_factor)
    estimator.calibrations += 1


@compiled
def _show_time_left(estimator: Estimator, own: ImprovedCoulomb) -> None:
    if own.last_hour.mean_a > 0:
        usable_ah = max(estimator.soc_pct - own.tuning.reserve_pct, 0.0) / 100 * estimator.capacity_ah
        estimator.time_left_s = usable_ah / own.last_hour.mean_a * S_PER_H


@compiled
def _restart(estimator: Estimator, own: ImprovedCoulomb) -> None:
    own.error_pct, own.factor = 0.0, 1.0
    _show_time_left(estimator, own)


@compiled
def _enter_rest(own: ImprovedCoulomb) -> None:
    if not own.resting:
        own.resting = True
        begin_rest(own.rest)


@compiled
def _rest(
    estimator: Estimator, own: ImprovedCoulomb, voltage_v: float, temperature_c: float, dt_s: float
) -> None:
    _enter_rest(own)
    expected_rise = 1.0 if own.tuning.constant_offsets else -polarisation_v(estimator)
    reached = follow_rest(own.rest, voltage_v, expected_rise, dt_s)
    usable = own.after_discharge and own.discharged_pct >= own.tuning.least_discharge_pct
    if reached and usable and not own.rest.sagging:
        _calibrate(estimator, own, temperature_c)


@compiled
def _update(
    estimator: Estimator,
    own: ImprovedCoulomb,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
    dt_s: float,
) -> None:
    if dt_s <= 0:
        return
    small = abs(current_a) <= own.tuning.rest_current_a
    if not small:
        own.resting, own.after_discharge = False, current_a > 0
        if own.after_discharge:
            _note_discharge(own.last_hour, current_a, dt_s)
    # A small reading is the sensor's offset, unless the voltage falls under it or a charge tapers off.
    real = not small or (own.resting and own.rest.sagging) or (current_a < 0 and not own.after_discharge)
    flowing_a = current_a if real else 0.0
    _count(estimator, own, flowing_a, own.factor if flowing_a > 0 else 1.0, dt_s)
    follow_coarsely(estimator, own.backlog, estimator.soc_pct + own.error_pct, flowing_a, temperature_c, dt_s)
    if small:
        _rest(estimator, own, voltage_v, temperature_c, dt_s)
    _show_time_left(estimator, own)


@compiled
def _wake(estimator: Estimator, own: ImprovedCoulomb, slept_s: float) -> None:
    sleep_coarsely(estimator, own.backlog, estimator.soc_pct + own.error_pct, slept_s)
    _enter_rest(own)
    own.rest.unseen_s += slept_s


METHOD = Method(ImprovedCoulomb, _configure, _restart, _update, _wake)
