"""One found column's cells as numbers in our unit."""

from collections.abc import Sequence

import numpy as np

from emulator.files.tables.body import Block
from emulator.files.tables.columns import Column
from emulator.files.tables.headers import Header
from emulator.files.tables.numbers import BLANKS, CellError, Floats, NumberCells, quoted
from emulator.files.tables.options import Choice, TableOptions
from emulator.files.tables.times import (
    TimeCells,
    days_as_seconds,
    is_moment,
    is_time_of_day,
    may_be_spreadsheet_dates,
    steps_like_days,
)
from emulator.files.tables.units import NUMBER, QUANTITIES, Unit, name_key

HEADER_ROW = -1
_LARGEST_FRACTION = 1.5
_STEEPEST_FRACTION = 0.4
_EARLIEST_UNIX_TIME_S = 1e8


class ColumnReader:
    def __init__(self, column: Column, header: Header, choice: Choice, options: TableOptions) -> None:
        self.column = column
        self.match = header.checks[column.name] if column.is_check else header.matches[column.name][0]
        self.title = header.names[self.match.at]
        self.numbers = NumberCells(column)
        self.note = ""
        self.unit_is_assumed = False
        self._choice = choice
        self._options = options
        self._has_semicolons = header.row.delimiter == ";"
        self._times: TimeCells | None = None
        self._kind_is_open = column.quantity is QUANTITIES["s"]
        dates = [at for at, name in enumerate(header.names) if name_key(name) in ("date", "datum")]
        is_clock = column.name == "time_s" and name_key(self.title) in ("time", "timeofday", "zeit", "tid")
        self._date_at = dates[0] if dates and is_clock else None

    @property
    def places(self) -> list[int]:
        return [self.match.at] if self._date_at is None else [self.match.at, self._date_at]

    def add(self, block: Block) -> None:
        cells = block.cells[self.match.at]
        if self._kind_is_open and not isinstance(cells, np.ndarray):
            self._choose_kind(cells, block)
        if self._times is None:
            self.numbers.add(cells)
        elif self._date_at is None:
            self._times.add(cells)
        else:
            self._times.add([f"{date} {time}" for date, time in zip(self._dates(block), cells, strict=True)])

    def _dates(self, block: Block) -> list[str]:
        cells = () if self._date_at is None else block.cells[self._date_at]
        return [str(date).strip().removesuffix(" 00:00:00") for date in cells]

    def _choose_kind(self, cells: Sequence[str], block: Block) -> None:
        first = next((cell for cell in cells if cell.strip().lower() not in BLANKS), None)
        if first is None:
            return
        self._kind_is_open = False
        if is_moment(first):
            self._times = TimeCells(self._choice.unit or self.match.unit, self.column.is_check)
            self._times.add([""] * self.numbers.count)
            if not is_time_of_day(first) or any(":" in date for date in self._dates(block)):
                self._date_at = None

    def values(self, file_marks: set[str]) -> Floats:
        if self._times:
            return self._times.seconds(self._options)
        values = np.concatenate(self.numbers.blocks)
        for mark, rows in self.numbers.doubtful_rows.items():
            if not self._is_decimal(mark, file_marks):
                values[rows] = np.round(values[rows] * 1000)
        if self.column.quantity is NUMBER or np.isnan(values).all():
            return values
        unit, known = self._stated_unit(), values[~np.isnan(values)]
        if unit is None and self._holds_spreadsheet_dates(known):
            self.note = f"{quoted(self.title)} is read as a spreadsheet's dates, which count days."
            return days_as_seconds(values)
        unit = unit or self._unstated_unit(known)
        # Dividing by 1000 rounds as the file would have; multiplying by 0.001 does not.
        return (values / round(1 / unit.scale) if unit.scale <= 0.1 else values * unit.scale) + unit.offset

    def _is_decimal(self, mark: str, file_marks: set[str]) -> bool:
        if self._options.decimal:
            return (mark == ",") == (self._options.decimal == "comma")
        is_decimal = self.numbers.is_decimal(mark, file_marks, self._has_semicolons)
        if is_decimal is None:
            raise CellError(
                self.numbers.doubtful_rows[mark][0],
                f"{quoted(self.numbers.first_doubt[mark])} may have a decimal mark or a thousands mark. "
                f"Give {self._options.either('decimal')}.",
            )
        return is_decimal

    def _stated_unit(self) -> Unit | None:
        quantity = self.column.quantity
        if self._choice.unit:
            return quantity.unit(self._choice.unit)
        stated = [text for text in (self.match.unit, self.match.implied_unit, self.numbers.unit) if text]
        units = {quantity.unit(text) for text in stated}
        if None in units:
            raise self._unit_error(f"{quoted(stated[0])} is not a known unit of {self.column.stem}.")
        if len(units) > 1:
            raise self._unit_error(f"it has two units, {' and '.join(dict.fromkeys(stated))}.")
        return next(iter(units), None)

    def _holds_spreadsheet_dates(self, values: Floats) -> bool:
        if self.column.quantity is not QUANTITIES["s"] or not may_be_spreadsheet_dates(values):
            return False
        return "date" in name_key(self.title) or steps_like_days(values)

    def _unstated_unit(self, values: Floats) -> Unit:
        """Our own unit, where it is the only likely one."""
        quantity, low, high = self.column.quantity, values.min(), values.max()
        if quantity is QUANTITIES["pct"]:
            is_likely = max(-low, high) > _LARGEST_FRACTION
        elif "date" in name_key(self.title) or self.column.name == "clock_s":
            is_likely = low > _EARLIEST_UNIX_TIME_S and high < _EARLIEST_UNIX_TIME_S * 1000
        elif self.column.is_check:
            is_likely = True
        else:
            span = quantity.usual_span
            is_likely = span is not None and span[0] <= low and high <= span[1]
        if not is_likely and values.any():
            problem = f"it has no unit, and its values run from {low:g} to {high:g}."
            raise self._unit_error(problem, self._likeliest_unit(low, high))
        self.unit_is_assumed = True
        self.note = f"{quoted(self.title)} has no unit and is read as {quantity.symbol}."
        return Unit(1.0)

    def _likeliest_unit(self, low: float, high: float) -> str:
        quantity = self.column.quantity
        if quantity is QUANTITIES["pct"]:
            is_too_steep = self.column.name == "grade_pct" and max(-low, high) > _STEEPEST_FRACTION
            return quantity.symbol if is_too_steep else "fraction"
        lowest, highest = quantity.usual_span or (0, 0)
        for symbol in quantity.symbols:
            scale, offset = quantity.unit(symbol) or Unit(1.0)
            if lowest <= low * scale + offset and high * scale + offset <= highest:
                return symbol
        return quantity.symbol

    def _unit_error(self, problem: str, likeliest: str = "") -> CellError:
        *first, last = self.column.quantity.symbols
        symbol = likeliest or self.column.quantity.symbol
        example = f"{self._choice.header} [{symbol}]" if self._choice.header else symbol
        setting = self._options.spelled(self.column.stem, example)
        return CellError(
            HEADER_ROW,
            f"{problem} Say which of {', '.join(first)} or {last} it is in: in the header, as "
            f'"{self.column.stem} [{symbol}]", or with {setting}.',
        )
