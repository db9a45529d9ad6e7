"""The pauses that lost links have caused."""

from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Band, Card, Cell, Html
from emulator.report.run import Entry, Run

ORDER = 76

_HEADERS = ["From", "Lasted", "Cause", "Uncounted charge, at most (Ah)"]


def key_figures(run: Run) -> Iterator[Card]:
    if pauses := _pauses(run):
        yield Card("Pauses", str(len(pauses)), "", f"{page.duration(sum(map(_lasted_s, pauses)))} in all")


def blocks(run: Run) -> Iterator[Html]:
    if pauses := _pauses(run):
        yield page.section("Pauses", page.table(_HEADERS, map(_row, pauses)))


def bands(run: Run) -> Iterator[Band]:
    for pause in _pauses(run):
        yield Band(pause.number("start_s") or 0, pause.number("time_s") or 0, "paused", "warning")


def _pauses(run: Run) -> list[Entry]:
    """Those after which the run went on. One that it did not survive is its cause."""
    events = run.events("resumed") if run.number("pauses") is not None else ()
    return [event for event in events if event.number("start_s") is not None]


def _lasted_s(pause: Entry) -> float:
    return (pause.number("time_s") or 0) - (pause.number("start_s") or 0)


def _row(pause: Entry) -> list[Cell]:
    lasted, unseen = page.duration(_lasted_s(pause)), page.number(pause.number("unseen_ah"), 4)
    return [page.clock(pause.number("start_s")), lasted, pause.text("cause"), unseen]
