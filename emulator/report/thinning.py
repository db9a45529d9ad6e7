"""Fewer points for a plot, with every peak and gap kept."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]


def thin(x: Floats, y: Floats, max_points: int) -> tuple[Floats, Floats]:
    """About `max_points` of a curve whose x never falls, or all of it if it has no more."""
    if len(x) <= max_points:
        return x, y
    rows = extreme_rows(y, bucket_starts(x, np.linspace(x[0], x[-1], max_points // 2, endpoint=False)))
    return x[rows], y[rows]


def _distinct(rows: Rows) -> Rows:
    """As `np.unique`, whose hashing is far slower than sorting what is nearly in order."""
    rows = np.sort(rows, kind="stable")
    return rows.compress(np.append(True, rows[1:] > rows[:-1]))


def bucket_starts(x: Floats, edges: Floats) -> Rows:
    """The first row of each bucket that has one. `x` never falls and is not empty."""
    starts = _distinct(np.append(0, np.searchsorted(x, edges)))
    return starts[starts < len(x)]


def extreme_rows(y: Floats, starts: Rows) -> Rows:
    """The rows of both ends, and of each bucket's lowest and highest value, in order.

    A flat bucket keeps its first and last row, so steps stay upright. One with no number keeps a gap.
    """
    rows = np.arange(len(y))
    lengths = np.diff(starts, append=len(y))
    is_lowest = y == np.repeat(np.fmin.reduceat(y, starts), lengths)
    is_highest = y == np.repeat(np.fmax.reduceat(y, starts), lengths)
    first_lowest = np.minimum.reduceat(np.where(is_lowest, rows, len(y)), starts)
    last_highest = np.maximum.reduceat(np.where(is_highest, rows, 0), starts)
    gaps = first_lowest == len(y)
    return _distinct(np.concatenate([[0, len(y) - 1], np.where(gaps, starts, first_lowest), last_highest]))
