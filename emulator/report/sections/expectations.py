"""What was expected and what was found, with the failures and the injected faults on the time plots."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from emulator.report import page
from emulator.report.page import Band, Card, Cell, Html, Level, Mark, Panel, View
from emulator.report.run import Entry, Run
from emulator.results.failure_text import failure_lines
from emulator.results.signals import TEXTS
from emulator.scenario.conditions import is_on_bus, value_names

ORDER = 25

_MOST_VIEWS, _MOST_BANDS, _MOST_PANELS = 4, 80, 4
_AROUND_S = 0.5


def blocks(run: Run) -> Iterator[Html]:
    if failures := run.items("failures"):
        yield page.section("What was going on", *failure_blocks(failures))
    if findings := run.items("expectations"):
        faults = [
            [one.text("fault"), one.number("starts"), one.number("frames")] for one in run.entries("faults")
        ]
        injected = page.table(["Injected fault", "Starts", "Frames hit"], faults) if faults else None
        yield page.section("Expectations", findings_table(findings), injected)


def failure_blocks(failures: Iterable[Any]) -> Iterator[Html]:
    for failure in failures:
        yield page.paragraph(failure["message"])
        yield page.code("\n".join(failure_lines(failure)))


def findings_table(findings: Iterable[object]) -> Html:
    entries = sorted(map(Entry, findings), key=_passed)
    return page.table(["Result", "Expectation", "Found"], map(_row, entries))


def _passed(finding: Entry) -> bool:
    return bool(finding.values.get("passed"))


def _row(finding: Entry) -> list[Cell]:
    name, wording = finding.text("name"), finding.text("expectation")
    badge = page.badge("met", "passed") if _passed(finding) else page.badge("failed", "failed")
    return [badge, name if name == wording else f"{name} ({wording})", finding.text("message")]


def key_figures(run: Run) -> Iterator[Card]:
    if findings := run.entries("expectations"):
        yield Card("Expectations met", f"{sum(map(_passed, findings))} of {len(findings)}")


def _failures(run: Run) -> list[tuple[float, Entry]]:
    timed = ((one.number("time_s"), one) for one in run.entries("expectations") if not _passed(one))
    return [(time_s, finding) for time_s, finding in timed if time_s is not None]


def panels(run: Run) -> Iterator[Panel]:
    """Each signal that was wrong, with the rows at which it was, and the signals that it was held against."""
    failures = [(time_s, one) for time_s, one in _failures(run) if one.text("signal") not in ("", *TEXTS)]
    failures = [(time_s, one) for time_s, one in failures if not is_on_bus(one.text("signal"))]
    for signal in islice(dict.fromkeys(one.text("signal") for _, one in failures), _MOST_PANELS):
        own = [(time_s, one) for time_s, one in failures if one.text("signal") == signal]
        beside = (name for _, one in own for name in one.items("signals") if _unit(name) == _unit(signal))
        states = value_names(signal)
        traces = [
            page.line(*curve, name, steps=bool(states), max_points=None)
            for name, curve in run.curves(*dict.fromkeys([signal, *beside])).items()
        ]
        points = [(time_s, one.number("measured"), one.text("message")) for time_s, one in own]
        times_s, measured, messages = zip(*points, strict=True)
        label = f"expected {own[0][1].text('expected')}" if len(own) == 1 else "failures"
        traces.append(page.scatter(times_s, measured, label, colour="red", labels=messages))
        levels = [Level(number, name) for name, number in states.items()]
        yield Panel("Failed", traces, levels=levels, height_px=110)


def _unit(name: str) -> str:
    return name.rpartition("_")[2]


def marks(run: Run) -> Iterator[Mark]:
    for event in islice(run.events("injection"), _MOST_BANDS):
        yield Mark(event.number("time_s") or 0.0, event.text("message"), "warning")
    for time_s, finding in _failures(run):
        yield Mark(time_s, finding.text("message"), "failed")


def views(run: Run) -> Iterator[View]:
    around_s = max(_AROUND_S, (run.number("simulated_s") or 0) / 200)
    for time_s in islice(dict.fromkeys(time_s for time_s, _ in _failures(run)), _MOST_VIEWS):
        yield View(f"Failure at {time_s:.12g} s", max(time_s - around_s, 0), time_s + around_s)


def bands(run: Run) -> Iterator[Band]:
    return islice(_injections(run), _MOST_BANDS)


def _injections(run: Run) -> Iterator[Band]:
    """The spans in which any fault acts."""
    acting, start_s = 0, 0.0
    for event in run.events("injection"):
        time_s = event.number("time_s") or 0.0
        start_s = start_s if acting else time_s
        acting += 1 if event.values.get("active") else -1
        if not acting:
            yield Band(start_s, time_s, tone="warning")
    if acting:
        yield Band(start_s, run.number("simulated_s") or start_s, tone="warning")
