"""The cell's duty as histograms: depth of discharge by rainflow counting, current and temperature."""

from collections.abc import Iterator

import numpy as np

from emulator.report import page
from emulator.report.page import Html
from emulator.report.run import Entry, Run
from vehicle_models.units import S_PER_H

ORDER = 45

_LEAST_DRIVING_S = 300
_LOG_FROM_RATIO = 50


def blocks(run: Run) -> Iterator[Html]:
    duty = run.entry("duty")
    if (run.number("driving_s") or 0) < _LEAST_DRIVING_S or not duty.values:
        return
    depth = _histogram(duty.entry("cycles_by_depth_pct"), "Rainflow cycles", "Depth (SOC points)", "Cycles")
    heat = _histogram(duty.entry("seconds_by_temperature_c"), "Cell temperature", "Temperature (°C)")
    current = _histogram(duty.entry("driving_seconds_by_current_a"), "Current while driving", "Current (A)")
    yield page.section("Duty", current, page.columns(depth, heat))


def _histogram(bins: Entry, title: str, x_title: str, y_title: str = "Hours") -> Html | None:
    counts = np.array(bins.items("counts"), dtype=float) / (S_PER_H if y_title == "Hours" else 1)
    if not len(counts):
        return None
    edges = (bins.number("from") or 0) + (bins.number("width") or 1) * np.arange(len(counts) + 1)
    bars = page.histogram((edges[1:] + edges[:-1]) / 2, bins=edges, weights=counts)
    # The rare deep cycles and high currents are the ones that wear the cell.
    log_y = "°C" not in x_title and counts.max() > _LOG_FROM_RATIO * counts[counts > 0].min(initial=np.inf)
    return page.figure([bars], x_title, y_title, title=title, log_y=bool(log_y), height_px=260)
