"""Migrating the checkpoint of release 0.1.0. Its named values are taken; its raw bytes fit that release only."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from emulator.ecu.strategy_runner import Runner
from emulator.scenario.scenario import Scenario
from emulator.user_code.saved_values import save_values
from emulator.user_code.storage import read_values

_HOMES = {
    "counters": "ecu.bcon.counters",
    "ledger": "ledger",
    "duty": "duty",
    "cell": "plant.state",
    "lifetime": "lifetime",
    "electrics": "electrics.state",
    "starter": "electrics",
}
_SAME_KEYS = ("same", "time_s", "clock_s", "start_soc_pct", "due_s", "schedule")
_STRATEGY_HEAD = struct.Struct("<ddc")  # Its clock, its tick, and R for a record or P for a pickle.


def from_version_1(old: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    rig = {name: value for key, home in _HOMES.items() for name, value in _flat(dict(old.get(key, {})), home)}
    rig = {
        name: value
        for name, value in rig.items()
        if not name.startswith(("lifetime.ageing", "lifetime.enabled"))
    }
    if "cell" in old:
        condition = old["cell"]["condition"]
        rig |= {"last_soc_pct": condition["soc_pct"], "plant.terminal_v": condition["voltage_v"]}
    estimate = {
        "soc_pct": old["soc_pct"],
        "capacity_ah": old["capacity_ah"],
        **dict(_flat(old["model"], "model")),
    }
    new: dict[str, Any] = {key: old[key] for key in _SAME_KEYS} | {
        "position": old["place"],
        "rig": rig,
        "row": {},
        "faults": [],
    }
    new |= {"estimator": {"name": None, "fields": estimate}, "strategy": _strategy(old, scenario, rig)}
    if old.get("monitor_soc_pct") is not None:
        new["monitor"] = {"name": None, "fields": {"soc_pct": old["monitor_soc_pct"]}}
    return new


def _strategy(old: dict[str, Any], scenario: Scenario, rig: dict[str, Any]) -> list[str]:
    name, text = old["strategy"]
    saved, given = bytes.fromhex(text), scenario.settings.strategy
    if Path(name.rpartition(", ")[0]).name != given.label():
        return ["", ""]
    time_s, dt_s, form = _STRATEGY_HEAD.unpack_from(saved.ljust(_STRATEGY_HEAD.size))
    rig |= {"ecu.hybrid.strategy.situation.time_s": time_s, "ecu.hybrid.strategy.situation.dt_s": dt_s}
    memory = saved[_STRATEGY_HEAD.size :]
    if form == b"R":
        memory = save_values(read_values(np.frombuffer(memory, np.uint8), Runner(given.name).fields()))
    return [given.label(), memory.hex()]


def _flat(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield each value by its dotted name. What was NaN or infinite was stored as null, and is left out."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(item, f"{name}.{key}")
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from _flat(dict(enumerate(value)), name)
    elif value is not None and not (isinstance(value, list) and None in value):
        yield name, value
