"""The three instants of a battery's rest: when its voltage has first held for 1, 5 and 90 minutes."""

from vehicle_models.records import Record
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H

FIRST_HOLD_S = 60.0
SECOND_HOLD_S = 300.0
THIRD_HOLD_S = 5400.0
LONG_REST_S = 6 * S_PER_H
"""A rest this long has reached T3, steady or not."""
_SMOOTHING_S = 10.0
_SAG_BANDS = 3.0


class Instant(Record):
    voltage_v: float
    expected_rise: float
    """What was still to relax then, in any unit."""
    reached: bool


class Steadiness(Record):
    first: Instant
    second: Instant
    third: Instant
    within_v: float
    rested_s: float
    unseen_s: float
    """Time slept since the last reading."""
    smooth_v: float
    highest_v: float
    held_v: float
    held_s: float
    watched: bool
    """T1 and T2 mean something only if the rest was watched up to them."""
    sagging: bool


@compiled
def begin_rest(rest: Steadiness) -> None:
    rest.rested_s = rest.unseen_s = rest.held_s = rest.held_v = rest.highest_v = 0.0
    rest.first.reached = rest.second.reached = rest.third.reached = rest.sagging = False
    rest.watched = True


@compiled
def _follow_voltage(rest: Steadiness, voltage_v: float, dt_s: float) -> None:
    rest.rested_s += dt_s
    rest.smooth_v += (voltage_v - rest.smooth_v) * min(dt_s / min(rest.rested_s, _SMOOTHING_S), 1.0)
    rest.held_s += dt_s
    if abs(rest.smooth_v - rest.held_v) > rest.within_v:
        rest.held_v, rest.held_s = rest.smooth_v, 0.0
    if rest.rested_s >= _SMOOTHING_S:
        rest.highest_v = max(rest.highest_v, rest.smooth_v)
        rest.sagging = rest.smooth_v < rest.highest_v - _SAG_BANDS * rest.within_v


@compiled
def _reach(instant: Instant, due: bool, voltage_v: float, expected_rise: float) -> bool:
    if instant.reached or not due:
        return False
    instant.voltage_v, instant.expected_rise, instant.reached = voltage_v, expected_rise, True
    return True


@compiled
def follow_rest(rest: Steadiness, voltage_v: float, expected_rise: float, dt_s: float) -> bool:
    """Take in a reading, and tell whether it reached an instant."""
    if rest.unseen_s > FIRST_HOLD_S:
        rest.watched = False
    _follow_voltage(rest, voltage_v, dt_s + rest.unseen_s)
    rest.unseen_s = 0.0
    watched_s = rest.held_s if rest.watched else 0.0
    settled = rest.held_s >= THIRD_HOLD_S or rest.rested_s >= LONG_REST_S
    first = _reach(rest.first, watched_s >= FIRST_HOLD_S, rest.smooth_v, expected_rise)
    second = _reach(rest.second, watched_s >= SECOND_HOLD_S, rest.smooth_v, expected_rise)
    return _reach(rest.third, settled, rest.smooth_v, expected_rise) or second or first
