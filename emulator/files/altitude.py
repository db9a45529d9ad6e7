"""Grades from altitudes, which are smoothed as much as their own noise calls for."""

import math

import numpy as np
from numpy.typing import NDArray

from vehicle_models.records import Floats

# Rows this far apart, or this few, are a profile that someone has drawn, and are taken as they are.
_SPARSE_M, _FEW_POINTS = 250.0, 20
_STEP_M, _MOST_STEPS = 5.0, 2_000_000
_SPIKE_M, _SPIKE_POINTS = 10.0, 7
_LEAST_WIDTH_M, _MOST_WIDTH_M = 30.0, 300.0
_GRADE_NOISE = 0.002
# A receiver's error drifts over many points, so it is also looked for at this spacing.
_DRIFT_M = 50.0


def grades_pct(distance_m: Floats, known_m: Floats, altitude_m: Floats, notes: list[str]) -> Floats:
    """The grade from each distance to the next, given altitudes at `known_m`. Those may repeat, and these be NaN."""
    at_m, height_m = _profile(known_m, altitude_m)
    if len(at_m) < 2:
        notes.append("Too few altitudes: the road is level.")
        return np.zeros(len(distance_m))
    spacing_m, smoothed = float(np.median(np.diff(at_m))), ""
    if spacing_m < _SPARSE_M and len(at_m) >= _FEW_POINTS:
        at_m, height_m, width_m = _smoothed(at_m, _without_spikes(height_m), spacing_m)
        smoothed = f", smoothed over ±{width_m:.0f} m"
    elif spacing_m >= _SPARSE_M:
        # Even among those, two readings side by side tell no grade.
        groups = np.cumsum(np.diff(at_m, prepend=at_m[0]) >= _LEAST_WIDTH_M)
        at_m, height_m = _means(groups.astype(int), at_m, height_m)
    # A row with no length takes the grade of the metre ahead.
    to_m = np.maximum(np.r_[distance_m[1:], distance_m[-1]], distance_m + 1.0)
    from_m = np.minimum(distance_m, distance_m[-1] - 1.0)
    to_m = np.minimum(to_m, distance_m[-1])
    sine = (np.interp(to_m, at_m, height_m) - np.interp(from_m, at_m, height_m)) / (to_m - from_m)
    grade_pct: Floats = 100 * np.tan(np.arcsin(sine.clip(-0.99, 0.99)))
    notes.append(
        f"The grade is from the altitude{smoothed}: {np.diff(height_m).clip(0).sum():,.0f} m of climb, "
        f"and {abs(grade_pct).max():.1f} % at the steepest."
    )
    return grade_pct


def _profile(distance_m: Floats, altitude_m: Floats) -> tuple[Floats, Floats]:
    """One altitude for each place. Where the truck stands, the middle one of its readings."""
    known = np.isfinite(altitude_m)
    others_m = altitude_m[known & (altitude_m != 0)]
    is_dense = len(distance_m) > distance_m[-1] / _SPARSE_M + _FEW_POINTS
    if is_dense and others_m.size and abs(others_m).min() > 2 * _SPIKE_M:
        known &= altitude_m != 0  # as a receiver writes it without a fix
    order = np.lexsort((altitude_m[known], distance_m[known]))
    at_m, first, count = np.unique(distance_m[known][order], return_index=True, return_counts=True)
    return at_m, altitude_m[known][order][first + count // 2]


def _without_spikes(height_m: Floats) -> Floats:
    from scipy.ndimage import median_filter

    usual_m = median_filter(height_m, _SPIKE_POINTS, mode="mirror")
    is_spike = abs(height_m - usual_m) > max(_SPIKE_M, 6 * float(np.median(abs(np.diff(height_m)))))
    return np.where(is_spike, usual_m, height_m)


def noise_of(values: Floats) -> float:
    """The scatter of evenly spaced readings about a smooth course. The largest tenth of it may be real."""
    if len(values) < 8:
        return 0.0
    squares = np.sort(np.diff(values, 3) ** 2)
    # Third differences have 20 times the variance, and the lower nine tenths of them 0.62 of that.
    return math.sqrt(squares[: math.ceil(0.9 * len(squares))].mean() / 20 / 0.62)


def width_for(noise: float, spacing: float, slope_noise: float) -> float:
    """The deviation of the Gaussian that leaves so much noise in a slope."""
    return float((noise**2 * spacing / (4 * math.sqrt(math.pi) * slope_noise**2)) ** (1 / 3))


def smooth(values: Floats, width: float) -> Floats:
    """A Gaussian mean of evenly spaced values, `width` of them in deviation, that keeps the slope at the ends."""
    from scipy.ndimage import gaussian_filter1d

    count, reach = min(max(round(width), 2), len(values)), math.ceil(4 * width) + 1
    ends = [np.polyfit(np.arange(count), end[:count], 1)[1] for end in (values, values[::-1])]
    padded = np.pad(np.r_[ends[0], values[1:-1], ends[1]], reach, "reflect", reflect_type="odd")
    return np.asarray(gaussian_filter1d(padded, width)[reach:-reach])


def cell_means(at: Floats, step: float, *readings: Floats) -> list[Floats]:
    """The mean of `at` and of each reading in each step, so that all of a dense record counts in resampling it."""
    return _means(np.rint((at - at[0]) / step).astype(int), at, *readings)


def _means(group: NDArray[np.int64], *readings: Floats) -> list[Floats]:
    count = np.bincount(group)
    return [np.bincount(group, one)[count > 0] / count[count > 0] for one in readings]


def _smoothed(at_m: Floats, height_m: Floats, spacing_m: float) -> tuple[Floats, Floats, float]:
    length_m = at_m[-1] - at_m[0]
    grid_m, step_m = np.linspace(
        at_m[0], at_m[-1], min(math.ceil(length_m / _STEP_M), _MOST_STEPS) + 1, retstep=True
    )
    mean_at_m, mean_m = cell_means(at_m, step_m, height_m)
    even_m = np.interp(grid_m, mean_at_m, mean_m)
    widths_m = [_LEAST_WIDTH_M]
    for apart_m in (max(spacing_m, step_m), max(spacing_m, _DRIFT_M)):
        stride = max(round(apart_m / step_m), 1)
        widths_m.append(width_for(noise_of(even_m[::stride]), stride * step_m, _GRADE_NOISE))
    width_m = min(max(widths_m), _MOST_WIDTH_M)
    return grid_m, smooth(even_m, min(width_m / step_m, len(even_m))), width_m
