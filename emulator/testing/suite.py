"""Running scenarios as tests."""

import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from emulator.analysis.expectations import failure_text
from emulator.analysis.summary import update_references
from emulator.api import finish, simulate
from emulator.errors import BenchError
from emulator.report.run_page import write_report
from emulator.results.run_folder import check_folder
from emulator.results.warnings import may_still_flow, warnings_of
from emulator.scenario.check import Checked


@dataclass(frozen=True)
class Outcome:
    test: Checked
    status: str
    """One of "passed", "failed", "fault", "interrupted" and "skipped"."""
    message: str = ""
    time_s: float = 0.0
    folder: Path | None = None
    summary: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.test.scenario.name

    @property
    def findings(self) -> list[dict[str, Any]]:
        return list(self.summary.get("expectations", []))

    @property
    def problems(self) -> list[str]:
        """All that went wrong, a sentence each. What a stop kept from being judged is left out."""
        failed = [finding for finding in self.findings if not finding["passed"]]
        if self.status == "passed" or (failed and self.message.startswith(failure_text(failed[0]))):
            return list(map(failure_text, failed))
        return [self.message, *(failure_text(finding) for finding in failed if finding["expected"])]

    @property
    def warnings(self) -> list[str]:
        return list(map(str, warnings_of(self.summary)))

    def halts(self) -> str | None:
        """Why no test may follow this one. After a fault, someone must look at a real bench first."""
        if may_still_flow(self.summary):
            return f"It was not run: Off was not confirmed after {self.name}."
        if self.status == "interrupted":
            return "It was not run: the suite was interrupted."
        if self.status == "fault" and (self.test.bench.real_time or self.folder is None):
            return f"It was not run: the bench had a fault in {self.name}."
        return None


def run_tests(
    tests: Sequence[Checked],
    out: Path,
    *,
    report: bool = True,
    fail_fast: bool = False,
    update_reference: bool = False,
    strict: bool = False,
) -> Iterator[Outcome]:
    """Run each test when its outcome is asked for."""
    halted, names = None, _folder_names(tests)
    for test, name in zip(tests, names, strict=True):
        check_folder(out / name, True, test.scenario.input_files() + test.bench.input_files())
    for test, name in zip(tests, names, strict=True):
        if halted:
            yield Outcome(test, "skipped", test.refusal or halted)
            continue
        outcome = run_test(test, out / name, report=report, update_reference=update_reference)
        if strict and outcome.status == "passed" and outcome.warnings:
            outcome = replace(outcome, status="failed", message="It has a warning, and --strict is set.")
        halted = outcome.halts()
        if fail_fast and outcome.status in ("failed", "fault"):
            halted = f"It was not run: {outcome.name} had failed."
        yield outcome


def run_test(test: Checked, folder: Path, *, report: bool = True, update_reference: bool = False) -> Outcome:
    """Only a test that did not pass gets a report.html, as each holds 5 MB of plotting code."""
    if test.refusal:
        return Outcome(test, "skipped", test.refusal)
    start_s = time.monotonic()
    try:
        folder = simulate(test, folder, overwrite=True)
    except BenchError as error:
        return Outcome(test, "fault", str(error), time.monotonic() - start_s)
    if update_reference:
        update_references(folder)
    result = finish(folder, report=False)
    if report and result.status != "passed":
        write_report(folder)
    message = result.summary.get("cause") or ""
    return Outcome(test, result.status, message, time.monotonic() - start_s, folder, result.summary)


def _folder_names(tests: Iterable[Checked]) -> list[str]:
    """One for each test, which differ even on a file system that ignores case."""
    names: dict[str, str] = {}
    for test in tests:
        name = stem = re.sub(r"[^\w-]+", "-", test.scenario.name).strip("-")[:60] or "test"
        number = 1
        while name.lower() in names:
            number += 1
            name = f"{stem}-{number}"
        names[name.lower()] = name
    return list(names.values())
