"""What all kinds of expectation share: their windows in a stream of rows, and the form of a finding."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from emulator.results.signal_batches import Batch
from emulator.results.signals import TEXTS
from emulator.scenario.conditions import is_on_bus
from emulator.scenario.expectations import Expectation
from emulator.scenario.window import Window

SLACK_S = 1e-6
"""Times are whole ticks, which binary fractions miss by less than this."""


@dataclass(frozen=True)
class Finding:
    passed: bool
    message: str
    time_s: float | None = None
    expected: str | None = None
    measured: float | None = None
    signal: str | None = None
    """The one that was wrong."""


class Piece(NamedTuple):
    """The rows of one batch that lie in one opening of a window."""

    opened_s: float
    rows: slice
    closed: bool


class Openings:
    """Follows a window through the batches."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self.opened_s: float | None = None if window.trigger else window.at_s
        """When it last opened."""
        self._held = self._over = False

    @property
    def end_s(self) -> float:
        return math.inf if self.opened_s is None else self.opened_s + (self._window.for_s or math.inf)

    def pieces(self, batch: Batch) -> Iterator[Piece]:
        window, time_s = self._window, batch["time_s"]
        first = int(np.searchsorted(time_s, window.at_s + SLACK_S))
        if window.while_:
            yield from self._stretches(time_s, window.while_.holds(batch), first)
            return
        if window.when and self.opened_s is None:
            if not (holds := window.when.holds(batch)[first:]).any():
                return
            first += int(holds.argmax())
            self.opened_s = float(time_s[first])
        yield from self._piece(time_s, first, len(time_s))

    def _stretches(self, time_s: Any, holds: Any, first: int) -> Iterator[Piece]:
        holds[:first] = False
        edges = np.flatnonzero(np.diff(holds, prepend=self._held, append=False)).tolist()
        edges = [0, *edges] if self._held else edges
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            if not self._held:
                self.opened_s, self._over = float(time_s[start]), False
            self._held = stop == len(time_s)
            yield from self._piece(time_s, start, stop)

    def _piece(self, time_s: Any, start: int, stop: int) -> Iterator[Piece]:
        if not self._over and self.opened_s is not None:
            stop = min(stop, int(np.searchsorted(time_s, self.end_s + SLACK_S)))
            self._over = stop < len(time_s) or time_s[-1] > self.end_s - SLACK_S
            yield Piece(self.opened_s, slice(start, stop), self._over)


class Check(ABC):
    def __init__(self, expectation: Expectation) -> None:
        self.expectation, self.openings = expectation, Openings(expectation)
        self.bus_signals = list(dict.fromkeys(filter(is_on_bus, expectation.signals)))
        self._unheard = self.bus_signals

    def note_heard(self, batch: Batch) -> None:
        self._unheard = [name for name in self._unheard if np.isnan(batch[name]).all()]

    def unheard(self) -> Finding | None:
        """A signal that never came has shown nothing, whatever is expected of it."""
        if not self._unheard:
            return None
        return Finding(False, f"It was never judged: no sound frame with {self._unheard[0]} came.")

    def feed(self, batch: Batch) -> None:  # noqa: B027
        """The next rows, if the expectation names any signal."""

    @abstractmethod
    def conclude(self, end_s: float) -> Finding: ...

    def unopened(self) -> Finding | None:
        if self.openings.opened_s is None:
            return Finding(False, f"It was never judged: {self.expectation.trigger} never held.")
        return None

    def cut_short(self, end_s: float) -> Finding | None:
        """A window that the run did not see through has not been met."""
        expectation, due_s = self.expectation, self.openings.end_s
        if expectation.for_s and not expectation.while_ and end_s < due_s - SLACK_S:
            return Finding(
                False, f"The run ended at {seconds(end_s)}, and the window at {seconds(due_s)}.", end_s
            )
        return None


class Unjudged(Check):
    def __init__(self, expectation: Expectation, reason: str) -> None:
        super().__init__(expectation)
        self._reason, self._unheard = reason, []

    def conclude(self, end_s: float) -> Finding:
        return Finding(False, f"It was never judged: {self._reason}")


def never_judged(end_s: float) -> Finding:
    return Finding(
        False, f"It was never judged: no row lay in its window. The run ended at {seconds(end_s)}."
    )


def seconds(time_s: float) -> str:
    return f"{round(time_s, 2):.12g} s"


def numbered(batch: Batch) -> Batch:
    """With each text as the number that a condition knows it by."""
    return batch | {name: _places(batch[name], TEXTS[name]) for name in TEXTS.keys() & batch.keys()}


def _places(column: Any, texts: tuple[str, ...]) -> Any:
    return np.select([column == text for text in texts], list(map(float, range(len(texts)))), np.nan)
