"""What the judge is given: the bench's record, what the sensor said meanwhile, and the terms."""

from dataclasses import dataclass, field

import numpy as np

from emulator.scenario.judge_section import JudgeSection
from vehicle_models.records import Floats
from vehicle_models.units import S_PER_H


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

    @property
    def drawn_ah(self) -> Floats:
        return np.cumsum(self.current_a * np.diff(self.time_s, prepend=self.time_s[0])) / S_PER_H


def held(time_s: Floats, values: Floats, longest_s: float) -> Floats:
    """Each blank takes the last value before it, unless that is older than `longest_s`."""
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return np.where(time_s - time_s[last] <= longest_s, values[last], np.nan)
