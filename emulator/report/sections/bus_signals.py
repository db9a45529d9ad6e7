"""The DBC signals that the scenario names, on the time plots, with the moments at which they were wrong."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

import numpy as np

from emulator.report import page
from emulator.report.page import Level, Panel
from emulator.report.run import Entry, Run
from emulator.report.thinning import Floats, thin
from emulator.results.bus_signals import bus_batches

ORDER = 26

_MOST_PANELS, _MOST_LEVELS, _POINTS = 12, 12, 8000
_ASLEEP_S = 0.5


def panels(run: Run) -> Iterator[Panel]:
    described, findings = run.entry("bus_signals"), run.entries("expectations")
    failures = [
        one for one in findings if not one.values.get("passed") and one.number("measured") is not None
    ]
    wrong = {one.text("signal") for one in failures}
    curves = _curves(run) if described.values else {}
    for name in islice(sorted(curves, key=lambda name: name not in wrong), _MOST_PANELS):
        signal, own = described.entry(name), [one for one in failures if one.text("signal") == name]
        traces = [page.line(*curves[name], name, colour="teal", steps=True, max_points=_POINTS)]
        if own:
            times_s, measured = ([one.number(key) or 0.0 for one in own] for key in ("time_s", "measured"))
            labels = [one.text("message") for one in own]
            traces.append(page.scatter(times_s, measured, "failed", colour="red", labels=labels))
        label = name.partition(".")[2] + (f" ({signal.text('unit')})" if signal.text("unit") else "")
        yield Panel(label, traces, levels=_levels(signal, curves[name][1]), height_px=100)


def _levels(signal: Entry, values: Floats) -> list[Level]:
    """The names of the values that it took."""
    return [Level(value, name) for name, value in signal.items("names") if value in values][:_MOST_LEVELS]


def _curves(run: Run) -> dict[str, tuple[Floats, Floats]]:
    pieces = defaultdict(list)
    for batch in bus_batches(run.folder):
        time_s = batch.pop("time_s")
        parks = np.flatnonzero(np.diff(time_s) > _ASLEEP_S) + 1
        for name, values in batch.items():
            with_gaps = np.insert(time_s, parks, time_s[parks - 1]), np.insert(values, parks, np.nan)
            pieces[name].append(thin(*with_gaps, _POINTS))
    joined = {name: np.concatenate(parts, axis=1) for name, parts in pieces.items()}
    return {name: (curve[0], curve[1]) for name, curve in joined.items() if np.isfinite(curve[1]).any()}
