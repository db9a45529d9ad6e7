"""The `failures` of a summary as lines of text, for the terminal, JUnit and the pages alike."""

from collections.abc import Iterator, Mapping
from typing import Any


def visible(text: str) -> str:
    """Spell out what a terminal would obey and XML forbids, as in "\\x1b"."""
    return "".join(one if one.isprintable() or one == "\t" else ascii(one)[1:-1] for one in text)


def failure_lines(failure: Mapping[str, Any]) -> Iterator[str]:
    when = "At the end" if failure["time_s"] is None else f"At {_time(failure['time_s'])}"
    yield visible(f'{when}, in the case "{failure["case"]}":' if failure["case"] else f"{when}:")
    parts = {
        "Injected faults": [_fault(one) for one in failure["faults"]],
        "Last frames": [
            f"{one['time_s']:9.2f}  {one['frame']:<25}  {one['decoded']}" for one in failure["frames"]
        ],
        "The firmware printed": [f"{one['time_s']:9.2f}  {one['text']}" for one in failure["printed"]],
    }
    for title, lines in parts.items():
        if lines:
            yield f"  {title}"
            yield from (visible(f"    {line}").rstrip() for line in lines)


def first_failure_lines(summary: Mapping[str, Any]) -> list[str]:
    """The terminal has room for one. The report and JUnit have the others."""
    return [line for failure in summary.get("failures", [])[:1] for line in failure_lines(failure)]


def _fault(fault: Mapping[str, Any]) -> str:
    since = _time(fault["from_s"])
    if fault["ended_s"] is None:
        return f"{fault['fault']} (acting since {since})"
    return f"{fault['fault']} (from {since}, ended at {_time(fault['ended_s'])})"


def _time(time_s: float) -> str:
    return f"{round(time_s, 2):.12g} s"
