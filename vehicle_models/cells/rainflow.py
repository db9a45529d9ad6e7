"""Rainflow counting of SOC cycles as they happen (the four-point method), in fixed memory."""

from typing import Annotated

from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled

BIN_PCT = 1.0
SMALLEST_SWING_PCT = 0.2
_BINS = 101
_OPEN_POINTS = 128


class Rainflow(Record):
    cycles: Annotated[Floats, Shape(_BINS)]
    """Closed cycles by depth."""
    points: Annotated[Floats, Shape(_OPEN_POINTS)]
    """The turning points of cycles that are still open. The last moves on until the SOC turns."""
    count: int


@compiled
def count_cycles(rainflow: Rainflow, soc_pct: float) -> None:
    points, count = rainflow.points, rainflow.count
    if count >= 2 and (soc_pct - points[count - 1]) * (points[count - 1] - points[count - 2]) > 0:
        points[count - 1] = soc_pct
    elif count == 0 or (abs(soc_pct - points[count - 1]) >= SMALLEST_SWING_PCT and count < _OPEN_POINTS):
        points[count] = soc_pct
        count += 1
    else:
        return
    while count >= 4:
        depth_pct = abs(points[count - 2] - points[count - 3])
        if depth_pct > min(
            abs(points[count - 1] - points[count - 2]), abs(points[count - 3] - points[count - 4])
        ):
            break
        rainflow.cycles[min(int(depth_pct / BIN_PCT), _BINS - 1)] += 1
        points[count - 3] = points[count - 1]
        count -= 2
    rainflow.count = count


def cycles_by_depth(rainflow: Rainflow) -> Floats:
    """With each swing that is still open as half a cycle."""
    cycles, points = rainflow.cycles.copy(), rainflow.points[: rainflow.count]
    for depth_pct in abs(points[1:] - points[:-1]):
        cycles[min(int(depth_pct / BIN_PCT), _BINS - 1)] += 0.5
    return cycles
