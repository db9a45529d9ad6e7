"""The algebra of one small Kalman filter, whose states are picked by place."""

import math
from typing import Annotated

from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled

STATES = 10
_TAME_SIGMAS = 3.0
_TAIL = 5.0
"""Degrees of freedom of the Student distribution that a surprise is judged by."""


class Gaussian(Record):
    centre: Annotated[Floats, Shape(STATES)]
    covariance: Annotated[Floats, Shape(STATES, STATES)]


class Reading(Record):
    """One measurement, as a straight line around the filter's mean."""

    surprise: float
    """Measured less predicted."""
    variance: float
    own_variance: float
    """The part that comes of the straight line. It says nothing against the filter, however often it recurs."""
    sensitivity: Annotated[Floats, Shape(STATES)]
    shared: Annotated[Floats, Shape(STATES)]
    """Working room: the covariance of each state with the prediction."""


@compiled
def set_state(belief: Gaussian, state: int, mean: float, sigma: float) -> None:
    """Know this much of a state, whatever the others are."""
    for other in range(STATES):
        belief.covariance[state, other] = belief.covariance[other, state] = 0.0
    belief.centre[state], belief.covariance[state, state] = mean, sigma * sigma


@compiled
def add_to_state(belief: Gaussian, state: int, source: int, gain: float) -> None:
    """state += gain × source."""
    belief.centre[state] += gain * belief.centre[source]
    for other in range(STATES):
        belief.covariance[state, other] += gain * belief.covariance[source, other]
    for other in range(STATES):
        belief.covariance[other, state] += gain * belief.covariance[other, source]


@compiled
def fade_state(belief: Gaussian, state: int, kept: float, settled_sigma: float) -> None:
    """Keep a share of a state, and renew the rest at random, so that its spread tends to `settled_sigma`."""
    belief.centre[state] *= kept
    for other in range(STATES):
        belief.covariance[state, other] *= kept
        belief.covariance[other, state] *= kept
    belief.covariance[state, state] += (1 - kept * kept) * settled_sigma * settled_sigma


@compiled
def expected_variance(belief: Gaussian, reading: Reading) -> float:
    """Of the surprise. It also fills `reading.shared`."""
    variance = reading.variance
    for state in range(STATES):
        shared = 0.0
        for other in range(STATES):
            shared += belief.covariance[state, other] * reading.sensitivity[other]
        reading.shared[state] = shared
        variance += shared * reading.sensitivity[state]
    return variance


@compiled
def correct(belief: Gaussian, reading: Reading, culprit: int) -> float:
    """Take in a reading, and give the logarithm of its likelihood.

    A wild surprise is put down to a leap of the state `culprit`, whose sensitivity must be 1.
    """
    variance = expected_variance(belief, reading)
    squared = reading.surprise * reading.surprise / variance
    leap_variance = variance * max(squared - _TAME_SIGMAS * _TAME_SIGMAS, 0.0)
    belief.covariance[culprit, culprit] += leap_variance
    reading.shared[culprit] += leap_variance
    trust = 1 / (variance + leap_variance)
    for state in range(STATES):
        belief.centre[state] += reading.shared[state] * trust * reading.surprise
        for other in range(STATES):
            belief.covariance[state, other] -= reading.shared[state] * reading.shared[other] * trust
    return -(math.log(variance - reading.own_variance) + (_TAIL + 1) * math.log(1 + squared / _TAIL)) / 2
