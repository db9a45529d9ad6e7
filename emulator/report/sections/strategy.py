"""The strategy: how near it came to the least fuel possible, what limited it, and what it recorded."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from emulator.report import page
from emulator.report.page import Card, Html, Panel, number
from emulator.report.run import Run
from emulator.report.spans import DRIVE
from emulator.results.signal_batches import signal_batches, signal_names
from emulator.results.signals import RECORDED_PREFIX, recorded_in

ORDER = 42

_HEIGHT_PX, _BAR_PX = 170, 22


def key_figures(run: Run) -> Iterator[Card]:
    if (share_pct := run.number("optimum_share_pct")) is not None:
        yield Card("Of the possible saving", number(share_pct, 0), "%", "with the whole drive known")


def blocks(run: Run) -> Iterator[Html]:
    optimum, limits, note = _optimum(run), _limits(run), run.text("strategy_note")
    if optimum or limits or note:
        yield page.section("Strategy", optimum, limits, page.notes([note] if note else []))


def panels(run: Run) -> Iterator[Panel]:
    """Each value that the strategy recorded has a scale of its own."""
    names = [RECORDED_PREFIX + name for name in recorded_in(signal_names(run.folder))] if run.spans else []
    curves = run.curves(*names) if names else {}
    for name in filter(curves.__contains__, names):
        yield Panel(name, [page.line(*curves[name], colour="teal", max_points=None)], height_px=70)


def _limits(run: Run) -> Html | None:
    rows = Counter[str]()
    for batch in (
        signal_batches(run.folder, ("mode", "limit")) if run.spans and run.number("driving_s") else ()
    ):
        if {"mode", "limit"} <= batch.keys():
            rows.update(batch["limit"][batch["mode"] == DRIVE].tolist())
    acting = {name: count for name, count in rows.most_common() if name not in ("none", "unknown", None)}
    if not acting:
        return None
    shares_pct = 100 * np.array(list(acting.values())) / (rows.total() - rows["unknown"])
    bars = page.bars(list(map(str, acting)), shares_pct, colour="grey", horizontal=True)
    height_px = _HEIGHT_PX + _BAR_PX * (len(acting) - 2)
    return page.figure(
        [bars], "Share of the driving time (%)", title="What limited the motor", height_px=height_px
    )


def _optimum(run: Run) -> Html | None:
    saving_pct, optimum_pct = run.number("fuel_saving_pct"), run.number("optimum_saving_pct")
    if saving_pct is None or optimum_pct is None:
        return None
    bars = page.bars(["This strategy", "Optimum"], [saving_pct, optimum_pct], colour="blue", horizontal=True)
    return page.group(
        page.figure([bars], "Fuel saved (%)", title="Against the optimum", height_px=_HEIGHT_PX),
        page.paragraph(
            f"{run.text('strategy')} saves {number(saving_pct, 1)} % of the fuel, and no strategy could save more "
            f"than {number(optimum_pct, 1)} % with this pack. The optimum knows the whole drive beforehand, "
            "and has a better cell than any strategy, so it cannot quite be reached."
        ),
    )
