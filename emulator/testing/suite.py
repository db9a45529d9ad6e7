"""Running scenarios as tests."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from emulator.analysis.expectations import failure_text
from emulator.analysis.summary import update_references
from emulator.api import finish, simulate
from emulator.errors import BenchError
from emulator.files.folders import folder_name
from emulator.report.run_page import write_report
from emulator.results.failure_text import first_failure_lines
from emulator.results.run_folder import check_folder
from emulator.results.warnings import may_still_flow, warnings_of
from emulator.scenario.check import Checked
from emulator.scenario.firmware_section import is_cortex_m_image

_SHOWN = 8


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
        if self.status == "passed":
            return []
        if failed and self.message.startswith(failure_text(failed[0])):
            return [self.message, *map(failure_text, failed[1:])]
        return [self.message, *(failure_text(finding) for finding in failed if finding["expected"])]

    @property
    def brief(self) -> list[str]:
        """The first problems, and what was going on at the first: as much as a terminal should show."""
        problems = self.problems
        more = [f"The report has {len(problems) - _SHOWN} more."] if len(problems) > _SHOWN else []
        return [*problems[:_SHOWN], *more, *first_failure_lines(self.summary)]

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


def unless_too_long(test: Checked, long: bool | None, option: str) -> Checked:
    """Refuse a long test if `long` is False, or if it is None and the bench is slow. `option` sets it."""
    why, bench = test.scenario.settings.long, test.bench
    if not why or test.refusal or long:
        return test
    if long is None and not (bench.real_time or is_cortex_m_image(bench.library)):
        return test
    slow = "in real time" if bench.real_time else "on an emulated processor"
    advice = "" if long is False else f" Add {option} to run it {slow}."
    return replace(test, refusal=f"It is long: {why.rstrip('.')}.{advice}")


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
        name = stem = folder_name(test.scenario.name) or "test"
        number = 1
        while name.lower() in names:
            number += 1
            name = f"{stem}-{number}"
        names[name.lower()] = name
    return list(names.values())
