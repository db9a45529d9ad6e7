"""Fitting a cell of any chemistry, from measurement files to a cell file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from emulator.errors import InputError, hint
from emulator.files.cell_file import write_cell
from emulator.files.output import check_output, keep_old
from emulator.files.tables.table import TableOptions
from emulator.fitting.inputs import files_of, read_for_fit
from emulator.fitting.lead_acid import fit_lead_acid
from emulator.fitting.lfp import fit_lfp
from emulator.fitting.outcome import Compared, Outcome
from emulator.fitting.recording import Fit, Progress, Recording
from emulator.fitting.replay import replay
from vehicle_models.cells.chemistry import Chemistry, read_chemistry
from vehicle_models.presets import preset_files

_FITS = {"circuit": fit_lfp, "lead-acid": fit_lead_acid}


@dataclass(frozen=True)
class FitRequest:
    paths: Sequence[Path]
    out: Path
    chemistry: str = "lfp"
    temperatures: Sequence[str] = ()
    capacity_ah: float | None = None
    options: TableOptions = field(default_factory=TableOptions)

    @property
    def report(self) -> Path:
        return self.out.with_suffix(".html")


def fit_files(request: FitRequest, progress: Progress) -> Outcome:
    _check(request)
    inputs = read_for_fit(request.paths, request.temperatures, request.options)
    chemistry = read_chemistry(request.chemistry)
    if chemistry.model == "circuit":
        _refuse_other_batteries(inputs.recordings, chemistry)
    fit = _FITS[chemistry.model](inputs.recordings, request.capacity_ah or inputs.capacity_ah, progress)
    fit = _with_assumed_limits(fit, chemistry)
    names = ", ".join(Path(recording.name).name for recording in inputs.recordings)
    origin = f"Fitted by cellrig cell fit to {names}. Not determined: {' '.join(fit.undetermined)}"
    fit = replace(
        fit,
        cell=fit.cell.model_copy(
            update={"name": request.out.stem, "origin": origin, "chemistry": request.chemistry}
        ),
    )
    kept = keep_old(request.out)
    write_cell(request.out, fit.cell)
    pairs = zip(inputs.recordings, fit.starts, strict=True)
    files = [Compared(one, start, replay(fit.cell, one, start.soc_pct)) for one, start in pairs]
    return Outcome(fit, files, inputs.notes, kept)


def _with_assumed_limits(fit: Fit, chemistry: Chemistry) -> Fit:
    """No test shows what a cell may bear, so mark its currents, and give it its chemistry's limit in the cold."""
    limits: dict[str, object] = {"currents_are_placeholders": True}
    sentences = [
        "The current limits are placeholders. Enter the data sheet's max_discharge_a and max_charge_a, "
        "and remove currents_are_placeholders."
    ]
    if (cold := chemistry.charging).cold_limit_c:
        currents_a = [float(f"{rate_c * fit.cell.capacity_ah:.3g}") for rate_c in cold.cold_limit_rate_c]
        limits |= {"charge_temperature_c": list(cold.cold_limit_c), "charge_current_a": currents_a}
        sentences.append(
            f"The charge limit by temperature is assumed: it is a usual one for {chemistry.title}."
        )
    cell = fit.cell.model_copy(update={"limits": fit.cell.limits.model_copy(update=limits)})
    return replace(fit, cell=cell, undetermined=[*fit.undetermined, *sentences])


def _check(request: FitRequest) -> None:
    if request.chemistry not in (known := preset_files("chemistries")):
        raise InputError(f'--chemistry cannot be "{request.chemistry}". {hint(request.chemistry, known)}')
    if request.capacity_ah is not None and not 0.001 <= request.capacity_ah <= 10_000:
        raise InputError(f"--capacity-ah is {request.capacity_ah:g}, but must be from 0.001 to 10,000.")
    sources = files_of(request.paths)
    check_output(request.out, sources)
    # This also saves the first data file of a command line that lacks the name after --out.
    if request.out.suffix.lower() != ".toml":
        raise InputError(
            f"{request.out}: a cell file's name ends in .toml. Write --out {request.out.stem}.toml."
        )
    check_output(request.report, sources)


def _refuse_other_batteries(recordings: Sequence[Recording], chemistry: Chemistry) -> None:
    for recording in recordings:
        moved_ah = np.abs(np.diff(recording.drawn_ah, prepend=0.0))
        usual_v = float(np.average(recording.voltage_v, weights=moved_ah))
        if not chemistry.lowest_mean_v <= usual_v <= chemistry.highest_mean_v:
            raise InputError(
                f"{recording.name}: the voltage averages {usual_v:.3g} V, but one {chemistry.title} cell works near "
                f"{chemistry.nominal_voltage_v:g} V. "
                "Check --chemistry and the voltage's unit; divide a pack's voltage by its cells in series."
            )
