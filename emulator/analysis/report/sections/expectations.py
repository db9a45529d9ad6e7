"""What was expected and what was found, with the failures and the injected faults on the time plots."""

from collections.abc import Iterable, Iterator
from itertools import islice

from emulator.analysis import page
from emulator.analysis.page import Band, Card, Cell, Html, Mark, Panel, View
from emulator.analysis.report.run import Entry, Run
from emulator.formats.conditions import value_names

ORDER = 25

_MOST_VIEWS, _MOST_BANDS, _MOST_PANELS = 4, 80, 4
_AROUND_S = 0.5


def blocks(run: Run) -> Iterator[Html]:
    if findings := run.items("expectations"):
        faults = [
            [one.text("fault"), one.number("starts"), one.number("frames")] for one in run.entries("faults")
        ]
        injected = page.table(["Injected fault", "Starts", "Frames hit"], faults) if faults else None
        yield page.section("Expectations", findings_table(findings), injected)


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
    """The signals of each failed expectation, with the row at which it failed."""
    for time_s, finding in _failures(run)[:_MOST_PANELS]:
        names = [name for name in finding.items("signals") if name != "mode"]
        # The message names the signal that was wrong. Those in other units would flatten it.
        wrong = next((name for name in names if f" {name} was " in finding.text("message")), None)
        if wrong is None:
            continue
        curves = run.curves(wrong, *(name for name in names if _unit(name) == _unit(wrong)))
        traces = [
            page.line(*curve, name, steps=bool(value_names(name)), max_points=None)
            for name, curve in curves.items()
        ]
        if (measured := finding.number("measured")) is not None:
            traces.append(
                page.scatter([time_s], [measured], f"expected {finding.text('expected')}", colour="red")
            )
        yield Panel("Failed", traces, height_px=110)


def _unit(name: str) -> str:
    return name.rpartition("_")[2]


def marks(run: Run) -> Iterator[Mark]:
    return (Mark(time_s, finding.text("message"), "failed") for time_s, finding in _failures(run))


def views(run: Run) -> Iterator[View]:
    around_s = max(_AROUND_S, (run.number("simulated_s") or 0) / 200)
    for time_s in islice(dict.fromkeys(time_s for time_s, _ in _failures(run)), _MOST_VIEWS):
        yield View(f"Failure at {time_s:.12g} s", max(time_s - around_s, 0), time_s + around_s)


def bands(run: Run) -> Iterator[Band]:
    return islice(_injections(run), _MOST_BANDS)


def _injections(run: Run) -> Iterator[Band]:
    started: dict[str, Band] = {}
    for event in run.events("injection"):
        number, time_s = event.text("number"), event.number("time_s") or 0.0
        if event.values.get("active"):
            label = event.text("message").partition(": ")[2]
            started[number] = Band(time_s, run.number("simulated_s") or time_s, label, "warning")
        elif number in started:
            yield started.pop(number)._replace(end_s=time_s)
    yield from started.values()
