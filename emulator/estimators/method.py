"""What every estimation method is given, and what it must provide."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from vehicle_models.cells.cell import CellParameters, CellState
from vehicle_models.numerics import clamp
from vehicle_models.records import Address, Record, Room, Shape
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H


class Memory(Record):
    """Room for the record of whichever method is in use."""

    room: Annotated[Room, Shape(12800)]


class Estimate(Record):
    """What an estimator tells. An output is NaN where the method has none."""

    soc_pct: float
    soc_sigma_pct: float
    soc_ah: float
    """What a discharge would still give, where the method reckons with cold and wear."""
    current_offset_a: float
    """What the current sensor reads when nothing flows."""
    soh_pct: float
    cranking_voltage_v: float
    sof: float
    """1 if the engine would start, 0 if not."""
    time_left_s: float
    calibrations: int


class Estimator(Estimate):
    capacity_ah: float
    calibrates: bool
    """Whether a rest outside the excluded span makes `calibrations` rise."""
    excluded_from_v: float
    excluded_to_v: float
    zero_a: float
    """What the ECU has seen the current sensor read with the output off. NaN until then, and on a file."""

    cell: CellParameters
    model: CellState
    """The estimator's own copy of the cell, which may be wrong."""

    memory: Memory
    update_at: Address
    wake_at: Address
    restart_at: Address


class Method(NamedTuple):
    """Each function takes the estimator and the method's own record, then what is named here."""

    state: type
    configure: Callable[[Estimator, Any, Any], None]
    """Python; takes the method's table of settings."""
    restart: Callable[[Estimator, Any], None]
    """Compiled: `soc_pct` and `capacity_ah` have just become known."""
    update: Callable[[Estimator, Any, float, float, float, float], None]
    """Compiled; takes `current_a`, `voltage_v`, `temperature_c` and `dt_s`."""
    wake: Callable[[Estimator, Any, float], None]
    """Compiled; takes `slept_s`."""


@compiled
def count_charge(estimator: Estimator, current_a: float, dt_s: float) -> None:
    drawn_pct = current_a * dt_s * (100 / S_PER_H) / estimator.capacity_ah
    estimator.soc_pct = clamp(estimator.soc_pct - drawn_pct, 0.0, 100.0)
