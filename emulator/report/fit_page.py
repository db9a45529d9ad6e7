"""A fit as a few lines for the terminal, and as a page with every file's residuals."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from emulator.fitting.accuracy import Accuracy
from emulator.fitting.outcome import Compared, Outcome
from emulator.fitting.recording import Recording
from emulator.fitting.replay import (
    JUDGED_SOC_PCT,
    replay,
    temperature_error_k,
)
from emulator.report import page
from vehicle_models.cells.cell import CellParameters, hysteresis_half_width_v, open_circuit_voltage_v
from vehicle_models.cells.circuit_parameters import REFERENCE_C
from vehicle_models.records import as_record

_JUDGED = "from {:g} to {:g} % SOC".format(*JUDGED_SOC_PCT)
_ERRORS = ("mV RMS", "Whole", "Cut-off %")
_LEGEND = (
    f"Errors are open loop: mV RMS {_JUDGED}, the same over the whole test, "
    "and by how much the model reaches the cut-off voltage later (+) or earlier."
)
_LEFT_OUT = (
    "Left out: the same, from a fit to the other files. It is what to expect of a new test like that one, "
    "and is large where no other file is like it."
)
_PULSE_S = 10.0
_POINTS = 3000
_MOST_UNFOLDED = 5


def summary_lines(outcome: Outcome) -> Iterator[str]:
    yield from outcome.notes
    width = max(len(name) for name in ["File", *map(outcome.name_of, outcome.files)])
    role_width = max(len(role) for role in ["Role", *(file.start.role for file in outcome.files)])
    tested = _tests_itself(outcome)
    head, errors = f"{'File':<{width}}  {'Role':<{role_width}}    °C  Start %", _columns(_ERRORS)
    yield ""
    if tested:
        yield f"{'':<{len(head)}}  {'In the fit':<{len(errors)}}  Left out"
    yield head + errors + f"  {errors}" * tested
    for file in outcome.files:
        figures = f"{round(file.usual_c):4d}  {file.start.soc_pct:7.1f}{_columns(_figures(file.in_fit))}"
        figures += f"  {_columns(_figures(file.left_out))}" * tested
        yield f"{outcome.name_of(file):<{width}}  {file.start.role:<{role_width}}  {figures}"
    yield f"\nCapacity {outcome.fit.cell.capacity_ah:.4g} Ah. {_LEGEND}"
    if tested:
        yield _LEFT_OUT
    yield from map(str, outcome.warnings)
    if outcome.fit.undetermined:
        yield "\nThe data could not determine:"
        yield from (f"- {sentence}" for sentence in outcome.fit.undetermined)


def _tests_itself(outcome: Outcome) -> bool:
    return any(file.left_out for file in outcome.files)


def _columns(texts: Sequence[str]) -> str:
    return "".join(f"  {text:>{len(head)}}" for text, head in zip(texts, _ERRORS, strict=True))


def _figures(found: Accuracy | None) -> list[str]:
    found = found or Accuracy()
    late_pct = found.cut_off.late_pct if found.cut_off else math.nan
    late = "> +100" if math.isinf(late_pct) else "+" * (late_pct >= 0.05) + page.number(late_pct, 1)
    return [page.number(found.judged_mv, 1), page.number(found.whole_mv, 1), late]


def write_fit_report(path: Path, outcome: Outcome) -> None:
    cell, gaps = outcome.fit.cell, page.notes(outcome.fit.undetermined)
    legend = [_LEGEND, *[_LEFT_OUT] * _tests_itself(outcome)]
    blocks = [
        _verdict(outcome),
        _cards(cell),
        page.section("Files", _table(outcome), page.notes([*legend, *map(str, outcome.warnings)])),
        page.section("What the data could not determine", gaps) if gaps else None,
        page.section("The cell", page.columns(_ocv_figure(cell), _resistance_figure(outcome))),
        *_residuals(outcome),
        page.section("How the files were read", page.notes(outcome.notes)) if outcome.notes else None,
    ]
    page.write_page(path, f"Fit of {cell.name}", blocks, f"{cell.chemistry}, {cell.nominal_voltage_v:g} V")


def _verdict(outcome: Outcome) -> page.Html:
    in_fit = _median_and_worst(file.in_fit for file in outcome.files)
    if not in_fit:
        return page.verdict("warning", "No error can be stated", f"No file has rows {_JUDGED}.")
    detail = f"Open loop, {_JUDGED}, on the files of the fit. Try others with cellrig cell simulate."
    if left_out := _median_and_worst(file.left_out for file in outcome.files if file.left_out):
        detail = f"Open loop, {_JUDGED}. With each file left out of the fit in turn: median {left_out}."
    return page.verdict("warning" if outcome.warnings else "passed", f"Median error {in_fit}", detail)


def _median_and_worst(found: Iterable[Accuracy]) -> str:
    errors_mv = [one.judged_mv for one in found if not math.isnan(one.judged_mv)]
    return f"{np.median(errors_mv):.1f} mV RMS, worst {max(errors_mv):.1f} mV" if errors_mv else ""


def _cards(cell: CellParameters) -> page.Html:
    resistance_mohm = page.number(1000 * pulse_resistance_ohm(cell, 50, REFERENCE_C))
    return page.cards(
        [
            page.Card("Capacity", page.number(cell.capacity_ah), "Ah"),
            page.Card("Resistance", resistance_mohm, "mΩ", f"{_PULSE_S:g} s at 1C, 50 %, {REFERENCE_C:g} °C"),
            page.Card("Heat capacity", page.number(cell.thermal.heat_capacity_j_k), "J/K"),
            page.Card("Thermal resistance", page.number(cell.thermal.resistance_k_w), "K/W", "to the air"),
        ]
    )


def _table(outcome: Outcome) -> page.Html:
    headers = ["File", "Role", "°C", "Start (%)", "End (%)", "Peak (A)", "Worst error (°C)"]
    headers += ["Error (mV RMS)", "Whole test (mV)", "Cut-off (%)"]
    tested = _tests_itself(outcome)
    headers += ["Left out (mV RMS)", "Left out, whole (mV)", "Left out, cut-off (%)"] * tested
    rows: list[list[page.Cell]] = [
        [
            outcome.name_of(file),
            file.start.role,
            page.number(file.usual_c, 0),
            page.number(file.start.soc_pct, 1),
            page.number(file.model.soc_pct[-1], 1),
            page.number(np.abs(file.recording.current_a).max(), 2),
            page.number(temperature_error_k(file.recording, file.model), 1),
            *_figures(file.in_fit),
            *_figures(file.left_out) * tested,
        ]
        for file in outcome.files
    ]
    return page.table(headers, rows)


def _ocv_figure(cell: CellParameters) -> page.Html:
    record, soc_pct = as_record(cell), np.linspace(2, 99.5, 196)
    ocv_v = np.array([open_circuit_voltage_v(record, one, REFERENCE_C) for one in soc_pct])
    half_width_v = np.array([hysteresis_half_width_v(record, one, REFERENCE_C) for one in soc_pct])
    traces = [page.line(soc_pct, ocv_v, "OCV")]
    if half_width_v.any():
        traces.append(page.line(soc_pct, ocv_v + half_width_v, "after charge", dashed=True))
        traces.append(page.line(soc_pct, ocv_v - half_width_v, "after discharge", dashed=True))
    return page.figure(traces, "SOC (%)", "Voltage (V)", title=f"At rest, {REFERENCE_C:g} °C")


def _resistance_figure(outcome: Outcome) -> page.Html:
    cell, soc_pct = outcome.fit.cell, np.linspace(10, 90, 17)
    traces = [
        page.line(soc_pct, [1000 * pulse_resistance_ohm(cell, one, at_c) for one in soc_pct], f"{at_c} °C")
        for at_c in sorted({5 * round(file.usual_c / 5) for file in outcome.files})
    ]
    title = f"Resistance over {_PULSE_S:g} s of discharge at 1C"
    return page.figure(traces, "SOC (%)", "Resistance (mΩ)", title=title, log_y=len(traces) > 1)


def pulse_resistance_ohm(cell: CellParameters, soc_pct: float, temperature_c: float) -> float:
    time_s, current_a = np.array([0.0, _PULSE_S]), np.array([0.0, cell.capacity_ah])
    pulse = Recording("pulse", time_s, current_a, np.zeros(2), temperature_c=np.full(2, float(temperature_c)))
    before_v, after_v = replay(cell, pulse, soc_pct).voltage_v
    return float(before_v - after_v) / cell.capacity_ah


def _residuals(outcome: Outcome) -> list[page.Html]:
    plots = {outcome.name_of(file): _timeline(file) for file in outcome.files if file.start.used}
    if len(plots) > _MOST_UNFOLDED:
        return [page.section("Residuals", *(page.details(name, plot) for name, plot in plots.items()))]
    return [page.section(f"Residuals: {name}", plot) for name, plot in plots.items()]


def _timeline(file: Compared) -> page.Html:
    recording, model = file.recording, file.model

    def line(values: np.typing.ArrayLike, name: str = "") -> page.Trace:
        return page.line(recording.time_s - recording.time_s[0], values, name, max_points=_POINTS)

    error_mv = np.where(model.judged, 1000 * (model.voltage_v - recording.voltage_v), np.nan)
    voltages = [line(recording.voltage_v, "measured"), line(model.voltage_v, "model")]
    panels = [
        page.Panel("Voltage (V)", voltages, height_px=180),
        page.Panel(f"Model less measured, {_JUDGED} (mV)", [line(error_mv)]),
        page.Panel(
            "Current (A)", [line(recording.current_a)], [line(model.soc_pct, "SOC (%, right)")], (), 80
        ),
    ]
    if recording.temperature_c is not None and recording.ambient_c is not None:
        temperatures = [line(recording.temperature_c, "measured"), line(model.temperature_c, "model")]
        panels.append(page.Panel("Temperature (°C)", temperatures, height_px=80))
    return page.timeline(panels)
