"""Small numerical functions that every model uses."""

from collections.abc import Sequence

from vehicle_models.records import Floats
from vehicle_models.runtime import compiled, outlined

Table = Sequence[float] | Floats


@compiled
def clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


@compiled
def ramp(value: float, zero_at: float, one_at: float) -> float:
    """0 at `zero_at`, 1 at `one_at`, straight between them and flat outside."""
    return clamp((value - zero_at) / (one_at - zero_at), 0.0, 1.0)


@compiled
def cell_of(place: float, points: int) -> int:
    """The point before `place` on an even axis. The compiler can see that it is no negative index."""
    return max(min(int(place), points - 2), 0)


@outlined
def interpolate(x: float, xs: Table, ys: Table) -> float:
    """Linear between rising `xs`, flat beyond their ends."""
    low, high = 0, len(xs) - 1
    if x <= xs[low]:
        return float(ys[low])
    if x >= xs[high]:
        return float(ys[high])
    while high - low > 1:
        middle = (low + high) // 2
        if xs[middle] <= x:
            low = middle
        else:
            high = middle
    return float(ys[low] + (ys[high] - ys[low]) * (x - xs[low]) / (xs[high] - xs[low]))
