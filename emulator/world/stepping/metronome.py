"""Ticks on the wall clock. None is ever left out: those that a stall has passed by are made up for in silence.

All real-time code reads `time.perf_counter`: on Windows before Python 3.13, `time.monotonic` steps by 15.6 ms.
"""

import gc
import sys
import time
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from emulator.bus.frames import Frame
from vehicle_models.units import TICK_S

# Later than this, a frame would crowd the next one.
_USABLE_S = 0.8 * TICK_S
_SWITCH_THREADS_S = 0.0002
_LONG_STALL_TICKS = 3
_DRAIN_STEP_S, _MOST_DRAIN_STEPS = 0.002, 25


class Spread:
    """Times, kept to two digits so that memory does not grow."""

    def __init__(self) -> None:
        self._counts_by_us = Counter[int]()

    def add(self, time_s: float) -> None:
        time_us = max(int(time_s * 1e6), 0)
        self._counts_by_us[round(time_us, min(2 - len(str(time_us)), -1))] += 1

    def figures(self) -> dict[str, float] | None:
        if not (total := self._counts_by_us.total()):
            return None
        found: dict[str, float] = {"count": total}
        below = 0
        for time_us in sorted(self._counts_by_us):
            below += self._counts_by_us[time_us]
            for name, share in (("median", 0.5), ("p99", 0.99), ("max", 1.0)):
                if below >= share * total and name not in found:
                    found[name] = time_us / 1000
        return found

    def histogram(self) -> list[dict[str, Any]]:
        edges_us = (100, 200, 500, 1000, 2000, 5000, 10_000, 100_000)
        counts = [0] * (len(edges_us) + 1)
        for time_us, count in self._counts_by_us.items():
            counts[bisect_right(edges_us, time_us)] += count
        return [{"from_ms": us / 1000, "count": n} for us, n in zip((0, *edges_us), counts, strict=True)]


class Metronome:
    """Deadlines are absolute, so lateness never adds up."""

    def __init__(self) -> None:
        self.lateness = Spread()
        self.on_time = True
        """Whether the present tick may send."""
        self.cycles = self.missed = 0
        self.stall_ticks = 0
        """The length of the stall that the present tick has ended."""
        self.due_s = self.woke_s = self._began_s = 0.0
        self._ticks = self._missed_in_a_row = 0
        self._first_unserved_s = 0.0

    def begin_tick(self, needed: bool = True) -> bool:
        """Wait for the next deadline. False when the one after it is due already, or nearly."""
        if not self._ticks:
            self._began_s = time.perf_counter()
        self.due_s = self._began_s + self._ticks * TICK_S
        self._ticks += 1
        self.cycles += needed
        if self.on_time:
            self._first_unserved_s = self.due_s
        self.wait_until(0.0)
        self.woke_s = time.perf_counter()
        self.on_time = self.woke_s < self.due_s + _USABLE_S
        if self.on_time:
            self.stall_ticks, self._missed_in_a_row = self._missed_in_a_row, 0
        elif needed:
            self.missed += 1
            self._missed_in_a_row += 1
        return self.on_time

    def note_lateness(self) -> None:
        """After a stall, lateness counts from the first deadline that was missed."""
        self.lateness.add(self.woke_s - self._first_unserved_s)

    def wait_until(self, into_tick_s: float) -> None:
        if (left_s := self.due_s + into_tick_s - time.perf_counter()) > 0:
            time.sleep(left_s)

    @property
    def ticks_behind(self) -> int:
        return int((time.perf_counter() - self.due_s) / TICK_S)


class Backlog:
    """Deals the frames that came during a stall out over the ticks that it took."""

    def __init__(self, receive: Callable[[], list[Frame]], metronome: Metronome, cyclic_id: int) -> None:
        self._receive, self._metronome, self._cyclic_id = receive, metronome, cyclic_id
        self._backlog = deque[Frame]()
        self._drained = False

    def receive(self) -> list[Frame]:
        behind, backlog = self._metronome.ticks_behind, self._backlog
        backlog += self._receive()
        if behind >= _LONG_STALL_TICKS and not self._drained:
            self._drain()
        self._drained = behind > 0 and (self._drained or behind >= _LONG_STALL_TICKS)
        frames: list[Frame] = []
        while backlog and not (behind and frames and frames[-1].can_id == self._cyclic_id):
            frames.append(backlog.popleft())
        return frames

    def _drain(self) -> None:
        """The reading thread has stood still too, and needs a moment to empty the driver's buffer."""
        for _ in range(_MOST_DRAIN_STEPS):
            time.sleep(_DRAIN_STEP_S)
            if not (frames := self._receive()):
                return
            self._backlog += frames


@contextmanager
def punctual_interpreter() -> Iterator[None]:
    """Neither a full garbage collection nor another thread may hold up a frame."""
    usual_s = sys.getswitchinterval()
    gc.freeze()
    sys.setswitchinterval(_SWITCH_THREADS_S)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)
        gc.unfreeze()
