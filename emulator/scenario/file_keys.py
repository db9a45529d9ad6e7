"""The scenario keys that name a file."""

from collections.abc import Callable
from functools import cache
from typing import Any

from emulator.user_code.fmu.archive import is_fmu
from emulator.user_code.loading import split_name
from vehicle_models.presets import preset_files

FILE_KEYS = {
    ("truck", "route"): "routes",
    ("truck", "log"): None,
    ("truck", "signal_map"): None,
    ("truck", "vecto"): None,
    ("truck", "fuel_map"): None,
    ("truck", "full_load"): None,
    ("hybrid", "motor_map"): None,
    ("hybrid", "motor_full_load"): None,
    ("cell", "preset"): "cells",
    ("ageing", "preset"): "ageing",
    ("climate", "file"): None,
    ("starter", "battery"): "cells",
}
"""Each with the kind of preset that it may name instead."""
CODE_KEYS = (("strategy", "name"), ("estimator", "name"), ("monitor", "name"))
_REFERENCE = ("expect", "reference")


def is_bundled(keys: tuple[str, str], name: str) -> bool:
    return (kind := FILE_KEYS[keys]) is not None and name in _bundled_names(kind)


@cache
def _bundled_names(kind: str) -> frozenset[str]:
    return frozenset(preset_files(kind))


def with_paths(data: Any, change: Callable[[str, str], str], keys: tuple[str, ...] = ()) -> Any:
    """Copy a scenario's data, with each path put through `change`, which is also told its dotted key."""
    if isinstance(data, dict):
        return {name: with_paths(value, change, (*keys, name)) for name, value in data.items()}
    if isinstance(data, list) and keys in (("phase",), ("expect",)):
        return [with_paths(item, change, (*keys, str(place))) for place, item in enumerate(data, start=1)]
    if not isinstance(data, str):
        return data
    names = tuple(name for name in (keys[2:] if keys[:1] == ("phase",) else keys) if not name.isdigit())
    if len(names) != 2:
        return data
    if names in CODE_KEYS and (parts := split_name(data)):
        return f"{change('.'.join(keys), parts[0])}:{parts[1]}"
    if names == CODE_KEYS[0] and is_fmu(data):
        return change(".".join(keys), data)
    is_file = names == _REFERENCE or (names in FILE_KEYS and not is_bundled(names, data))
    return change(".".join(keys), data) if is_file else data


def named_files(data: dict[str, Any]) -> dict[str, str]:
    """Give the paths in a scenario's data, by dotted key."""
    found: dict[str, str] = {}
    with_paths(data, found.setdefault)
    return found
