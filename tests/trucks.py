"""Preset trucks with keys changed, and whole drives as one array."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np

from emulator.files.route import read_route
from vehicle_models.presets import preset_files
from vehicle_models.truck.drive import drive_route
from vehicle_models.truck.parameters import TruckParameters

TRUCKS = list(preset_files("trucks"))
ROUTES = list(preset_files("routes"))


def make_truck(name="distribution-18t", **changes):
    keys = tomllib.loads(preset_files("trucks")[name].read_text(encoding="utf-8"))
    for key, value in changes.items():
        keys[key] = keys[key] | value if isinstance(value, dict) else value
    return TruckParameters.model_validate(keys)


def drive(truck, route):
    return np.concatenate(list(drive_route(truck, route)))


@cache
def bundled_drive(truck, route):
    return drive(make_truck(truck), read_route(route, Path()))


def spells(flags):
    """The first tick of each stretch where `flags` holds, and the tick after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
