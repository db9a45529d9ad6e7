"""What a reader should know before trusting the figures."""

from collections.abc import Iterator

from emulator.report.page import Html, notes, section
from emulator.report.run import Run
from emulator.results.warnings import plain_notes

ORDER = 20


def blocks(run: Run) -> Iterator[Html]:
    if sentences := plain_notes({**run.values, "notes": run.items("notes")}):
        yield section("Notes", notes(sentences))
