"""An alternator that holds its voltage as far as its speed allows, with a battery and loads across it."""

import itertools
from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, model_validator

from vehicle_models.cells.cell import CellParameters, CellState, step_cell
from vehicle_models.numerics import clamp, interpolate
from vehicle_models.records import Parameters, Record, Shape
from vehicle_models.runtime import compiled

_POINTS = 8
_Curve = Annotated[list[NonNegativeFloat], Shape(_POINTS), Field(min_length=1, max_length=_POINTS)]
_REFERENCE_C = 25.0
_HELD_WITHIN_V = 1e-4
_MOST_TRIALS = 30


class AlternatorParameters(Parameters):
    """The defaults are an assumed 100 A machine for 24 V."""

    voltage_v: float = Field(default=28.3, gt=0)
    """The regulator's voltage at a battery temperature of 25 °C."""
    voltage_v_per_k: float = -0.02
    """Its change with that temperature."""
    max_voltage_v: float = Field(default=29.5, gt=0)
    """Its highest."""
    engine_speed_rpm: _Curve = Field(default=[350.0, 500.0, 600.0, 900.0, 1300.0, 1800.0])
    """The speeds of the table below."""
    limit_a: _Curve = Field(default=[0.0, 40.0, 55.0, 82.0, 95.0, 100.0])
    """The most current at each."""

    @model_validator(mode="after")
    def _curve_is_whole(self) -> Self:
        rises = all(low < high for low, high in itertools.pairwise(self.engine_speed_rpm))
        if not rises or len(self.limit_a) != len(self.engine_speed_rpm):
            raise ValueError("engine_speed_rpm must rise, and limit_a needs one value for each speed")
        return self


class AlternatorState(Record):
    current_a: float
    """What it delivers to battery and loads together."""
    trial: CellState
    """Room to try a step in."""


@compiled
def regulated_voltage_v(alternator: AlternatorParameters, battery_c: float) -> float:
    wanted_v = alternator.voltage_v + alternator.voltage_v_per_k * (battery_c - _REFERENCE_C)
    return min(wanted_v, alternator.max_voltage_v)


@compiled
def alternator_limit_a(alternator: AlternatorParameters, engine_speed_rpm: float) -> float:
    return interpolate(engine_speed_rpm, alternator.engine_speed_rpm, alternator.limit_a)


@compiled
def step_supply(
    alternator: AlternatorParameters,
    output: AlternatorState,
    cell: CellParameters,
    state: CellState,
    engine_speed_rpm: float,
    load_a: float,
    dt_s: float,
) -> float:
    """Step the battery with what the alternator leaves of `load_a`, and give the voltage.

    A negative load feeds the system. The alternator never takes current, so that can pass its voltage.
    """
    limit_a = alternator_limit_a(alternator, engine_speed_rpm)
    wanted_v = regulated_voltage_v(alternator, state.condition.temperature_c)
    if limit_a > 0:
        output.current_a = _holding_a(output, cell, state, wanted_v, limit_a, load_a, dt_s)
    else:
        output.current_a = 0.0
    return step_cell(cell, state, load_a - output.current_a, dt_s)


@compiled
def _holding_a(
    output: AlternatorState,
    cell: CellParameters,
    state: CellState,
    wanted_v: float,
    limit_a: float,
    load_a: float,
    dt_s: float,
) -> float:
    """Secants from the battery's last current, kept within a bracket that shrinks."""
    low_a, high_a = 0.0, limit_a
    trial_a = clamp(load_a - state.condition.current_a, low_a, high_a)
    before_a = before_v = 0.0
    for trial in range(_MOST_TRIALS):
        output.trial = state
        excess_v = step_cell(cell, output.trial, load_a - trial_a, dt_s) - wanted_v
        low_a, high_a = (low_a, trial_a) if excess_v > 0 else (trial_a, high_a)
        if abs(excess_v) < _HELD_WITHIN_V or low_a == high_a:
            break
        next_a = low_a if excess_v > 0 else high_a
        if trial:
            next_a = trial_a - excess_v * (trial_a - before_a) / (excess_v - before_v)
            next_a = next_a if low_a < next_a < high_a else (low_a + high_a) / 2
        before_a, before_v, trial_a = trial_a, excess_v, next_a
    return trial_a
