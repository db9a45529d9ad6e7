"""What a monitor does not know of a lead-acid battery, and a central-difference Kalman filter over it.

The filter treats the battery's laws as a black box: it steps a copy for each direction of its doubt.
"""

import math
from typing import Annotated

from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled

# Places in a belief. From ACCEPTANCE to LAG_TIME they are logarithms of factors on the cell file's values.
(
    SOC_PCT,
    FAST_LAG_PCT,
    MIDDLE_LAG_PCT,
    SLOW_LAG_PCT,
    SURFACE_V,
    ACCEPTANCE,
    GASSING,
    CAPACITY,
    RESISTANCE,
    DEPLETION,
    LAG_SIZE,
    LAG_TIME,
    RESERVE_PCT,
    CURRENT_OFFSET_A,
    VOLTAGE_OFFSET_V,
    MODEL_ERROR_V,
) = range(16)
UNKNOWNS = MODEL_ERROR_V + 1
PREDICTED_V = UNKNOWNS
"""The place, after the unknowns, of the voltage that they lead to."""

_STEP_SIGMAS = math.sqrt(3)
_TAME_SIGMAS = 2.5
_TAIL = 4.0
"""Degrees of freedom of the Student distribution that a surprise is judged by."""
_LEAST_VARIANCE = 1e-16


class Belief(Record):
    centre: Annotated[Floats, Shape(UNKNOWNS + 1)]
    covariance: Annotated[Floats, Shape(UNKNOWNS + 1, UNKNOWNS + 1)]
    log_weight: float


class Probes(Record):
    """Working room: the centre, then a point to either side of it in each direction."""

    points: Annotated[Floats, Shape(2 * UNKNOWNS + 1, UNKNOWNS + 1)]
    root: Annotated[Floats, Shape(UNKNOWNS, UNKNOWNS)]
    shared: Annotated[Floats, Shape(UNKNOWNS + 1)]


@compiled
def set_unknown(belief: Belief, unknown: int, mean: float, sigma: float) -> None:
    for other in range(UNKNOWNS):
        belief.covariance[unknown, other] = belief.covariance[other, unknown] = 0.0
    belief.centre[unknown], belief.covariance[unknown, unknown] = mean, sigma * sigma


@compiled
def fade(belief: Belief, unknown: int, elapsed: float, settled_sigma: float) -> None:
    """Forget an unknown over `elapsed` time constants, so that its spread tends to `settled_sigma`."""
    kept = math.exp(-elapsed)
    belief.centre[unknown] *= kept
    for other in range(UNKNOWNS + 1):
        belief.covariance[unknown, other] *= kept
        belief.covariance[other, unknown] *= kept
    belief.covariance[unknown, unknown] += (1 - kept * kept) * settled_sigma * settled_sigma


@compiled
def spread_probes(belief: Belief, probes: Probes) -> None:
    """Along the columns of the covariance's Cholesky factor."""
    root, points = probes.root, probes.points
    for column in range(UNKNOWNS):
        for row in range(column, UNKNOWNS):
            rest = belief.covariance[row, column]
            for earlier in range(column):
                rest -= root[row, earlier] * root[column, earlier]
            if row == column:
                root[row, column] = math.sqrt(rest) if rest > _LEAST_VARIANCE else 0.0
            else:
                root[row, column] = rest / root[column, column] if root[column, column] > 0 else 0.0
    for row in range(UNKNOWNS):
        points[0, row] = belief.centre[row]
        for column in range(UNKNOWNS):
            points[2 * column + 1, row] = belief.centre[row] + _STEP_SIGMAS * root[row, column]
            points[2 * column + 2, row] = belief.centre[row] - _STEP_SIGMAS * root[row, column]


@compiled
def gather_probes(belief: Belief, probes: Probes) -> None:
    """Take the belief from the stepped probes. Where the voltage bends, it counts as less certain."""
    points, covariance, slope = probes.points, belief.covariance, probes.shared
    for row in range(UNKNOWNS + 1):
        belief.centre[row] = points[0, row]
        for other in range(UNKNOWNS + 1):
            covariance[row, other] = 0.0
    for direction in range(UNKNOWNS):
        up, down = 2 * direction + 1, 2 * direction + 2
        for row in range(UNKNOWNS + 1):
            slope[row] = (points[up, row] - points[down, row]) / (2 * _STEP_SIGMAS)
        for row in range(UNKNOWNS + 1):
            for other in range(UNKNOWNS + 1):
                covariance[row, other] += slope[row] * slope[other]
        bend_v = points[up, PREDICTED_V] + points[down, PREDICTED_V] - 2 * points[0, PREDICTED_V]
        covariance[PREDICTED_V, PREDICTED_V] += bend_v * bend_v / (2 * _STEP_SIGMAS**2)


@compiled
def take_voltage(
    belief: Belief, probes: Probes, voltage_v: float, noise_variance: float, charging: bool
) -> float:
    """Gives the logarithm of the reading's likelihood. A wild surprise counts for little.

    The model is least true while charging, so then it learns nothing of how the battery discharges.
    """
    surprise_v = voltage_v - belief.centre[PREDICTED_V]
    variance = belief.covariance[PREDICTED_V, PREDICTED_V] + noise_variance
    squared = surprise_v * surprise_v / variance
    trust = 1 / (variance * max(squared / _TAME_SIGMAS**2, 1.0))
    for row in range(UNKNOWNS):
        probes.shared[row] = belief.covariance[row, PREDICTED_V]
    for row in range(UNKNOWNS):
        frozen = charging and CAPACITY <= row <= RESERVE_PCT
        belief.centre[row] += 0.0 if frozen else probes.shared[row] * trust * surprise_v
        for other in range(UNKNOWNS):
            if not (frozen and CAPACITY <= other <= RESERVE_PCT):
                belief.covariance[row, other] -= probes.shared[row] * probes.shared[other] * trust
    return -(math.log(variance) + (_TAIL + 1) * math.log(1 + squared / _TAIL)) / 2


@compiled
def hold_within(belief: Belief, unknown: int, lowest: float, highest: float) -> None:
    """Move an unknown back between its bounds, and the others along with it."""
    value, variance = belief.centre[unknown], belief.covariance[unknown, unknown]
    excess = value - min(max(value, lowest), highest)
    if excess != 0 and variance > _LEAST_VARIANCE:
        for other in range(UNKNOWNS):
            belief.centre[other] -= excess * belief.covariance[other, unknown] / variance
    belief.centre[unknown] = value - excess
