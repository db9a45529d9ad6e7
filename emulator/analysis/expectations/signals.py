"""Expectations about signals: always, never, settles and reaches."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from emulator.analysis.expectations.check import SLACK_S, Check, Finding, never_judged, seconds
from emulator.results.signal_batches import Batch
from emulator.scenario.conditions import Comparison, Condition, is_on_bus
from emulator.scenario.expectations import Expectation

_FIRST_FRAME_S = 2.0
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}


class _Recent:
    """The lowest and highest that a signal has been over the last `delay_s`."""

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._time_s = self._values = np.empty(0)

    def extremes(self, time_s: Any, values: Any) -> tuple[Any, Any]:
        all_s, kept = np.concatenate([self._time_s, time_s]), len(self._time_s)
        padded = np.concatenate([self._values, values, [np.nan]])
        firsts = np.maximum(np.searchsorted(all_s, time_s - self._delay_s + SLACK_S) - 1, 0)
        bounds = np.column_stack([firsts, np.arange(kept, len(all_s)) + 1]).ravel()
        self._time_s, self._values = all_s[firsts[-1] :], padded[firsts[-1] : -1]
        return np.fmin.reduceat(padded, bounds)[::2], np.fmax.reduceat(padded, bounds)[::2]


class _Tested:
    """A condition on one batch."""

    def __init__(self, condition: Condition, batch: Batch, recent: dict[int, _Recent]) -> None:
        self._comparisons, self._batch = condition.comparisons, batch
        self._targets = {
            place: memory.extremes(batch["time_s"], self._comparisons[place].target(batch))
            for place, memory in recent.items()
        }
        self._each = [one.holds(batch, self._targets.get(at)) for at, one in enumerate(self._comparisons)]
        self.holds = np.logical_and.reduce(self._each)
        self.known = ~np.logical_or.reduce([np.isnan(batch[name]) for name in condition.signals])

    def failure(self, row: int, must_hold: bool, lead: str = "") -> Finding:
        """Names the first comparison that went wrong in this row."""
        place = next((at for at, holds in enumerate(self._each) if not holds[row]), 0)
        one, time_s = self._comparisons[place], float(self._batch["time_s"][row])
        values = {name: column[row] for name, column in self._batch.items()}
        span = self._targets.get(place)
        targets = (span[0][row], span[1][row]) if span else (one.target(values),) * 2
        expected = expected_text(
            one if must_hold else replace(one, operator=_OPPOSITES[one.operator]), *targets
        )
        return wrong_value(one, values[one.signal], time_s, expected, lead)


def wrong_value(one: Comparison, value: float, time_s: float, expected: str, lead: str = "") -> Finding:
    signal, measured = one.signal, float(f"{value:.7g}")
    message = f"{lead}At {seconds(time_s)}, {signal} was {one.text_of(measured)}; expected {expected}."
    return Finding(False, message, time_s, expected, measured, signal)


def expected_text(comparison: Comparison, lowest: float, highest: float) -> str:
    """The right side in numbers, such as "19.5 to 20.5" or "above 3.3"."""
    operator, text_of = comparison.operator, comparison.text_of
    words = {"<": "below", "<=": "at most", ">": "above", ">=": "at least"}
    source = f" (from {comparison.other})" if comparison.other else ""
    if operator in words:
        return f"{words[operator]} {text_of(highest if '<' in operator else lowest)}{source}"
    spread = comparison.tolerance + comparison.tolerance_share * max(abs(lowest), abs(highest))
    ends = dict.fromkeys(text_of(end) for end in (lowest - spread, highest + spread))
    return ("other than " if operator == "!=" else "") + " to ".join(ends) + source


class _SignalCheck(Check):
    def __init__(self, expectation: Expectation) -> None:
        super().__init__(expectation)
        assert expectation.condition is not None
        self._condition, delay_s = expectation.condition, expectation.delay_s
        followers = (place for place, one in enumerate(self._condition.comparisons) if one.other)
        self._recent = {place: _Recent(delay_s) for place in followers} if delay_s else {}
        self._failure: Finding | None = None


class HoldCheck(_SignalCheck):
    """Always and never; and settles, which is always after a time of grace."""

    def __init__(self, expectation: Expectation) -> None:
        super().__init__(expectation)
        self._rows, self._lowest, self._highest = 0, math.inf, -math.inf
        is_from_start = not (expectation.at_s or expectation.trigger or expectation.within_s)
        self._awaits_frames = is_from_start and any(map(is_on_bus, self._condition.signals))

    def feed(self, batch: Batch) -> None:
        if self._failure:
            return
        tested, must_hold = _Tested(self._condition, batch, self._recent), not self.expectation.never
        wrong = (tested.holds != must_hold) | ~tested.known
        first = self._first_heard(tested.known, batch["time_s"])
        for opened_s, rows, _ in self.openings.pieces(batch):
            due_s = opened_s + (self.expectation.within_s or 0.0)
            start = max(first, rows.start, int(np.searchsorted(batch["time_s"], due_s - SLACK_S)))
            if wrong[start : rows.stop].any():
                self._failure = tested.failure(start + int(wrong[start : rows.stop].argmax()), must_hold)
                return
            if len(values := batch[self._condition.signals[0]][start : rows.stop]):
                self._rows += len(values)
                self._lowest, self._highest = (
                    min(self._lowest, values.min()),
                    max(self._highest, values.max()),
                )

    def _first_heard(self, known: Any, time_s: Any) -> int:
        """A window that opens with the run gives a slow message time for its first frame."""
        if not self._awaits_frames:
            return 0
        begun = known | (time_s > _FIRST_FRAME_S)
        self._awaits_frames = not begun.any()
        return int(begun.argmax()) if begun.any() else len(begun)

    def conclude(self, end_s: float) -> Finding:
        if failure := self._failure or self.unopened():
            return failure
        if not self._rows:
            return never_judged(end_s)
        signal, first = self._condition.signals[0], self._condition.comparisons[0]
        span = " to ".join(dict.fromkeys(first.text_of(end) for end in (self._lowest, self._highest)))
        rows = f"{self._rows:,} rows" if self._rows > 1 else "one row"
        return self.cut_short(end_s) or Finding(True, f"In {rows}, {signal} was {span}.")


class ReachCheck(_SignalCheck):
    """In each opening. One that `while` closes before `within_s` is up is not held against it."""

    def __init__(self, expectation: Expectation) -> None:
        super().__init__(expectation)
        self._met_opening_s: float | None = None
        self._slowest: tuple[float, float] | None = None
        self._so_far: tuple[_Tested, int] | None = None
        """The last row that an opening still waiting was judged by."""

    def feed(self, batch: Batch) -> None:
        if self._failure:
            return
        tested, time_s = _Tested(self._condition, batch, self._recent), batch["time_s"]
        for opened_s, rows, closed in self.openings.pieces(batch):
            if opened_s == self._met_opening_s:
                continue
            due_s = opened_s + (self.expectation.within_s or math.inf)
            stop = min(rows.stop, int(np.searchsorted(time_s, due_s + SLACK_S)))
            if (holds := tested.holds[rows.start : stop]).any():
                reached_s = float(time_s[rows.start + holds.argmax()])
                self._slowest = max(self._slowest or (0.0, 0.0), (reached_s - opened_s, reached_s))
                self._met_opening_s, self._so_far = opened_s, None
                continue
            self._so_far = (tested, stop - 1) if stop > rows.start else self._so_far
            if rows.stop > rows.start and time_s[rows.stop - 1] > due_s - SLACK_S:
                self._failure = self._missed()
            elif closed and self._may_be_cut():
                self._so_far = None
            elif closed:
                self._failure = self._missed()
            if self._failure:
                return

    def _may_be_cut(self) -> bool:
        return bool(self.expectation.while_ and self.expectation.within_s)

    def _missed(self) -> Finding:
        if self._so_far is None:
            return Finding(False, "It was never judged: no row lay in its window. Record more often.")
        tested, row = self._so_far
        return tested.failure(row, must_hold=True, lead="Not reached in time. ")

    def conclude(self, end_s: float) -> Finding:
        if failure := self._failure or self.unopened():
            return failure
        if self._so_far and not (self._may_be_cut() and self._slowest):
            return self._missed()
        if self._slowest is None:
            return never_judged(end_s)
        took_s, reached_s = self._slowest
        return Finding(True, f"Reached after {seconds(took_s)}, at {seconds(reached_s)}.", reached_s)
