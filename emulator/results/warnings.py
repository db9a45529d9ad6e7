"""The warnings of a summary, in the words that terminal, report, study and JUnit all use."""

from collections.abc import Mapping
from typing import Any

from emulator.errors import RunWarning

OFF_NOT_CONFIRMED = "Off not confirmed"


def may_still_flow(summary: Mapping[str, Any]) -> bool:
    """Whether a real tester was left without proof that its current had stopped. That comes before all else."""
    return summary.get("off_confirmed") is False


def warnings_of(summary: Mapping[str, Any]) -> list[RunWarning]:
    listed = summary.get("warnings")
    entries = [one for one in listed if isinstance(one, dict)] if isinstance(listed, list) else []
    return [RunWarning(str(one.get("code")), str(one.get("message"))) for one in entries]


def plain_notes(summary: Mapping[str, Any]) -> list[str]:
    """Give the notes that are no warnings. `notes` also holds a run's own warnings, as it does in format 1."""
    warned = {warning.message for warning in warnings_of(summary)}
    return [note for note in map(str, summary.get("notes") or ()) if note not in warned]


def with_count(verdict: str, count: int) -> str:
    return f"{verdict}, with {count} warning{'s' * (count > 1)}" if count else verdict
