"""Asking an instrument again and again in a thread of its own, so that the tick never waits for it."""

import threading
import time
from collections.abc import Callable

from emulator.errors import BenchError

_END_S = 5.0


class Poller:
    """Calls `ask` every `period_s` from `start` until `close`."""

    def __init__(self, name: str, ask: Callable[[], None], period_s: float) -> None:
        self.error: BenchError | None = None
        """Why the last call failed, if it did."""
        self._ask, self._period_s, self._closed, self._due = ask, period_s, False, threading.Event()
        self._thread = threading.Thread(target=self._poll, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def hurry(self) -> None:
        """Have the next call made at once."""
        self._due.set()

    def close(self) -> None:
        self._closed = True
        self.hurry()
        if self._thread.is_alive():
            self._thread.join(_END_S)

    def _poll(self) -> None:
        while not self._closed:
            began_s = time.perf_counter()
            try:
                self._ask()
                self.error = None
            except BenchError as error:
                self.error = error
            if self._due.wait(max(began_s + self._period_s - time.perf_counter(), 0)):
                self._due.clear()
