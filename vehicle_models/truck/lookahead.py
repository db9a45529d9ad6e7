"""The driver's eyes: from the route ahead to an intention."""

import numpy as np
from numpy.typing import NDArray

from vehicle_models.numerics import clamp
from vehicle_models.records import Record, Rows
from vehicle_models.runtime import compiled
from vehicle_models.truck.driveline import Driveline, resistance_n
from vehicle_models.truck.driver import Intention
from vehicle_models.truck.gearbox import overrun_force_n
from vehicle_models.truck.maps import Curve, read_curve
from vehicle_models.truck.parameters import DriverParameters, TruckParameters
from vehicle_models.truck.route import Route, Waypoint
from vehicle_models.units import KMH_PER_M_S

GLANCE_S = 0.1
Indices = NDArray[np.int64]

_NEAR_M = 0.5
_CREEP_M_S = 0.3
_SETTLE_S = 2.0
_HARDEST_M_S2 = 10.0
# On a trace: how far the truck may fall behind before the trace waits, and how it makes that up.
_MOST_LAG_M = 30.0
_CATCH_UP_S = 15.0
_CATCH_UP_M_S = 0.5
_TOLERATED_M_S = 0.3
_LATEST_BRAKING_M_S2 = 2.5


class Progress(Record):
    row: int
    """The last waypoint that is done with."""
    preview_row: int
    slowing_for: int
    """The waypoint for which the driver has lifted off; 0 for none."""
    braking: bool
    waited_s: float
    trace_s: float
    finished: bool


def binding_waypoints(truck: TruckParameters, route: Route) -> Indices:
    """For each waypoint, the stop or lower limit from there on that calls for braking first; else 0."""
    points = route.waypoints
    speed_m_s = np.where(points["stops"], 0.0, points["speed_m_s"])
    slower = points["stops"] | (np.diff(points["speed_m_s"], prepend=0) < 0)
    # Braking curves never cross, so the one that would reach standstill first binds everywhere before it.
    curve = truck.driver.stopping_curve_m
    way_m = curve.at(speed_m_s**2) if curve.given else speed_m_s**2 / (2 * truck.driver.deceleration_m_s2)
    standstill_m = np.where(slower, points["distance_m"] + way_m, np.inf)
    binding = np.flatnonzero(slower & (standstill_m == np.minimum.accumulate(standstill_m[::-1])[::-1]))
    return np.append(binding, 0)[np.searchsorted(binding, np.arange(len(points)))].astype(np.int64)


@compiled
def follow_limits(
    truck: TruckParameters,
    state: Driveline,
    points: Rows,
    binding: Indices,
    progress: Progress,
    intention: Intention,
) -> None:
    """Drive at the limit; coast and then brake ahead of a lower one or a stop."""
    last = len(points) - 1
    while progress.row < last and _passed(state, points[progress.row + 1]):
        progress.row += 1
    if progress.row == last:
        progress.finished = True
        return
    following = points[progress.row + 1]
    if following.stops and state.speed_m_s == 0 and following.distance_m - state.distance_m < _NEAR_M:
        _wait(truck, following.stop_s, progress, intention)
        return
    intention.holding = intention.parked = False
    _keep_speed(truck, state, points[max(progress.row, 0)].speed_m_s, intention)
    ahead = binding[progress.row + 1]
    if ahead:
        _approach(truck, state, points[ahead], ahead, progress, intention)
    if not points[last].stops:
        progress.finished = _ends_this_second(state, points[last])


@compiled
def follow_trace(
    truck: TruckParameters, state: Driveline, points: Rows, progress: Progress, intention: Intention
) -> None:
    """Aim for the trace's speed a moment ahead. The trace waits for a truck that falls behind."""
    end, preview_s = points[len(points) - 1], truck.driver.anticipation_s
    progress.row, now_m_s, now_m = _trace_at(points, progress.row, progress.trace_s)
    progress.preview_row, ahead_m_s, ahead_m = _trace_at(
        points, progress.preview_row, progress.trace_s + preview_s
    )
    lag_m, left_m = now_m - state.distance_m, end.distance_m - state.distance_m
    waits = lag_m > _MOST_LAG_M and now_m_s > state.speed_m_s and not intention.holding
    progress.trace_s += GLANCE_S * (state.speed_m_s / now_m_s if waits else 1.0)
    intention.holding = False
    late = left_m <= _NEAR_M or state.speed_m_s**2 > 2 * _LATEST_BRAKING_M_S2 * left_m
    if end.stops and late:
        # However abruptly a trace ends, the truck stops where it does.
        intention.holding = state.speed_m_s == 0
        intention.least_m_s2 = intention.most_m_s2 = _stopping_m_s2(truck, state.speed_m_s, left_m)
    elif ahead_m_s > 0:
        _track(truck, state, ahead_m_s + clamp(lag_m / _CATCH_UP_S, -_CATCH_UP_M_S, _CATCH_UP_M_S), intention)
    elif progress.trace_s + preview_s < end.time_s and ahead_m < end.distance_m:
        _halt(truck, state, ahead_m - state.distance_m, intention)
    else:
        # The trace is over: what the truck still lags, it drives as up to any stop.
        _keep_speed(truck, state, max(state.speed_m_s, left_m / _CATCH_UP_S + _CATCH_UP_M_S), intention)
        _approach(truck, state, end, len(points) - 1, progress, intention)
    progress.waited_s = progress.waited_s + GLANCE_S if intention.holding else 0.0
    intention.parked = intention.holding and progress.waited_s > truck.driver.parking_brake_from_s
    if end.stops:
        progress.finished = (
            intention.holding and left_m <= _NEAR_M and progress.trace_s > end.time_s - GLANCE_S / 2
        )
    else:
        progress.finished = progress.trace_s > end.time_s - preview_s and _ends_this_second(state, end)


@compiled
def _passed(state: Driveline, point: Waypoint) -> bool:
    return not point.stops and point.distance_m <= state.distance_m


@compiled
def _ends_this_second(state: Driveline, end: Waypoint) -> bool:
    """Whether now is the whole second nearest to the end of a route that ends on the move."""
    return end.distance_m - state.distance_m <= max(state.speed_m_s / 2, _NEAR_M)


@compiled
def _wait(truck: TruckParameters, stop_s: float, progress: Progress, intention: Intention) -> None:
    intention.holding = True
    settled = _SETTLE_S < progress.waited_s < stop_s - _SETTLE_S
    intention.parked = settled and stop_s >= truck.driver.parking_brake_from_s
    progress.waited_s += GLANCE_S
    if progress.waited_s >= stop_s:
        progress.row += 1
        progress.waited_s = 0.0


@compiled
def _keep_speed(truck: TruckParameters, state: Driveline, limit_m_s: float, intention: Intention) -> None:
    driver = truck.driver
    short_m_s = min(limit_m_s, truck.top_speed_m_s) - state.speed_m_s
    over_m_s = min(driver.overspeed_kmh / KMH_PER_M_S, limit_m_s)
    if limit_m_s < driver.overspeed_from_kmh / KMH_PER_M_S:
        over_m_s = 0.0
    elif driver.overspeed_under_power and _gathers_speed_downhill(truck, state, intention):
        short_m_s, over_m_s = short_m_s + over_m_s, 0.0
    least_m_s2, most_m_s2 = short_m_s / driver.anticipation_s, (short_m_s + over_m_s) / driver.anticipation_s
    slowing_m_s2 = _liked_m_s2(driver.deceleration_curve_m_s2, driver.deceleration_m_s2, state.speed_m_s)
    gaining_m_s2 = _liked_m_s2(driver.acceleration_curve_m_s2, driver.acceleration_m_s2, state.speed_m_s)
    intention.least_m_s2 = clamp(least_m_s2, -slowing_m_s2, gaining_m_s2)
    intention.most_m_s2 = max(most_m_s2, -slowing_m_s2)


@compiled
def _gathers_speed_downhill(truck: TruckParameters, state: Driveline, intention: Intention) -> bool:
    """Whether the driver is accelerating where the truck would gain speed with the foot off."""
    if intention.least_m_s2 <= truck.gearbox.steady_within_m_s2:
        return False
    return overrun_force_n(truck, state.speed_m_s * KMH_PER_M_S, state.selected_gear) > resistance_n(
        truck, state
    )


@compiled
def _liked_m_s2(curve: Curve, plain_m_s2: float, speed_m_s: float) -> float:
    return read_curve(curve, speed_m_s) if curve.given else plain_m_s2


@compiled
def _braking_m(driver: DriverParameters, speed_m_s: float, final_m_s: float) -> float:
    curve = driver.stopping_curve_m
    if curve.given:
        return read_curve(curve, speed_m_s**2) - read_curve(curve, final_m_s**2)
    return (speed_m_s**2 - final_m_s**2) / (2 * driver.deceleration_m_s2)


@compiled
def _approach(
    truck: TruckParameters,
    state: Driveline,
    point: Waypoint,
    row: int,
    progress: Progress,
    intention: Intention,
) -> None:
    driver, speed_m_s = truck.driver, state.speed_m_s
    if row != progress.slowing_for or speed_m_s == 0:
        progress.slowing_for, progress.braking = 0, False
    final_m_s, left_m = 0.0 if point.stops else point.speed_m_s, point.distance_m - state.distance_m
    # Where he will be by the time his foot has moved.
    room_m = left_m if progress.braking else left_m - 2 * driver.pedal_s * speed_m_s
    braking_m, squares_m2_s2 = _braking_m(driver, speed_m_s, final_m_s), speed_m_s**2 - final_m_s**2
    coasting_m = 0.0
    if speed_m_s * KMH_PER_M_S > max(truck.gearbox.declutch_speed_kmh, driver.coast_from_kmh):
        coasting_m = (speed_m_s - final_m_s) * driver.coast_s
        if driver.coast_m_s2 > 0:
            coasting_m = max(coasting_m, squares_m2_s2 / (2 * driver.coast_m_s2) - braking_m)
    if speed_m_s > final_m_s and room_m < braking_m + coasting_m:
        progress.slowing_for = row
        progress.braking = progress.braking or room_m < braking_m
    if not progress.slowing_for:
        return
    if point.stops:
        needed_m_s2 = _stopping_m_s2(truck, speed_m_s, left_m)
    else:
        # Close to the sign he settles on its speed rather than hitting it exactly.
        settling_m = (speed_m_s + final_m_s) / 2 * driver.anticipation_s / 2
        needed_m_s2 = (final_m_s**2 - speed_m_s**2) / (2 * max(left_m, settling_m))
    if progress.braking and driver.deceleration_curve_m_s2.given and squares_m2_s2 > 0:
        # Not evenly, but in the shape of the curve.
        needed_m_s2 *= read_curve(driver.deceleration_curve_m_s2, speed_m_s) * 2 * braking_m / squares_m2_s2
    intention.least_m_s2 = min(intention.least_m_s2, needed_m_s2)
    if progress.braking:
        intention.most_m_s2 = min(intention.most_m_s2, needed_m_s2)


@compiled
def _stopping_m_s2(truck: TruckParameters, speed_m_s: float, left_m: float) -> float:
    """The negative acceleration that stops at the line. The last half metre is not fought for."""
    needed_m_s2 = min(speed_m_s**2 / (2 * max(left_m, _NEAR_M)), _HARDEST_M_S2)
    return -max(needed_m_s2, truck.driver.deceleration_m_s2 / 2 if left_m < _NEAR_M else 0.0)


@compiled
def _track(truck: TruckParameters, state: Driveline, target_m_s: float, intention: Intention) -> None:
    if target_m_s < (_CREEP_M_S if state.speed_m_s == 0 else _CREEP_M_S / 2):
        _halt(truck, state, 0.0, intention)
        return
    short_m_s = min(target_m_s, truck.top_speed_m_s) - state.speed_m_s
    intention.least_m_s2 = short_m_s / truck.driver.anticipation_s
    intention.most_m_s2 = (short_m_s + min(_TOLERATED_M_S, target_m_s / 10)) / truck.driver.anticipation_s


@compiled
def _halt(truck: TruckParameters, state: Driveline, left_m: float, intention: Intention) -> None:
    intention.holding = state.speed_m_s == 0
    # Within moments, even short of the place: what is left is made up later.
    within_m = clamp(
        left_m, state.speed_m_s * truck.driver.pedal_s, state.speed_m_s * truck.driver.anticipation_s
    )
    intention.least_m_s2 = intention.most_m_s2 = _stopping_m_s2(truck, state.speed_m_s, within_m)


@compiled
def _trace_at(points: Rows, row: int, time_s: float) -> tuple[int, float, float]:
    """The row, speed and distance of a trace at a time, searching on from `row`."""
    last = len(points) - 1
    while row < last and points[row + 1].time_s <= time_s:
        row += 1
    here, elapsed_s = points[row], time_s - points[row].time_s
    speed_m_s = here.speed_m_s
    if row < last:
        there = points[row + 1]
        speed_m_s += (there.speed_m_s - here.speed_m_s) * elapsed_s / (there.time_s - here.time_s)
    return row, speed_m_s, here.distance_m + (here.speed_m_s + speed_m_s) / 2 * elapsed_s
