"""Rainflow counting of SOC cycles as they happen (the four-point method), in fixed memory."""

from typing import Annotated

import numpy as np

from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled, outlined

BIN_PCT = 1.0
SMALLEST_SWING_PCT = 0.2
_BINS = 101
_OPEN_POINTS = 128


class Rainflow(Record):
    cycles: Annotated[Floats, Shape(_BINS)]
    """Closed cycles by depth."""
    off_centre_pct: Annotated[Floats, Shape(_BINS)]
    """The sum of their depths' distances from the middle of the bin."""
    points: Annotated[Floats, Shape(_OPEN_POINTS)]
    """The turning points of cycles that are still open. The last moves on until the SOC turns."""
    count: int
    soc_pct: float
    swing_pct: float
    """How far the middle of the last step was from the start of its half cycle."""
    outer_share: float
    outer_swing_pct: float
    """If that step closed a cycle, this share of it went on in the larger one around it, at this swing."""


@compiled
def count_cycles(rainflow: Rainflow, soc_pct: float) -> None:
    points, count = rainflow.points, rainflow.count
    step_pct, rainflow.soc_pct, rainflow.outer_share = abs(soc_pct - rainflow.soc_pct), soc_pct, 0.0
    if count >= 2 and (soc_pct - points[count - 1]) * (points[count - 1] - points[count - 2]) > 0:
        points[count - 1] = soc_pct
    elif count == 0 or abs(soc_pct - points[count - 1]) >= SMALLEST_SWING_PCT:
        _turn(rainflow, soc_pct)
        count = rainflow.count
    else:
        rainflow.swing_pct = abs(soc_pct - points[count - 1])
        return
    swing_pct = abs(soc_pct - points[max(count - 2, 0)])
    rainflow.swing_pct = max(swing_pct - step_pct / 2, 0.0)
    if count >= 4 and swing_pct >= abs(points[count - 2] - points[count - 3]):
        _close(rainflow, swing_pct, step_pct)


@outlined
def _turn(rainflow: Rainflow, soc_pct: float) -> None:
    points = rainflow.points
    # Cycles that only ever grow, as in a fading cell, never close. The oldest swing counts as half of one.
    if rainflow.count == _OPEN_POINTS:
        _add(rainflow, abs(points[1] - points[0]), 0.5)
        rainflow.count -= 1
        for place in range(_OPEN_POINTS - 1):
            points[place] = points[place + 1]
    points[rainflow.count] = soc_pct
    rainflow.count += 1


@outlined
def _close(rainflow: Rainflow, swing_pct: float, step_pct: float) -> None:
    points, count = rainflow.points, rainflow.count
    beyond_pct = min(swing_pct - abs(points[count - 2] - points[count - 3]), step_pct)
    while count >= 4:
        depth_pct = abs(points[count - 2] - points[count - 3])
        if depth_pct > min(
            abs(points[count - 1] - points[count - 2]), abs(points[count - 3] - points[count - 4])
        ):
            break
        _add(rainflow, depth_pct, 1.0)
        points[count - 3] = points[count - 1]
        count -= 2
    if count < rainflow.count and step_pct > 0:
        rainflow.swing_pct = max(swing_pct - (step_pct + beyond_pct) / 2, 0.0)
        rainflow.outer_share = beyond_pct / step_pct
        rainflow.outer_swing_pct = abs(points[count - 1] - points[count - 2]) - beyond_pct / 2
    rainflow.count = count


@compiled
def _add(rainflow: Rainflow, depth_pct: float, cycles: float) -> None:
    place = min(int(depth_pct / BIN_PCT), _BINS - 1)
    rainflow.cycles[place] += cycles
    rainflow.off_centre_pct[place] += cycles * (depth_pct - (place + 0.5) * BIN_PCT)


def cycles_by_depth(rainflow: Rainflow) -> Floats:
    """With each swing that is still open as half a cycle."""
    cycles = rainflow.cycles.copy()
    for depth_pct in _open_swings_pct(rainflow):
        cycles[min(int(depth_pct / BIN_PCT), _BINS - 1)] += 0.5
    return cycles


def counts_and_depths(rainflow: Rainflow) -> tuple[Floats, Floats]:
    """Give the number of cycles and their mean depth in percent, for each bin and then each open swing."""
    used, swings_pct = np.flatnonzero(rainflow.cycles), _open_swings_pct(rainflow)
    depths_pct = (used + 0.5) * BIN_PCT + rainflow.off_centre_pct[used] / rainflow.cycles[used]
    return np.append(rainflow.cycles[used], np.full(len(swings_pct), 0.5)), np.append(depths_pct, swings_pct)


def _open_swings_pct(rainflow: Rainflow) -> Floats:
    return np.abs(np.diff(rainflow.points[: rainflow.count]))
