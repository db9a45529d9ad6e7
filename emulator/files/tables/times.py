"""Dates, times of day and durations in a time column."""

import datetime
import math
import re
from array import array
from collections.abc import Sequence

import numpy as np

from emulator.files.tables.numbers import BLANKS, CellError, Floats, quoted
from emulator.files.tables.options import TableOptions
from vehicle_models.units import S_PER_DAY, S_PER_H

_LONGEST_TIME = 60
_USUAL_STEPS_S = (120, 300, 600, 900, 1800, 3600)
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[-/. ]+[^\W\d]{3,9}[-/. ]+\d{2,4}|[^\W\d]{3,9}\.? \d\d?,? \d{4}"
_MOMENT = re.compile(
    rf"(?:(?P<date>{_DATE})(?:[T ,_]+|$)|(?P<days>\d+)(?: ?d(?:ays?)?,? *|[-.](?=\d+:\d+:)))?"
    r"(?:(?P<first>\d+):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?P<fraction>[.,]\d+)?"
    r"\s*(?P<half>[AP]M)?\s*(?:Z|UTC|GMT)?\s*(?P<zone>[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar mär mrz", "apr", "may mai maj", "jun", "jul", "aug", "sep", "oct okt", "nov")
_MONTH_NUMBERS = {name: at for at, names in enumerate((*_MONTHS, "dec dez"), 1) for name in names.split()}
_FORMS = "Write seconds, or a time such as 2024-03-31 14:05:09."


def _moment(cell: str) -> re.Match[str] | None:
    text = cell.strip(" \t'\u00a0=\"").replace("\u202f", " ").replace("\u00a0", " ")
    found = _MOMENT.fullmatch(text) if len(text) < _LONGEST_TIME else None
    return found if found and (found["date"] or found["first"]) else None


def is_moment(cell: str) -> bool:
    return _moment(cell) is not None


def is_time_of_day(cell: str) -> bool:
    return (found := _moment(cell)) is not None and not found["date"]


def may_be_spreadsheet_dates(values: Floats) -> bool:
    """Spreadsheets count dates in days. These would lie from 1980 to 2063."""
    return bool(values.min() >= 29_221 and values.max() < 60_000)


def steps_like_days(values: Floats) -> bool:
    """Whether the usual step makes sense as part of a day, and none as seconds."""
    steps = np.diff(values)
    if not (steps := steps[steps > 0]).size:
        return False
    step = float(np.median(steps))
    return step < 9e-4 or any(abs(step * S_PER_DAY - usual_s) < 1 for usual_s in _USUAL_STEPS_S)


def days_as_seconds(days: Floats) -> Floats:
    """Since the first row."""
    seconds: Floats = np.round((days - days[~np.isnan(days)][0]) * S_PER_DAY, 3)
    return seconds


class TimeCells:
    """Reads one column, block by block. Dates wait to the end, when their order of day and month shows."""

    def __init__(self, unit: str, may_guess: bool = False) -> None:
        self._may_guess = may_guess  # that the order of day and month is the one with the shorter span
        self._unit = unit.lower()
        self._seconds = array("d")
        self._date_numbers = array("q")
        self._dates: dict[str | None, int] = {}
        self._first_rows: list[int] = []

    def add(self, cells: Sequence[str]) -> None:
        for row, cell in enumerate(cells, len(self._seconds)):
            found = _moment(cell)
            if found is None and cell.strip().lower() not in BLANKS:
                raise CellError(row, f"{quoted(cell)} is not a time like those above it. {_FORMS}")
            if found and found["date"] not in self._dates:
                self._dates[found["date"]] = len(self._dates)
                self._first_rows.append(row)
            self._seconds.append(self._clock_s(found, row) if found else math.nan)
            self._date_numbers.append(self._dates[found["date"]] if found else 0)

    def _clock_s(self, found: re.Match[str], row: int) -> float:
        date, days, first, second, third, fraction, half, zone = found.groups()
        if first is None:
            return 0.0
        hours, minutes, seconds = int(first), int(second), int(third or 0)
        if third is None and not (date or half) and self._starts_with_minutes(found, row):
            hours, minutes, seconds = 0, hours, minutes
        if max(int(second), seconds - 1) > 59 or (date and hours > 24) or (half and hours > 12):
            raise CellError(row, f"{quoted(found[0])} is not a time. {_FORMS}")
        if half:
            hours = hours % 12 + (12 if half.upper() == "PM" else 0)
        if zone:
            minutes -= int(zone[:3]) * 60 + int(zone[0] + (zone[3:].lstrip(":") or "0"))
        whole_s = int(days or 0) * S_PER_DAY + hours * S_PER_H + minutes * 60 + seconds
        return whole_s + (float(f".{fraction[1:]}") if fraction else 0.0)

    def _starts_with_minutes(self, found: re.Match[str], row: int) -> bool:
        if not found["fraction"] and not self._unit.startswith(("h", "m")):
            raise CellError(
                row,
                f"{quoted(found[0])} may be hours and minutes, or minutes and seconds. "
                "Add [hh:mm] or [mm:ss] to the header.",
            )
        return bool(found["fraction"]) or self._unit.startswith("m")

    def seconds(self, options: TableOptions) -> Floats:
        """Durations as they are; dates as seconds since the first row."""
        clock_s = np.array(self._seconds)
        dates = [date for date in self._dates if date]
        if not dates:
            return _past_midnight(clock_s)
        if None in self._dates:
            raise CellError(self._first_rows[self._dates[None]], f"this time has no date. {_FORMS}")
        days = np.array(self._day_numbers(dates, options))[np.array(self._date_numbers)]
        first = np.flatnonzero(~np.isnan(clock_s))[0]
        elapsed_s: Floats = np.round((days - days[first]) * S_PER_DAY + (clock_s - clock_s[first]), 9)
        return elapsed_s

    def _day_numbers(self, dates: list[str], options: TableOptions) -> list[int]:
        orders = [options.dates] if options.dates else ["day-first", "month-first"]
        if not options.dates and all("." in date for date in dates):
            orders = ["day-first"]  # nobody writes the month first with points
        readings = [[_day_number(date, order) for date in dates] for order in orders]
        valid = [days for days in readings if all(days)]
        if not valid:
            at = max(days.index(0) for days in readings)
            raise CellError(self._first_rows[at], f"{quoted(dates[at])} is not a date. {_FORMS}")
        if self._may_guess:
            return min(valid, key=lambda days: max(days) - min(days))
        for at, (one, other) in enumerate(zip(valid[0], valid[-1], strict=True)):
            if one - valid[0][0] != other - valid[-1][0]:
                problem = f"{quoted(dates[at])} may have the day or the month first."
                raise CellError(self._first_rows[at], f"{problem} Give {options.either('dates')}.")
        return valid[0]


def _day_number(date: str, order: str) -> int:
    """The date's ordinal, or 0 if there is no such date."""
    first, second, third = re.findall(r"\w+", date)
    if first.isdecimal() and len(first) == 4:
        year, month, day = first, second, third
    elif not first.isdecimal() or (order == "month-first" and second.isdecimal()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    try:
        number = int(month) if month.isdecimal() else _MONTH_NUMBERS[month[:3].lower()]
        return datetime.date(int(year) + (2000 if len(year) <= 2 else 0), number, int(day)).toordinal()
    except (KeyError, ValueError):
        return 0


def _past_midnight(clock_s: Floats) -> Floats:
    """A time of day that falls by more than half a day has passed midnight."""
    known = ~np.isnan(clock_s)
    if clock_s[known].max(initial=0) < S_PER_DAY:
        falls = np.diff(clock_s[known], prepend=0) < -S_PER_DAY / 2
        clock_s[known] += np.cumsum(falls) * S_PER_DAY
    return clock_s
