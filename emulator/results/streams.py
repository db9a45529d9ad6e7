"""The files that a run appends to. A disk that is slow delays no frame, and one that is full raises nothing."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO

from emulator.errors import InputError
from emulator.files.output import remove

Data = bytes | memoryview
RESERVE = ".reserve"
"""Room that is given up when the disk fills, so that the last rows and the cause can still be written."""
_RESERVE_BYTES = 1 << 18
_MOST_WAITING_FLUSHES = 120


class Streams:
    def __init__(self, folder: Path, names: Iterable[str]) -> None:
        self.failure = ""
        """Why something could not be written."""
        self._folder, self._open = folder, ExitStack()
        self._files: dict[str, BinaryIO] = {}
        self._fresh: dict[str, deque[Data]] = {}
        self._unwritten: dict[str, Data] = {}
        for name in names:
            self.add(name)
        self._jobs: SimpleQueue[Callable[[], None] | None] | None = None

    def add(self, name: str) -> None:
        """Open one more file, unless it is open."""
        if name not in self._files:
            self._files[name] = self._open.enter_context((self._folder / name).open("ab", 0))
            self._fresh[name], self._unwritten[name] = deque(), b""

    def go_to_background(self) -> None:
        with suppress(OSError):
            (self._folder / RESERVE).write_bytes(bytes(_RESERVE_BYTES))
        self._jobs = jobs = SimpleQueue[Callable[[], None] | None]()

        def work() -> None:
            while job := jobs.get():
                job()

        thread = threading.Thread(target=work, name="run folder", daemon=True)
        thread.start()
        self._stop_thread = self._open.enter_context(ExitStack())
        self._stop_thread.callback(thread.join)
        self._stop_thread.callback(jobs.put, None)

    def come_to_foreground(self) -> None:
        """Wait until all that was flushed is written."""
        if self._jobs is not None:
            self._stop_thread.close()
            self._jobs = None

    def append(self, name: str, data: Data) -> None:
        """From any thread."""
        self._fresh[name].append(data)

    def flush(self, *afterwards: Callable[[], None], only: str | None = None) -> None:
        due = {only: self._fresh[only]} if only else self._fresh
        chunks = {name: [fresh.popleft() for _ in range(len(fresh))] for name, fresh in due.items()}
        if self._jobs is None:
            self._write(chunks, afterwards)
            return
        self._jobs.put(partial(self._write, chunks, afterwards))
        if self._jobs.qsize() > _MOST_WAITING_FLUSHES:
            self.failure = self.failure or "the disk does not answer"

    def close(self) -> None:
        self.flush()
        self._open.close()
        remove(self._folder / RESERVE)

    def _write(self, chunks: dict[str, list[Data]], afterwards: Iterable[Callable[[], None]]) -> None:
        for name, parts in chunks.items():
            parts = [part for part in (self._unwritten[name], *parts) if part]
            self._unwritten[name] = (
                parts[0] if len(parts) == 1 else b"".join(parts)
            )  # rows are not copied again
            self._attempt(partial(self._write_out, name))
        for action in afterwards:
            self._attempt(action)

    def _write_out(self, name: str) -> None:
        while data := self._unwritten[name]:
            self._unwritten[name] = data[self._files[name].write(data) :]

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (OSError, InputError) as error:
            cause = error if isinstance(error, OSError) else error.__context__
            self.failure = self.failure or str(getattr(cause, "strerror", None) or error).rstrip(".")
            with suppress(OSError, InputError):
                (self._folder / RESERVE).unlink()
                action()


def cut_to_whole_lines(path: Path) -> None:
    with path.open("r+b") as file:
        start = file.seek(max(file.seek(0, 2) - (1 << 16), 0))
        file.truncate(start + file.read().rfind(b"\n") + 1)
