"""What the judge is given: the bench's record, what the sensor said meanwhile, and the terms."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from emulator.errors import RunWarning
from emulator.scenario.judge_section import JudgeSection
from vehicle_models.records import Floats
from vehicle_models.units import S_PER_H


class Model(NamedTuple):
    """What is known of a simulated battery."""

    start_health_pct: float
    end_health_pct: float
    cold: bool
    """Too cold for a discharge to show the health, which is that at room temperature."""


@dataclass(frozen=True)
class Trial:
    """A row's current is the mean since the row before. What the sensor has not said is NaN."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc_ah: Floats
    soh_pct: Floats
    sof: Floats
    capacity_ah: float
    """Nominal."""
    cells: int
    empty_v: float
    terms: JudgeSection
    notes: list[str] = field(default_factory=list)
    warnings: list[RunWarning] = field(default_factory=list)
    model: Model | None = None

    @property
    def drawn_ah(self) -> Floats:
        return np.cumsum(self.current_a * np.diff(self.time_s, prepend=self.time_s[0])) / S_PER_H

    @property
    def given_ah(self) -> Floats:
        """The discharges alone."""
        return np.cumsum(np.maximum(np.diff(self.drawn_ah, prepend=0.0), 0.0))


def held(time_s: Floats, values: Floats, longest_s: float) -> Floats:
    """Each blank takes the last value before it, unless that is older than `longest_s`."""
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return np.where(time_s - time_s[last] <= longest_s, values[last], np.nan)
