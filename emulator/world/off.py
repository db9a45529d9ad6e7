"""Off is repeated until fresh feedback shows zero. A run, its guardian and `bench check` all do it this way.

The guardian imports this, so it must not lead to Numba.
"""

import math
import time
from collections.abc import Iterator
from typing import Protocol

from emulator.results.warnings import OFF_NOT_CONFIRMED
from vehicle_models.units import TICK_S

_LEAST_CYCLES = 5
# One reading of zero may be older than the last command for a current.
_STEADY_CYCLES = 10
_LEAST_LISTEN_S, _LISTEN_PERIODS = 0.3, 4
_FIRST_NOTICE_S, _NOTICE_EVERY_S = 1.5, 5.0


class Switch(Protocol):
    """What switching off needs of a tester. Its documentation is in `Tester`."""

    def switch_off(self, again: bool = False) -> None: ...

    def let_go(self) -> None: ...

    @property
    def busy(self) -> bool: ...


class SpareSwitch(Switch, Protocol):
    """A way to a tester for its guardian. It is pickled unopened, and its module must not lead to Numba."""

    lock_name: str

    def open(self) -> None:
        """Raise BenchError if that cannot be done now."""

    def cycle(self) -> list[float]:
        """Send what is due in this tick, and give the currents that were measured since the last."""

    def close(self) -> None: ...


class OffWatch:
    """In each of its `cycles`, command Off once and `note` each fresh current."""

    def __init__(self, switch: Switch, zero_a: float, feedback_period_s: float, in_touch: bool) -> None:
        """`in_touch` says that the link is known to work, so that one round can do."""
        self.confirmed = False
        self.flowing_a = 0.0
        """The newest reading of the last round, unless that was zero or there was none."""
        self.again = False
        """Whether the tester may have been let go of already."""
        self._switch, self._zero_a, self._in_touch = switch, zero_a, in_touch
        self._listen_cycles = round(max(_LEAST_LISTEN_S, _LISTEN_PERIODS * feedback_period_s) / TICK_S)
        self._cycle, self._zero_from, self._zero_to = 0, math.inf, 0
        self._began_s, self._most_s, self._notice_s = time.perf_counter(), 0.0, _FIRST_NOTICE_S

    def note(self, current_a: float) -> None:
        if abs(current_a) <= self._zero_a:
            self.flowing_a, self._zero_from, self._zero_to = (
                0.0,
                min(self._zero_from, self._cycle),
                self._cycle,
            )
        else:
            self.flowing_a, self._zero_from = current_a, math.inf

    def cycles(self, most_s: float) -> Iterator[None]:
        """Go through whole rounds until Off is confirmed or the time is up: two at least, or one for no time."""
        self._began_s, self._most_s = time.perf_counter(), most_s
        while True:
            yield from self._round()
            # A link that came back in the middle of a round has carried only the end of it.
            self.confirmed, self._in_touch = self._at_zero and self._in_touch, self._at_zero
            is_up = self._tried_s >= most_s and (self.again or not most_s)
            self.again = True
            if self.confirmed or (is_up and not self._at_zero):
                return

    def notice(self) -> str | None:
        """Give a line for whoever is waiting, when one is due."""
        if not self._notice_s < self._tried_s < self._most_s:
            return None
        self._notice_s = self._tried_s + _NOTICE_EVERY_S
        left_s = math.ceil(self._most_s - self._tried_s)
        return f"Off is repeated for up to {left_s} s more, until the tester confirms it. Ctrl-C cannot end this."

    @property
    def alarm(self) -> str:
        tried_s = self._tried_s
        if self.flowing_a:
            seen = f"{self.flowing_a:.2f} A still flows after {tried_s:.0f} s of Off"
        else:
            seen = f"no fresh reading came in {tried_s:.0f} s of Off, so a current may still flow"
        return f"{OFF_NOT_CONFIRMED}: {seen}. Cut the power."

    @property
    def _tried_s(self) -> float:
        return time.perf_counter() - self._began_s

    @property
    def _at_zero(self) -> bool:
        return self._zero_to - self._zero_from >= _STEADY_CYCLES

    def _round(self) -> Iterator[None]:
        self.flowing_a = 0.0
        self._switch.switch_off(self.again)
        yield from self._play(_LEAST_CYCLES)
        self._zero_from = math.inf
        yield from self._listen()
        self._switch.let_go()
        yield from self._play(0)
        yield from self._listen()

    def _play(self, least_cycles: int) -> Iterator[None]:
        end = self._cycle + least_cycles
        while self._cycle < end or self._switch.busy:
            self._cycle += 1
            yield

    def _listen(self) -> Iterator[None]:
        end = self._cycle + self._listen_cycles
        while self._cycle < end and not self._at_zero:
            self._cycle += 1
            yield
