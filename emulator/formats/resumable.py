"""Whether a run folder can be carried on, and from what."""

import json
import math
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.formats import run_folder
from emulator.formats.scenario import Scenario

_NUMBERS = ("time_s", "clock_s", "soc_pct", "capacity_ah", "start_soc_pct")
_TABLES = ("due_s", "schedule", "counters", "ledger")


def read_memory(folder: Path, scenario: Scenario) -> dict[str, Any] | None:
    """None if there is no run in the folder, or one that never got as far as time zero."""
    if scenario.settings.fault:
        raise InputError(
            f"{scenario.file or scenario.name}: a run with [[fault]] cannot be resumed. Start it again."
        )
    if not (folder / run_folder.STATE).is_file():
        return None
    state, path = run_folder.read_state(folder), folder / run_folder.MEMORY
    if run_folder.has_ended(folder):
        raise InputError(
            f"{folder}: this run has ended, so there is nothing to resume. Choose another --out."
        )
    if not path.is_file() and not state.get("simulated_s"):
        return None
    try:
        memory = dict(json.loads(path.read_bytes()))
        _check_shape(memory)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise damaged_memory(folder) from None
    _check_same(folder, memory["same"], identity(scenario))
    return memory


def damaged_memory(folder: Path) -> InputError:
    return InputError(
        f"{folder / run_folder.MEMORY}: this file is missing or damaged. "
        "Restore it, or start a new run with the cell's SOC in cell.soc_pct."
    )


def identity(scenario: Scenario) -> dict[str, Any]:
    """What must not change when a run is resumed."""
    given = scenario.settings
    return {
        "cell": f"{scenario.cell.name}, {scenario.cell.capacity_ah:g} Ah",
        "steps": "; ".join(map(str, given.steps)),
    }


def _check_shape(memory: dict[str, Any]) -> None:
    day, step, done_s = memory["place"]
    numbers = [day, step, done_s, *(memory[key] for key in _NUMBERS)]
    if not all(isinstance(number, int | float) and number >= 0 for number in numbers):
        raise ValueError
    if not all(isinstance(memory[key], dict) for key in (*_TABLES, "same")):
        raise ValueError
    if not (isinstance(day, int) and isinstance(step, int) and all(map(math.isfinite, numbers))):
        raise ValueError
    _check_numbers([value for key, value in memory.items() if key not in ("same", "strategy", "exact")])
    _, saved_strategy = memory.get("strategy", ("", ""))
    bytes.fromhex(saved_strategy)


def _check_numbers(value: Any) -> None:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_numbers(item)
    elif not isinstance(value, int | float | None):
        raise ValueError


def _check_same(folder: Path, earlier: dict[str, Any], now: dict[str, Any]) -> None:
    for key, value in now.items():
        if earlier.get(key) != value:
            raise InputError(
                f'{folder}: this run\'s {key} was "{earlier.get(key)}", not "{value}". '
                f"Resume it with its own {folder / run_folder.SCENARIO}."
            )
