"""Damped least squares on the normal equations, for an objective whose slopes cost far more than its errors.

SciPy's solver factorises the whole Jacobian in each round, and cannot go on with an old one.
"""

from collections.abc import Callable

import numpy as np

from emulator.fitting.circuit.objective import Objective, Slopes
from vehicle_models.records import Floats

_MOST_SPREADS = 8.0
_FIRST_DAMPING, _LEAST_DAMPING = 30.0, 0.01
_MOST_STEPS_A_ROUND, _MOST_FAILURES = 6, 8
# Old slopes serve while a step gains this share of what they promise.
_GOOD_GAIN = 0.5
# A refit gains little in all, so it must go on for longer.
_SETTLED, _REFIT_SETTLED = 1.5e-3, 3e-4


def minimise(
    objective: Objective,
    vector: Floats,
    most_rounds: int,
    on_round: Callable[[int], None] = lambda number: None,
    slopes: Slopes | None = None,
) -> tuple[Floats, Slopes]:
    """Each round works out the slopes anew. If `slopes` are given, those are tried first."""
    errors, damping = objective.residuals(vector), _FIRST_DAMPING if slopes is None else _LEAST_DAMPING
    settled = _SETTLED if slopes is None else _REFIT_SETTLED
    for number in range(slopes is None, most_rounds + 1):
        if number:
            on_round(number)
            slopes, damping = objective.slopes(vector), min(damping, _FIRST_DAMPING)
        assert slopes is not None
        before = _cost(errors)
        vector, errors, damping = _descend(objective, slopes, vector, errors, damping, fresh=number > 0)
        if number and before - _cost(errors) < settled * before:
            break
    assert slopes is not None
    return vector, slopes


def _cost(errors: list[Floats]) -> float:
    return float(sum(part @ part for part in errors))


def _descend(
    objective: Objective, slopes: Slopes, vector: Floats, errors: list[Floats], damping: float, fresh: bool
) -> tuple[Floats, list[Floats], float]:
    steps = failures = 0
    while steps < _MOST_STEPS_A_ROUND and failures < _MOST_FAILURES:
        curvature, gradient = objective.normal_equations(slopes, vector, errors)
        step = -np.linalg.solve(curvature + damping * np.eye(len(vector)), gradient)
        step = np.clip(vector + step, -_MOST_SPREADS, _MOST_SPREADS) - vector
        promised = -float(step @ (2 * gradient + curvature @ step))
        tried = objective.residuals(vector + step)
        gained = _cost(errors) - _cost(tried)
        if gained > 0:
            vector, errors, steps = vector + step, tried, steps + 1
            if gained < _GOOD_GAIN * promised or gained < _REFIT_SETTLED * _cost(errors) / 2:
                break
            damping = max(damping / 3, _LEAST_DAMPING)
        elif steps and fresh:
            break
        else:
            damping, failures = max(4 * damping, 1.0), failures + 1
    return vector, errors, damping
