"""The ECU's simple picture of the pack: a voltage behind a resistance, and what its charge is worth."""

from vehicle_models.cells.cell import CellParameters, CellState, start_cell, step_cell
from vehicle_models.records import Floats, Rows, as_rows, new_rows
from vehicle_models.runtime import compiled
from vehicle_models.truck.engine import EngineParameters
from vehicle_models.truck.hybrid_fuel import marginal_fuel_g_j
from vehicle_models.truck.motor import MotorParameters
from vehicle_models.units import S_PER_H


def resistances_ohm(
    cell: CellParameters, soc_pct: float, temperatures_c: Floats, current_a: float, pulse_s: float
) -> Floats:
    """At the end of a pulse from rest, as the mean of charge and discharge. `cell` is a record."""
    found_ohm, states = temperatures_c.copy(), new_rows(CellState, 2 * len(temperatures_c))
    _pulse(as_rows(cell), states, float(soc_pct), temperatures_c, float(current_a), float(pulse_s), found_ohm)
    return found_ohm


@compiled
def _pulse(
    cells: Rows,
    states: Rows,
    soc_pct: float,
    temperatures_c: Floats,
    current_a: float,
    pulse_s: float,
    found_ohm: Floats,
) -> None:
    for index in range(len(temperatures_c)):
        charged, discharged = states[2 * index], states[2 * index + 1]
        start_cell(cells[0], charged, soc_pct, temperatures_c[index])
        start_cell(cells[0], discharged, soc_pct, temperatures_c[index])
        high_v = step_cell(cells[0], charged, -current_a, pulse_s)
        found_ohm[index] = (high_v - step_cell(cells[0], discharged, current_a, pulse_s)) / (2 * current_a)


def charge_price_g_ah(engine: EngineParameters, motor: MotorParameters, pack_wh_per_ah: float) -> float:
    """The fuel that the motor's work from one Ah of each cell would save."""
    efficiency = 1 - motor.proportional_loss_pct / 100
    return float(pack_wh_per_ah * S_PER_H * efficiency * marginal_fuel_g_j(engine))
