"""The cells on independent phases, side by side."""

from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Cell, Html, Trace
from emulator.report.run import Entry, Run
from emulator.results.life import life_cell

ORDER = 25

_COLUMNS = {
    "Fuel saved (%)": "fuel_saving_pct",
    "Throughput (Ah)": "throughput_ah",
    "Capacity lost (%)": "capacity_loss_pct",
    "Last tested (Ah)": "tested_capacity_ah",
}


def blocks(run: Run) -> Iterator[Html]:
    if phases := run.entries("phases"):
        table = page.table(
            ["Phase", "Cell", "Strategy", *_COLUMNS, "Projected life (years)"],
            [_row(run, phase) for phase in phases],
        )
        curves = [curve for phase in phases if (curve := _loss(run, phase))]
        losses = (
            page.figure(curves, "Day", "Lost (% of rated)", title="Capacity lost", whole_x=True)
            if curves
            else None
        )
        yield page.section(
            "Phases", table, losses, page.paragraph("The rest of this report is of the first phase.")
        )


def _row(run: Run, phase: Entry) -> list[Cell]:
    report, name = f"{phase.text('folder')}/report.html", phase.text("phase")
    shown = page.link(name, report) if phase.text("folder") != "." and run.file(report) else name
    return [
        shown,
        phase.text("cell"),
        phase.text("strategy"),
        *map(phase.number, _COLUMNS.values()),
        life_cell(phase.values),
    ]


def _loss(run: Run, phase: Entry) -> Trace | None:
    summary = run.file(f"{phase.text('folder')}/summary.json")
    days = (
        [day for day in Run(summary.parent).events("day") if day.number("capacity_loss_pct")]
        if summary
        else []
    )
    points = [(0, 0), *((day.values["day"], day.values["capacity_loss_pct"]) for day in days)]
    return (
        page.line([day for day, _ in points], [loss for _, loss in points], phase.text("phase"))
        if days
        else None
    )
