"""One found column's cells as numbers in our unit."""

from collections.abc import Sequence

import numpy as np

from emulator.files.tables.body import Block
from emulator.files.tables.columns import Column
from emulator.files.tables.headers import Header
from emulator.files.tables.numbers import BLANKS, CellError, Floats, NumberCells, quoted
from emulator.files.tables.options import Choice, TableOptions
from emulator.files.tables.times import TimeCells, is_moment, is_time_of_day
from emulator.files.tables.units import NUMBER, QUANTITIES, Unit, name_key

HEADER_ROW = -1
_LARGEST_FRACTION = 1.5
_EARLIEST_UNIX_TIME_S = 1e8


class ColumnReader:
    def __init__(self, column: Column, header: Header, choice: Choice, options: TableOptions) -> None:
        self.column = column
        self.match = header.matches[column.name][0]
        self.title = header.names[self.match.at]
        self.numbers = NumberCells(column)
        self.note = ""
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
            self._choose_kind(cells)
        if self._times is None:
            self.numbers.add(cells)
        elif self._date_at is None:
            self._times.add(cells)
        else:
            dates = (str(date).strip().removesuffix(" 00:00:00") for date in block.cells[self._date_at])
            self._times.add([f"{date} {time}" for date, time in zip(dates, cells, strict=True)])

    def _choose_kind(self, cells: Sequence[str]) -> None:
        first = next((cell for cell in cells if cell.strip().lower() not in BLANKS), None)
        if first is None:
            return
        self._kind_is_open = False
        if is_moment(first):
            self._times = TimeCells(self._choice.unit or self.match.unit)
            self._times.add([""] * self.numbers.count)
            self._date_at = self._date_at if is_time_of_day(first) else None

    def values(self, file_marks: set[str]) -> Floats:
        if self._times:
            return self._times.seconds(self._options)
        values = np.concatenate(self.numbers.blocks)
        for mark, rows in self.numbers.doubtful_rows.items():
            if not self._is_decimal(mark, file_marks):
                values[rows] = np.round(values[rows] * 1000)
        if self.column.quantity is NUMBER or np.isnan(values).all():
            return values
        unit = self._stated_unit() or self._unstated_unit(values[~np.isnan(values)])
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

    def _unstated_unit(self, values: Floats) -> Unit:
        """Our own unit, where it is the only likely one."""
        quantity, low, high = self.column.quantity, values.min(), values.max()
        if quantity is QUANTITIES["pct"]:
            is_likely = max(-low, high) > _LARGEST_FRACTION
        elif "date" in name_key(self.title):  # spreadsheets count dates in days
            is_likely = low > _EARLIEST_UNIX_TIME_S and high < _EARLIEST_UNIX_TIME_S * 1000
        else:
            span = quantity.usual_span
            is_likely = span is not None and span[0] <= low and high <= span[1]
        if not is_likely and values.any():
            raise self._unit_error(f"it has no unit, and its values run from {low:g} to {high:g}.")
        self.note = f"{quoted(self.title)} has no unit and is read as {quantity.symbol}."
        return Unit(1.0)

    def _unit_error(self, problem: str) -> CellError:
        *first, last = symbols = self.column.quantity.symbols
        example = f"{self._choice.header} [{symbols[0]}]" if self._choice.header else symbols[0]
        setting = self._options.spelled(self.column.stem, example)
        return CellError(
            HEADER_ROW,
            f"{problem} Say which of {', '.join(first)} or {last} it is in: in the header, as "
            f'"{self.column.stem} [{symbols[0]}]", or with {setting}.',
        )
