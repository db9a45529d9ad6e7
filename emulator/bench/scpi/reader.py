"""Reading voltage and current. A garbled reply may still be a number, so a surprise must be seen twice.

The guardian imports this, so it must not lead to Numba.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from emulator.bench.scpi.source import Source

# An instrument's reading may be that of any current of so long ago.
_SETTLING_S = 0.4
_JUMP_SHARE = 0.05
_MOST_RETAKES = 3


class Reading(NamedTuple):
    time_s: float
    voltage_v: float
    current_a: float
    on: bool = False
    limited: bool = False
    """A voltage limit holds the current back."""
    follows: bool = True
    """The current is what the instrument was set to, which may be older than the ECU's command."""
    timed_out: bool = False
    step: int = 0
    seen_s: float = 0.0
    """For how long that step had acted."""


class Reader:
    """Each way to read expects something else, and gives the voltage and the current."""

    def __init__(self, source: Source, zero_a: float, tolerance: float) -> None:
        self._source, self._zero_a, self._tolerance = source, zero_a, tolerance
        self._recent = deque([(0.0, 0.0)])
        """The currents that have lately been set, each after its time."""
        self._read_v = 0.0

    def note_set(self, current_a: float, now_s: float) -> None:
        recent = self._recent
        recent.append((now_s, current_a))
        while len(recent) > 2 and recent[1][0] < now_s - _SETTLING_S:
            recent.popleft()

    def is_as_set(self, current_a: float) -> bool:
        currents_a = [one_a for _, one_a in self._recent]
        return self._is_near(current_a, min(currents_a), max(currents_a))

    def read_at_rest(self) -> tuple[float, float]:
        """Expect no current."""
        return self._read(lambda _, current_a: abs(current_a) <= self._zero_a)

    def read_after(self, last: Reading, explained_v: float) -> tuple[float, float]:
        """Expect what was last read, or what has been set since. That may move the voltage by `explained_v`."""
        return self._read(
            lambda voltage_v, current_a: (
                _is_near_v(voltage_v, last.voltage_v, explained_v)
                and (self.is_as_set(current_a) or self._is_near(current_a, last.current_a, last.current_a))
            )
        )

    def read_while_stopping(self) -> tuple[float, float]:
        """Expect any current, and the voltage that was last read, if there was one."""
        known_v = self._read_v
        return self._read(lambda voltage_v, _: not known_v or _is_near_v(voltage_v, known_v))

    def _read(self, is_expected: Callable[[float, float], bool]) -> tuple[float, float]:
        source = self._source
        voltage_v, current_a = source.voltage_v(), source.current_a()
        for _ in range(_MOST_RETAKES):
            if is_expected(voltage_v, current_a):
                break
            source.distrust()  # one reply too many shifts all that follow
            before_v, before_a = voltage_v, current_a
            voltage_v, current_a = source.voltage_v(), source.current_a()
            if _is_near_v(voltage_v, before_v) and self._is_near(current_a, before_a, before_a):
                break
        self._read_v = voltage_v
        return voltage_v, current_a

    def _is_near(self, current_a: float, least_a: float, most_a: float) -> bool:
        nearest_a = min(max(current_a, least_a), most_a)
        return abs(current_a - nearest_a) <= self._zero_a + self._tolerance * abs(nearest_a)


def _is_near_v(voltage_v: float, other_v: float, explained_v: float = 0.0) -> bool:
    return abs(voltage_v - other_v) <= _JUMP_SHARE * abs(other_v) + explained_v
