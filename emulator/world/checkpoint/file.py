"""Reading resume.json: whether a run folder can be carried on, and from what."""

import json
import math
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.results import run_folder
from emulator.scenario.scenario import Scenario
from emulator.world.checkpoint.version_1 import from_version_1

VERSION = 2


def read_checkpoint(folder: Path, scenario: Scenario) -> dict[str, Any] | None:
    """Give None if there is no run in the folder, or one that never got as far as time zero."""
    if not (folder / run_folder.STATE).is_file():
        return None
    state, path = run_folder.read_state(folder), folder / run_folder.CHECKPOINT
    if run_folder.has_ended(folder):
        raise InputError(
            f"{folder}: this run has ended, so there is nothing to resume. Choose another --out."
        )
    if not path.is_file() and not state.get("simulated_s"):
        return None
    try:
        saved = dict(json.loads(path.read_bytes()))
        if (version := saved.get("version", 1)) > VERSION:
            raise InputError(
                f"{path}: this cellrig reads checkpoint version {VERSION}, not {version}. Upgrade it."
            )
        saved = from_version_1(saved, scenario) if version == 1 else saved
        _check_times(saved)
        _check_same(folder, {"hybrid.loop": "open"} | saved["same"], identity(scenario))
        if scenario.ageing_law is None and "lifetime.wearing.age.elapsed_s" in saved["rig"]:
            raise InputError(
                f"{folder}: this run has aged by another law than the simple one, whose wear would start from "
                f"nothing. Resume it with its own {folder / run_folder.SCENARIO}."
            )
    except (OSError, AttributeError, ValueError, KeyError, TypeError, RecursionError):
        raise damaged_checkpoint(folder) from None
    return saved


def damaged_checkpoint(folder: Path) -> InputError:
    return InputError(
        f"{folder / run_folder.CHECKPOINT}: this file is missing or damaged. "
        "Restore it, or start a new run with the cell's SOC in cell.soc_pct."
    )


def identity(scenario: Scenario) -> dict[str, Any]:
    """Give what must not change when a run is resumed."""
    cell = scenario.cell
    return {
        "cell": f"{cell.name}, {cell.capacity_ah:g} Ah",
        "steps": "; ".join(map(str, scenario.settings.steps)),
        "hybrid.loop": scenario.settings.hybrid.loop,
    }


def _check_times(saved: dict[str, Any]) -> None:
    day, step, done_s = saved["position"]
    numbers = (day, step, done_s, saved["time_s"], saved["clock_s"])
    if not (isinstance(day, int) and isinstance(step, int) and all(0 <= one < math.inf for one in numbers)):
        raise ValueError


def _check_same(folder: Path, earlier: dict[str, Any], now: dict[str, Any]) -> None:
    for key, value in now.items():
        if earlier.get(key) != value:
            raise InputError(
                f'{folder}: this run\'s {key} was "{earlier.get(key)}", not "{value}". '
                f"Resume it with its own {folder / run_folder.SCENARIO}."
            )
