"""The one interface to every estimator, for the ECU and for files alike."""

import importlib
import math
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from emulator.errors import hint
from emulator.estimators import coulomb, improved_coulomb, ocv_calibrated
from emulator.estimators.improved_coulomb import ImprovedCoulombSettings
from emulator.estimators.kalman import method as kalman
from emulator.estimators.kalman.settings import KalmanSettings
from emulator.estimators.method import Estimator, Method
from emulator.estimators.ocv_calibrated import OcvCalibratedSettings
from emulator.user_code.loading import split_name
from vehicle_models.cells.cell import CellParameters, start_cell
from vehicle_models.numerics import clamp
from vehicle_models.records import Parameters, dtype_of, fill
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import address_of, call_at

METHODS: dict[str, Method] = {
    "coulomb": coulomb.METHOD,
    "ocv-calibrated": ocv_calibrated.METHOD,
    "kalman": kalman.METHOD,
    "improved-coulomb": improved_coulomb.METHOD,
}
MONITORS = ("adaptive", "sensor-1", "sensor-2")
"""For lead-acid alone. Each is a module in `monitors`, imported when it is asked for."""
OPTIONAL_OUTPUTS = (
    "soc_sigma_pct",
    "soc_ah",
    "current_offset_a",
    "soh_pct",
    "cranking_voltage_v",
    "sof",
    "time_left_s",
)


class EstimatorSettings(Parameters):
    """A scenario's `[estimator]` table. A method's own settings are in the sub-table of its name."""

    name: str = "ocv-calibrated"
    """A bundled method, or `file.py:function`."""
    soc_pct: float | None = Field(default=None, ge=0, le=100)
    """Where the estimate starts, if not at the cell's true charge."""
    capacity_factor: float = Field(default=1.0, ge=0.1, le=10)
    """Makes the estimator's copy of the cell wrong on purpose, in its capacity."""
    resistance_factor: float = Field(default=1.0, ge=0.1, le=10)
    """The same for its resistances."""
    time_constant_factor: float = Field(default=1.0, ge=0.1, le=10)
    """The same for its time constants."""
    ocv_calibrated: OcvCalibratedSettings = OcvCalibratedSettings()
    """Voltages are those of the whole battery; for lead-acid, the default voltages count for each 2 V cell."""
    kalman: KalmanSettings = KalmanSettings()
    """Each error is one standard deviation. For lead-acid, the default voltages count for each 2 V cell."""
    improved_coulomb: ImprovedCoulombSettings = ImprovedCoulombSettings()
    """Voltages are those of the whole battery."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """Values for the arguments of your own function."""

    @field_validator("name")
    @classmethod
    def _is_known(cls, name: str) -> str:
        return check_method(name)


def check_method(name: str) -> str:
    if name not in (known := (*METHODS, *MONITORS)) and not split_name(name):
        raise ValueError(
            f'unknown estimator "{name}". {hint(name, known)} Name your own as "file.py:estimate".'
        )
    return name


def method_of(settings: EstimatorSettings) -> tuple[Method, Any]:
    """Give the method that the settings name, and its own part of them."""
    own_name = settings.name.replace("-", "_")
    if settings.name in METHODS:
        return METHODS[settings.name], getattr(settings, own_name, None)
    module = f"monitors.{own_name}" if settings.name in MONITORS else "user_method"
    return importlib.import_module(f"emulator.estimators.{module}").METHOD, settings


def start_estimator(
    estimator: Estimator,
    settings: EstimatorSettings,
    cell: CellParameters,
    soc_pct: float,
    temperature_c: float,
) -> None:
    """Fill a zeroed record, for a rested cell. `settings.soc_pct`, if given, overrides `soc_pct`."""
    estimator.soc_pct = soc_pct if settings.soc_pct is None else settings.soc_pct
    estimator.capacity_ah = cell.capacity_ah * settings.capacity_factor
    estimator.zero_a = math.nan
    for output in OPTIONAL_OUTPUTS:
        setattr(estimator, output, math.nan)
    fill(estimator.cell, cell)
    _scale_time_constants(estimator.cell, settings.time_constant_factor)
    start_cell(estimator.cell, estimator.model, float(estimator.soc_pct), float(temperature_c))
    estimator.model.condition.capacity_ah = estimator.capacity_ah
    estimator.model.condition.resistance_factor = settings.resistance_factor

    method, own_settings = method_of(settings)
    own = method_state(estimator, method)
    method.configure(estimator, own, own_settings)
    method.restart(estimator, own)
    estimator.restart_at = address_of(method.restart, estimator, own)
    estimator.update_at = address_of(method.update, estimator, own, 0.0, 0.0, 0.0, 0.0)
    estimator.wake_at = address_of(method.wake, estimator, own, 0.0)


def method_state(estimator: Estimator, method: Method) -> Any:
    """The estimator's memory, seen as the method's own record."""
    return np.ndarray(1, dtype_of(method.state), buffer=estimator.memory.room.data)[0]


def _scale_time_constants(record: Any, factor: float) -> None:
    for name in record.dtype.names:
        if record.dtype[name].names:
            _scale_time_constants(record[name], factor)
        elif "time_constant" in name and name.endswith("_s"):
            record[name] *= factor


@compiled
def update_estimate(
    estimator: Estimator, current_a: float, voltage_v: float, temperature_c: float, dt_s: float
) -> None:
    """Take in the readings of the last `dt_s`, which may be anything from 0 to hours."""
    readings = (float(current_a), float(voltage_v), float(temperature_c), float(dt_s))
    call_at(estimator.update_at, (estimator, estimator.memory, *readings))


@compiled
def wake_estimator(estimator: Estimator, slept_s: float) -> None:
    """Time has passed with no current and no readings."""
    call_at(estimator.wake_at, (estimator, estimator.memory, float(slept_s)))


@compiled
def set_known_state(estimator: Estimator, soc_pct: float, capacity_ah: float) -> None:
    """Take over what a capacity test has found. A capacity that is not positive is ignored."""
    condition = estimator.model.condition
    estimator.soc_pct = condition.soc_pct = clamp(soc_pct, 0.0, 100.0)
    if capacity_ah > 0:
        estimator.capacity_ah = condition.capacity_ah = capacity_ah
    call_at(estimator.restart_at, (estimator, estimator.memory))


@compiled
def in_excluded_span(estimator: Estimator, voltage_v: float) -> bool:
    """Whether a cell that rests at this voltage is too flat to calibrate on."""
    return estimator.excluded_from_v < voltage_v < estimator.excluded_to_v
