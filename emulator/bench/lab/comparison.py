"""Holding a slow instrument's readings against the tester's, which move much faster."""

import math
from collections import deque

from emulator.bench.lab.feed import Reading

_LEAST_READINGS, _NOTE_EVERY_S = 3, 0.02
_MOST_NOTES = 6000


class Lasting:
    """Whether something has held in several readings in a row, and for long enough."""

    def __init__(self, least_s: float) -> None:
        self._least_s, self._since_s, self._count = least_s, math.inf, 0

    def __call__(self, holds: bool, now_s: float) -> bool:
        self._since_s, self._count = (min(self._since_s, now_s), self._count + 1) if holds else (math.inf, 0)
        return self._count >= _LEAST_READINGS and now_s - self._since_s >= self._least_s


class Comparison:
    """A reading agrees if it lies among those that the tester gave at about that time.

    Nobody knows when in a pulse a slow meter has looked, or over how long it has averaged.
    """

    def __init__(self, tolerance: float, before_s: float, after_s: float, lasting_s: float) -> None:
        """The tester's readings count from `before_s` before a query until `after_s` after its reply."""
        self.agrees = False
        """Whether the last reading that was judged did."""
        self.apart: tuple[float, float] | None = None
        """The other instrument's reading and the tester's nearest, once they have differed for long."""
        self._tolerance, self._before_s, self.after_s = tolerance, before_s, after_s
        self._own = deque[tuple[float, float, float]](maxlen=_MOST_NOTES)
        self._doubted, self._lasts = deque[Reading[float]](), Lasting(lasting_s)

    def note(self, now_s: float, own: float) -> None:
        """Take the tester's reading. Those that come close together are kept as their lowest and highest."""
        time_s, lowest, highest = now_s, own, own
        if self._own and now_s - self._own[-1][0] < _NOTE_EVERY_S * max(self._before_s, 1):
            time_s, lowest, highest = self._own.pop()
        self._own.append((time_s, min(lowest, own), max(highest, own)))

    def hear(self, reading: Reading[float]) -> None:
        if (nearest := self._nearest(reading)) is not None and abs(
            reading.value - nearest
        ) <= self._tolerance:
            self._doubted.clear()
            self._judge(reading)
        else:  # the tester's own may be yet to come
            self._doubted.append(reading)

    def look(self, now_s: float) -> None:
        while self._doubted and now_s >= self._doubted[0].answered_s + self.after_s:
            self._judge(self._doubted.popleft())

    def _judge(self, reading: Reading[float]) -> None:
        if (nearest := self._nearest(reading)) is not None:
            self.agrees = abs(reading.value - nearest) <= self._tolerance
            if self._lasts(not self.agrees, reading.answered_s):
                self.apart = self.apart or (reading.value, nearest)

    def _nearest(self, reading: Reading[float]) -> float | None:
        """Give None if the tester said nothing then, as in a sleep."""
        lowest, highest = math.inf, -math.inf
        for time_s, low, high in reversed(self._own):
            if time_s < reading.asked_s - self._before_s:
                break
            if time_s <= reading.answered_s + self.after_s:
                lowest, highest = min(lowest, low), max(highest, high)
        return min(max(reading.value, lowest), highest) if lowest <= highest else None
