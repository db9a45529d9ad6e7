"""The ECU's picture of the road ahead, put together from the segments that the bus brings one by one."""

import math
from typing import Annotated

from emulator.bus.j1939.horizon import SEGMENT_M, SEGMENTS
from emulator.bus.j1939.signals import TruckSignals
from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled, seldom

# The position may lag, so a few segments behind the sender's are still needed.
_PLACES = SEGMENTS + 4


class Horizon(Record):
    """A ring: a segment lies at its number modulo `_PLACES`."""

    ends_m: Annotated[Floats, Shape(_PLACES)]
    """Along the route. It tells which segment a place holds; 0 for none."""
    grades_pct: Annotated[Floats, Shape(_PLACES)]
    speeds_kmh: Annotated[Floats, Shape(_PLACES)]
    last_heard_m: float
    route_end_m: float
    """0 until it has been told."""
    known_from: int
    known_until: int
    """The segments from the truck's own up to the first that is missing."""


@compiled
def keep_segment(horizon: Horizon, truck: TruckSignals) -> bool:
    """Keep the segment that was last heard of, and say whether that changes how far the road is known."""
    end_m = (truck.segment + 1.0) * SEGMENT_M
    if end_m == horizon.last_heard_m or math.isnan(end_m + truck.segment_grade_pct + truck.segment_speed_kmh):
        return False
    place, route_end_m = int(truck.segment) % _PLACES, horizon.route_end_m
    is_new = horizon.ends_m[place] != end_m
    horizon.ends_m[place] = horizon.last_heard_m = end_m
    horizon.grades_pct[place], horizon.speeds_kmh[place] = truck.segment_grade_pct, truck.segment_speed_kmh
    if truck.last_segment:
        horizon.route_end_m = end_m
    elif end_m >= horizon.route_end_m:
        horizon.route_end_m = 0.0
    return bool(is_new) or horizon.route_end_m != route_end_m


@seldom
def reach_m(horizon: Horizon, distance_m: float) -> tuple[float, float]:
    """Give how far the road is known without a gap, and how far its end is: infinite if out of sight."""
    if math.isnan(distance_m):
        return 0.0, math.inf
    here = int(distance_m / SEGMENT_M)
    until = horizon.known_until if horizon.known_from <= here <= horizon.known_until else here
    while horizon.ends_m[until % _PLACES] == (until + 1) * SEGMENT_M:
        until += 1
    horizon.known_from, horizon.known_until = here, until
    known_m = max(until * SEGMENT_M - distance_m, 0.0)
    if not 0 < horizon.route_end_m <= until * SEGMENT_M:
        return known_m, math.inf
    left_m = max(horizon.route_end_m - distance_m, 0.0)
    return left_m, left_m


@compiled
def road_at(horizon: Horizon, distance_m: float) -> tuple[float, float]:
    """Give the grade and the target speed at a distance along the route, which is not NaN."""
    segment = int(distance_m / SEGMENT_M)
    place = segment % _PLACES
    if horizon.ends_m[place] != (segment + 1) * SEGMENT_M:
        return math.nan, math.nan
    return float(horizon.grades_pct[place]), float(horizon.speeds_kmh[place])
