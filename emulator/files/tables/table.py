"""The one reader of tables: name the columns you want, and get arrays in our units."""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator.errors import InputError
from emulator.files import limits
from emulator.files.tables.body import Body
from emulator.files.tables.columns import Column
from emulator.files.tables.gaps import interpolated, rows_without_readings
from emulator.files.tables.headers import Header, HeaderFinder, readings
from emulator.files.tables.numbers import CellError, Floats, quoted
from emulator.files.tables.options import IGNORE, Choice, TableOptions
from emulator.files.tables.sheets import Sheet, choose_sheets, open_sheets
from emulator.files.tables.units import name_key
from emulator.files.tables.values import HEADER_ROW, ColumnReader

__all__ = ["Column", "Floats", "Table", "TableOptions", "read_table"]


@dataclass(frozen=True)
class Table:
    """At least one row. Values are finite, but for NaN in a column that keeps its blanks."""

    path: Path
    columns: dict[str, Floats]
    lines: NDArray[np.int64]
    notes: tuple[str, ...]  # what was converted, assumed or skipped
    header: tuple[str, ...]
    titles: dict[str, str]  # each found column's own header

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def get(self, name: str) -> Floats | None:
        return self.columns.get(name)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {message}")


def read_table(path: Path, columns: Sequence[Column], options: TableOptions | None = None) -> Table:
    """Read delimited text (packed or not), .xlsx or .parquet. An empty optional column is left out."""
    path, options = Path(path), options or TableOptions()
    choices = options.choices(columns)
    with open_sheets(path, options) as sheets:
        chosen = choose_sheets(path, sheets, HeaderFinder(columns, choices), options)
        reading = _Reading(*chosen[0], columns, choices, options)
        for sheet, header in chosen:
            reading.take(sheet, header)
    return reading.table(path)


class _Reading:
    def __init__(
        self,
        sheet: Sheet,
        header: Header,
        columns: Sequence[Column],
        choices: dict[str, Choice],
        options: TableOptions,
    ) -> None:
        self.source = sheet.source
        self.header = header
        self.place = f"{sheet.source}:{header.row.line}" if header.row.line else sheet.source
        _check_header(self.place, header, columns, options)
        self.readers = [
            ColumnReader(column, header, choices.get(column.name, Choice()), options)
            for column in columns
            if column.name in header.matches
        ]
        self.lines: list[NDArray[np.int64]] = []
        ignored = [name for name, choice in choices.items() if choice.text == IGNORE]
        self.notes = list(_near_misses(header, [one for one in columns if one.name not in ignored], options))

    def take(self, sheet: Sheet, header: Header) -> None:
        body = Body(sheet.source, header, (at for reader in self.readers for at in reader.places))
        for block in sheet.blocks(body):
            if block.lines:
                self.lines.append(np.fromiter(block.lines, np.int64))
                for reader in self.readers:
                    with self._placing_errors(reader):
                        reader.add(block)
        if body.skipped:
            self.notes.append(f"Skipped {_rows(body.skipped)} with text in place of data.")

    def table(self, path: Path) -> Table:
        if not self.lines:
            raise InputError(f"{self.place}: there is no data under the header. Check the export.")
        values = self._values()
        lines = np.concatenate(self.lines)
        found = [reader for reader in self.readers if reader.column.name in values]
        dropped = rows_without_readings([reader.column for reader in found], values)
        if dropped.all():
            dropped[:] = False
        if dropped.any():
            self.notes.append(f"Skipped {_rows(lines[dropped].tolist())} with no main reading.")
        for reader in found:
            self._fill_or_refuse_blanks(reader, values, ~dropped)
        kept = {name: column[~dropped] for name, column in values.items()}
        titles = {reader.column.name: reader.title for reader in found}
        notes = (*_name_notes(found), *self.notes)
        return Table(path, kept, lines[~dropped], notes, tuple(self.header.names), titles)

    def _values(self) -> dict[str, Floats]:
        marks = {mark for reader in self.readers for mark in reader.numbers.decimal_marks}
        found = {}
        for reader in self.readers:
            with self._placing_errors(reader):
                values = reader.values(marks)
                if not np.isnan(values).all():
                    found[reader.column.name] = values
                elif reader.column.required or reader is self.readers[0]:
                    raise CellError(HEADER_ROW, "it has no values. Check the export.")
                elif not reader.column.parse:
                    self.notes.append(f"{quoted(reader.title)} is empty and is not used.")
        return found

    def _fill_or_refuse_blanks(
        self, reader: ColumnReader, values: dict[str, Floats], kept: NDArray[np.bool_]
    ) -> None:
        column = reader.column
        if column.blanks == "keep" or not (count := np.count_nonzero(np.isnan(values[column.name]) & kept)):
            return
        if column.blanks == "interpolate":
            values[column.name] = interpolated(values[column.name], values.get("time_s"))
            self.notes.append(f"Interpolated {column.name} in {count:,} of the rows.")
        if (blank := np.flatnonzero(np.isnan(values[column.name]) & kept)).size:
            with self._placing_errors(reader):
                raise CellError(int(blank[0]), "the value is missing. Fill it in, or remove the row.")

    @contextmanager
    def _placing_errors(self, reader: ColumnReader) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            in_header = error.row == HEADER_ROW
            place = self.place if in_header else f"{self.source}:{np.concatenate(self.lines)[error.row]}"
            raise InputError(f"{place}: column {quoted(reader.title)}: {error.problem}") from None


def _check_header(place: str, header: Header, columns: Sequence[Column], options: TableOptions) -> None:
    if len(header.names) > limits.MAX_TABLE_COLUMNS:
        raise InputError(f"{place}: more than {limits.MAX_TABLE_COLUMNS:,} columns, the limit. Remove some.")
    if not header.merit[0]:
        raise InputError(f"{place}: {_missing_column(header, columns, options)}")
    for column in columns:
        best, *others = header.matches.get(column.name, [None])
        rival = next((one for one in others if best and one and one.at != best.at), None)
        if best and rival and rival.rank == best.rank and not column.parse:
            first, second = header.names[best.at], header.names[rival.at]
            choose = "" if first == second else f", or choose with {options.spelled(column.stem, second)}"
            raise InputError(
                f"{place}: both {quoted(first)} and {quoted(second)} could be {column.name}. "
                f"Rename one{choose}."
            )


def _missing_column(header: Header, columns: Sequence[Column], options: TableOptions) -> str:
    names = [name for name in header.names if name]
    if not any(map(readings, names)):
        needed = [column.name for column in columns if column.required] or [columns[0].name]
        return f"the columns have no names. Add a first row that names them, such as {','.join(needed)}."
    column = (header.missing or columns)[0]
    shown = ", ".join(map(quoted, names[:20])) + (", ..." if len(names) > 20 else "")
    chosen = options.choices(columns).get(column.name, Choice()).header
    example = _similar_name(header, column) or "HEADER"
    return (
        f"no column {f'{quoted(chosen)} ' if chosen else ''}for {column.name} among {shown}. "
        f"Rename the one that holds it, or name it with {options.spelled(column.stem, example)}."
    )


def _similar_name(header: Header, column: Column) -> str | None:
    taken = header.places.values()
    for at, name in enumerate(header.names):
        keys = [name_key(stem) for stem, _ in readings(name)] if at not in taken else []
        stem = name_key(column.stem)
        if any(stem in key for key in keys) or difflib.get_close_matches(stem, keys, cutoff=0.8):
            return name
    return None


def _near_misses(header: Header, columns: Sequence[Column], options: TableOptions) -> Iterator[str]:
    """An optional column under an unknown name would otherwise be left out without a word."""
    for column in columns:
        if column.name not in header.matches and not column.parse and (name := _similar_name(header, column)):
            setting = options.spelled(column.stem, name)
            yield f"{quoted(name)} is not used. If it is {column.name}, give {setting}."


def _name_notes(readers: Sequence[ColumnReader]) -> Iterator[str]:
    renamed = [
        f"{reader.column.name} from {quoted(reader.title)}"
        for reader in readers
        if not (reader.match.implied_unit or reader.column.parse or reader.title == reader.column.name)
    ]
    if renamed:
        yield f"Read {', '.join(renamed)}."
    yield from (reader.note for reader in readers if reader.note)


def _rows(lines: Sequence[int]) -> str:
    return f"line {lines[0]}" if len(lines) == 1 else f"{len(lines):,} rows, from line {lines[0]},"
