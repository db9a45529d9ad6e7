"""From a measurement file to a file of estimates."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.analysis.estimation import estimate
from emulator.errors import InputError, RunWarning
from emulator.estimators.estimator import EstimatorSettings, check_method
from emulator.estimators.rest import soc_at_gravity_pct
from emulator.files.cell_file import cell_path, read_cell
from emulator.files.output import check_output, write_csv
from emulator.files.tables.measurement import Measurement, read_measurement, refuse_reversed_current
from emulator.files.tables.table import Column, TableOptions
from emulator.files.toml.file import TomlFile
from emulator.fitting.inputs import temperature_in_name
from emulator.fitting.mismatch import mismatch_warnings
from emulator.fitting.recording import Recording
from emulator.scenario.estimator_section import estimator_files, read_estimator
from vehicle_models.cells.cell import CellParameters
from vehicle_models.records import Floats

_ROOM_C = 25.0
_POSSIBLE_C = (-60.0, 100.0)
_VOLTAGE_ROOM = 1.25
_GRAVITY = Column("specific_gravity", aliases=("sg",), required=False, blanks="keep")


class Report(NamedTuple):
    summary: str
    notes: list[str]
    warnings: list[RunWarning]


def read_settings(method: str, soc_pct: float, overrides: list[str]) -> EstimatorSettings:
    try:
        check_method(method)
    except ValueError as error:
        raise InputError(f"--method: {error}") from None
    if not 0 <= soc_pct <= 100:
        raise InputError(f"--soc-pct: {soc_pct:g} is no state of charge. Give a percentage from 0 to 100.")
    table = TomlFile.from_data({"name": method, "soc_pct": soc_pct}, "--set")
    for override in overrides:
        table.override(override)
    return table.validate(EstimatorSettings)


def estimate_file(
    data: Path,
    cell_name: str,
    settings: EstimatorSettings,
    out: Path,
    temperature_c: float | None,
    options: TableOptions,
) -> Report:
    """`settings.soc_pct` is the start."""
    check_output(out, [data, cell_path(cell_name, Path()), *estimator_files(settings)])
    cell = read_cell(cell_name, Path())
    settings = read_estimator(TomlFile.from_data({}, "--method"), (), settings, cell)
    measurement = read_measurement(data, options, [] if cell.is_circuit else [_GRAVITY])
    _check_belongs(measurement, cell)
    refuse_reversed_current(measurement, options)
    notes = list(measurement.notes)
    columns = {"time_s": measurement.time_s, "current_a": measurement.current_a}
    columns |= {"voltage_v": measurement.voltage_v}
    columns |= {"temperature_c": _temperature_c(measurement, temperature_c, notes)}
    recording = Recording(data.name, ambient_c=None, warnings=measurement.warnings, **columns)
    assert settings.soc_pct is not None
    columns |= estimate(cell, recording, settings, settings.soc_pct)
    if _GRAVITY.name in measurement.extra:
        gravity = measurement.extra[_GRAVITY.name]
        columns["gravity_soc_pct"] = soc_at_gravity_pct(cell, gravity, columns["temperature_c"])
    count = write_csv(out, columns)
    spread = f" ± {2 * columns['soc_sigma_pct'][-1]:.1f}" if "soc_sigma_pct" in columns else ""
    ending = f"{Path(settings.name).name} ends at {columns['soc_pct'][-1]:.1f}{spread} % SOC"
    advice = "The estimate means nothing: check --cell, and the file's units, as in --read current=mA."
    warnings = [*recording.warnings, *mismatch_warnings(recording, cell, advice)]
    return Report(f"{ending}. Wrote {count:,} rows to {out}.", notes, warnings)


def _check_belongs(measurement: Measurement, cell: CellParameters) -> None:
    typical_v, limits = float(np.median(measurement.voltage_v)), cell.limits
    if not limits.min_voltage_v / _VOLTAGE_ROOM < typical_v < limits.max_voltage_v * _VOLTAGE_ROOM:
        raise InputError(
            f"{measurement.path}: the voltage is about {typical_v:.4g} V, but {cell.name} works from "
            f"{limits.min_voltage_v:g} to {limits.max_voltage_v:g} V. Check --cell and the column's unit."
        )


def _temperature_c(measurement: Measurement, stated_c: float | None, notes: list[str]) -> Floats:
    low_c, high_c = _POSSIBLE_C
    if stated_c is not None:
        if not low_c <= stated_c <= high_c:
            raise InputError(f"--temperature-c: give {low_c:g} to {high_c:g} °C, not {stated_c:g}.")
        return np.full(len(measurement.time_s), stated_c)
    read_c = measurement.ambient_c if measurement.temperature_c is None else measurement.temperature_c
    if read_c is None and (named_c := temperature_in_name(measurement.path.name)) is not None:
        notes.append(f"{measurement.path}: {named_c:g} °C is taken from the name. See --temperature-c.")
        return np.full(len(measurement.time_s), named_c)
    if read_c is None:
        notes.append(
            f"{measurement.path}: no temperature, so {_ROOM_C:g} °C is assumed. See --temperature-c."
        )
        return np.full(len(measurement.time_s), _ROOM_C)
    return read_c
