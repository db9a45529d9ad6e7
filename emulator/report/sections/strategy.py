"""How near the strategy came to the least fuel possible, and whether it had to run as Python."""

from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Card, Html, number
from emulator.report.run import Run

ORDER = 42

_HEIGHT_PX = 170


def key_figures(run: Run) -> Iterator[Card]:
    if (share_pct := run.number("optimum_share_pct")) is not None:
        yield Card("Of the possible saving", number(share_pct, 0), "%", "with the whole drive known")


def blocks(run: Run) -> Iterator[Html]:
    optimum, note = _optimum(run), run.text("strategy_note")
    if optimum or note:
        yield page.section("Strategy", optimum, page.notes([note] if note else []))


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
            "so on hilly roads it is out of reach for a strategy that does not."
        ),
    )
