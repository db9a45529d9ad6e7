"""Expectations about the figures of the summary."""

from collections.abc import Mapping
from typing import Any

from emulator.analysis.expectations.check import Check, Finding
from emulator.analysis.expectations.signals import expected_text
from emulator.errors import hint
from emulator.scenario.expectations import Expectation


class FigureCheck(Check):
    def __init__(self, expectation: Expectation, summary: Mapping[str, Any]) -> None:
        super().__init__(expectation)
        self._summary = summary

    def conclude(self, end_s: float) -> Finding:
        condition = self.expectation.summary
        assert condition is not None
        try:
            values = {name: _figure(self._summary, name) for name in condition.signals}
        except LookupError as error:
            return Finding(False, f"It was never judged: {error}")
        for one in condition.comparisons:
            if not one.holds(values):
                measured, expected = values[one.signal], expected_text(one, *[one.target(values)] * 2)
                return Finding(
                    False, f"{one.signal} was {measured:.6g}; expected {expected}.", None, expected, measured
                )
        found = ", ".join(f"{name} was {value:.6g}" for name, value in values.items())
        return Finding(True, f"{found}.", measured=values[condition.signals[0]])


def _figure(summary: Mapping[str, Any], path: str) -> float:
    """By a path such as capacity_tests.1.capacity_ah. A list counts from 1, and has a "last"."""
    value: Any = summary
    place = "the summary"
    for key in path.split("."):
        if isinstance(value, list):
            value = {str(at + 1): item for at, item in enumerate(value)} | (
                {"last": value[-1]} if value else {}
            )
        if not isinstance(value, Mapping) or key not in value:
            advice = f" {hint(key, value)}" if value and isinstance(value, Mapping) else ""
            raise LookupError(f'{place} has no "{key}".{advice}')
        value, place = value[key], key
    if not isinstance(value, int | float):
        raise LookupError(f"{path} is not a number in this run's summary.")
    return float(value)
