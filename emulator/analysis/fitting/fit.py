"""Fitting a cell of either chemistry, from files to a cell file and its report."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from emulator.analysis.fitting.fit_report import Compared, Outcome, write_fit_report
from emulator.analysis.fitting.inputs import files_of, read_for_fit
from emulator.analysis.fitting.lead_acid import fit_lead_acid
from emulator.analysis.fitting.lfp import fit_lfp
from emulator.analysis.fitting.recording import Progress
from emulator.analysis.fitting.replay import replay
from emulator.errors import InputError, hint
from emulator.formats.cell_file import write_cell
from emulator.formats.output import check_output
from emulator.formats.table import TableOptions

_FITS = {"lfp": fit_lfp, "lead-acid": fit_lead_acid}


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
    fit = _FITS[request.chemistry](inputs.recordings, request.capacity_ah or inputs.capacity_ah, progress)
    names = ", ".join(Path(recording.name).name for recording in inputs.recordings)
    origin = f"Fitted by cellrig cell fit to {names}. Not determined: {' '.join(fit.undetermined)}"
    fit = replace(fit, cell=fit.cell.model_copy(update={"name": request.out.stem, "origin": origin}))
    write_cell(request.out, fit.cell)
    progress("writing the report")
    pairs = zip(inputs.recordings, fit.starts, strict=True)
    files = [Compared(one, start, replay(fit.cell, one, start.soc_pct)) for one, start in pairs]
    outcome = Outcome(fit, files, inputs.notes)
    write_fit_report(request.report, outcome)
    return outcome


def _check(request: FitRequest) -> None:
    if request.chemistry not in _FITS:
        raise InputError(f'--chemistry cannot be "{request.chemistry}". {hint(request.chemistry, _FITS)}')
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
