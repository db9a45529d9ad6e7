"""Opening a table's file by what it holds, and choosing the sheet to read."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from emulator.errors import InputError, hint
from emulator.files import limits
from emulator.files.tables.body import Block, Body
from emulator.files.tables.delimited import DelimitedSheet, check_length
from emulator.files.tables.headers import Header, HeaderFinder, Row
from emulator.files.tables.options import TableOptions
from emulator.files.tables.workbook import open_workbook
from emulator.files.text import open_binary, open_text

# Arbin goes on in "Channel_1-002_1" when a sheet is full, and repeats the columns under "Statistics".
_ARBIN_SHEET = re.compile(r"(Channel[_-]\d+(?:-\d+)?)(_\d+)?")


class Sheet(Protocol):
    name: str
    source: str

    def head(self) -> Iterator[Row]: ...

    def blocks(self, body: Body) -> Iterator[Block]: ...


@contextmanager
def open_sheets(path: Path, options: TableOptions) -> Iterator[Sequence[Sheet]]:
    signature = b""
    if path.is_file():  # a pipe can be read only once
        with open_binary(path) as file:
            signature = file.read(4)
    if signature == b"PK\x03\x04":
        with open_workbook(path) as sheets:
            if options.sheet is None:
                yield [sheet for sheet in sheets if not sheet.is_hidden]
            elif named := [sheet for sheet in sheets if sheet.name.lower() == options.sheet.lower()]:
                yield named
            else:
                advice = hint(options.sheet, (sheet.name for sheet in sheets))
                raise InputError(f'{path}: has no sheet "{options.sheet}". {advice}')
    elif signature == b"PAR1":
        from emulator.files.tables.parquet import ParquetSheet

        with open_binary(path) as file:
            yield [ParquetSheet(path, file)]
    else:
        check_length(path)
        with open_text(path, limits.MAX_TABLE_BYTES) as stream:
            yield [DelimitedSheet(path, stream)]


def choose_sheets(
    path: Path, sheets: Sequence[Sheet], finder: HeaderFinder, options: TableOptions
) -> list[tuple[Sheet, Header]]:
    """The sheets that hold the table, in order; or the nearest one, if none has all its columns."""
    found = [(sheet, header) for sheet in sheets if (header := finder.find(sheet.head()))]
    if not found:
        raise InputError(f"{path}: the file is empty. It needs a row of column names, then the data.")
    whole = [(sheet, header) for sheet, header in found if header.merit[0]]
    if len(whole) < 2:
        return whole or [max(found, key=lambda pair: pair[1].merit)]
    channels = [(named[1], pair) for pair in whole if (named := _ARBIN_SHEET.fullmatch(pair[0].name))]
    if len({(channel, *header.names) for channel, (_, header) in channels}) == 1:
        return [pair for _, pair in channels]
    names = ", ".join(f'"{sheet.name}"' for sheet, _ in whole)
    raise InputError(
        f"{path}: the sheets {names} each hold such a table. "
        f"Choose one, as in {options.spelled('sheet', whole[0][0].name)}."
    )
