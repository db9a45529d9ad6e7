"""Completing a run folder from what the run streamed into it, also after a crash."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from emulator.analysis.days import write_days
from emulator.analysis.expectations import judge, read_expectations
from emulator.analysis.expectations.reference import store_references
from emulator.analysis.failures import explain_failures, keep_only_frames_of
from emulator.analysis.phases import phase_figures
from emulator.analysis.review import review
from emulator.analysis.starts import start_figures
from emulator.errors import RunWarning
from emulator.files.output import remove
from emulator.results import run_folder
from emulator.results.signal_batches import Batch, signal_batches
from emulator.results.spool import spool_to_parquet, write_number_csv
from emulator.results.warnings import warnings_of

_TEST_KINDS = {"capacity_test": "capacity", "pulse_test": "pulse"}
_TEST_COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c", "soc_pct")
_MOST_OF_A_CODE = 5
_LOG = logging.getLogger("cellrig")


def complete_folder(folder: Path) -> dict[str, Any]:
    """Write signals.parquet, a file for each test and summary.json, and give the summary."""
    state = run_folder.read_state(folder)
    spool = folder / run_folder.SPOOL
    if spool.is_file():
        spool_to_parquet(
            spool, folder / run_folder.SIGNALS, _unused_signals(state), run_folder.saved_until_s(state)
        )
        # A run that has not ended may still be writing, or may be resumed.
        if state["status"] != "running":
            remove(spool)
    summary = {**state, **_from_events(folder, state)}
    if summary["status"] == "running":
        summary["status"] = "interrupted"
        summary["cause"] = summary.get("cause") or "The run had not ended when this summary was made."
    _write_test_files(folder, summary["capacity_tests"] + summary["pulse_tests"])
    write_days(folder)
    summary |= start_figures(folder)
    if "judge_setup" in summary:
        from emulator.analysis.judging.runs import judge_monitor

        summary |= judge_monitor(folder, summary)
    stop = summary.get("cause")
    summary |= judge(folder, summary)
    summary |= explain_failures(folder, summary, stop)
    if state["status"] != "running":
        keep_only_frames_of(folder, summary.get("failures", []))
    summary["warnings"] = [warning._asdict() for warning in review(summary)]
    summary.pop("truck_warnings", None)
    summary |= phase_figures(folder, summary)
    run_folder.write_json(folder / run_folder.SUMMARY, summary)
    return summary


def update_references(folder: Path) -> None:
    """Store the run as the reference that its expectations name, unless it broke off. Complete it again after."""
    expectations = [one for one in read_expectations(folder) if one.reference]
    if expectations and complete_folder(folder)["status"] not in ("passed", "failed"):
        _LOG.warning("The run broke off, so its reference is left as it was.")
        return
    for path in store_references(folder, expectations):
        _LOG.info("Stored the reference %s", path)


def _unused_signals(state: dict[str, Any]) -> tuple[str, ...]:
    """The beginnings of the names of columns that only a 24 V system or a monitor fills."""
    return tuple(
        start for key, start in (("starter", "starter_"), ("monitor", "sensor_")) if not state.get(key)
    )


def _from_events(folder: Path, state: dict[str, Any]) -> dict[str, Any]:
    notes, warnings = list(state.get("notes", [])), warnings_of(state)
    found: dict[str, Any] = {"capacity_tests": [], "pulse_tests": [], "calibrations": 0, "notes": notes}
    tests = 0
    for event in run_folder.read_events(folder):
        kind = event["kind"]
        if kind in _TEST_KINDS:
            tests += 1
            figures = {key: value for key, value in event.items() if key not in ("time_s", "kind", "message")}
            found[f"{kind}s"].append(
                {**figures, "file": f"{run_folder.TESTS}/{tests:02}-{_TEST_KINDS[kind]}.csv"}
            )
        elif kind == "calibration":
            found["calibrations"] += 1
        elif kind == "warning" and "cause" not in event and event["message"] not in notes:
            code = str(event.get("code", "other"))
            if sum(warning.code == code for warning in warnings) < _MOST_OF_A_CODE:
                notes.append(event["message"])
                warnings.append(RunWarning(code, event["message"]))
    return found | {"warnings": [warning._asdict() for warning in warnings]}


def _write_test_files(folder: Path, tests: list[dict[str, Any]]) -> None:
    """One pass over the signals, which holds one test at a time."""
    if not tests:
        return
    (folder / run_folder.TESTS).mkdir(exist_ok=True)
    batches = signal_batches(folder, _TEST_COLUMNS)
    batch = next(batches, None)
    for test in sorted(tests, key=lambda test: test["start_s"]):
        parts: list[Batch] = []
        while batch is not None:
            first, last = np.searchsorted(batch["time_s"], [test["start_s"], test["end_s"]], side="right")
            if last > first or not parts:
                parts.append({name: batch[name][first:last] for name in _TEST_COLUMNS})
            if last < len(batch["time_s"]):
                break
            batch = next(batches, None)
        write_number_csv(folder / test["file"], _TEST_COLUMNS, parts)
