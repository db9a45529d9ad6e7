"""What one criterion comes to."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vehicle_models.units import S_PER_H

Rows = NDArray[np.bool_]


class Finding(NamedTuple):
    passed: bool | None
    """None if it could not be judged."""
    message: str
    figures: dict[str, Any]

    @property
    def outcome(self) -> str:
        return "not judged" if self.passed is None else "passed" if self.passed else "failed"

    def as_data(self) -> dict[str, Any]:
        return {"passed": self.passed, "outcome": self.outcome, "message": self.message, **self.figures}


def not_judged(why: str) -> Finding:
    return Finding(None, why, {})


def at(time_s: float) -> str:
    return f"at {time_s / S_PER_H:.2f} h" if time_s >= S_PER_H else f"at {time_s:.0f} s"
