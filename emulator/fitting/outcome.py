"""What came of a fit: the cell, and how well it replays each file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from emulator.errors import RunWarning
from emulator.fitting.mismatch import mismatch_warnings
from emulator.fitting.recording import Fit, Recording, Start
from emulator.fitting.replay import Replay, voltage_rms_v

_POOR_SHARE_OF_VOLTAGE = 0.01
_LARGEST_LITHIUM_AH = 1000.0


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
    kept: Path | None = None
    """The copy of the cell file that was replaced."""

    def name_of(self, file: Compared) -> str:
        """Without its folder, unless another file has the same name."""
        name = Path(file.recording.name).name
        alike = sum(Path(other.recording.name).name == name for other in self.files)
        return name if name and alike == 1 else file.recording.name

    @cached_property
    def warnings(self) -> list[RunWarning]:
        found = [warning for file in self.files for warning in self._warnings_of(file)]
        if self.fit.cell.is_circuit and (capacity_ah := self.fit.cell.capacity_ah) > _LARGEST_LITHIUM_AH:
            message = (
                f"{capacity_ah:,.0f} Ah looks like another unit. For a file in mA, give --read current=mA."
            )
            found.append(RunWarning("other-unit", message))
        return found

    def _warnings_of(self, file: Compared) -> Iterator[RunWarning]:
        cell, advice = (
            self.fit.cell,
            "Do not use this fit: check --chemistry, --capacity-ah and the file's units.",
        )
        yield from file.recording.warnings
        yield from mismatch_warnings(file.recording, cell, advice)
        if file.error_mv > 1000 * _POOR_SHARE_OF_VOLTAGE * cell.nominal_voltage_v:
            yield RunWarning(
                "poor-fit",
                f"{self.name_of(file)} is matched poorly, at {file.error_mv:.0f} mV. "
                "Look at its residuals, and check its temperature and that it is of the same cell.",
            )
