"""A study's report.html."""

from pathlib import Path

from emulator.report.page import write_page
from emulator.results.run_folder import REPORT
from emulator.studies.fleet import Fleet
from emulator.studies.ranking import study_verdicts
from emulator.studies.report import effects, lifetimes, runs, trade_off
from emulator.studies.results import Results


def write_report(results: Results, fleets: list[Fleet]) -> Path:
    blocks = [
        *runs.overview(results),
        trade_off.verdicts_block(study_verdicts(results)),
        *lifetimes.blocks(results, fleets),
        trade_off.block(results, fleets),
        effects.block(results),
        *runs.blocks(results),
    ]
    varied = " · ".join(one.key for one in results.design.variations)
    return write_page(results.folder / REPORT, f"Study of {results.name}", blocks, subtitle=varied)
