"""firmware/cellrig_bmu.h as NumPy sees it, and the two ways in which a firmware fails it."""

import numpy as np

from emulator.bmu.ratings import Ratings
from emulator.bus.bmu_messages import PHASES
from vehicle_models.records import Rows

INTERFACE_VERSION = 1
FUNCTIONS = ("bmu_interface_version", "bmu_start", "bmu_frame_in", "bmu_tick", "bmu_frame_out")
ALL_FUNCTIONS = (*FUNCTIONS, "bmu_use_clock", "bmu_use_storage")
IN_VERSION, IN_START, IN_FRAME_IN, IN_TICK, IN_FRAME_OUT, IN_USE_CLOCK, IN_USE_STORAGE = range(7)
IN_LOADING, IN_UNLOADING, OUTSIDE = range(7, 10)
"""Where the firmware's process is. The first seven are places in ALL_FUNCTIONS."""
STORAGE_BYTES = 4096
INT32_MAX = 2**31 - 1
FULL_DUTY_PERMILLE = 1000

_PHASES_UA = ("phase_ua", np.int32, (PHASES,))
_READINGS = ("cell_uv", "supply_mv", "cell_mc", "ambient_mc", "housing_mc", "wake_up")
INPUTS = np.dtype([_PHASES_UA, *((name, np.int32) for name in _READINGS)], align=True)
OUTPUTS = np.dtype([_PHASES_UA, ("heater_permille", np.int32)], align=True)
FRAME = np.dtype(
    [("id", np.uint32), ("extended", np.uint8), ("length", np.uint8), ("data", np.uint8, (8,))], align=True
)
CLOCK = np.dtype([("us", np.uint32), ("ms", np.uint32)], align=True)

# The structs that a firmware is given lie far apart, so that a write a little past one spoils no other.
INPUTS_AT, OUTPUTS_AT, FRAME_AT, CLOCK_AT, RATINGS_AT, STORAGE_AT, STRUCTS_BYTES = range(0, 7 * 2048, 2048)


class Unusable(Exception):
    """A file is no firmware. The message goes on from its name."""


class FirmwareEnded(Exception):
    """The message says how, as in "crashed with SIGFPE". `advice` is a whole sentence, or empty."""

    def __init__(self, cause: str, how: str, advice: str = "") -> None:
        super().__init__(how)
        self.cause, self.advice = cause, advice


def ratings_struct(ratings: Ratings) -> Rows:
    """A bmu_ratings, as an array of one."""
    sensors = ratings.sensors
    fields = {
        "phase_limit_ua": ratings.phase_limit_a * 1e6,
        "phase_slew_ua_per_ms": min(ratings.phase_slew_a_s * 1e3, 2 * ratings.phase_limit_a * 1e6),
        "phase_tolerance_ua": ratings.phase_tolerance_a * 1e6,
        "phase_fault_ms": ratings.phase_fault_s * 1e3,
        "min_cell_uv": ratings.min_voltage_v * 1e6,
        "max_cell_uv": ratings.max_voltage_v * 1e6,
        "cell_margin_uv": ratings.voltage_margin_v * 1e6,
        "min_supply_mv": ratings.min_supply_v * 1e3,
        "max_supply_mv": ratings.max_supply_v * 1e3,
        "max_temperature_mc": ratings.max_temperature_c * 1e3,
        "min_thermistor_mc": sensors.lowest_temperature_c * 1e3,
        "max_thermistor_mc": sensors.highest_temperature_c * 1e3,
        "temperature_period_ms": sensors.temperature_period_s * 1e3,
        "command_timeout_ms": ratings.command_timeout_s * 1e3,
        "heater_timeout_ms": ratings.heater_timeout_s * 1e3,
    }
    values: Rows = np.rint(np.clip(list(fields.values()), -INT32_MAX, INT32_MAX)).astype(np.int32)
    return values.view([(name, np.int32) for name in fields])
