"""The page of `cellrig compare`."""

from collections.abc import Iterable
from pathlib import Path

from emulator.report import page
from emulator.report.page import Html, Panel, number
from emulator.report.page.traces import COLOURS
from emulator.results.life import life_cell
from emulator.studies.compare import Comparison, change_pct
from emulator.studies.figures import FUEL, LABELS, LIFE, WEAR
from emulator.studies.report.trade_off import life_bars, verdicts_block

_SIGNALS = {
    "speed_kmh": "Speed (km/h)",
    "current_a": "Current (A)",
    "voltage_v": "Voltage (V)",
    "soc_pct": "SOC (%)",
    "temperature_c": "Temperature (°C)",
}


def figure_rows(comparison: Comparison, keys: Iterable[str]) -> list[list[str]]:
    """Each run after the first has its change from that one."""
    rows = []
    for key in keys:
        if key == LIFE and key in comparison.figures:
            rows.append([LABELS[key], *(life_cell(run.values) for run in comparison.runs)])
        elif values := comparison.figures.get(key):
            others = (number(value) + _change(key, values[0], value) for value in values[1:])
            rows.append([LABELS.get(key, key), number(values[0]), *others])
    return rows


def write_comparison_page(path: Path, comparison: Comparison) -> None:
    headers = ["", *comparison.names]
    settings = [
        [key, *(value or number(None) for value in values)] for key, values in comparison.settings.items()
    ]
    others = figure_rows(comparison, (key for key in comparison.figures if key not in LABELS))
    unfinished = [
        page.verdict("warning", f"{name}: {run.text('status')}", run.text("cause"))
        for name, run in zip(comparison.names, comparison.runs, strict=True)
        if run.text("status") != "passed"
    ]
    blocks = [
        *unfinished,
        page.section(
            "Figures",
            page.table(headers, figure_rows(comparison, LABELS)),
            page.details("All other figures", page.table(headers, others)),
        ),
        verdicts_block(comparison.life_verdicts()),
        _trade_off(comparison),
        page.section(
            "Where the scenarios differ",
            page.table(headers, settings) if settings else page.paragraph("They do not."),
        ),
        _signals(comparison),
    ]
    page.write_page(path, "Comparison of runs", blocks, subtitle=" · ".join(comparison.names))


def _change(key: str, first: float | None, other: float | None) -> str:
    """A ratio of percentages or of temperatures would mislead."""
    if first is None or other is None or first == other:
        return ""
    if key.endswith(("_pct", "_c")):
        decimals = len(number(max(abs(first), abs(other))).partition(".")[2])
        return f" ({other - first:+.{decimals}f})" if round(other - first, decimals) else ""
    change = change_pct(first, other)
    return f" ({change:+.1f} %)" if change and round(change, 1) else ""


def _trade_off(comparison: Comparison) -> Html | None:
    figures = comparison.figures
    for cost, title in ((LIFE, "cell life"), (WEAR, "the cell's duty")):
        if all(None not in figures.get(key, [None]) for key in (FUEL, cost)):
            points = [
                page.scatter([saving or 0], [value or 0], name)
                | {"marker": {"size": 11}}
                | (life_bars([run.values]) if cost == LIFE else {})
                for name, run, saving, value in zip(
                    comparison.names, comparison.runs, figures[FUEL], figures[cost], strict=True
                )
            ]
            return page.section(
                f"Fuel saving against {title}", page.figure(points, LABELS[FUEL], LABELS[cost])
            )
    return None


def _signals(comparison: Comparison) -> Html:
    shown = list(zip(comparison.names, comparison.runs, COLOURS, strict=False))
    curves = [(name, run.curves(*_SIGNALS), colour) for name, run, colour in shown]
    panels = [
        Panel(
            title, [page.line(*own[key], name, colour=colour) for name, own, colour in curves if key in own]
        )
        for key, title in _SIGNALS.items()
    ]
    panels = [panel for panel in panels if panel.traces]
    remarks = []
    if without := [name for name, own, _ in curves if not own]:
        remarks.append(f"No signals in {', '.join(without)}. A study keeps them only with --keep-signals.")
    if len(shown) < len(comparison.runs):
        remarks.append(f"Only the first {len(shown)} runs are drawn.")
    return page.section("Signals", page.timeline(panels) if panels else None, page.notes(remarks))
