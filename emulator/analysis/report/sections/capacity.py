"""The capacity tests, with their discharge curves."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from emulator.analysis import page
from emulator.analysis.page import Card, Cell, Html, Trace, number
from emulator.analysis.report.run import Entry, Run
from emulator.analysis.thinning import Floats
from emulator.formats.signal_batches import numpy_column
from vehicle_models.units import S_PER_H

ORDER = 50

_MAX_CURVES = 6
_COLUMNS = ("time_s", "current_a", "voltage_v")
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
        since_first = f"{100 * found_ah[-1] / found_ah[0]:.1f} % of the first test"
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
    return page.figure([trend], "Test", "Capacity (Ah)", title="From test to test")


def _curve(run: Run, test: Entry, name: str) -> Trace | None:
    """Voltage against charge over the measuring discharge, without the charging and rests around it."""
    time_s, current_a, voltage_v = _read(run.file(test.text("file")))
    after_start = time_s >= (test.number("discharge_start_s") or 0)
    set_a = test.number("current_a") or current_a.max(initial=0)
    rows = np.flatnonzero(after_start & (current_a > set_a / 2))
    if len(rows) < 2:
        return None
    rows = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)[0]
    lengths_s = np.diff(time_s, prepend=time_s[0])
    charge_ah = np.cumsum(current_a[rows] * lengths_s[rows]) / S_PER_H
    return page.line(charge_ah, voltage_v[rows], name, max_points=2000)


def _read(path: Path | None) -> list[Floats]:
    """The columns of a test's file. A lost or spoilt file has no rows, and costs the report only a curve."""
    options = csv.ConvertOptions(include_columns=_COLUMNS, column_types=dict.fromkeys(_COLUMNS, pa.float64()))
    try:
        table = csv.read_csv(pa.BufferReader(path.read_bytes() if path else b""), convert_options=options)
    except pa.ArrowException:
        return [np.empty(0)] * len(_COLUMNS)
    return [numpy_column(table.column(name).combine_chunks()) for name in _COLUMNS]
