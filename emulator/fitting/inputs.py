"""From the files that a user names to recordings: their temperature, and whether they are fit for use."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from emulator.errors import InputError, hint
from emulator.files.tables.measurement import Measurement, read_measurement, refuse_reversed_current
from emulator.files.tables.table import Column, TableOptions
from emulator.fitting.recording import Recording
from vehicle_models.cells.circuit_parameters import REFERENCE_C

TEMPERATURE_RANGE_C = (-50.0, 100.0)
_SIGN_AND_DEGREES = re.compile(r"(?<![A-Za-z\d])([PN])(\d\d)(?![A-Za-z\d])")
_DEGREES_AND_UNIT = re.compile(
    r"(?i)(?:(?<![A-Za-z\d])([-nm]))?(?<![\d.])(\d{1,2}(?:\.\d+)?) ?(?:deg_?C?|°C?)(?![a-z])"
)
_RUN_COLUMNS = (Column("heater_pct", required=False), Column("capacity_ah", required=False, blanks="keep"))
_RUN_FILES = ("signals.parquet", "scenario.toml", "summary.json", "report.html")
_LEAST_ROWS = 20
_LEAST_LOADED_S = 30.0
_LEAST_VOLTAGE_CHANGE = 1e-3


@dataclass
class Inputs:
    recordings: list[Recording] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    capacity_ah: float | None = None
    """What a run folder among the files knew of its cell."""


def read_for_fit(paths: Sequence[Path], temperatures: Sequence[str], options: TableOptions) -> Inputs:
    """`temperatures` are the flag's values: "25" for all files that have none, or "FILE=25" for one."""
    inputs, unusable = Inputs(), []
    paths = list({path.resolve(): path for path in paths}.values())
    given_c = _given_temperatures(paths, temperatures)
    for path in paths:
        measurement = read_measurement(path, options, _RUN_COLUMNS if path.is_dir() else ())
        if lack := _lack(measurement):
            unusable.append(f"{path}: too little to fit: {lack}.")
            continue
        refuse_reversed_current(measurement, options)
        recording, notes = to_recording(path, measurement, given_c[path])
        inputs.recordings.append(recording)
        inputs.notes += notes
        known_ah = [value for value in measurement.extra.get("capacity_ah", np.empty(0))[-1:] if value > 0]
        inputs.capacity_ah = float(known_ah[0]) if known_ah else inputs.capacity_ah
    if not inputs.recordings:
        raise InputError(f"{unusable[0]} Give a test in which the cell is charged or discharged for a while.")
    inputs.notes += [f"{sentence} It is left out." for sentence in unusable]
    return inputs


def read_for_replay(
    path: Path, temperature_c: float | None, options: TableOptions
) -> tuple[Recording, list[str]]:
    measurement = read_measurement(
        path, options, _RUN_COLUMNS if path.is_dir() else (), require_voltage=False
    )
    refuse_reversed_current(measurement, options)
    return to_recording(path, measurement, None if temperature_c is None else _checked_c(temperature_c))


def files_of(paths: Sequence[Path]) -> list[Path]:
    """What no output may replace: the files named, and those of a run folder that the run wrote."""
    return [*paths, *(path / name for path in paths if path.is_dir() for name in _RUN_FILES)]


def to_recording(path: Path, measurement: Measurement, given_c: float | None) -> tuple[Recording, list[str]]:
    """The air's temperature comes from the file's column, the flag or the file's name, in that order."""
    notes = list(measurement.notes)
    ambient_c, named_c = measurement.ambient_c, temperature_in_name(path.name)
    if measurement.temperature_c is not None and np.any(measurement.extra.get("heater_pct", 0.0) > 0):
        ambient_c = None
        notes.append("A heater was on, so the model follows the measured temperature.")
    elif ambient_c is not None:
        notes += [] if given_c is None else ["It has ambient_c, which is used in place of --temperature-c."]
    elif given_c is not None:
        ambient_c = np.full(len(measurement.time_s), given_c)
        if named_c not in (None, given_c):
            notes.append(
                f"Its name suggests {named_c:g} °C, but --temperature-c says {given_c:g}, which is used."
            )
    elif measurement.temperature_c is None:
        ambient_c = np.full(len(measurement.time_s), REFERENCE_C if named_c is None else named_c)
        source = "is assumed. Give --temperature-c if not" if named_c is None else "is taken from its name"
        notes.append(f"It has no temperature, so {ambient_c[0]:g} °C {source}.")
    columns = (measurement.time_s, measurement.current_a, measurement.voltage_v)
    recording = Recording(str(path), *columns, ambient_c, measurement.temperature_c, measurement.warnings)
    return recording, [f"{path}: {note}" for note in notes]


def temperature_in_name(name: str) -> float | None:
    """As in "dyn_P25", "dyn_N05" or "udds_-10degC". A bare "2C" is a rate, so it does not count."""
    found = [*_SIGN_AND_DEGREES.findall(name), *_DEGREES_AND_UNIT.findall(name)]
    values = {float(degrees) * (1 if sign in ("", "P") else -1) for sign, degrees in found}
    return values.pop() if len(values) == 1 and min(values) >= TEMPERATURE_RANGE_C[0] else None


def _given_temperatures(paths: Sequence[Path], settings: Sequence[str]) -> dict[Path, float | None]:
    for_all: set[float] = set()
    for_one: dict[Path, float] = {}
    for setting in settings:
        name, _, text = setting.rpartition("=")
        try:
            value_c = _checked_c(float(text))
        except ValueError:
            raise InputError(f"--temperature-c {setting}: write a number, or FILE=NUMBER.") from None
        if not name:
            for_all.add(value_c)
            continue
        meant = [path for path in paths if name == path.name or Path(name).resolve() == path.resolve()]
        if not meant:
            advice = hint(name, (path.name for path in paths))
            raise InputError(f'--temperature-c {setting}: "{name}" is not among the files. {advice}')
        for_one |= dict.fromkeys(meant, value_c)
    if len(for_all) > 1:
        raise InputError(
            f"--temperature-c has several values. Name each one's file, as in {paths[0].name}=25."
        )
    return {path: for_one.get(path, min(for_all, default=None)) for path in paths}


def _checked_c(temperature_c: float) -> float:
    coldest_c, hottest_c = TEMPERATURE_RANGE_C
    if math.isnan(temperature_c) or not coldest_c <= temperature_c <= hottest_c:
        raise InputError(
            f"--temperature-c is {temperature_c:g}, but must be from {coldest_c:g} to {hottest_c:g}."
        )
    return temperature_c


def _lack(measurement: Measurement) -> str | None:
    current_a, voltage_v = np.abs(measurement.current_a), measurement.voltage_v
    if len(current_a) < _LEAST_ROWS:
        return f"it has only {len(current_a)} rows"
    if not current_a.any():
        return "no current flows"
    loaded_s = float(np.diff(measurement.time_s) @ (current_a[1:] > 0.01 * current_a.max()))
    if loaded_s < _LEAST_LOADED_S:
        return f"current flows for only {loaded_s:.3g} s"
    if np.ptp(voltage_v) <= _LEAST_VOLTAGE_CHANGE * np.abs(voltage_v).max():
        return "the voltage hardly changes"
    return None
