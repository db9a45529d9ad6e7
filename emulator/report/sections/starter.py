"""The truck's 24 V system: its signals, each crank, and whether a monitor warned in time."""

from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Card, Cell, Html, Mark, Panel
from emulator.report.recordings import read_recording
from emulator.report.run import Entry, Run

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
        last = "the last one started" if cranks[-1].values.get("started") else "the last one failed"
        yield Card("Starts", f"{started} of {len(cranks)}", "", last)
    if run.values.get("warned_in_time") is not None:
        yield Card(
            "Monitor warned",
            "in time" if run.values["warned_in_time"] else "not in time",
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
        rows = [_row(run, crank) for crank in cranks[-_MOST_ROWS:]]
        causes = dict.fromkeys(crank.text("outcome") for crank in cranks if not crank.values.get("started"))
        why = page.notes([f"A start failed: {cause}." for cause in causes]) if causes else None
        yield page.section("Cranks", _first_and_last(run, cranks), page.table(_HEADERS, rows), why)


def _first_and_last(run: Run, cranks: list[Entry]) -> Html | None:
    shown = {"first": cranks[0], "last": cranks[-1]} if cranks[1:] else {"": cranks[0]}
    read = {name: read_recording(run.file(crank.text("file"))) for name, crank in shown.items()}
    currents = [page.line(one.time_s, one.current_a, name) for name, one in read.items() if len(one.time_s)]
    voltages = [page.line(one.time_s, one.voltage_v, name) for name, one in read.items() if len(one.time_s)]
    if not currents:
        return None
    return page.columns(
        page.figure(currents, "Time (s)", "Current (A)", title="Current"),
        page.figure(voltages, "Time (s)", "Voltage (V)", title="Voltage"),
    )


def _row(run: Run, crank: Entry) -> list[Cell]:
    numbers = ("mean_current_a", "min_voltage_v", "soc_pct", "temperature_c")
    name, sof = crank.text("file"), crank.number("sensor_sof")
    return [
        page.clock(crank.number("time_s")),
        page.badge("started", "passed") if crank.values.get("started") else page.badge("failed", "failed"),
        page.number(crank.number("starting_time_s"), 2),
        *map(crank.number, numbers),
        None if sof is None else "expected a start" if sof else "had warned",
        page.link(name, name) if run.file(name) else None,
    ]
