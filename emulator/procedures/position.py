"""How far a scenario's steps have come, so that a resumed run can carry on from there."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, cast

from emulator.procedures.station import Station
from emulator.procedures.steps import Drive, Step
from vehicle_models.units import TICK_S


@dataclass
class ProgramPosition:
    day: int = 0
    step: int = 0
    earlier_s: float = 0.0
    """What was done of this step before the run was resumed."""
    on_new_day: Callable[[], None] | None = None
    _lasted_s: Callable[[], float] | None = None

    @property
    def done_s(self) -> float:
        return self.earlier_s + (self._lasted_s() if self._lasted_s else 0.0)

    def begin(self, station: Station, step: Step) -> Step:
        """What is left of the step. One without a duration starts again."""

        def clock_s() -> float:
            return station.driven_s if isinstance(step, Drive) else station.now_s

        began_s, timed = clock_s(), getattr(step, "duration_s", None)
        self._lasted_s = lambda: clock_s() - began_s
        if timed and self.earlier_s:
            step = replace(cast(Any, step), duration_s=max(round(timed - self.earlier_s, 2), TICK_S))
        return step

    @contextmanager
    def held(self) -> Iterator[None]:
        """The time within does not count for the step, also if the run ends in it."""
        lasted_s, self.earlier_s, self._lasted_s = self._lasted_s, self.done_s, None
        yield
        self.earlier_s, self._lasted_s = self.earlier_s - (lasted_s() if lasted_s else 0.0), lasted_s

    def next_step(self) -> None:
        self.step, self.earlier_s, self._lasted_s = self.step + 1, 0.0, None

    def next_day(self) -> None:
        self.day, self.step = self.day + 1, 0
        if self.on_new_day:
            self.on_new_day()
