"""What came of a fit: the cell, and how well it replays each file."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from emulator.errors import RunWarning
from emulator.fitting.accuracy import Accuracy
from emulator.fitting.mismatch import mismatch_warnings
from emulator.fitting.recording import Fit, Recording, Start
from emulator.fitting.replay import Replay
from vehicle_models.records import Floats

_POOR_SHARE_OF_VOLTAGE, _POOR_SHARE_OF_LOSS = 0.01, 0.2
_LARGEST_LITHIUM_AH = 1000.0


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


@dataclass(frozen=True)
class Compared:
    recording: Recording
    start: Start
    model: Replay
    in_fit: Accuracy
    left_out: Accuracy | None
    """Of a fit to the other files, if there are any."""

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

    def _poor_mv(self, file: Compared) -> float | None:
        """The error up to the cut-off, if it is large beside both the voltage and what the load takes of that."""
        cell, model, rows = self.fit.cell, file.model, file.model.judged
        if file.in_fit.cut_off:
            rows[file.in_fit.cut_off.row :] = False
        if not file.start.used or not rows.any():
            return None
        measured_v, loss_v = file.recording.voltage_v[rows], 0.0
        if cell.is_circuit:
            loss_v = _rms(
                measured_v - np.interp(model.soc_pct[rows], cell.circuit.soc_pct, cell.circuit.ocv_v)
            )
        error_v = _rms(model.voltage_v[rows] - measured_v)
        poor = error_v > max(_POOR_SHARE_OF_VOLTAGE * cell.nominal_voltage_v, _POOR_SHARE_OF_LOSS * loss_v)
        return 1000 * error_v if poor else None

    def _warnings_of(self, file: Compared) -> Iterator[RunWarning]:
        cell, advice = (
            self.fit.cell,
            "Do not use this fit: check --chemistry, --capacity-ah and the file's units.",
        )
        yield from file.recording.warnings
        yield from mismatch_warnings(file.recording, cell, advice)
        if error_mv := self._poor_mv(file):
            yield RunWarning(
                "poor-fit",
                f"{self.name_of(file)} is matched poorly, at {error_mv:.0f} mV. "
                "Look at its residuals, and check its temperature and that it is of the same cell.",
            )
