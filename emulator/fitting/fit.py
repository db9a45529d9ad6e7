"""Fitting a cell of any chemistry, from measurement files to a cell file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from emulator.errors import InputError, hint
from emulator.files.cell_file import write_cell
from emulator.files.output import check_output, keep_old
from emulator.files.tables.table import TableOptions
from emulator.fitting.accuracy import Accuracy, accuracy
from emulator.fitting.circuit.fit import fit_circuit
from emulator.fitting.inputs import files_of, read_for_fit
from emulator.fitting.lead_acid import fit_lead_acid
from emulator.fitting.outcome import Compared, Outcome
from emulator.fitting.recording import Fit, Progress, Recording
from emulator.fitting.replay import replay
from vehicle_models.cells.chemistry import Chemistry, read_chemistry
from vehicle_models.presets import preset_files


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
    capacity_ah = request.capacity_ah or inputs.capacity_ah

    def fit_to(recordings: Sequence[Recording], progress: Progress) -> Fit:
        if chemistry.model == "circuit":
            return fit_circuit(recordings, request.chemistry, capacity_ah, progress)
        return fit_lead_acid(recordings, capacity_ah, progress)

    fit = _with_assumed_limits(fit_to(inputs.recordings, progress), chemistry)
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
    files = []
    for index, (one, start) in enumerate(zip(inputs.recordings, fit.starts, strict=True)):
        model, in_fit, left_out = (
            replay(fit.cell, one, start.soc_pct, start.capacity_factor),
            Accuracy(),
            None,
        )
        if start.used:
            in_fit = accuracy(fit.cell, one, model)
        if start.used and sum(other.used for other in fit.starts) > 1:
            progress(f"fitting without {Path(one.name).name}, file {index + 1} of {len(fit.starts)}")
            left_out = _left_out(fit, inputs.recordings, index, fit_to)
        files.append(Compared(one, start, model, in_fit, left_out))
    return Outcome(fit, files, inputs.notes, kept)


def _left_out(
    fit: Fit, recordings: list[Recording], index: int, fit_to: Callable[[Sequence[Recording], Progress], Fit]
) -> Accuracy:
    """How a fit to the other files replays this one. It has no figures if they are too little to fit."""
    test, start = recordings[index], fit.starts[index]
    try:
        cell = (
            fit.without(index) or fit_to([one for one in recordings if one is not test], lambda _: None).cell
        )
    except InputError:
        return Accuracy()
    cell = cell.model_copy(update={"limits": fit.cell.limits})
    return accuracy(cell, test, replay(cell, test, start.soc_pct, start.capacity_factor))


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
