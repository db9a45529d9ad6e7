"""A run folder's capacity tests as check-ups, with the duty that the run recorded up to each."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emulator.errors import InputError, RunWarning
from emulator.fitting.ageing.checkups import Checkups, joined, stacked
from emulator.results import run_folder
from emulator.results.signal_batches import signal_batches
from emulator.scenario.scenario import read_scenario
from emulator.world.recording.duty import Duty, count_duty, exposure_data, start_duty
from vehicle_models.cells.ageing import S_PER_YEAR
from vehicle_models.cells.exposure import Cycles, Exposure, Flows, Stays
from vehicle_models.records import Floats, Rows, new_rows
from vehicle_models.runtime import compiled

_REPLAYED = ("time_s", "current_a", "temperature_c", "soc_pct")
_MOST_ROW_S, _BUSY_C = 10.0, 0.05
_MOST_SPREAD_K, _MOST_CURRENT_RATIO = 5.0, 1.2


class RunCheckups(NamedTuple):
    checkups: Checkups
    tests: list[dict[str, Any]]
    chemistry: str
    warnings: list[RunWarning]


def read_run(folder: Path) -> RunCheckups:
    """Further phases with the same cell are series of their own: an uncycled one tells storage from cycling."""
    if not (folder / run_folder.STATE).is_file():
        raise InputError(f"{folder}: this is not a run folder. Give one, or a table of check-ups.")
    cell = run_folder.read_state(folder).get("cell")
    phases = [one for one in run_folder.phase_folders(folder) if (one / run_folder.STATE).is_file()]
    parts = [_read_one(one) for one in (folder, *phases) if run_folder.read_state(one).get("cell") == cell]
    return RunCheckups(
        joined([part.checkups for part in parts]),
        [test for part in parts for test in part.tests],
        parts[0].chemistry,
        [warning for part in parts for warning in part.warnings],
    )


def _read_one(folder: Path) -> RunCheckups:
    events = list(run_folder.read_events(folder))
    tests = [event for event in events if event["kind"] == "capacity_test"]
    if len(tests) < 2:
        raise InputError(
            f"{folder}: this run has {'only one' if tests else 'no'} capacity test, and a loss takes two. "
            'Give it capacity_test.every_h, or the step "capacity test" before and after its duty.'
        )
    noted = {event["time_s"]: event for event in events if event["kind"] == "duty"}
    warnings = list(_unlike_tests(folder, tests))
    try:
        if all(test["time_s"] in noted for test in tests):
            duties = [noted[test["time_s"]] for test in tests]
        else:
            duties = _replayed(folder, [test["time_s"] for test in tests], warnings)
        capacity_ah, count = np.array([test["capacity_ah"] for test in tests], float), len(tests)
        exposure = _exposure(duties, [test["time_s"] for test in tests])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder / run_folder.EVENTS}: this file is damaged. Restore it.") from None
    if not capacity_ah.min() > 0.05 * capacity_ah.max():
        raise InputError(f"{folder}: one of this run's capacity tests found an empty cell. See its report.")
    first = np.zeros(count, np.int64)
    checkups = Checkups(
        exposure, first, [str(folder)], capacity_ah / capacity_ah[0], np.full(count, np.nan), first
    )
    return RunCheckups(checkups, tests, duties[0].get("chemistry", ""), warnings)


def _unlike_tests(folder: Path, tests: list[dict[str, Any]]) -> Iterator[RunWarning]:
    warmth_c, current_a = ([test[key] for test in tests] for key in ("temperature_c", "current_a"))
    if np.ptp(warmth_c) > _MOST_SPREAD_K or max(current_a) > _MOST_CURRENT_RATIO * min(current_a):
        yield RunWarning(
            "checkups-differ",
            f"{folder}: the capacity tests ran at {min(warmth_c):.0f} to {max(warmth_c):.0f} °C and "
            f"{min(current_a):.3g} to {max(current_a):.3g} A, and what that changes is taken for ageing. "
            "Give them one current, and capacity_test.temperature_c.",
        )


def _exposure(duties: list[dict[str, Any]], times_s: list[float]) -> Exposure:
    def part(kind: Any, name: str, scales: Floats) -> Any:
        amounts, *values = ([np.array(duty[name][key], float) for duty in duties] for key in kind._fields)
        rows = [row[None] * scale for row, scale in zip(amounts, scales, strict=True)]
        return stacked(kind, zip(rows, *values, strict=True))

    # A real cell also ages while its run is paused.
    counted_s = np.array([sum(duty["stays"]["years"]) for duty in duties]) * S_PER_YEAR
    as_counted = np.ones(len(duties))
    return Exposure(
        part(Stays, "stays", np.array(times_s) / np.maximum(counted_s, 1.0)),
        part(Flows, "flows", as_counted),
        part(Cycles, "cycles", as_counted),
    )


def _replayed(folder: Path, times_s: list[float], warnings: list[RunWarning]) -> list[dict[str, Any]]:
    """Count the duty again from the signals, for a run of release 0.1.0."""
    scenario, duties = read_scenario(folder), new_rows(Duty, 1)
    start_duty(duties[0], max(scenario.limits.max_discharge_a, scenario.limits.max_charge_a))
    found: list[dict[str, Any]] = []
    last_s = thinned_s = 0.0
    for batch in signal_batches(folder, _REPLAYED):
        time_s = batch["time_s"]
        steps_s = np.diff(time_s, prepend=last_s)
        rows = np.column_stack([steps_s, *(batch[name] for name in _REPLAYED[1:])])
        thinned_s = max(
            thinned_s, steps_s[abs(batch["current_a"]) > _BUSY_C * scenario.cell.capacity_ah].max(initial=0.0)
        )
        due = [until_s for until_s in times_s[len(found) :] if len(time_s) and until_s <= time_s[-1]]
        *pieces, rest = np.split(rows, np.searchsorted(time_s, due, "right"))
        for piece in pieces:
            _count(duties, piece)
            found.append(exposure_data(duties[0], scenario.cell))
        _count(duties, rest)
        last_s = time_s[-1] if len(time_s) else last_s
    if thinned_s > _MOST_ROW_S:
        warnings.append(
            RunWarning(
                "duty-thinned",
                f"{folder}: this run kept its duty only as means over {thinned_s:g} s, which hide the peaks "
                "and the small cycles. The law will blame their wear on milder ones, and so give short lives.",
            )
        )
    return found + [exposure_data(duties[0], scenario.cell)] * (len(times_s) - len(found))


@compiled
def _count(duties: Rows, rows: Floats) -> None:
    for row in range(len(rows)):
        count_duty(duties[0], rows[row, 1], rows[row, 2], rows[row, 3], False, rows[row, 0])
