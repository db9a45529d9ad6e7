"""Panels stacked on one zoomable time axis, which takes seconds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from emulator.report.page.blocks import Html, Tone, tag
from emulator.report.page.figures import AXIS, LEGEND, TONE_COLOURS, Layout, Level, level_shape, plot
from emulator.report.page.traces import Trace, coloured, plot_text

_HEADING_PX = 32
_STRIP_PX = 20
_MARGIN = {"l": 52, "r": 30, "t": 4, "b": 44}
_BAND_OPACITY = 0.08
# The browser redraws every shape at each zoom.
MAX_BANDS = 200


class Panel(NamedTuple):
    title: str
    traces: Sequence[Trace]
    right: Sequence[Trace] = ()
    """Traces on a scale of their own, at the right."""
    levels: Sequence[Level] = ()
    height_px: int = 120


class Band(NamedTuple):
    """A shaded span across all panels."""

    start_s: float
    end_s: float
    label: str = ""
    tone: Tone = "neutral"


class Mark(NamedTuple):
    """A moment, flagged above the panels, with its label under the pointer."""

    time_s: float
    label: str
    tone: Tone = "neutral"


class View(NamedTuple):
    """A button that zooms to a span."""

    label: str
    start_s: float
    end_s: float


def timeline(
    panels: Sequence[Panel],
    *,
    bands: Sequence[Band] = (),
    marks: Sequence[Mark] = (),
    views: Sequence[View] = (),
) -> Html:
    """Dragging over any panel zooms them all, and each one's scale follows what is in sight."""
    strip_px = _STRIP_PX if bands or marks else 1
    total_px = strip_px + sum(_HEADING_PX + panel.height_px for panel in panels)
    layout = _frame(1 - strip_px / total_px)
    layout["shapes"] = [_band_shape(band) for band in bands[:MAX_BANDS]]
    layout["shapes"] += [_mark_shape(mark) for mark in marks if mark.tone == "failed"][:MAX_BANDS]
    traces = [_flags(marks)] if marks else []
    top_px = total_px - strip_px
    for index, panel in enumerate(panels):
        top_px -= _HEADING_PX + panel.height_px
        traces += _add_panel(layout, panel, index, [top_px / total_px, (top_px + panel.height_px) / total_px])
    buttons = [tag("button", "All", type="button"), *map(_button, views)]
    return tag(
        "figure",
        tag("div", *buttons, tag("span", "Drag to zoom; double-click for all."), class_="views"),
        plot(traces, layout, total_px + _MARGIN["t"] + _MARGIN["b"]),
        class_="timeline",
    )


def _frame(strip_bottom: float) -> Layout:
    """The time axis, and the strip at the top that holds flags and the names of bands."""
    spike = {"spikemode": "across", "spikethickness": 1, "spikecolor": "#8a94a0", "spikedash": "solid"}
    title = {"text": "Time since the start", "standoff": 6}
    time_axis = {"type": "linear", "anchor": "free", "position": 0, "title": title, "zeroline": False}
    return {
        "xaxis": AXIS | spike | time_axis | {"hoverformat": ",.2~f", "ticksuffix": " s", "tickangle": 0},
        "yaxis": {"domain": [strip_bottom, 1], "range": [-1, 1], "visible": False, "fixedrange": True},
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "showlegend": True,
        "margin": _MARGIN | {"autoexpand": False},
    }


def _add_panel(layout: Layout, panel: Panel, index: int, domain: list[float]) -> list[Trace]:
    """Give the panel its axes and heading in the layout, and return its traces bound to them."""
    left, right, legend = 2 * index + 2, 2 * index + 3, f"legend{index + 2}"
    axis = AXIS | {"type": "linear", "anchor": "x", "fixedrange": True, "nticks": 2 + panel.height_px // 30}
    layout[f"yaxis{left}"] = axis | {"domain": domain}
    if panel.right:
        overlay = {"overlaying": f"y{left}", "side": "right", "showgrid": False, "zeroline": False}
        layout[f"yaxis{right}"] = axis | overlay | {"tickmode": "auto"}
    heading = {"text": plot_text(panel.title), "side": "left", "font": {"weight": 600, "size": 13}}
    layout[legend] = LEGEND | {"y": domain[1], "title": heading, "font": {"size": 11}}
    layout["shapes"] += [level_shape(one, f"y{left}") for one in panel.levels if math.isfinite(one.value)]
    axes = [left] * len(panel.traces) + [right] * len(panel.right)
    return [
        trace | _naming(panel, trace) | {"yaxis": f"y{number}", "legend": legend}
        for trace, number in zip(coloured([*panel.traces, *panel.right]), axes, strict=True)
    ]


def _naming(panel: Panel, trace: Trace) -> Trace:
    """The legend is the heading too, so it shows even for a trace with no name."""
    is_alone = len(panel.traces) + len(panel.right) == 1
    label = plot_text(panel.title) + ("" if is_alone or not trace["name"] else f", {trace['name']}")
    return {
        "showlegend": True,
        "name": trace["name"] or " ",
        "hovertemplate": label + ": %{y}<extra></extra>",
    }


def _across(start_s: float, end_s: float) -> Layout:
    return {"xref": "x", "x0": float(start_s), "x1": float(end_s), "yref": "paper", "y0": 0, "y1": 1}


def _band_shape(band: Band) -> Layout:
    red, green, blue = bytes.fromhex(TONE_COLOURS[band.tone][1:])
    # page.js writes the name where it fits.
    return _across(band.start_s, band.end_s) | {
        "type": "rect",
        "name": plot_text(band.label),
        "fillcolor": f"rgba({red},{green},{blue},{_BAND_OPACITY})",
        "line": {"width": 1, "color": f"rgba({red},{green},{blue},{4 * _BAND_OPACITY})"},
        "layer": "below",
    }


def _mark_shape(mark: Mark) -> Layout:
    style = {"color": TONE_COLOURS[mark.tone], "width": 1, "dash": "dash"}
    return _across(mark.time_s, mark.time_s) | {"type": "line", "line": style}


def _flags(marks: Sequence[Mark]) -> Trace:
    return {
        "type": "scatter",
        "mode": "markers",
        "x": [float(mark.time_s) for mark in marks],
        "y": [-0.9] * len(marks),
        "text": [plot_text(mark.label) for mark in marks],
        "marker": {
            "symbol": "triangle-down",
            "size": 9,
            "color": [TONE_COLOURS[mark.tone] for mark in marks],
        },
        "hovertemplate": "%{text}<extra></extra>",
        "showlegend": False,
        "cliponaxis": False,
    }


def _button(view: View) -> Html:
    return tag("button", view.label, type="button", data_start=f"{view.start_s}", data_end=f"{view.end_s}")
