"""The one reader of tables: name the columns you want, and get arrays in our units."""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator.errors import InputError, RunWarning
from emulator.files import limits
from emulator.files.tables.body import Body
from emulator.files.tables.columns import Column
from emulator.files.tables.gaps import interpolated, rows_without_readings
from emulator.files.tables.headers import Header, HeaderFinder, Match, readings
from emulator.files.tables.numbers import CellError, Floats, quoted
from emulator.files.tables.options import IGNORE, Choice, TableOptions
from emulator.files.tables.sheets import Sheet, choose_sheets, open_sheets
from emulator.files.tables.units import NUMBER, name_key
from emulator.files.tables.values import HEADER_ROW, ColumnReader

__all__ = ["Column", "Floats", "Table", "TableOptions", "read_table"]

_MOST_CANDIDATES = 20


@dataclass(frozen=True)
class Table:
    """At least one row. Values are finite, but for NaN in a column that keeps its blanks."""

    path: Path
    columns: dict[str, Floats]
    lines: NDArray[np.int64]
    notes: tuple[str, ...]  # what was converted, assumed or skipped
    header: tuple[str, ...]
    titles: dict[str, str]  # each found column's own header
    assumed: dict[str, str] = field(default_factory=dict)  # the columns with no unit, and the note on each
    warnings: tuple[RunWarning, ...] = ()
    cells: tuple[
        list[str | float], ...
    ] = ()  # with `keep_cells`: every column of `header`, as the file has it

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

    def corrected(self, name: str, values: Floats, note: str) -> "Table":
        """With other values for a column, and a note in place of that on its assumed unit."""
        notes = (*(old for old in self.notes if old != self.assumed.get(name)), note)
        assumed = {other: old for other, old in self.assumed.items() if other != name}
        return replace(self, columns=self.columns | {name: values}, notes=notes, assumed=assumed)

    def doubted(self, code: str, message: str, row: int | None = None) -> "Table":
        place = self.path if row is None else f"{self.path}:{self.lines[row]}"
        return replace(self, warnings=(*self.warnings, RunWarning(code, f"{place}: {message}")))


def read_table(
    path: Path, columns: Sequence[Column], options: TableOptions | None = None, keep_cells: bool = False
) -> Table:
    """Read delimited text (packed or not), .xlsx or .parquet. An empty optional column is left out."""
    path, options = Path(path), options or TableOptions()
    choices = options.choices(columns)
    with open_sheets(path, options) as sheets:
        chosen = choose_sheets(path, sheets, HeaderFinder(columns, choices), options)
        reading = _Reading(*chosen[0], columns, choices, options)
        reading.cells = [[] for _ in reading.header.names] if keep_cells else []
        try:
            for sheet, header in chosen:
                reading.take(sheet, header)
        except InputError:
            reading.ask()  # a fault in a row may only follow from what is unclear
            raise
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
        if len(header.names) > limits.MAX_TABLE_COLUMNS:
            raise InputError(
                f"{self.place}: more than {limits.MAX_TABLE_COLUMNS:,} columns, the limit. Remove some."
            )
        unclear = dict(_unclear_columns(header, columns, options))
        self.questions = [f"{self.place}: {question}" for question in unclear.values()]
        self.readers = [
            ColumnReader(column, header, choices.get(column.name, Choice()), options)
            for column in columns
            if column.name in header.matches | header.checks and column.name not in unclear
        ]
        if all(reader.column.is_check for reader in self.readers):
            self.ask()
        self.lines: list[NDArray[np.int64]] = []
        self.cells: list[list[str | float]] = []
        ignored = [name for name, choice in choices.items() if choice.text == IGNORE]
        self.notes = list(_near_misses(header, [one for one in columns if one.name not in ignored], options))

    def ask(self) -> None:
        """Stop with all that is unclear, so that one more try is enough."""
        if self.questions:
            raise InputError("\n".join(self.questions)) from None

    def take(self, sheet: Sheet, header: Header) -> None:
        places = [at for reader in self.readers for at in reader.places]
        body = Body(sheet.source, header, [*places, *range(len(self.cells))])
        for block in sheet.blocks(body):
            if block.lines:
                self.lines.append(np.fromiter(block.lines, np.int64))
                for at, cells in enumerate(self.cells):
                    cells.extend(block.cells[at])
                for reader in self.readers:
                    with self._placing_errors(reader):
                        reader.add(block)
        if body.skipped:
            self.notes.append(f"Skipped {_rows(body.skipped)} with text in place of data.")

    def table(self, path: Path) -> Table:
        if not self.lines:
            self.ask()
            raise InputError(f"{self.place}: there is no data under the header. Check the export.")
        values = self._values()
        lines = np.concatenate(self.lines)
        found = [reader for reader in self.readers if reader.column.name in values]
        used = [reader for reader in found if not reader.column.is_check]
        dropped = rows_without_readings([reader.column for reader in used], values)
        if dropped.all():
            dropped[:] = False
        if dropped.any():
            self.notes.append(f"Skipped {_rows(lines[dropped].tolist())} with no main reading.")
        for reader in found:
            self._fill_or_refuse_blanks(reader, values, ~dropped)
        kept = {name: column[~dropped] for name, column in values.items()}
        titles = {reader.column.name: reader.title for reader in found}
        notes = (*_name_notes(used), *self.notes)
        assumed = {reader.column.name: reader.note for reader in found if reader.unit_is_assumed}
        cells = tuple(list(compress(column, ~dropped)) for column in self.cells)
        return Table(path, kept, lines[~dropped], notes, tuple(self.header.names), titles, assumed, (), cells)

    def _values(self) -> dict[str, Floats]:
        used = [reader for reader in self.readers if not reader.column.is_check]
        marks = {mark for reader in used for mark in reader.numbers.decimal_marks}
        found = {}
        for reader in self.readers:
            with self._placing_errors(reader, can_wait=True):
                values = reader.values(marks)
                if not np.isnan(values).all():
                    found[reader.column.name] = values
                elif reader.column.required or reader is self.readers[0]:
                    raise CellError(HEADER_ROW, "it has no values. Check the export.")
                elif not (reader.column.parse or reader.column.is_check):
                    self.notes.append(f"{quoted(reader.title)} is empty and is not used.")
        self.ask()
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
    def _placing_errors(self, reader: ColumnReader, can_wait: bool = False) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            if reader.column.is_check:
                self.readers = [other for other in self.readers if other is not reader]
                return
            in_header = error.row == HEADER_ROW
            place = self.place if in_header else f"{self.source}:{np.concatenate(self.lines)[error.row]}"
            message = f"{place}: column {quoted(reader.title)}: {error.problem}"
            if not can_wait:
                raise InputError(message) from None
            self.questions.append(message)


def _unclear_columns(
    header: Header, columns: Sequence[Column], options: TableOptions
) -> Iterator[tuple[str, str]]:
    """Each column that is missing or has several candidates, with what to ask of the user."""
    if not header.merit[0] and not any(readings(name) for name in header.names if name):
        needed = [column.name for column in columns if column.required] or [columns[0].name]
        yield "", f"the columns have no names. Add a first row that names them, such as {','.join(needed)}."
        return
    for column in () if header.merit[0] else header.missing or columns[:1]:
        yield column.name, _missing_column(header, column, options.choices(columns), options)
    for column in columns:
        matches = header.matches.get(column.name, [])
        rivals = {one.at: one for one in matches if one.rank == matches[0].rank}
        if len(rivals) > 1 and not column.parse:
            yield column.name, _rival_columns(header, column, list(rivals.values()), options)


def _rival_columns(header: Header, column: Column, rivals: list[Match], options: TableOptions) -> str:
    names = [header.names[one.at] for one in rivals]
    question = f"{' and '.join(map(quoted, names))} could each be {column.name}. Rename one"
    if len(set(names)) < len(names):
        return f"{question}."
    quantity = column.quantity
    # What stands in brackets may be no unit, and then the unit has to be given too.
    choices = (
        f"{name} [{quantity.symbol}]"
        if one.unit and quantity is not NUMBER and not quantity.unit(one.unit)
        else name
        for name, one in zip(names, rivals, strict=True)
    )
    return f"{question}, or choose with {' or '.join(options.spelled(column.stem, one) for one in choices)}."


def _missing_column(header: Header, column: Column, choices: dict[str, Choice], options: TableOptions) -> str:
    names = [name for name in header.names if name]
    shown = ", ".join(map(quoted, names[:20])) + (", ..." if len(names) > 20 else "")
    chosen = choices.get(column.name, Choice()).header
    settings = (options.spelled(column.stem, name) for name in _similar_names(header, column) or ["HEADER"])
    return (
        f"no column {f'{quoted(chosen)} ' if chosen else ''}for {column.name} among {shown}. "
        f"Rename the one that holds it, or name it with {' or '.join(settings)}."
    )


def _similar_names(header: Header, column: Column) -> list[str]:
    taken, stem, similar = header.places.values(), name_key(column.stem), []
    for at, name in enumerate(header.names):
        keys = [name_key(stem) for stem, _ in readings(name)] if at not in taken else []
        if any(stem in key for key in keys) or difflib.get_close_matches(stem, keys, cutoff=0.8):
            similar.append(name)
    return similar[:_MOST_CANDIDATES]


def _near_misses(header: Header, columns: Sequence[Column], options: TableOptions) -> Iterator[str]:
    """An optional column under an unknown name would otherwise be left out without a word."""
    for column in columns:
        if not (column.name in header.matches or column.parse or column.is_check):
            for name in _similar_names(header, column)[:1]:
                yield f"{quoted(name)} is not used. If it is {column.name}, give {options.spelled(column.stem, name)}."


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
