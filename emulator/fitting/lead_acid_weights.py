"""How much each row of a lead-acid recording is worth to the fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from emulator.fitting.recording import Recording
from vehicle_models.records import Floats

_INDEPENDENT_ROWS = 100
"""A model's errors last for many rows, so a recording counts as this many against the usual values."""
_RESTING_C = 0.003
_CHARGING_WEIGHT = 0.3
_STEADY_WITHIN = 0.1
_STEADY_OVER_ROWS = 15
_KNEE_FROM = 0.9
_KNEE_WEIGHT = 0.4
_RECOVERY_WEIGHT = 6.0
_STRAY_NOISES = 5.0


@dataclass(frozen=True)
class Weights:
    rows: Floats
    recovering: NDArray[np.intp]
    """The rows at rest after a discharge."""
    recovered: NDArray[np.intp]
    """For each of those, the last row of its rest."""

    @classmethod
    def of(cls, recording: Recording, capacity_ah: float) -> "Weights":
        current_a, step_s = recording.current_a, recording.step_s
        share = np.clip(step_s / np.median(step_s[step_s > 0]), 0.001, 2.0)
        weights = np.sqrt(share * _INDEPENDENT_ROWS / share.sum())
        resting = np.abs(current_a) <= _RESTING_C * capacity_ah
        charging = ~resting & (current_a < 0)
        weights[charging] *= _CHARGING_WEIGHT * _steadiness(current_a)[charging]
        # The knee moves from one test to the next.
        depth_ah = recording.drawn_ah - np.minimum.accumulate(recording.drawn_ah)
        weights[~charging & (depth_ah > _KNEE_FROM * max(depth_ah.max(), capacity_ah / 2))] *= _KNEE_WEIGHT
        row = np.arange(len(current_a))
        last_loaded = np.maximum.accumulate(np.where(resting, 0, row))
        next_loaded = np.minimum.accumulate(np.where(resting, len(row), row)[::-1])[::-1]
        recovering = np.flatnonzero(resting & ~resting[last_loaded] & ~charging[last_loaded])
        return cls(weights, recovering, next_loaded[recovering] - 1)

    def applied(self, errors: Floats) -> Floats:
        """The weighted errors, then those in the shape of each recovery, whatever its level."""
        shape = errors[self.recovering] - errors[self.recovered]
        weights = np.concatenate([self.rows, self.rows[self.recovering] * _RECOVERY_WEIGHT])
        return np.asarray(_softened(np.nan_to_num(np.concatenate([errors, shape]))) * weights)


def _steadiness(current_a: Floats) -> Floats:
    """Near 0 where a charger pulses faster than it is logged, as a row then says little."""
    jumps_a = uniform_filter1d(np.abs(np.diff(current_a, prepend=current_a[0])), _STEADY_OVER_ROWS)
    allowed_a = _STEADY_WITHIN * uniform_filter1d(np.abs(current_a), _STEADY_OVER_ROWS) + 1e-9
    return np.asarray(1 / (1 + (jumps_a / allowed_a) ** 2))


def _softened(errors: Floats) -> Floats:
    """Errors whose squares grow only linearly when large, so that a stray row cannot steer the fit."""
    return np.asarray(errors * np.sqrt(2 / (1 + np.sqrt(1 + (errors / _STRAY_NOISES) ** 2))))
