"""Tables in text, whatever separates their cells."""

import csv
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

from emulator.errors import InputError
from emulator.files import limits
from emulator.files.tables.body import Block, Body
from emulator.files.tables.headers import STARTS_AS_NUMBER, Row
from emulator.files.tables.units import is_unit
from emulator.files.text import open_text

_BLOCK_CHARS = 1 << 18
_HEAD_CHARS = 1 << 20
_LINES_IN_A_HEADER = 4
_MARKS = "\t;,|"
# Cells lined up with spaces: a unit in brackets stays with its name, and a time with its date.
_SPACED = {"  ": re.compile(r"\s{2,}"), " ": re.compile(r"(?<!\s)\s++(?![(\[]|\d\d?:\d\d)")}
_NOT_A_NUMBER = re.compile(r"\n(?![ \t]*-?\d)")


def too_many_rows(source: Path | str, limit: int) -> InputError:
    return InputError(f"{source}: has more than {limit:,} rows, which is the limit. Split or thin it.")


def check_length(path: Path) -> None:
    """Counting lines is far quicker than reading them, so too long a file is refused at once."""
    if not path.is_file():
        return
    count = 0
    with open_text(path, limits.MAX_TABLE_BYTES) as stream:
        while text := stream.read(_BLOCK_CHARS):
            if (count := count + text.count("\n")) > limits.MAX_TABLE_ROWS:
                raise too_many_rows(path, limits.MAX_TABLE_ROWS)


class DelimitedSheet:
    name = ""

    def __init__(self, path: Path, stream: TextIO) -> None:
        self.source = str(path)
        self._stream = stream
        self._head = stream.readlines(_HEAD_CHARS)

    def head(self) -> Iterator[Row]:
        for index, text in enumerate(self._head[: limits.MAX_TITLE_ROWS]):
            lines = self._head[index : index + _LINES_IN_A_HEADER]
            below = next((line for line in lines[1:] if line.strip()), "")
            marks = [mark for mark in _MARKS if mark in text]
            if STARTS_AS_NUMBER.match(below) and not STARTS_AS_NUMBER.match(text):
                if marks == [","] and (names := _names_with_units(text, below)):
                    yield Row(index + 1, index + 1, " ", names)
                    continue
                # A mark that the data lacks is part of a name.
                marks = [mark for mark in marks if mark in below] or marks
            for mark in marks or [","]:
                reader = csv.reader(lines, delimiter=mark, skipinitialspace=True)
                try:
                    cells = next(reader)
                except csv.Error:
                    continue
                yield Row(index + 1, index + reader.line_num, mark, cells)
            for mark in _SPACED if not marks or STARTS_AS_NUMBER.match(text) else ():
                yield Row(index + 1, index + 1, mark, _split_at_spaces(text.lstrip("#~"), mark))

    def blocks(self, body: Body) -> Iterator[Block]:
        done = body.header.row.last_line
        for lines in self._batches(done):
            if done + len(lines) > limits.MAX_TABLE_ROWS:
                raise too_many_rows(self.source, limits.MAX_TABLE_ROWS)
            if _ends_cut(lines, body.header.row.delimiter):
                raise InputError(
                    f"{self.source}:{done + len(lines)}: the file ends in the middle of this row, so its "
                    "last value may be cut. Remove the row, or export the file again."
                )
            numbers = range(done + 1, done + len(lines) + 1)
            cells = _plain_columns(lines, body) if body.expects_data else None
            yield Block(numbers, cells) if cells else body.block(self._rows(lines, done, body))
            done += len(lines)

    def _batches(self, start: int) -> Iterator[list[str]]:
        lines = self._head[start:]
        if len(lines) > 100 and "".join(lines[:100]).count('"') % 2 == 0:
            yield lines[:100]  # unit rows come first, and would put the whole head on the slow path
            lines = lines[100:]
        while lines := lines or self._stream.readlines(_BLOCK_CHARS):
            quotes = "".join(lines).count('"')
            for _ in range(100):  # a cell in quotes may go on over line ends
                if quotes % 2 == 0 or not (line := self._stream.readline()):
                    break
                lines.append(line)
                quotes += line.count('"')
            yield lines
            lines = []

    def _rows(self, lines: list[str], done: int, body: Body) -> Iterator[tuple[int, list[str]]]:
        mark = body.header.row.delimiter
        if mark in _SPACED:
            yield from enumerate((_split_at_spaces(text, mark) for text in lines), start=done + 1)
            return
        reader = csv.reader(lines, delimiter=mark, skipinitialspace=True)
        line = done + 1
        try:
            for row in reader:
                spans_lines = done + reader.line_num > line
                if spans_lines and any("\n" in cell and cell.count(mark) >= body.width - 1 for cell in row):
                    raise csv.Error
                yield line, row
                line = done + reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"{self.source}:{line}: a quote is not closed, or a cell is far too long. Mend this row."
            ) from None


def _names_with_units(text: str, below: str) -> list[str]:
    """Split a header such as the EPA's "Test Time, secs Target Speed, mph" after each unit, if it is one."""
    parts = [part.split() for part in text.split(",")]
    if not all(parts) or not 2 <= len(parts) - 1 == len(below.split()) or ", " in below:
        return []
    names = [parts[0], *(words[1:] for words in parts[1:-1])]
    units = [words[0] for words in parts[1:]]
    if not (all(names) and all(map(is_unit, units))):
        return []
    return [f"{' '.join(name)}, {unit}" for name, unit in zip(names, units, strict=True)]


def _ends_cut(lines: list[str], mark: str) -> bool:
    *before, last = lines[-3:]
    if last.endswith("\n") or not STARTS_AS_NUMBER.match(last) or mark in _SPACED:
        return False
    return last.count(mark) < min((line.count(mark) for line in before), default=0)


def _split_at_spaces(text: str, mark: str) -> list[str]:
    cells = _SPACED[mark].split(text.strip())
    return [part for cell in cells for part in _undated(cell)] if ":" in text else cells


def _undated(cell: str) -> list[str]:
    """A time of day stays with a date before it, but not with a number."""
    before, space, after = cell.partition(" ")
    return [before, after.strip()] if space and re.fullmatch(r"-?\d*[.,]?\d+", before) else [cell]


def _plain_columns(lines: list[str], body: Body) -> dict[int, list[str]] | None:
    """Split in one go if every line is a data row of the same width."""
    mark, text = body.header.row.delimiter, "".join(lines).removesuffix("\n")
    if mark in _SPACED or any(sign in text for sign in ("#", "~", "//")):
        return None
    if '"' in text:
        try:
            rows = list(csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True))
        except csv.Error:
            return None
        widths, cells = set(map(len, rows)), list(chain.from_iterable(rows))
    else:
        widths, cells = {line.count(mark) + 1 for line in lines}, text.replace("\n", mark).split(mark)
    width = widths.pop()
    if widths or len(cells) != width * len(lines) or not max(body.places) < width <= body.width:
        return None
    columns = {at: cells[at::width] for at in body.places}
    return None if _NOT_A_NUMBER.search("\n" + "\n".join(columns[body.key])) else columns
