"""The one decoder of users' text files."""

import gzip
import io
from pathlib import Path
from typing import TextIO

from emulator.errors import InputError


def open_text(path: Path) -> TextIO:
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file.")
    stream = gzip.open(path) if Path(path).suffix == ".gz" else Path(path).open("rb")  # noqa: SIM115
    return io.TextIOWrapper(stream, encoding="utf-8-sig", errors="replace")


def read_text(path: Path) -> str:
    with open_text(path) as stream:
        return stream.read()
