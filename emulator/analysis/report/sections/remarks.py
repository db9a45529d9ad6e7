"""What a reader should know before trusting the figures."""

from collections.abc import Iterator

from emulator.analysis.page import Html, notes, section
from emulator.analysis.report.run import Run

ORDER = 20


def blocks(run: Run) -> Iterator[Html]:
    if sentences := run.items("notes"):
        yield section("Notes", notes(map(str, sentences)))
