"""The event log, as a table and as flags on the time plots."""

from collections import Counter
from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Cell, Html, Mark, Tone
from emulator.report.run import Entry, Run

ORDER = 80

_MAX_OF_A_KIND = 100
_FLAGGED: dict[str, Tone] = {"fault": "failed", "warning": "warning", "calibration": "neutral"}
_LABEL_LETTERS = 90
_EXACT_UNTIL_S = 120


def blocks(run: Run) -> Iterator[Html]:
    events, left_out = _first_of_each_kind(run)
    if events:
        brief = all((event.number("time_s") or 0) < _EXACT_UNTIL_S for event in events)
        table = page.table(["Time", "Kind", "Event"], [_row(event, brief) for event in events])
        more = page.paragraph(f"{left_out:,} later events are only in events.jsonl.") if left_out else None
        yield page.section("Events", table, more)


def marks(run: Run) -> Iterator[Mark]:
    for event in _first_of_each_kind(run, *_FLAGGED)[0]:
        if (time_s := event.number("time_s")) is not None:
            text = event.text("message") or event.text("kind")
            label = text if len(text) <= _LABEL_LETTERS else text[:_LABEL_LETTERS] + "…"
            yield Mark(time_s, label, _FLAGGED[event.text("kind")])


def _first_of_each_kind(run: Run, *kinds: str) -> tuple[list[Entry], int]:
    """The events to show and the number left out. Thousands of steps must not hide one fault."""
    counts = Counter[str]()
    shown = []
    for event in run.events(*kinds):
        counts[event.text("kind")] += 1
        if counts[event.text("kind")] <= _MAX_OF_A_KIND:
            shown.append(event)
    return shown, counts.total() - len(shown)


def _row(event: Entry, brief: bool) -> list[Cell]:
    kind = event.text("kind")
    badge = page.badge(kind.replace("_", " "), _FLAGGED.get(kind, "neutral"))
    time_s = event.number("time_s")
    shown = f"{time_s:.2f} s" if brief and time_s is not None else page.clock(time_s)
    return [shown, badge, event.text("message")]
