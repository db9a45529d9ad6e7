"""What the cell and the tester allow: fixed limits, and the hybrid's current by temperature."""

from typing import Annotated

import numpy as np

from vehicle_models.cells.cell import (
    CHARGE_LIMIT_POINTS,
    CellLimits,
    CellParameters,
    CellState,
    start_cell,
    step_cell,
)
from vehicle_models.numerics import interpolate
from vehicle_models.records import Floats, Record, Rows, Shape, fill, new_rows
from vehicle_models.runtime import compiled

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
    charge_temperature_c: Annotated[Floats, Shape(CHARGE_LIMIT_POINTS)]
    charge_current_a: Annotated[Floats, Shape(CHARGE_LIMIT_POINTS)]

    working_min_v: float
    working_max_v: float
    """The hybrid's voltage limits: inside the cell's by more than the voltage sensor can be wrong."""
    temperatures_c: Annotated[Floats, Shape(_TEMPERATURES)]
    discharge_a: Annotated[Floats, Shape(_TEMPERATURES)]
    charge_a: Annotated[Floats, Shape(_TEMPERATURES)]


def set_limits(envelope: Envelope, limits: CellLimits) -> None:
    fill(envelope, limits)
    if not limits.charge_current_a:
        envelope.charge_current_a[:] = limits.max_charge_a


@compiled
def most_charge_a(envelope: Envelope, temperature_c: float) -> float:
    """Give the cell's charge limit at a temperature."""
    by_temperature_a = interpolate(temperature_c, envelope.charge_temperature_c, envelope.charge_current_a)
    return min(by_temperature_a, envelope.max_charge_a)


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
    trials = new_rows(_Trial, 1)
    trials[0].cell = cell
    for column, soc_pct, most_a, limit_v in (
        (envelope.discharge_a, low_pct, envelope.max_discharge_a, envelope.working_min_v),
        (envelope.charge_a, high_pct, -envelope.max_charge_a, envelope.working_max_v),
    ):
        column[:] = [
            _pulse_current_a(trials, float(soc_pct), temperature_c, most_a, limit_v, float(pulse_s))
            for temperature_c in envelope.temperatures_c
        ]


class _Trial(Record):
    cell: CellParameters
    state: CellState
    blank: CellState


@compiled
def _pulse_current_a(
    trials: Rows, soc_pct: float, temperature_c: float, most_a: float, limit_v: float, pulse_s: float
) -> float:
    trial = trials[0]
    within_a, beyond_a = 0.0, most_a
    for halving in range(_HALVINGS):
        current_a = (within_a + beyond_a) / 2 if halving else most_a
        trial.state = trial.blank
        start_cell(trial.cell, trial.state, soc_pct, temperature_c)
        for _ in range(_STEPS_PER_PULSE):
            step_cell(trial.cell, trial.state, current_a, pulse_s / _STEPS_PER_PULSE)
        if (trial.state.condition.voltage_v - limit_v) * most_a > 0:
            within_a = current_a
        else:
            beyond_a = current_a
    return abs(within_a)
