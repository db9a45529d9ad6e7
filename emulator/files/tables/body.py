"""Telling the data rows under a header from empty rows, remarks, repeated headers and footers."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from emulator.errors import InputError
from emulator.files.tables.headers import STARTS_AS_NUMBER, VECTO_REMARK, Header

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|summa|average|avg|mean|min|max)\b", re.IGNORECASE)
# "#N/A", "#DIV/0!" and "####" are a spreadsheet's errors in a data row.
_REMARK = re.compile(r"//|~|#(?!(N/A|[A-Z/0]+[!?]|#+)$)")
_DIGIT = re.compile(r"\d")


class Block(NamedTuple):
    """Some data rows: their line numbers and, by place in the header, their cells as text or numbers."""

    lines: Sequence[int]
    cells: dict[int, Any]


class Body:
    def __init__(self, source: str, header: Header, places: Iterable[int]) -> None:
        self.source = source
        self.header = header
        self.places = list(dict.fromkeys(places))
        self.width = len(header.names)
        self.key = self.places[0]
        self.started = False
        self.skipped: list[int] = []
        self._repeats = {_gist(header.row.cells)}
        self._footer_line = 0

    @property
    def expects_data(self) -> bool:
        return self.started and not self._footer_line

    def block(self, rows: Iterable[tuple[int, list[str]]]) -> Block:
        kept = [(line, row) for line, row in rows if self._is_data(line, row)]
        cells = {at: [row[at] if at < len(row) else "" for _, row in kept] for at in self.places}
        return Block([line for line, _ in kept], cells)

    def _is_data(self, line: int, row: list[str]) -> bool:
        first = next((cell for cell in map(str.strip, row) if cell), "")
        if not first:
            return False
        is_remark = bool(_REMARK.match(first))
        if is_remark or not self._has_values(row, first):
            self._skip(line, row, is_remark or first.startswith(VECTO_REMARK))
            return False
        if self._footer_line:
            raise InputError(
                f"{self.source}:{self._footer_line}: this row is neither data nor the header again, and "
                "more data follows. Remove it, or keep each table in a file of its own."
            )
        is_spaced = self.header.row.delimiter.startswith(" ")
        if any(map(str.strip, row[self.width :])) or (is_spaced and len(row) != self.width):
            raise InputError(
                f"{self.source}:{line}: this row has {len(row)} cells, but the header has {self.width}. "
                "Name every column, and do not separate cells with a mark that the numbers use too."
            )
        self.started = True
        return True

    def _has_values(self, row: list[str], first: str) -> bool:
        key = row[self.key] if self.key < len(row) else ""
        if STARTS_AS_NUMBER.match(key):
            return True
        is_lone_text = sum(bool(cell.strip()) for cell in row) == 1 and not STARTS_AS_NUMBER.match(first)
        if is_lone_text or _SUMMARY.match(first) or _gist(row) in self._repeats:
            return False
        cells = [row[at] for at in self.places if at < len(row)]
        return any(map(STARTS_AS_NUMBER.match, cells)) or (len(cells) > 1 and len(_DIGIT.findall(key)) > 5)

    def _skip(self, line: int, row: list[str], is_remark: bool) -> None:
        gist = _gist(row)
        if not self.started:
            self._repeats.add(gist)
        elif not is_remark and len(gist) > 1 and gist not in self._repeats:
            self._footer_line = self._footer_line or line
        self.skipped.append(line)


def _gist(row: list[str]) -> tuple[str, ...]:
    return tuple(cell.strip().lower() for cell in row if cell.strip())
