"""A figure with one pair of axes, and the look that all figures share."""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from emulator.report.page.blocks import Html, Tone, tag
from emulator.report.page.traces import COLOURS, Trace, coloured, plot_text, x_values

Layout = dict[str, Any]

TONE_COLOURS: dict[Tone, str] = {
    "passed": COLOURS["green"],
    "failed": COLOURS["red"],
    "warning": COLOURS["orange"],
    "neutral": COLOURS["grey"],
}
AXIS: Layout = {
    "gridcolor": "#e9ecf0",
    "zerolinecolor": "#cfd5dc",
    "automargin": True,
    "ticklabelstandoff": 4,
    "hoverformat": ",.5~r",
}
LEGEND: Layout = {"orientation": "h", "x": 0, "yanchor": "bottom", "bgcolor": "rgba(0,0,0,0)"}
_MOST_WHOLE_TICKS = 12
_LOOK: Layout = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#3d4752"},
    "colorway": list(COLOURS.values()),
    "hoverlabel": {"namelength": -1},
    "modebar": {"bgcolor": "rgba(0,0,0,0)", "color": "#8a94a0", "activecolor": "#1d2630"},
}


class Level(NamedTuple):
    """A dotted line across a plot, such as a limit."""

    value: float
    label: str = ""
    tone: Tone = "neutral"


def figure(
    traces: Sequence[Trace],
    x_title: str = "",
    y_title: str = "",
    *,
    title: str = "",
    levels: Sequence[Level] = (),
    y_range: tuple[float, float] | None = None,
    log_x: bool = False,
    log_y: bool = False,
    whole_x: bool = False,
    stacked: bool = False,
    height_px: int = 320,
) -> Html:
    layout: Layout = {
        "xaxis": _axis(x_title, log_x, [trace["x"] for trace in traces]),
        "yaxis": _axis(y_title, log_y, [trace["y"] for trace in traces]),
        "legend": LEGEND | {"y": 1.02, "traceorder": "normal"},
        "showlegend": len(traces) > 1,
        "barmode": "relative" if stacked else "group",
        "bargap": 0.35,
        "margin": {"l": 50, "r": 16, "t": 28, "b": 40},
        "shapes": [level_shape(level, "y") for level in levels if math.isfinite(level.value)],
    }
    if y_range:
        layout["yaxis"]["range"] = [math.log10(end) if log_y else float(end) for end in y_range]
    if whole_x and all(x_values(trace).max(initial=0) <= _MOST_WHOLE_TICKS for trace in traces):
        layout["xaxis"]["dtick"] = 1
    if stacked:
        traces = [trace | {"textposition": "inside"} if trace["type"] == "bar" else trace for trace in traces]
    if any("orientation" in trace for trace in traces):
        layout["yaxis"]["autorange"] = "reversed"
        layout["margin"]["r"] = 48
    return tag(
        "figure", tag("figcaption", title) if title else None, plot(coloured(traces), layout, height_px)
    )


def _axis(title: str, logarithmic: bool, values: Sequence[object]) -> Layout:
    axis = AXIS | {"title": {"text": plot_text(title), "standoff": 8}}
    if any(isinstance(names, list) for names in values):
        return axis | {"type": "category", "showgrid": False}
    # Plotly would label 0.5 and 50 alike, as a small "5".
    return axis | ({"type": "log", "minorloglabels": "complete"} if logarithmic else {"type": "linear"})


def level_shape(level: Level, y_axis: str) -> Layout:
    colour, value = TONE_COLOURS[level.tone], float(level.value)
    label = {"text": plot_text(level.label), "textposition": "end", "font": {"size": 10, "color": colour}}
    place = {"xref": "paper", "x0": 0, "x1": 1, "yref": y_axis, "y0": value, "y1": value}
    return {"type": "line", "line": {"color": colour, "width": 1, "dash": "dot"}, "label": label, **place}


def plot(traces: Sequence[Trace], layout: Layout, height_px: int) -> Html:
    """The element that page.js draws into, with its data. No "<" is left that could end the script."""
    data = json.dumps({"data": traces, "layout": _LOOK | layout}, separators=(",", ":"))
    script = tag("script", Html(data.replace("<", "\\u003c")), type="application/json")
    return tag("div", script, class_="plot", style=f"height:{height_px}px")
