"""One run of a study, wherever it takes place, and what comes back from it."""

import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emulator.api import finish, simulate
from emulator.assembly import VIRTUAL_BENCH
from emulator.errors import InputError
from emulator.files.folders import files_in
from emulator.results import run_folder
from emulator.results.kept_inputs import COPIES, INDEX, file_sha256
from emulator.results.run_folder import DAYS
from emulator.results.warnings import plain_notes
from emulator.scenario.check import check_run
from emulator.scenario.scenario import Scenario
from emulator.studies.figures import figures_of

_ALWAYS_KEPT = (run_folder.SCENARIO, run_folder.SUMMARY, DAYS, INDEX)


@dataclass(frozen=True)
class Row:
    number: int
    status: str
    """A run's own "passed", "failed" or "fault"; or "invalid", "crashed" or "pending"."""
    cause: str = ""
    figures: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    inputs: dict[str, str] = field(default_factory=dict)
    """A digest of each file that the run read."""
    warnings: list[dict[str, str]] = field(default_factory=list)
    life_variants: dict[str, Any] = field(default_factory=dict)

    @property
    def is_whole(self) -> bool:
        """Whether the run came to its end, so that its figures can be set beside others."""
        return self.status in ("passed", "failed")

    @property
    def is_settled(self) -> bool:
        """Whether running it again would only give the same."""
        return self.is_whole or self.status == "fault"


@dataclass(frozen=True)
class Outcome:
    row: Row
    files: dict[str, bytes] = field(default_factory=dict)
    """What is kept of the run's folder."""


Beat = Callable[[], None]
Work = Callable[[Any, Path, Beat], Outcome]
"""Takes a job, a folder to work in, and something to call often as a sign of life."""


def run_one(number: int, load: Callable[[], Scenario], keep_all: bool, scratch: Path, beat: Beat) -> Outcome:
    try:
        scenario = load()
        inputs = digests(read_files(scenario))
        with tempfile.TemporaryDirectory(dir=scratch) as name:
            folder = simulate(check_run(scenario, VIRTUAL_BENCH), Path(name), watcher=lambda world: beat())
            inputs = digests(read_files(scenario)) | inputs  # a user's code may have read more by now
            return Outcome(
                _row(number, finish(folder, report=False).summary, inputs), _kept(folder, keep_all)
            )
    except InputError as error:
        return Outcome(Row(number, "invalid", str(error)))
    except Exception as error:
        # Whatever it is, it must not cost the other runs.
        return Outcome(Row(number, "crashed", f"{type(error).__name__}: {error}"))


def read_files(scenario: Scenario) -> list[Path]:
    """All that a run reads, but for the scenario itself."""
    own = scenario.file.resolve() if scenario.file else None
    return [path for path in dict.fromkeys(scenario.input_files()) if path != own and path.is_file()]


def digests(paths: Iterable[Path]) -> dict[str, str]:
    return {str(path): file_sha256(path)[:16] for path in paths}


def _row(number: int, summary: dict[str, Any], inputs: dict[str, str]) -> Row:
    cause = summary.get("cause") or ""
    if summary["status"] == "interrupted" or summary.get("cause_code") == "disk-full":
        return Row(number, "crashed", cause)
    notes = [note for note in (*plain_notes(summary), summary.get("strategy_note")) if note]
    figures, variants = figures_of(summary), summary.get("life_variants", {})
    return Row(number, summary["status"], cause, figures, notes, inputs, summary["warnings"], variants)


def _kept(folder: Path, keep_all: bool) -> dict[str, bytes]:
    places = [path.relative_to(folder) for path in files_in(folder)]
    kept = [place for place in places if keep_all or place.name in _ALWAYS_KEPT or COPIES in place.parts]
    return {place.as_posix(): (folder / place).read_bytes() for place in kept}
