"""What the cell and the tester allow: fixed limits, and the hybrid's current by SOC and temperature."""

from functools import lru_cache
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
from vehicle_models.records import Floats, Record, Rows, Shape, as_rows, dtype_of, fill, new_rows
from vehicle_models.runtime import compiled

# The table's axes are the same for any limits, so that no limit changes what another allows.
SOC_STEP_PCT, _TEMPERATURE_STEP_C = 5.0, 5.0
TABLE_SOC_PCT = np.arange(0.0, 101.0, SOC_STEP_PCT)
TABLE_TEMPERATURES_C = np.arange(-40.0, 81.0, _TEMPERATURE_STEP_C)
_SOCS, _TEMPERATURES, _COLDEST_C = (
    len(TABLE_SOC_PCT),
    len(TABLE_TEMPERATURES_C),
    float(TABLE_TEMPERATURES_C[0]),
)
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
    discharge_a: Annotated[Floats, Shape(_SOCS, _TEMPERATURES)]
    charge_a: Annotated[Floats, Shape(_SOCS, _TEMPERATURES)]


def set_limits(envelope: Envelope, limits: CellLimits) -> None:
    fill(envelope, limits)
    if not limits.charge_current_a:
        envelope.charge_current_a[:] = limits.max_charge_a


@compiled
def most_charge_a(envelope: Envelope, temperature_c: float) -> float:
    """Give the cell's charge limit at a temperature."""
    by_temperature_a = interpolate(temperature_c, envelope.charge_temperature_c, envelope.charge_current_a)
    return min(by_temperature_a, envelope.max_charge_a)


@compiled
def pulse_limits_a(envelope: Envelope, soc_pct: float, temperature_c: float) -> tuple[float, float]:
    """Give the discharge and the charge that the table allows."""
    row, down = _place(soc_pct / SOC_STEP_PCT, _SOCS)
    column, across = _place((temperature_c - _COLDEST_C) / _TEMPERATURE_STEP_C, _TEMPERATURES)
    discharge_a = charge_a = 0.0
    for below, row_share in ((0, 1 - down), (1, down)):
        for right, column_share in ((0, 1 - across), (1, across)):
            discharge_a += row_share * column_share * envelope.discharge_a[row + below, column + right]
            charge_a += row_share * column_share * envelope.charge_a[row + below, column + right]
    return discharge_a, charge_a


@compiled
def _place(steps: float, points: int) -> tuple[int, float]:
    """Give the point before a place on an even axis, and the share of the way to the next. NaN is the start."""
    steps = min(steps, points - 1.0) if steps > 0 else 0.0
    point = min(int(steps), points - 2)
    return point, steps - point


def tabulate_currents(
    envelope: Envelope, cell: CellParameters, soc_window_pct: tuple[float, float], pulse_s: float
) -> None:
    """Tabulate the current that reaches a working voltage in a pulse from rest, as a pack's data sheet does.

    Only what the hybrid can use is worked out: discharge above the window's foot, and charge below its top.
    `cell` is the ECU's own copy, as a record.
    """
    whole = as_rows(envelope).view("u1")
    whole[:] = _tabulated(whole.tobytes(), as_rows(cell).tobytes(), soc_window_pct, pulse_s)


@lru_cache(maxsize=8)
def _tabulated(untabulated: bytes, cell: bytes, soc_window_pct: tuple[float, float], pulse_s: float) -> Rows:
    """From the bytes of an envelope and a cell, which most runs of a study have in common."""
    envelope = np.frombuffer(bytearray(untabulated), dtype_of(Envelope))[0]
    envelope.temperatures_c = TABLE_TEMPERATURES_C
    low_pct, high_pct = soc_window_pct
    coldest_c, hottest_c = envelope.min_temperature_c, envelope.max_temperature_c
    beyond_c = np.abs(TABLE_TEMPERATURES_C - TABLE_TEMPERATURES_C.clip(coldest_c, hottest_c))
    trials = new_rows(_Trial, 1)
    trials[0].cell = np.frombuffer(cell, dtype_of(CellParameters))[0]
    for table_a, inside_pct, most_a, limit_v in (
        (envelope.discharge_a, TABLE_SOC_PCT - low_pct, envelope.max_discharge_a, envelope.working_min_v),
        (envelope.charge_a, high_pct - TABLE_SOC_PCT, -envelope.max_charge_a, envelope.working_max_v),
    ):
        for row, column in np.argwhere(np.outer(inside_pct > -SOC_STEP_PCT, beyond_c < _TEMPERATURE_STEP_C)):
            table_a[row, column] = _pulse_current_a(
                trials, TABLE_SOC_PCT[row], TABLE_TEMPERATURES_C[column], most_a, limit_v, float(pulse_s)
            )
    return as_rows(envelope).view("u1")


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
        if within_a == most_a:
            break
    return abs(within_a)
