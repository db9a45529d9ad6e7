"""The time plots."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from emulator.report.curves import Curve
from emulator.report.page import Band, Html, Level, Panel, Trace, View, line, paragraph, section, timeline
from emulator.report.page.panels import MAX_BANDS
from emulator.report.page.traces import Colour
from emulator.report.recordings import read_recording
from emulator.report.run import Run
from emulator.report.spans import DRIVE, featured
from emulator.results.run_folder import OPTIMUM

ORDER = 30


class _Style(NamedTuple):
    name: str
    colour: Colour
    dashed: bool = False
    steps: bool = False
    hidden_if_zero: bool = False
    sign: int = 1


_STYLES = {
    "speed_kmh": _Style("truck", "blue", hidden_if_zero=True),
    "gear": _Style("engaged", "teal", steps=True, hidden_if_zero=True),
    "grade_pct": _Style("+ is uphill", "grey", hidden_if_zero=True),
    "engine_torque_nm": _Style("engine", "grey", hidden_if_zero=True),
    "brake_request_nm": _Style("braking asked for", "red", hidden_if_zero=True, sign=-1),
    "em_torque_nm": _Style("motor", "blue", hidden_if_zero=True),
    "current_a": _Style("+ is discharge", "orange"),
    "voltage_v": _Style("measured", "purple"),
    "true_soc_pct": _Style("true", "grey", dashed=True),
    "soc_pct": _Style("estimated", "green"),
    "ambient_c": _Style("ambient", "grey"),
    "temperature_c": _Style("cell", "red"),
    "heater_pct": _Style("duty", "yellow", steps=True, hidden_if_zero=True),
}


def blocks(run: Run) -> Iterator[Html]:
    if not (stack := run.parts("panels")):
        yield section("Signals", paragraph("No signals were recorded."))
        return
    yield section(
        "Signals",
        timeline(stack, bands=run.parts("bands"), marks=run.parts("marks"), views=run.parts("views")),
        paragraph(
            "A row is a mean over its interval. Long curves are thinned, keeping their highest and lowest rows."
        ),
    )


def panels(run: Run) -> Iterator[Panel]:
    curves = run.curves(*_STYLES)

    def traces(*columns: str) -> list[Trace]:
        return [trace for column in columns if column in curves for trace in _traces(column, curves[column])]

    limits = run.entry("limits")
    voltages = _levels("limit", [limits.number("min_voltage_v"), limits.number("max_voltage_v")])
    heat = _levels("limit", [limits.number("min_temperature_c"), limits.number("max_temperature_c")])
    window = _levels("window", run.items("soc_window_pct") if run.number("driving_s") else [])
    stack = [
        Panel("Speed (km/h)", traces("speed_kmh"), height_px=90),
        Panel("Gear", traces("gear"), height_px=45),
        Panel("Grade (%)", traces("grade_pct"), height_px=45),
        Panel("Torque (Nm)", traces("engine_torque_nm", "brake_request_nm", "em_torque_nm"), height_px=130),
        Panel("Current (A)", traces("current_a"), height_px=130),
        Panel("Voltage (V)", traces("voltage_v"), levels=voltages, height_px=110),
        Panel("SOC (%)", [*traces("soc_pct", "true_soc_pct"), *_optimum(run)], levels=window, height_px=110),
        Panel("Temperature (°C)", traces("ambient_c", "temperature_c"), levels=heat, height_px=80),
        Panel("Heater (%)", traces("heater_pct"), height_px=45),
    ]
    return (panel for panel in stack if panel.traces)


def bands(run: Run) -> Iterator[Band]:
    """Everything but driving is shaded."""
    spans = run.spans if len(run.spans) <= MAX_BANDS // 2 else featured(run.spans)
    return (Band(span.start_s, span.end_s, span.mode) for span in spans if span.mode not in ("", DRIVE))


def views(run: Run) -> Iterator[View]:
    return (View(span.label, span.start_s, span.end_s) for span in featured(run.spans))


def _traces(column: str, curve: Curve) -> Iterator[Trace]:
    style = _STYLES[column]
    if not style.hidden_if_zero or (abs(curve.values) > 0).any():
        yield line(
            curve.time_s,
            style.sign * curve.values,
            style.name,
            colour=style.colour,
            dashed=style.dashed,
            steps=style.steps,
            max_points=None,
        )


def _optimum(run: Run) -> Iterator[Trace]:
    if run.number("optimum_fuel_l") is not None:
        path = read_recording(run.file(OPTIMUM))
        if len(path.time_s):
            yield line(path.time_s, path.soc_pct, "optimum", colour="orange")


def _levels(label: str, values: Sequence[float | None]) -> list[Level]:
    return [Level(value, label) for value in values if value is not None]
