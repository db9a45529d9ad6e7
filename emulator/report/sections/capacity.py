"""The capacity tests, with their discharge curves."""

from collections.abc import Iterator

import numpy as np

from emulator.report import page
from emulator.report.page import Card, Cell, Html, Trace, number
from emulator.report.recordings import read_recording
from emulator.report.run import Entry, Run
from vehicle_models.units import S_PER_H

ORDER = 50

_MAX_CURVES = 6
_HEADERS = (
    "Capacity (Ah)",
    "Model's capacity (Ah)",
    "Energy (Wh)",
    "Current (A)",
    "Temperature (°C)",
    "Start",
    "Data",
)


def key_figures(run: Run) -> Iterator[Card]:
    found_ah = [ah for test in run.entries("capacity_tests") if (ah := test.number("capacity_ah"))]
    if found_ah:
        since_first = f"{100 * found_ah[-1] / found_ah[0]:.1f} % of the first"
        yield Card("Capacity", number(found_ah[-1]), "Ah", since_first if found_ah[1:] else "as tested")


def blocks(run: Run) -> Iterator[Html]:
    tests = run.entries("capacity_tests")
    if not tests:
        return
    shown = np.unique(np.linspace(0, len(tests) - 1, _MAX_CURVES).round().astype(int))
    curves = [curve for index in shown if (curve := _curve(run, tests[index], f"test {index + 1}"))]
    discharge = (
        page.figure(curves, "Discharged (Ah)", "Voltage (V)", title="Discharge curve") if curves else None
    )
    if len(tests) == 1:
        facts = page.facts(dict(zip(_HEADERS, _row(run, tests[0]), strict=True)))
        yield page.section("Capacity test", page.columns(discharge, facts))
    else:
        rows = [[count, *_row(run, test)] for count, test in enumerate(tests, 1)]
        table = page.table(["Test", *_HEADERS], rows)
        yield page.section("Capacity tests", page.columns(discharge, _trend(tests)), table)


def _row(run: Run, test: Entry) -> list[Cell]:
    true_ah, name = test.number("true_capacity_ah"), test.text("file")
    return [
        number(test.number("capacity_ah"), 3),
        None if true_ah is None else number(true_ah, 3),
        test.number("energy_wh"),
        test.number("current_a"),
        test.number("temperature_c"),
        page.clock(test.number("start_s")),
        page.link(name, name) if run.file(name) else None,
    ]


def _trend(tests: list[Entry]) -> Html:
    found_ah = np.array([test.number("capacity_ah") for test in tests], dtype=float)
    trend = page.line(np.arange(len(tests)) + 1, found_ah, markers=True)
    # A scale that fitted the points would show sensor noise as a trend.
    known_ah = found_ah[np.isfinite(found_ah)]
    y_range = (0.98 * known_ah.min(), 1.02 * known_ah.max()) if len(known_ah) else None
    return page.figure(
        [trend], "Test", "Capacity (Ah)", title="From test to test", y_range=y_range, whole_x=True
    )


def _curve(run: Run, test: Entry, name: str) -> Trace | None:
    """Voltage against charge over the measuring discharge, without the charging and rests around it."""
    recording = read_recording(run.file(test.text("file")))
    time_s, current_a = recording.time_s, recording.current_a
    for rows in recording.discharges(test.number("current_a") or current_a.max(initial=0)):
        if time_s[rows[-1]] > (test.number("discharge_start_s") or 0):
            charge_ah = np.cumsum(current_a[rows] * np.diff(time_s, prepend=time_s[0])[rows]) / S_PER_H
            return page.line(charge_ah, recording.voltage_v[rows], name, max_points=2000)
    return None
