"""An instrument's readings, brought from a thread of their own to the tick, and the watch over its silence."""

import time
from collections import deque
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from emulator.bench.lab.poller import Poller
from emulator.scenario.lab import Connection
from emulator.world.stops import RunStopped

Value = TypeVar("Value")
# A longer time between two looks is a stall of this computer, in which the instrument was not asked either.
_LONGEST_LOOK_S = 0.1
_MOST_WAITING = 1000


class Reading(NamedTuple, Generic[Value]):
    value: Value
    asked_s: float
    answered_s: float
    """Both by `time.perf_counter`. It was measured between them, or a little before."""


class Feed(Generic[Value]):
    """No reading is skipped, so a stop input that was open for one of them is seen."""

    def __init__(self, name: str, cause: str, given: Connection, ask: Callable[[], Value]) -> None:
        self.newest: Value | None = None
        self.count = 0
        self.poller = Poller(name, self._ask, given.period_s)
        self._name, self._cause, self._given, self._measure = name, cause, given, ask
        self._waiting = deque[Reading[Value]](maxlen=_MOST_WAITING)
        self._silent_s, self._looked_s = 0.0, 0.0

    def take(self, now_s: float) -> list[Reading[Value]]:
        """Give what has come since the last tick."""
        readings = [self._waiting.popleft() for _ in range(len(self._waiting))]
        self._silent_s = 0.0 if readings else self._silent_s + min(now_s - self._looked_s, _LONGEST_LOOK_S)
        self._looked_s, self.count = now_s, self.count + len(readings)
        if readings:
            self.newest = readings[-1].value
        return readings

    def silence(self) -> RunStopped | None:
        if self._silent_s < self._given.silence_s:
            return None
        why = self.poller.error or f"{self._given.resource} is too slow."
        said = f"The {self._name} gave no sound reading for {self._given.silence_s:g} s. {why}"
        return RunStopped(self._cause, f"{said} Check it, and its cable.")

    def _ask(self) -> None:
        asked_s = time.perf_counter()
        value = self._measure()
        self._waiting.append(Reading(value, asked_s, time.perf_counter()))
