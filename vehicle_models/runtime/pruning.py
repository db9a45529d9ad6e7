"""Keeping the cache within a size, by removing what has gone unused for longest."""

import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MOST_BYTES = 300_000_000
_GRACE_S = 600
# CELLRIG_CACHE_DIR may name a folder that holds other things too.
_OURS = re.compile(r"[0-9a-f]{16}/\w+-[0-9a-f]{16}(\.\d+|\.lock)?|functions/[0-9a-f]{16}|fmu/[0-9a-f]{32}")


def note_use(entry: Path) -> None:
    with suppress(OSError):
        os.utime(entry)


def prune(folder: Path, most_bytes: int = MOST_BYTES) -> None:
    """What was used in the last ten minutes stays, as another process may be about to read it."""
    total_bytes, now_s = 0, time.time()
    for used_s, size_bytes, entry in sorted(_entries(folder), reverse=True):
        total_bytes += size_bytes
        if total_bytes > most_bytes and now_s - used_s > _GRACE_S:
            with suppress(OSError):
                (shutil.rmtree if entry.is_dir() else os.unlink)(entry)
                entry.parent.rmdir()  # if that was its last


def _entries(folder: Path) -> Iterator[tuple[float, int, Path]]:
    with suppress(OSError):
        for entry in folder.glob("*/*"):
            if _OURS.fullmatch(entry.relative_to(folder).as_posix()):
                with suppress(OSError):
                    size_bytes = sum(part.lstat().st_size for part in (entry, *entry.rglob("*")))
                    yield entry.lstat().st_mtime, size_bytes, entry
