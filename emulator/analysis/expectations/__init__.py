"""The verdict of a run, from its folder alone and in one pass over its signals."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from emulator.analysis.expectations.check import Check, Finding, numbered
from emulator.analysis.expectations.events import EventCheck
from emulator.analysis.expectations.figures import FigureCheck
from emulator.analysis.expectations.reference import ReferenceCheck
from emulator.analysis.expectations.signals import HoldCheck, ReachCheck
from emulator.files.toml.file import read_toml
from emulator.results import run_folder
from emulator.results.kept_inputs import stand_ins
from emulator.results.signal_batches import signal_batches
from emulator.scenario.expectations import ECU_FAULTS, Expectation
from vehicle_models.records import Parameters


class _Tables(Parameters):
    expect: list[Expectation]


def read_expectations(folder: Path) -> list[Expectation]:
    path = folder / run_folder.SCENARIO
    if not path.is_file():
        return []
    file = read_toml(path)
    return file.validate(_Tables, {"expect": file.data.get("expect", [])}).expect


def judge(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """The keys of the summary that expectations add or change."""
    checks = [_check(expectation, folder, summary) for expectation in _with_kept_references(folder)]
    _feed(folder, checks)
    end_s = summary.get("simulated_s", 0.0)
    entries = [_entry(check.expectation, check.conclude(end_s)) for check in checks]
    entries += _idle_faults(summary.get("faults", []))
    if not entries:
        return {}
    asked_for = summary.get("cause_code") in ECU_FAULTS and any(
        isinstance(check, EventCheck) and check.saw_the_stop for check in checks
    )
    if summary["status"] != "passed" and not asked_for:
        return {"expectations": entries}
    failed = [entry for entry in entries if not entry["passed"]]
    if failed:
        more = f" {len(failed) - 1} more failed." if len(failed) > 1 else ""
        return {"expectations": entries, "status": "failed", "cause": failure_text(failed[0]) + more}
    cause = f"As expected: {summary['cause']}" if asked_for else None
    return {"expectations": entries, "status": "passed", "cause": cause}


def _with_kept_references(folder: Path) -> Iterator[Expectation]:
    copies = stand_ins(folder)
    for number, one in enumerate(read_expectations(folder), start=1):
        copy = copies.get((f"expect.{number}.reference", one.reference or ""))
        yield one.model_copy(update={"reference": str(copy)}) if copy else one


def failure_text(entry: dict[str, Any]) -> str:
    return f"{entry['message']} [{entry['name']}]"


def _check(expectation: Expectation, folder: Path, summary: dict[str, Any]) -> Check:
    match expectation.kind:
        case "reaches":
            return ReachCheck(expectation)
        case "event" | "no_event":
            return EventCheck(expectation, folder)
        case "summary":
            return FigureCheck(expectation, summary)
        case "reference":
            return ReferenceCheck(expectation)
    return HoldCheck(expectation)


def _feed(folder: Path, checks: list[Check]) -> None:
    readers = [check for check in checks if check.expectation.signals]
    if not readers or not (folder / run_folder.SIGNALS).is_file():
        return
    names = {"time_s", *(name for check in readers for name in check.expectation.signals)}
    for batch in signal_batches(folder, names):
        if len(batch["time_s"]):
            columns = {name: np.full(len(batch["time_s"]), np.nan) for name in names} | numbered(batch)
            for check in readers:
                check.feed(columns)


def _entry(expectation: Expectation, finding: Finding) -> dict[str, Any]:
    described = {"name": expectation.name or str(expectation), "expectation": str(expectation)}
    return {**described, "signals": expectation.judged_signals, **asdict(finding)}


def _idle_faults(faults: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """A test whose fault did nothing has shown nothing."""
    for fault in faults:
        if not fault["starts"] or fault.get("frames") == 0:
            why = "The fault met no frame to act on." if fault["starts"] else "The fault never started."
            name = fault["fault"]
            yield {"name": name, "expectation": name, "signals": [], **asdict(Finding(False, why))}
