"""Replaying one file through one cell, from files to a file."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emulator.errors import InputError, RunWarning
from emulator.files.cell_file import cell_path, read_cell
from emulator.files.output import check_output, write_csv
from emulator.files.tables.table import TableOptions
from emulator.fitting.accuracy import CutOff, accuracy
from emulator.fitting.inputs import files_of, read_for_replay
from emulator.fitting.mismatch import mismatch_warnings
from emulator.fitting.recording import Recording
from emulator.fitting.replay import (
    JUDGED_SOC_PCT,
    Replay,
    replay,
    temperature_error_k,
)
from vehicle_models.cells.cell import CellParameters

_PAST_THE_END_PCT = 5.0


def simulate_file(
    cell_name: str, data: Path, soc_pct: float, temperature_c: float | None, out: Path, options: TableOptions
) -> list[str]:
    """Write the model beside the measurement, and return what to tell the user."""
    if not 0 <= soc_pct <= 100:
        raise InputError(f"--soc-pct is {soc_pct:g}, but must be from 0 to 100.")
    cell = read_cell(cell_name, Path())
    check_output(out, [*files_of([data]), cell_path(cell_name, Path())])
    recording, notes = read_for_replay(data, temperature_c, options)
    model = replay(cell, recording, soc_pct)
    measured = not np.isnan(recording.voltage_v).all()
    columns = {
        "time_s": recording.time_s,
        "current_a": recording.current_a,
        "voltage_v": recording.voltage_v if measured else None,
        "temperature_c": recording.temperature_c,
        "ambient_c": recording.ambient_c,
        "model_voltage_v": model.voltage_v.round(6),
        "model_soc_pct": model.soc_pct.round(4),
        # Without the air's temperature the model only follows the measured one.
        "model_temperature_c": None if recording.ambient_c is None else model.temperature_c.round(3),
    }
    rows = write_csv(out, {name: column for name, column in columns.items() if column is not None})
    return [
        *notes,
        *map(str, _warnings(cell, recording, model)),
        *_errors(cell, recording, model),
        f"Wrote {rows:,} rows to {out}",
    ]


def _warnings(cell: CellParameters, recording: Recording, model: Replay) -> Iterator[RunWarning]:
    yield from recording.warnings
    yield from mismatch_warnings(recording, cell, "Check the cell's name and the file's units.")
    for reached_pct in (model.soc_pct.min(), model.soc_pct.max()):
        if not -_PAST_THE_END_PCT < reached_pct < 100 + _PAST_THE_END_PCT:
            yield RunWarning(
                "soc-out-of-range",
                f"The model's SOC reaches {reached_pct:.0f} %. "
                f"Check --soc-pct, and that the cell has about {cell.capacity_ah:g} Ah.",
            )


def _errors(cell: CellParameters, recording: Recording, model: Replay) -> Iterator[str]:
    found, (lowest_pct, highest_pct) = accuracy(cell, recording, model), JUDGED_SOC_PCT
    if not math.isnan(found.judged_mv):
        yield f"Voltage error: {found.judged_mv:.1f} mV RMS from {lowest_pct:g} to {highest_pct:g} % SOC"
    if not math.isnan(found.whole_mv):
        yield f"Over the whole test: {found.whole_mv:.1f} mV RMS"
    if found.cut_off:
        yield _told(found.cut_off)
    if not math.isnan(error_k := temperature_error_k(recording, model)):
        yield f"Temperature error: {error_k:.2f} °C at most"


def _told(cut_off: CutOff) -> str:
    measured = f"Time to cut-off at {cut_off.voltage_v:.2f} V: {cut_off.measured_s:,.0f} s measured"
    if math.isinf(cut_off.model_s):
        return f"{measured}; the model lasts over twice as long"
    return f"{measured}, {cut_off.model_s:,.0f} s in the model ({cut_off.late_pct:+.1f} %)"
