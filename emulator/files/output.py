"""Writing files for users: whole or not at all, never over an input, and with text that stays text."""

import csv
import filecmp
import itertools
import logging
import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.files.paths import refuse_loop

Columns = Mapping[str, Any]
_ROWS_AT_ONCE = 20_000
_WAITS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")


def check_output(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse an output file that cannot be written, or that is one of the inputs. Call before the work."""
    refuse_loop(path)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise InputError(f'{path}: the folder "{path.parent}" does not exist. Create it first.')
    for source in inputs:
        if source is not None and path.exists() and source.exists() and path.samefile(source):
            raise InputError(f"{path}: this file is also an input. Write to another name.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only if the block ends well."""
    check_output(path)
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        yield path
        return
    target = path.resolve()
    draft = target.with_name(f".{os.getpid()}.{target.name[-100:]}")
    try:
        yield draft
        patiently(partial(draft.replace, target))
    except OSError as error:
        if error.filename not in (None, str(draft)):
            raise
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None
    finally:
        remove(draft)


def patiently(action: Callable[[], object]) -> None:
    """Rename or delete, trying again for 3 s: Windows refuses both while a scanner has the file open."""
    for wait_s in _WAITS_S:
        try:
            action()
            return
        except PermissionError:
            time.sleep(wait_s)
    action()


def remove(path: Path) -> None:
    if os.path.lexists(path):
        patiently(partial(path.unlink, missing_ok=True))


def keep_old(path: Path) -> Path | None:
    """Copy a file that is about to be replaced to NAME.old.EXT, or NAME.old-2.EXT, and give the copy.

    No earlier copy is overwritten, and one with the same content is not made twice. None means no file.
    """
    if not path.is_file():
        return None
    try:
        for number in itertools.count(1):
            copy = path.with_name(f"{path.stem}.old{f'-{number}' if number > 1 else ''}{path.suffix}")
            try:
                with path.open("rb") as old, copy.open("xb") as stream:
                    shutil.copyfileobj(old, stream)
                break
            except FileExistsError:
                if copy.is_file() and filecmp.cmp(path, copy, shallow=False):
                    break
    except OSError as error:
        raise InputError(
            f"{path}: the old file cannot be kept: {error.strerror or error}. Write to another name."
        ) from None
    return copy


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="\n")


def write_csv(path: Path, columns: Columns) -> int:
    """Write arrays or lists of equal length under their names, and return the number of rows."""
    return write_csv_chunks(path, [columns])


def write_csv_chunks(path: Path, chunks: Iterable[Columns]) -> int:
    """As write_csv, for a table that arrives in pieces with the same names."""
    names: list[str] | None = None
    count = 0
    with replacing(path) as draft, draft.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        for chunk in chunks:
            if names is None:
                names = list(chunk)
                writer.writerow(map(inert_text, names))
            length = max((len(chunk[name]) for name in names), default=0)
            for start in range(0, length, _ROWS_AT_ONCE):
                cells = [_cells(chunk[name][start : start + _ROWS_AT_ONCE]) for name in names]
                writer.writerows(zip(*cells, strict=True))
            count += length
        stream.flush()
        # With other columns it is not what the same command wrote before, or someone has worked on it.
        if path.is_file() and path.stat().st_size and _first_line(path) != _first_line(draft):
            logging.getLogger("cellrig").info(f"{path} held something else, which is now {keep_old(path)}.")
    return count


def _first_line(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.readline(1 << 16)


def inert_text(text: str) -> str:
    """Text that a spreadsheet shows instead of running it as a formula."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    runs = text.startswith("\t") or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if runs and not _NUMBER.fullmatch(text) else text


def _cells(values: Any) -> list[str]:
    if getattr(values, "dtype", None) == "float32":
        values = values.astype(str).astype(float)  # 3.3, not 3.299999952
    return [_cell(value) for value in (values.tolist() if hasattr(values, "tolist") else values)]


def _cell(value: object) -> str:
    if isinstance(value, float):
        # 15 digits keep all that was read from a file, and drop binary noise such as 0.30000000000000004.
        return f"{value + 0.0:.15g}" if value - value == 0 else ""
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else inert_text(str(value))
