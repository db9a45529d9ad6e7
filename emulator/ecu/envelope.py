"""What the cell and the tester allow: fixed limits, and the hybrid's current by temperature."""

from typing import Annotated

import numpy as np

from vehicle_models.cells.cell import CellParameters, CellState, start_cell, step_cell
from vehicle_models.compiled import law
from vehicle_models.records import Floats, Record, Shape, new

_TEMPERATURES = 16
_HALVINGS = 14
_STEPS_PER_PULSE = 10


class Envelope(Record):
    min_voltage_v: float
    max_voltage_v: float
    max_discharge_a: float
    max_charge_a: float
    min_temperature_c: float
    max_temperature_c: float

    working_min_v: float
    working_max_v: float
    """The hybrid's voltage limits: inside the cell's by more than the voltage sensor can be wrong."""
    temperatures_c: Annotated[Floats, Shape(_TEMPERATURES)]
    discharge_a: Annotated[Floats, Shape(_TEMPERATURES)]
    charge_a: Annotated[Floats, Shape(_TEMPERATURES)]


def tabulate_currents(
    envelope: Envelope, cell: CellParameters, soc_window_pct: tuple[float, float], pulse_s: float
) -> None:
    """As a pack's data sheet does: the current that reaches a working voltage in a pulse at the window's end.

    `cell` is the ECU's own copy, as a record.
    """
    envelope.temperatures_c = np.linspace(
        envelope.min_temperature_c, envelope.max_temperature_c, _TEMPERATURES
    )
    low_pct, high_pct = soc_window_pct
    for column, soc_pct, most_a, limit_v in (
        (envelope.discharge_a, low_pct, envelope.max_discharge_a, envelope.working_min_v),
        (envelope.charge_a, high_pct, -envelope.max_charge_a, envelope.working_max_v),
    ):
        for index, temperature_c in enumerate(envelope.temperatures_c):
            rested = new(CellState)
            start_cell(cell, rested, float(soc_pct), float(temperature_c))
            column[index] = _pulse_current_a(cell, rested, most_a, limit_v, pulse_s)


def _pulse_current_a(
    cell: CellParameters, rested: CellState, most_a: float, limit_v: float, pulse_s: float
) -> float:
    trial = new(CellState)
    within_a, beyond_a = 0.0, most_a
    for halving in range(_HALVINGS):
        current_a = (within_a + beyond_a) / 2 if halving else most_a
        np.asarray(trial)[...] = rested
        if (_voltage_after_v(cell, trial, current_a, pulse_s) - limit_v) * most_a > 0:
            within_a = current_a
        else:
            beyond_a = current_a
    return abs(within_a)


@law
def _voltage_after_v(cell: CellParameters, state: CellState, current_a: float, pulse_s: float) -> float:
    for _ in range(_STEPS_PER_PULSE):
        step_cell(cell, state, current_a, pulse_s / _STEPS_PER_PULSE)
    return state.condition.voltage_v
