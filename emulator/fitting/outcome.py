"""What came of a fit: the cell, and how well it replays each file."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emulator.fitting.recording import Fit, Recording, Start
from emulator.fitting.replay import Replay, voltage_rms_v

_POOR_SHARE_OF_VOLTAGE = 0.01


@dataclass(frozen=True)
class Compared:
    recording: Recording
    start: Start
    model: Replay

    @property
    def error_mv(self) -> float:
        return 1000 * voltage_rms_v(self.recording, self.model) if self.start.used else math.nan

    @property
    def usual_c(self) -> float:
        return float(np.median(self.recording.known_temperature_c))


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    files: list[Compared]
    notes: list[str]

    def name_of(self, file: Compared) -> str:
        """Without its folder, unless another file has the same name."""
        name = Path(file.recording.name).name
        alike = sum(Path(other.recording.name).name == name for other in self.files)
        return name if name and alike == 1 else file.recording.name

    @property
    def warnings(self) -> list[str]:
        poor_mv = 1000 * _POOR_SHARE_OF_VOLTAGE * self.fit.cell.nominal_voltage_v
        return [
            f"{self.name_of(file)} is matched poorly, at {file.error_mv:.0f} mV. "
            "Look at its residuals, and check its temperature and that it is of the same cell."
            for file in self.files
            if file.error_mv > poor_mv
        ]
