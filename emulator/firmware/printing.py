"""Catching what a firmware prints.

Its standard output and error are a file that begins with zeros while it is empty. Compiled code sees so at no cost
whether there is text, and what was printed just before a crash is still there.
"""

import mmap
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from emulator.results.printed import HEAD_BYTES, TAIL_BYTES, add_printed

SINK = "printed"
MOST_IN_A_TICK_BYTES = 64 << 20
_WORD_BYTES = 8


class Sink:
    """Takes over this process's standard output and error."""

    def __init__(self, folder: Path) -> None:
        self._file = (folder / SINK).open("w+b", buffering=0)
        self._empty(_WORD_BYTES)
        self.first_word = np.frombuffer(mmap.mmap(self._file.fileno(), _WORD_BYTES), np.uint64)
        self.terminal = os.dup(2)
        for stream in (1, 2):
            os.dup2(self._file.fileno(), stream)

    def take(self) -> bytes:
        if not (length := self._file.tell()):
            return b""
        self._file.seek(0)
        text = self._file.read(length)
        self._empty(length)
        return text

    def _empty(self, length: int) -> None:
        self._file.seek(0)
        self._file.write(bytes(length))
        self._file.seek(0)


def is_flooded(folder: Path) -> bool:
    with suppress(OSError):
        return (folder / SINK).stat().st_size > MOST_IN_A_TICK_BYTES
    return False


def left_in_sink(folder: Path) -> bytes:
    """Give what has not been taken yet, or its end if that is long."""
    with suppress(OSError), (folder / SINK).open("rb") as file:
        text = file.read(HEAD_BYTES)
        file.seek(max(file.tell(), os.fstat(file.fileno()).st_size - 64 * TAIL_BYTES))
        return (text + file.read()).rstrip(b"\0")
    return b""


def keep_printed(log: Path | None, time_s: float, text: bytes, terminal: int = 2) -> None:
    """Add text to a run's log, and show its start as it comes. A full disk or a closed terminal loses only this."""
    if log is None or not text:
        return
    shown = log.stat().st_size if log.is_file() else 0
    with suppress(OSError):
        add_printed(log, time_s, text)
    with suppress(OSError):
        os.write(terminal, text[: max(HEAD_BYTES - shown, 0)])
