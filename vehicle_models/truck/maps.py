"""Measured curves and maps, and the forms in which compiled code reads them."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from vehicle_models.numerics import Table, clamp, interpolate
from vehicle_models.records import Floats, Parameters, Shape
from vehicle_models.runtime import compiled, outlined

CURVE_POINTS = 32
MOST_GEARS = 18
_LOSS_STEPS, _LOSS_COLUMNS = 16, 12
_LOSS_ROWS = 2 * _LOSS_STEPS + 1
# Beyond its points, a map runs on with the slope of this share of its torques.
_EDGE_SHARE = 0.15
_LINES = 201


def from_file(default: Any) -> Any:
    """Declare a field that a file's reader fills. It is no key of a scenario, and is not written to one."""
    return Field(default=default, exclude=True, repr=False)


class Curve(Parameters):
    """Straight between its points and flat beyond them. Without points, it is zero."""

    xs: Annotated[list[float], Shape(CURVE_POINTS)] = Field(default=[])
    ys: Annotated[list[float], Shape(CURVE_POINTS)] = Field(default=[])

    @property
    def given(self) -> bool:
        return bool(self.xs)

    @classmethod
    def through(cls, xs: ArrayLike, ys: ArrayLike, most: int = CURVE_POINTS) -> Self:
        """Keep the points that matter most to the shape. `xs` must rise."""
        xs, ys = np.asarray(xs, float), np.asarray(ys, float)
        kept = sorted({0, len(xs) - 1})
        while len(kept) < most and (errors := abs(np.interp(xs, xs[kept], ys[kept]) - ys)).max() > 1e-9:
            kept = sorted([*kept, int(errors.argmax())])
        return cls(xs=xs[kept].tolist(), ys=ys[kept].tolist())

    def at(self, x: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(x, float), self.xs, self.ys))


@compiled
def read_curve(curve: Curve, x: float) -> float:
    return interpolate(x, curve.xs, curve.ys) if curve.given else 0.0


@compiled
def read_short_table(x: float, xs: Table, ys: Table) -> float:
    """As `interpolate`, for a table of few points that is read in every tick: a walk is then quicker than halving."""
    if x <= xs[0]:
        return float(ys[0])
    if x >= xs[-1]:
        return float(ys[-1])
    low = 0
    while xs[low + 1] <= x:
        low += 1
    return float(ys[low] + (ys[low + 1] - ys[low]) * (x - xs[low]) / (xs[low + 1] - xs[low]))


class ScatteredMap:
    """A quantity at scattered speeds and torques, on flat triangles between them.

    Beyond the points it runs straight on with torque, and stays level with speed.
    """

    def __init__(self, speed_rpm: Floats, torque_nm: Floats, values: Floats) -> None:
        """Raises ValueError if the points span no area."""
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import QhullError

        points, place = np.unique(np.c_[speed_rpm, torque_nm], axis=0, return_inverse=True)
        self.speed_rpm, self.torque_nm = points.T
        self.values = np.bincount(place.ravel(), values) / np.bincount(place.ravel())
        try:
            self._inside = LinearNDInterpolator(points, self.values, rescale=True)
        except QhullError:
            raise ValueError("a map needs several torques at each of at least two speeds.") from None
        self._edges = points[self._inside.tri.convex_hull]
        # The outline may end in a corner, which has no slope to run on with.
        speeds_rpm = np.linspace(self.speed_rpm.min(), self.speed_rpm.max(), _LINES)
        inset_rpm = 1e-9 * np.ptp(speeds_rpm)
        speeds_rpm = speeds_rpm.clip(speeds_rpm[0] + inset_rpm, speeds_rpm[-1] - inset_rpm)
        lowest_nm, highest_nm = self.torque_span_nm(speeds_rpm)
        wide_rpm = speeds_rpm[highest_nm - lowest_nm >= _EDGE_SHARE * (highest_nm - lowest_nm).max()]
        self.speed_span_rpm = float(wide_rpm[0]), float(wide_rpm[-1])

    def torque_span_nm(self, speed_rpm: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest torque that the points surround, at speeds within theirs."""
        (from_rpm, to_rpm), (from_nm, to_nm) = self._edges.T
        with np.errstate(divide="ignore", invalid="ignore"):
            along = (speed_rpm[..., None] - from_rpm) / (to_rpm - from_rpm)
            crossing_nm = np.where((along >= 0) & (along <= 1), from_nm + along * (to_nm - from_nm), np.nan)
        return np.nanmin(crossing_nm, axis=-1), np.nanmax(crossing_nm, axis=-1)

    def __call__(self, speed_rpm: Floats, torque_nm: Floats) -> Floats:
        speed_rpm, torque_nm = np.broadcast_arrays(np.clip(speed_rpm, *self.speed_span_rpm), torque_nm)
        lowest_nm, highest_nm = self.torque_span_nm(speed_rpm)
        span_nm = highest_nm - lowest_nm
        edge_nm = torque_nm.clip(lowest_nm + 1e-9 * span_nm, highest_nm - 1e-9 * span_nm)
        # A loss has a kink at zero torque, so the slope is not taken across that.
        back_nm = np.minimum(_EDGE_SHARE * span_nm, np.maximum(abs(edge_nm), 0.01 * span_nm))
        at_edge = self._inside(speed_rpm, edge_nm)
        within = self._inside(speed_rpm, edge_nm - np.sign(torque_nm - edge_nm) * back_nm)
        return np.asarray(at_edge + (at_edge - within) * abs(torque_nm - edge_nm) / back_nm)


@outlined
def read_grid(table: Floats, at_row: float, at_column: float) -> float:
    """Interpolate at a place given in rows and columns, from 0. Past the last row it runs straight on."""
    rows, columns = table.shape
    at_column = clamp(at_column, 0.0, columns - 1.0)
    row, column = max(min(int(at_row), rows - 2), 0), max(min(int(at_column), columns - 2), 0)
    return _blend(table, row, column, at_row - row, at_column - column)


@compiled
def _blend(table: Floats, row: int, column: int, down: float, across: float) -> float:
    upper = table[row, column] + (table[row, column + 1] - table[row, column]) * across
    lower = table[row + 1, column] + (table[row + 1, column + 1] - table[row + 1, column]) * across
    return float(upper + (lower - upper) * down)


class Loss:
    """The torque that a gear loses, by its input's speed and torque, and how far that is known."""

    def __init__(self, torque_nm: Callable[[Floats, Floats], Floats], top_rpm: float, top_nm: float) -> None:
        self.torque_nm, self.top_rpm, self.top_nm = torque_nm, top_rpm, top_nm


class LossMaps(Parameters):
    """Those of the axle and of each gear, one below the other. The rows lie closest at small torques."""

    table_nm: Annotated[list[list[float]], Shape((MOST_GEARS + 1) * _LOSS_ROWS, _LOSS_COLUMNS)] = Field(
        default=[]
    )
    first_step_nm: Annotated[list[float], Shape(MOST_GEARS + 1)] = Field(default=[])
    columns_per_rpm: Annotated[list[float], Shape(MOST_GEARS + 1)] = Field(default=[])

    @property
    def given(self) -> bool:
        return bool(self.table_nm)

    @classmethod
    def sampled(cls, losses: Sequence[Loss]) -> Self:
        steps = np.linspace(-1, 1, _LOSS_ROWS)[:, None]
        shares = np.linspace(0, 1, _LOSS_COLUMNS)[None, :]
        tables = [one.torque_nm(shares * one.top_rpm, steps * abs(steps) * one.top_nm) for one in losses]
        return cls(
            table_nm=np.concatenate(tables).clip(0).tolist(),
            first_step_nm=[one.top_nm / _LOSS_STEPS**2 for one in losses],
            columns_per_rpm=[(_LOSS_COLUMNS - 1) / one.top_rpm for one in losses],
        )


@outlined
def loss_torque_nm(maps: LossMaps, gear: int, speed_rpm: float, torque_nm: float) -> float:
    """At the input of a gear, or of the axle for gear 0."""
    size = abs(torque_nm) / maps.first_step_nm[gear]
    step = max(min(int(math.sqrt(size)), _LOSS_STEPS - 1), 0)
    outward = (size - step * step) / (2 * step + 1)
    row, down = (step, outward) if torque_nm >= 0 else (-step - 1, 1 - outward)
    at_column = clamp(speed_rpm * maps.columns_per_rpm[gear], 0.0, _LOSS_COLUMNS - 1.0)
    column = max(min(int(at_column), _LOSS_COLUMNS - 2), 0)
    table: Any = maps.table_nm
    return _blend(table, gear * _LOSS_ROWS + _LOSS_STEPS + row, column, down, at_column - column)


class ShiftLines(Parameters):
    """For each gear in turn, the engine speeds at which it is left, by the engine's torque."""

    torque_nm: Annotated[list[float], Shape(CURVE_POINTS)] = Field(default=[])
    down_rpm: Annotated[list[list[float]], Shape(MOST_GEARS, CURVE_POINTS)] = Field(default=[])
    up_rpm: Annotated[list[list[float]], Shape(MOST_GEARS, CURVE_POINTS)] = Field(default=[])
    skips: bool = True
    """Whether a shift may pass over gears."""
    early: bool = True
    """Whether it changes up between the lines, once a higher gear has torque in reserve."""

    @property
    def given(self) -> bool:
        return bool(self.torque_nm)
