"""The truck's 24 V system: its signals, each crank, and whether a monitor warned in time."""

from collections.abc import Iterator

from emulator.analysis import page
from emulator.analysis.page import Card, Cell, Html, Mark, Panel
from emulator.analysis.report.recordings import read_recording
from emulator.analysis.report.run import Entry, Run

ORDER = 32

_MOST_ROWS = 100
_HEADERS = (
    "Time",
    "Outcome",
    "Took (s)",
    "Mean current (A)",
    "Lowest (V)",
    "SOC (%)",
    "Pack (°C)",
    "Monitor",
    "Data",
)
_PANELS = {
    "Starter pack (A)": {"starter_current_a": "current"},
    "Starter pack (V)": {"starter_voltage_v": "voltage"},
    "Starter SOC (%)": {"starter_soc_pct": "true", "sensor_soc_pct": "monitor"},
}


def key_figures(run: Run) -> Iterator[Card]:
    if cranks := run.entries("cranks"):
        started = sum(bool(crank.values.get("started")) for crank in cranks)
        yield Card("Starts", f"{started} of {len(cranks)}", "", cranks[-1].text("outcome"))
    if run.values.get("warned_in_time") is not None:
        yield Card(
            "Monitor warned",
            "in time" if run.values["warned_in_time"] else "too late",
            "",
            "of a failed start",
        )


def panels(run: Run) -> Iterator[Panel]:
    if run.text("starter"):
        curves = run.curves(*(name for names in _PANELS.values() for name in names))
        for title, names in _PANELS.items():
            lines = [
                page.line(*curves[name], label, max_points=None)
                for name, label in names.items()
                if name in curves
            ]
            yield Panel(title, lines)


def marks(run: Run) -> Iterator[Mark]:
    for event in list(run.events("crank", "start_warning"))[:_MOST_ROWS]:
        if not event.values.get("started"):
            tone: page.Tone = "failed" if event.text("kind") == "crank" else "warning"
            yield Mark(event.number("time_s") or 0, event.text("message"), tone)


def blocks(run: Run) -> Iterator[Html]:
    if cranks := run.entries("cranks"):
        last = read_recording(run.file(cranks[-1].text("file")))
        plots = page.columns(
            page.figure(
                [page.line(last.time_s, last.current_a)], "Time (s)", "Current (A)", title="The last crank"
            ),
            page.figure(
                [page.line(last.time_s, last.voltage_v)], "Time (s)", "Voltage (V)", title="Its voltage"
            ),
        )
        yield page.section(
            "Cranks", plots, page.table(_HEADERS, [_row(run, crank) for crank in cranks[-_MOST_ROWS:]])
        )


def _row(run: Run, crank: Entry) -> list[Cell]:
    numbers = ("starting_time_s", "mean_current_a", "min_voltage_v", "soc_pct", "temperature_c")
    name, sof = crank.text("file"), crank.number("sensor_sof")
    return [
        page.clock(crank.number("time_s")),
        page.badge(crank.text("outcome"), "passed" if crank.values.get("started") else "failed"),
        *map(crank.number, numbers),
        None if sof is None else "expected a start" if sof else "had warned",
        page.link(name, name) if run.file(name) else None,
    ]
