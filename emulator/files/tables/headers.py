"""Finding a table's header row, and the wanted columns in it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from emulator.files import limits
from emulator.files.tables.columns import Column
from emulator.files.tables.options import IGNORE, Choice
from emulator.files.tables.units import NUMBER, QUANTITIES, is_unit, name_key

_LONGEST_NAME = 100
_BRACKETS = re.compile(r"(.*?\S)\s*[(\[{]\s*(?:in )?([^(\[{]*)[)\]}]\W*")
_BEFORE_UNIT = re.compile(r"[ _]in[ _]|[/,_ .:#-]+|(?<=[a-z])(?=[A-Z%°])")
STARTS_AS_NUMBER = re.compile(r"""[\s'"=(+−–-]*[.,]?(?!1/min)\d""")
VECTO_REMARK = "c "


class Row(NamedTuple):
    """A row near the top, split at one of the delimiters that the file may have."""

    line: int
    last_line: int
    delimiter: str
    cells: list[str]


class Match(NamedTuple):
    rank: tuple[bool, int]
    at: int
    unit: str
    implied_unit: str


@dataclass(frozen=True)
class Header:
    row: Row
    names: list[str]  # with the unit from the row below, where there is one
    matches: dict[str, list[Match]]  # for each column found, best first
    missing: list[Column]
    checks: dict[str, Match]  # the columns that are only held against those

    @property
    def merit(self) -> tuple[bool, int]:
        return bool(self.matches) and not self.missing, len(self.matches)

    @property
    def places(self) -> dict[str, int]:
        return {name: matches[0].at for name, matches in self.matches.items()}


@lru_cache(maxsize=4096)
def readings(text: str) -> tuple[tuple[str, str], ...]:
    """The ways to read a header as a name and a unit."""
    text = text.strip().lstrip("#~ ")
    if len(text) > _LONGEST_NAME or STARTS_AS_NUMBER.match(text):
        return ()
    found = [(text, "")]
    if brackets := _BRACKETS.fullmatch(text):
        found.append((brackets[1], brackets[2].strip()))
    else:
        cuts = ((text[: cut.start()], text[cut.end() :]) for cut in _BEFORE_UNIT.finditer(text))
        found += [(name, unit) for name, unit in cuts if is_unit(unit)]
    return tuple(found)


class HeaderFinder:
    def __init__(self, columns: Sequence[Column], choices: dict[str, Choice]) -> None:
        self.columns = columns
        self.choices = choices
        self.by_key: dict[str, list[tuple[Column, int, str, str]]] = {}
        named = {name_key(choice.header) for choice in choices.values()}
        for column in columns:
            choice = choices.get(column.name, Choice())
            names = [(choice.header, "")] if choice.header else []
            if choice.header and choice.unit:
                names.append((choice.text, ""))
            names = names or [pair for pair in column.names if name_key(pair[0]) not in named]
            if choice.text and not choice.header:
                names.append((choice.text, ""))  # "V" may be the header as well as the unit
            for rank, (name, unit) in enumerate(names if choice.text != IGNORE else []):
                self.by_key.setdefault(name_key(name), []).append((column, rank, name, unit))

    def find(self, rows: Iterable[Row]) -> Header | None:
        """The row above the data that names most columns; failing that, the likeliest attempt."""
        best: Header | None = None
        for row in rows:
            row = row._replace(cells=[cell.strip() for cell in row.cells[: limits.MAX_TABLE_COLUMNS + 1]])
            if not any(row.cells):
                continue
            if best and best.merit[0] and row.delimiter == best.row.delimiter and _is_data(row, best):
                break
            header = self._header(row, row.cells)
            if best and _is_unit_row(row, best) and header.merit <= best.merit:
                best = self._header(best.row, _with_units(best.names, row.cells))
            elif best is None or _standing(header) > _standing(best):
                best = header
        return best

    def _header(self, row: Row, names: list[str]) -> Header:
        matches: dict[str, list[Match]] = {}
        for at, text in enumerate(names):
            for column, match in self._matches(at, text):
                matches.setdefault(column.name, []).append(match)
        needed = (column for column in self.columns if column.required or self._is_named(column))
        missing = [column for column in needed if column.name not in matches]
        found = [(one, sorted(matches[one.name])) for one in self.columns if one.name in matches]
        in_order = {one.name: ranked for one, ranked in found if not one.is_check}
        taken = {ranked[0].at for ranked in in_order.values()}
        checks = {
            one.name: match
            for one, ranked in found
            for match in reversed(ranked)
            if one.is_check and match.at not in taken
        }
        return Header(row, names, in_order, missing, checks)

    def _is_named(self, column: Column) -> bool:
        return self.choices.get(column.name, Choice()).header not in ("", IGNORE)

    def _matches(self, at: int, text: str) -> Iterator[tuple[Column, Match]]:
        for name, unit in readings(text) if text else ():
            for column, rank, alias, implied in self.by_key.get(name_key(name), ()):
                quantity, is_named = column.quantity, self._is_named(column)
                if is_named and not unit:  # the user's name for it may include the unit
                    is_exact = name_key(text) == name_key(self.choices[column.name].text)
                    yield column, Match((False, -1 - is_exact), at, _unit_in(text, column), "")
                    continue
                is_clock_form = quantity is QUANTITIES["s"] and ":" in unit  # as in "hh:mm:ss"
                is_foreign = (
                    bool(unit) and quantity is not NUMBER and not (quantity.unit(unit) or is_clock_form)
                )
                # With no unit, only its case tells t from T and v from V.
                is_other_letter = not unit and alias in ("t", "T", "v", "V") and name != alias
                if is_named or not (is_other_letter or (is_foreign and is_unit(unit))):
                    # Of "capacity" and "capacity (Ah)", a column without a unit means the first.
                    rank = 2 * rank + (quantity is NUMBER and bool(unit))
                    yield column, Match((is_foreign, rank), at, unit, implied)


def _unit_in(text: str, column: Column) -> str:
    units = [unit for _, unit in readings(text) if unit]
    return next((unit for unit in units if column.quantity.unit(unit) or _BRACKETS.fullmatch(text)), "")


def _standing(header: Header) -> tuple[bool, int, int]:
    """Among rows that name no more columns than each other, the one with most words is the header."""
    words = sum(bool(readings(name)) for name in header.names if name)
    is_spaced = header.row.delimiter.startswith(" ")
    return *header.merit, min(words, 1) if is_spaced else words


def _is_data(row: Row, header: Header) -> bool:
    cells = (row.cells[at] for at in header.places.values() if at < len(row.cells))
    return row.line > header.row.last_line and any(map(STARTS_AS_NUMBER.match, cells))


def _is_unit_row(row: Row, header: Header) -> bool:
    cells = row.cells
    if row.delimiter != header.row.delimiter or row.line <= header.row.last_line or not header.matches:
        return False
    if any(STARTS_AS_NUMBER.match(cell) and len(cell) != 1 for cell in cells) or "0" in cells:
        return False
    filled = [cell for cell in cells if cell.strip("-[]() ") and len(cell) < _LONGEST_NAME]
    units = sum(is_unit(_bare_unit(cell)) or cell[0] in "[(" for cell in filled)
    return units > 0 and (units >= 3 or units >= len(filled) / 2)


def _bare_unit(cell: str) -> str:
    """From a row of units, which may be written as a remark or repeat the names."""
    cell = cell.lstrip("#~/ ").removeprefix(VECTO_REMARK).removeprefix("in ")
    brackets = _BRACKETS.fullmatch(cell)
    return (brackets[2] if brackets and is_unit(brackets[2]) else cell).strip("[]() ")


def _has_unit(name: str, unit: str) -> bool:
    return bool(_BRACKETS.fullmatch(name)) or any(own.lower() == unit.lower() for _, own in readings(name))


def _with_units(names: list[str], units: list[str]) -> list[str]:
    bare = [*map(_bare_unit, units)] + [""] * len(names)
    # A dash under a name means "no unit" at least as often as "a fraction".
    return [
        f"{name} [{unit}]" if unit.strip("-") and not _has_unit(name, unit) else name
        for name, unit in zip(names, bare, strict=False)
    ]
