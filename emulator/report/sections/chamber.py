"""The climate chamber: what it was set to, how long the cell took to follow, and how it was left."""

from collections.abc import Iterator
from itertools import islice

from emulator.report import page
from emulator.report.page import Cell, Html, Level, number
from emulator.report.page.traces import Colour
from emulator.report.run import Entry, Run

ORDER = 45

_MOST_WAITS, _MOST_LEVELS = 100, 6
_HEADERS = ["Reached at", "Set point (°C)", "Waited", "Air (°C)", "Cell (°C)"]


def blocks(run: Run) -> Iterator[Html]:
    if not (chamber := run.entry("chamber")).values:
        return
    told = (event for event in run.events("chamber") if event.number("waited_s") is not None)
    waits = list(islice(told, _MOST_WAITS))
    table = page.table(_HEADERS, map(_row, waits)) if waits else None
    yield page.section("Chamber", page.columns(_figure(run, waits), page.facts(_facts(chamber))), table)


def _facts(chamber: Entry) -> dict[str, Cell]:
    lowest, highest = (number(chamber.number(f"{end}_set_point_c"), 1) for end in ("min", "max"))
    span = lowest if lowest == highest else f"{lowest} to {highest}"
    facts: dict[str, Cell] = {"Chamber": chamber.text("name"), "Set points (°C)": span}
    if "left" in chamber.values:
        facts["Set point read back"] = (
            "yes" if chamber.values.get("read_back") else "no: only its air was watched"
        )
        facts["Left"] = chamber.text("left") or "not confirmed"
    return facts


def _figure(run: Run, waits: list[Entry]) -> Html | None:
    curves = run.curves("ambient_c", "temperature_c")
    shown: tuple[tuple[str, str, Colour], ...] = (
        ("ambient_c", "air", "grey"),
        ("temperature_c", "cell", "red"),
    )
    traces = [
        page.line(curves[key].time_s / 60, curves[key].values, name, colour=colour, max_points=1000)
        for key, name, colour in shown
        if key in curves
    ]
    set_points_c = sorted({wait.number("set_point_c") or 0.0 for wait in waits})[:_MOST_LEVELS]
    levels = [Level(set_point_c, "set point") for set_point_c in set_points_c]
    return page.figure(traces, "Time (min)", "Temperature (°C)", levels=levels) if traces else None


def _row(wait: Entry) -> list[Cell]:
    set_point, air, cell = (number(wait.number(key), 1) for key in ("set_point_c", "air_c", "cell_c"))
    return [page.clock(wait.number("time_s")), set_point, page.duration(wait.number("waited_s")), air, cell]
