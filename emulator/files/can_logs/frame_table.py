"""Tables with a frame in each row, as SavvyCAN, python-can, CANedge's converter and Vehicle Spy write them."""

import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO, cast

from emulator.errors import InputError
from emulator.files.can_logs.frame_columns import COLUMNS, Cells, RowReader, has_frames
from emulator.files.can_logs.lines import lines_until_cut
from emulator.files.can_logs.tally import LogFrame, Tally
from emulator.files.can_logs.time_unit import (
    FRAMES_SAMPLED,
    LONGEST_PERIOD_S,
    evident_unit_s,
    note_unit,
    shortest_period,
)
from emulator.files.limits import MAX_UNREADABLE_LOG_LINES
from emulator.files.tables.body import Block, Body
from emulator.files.tables.delimited import DelimitedSheet
from emulator.files.tables.headers import STARTS_AS_NUMBER, Header, HeaderFinder
from emulator.files.tables.numbers import CellError
from emulator.files.tables.options import TableOptions
from emulator.files.tables.sheets import Sheet, open_sheets
from emulator.files.tables.times import TimeCells, is_moment
from emulator.files.tables.units import QUANTITIES

SIGNATURES = (b"PK\x03\x04", b"PAR1")
_WORKBOOK_EXPONENT = re.compile(r"^(\d+(?:\.\d+)?)e0$")
_HEAD_ROWS = 400
_EPOCH_S = 1e9


def read_packed_table(path: Path, tally: Tally) -> Iterator[LogFrame]:
    """A workbook's first sheet of frames, or a Parquet file."""
    with open_sheets(path, TableOptions()) as sheets:
        for sheet in sheets:
            if header := _header(sheet):
                yield from _frames(sheet, header, tally, _Lines(iter(())))
                return
    raise InputError(f"{path}: this is no table of CAN frames. It needs the columns time, ID and data.")


def read_text_table(path: Path, tally: Tally) -> Iterator[LogFrame] | None:
    """None unless the text has a header that names a time, an identifier and data."""
    lines = _Lines(lines_until_cut(path, tally))
    sheet = DelimitedSheet(path, cast(TextIO, lines))
    header = _header(sheet)
    return _frames(sheet, header, tally, lines) if header else None


class _Lines(io.TextIOBase):
    """Ends the last line: the table reader refuses a table that was cut, where a log keeps its frames."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines, self._count = lines, 0
        self.unended_line = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = next(self._lines, "")
        self._count += 1
        if line and line[-1] != "\n":
            self.unended_line = self._count
            return line.replace('"', "").rstrip("\0") + "\n"
        return line


class _FrameBody(Body):
    """Keeps every row that is not empty, since a log's bad rows are counted and not refused."""

    def block(self, rows: Iterable[tuple[int, list[str]]]) -> Block:
        self.started = True
        kept = [(line, self._fitted(row)) for line, row in rows if "".join(row).strip()]
        return Block([line for line, _ in kept], {at: [row[at] for _, row in kept] for at in self.places})

    def _fitted(self, row: list[str]) -> list[str]:
        last = self.width - 1
        if len(row) > self.width and self.header.places.get("data") == last:
            return [*row[:last], " ".join(row[last:])]  # The bytes are parted as the cells are.
        return row + [""] * (self.width - len(row))


def _header(sheet: Sheet) -> Header | None:
    header = HeaderFinder(COLUMNS, {}).find(islice(sheet.head(), _HEAD_ROWS))
    return header if header and has_frames(header) else None


def _frames(sheet: Sheet, header: Header, tally: Tally, lines: _Lines) -> Iterator[LogFrame]:
    tally.kind = "a table of frames"
    rows = _rows(sheet, header)
    sample = list(islice(rows, FRAMES_SAMPLED))
    stamps = [cells["time_s"] for _, cells in sample]
    is_dated = sum(map(is_moment, stamps)) > len(stamps) / 2
    rows = chain(sample, rows)
    reader = RowReader(header, [cells for _, cells in sample], tally)
    frames = _parsed(sheet.source, _dated(sheet.source, rows) if is_dated else rows, reader, tally, lines)
    first = list(islice(frames, FRAMES_SAMPLED))
    unit_s = 1.0 if is_dated else _unit_s(sheet.source, header, first)
    note_unit(unit_s, tally)
    for time, channel, can_id, payload in chain(first, frames):
        yield time * unit_s, channel, can_id, payload


def _rows(sheet: Sheet, header: Header) -> Iterator[tuple[int, Cells]]:
    places = header.places
    for block in sheet.blocks(_FrameBody(sheet.source, header, places.values())):
        times, *others = (_texts(block.cells[at], header) for at in places.values())
        # A program that took a column for numbers may have written 8 as 8.0.
        columns = [times, *([cell.removesuffix(".0") for cell in column] for column in others)]
        for line, *cells in zip(block.lines, *columns, strict=True):
            yield line, dict(zip(places, cells, strict=True))


def _texts(cells: Any, header: Header) -> Sequence[str]:
    if not isinstance(cells, list):  # Parquet's numbers.
        cells = ["" if math.isnan(value) else repr(value) for value in cells.tolist()]
    elif header.row.line and not header.row.delimiter:  # A workbook's come with an exponent.
        cells = [_WORKBOOK_EXPONENT.sub(r"\1", cell) for cell in cells]
    if not "".join(cells).isascii():
        cells = [unicodedata.normalize("NFKC", cell) for cell in cells]
    return [cell.strip(" \t'") for cell in cells]


def _dated(source: str, rows: Iterator[tuple[int, Cells]]) -> Iterator[tuple[int, Cells]]:
    """The rows with seconds in place of dates. Each batch is timed from the last row of the one before."""
    anchor: list[str] = []
    anchor_s = 0.0
    while batch := list(islice(rows, FRAMES_SAMPLED)):
        if timed := [(line, cells) for line, cells in batch if cells["id"] and is_moment(cells["time_s"])]:
            stamps, column = anchor + [cells["time_s"] for _, cells in timed], TimeCells("")
            try:
                column.add(stamps)
                times_s = column.seconds(TableOptions())
            except CellError as error:
                raise InputError(
                    f'{source}:{timed[max(error.row - len(anchor), 0)][0]}: "{stamps[error.row]}" is no clear '
                    "time. Write seconds, or a time such as 2024-03-31 14:05:09.250."
                ) from None
            seconds = (times_s - times_s[0] + anchor_s).tolist()
            for (_, cells), time_s in zip(timed, seconds[len(anchor) :], strict=True):
                cells["time_s"] = repr(time_s)
            anchor, anchor_s = stamps[-1:], seconds[-1]
        yield from batch


def _parsed(
    source: str, rows: Iterator[tuple[int, Cells]], reader: RowReader, tally: Tally, lines: _Lines
) -> Iterator[LogFrame]:
    in_a_row = 0
    for line, cells in rows:
        try:
            frame = reader.frame(cells, may_be_cut=line == lines.unended_line)
        except ValueError:
            if line == lines.unended_line:
                tally.cut = True
            elif STARTS_AS_NUMBER.match(cells["time_s"]) or any(map(str.isdigit, cells["id"])):
                tally.count_unreadable(line)  # Other rows are remarks, or the header again.
            if (in_a_row := in_a_row + 1) > MAX_UNREADABLE_LOG_LINES:
                raise InputError(
                    f"{source}:{line - MAX_UNREADABLE_LOG_LINES}: from here on, {MAX_UNREADABLE_LOG_LINES} "
                    "rows are not frames. Each needs a time, an identifier and data bytes of the stated length."
                ) from None
            continue
        in_a_row = 0
        if frame is not None:
            yield frame


def _unit_s(source: str, header: Header, frames: list[LogFrame]) -> float:
    match = header.matches["time_s"][0]
    if unit := QUANTITIES["s"].unit(match.unit or match.implied_unit):
        return unit.scale
    if evident_s := evident_unit_s(frames):
        return evident_s
    period, is_whole = shortest_period(frames), all(frame[0].is_integer() for frame in frames)
    if frames and is_whole and {"extended", "length", "byte1"} <= header.matches.keys():
        return 1e-6  # SavvyCAN.
    if period < (2 if is_whole else LONGEST_PERIOD_S) or (frames[0][0] > _EPOCH_S and period < 1000):
        return 1.0
    name = header.names[match.at]
    raise InputError(
        f'{source}:{header.row.line}: the unit of "{name}" is unclear, since a frame repeats only every '
        f'{period:g} of it. Add the unit to the header, as in "{name} [ms]" or "{name} [s]".'
    )
