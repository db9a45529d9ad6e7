"""Tables in .xlsx workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.files import limits
from emulator.files.tables.body import Block, Body
from emulator.files.tables.delimited import too_many_rows
from emulator.files.tables.headers import Row
from emulator.files.text import open_binary, too_large

_BLOCK_ROWS = 2000


@contextmanager
def _library_faults(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not touch the values
            yield
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever zip, XML or its own code raises
        raise InputError(
            f"{path}: this is not a whole .xlsx workbook. Save it again as .xlsx or CSV."
        ) from None


@contextmanager
def open_workbook(path: Path) -> Iterator[list["WorkbookSheet"]]:
    import openpyxl

    with open_binary(path) as file:
        with _library_faults(path):
            _check_size(path, zipfile.ZipFile(file).infolist())
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        yield [WorkbookSheet(path, sheet) for sheet in book.worksheets]


def _check_size(path: Path, parts: list[zipfile.ZipInfo]) -> None:
    size = sum(part.file_size for part in parts)
    if size > limits.MAX_WORKBOOK_BYTES:
        raise too_large(path, limits.MAX_WORKBOOK_BYTES)
    if size > max(limits.MAX_WORKBOOK_PACKING * path.stat().st_size, limits.MB):
        raise InputError(
            f"{path}: unpacks to more than {limits.MAX_WORKBOOK_PACKING} times its size, which is the "
            "limit for a workbook. Save the table as CSV."
        )


class WorkbookSheet:
    def __init__(self, path: Path, sheet: Any) -> None:
        self.name: str = sheet.title
        self.source = f"{path}[{self.name}]"
        self.is_hidden = sheet.sheet_state != "visible"
        self._path = path
        self._sheet = sheet
        sheet.reset_dimensions()  # some programs state them wrongly

    def head(self) -> Iterator[Row]:
        rows = self._sheet.iter_rows(max_row=limits.MAX_TITLE_ROWS)
        line = 0
        while batch := self._take(rows, 20):
            for cells in batch:
                line += 1
                yield Row(line, line, "", cells)

    def blocks(self, body: Body) -> Iterator[Block]:
        line = body.header.row.last_line + 1
        rows = self._sheet.iter_rows(min_row=line, max_col=body.width)
        while batch := self._take(rows, _BLOCK_ROWS):
            if line + len(batch) > limits.MAX_SHEET_ROWS + 1:
                raise too_many_rows(self.source, limits.MAX_SHEET_ROWS)
            yield body.block(enumerate(batch, start=line))
            line += len(batch)

    def _take(self, rows: Iterator[Any], count: int) -> list[list[str]]:
        with _library_faults(self._path):
            return [list(map(_text, row[: limits.MAX_TABLE_COLUMNS + 1])) for row in islice(rows, count)]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        number_format = cell.number_format
        is_percent = "%" in number_format and '"%' not in number_format and "\\%" not in number_format
        # With an exponent, the point cannot be taken for a thousands mark.
        return f"{value * 100:.14e}%" if is_percent else f"{value!r}{'' if 'e' in repr(value) else 'e0'}"
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
