"""Expectations that an event happens, or that it never does."""

import math
from bisect import bisect_left
from pathlib import Path

from emulator.analysis.expectations.check import SLACK_S, Check, Finding, seconds
from emulator.results import run_folder
from emulator.results.signal_batches import Batch
from emulator.scenario.expectations import Expectation


class EventCheck(Check):
    def __init__(self, expectation: Expectation, folder: Path) -> None:
        super().__init__(expectation)
        self._name = expectation.event or expectation.no_event
        events = [
            one for one in run_folder.read_events(folder) if self._name in (one["kind"], one.get("cause"))
        ]
        self._times_s: list[float] = [event["time_s"] for event in events]
        self._stop_s = next((event["time_s"] for event in events if event["kind"] == "fault"), None)
        self._ends_s: dict[float, float] = {}
        """Of each opening of the window, by its start."""
        if not expectation.trigger:
            self._ends_s[expectation.at_s] = self.openings.end_s

    @property
    def saw_the_stop(self) -> bool:
        """Whether this is the fault that ended the run. If it came at the wrong time, that is a failure."""
        return self.expectation.event is not None and self._stop_s is not None

    def feed(self, batch: Batch) -> None:
        for opened_s, rows, _ in self.openings.pieces(batch):
            if not self.expectation.while_:
                self._ends_s[opened_s] = self.openings.end_s
            elif rows.stop > rows.start:
                self._ends_s[opened_s] = float(batch["time_s"][rows.stop - 1])

    def conclude(self, end_s: float) -> Finding:
        if unopened := self.unopened():
            return unopened
        if end_s <= self.expectation.at_s > 0:
            return Finding(False, f"It was never judged: the run ended at {seconds(end_s)}.")
        return self._must_happen(end_s) if self.expectation.event else self._must_not_happen(end_s)

    def _must_happen(self, end_s: float) -> Finding:
        for opened_s, closed_s in self._ends_s.items():
            due_s = min(closed_s, opened_s + (self.expectation.within_s or math.inf), end_s)
            if (time_s := self._first(opened_s, due_s)) is None:
                other_s = self._first(opened_s, math.inf) or self._first(0.0, math.inf)
                found = "never came" if other_s is None else f"came at {seconds(other_s)}"
                expected = f"from {seconds(opened_s)} to {seconds(due_s)}"
                return Finding(False, f"{self._name} {found}; expected {expected}.", due_s, expected, other_s)
        return Finding(True, f"{self._name} came at {seconds(time_s or 0.0)}.", time_s)

    def _must_not_happen(self, end_s: float) -> Finding:
        for opened_s, closed_s in self._ends_s.items():
            if (time_s := self._first(opened_s, closed_s)) is not None:
                return Finding(
                    False, f"{self._name} came at {seconds(time_s)}; expected none.", time_s, "none", time_s
                )
        return self.cut_short(end_s) or Finding(True, f"{self._name} did not come.")

    def _first(self, from_s: float, to_s: float) -> float | None:
        place = bisect_left(self._times_s, from_s - SLACK_S)
        return next((time_s for time_s in self._times_s[place : place + 1] if time_s <= to_s + SLACK_S), None)
