"""What a figure draws, as plotly.js wants it. Plain dicts cost far less than plotly's graph objects."""

import base64
from collections.abc import Sequence
from html import escape
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from emulator.report.thinning import Floats, thin

Trace = dict[str, Any]
Colour = Literal["blue", "orange", "green", "purple", "red", "teal", "yellow", "grey"]

COLOURS: dict[Colour, str] = {
    "blue": "#2166ac",
    "orange": "#d9730d",
    "green": "#2a8a5b",
    "purple": "#7d5ba6",
    "red": "#c0392b",
    "teal": "#2a9db0",
    "yellow": "#b8960c",
    "grey": "#8a94a0",
}


def plot_text(text: str) -> str:
    """Text that plotly.js shows as it is: it would obey tags and fill in %{templates}."""
    return escape(text, quote=False).replace("%{", "%&#123;")


def line(
    x: ArrayLike,
    y: ArrayLike,
    name: str = "",
    *,
    colour: Colour | None = None,
    dashed: bool = False,
    steps: bool = False,
    markers: bool = False,
    max_points: int | None = 8000,
) -> Trace:
    """A curve, with a gap at each NaN. A long one whose x never falls is thinned, keeping its peaks."""
    xs, ys = _floats(x), _floats(y)
    if max_points and np.all(np.diff(xs) >= 0):
        xs, ys = thin(xs, ys, max_points)
    style = {"width": 1.4, "dash": "dash" if dashed else "solid", "shape": "hv" if steps else "linear"}
    # Plotly's own simplifying would tilt flat stretches.
    style["simplify"] = False
    mode = "lines+markers" if markers or len(xs) == 1 else "lines"
    return _trace("scatter", name, colour, x=_exact(xs), y=_encoded(ys), mode=mode, line=style)


def scatter(
    x: ArrayLike, y: ArrayLike, name: str = "", *, colour: Colour | None = None, labels: Sequence[str] = ()
) -> Trace:
    """Points. `labels` name them under the pointer."""
    texts = [plot_text(label) for label in labels]
    return _trace(
        "scatter", name, colour, x=_exact(_floats(x)), y=_encoded(_floats(y)), mode="markers", text=texts
    )


def bars(
    labels: Sequence[str],
    values: ArrayLike,
    name: str = "",
    *,
    colour: Colour | None = None,
    horizontal: bool = False,
) -> Trace:
    """A bar for each label, with its value written on it."""
    names, sizes = [plot_text(label) for label in labels], _encoded(_floats(values))
    axes = {"x": sizes, "y": names, "orientation": "h"} if horizontal else {"x": names, "y": sizes}
    written = "%{x:,.3r}" if horizontal else "%{y:,.3r}"
    return _trace("bar", name, colour, **axes, texttemplate=written, textposition="outside", cliponaxis=False)


def histogram(
    values: ArrayLike,
    name: str = "",
    *,
    bins: int | ArrayLike = 30,
    weights: ArrayLike | None = None,
    colour: Colour | None = None,
) -> Trace:
    """Counts, or sums of `weights`, in a number of bins or between given edges. The page holds only those."""
    numbers = _floats(values)
    known = ~np.isnan(numbers)
    sums, edges = np.histogram(
        numbers[known], bins, weights=None if weights is None else _floats(weights)[known]
    )
    centres, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    return _trace("bar", name, colour, x=_exact(centres), y=_encoded(sums), width=_encoded(0.94 * widths))


def _trace(kind: str, name: str, colour: Colour | None, **fields: object) -> Trace:
    marker = {"color": COLOURS[colour]} if colour else {}
    return {"type": kind, "name": plot_text(name), "showlegend": bool(name), "marker": marker, **fields}


def coloured(traces: Sequence[Trace]) -> list[Trace]:
    """The traces, each with its own colour or else the next one."""
    palette = list(COLOURS.values())
    result = []
    for index, trace in enumerate(traces):
        colour = {"color": trace["marker"].get("color", palette[index % len(palette)])}
        result.append(trace | {part: trace[part] | colour for part in ("marker", "line") if part in trace})
    return result


def x_values(trace: Trace) -> Floats:
    """Of a line or of points."""
    return np.frombuffer(base64.b64decode(trace["x"]["bdata"]), "<f8")


def _floats(values: ArrayLike) -> Floats:
    numbers = np.asarray(values, dtype=np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _exact(values: Floats) -> dict[str, str]:
    """Single precision would move a time late in a long run by whole seconds."""
    return {"dtype": "f8", "bdata": base64.b64encode(values.astype("<f8").tobytes()).decode()}


def _encoded(values: Floats) -> dict[str, str]:
    return {"dtype": "f4", "bdata": base64.b64encode(values.astype("<f4").tobytes()).decode()}
