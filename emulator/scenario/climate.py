"""The air round the casing over days and seasons: two cosines, or a user's record."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from emulator.errors import InputError, RunWarning
from emulator.files.paths import user_path
from emulator.files.tables.cross_checks import CLOCK, held_against_clock
from emulator.files.tables.numbers import quoted
from emulator.files.tables.table import Column, Table, TableOptions, read_table
from emulator.files.tables.times import days_as_seconds, may_be_spreadsheet_dates
from vehicle_models.records import Floats, Parameters
from vehicle_models.units import S_PER_DAY, S_PER_H

COLDEST_C, HOTTEST_C = -40.0, 70.0
Celsius = Annotated[float, Field(ge=COLDEST_C, le=HOTTEST_C)]
CLIMATE_STEP_S = 600
_DAYS_PER_YEAR, _STEPS_PER_ROW = 365, 6
_COLUMNS = Column("time_s"), Column("ambient_c", aliases=("temperature", "temp"), blanks="interpolate"), CLOCK
_FASTEST_AIR_K_S = 0.05


class ClimateSection(Parameters):
    ambient_c: Celsius | None = None
    """The mean. Without it, the cell's starting temperature."""
    daily_amplitude_c: float = Field(default=0.0, ge=0, le=40)
    """Half the swing over a day."""
    seasonal_amplitude_c: float = Field(default=0.0, ge=0, le=40)
    """Half the swing over a year."""
    coldest_hour: float = Field(default=4.0, ge=0, le=24)
    """Of each day."""
    coldest_day: float = Field(default=20.0, ge=-365, le=365)
    """Counted from the start of the run, which is at midnight."""
    file: str | None = None
    """A table of time and temperature, in place of the above. It starts with the run, and repeats."""
    read: TableOptions | None = None
    """Options for reading that table."""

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
    warnings: tuple[RunWarning, ...] = ()

    @property
    def is_steady(self) -> bool:
        return self.record is None and not (self.table.daily_amplitude_c or self.table.seasonal_amplitude_c)

    @property
    def step_s(self) -> float:
        """In steps of this length, a chamber misses nothing of it."""
        rows_s = math.inf if self.record is None else float(np.median(np.diff(self.record[0])))
        return float(max(round(min(rows_s / _STEPS_PER_ROW, CLIMATE_STEP_S)), 1))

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
        rows = _read_rows(path, table.read or TableOptions())
        record, notes = _as_record(path, rows), tuple(f"{path.name}: {note}" for note in rows.notes)
        return Climate(table, float(record[1].mean()), record, notes, rows.warnings)
    mean_c = default_c if table.ambient_c is None else table.ambient_c
    swing_c = table.daily_amplitude_c + table.seasonal_amplitude_c
    if not COLDEST_C + swing_c <= mean_c <= HOTTEST_C - swing_c:
        raise InputError(
            f"the air would swing from {mean_c - swing_c:g} to {mean_c + swing_c:g} °C. "
            f"Keep it within {COLDEST_C:g} to {HOTTEST_C:g} °C."
        )
    return Climate(table, mean_c)


def _read_rows(path: Path, options: TableOptions) -> Table:
    """A time with no unit is in seconds only if air could change so fast."""
    rows = held_against_clock(read_table(path, _COLUMNS, options), options)
    time_s, title = rows["time_s"], quoted(rows.titles["time_s"])
    if "time_s" not in rows.assumed or not (lasts_s := np.ptp(time_s)):
        return rows
    is_too_fast = np.abs(np.diff(rows["ambient_c"])).sum() > _FASTEST_AIR_K_S * lasts_s
    if may_be_spreadsheet_dates(time_s) and (is_too_fast or lasts_s < S_PER_H / 6):
        note = f"{title} is read as a spreadsheet's dates, which count days."
        return rows.corrected("time_s", days_as_seconds(time_s), note)
    if not is_too_fast:
        return rows
    return rows.doubted(
        "other-unit",
        f"{title} is read as seconds, so the record lasts {lasts_s:,.0f} s and changes faster than air does. "
        f"Give its unit, as in {options.spelled('time', 'h')}, or write dates such as 2024-03-31 14:00.",
    )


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
