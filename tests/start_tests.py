"""The start pulse and the cold-cranking test, drawn from a battery's model alone."""

import math
from dataclasses import dataclass

from pydantic import Field

from vehicle_models.cells.cell import CellParameters, CellState, start_cell, step_cell
from vehicle_models.electrical.start_needs import StartNeed, needed_current_a, needed_voltage_v
from vehicle_models.records import Parameters, as_record, new
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H

BLOCK_V, _STEP_S = 12.0, 0.25


@compiled
def pulse_margin_v(need: StartNeed, cell: CellParameters, state: CellState) -> float:
    """Draw the pulse, and give the least by which the voltage cleared its floor. To predict, pass a copy."""
    temperature_c, margin_v = state.condition.temperature_c, math.inf
    steps = math.ceil(need.duration_s / _STEP_S)
    for step in range(1, steps + 1):
        voltage_v = step_cell(cell, state, needed_current_a(need, temperature_c), need.duration_s / steps)
        floor_v = needed_voltage_v(need, temperature_c, need.duration_s * step / steps)
        margin_v = min(margin_v, voltage_v - floor_v)
    return margin_v


class ColdCrankingTest(Parameters):
    """The rated current, a rest, then a lower current to the end. Voltages are for each 12 V."""

    temperature_c: float = -18.0
    first_s: float = Field(default=10.0, gt=0)
    first_floor_v: float = Field(default=7.5, gt=0)
    rest_s: float = Field(default=10.0, ge=0)
    second_share: float = Field(default=0.6, gt=0)
    end_v: float = Field(default=6.0, gt=0)
    longest_s: float = Field(default=3600.0, gt=0)


@dataclass(frozen=True)
class ColdCranking:
    first_voltage_v: float
    passed: bool
    second_s: float
    """How long the lower current lasted."""


def cold_cranking(test: ColdCrankingTest, cell: CellParameters, current_a: float) -> ColdCranking:
    """The test on a model of a new, full battery."""
    record, state, blocks = as_record(cell), new(CellState), cell.nominal_voltage_v / BLOCK_V
    start_cell(record, state, 100.0, test.temperature_c)
    first_v = step_cell(record, state, float(current_a), test.first_s)
    step_cell(record, state, 0.0, test.rest_s)
    second_s = _lasts_s(record, state, test.second_share * current_a, test.end_v * blocks, test.longest_s)
    return ColdCranking(first_v, first_v >= test.first_floor_v * blocks, second_s)


def cold_cranking_current_a(test: ColdCrankingTest, cell: CellParameters) -> float:
    """The highest current at which the model passes."""
    from scipy.optimize import brentq

    floor_v = test.first_floor_v * cell.nominal_voltage_v / BLOCK_V
    emptying_a = cell.capacity_ah * S_PER_H / test.first_s
    return float(
        brentq(
            lambda current_a: cold_cranking(test, cell, current_a).first_voltage_v - floor_v, 0, emptying_a
        )
    )


@compiled
def _lasts_s(
    cell: CellParameters, state: CellState, current_a: float, end_v: float, longest_s: float
) -> float:
    elapsed_s = 0.0
    while elapsed_s < longest_s and step_cell(cell, state, current_a, _STEP_S) > end_v:
        elapsed_s += _STEP_S
    return elapsed_s
