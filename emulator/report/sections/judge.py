"""The judge's verdict on a battery monitor, with the band round the reference."""

from collections.abc import Iterator

from emulator.analysis.judging.runs import run_verdict
from emulator.report import page
from emulator.report.judge_page import figure_cards, verdict_blocks
from emulator.report.page import Card, Html
from emulator.report.run import Run

ORDER = 27


def key_figures(run: Run) -> Iterator[Card]:
    yield from figure_cards(dict(run.entry("judge").entry("soc").values))


def blocks(run: Run) -> Iterator[Html]:
    if verdict := run_verdict(run.folder, dict(run.values)):
        yield page.section(f"The monitor: {run.text('monitor') or 'none'}", *verdict_blocks(verdict))
