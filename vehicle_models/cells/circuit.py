"""An equivalent circuit: OCV, hysteresis, a series resistance and RC pairs."""

import math
from typing import Annotated

from vehicle_models.cells.condition import Condition
from vehicle_models.compiled import law
from vehicle_models.numerics import interpolate
from vehicle_models.records import Floats, Parameters, Record, Shape
from vehicle_models.units import S_PER_H

PAIRS = 3


class CircuitParameters(Parameters):
    soc_pct: Annotated[list[float], Shape(64)]
    ocv_v: Annotated[list[float], Shape(64)]
    series_resistance_ohm: float
    pair_resistance_ohm: Annotated[list[float], Shape(PAIRS)]
    pair_time_constant_s: Annotated[list[float], Shape(PAIRS)]
    hysteresis_v: float = 0.0
    hysteresis_rate: float = 30.0


class CircuitState(Record):
    pair_v: Annotated[Floats, Shape(PAIRS)]
    hysteresis: float


@law
def circuit_ocv_v(circuit: CircuitParameters, soc_pct: float, temperature_c: float) -> float:
    return interpolate(soc_pct, circuit.soc_pct, circuit.ocv_v)


@law
def step_circuit(circuit: CircuitParameters, state: CircuitState, cell: Condition, dt_s: float) -> None:
    drawn = cell.current_a * dt_s / S_PER_H / cell.capacity_ah
    cell.soc_pct -= 100 * drawn
    toward = -math.copysign(1.0, drawn)
    state.hysteresis = toward + (state.hysteresis - toward) * math.exp(-circuit.hysteresis_rate * abs(drawn))
    drop_v = cell.current_a * circuit.series_resistance_ohm * cell.resistance_factor
    for pair in range(PAIRS):
        settled_v = cell.current_a * circuit.pair_resistance_ohm[pair] * cell.resistance_factor
        kept = math.exp(-dt_s / circuit.pair_time_constant_s[pair])
        state.pair_v[pair] = settled_v + (state.pair_v[pair] - settled_v) * kept
        drop_v += state.pair_v[pair]
    cell.ocv_v = circuit_ocv_v(circuit, cell.soc_pct, cell.temperature_c)
    cell.voltage_v = cell.ocv_v + circuit.hysteresis_v * state.hysteresis - drop_v
    cell.heat_w = cell.current_a * (cell.ocv_v - cell.voltage_v)


def scaled_circuit(
    circuit: CircuitParameters, size: float, resistance_factor: float, time_constant_factor: float
) -> CircuitParameters:
    factor = resistance_factor / size
    return circuit.model_copy(
        update={
            "series_resistance_ohm": circuit.series_resistance_ohm * factor,
            "pair_resistance_ohm": [ohm * factor for ohm in circuit.pair_resistance_ohm],
            "pair_time_constant_s": [s * time_constant_factor for s in circuit.pair_time_constant_s],
        }
    )
