"""The verdict of a run, from its folder alone and in one pass over its signals."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from emulator.analysis.expectations.check import Check, Finding, Unjudged, numbered
from emulator.analysis.expectations.events import EventCheck
from emulator.analysis.expectations.figures import FigureCheck
from emulator.analysis.expectations.reference import ReferenceCheck
from emulator.analysis.expectations.signals import HoldCheck, ReachCheck
from emulator.files.toml.file import read_toml
from emulator.results import run_folder
from emulator.results.bus_signals import ASLEEP, merged_batches
from emulator.results.kept_inputs import stand_ins
from emulator.results.signal_batches import Batch, signal_batches
from emulator.scenario.conditions import is_on_bus
from emulator.scenario.expectations import ECU_FAULTS, Expectation
from vehicle_models.records import Parameters


class _Tables(Parameters):
    expect: list[Expectation]


def read_expectations(folder: Path) -> list[Expectation]:
    path = folder / run_folder.SCENARIO
    if not path.is_file() or _expects_nothing(path.read_bytes()):
        return []
    file = read_toml(path)
    return file.validate(_Tables, {"expect": file.data.get("expect", [])}).expect


def _expects_nothing(scenario: bytes) -> bool:
    """Tell the usual case without parsing the file, which takes as long as ten minutes of driving."""
    return scenario.count(b"expect") == scenario.count(b"\nexpect = []\n") == 1


def judge(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """The keys of the summary that expectations add or change."""
    checks = [_check(expectation, folder, summary) for expectation in _with_kept_references(folder)]
    _feed(folder, [check for check in checks if not check.bus_signals])
    _feed_from_bus(folder, [check for check in checks if check.bus_signals])
    end_s = summary.get("simulated_s", 0.0)
    entries = [_entry(check.expectation, check.unheard() or check.conclude(end_s)) for check in checks]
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
    if not (on_bus := list(filter(is_on_bus, expectation.signals))):
        return _check_of_kind(expectation, folder, summary)
    try:
        tables = {name: summary["bus_signals"][name]["names"] for name in on_bus}
        named = {key: one.with_names(tables) for key, one in expectation.conditions.items()}
    except KeyError:
        missing = next(name for name in on_bus if name not in summary.get("bus_signals", ()))
        return Unjudged(
            expectation, f"this run did not record {missing}. Run it again with this expectation."
        )
    except ValueError as error:
        return Unjudged(expectation, str(error))
    return _check_of_kind(expectation.model_copy(update=named), folder, summary)


def _check_of_kind(expectation: Expectation, folder: Path, summary: dict[str, Any]) -> Check:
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
            columns = _with_all(names, batch)
            for check in readers:
                check.feed(columns)


def _feed_from_bus(folder: Path, checks: list[Check]) -> None:
    """These see every frame, however seldom rows are recorded."""
    if not checks or not (folder / run_folder.SIGNALS).is_file():
        return
    names = {name for check in checks for name in check.expectation.signals}
    for batch in merged_batches(folder, names):
        columns = _with_all(names, batch)
        awake = {name: column[~batch[ASLEEP]] for name, column in columns.items()}
        for check in checks:
            check.note_heard(columns)
            rows = awake if any(map(is_on_bus, check.expectation.judged_signals)) else columns
            if len(rows["time_s"]):
                check.feed(rows)


def _with_all(names: set[str], batch: Batch) -> Batch:
    return {name: np.full(len(batch["time_s"]), np.nan) for name in names} | numbered(batch)


def _entry(expectation: Expectation, finding: Finding) -> dict[str, Any]:
    described = {"name": expectation.name or str(expectation), "expectation": str(expectation)}
    return {**described, "signals": expectation.judged_signals, **asdict(finding)}


def _idle_faults(faults: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """A test whose fault did nothing has shown nothing."""
    for fault in faults:
        if why := _idleness(fault):
            name = fault["fault"]
            yield {"name": name, "expectation": name, "signals": [], **asdict(Finding(False, why))}


def _idleness(fault: dict[str, Any]) -> str | None:
    if not fault["starts"]:
        return "The fault never started."
    if fault.get("torn_writes") == 0:
        return "The firmware did not write so many bytes while the fault was acting."
    return "The fault met no frame to act on." if fault.get("frames") == 0 else None
