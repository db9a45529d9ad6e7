"""The air round the casing over days and seasons: two cosines, or a user's record."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from emulator.errors import InputError
from emulator.files.paths import user_path
from emulator.files.tables.table import Column, Table, TableOptions, read_table
from vehicle_models.records import Floats, Parameters
from vehicle_models.units import S_PER_DAY, S_PER_H

COLDEST_C, HOTTEST_C = -40.0, 70.0
Celsius = Annotated[float, Field(ge=COLDEST_C, le=HOTTEST_C)]
_DAYS_PER_YEAR = 365
_COLUMNS = Column("time_s"), Column("ambient_c", aliases=("temperature", "temp"), blanks="interpolate")


class ClimateSection(Parameters):
    ambient_c: Celsius | None = None
    """The mean. Without it, the cell's starting temperature."""
    daily_amplitude_c: float = Field(default=0.0, ge=0, le=40)
    seasonal_amplitude_c: float = Field(default=0.0, ge=0, le=40)
    coldest_hour: float = Field(default=4.0, ge=0, le=24)
    coldest_day: float = Field(default=20.0, ge=-365, le=365)
    """Counted from the start of the run, which is at midnight."""
    file: str | None = None
    read: TableOptions | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.file is not None and (
            self.ambient_c is not None or self.daily_amplitude_c or self.seasonal_amplitude_c
        ):
            raise ValueError("give a file, or ambient_c and its amplitudes, not both.")
        return self


@dataclass(frozen=True)
class Climate:
    table: ClimateSection
    mean_c: float
    record: tuple[Floats, Floats] | None = None
    """Times from zero, and temperatures. It repeats when a run outlasts it."""
    notes: tuple[str, ...] = ()
    """What was converted, assumed or skipped in reading the record."""

    @property
    def is_steady(self) -> bool:
        return self.record is None and not (self.table.daily_amplitude_c or self.table.seasonal_amplitude_c)

    def ambient_c(self, time_s: float) -> float:
        if self.record is not None:
            times_s, temperatures_c = self.record
            return float(np.interp(time_s % times_s[-1], times_s, temperatures_c))
        table = self.table
        day_angle = math.tau * (time_s - table.coldest_hour * S_PER_H) / S_PER_DAY
        year_angle = math.tau * (time_s / S_PER_DAY - table.coldest_day) / _DAYS_PER_YEAR
        return (
            self.mean_c
            - table.daily_amplitude_c * math.cos(day_angle)
            - table.seasonal_amplitude_c * math.cos(year_angle)
        )


def read_climate(table: ClimateSection, folder: Path, default_c: float) -> Climate:
    if table.file is not None:
        path = user_path(table.file, folder)
        rows = read_table(path, _COLUMNS, table.read)
        record, notes = _as_record(path, rows), tuple(f"{path.name}: {note}" for note in rows.notes)
        return Climate(table, float(record[1].mean()), record, notes)
    mean_c = default_c if table.ambient_c is None else table.ambient_c
    swing_c = table.daily_amplitude_c + table.seasonal_amplitude_c
    if not COLDEST_C + swing_c <= mean_c <= HOTTEST_C - swing_c:
        raise InputError(
            f"the air would swing from {mean_c - swing_c:g} to {mean_c + swing_c:g} °C. "
            f"Keep it within {COLDEST_C:g} to {HOTTEST_C:g} °C."
        )
    return Climate(table, mean_c)


def _as_record(path: Path, rows: Table) -> tuple[Floats, Floats]:
    times_s, temperatures_c = rows["time_s"] - rows["time_s"][0], rows["ambient_c"]
    if len(rows) < 2 or times_s[-1] <= 0:
        raise InputError(f"{path}: a temperature file needs at least two rows with different times.")
    for wrong, cause in (
        (np.diff(times_s, prepend=0) < 0, "the time goes backwards. Sort the rows, or use UTC."),
        (
            (temperatures_c < COLDEST_C) | (temperatures_c > HOTTEST_C),
            f"the temperature is outside {COLDEST_C:g} to {HOTTEST_C:g} °C. Mend it, or put its unit in the header.",
        ),
    ):
        if wrong.any():
            raise InputError(f"{path}:{rows.lines[wrong.argmax()]}: {cause}")
    # The last row lasts one interval, so that 24 hourly rows repeat after 24 hours.
    return np.append(times_s, times_s[-1] + np.median(np.diff(times_s))), np.append(
        temperatures_c, temperatures_c[0]
    )
