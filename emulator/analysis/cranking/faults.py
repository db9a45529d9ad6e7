"""Telling a bad sensor or a loose terminal from a bad battery."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from emulator.analysis.cranking.events import LEAST_STEP_A, NO_CURRENT_A
from vehicle_models.records import Floats

# Voltages and resistances are for each 12 V.
_DEAD_V = 3.0
_CRANKING_WELL_V = 9.0
_CHARGED_V = 12.0
_LOOSE_OHM = 0.1
"""Barasa measured up to 0.08 Ω on a spent battery, and from 0.22 Ω through a loose clip."""
_LOOSE_OVER_LATER = 4.0
_LEAST_SAG_V = 0.01
_POSSIBLE_C = (-60.0, 100.0)
_RESET_READINGS_C = (0.0, 85.0)
"""What a digital thermometer gives after it loses power."""
_SUDDEN_K = 5.0


@dataclass(frozen=True)
class Fault:
    kind: Literal["connection", "voltage sensor", "current sensor", "temperature sensor"]
    message: str


def electrical_fault(rest_v: float, current_a: Floats, voltage_v: Floats) -> Fault | None:
    """What makes a crank say nothing of the battery. Voltages are for each 12 V."""
    flowing = current_a > (LEAST_STEP_A if rest_v >= _CHARGED_V else NO_CURRENT_A)
    sag_v = rest_v - float(voltage_v.mean())
    if rest_v < _DEAD_V or np.any((voltage_v < _DEAD_V) & ~flowing):
        return _connection("the voltage vanishes while next to no current flows")
    if voltage_v.min() < _DEAD_V and np.median(voltage_v) > _CRANKING_WELL_V:
        return _connection("the voltage drops out for moments")
    if np.ptp(voltage_v) == 0 and sag_v < _LEAST_SAG_V:
        return Fault("voltage sensor", "the voltage does not fall under load. Check the voltage sensor.")
    if rest_v < _CHARGED_V:
        return None
    if np.abs(current_a).max() < NO_CURRENT_A:
        return Fault("current sensor", "the voltage sags, yet no current is read. Check the current sensor.")
    if sag_v > _LOOSE_OHM * current_a.mean():
        return _connection("the resistance is far above that of any charged battery")
    return None


def passing_fault(resistance_ohm: float, later_ohm: Sequence[float]) -> Fault | None:
    """A charged battery does not heal, so a resistance that goes away lay in the terminals."""
    if later_ohm and resistance_ohm > _LOOSE_OVER_LATER * min(later_ohm):
        return _connection("the resistance is several times that of a later crank")
    return None


def _connection(sign: str) -> Fault:
    return Fault("connection", f"{sign}. Check for a loose terminal or lead, and test again.")


def trusted_temperature(readings_c: Floats, nearby_c: Floats) -> tuple[float | None, Fault | None]:
    """The temperature over a crank, without false readings. `nearby_c` may reach to other cranks."""
    sound_c = nearby_c[_possible(nearby_c) & ~np.isin(nearby_c, _RESET_READINGS_C)]
    usual_c = float(np.median(sound_c)) if sound_c.size else None
    false = ~_possible(readings_c)
    if usual_c is not None:
        false |= np.isin(readings_c, _RESET_READINGS_C) & (np.abs(readings_c - usual_c) > _SUDDEN_K)
    temperature_c = None if false.all() else float(np.median(readings_c[~false]))
    if not false.any():
        return temperature_c, None
    message = f"the thermometer read {readings_c[false][0]:g} °C, which is ignored. Check its wiring."
    return temperature_c, Fault("temperature sensor", message)


def _possible(readings_c: Floats) -> NDArray[np.bool_]:
    return (readings_c >= _POSSIBLE_C[0]) & (readings_c <= _POSSIBLE_C[1])
