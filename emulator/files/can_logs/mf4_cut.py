"""Mending a finalised MF4 file that was cut inside its data. That takes an index which stands before the data."""

import shutil
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

_HEADER_AT = 64
_BLOCK = struct.Struct("<4s4xQQ")  # Kind, size, number of links.
_LINKS = struct.Struct(
    "<3Q"
)  # A header's first is its first group. A group's: the next, its channels, its data.


@contextmanager
def mended(path: Path) -> Iterator[Path | None]:
    """A temporary copy whose last data block ends where the file does, or None if no block overruns it."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        cut_at = _overrunning_block(stream, size)
    if cut_at is None:
        yield None
        return
    with TemporaryDirectory() as folder:
        copy = shutil.copyfile(path, Path(folder, "mended.mf4"))
        with copy.open("r+b") as stream:
            stream.seek(cut_at)
            stream.write(_BLOCK.pack(b"##DT", size - cut_at, 0))
        yield copy


def _overrunning_block(stream: BinaryIO, file_size: int) -> int | None:
    seen = {0}
    with suppress(struct.error, ValueError, OSError):
        group_at, _, _ = _read(stream, _HEADER_AT + _BLOCK.size, _LINKS)
        while group_at not in seen:
            seen.add(group_at)
            group_at, _, data_at = _read(stream, group_at + _BLOCK.size, _LINKS)
            kind, size, _ = _read(stream, data_at, _BLOCK)
            if kind == b"##DT" and data_at + size > file_size:
                return int(data_at)
    return None


def _read(stream: BinaryIO, at: int, layout: struct.Struct) -> tuple[Any, ...]:
    stream.seek(at)
    return layout.unpack(stream.read(layout.size))
