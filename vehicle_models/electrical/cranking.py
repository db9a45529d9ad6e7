"""One attempt to start an engine from a battery, a millisecond at a time."""

import math
from dataclasses import dataclass

import numpy as np

from vehicle_models.cells.cell import CellParameters, CellState, step_cell
from vehicle_models.electrical.engine import CYCLE_RAD, EngineParameters, compression_torque_nm
from vehicle_models.numerics import interpolate
from vehicle_models.records import Floats, Record, as_record, new
from vehicle_models.runtime import compiled
from vehicle_models.units import RAD_S_PER_RPM

CRANK_STEP_S = 0.001
CRANKING, STARTED, NO_PULL_IN, DROPPED_OUT, TOO_SLOW = range(5)
OUTCOMES = {
    CRANKING: "cranking",
    STARTED: "started",
    NO_PULL_IN: "too little voltage to close the solenoid",
    DROPPED_OUT: "the voltage collapsed and the solenoid let go",
    TOO_SLOW: "the engine did not fire in time",
}


class CrankState(Record):
    """All zero when the key is turned."""

    outcome: int
    time_s: float
    starter_a: float
    speed_rpm: float
    angle_rad: float
    compressions: int
    """Until the engine fired."""
    last_compression_s: float
    hot_compressions: int
    firing: bool


@compiled
def step_crank(
    engine: EngineParameters,
    attempt: CrankState,
    cell: CellParameters,
    state: CellState,
    engine_c: float,
    load_a: float,
) -> None:
    """Advance starter, engine and battery by CRANK_STEP_S. Call it while the outcome is CRANKING.

    `load_a` is what the rest of the vehicle draws meanwhile.
    """
    starter = engine.starter
    if attempt.time_s == 0 and state.condition.voltage_v < starter.pull_in_v:
        attempt.outcome = NO_PULL_IN
    else:
        attempt.starter_a = _starter_current_a(engine, attempt, state, load_a)
    attempt.time_s += CRANK_STEP_S
    voltage_v = step_cell(cell, state, attempt.starter_a + load_a, CRANK_STEP_S)
    if attempt.outcome != CRANKING:
        return
    _turn(engine, attempt, engine_c)
    _count_compressions(engine, attempt, engine_c)
    if attempt.firing and attempt.speed_rpm >= starter.release_rpm:
        attempt.outcome = STARTED
    elif not attempt.firing and voltage_v < starter.drop_out_v:
        attempt.outcome = DROPPED_OUT
    elif attempt.time_s >= starter.longest_s:
        attempt.outcome = STARTED if attempt.firing else TOO_SLOW


@compiled
def _starter_current_a(
    engine: EngineParameters, attempt: CrankState, state: CellState, load_a: float
) -> float:
    """An implicit step, with the battery as the resistance that it last showed, so a weak one stays stable."""
    starter, battery = engine.starter, state.condition
    battery_ohm = max(battery.ocv_v - battery.voltage_v, 0.0) / max(battery.current_a, 1.0)
    source_v = battery.voltage_v + battery_ohm * (max(battery.current_a, 0.0) - load_a)
    back_v = starter.back_emf_v_s_rad * attempt.speed_rpm * RAD_S_PER_RPM
    coil_ohm = starter.inductance_h / CRANK_STEP_S
    driving_v = source_v - back_v + coil_ohm * attempt.starter_a
    # The pinion freewheels, so the engine never drives the starter.
    return max(driving_v / (coil_ohm + starter.resistance_ohm + battery_ohm), 0.0)


@compiled
def _turn(engine: EngineParameters, attempt: CrankState, engine_c: float) -> None:
    starter = engine.starter
    torque_nm = starter.efficiency * starter.back_emf_v_s_rad * attempt.starter_a
    if attempt.firing:
        torque_nm += engine.firing_torque_nm
    else:
        torque_nm -= interpolate(engine_c, engine.temperature_c, engine.friction_nm)
        torque_nm -= compression_torque_nm(engine, attempt.angle_rad)
    gain_rpm = torque_nm / engine.inertia_kg_m2 * CRANK_STEP_S / RAD_S_PER_RPM
    attempt.speed_rpm = max(attempt.speed_rpm + gain_rpm, 0.0)
    attempt.angle_rad += attempt.speed_rpm * RAD_S_PER_RPM * CRANK_STEP_S


@compiled
def _count_compressions(engine: EngineParameters, attempt: CrankState, engine_c: float) -> None:
    apart_rad = CYCLE_RAD / engine.cylinders
    if attempt.firing or attempt.angle_rad < (attempt.compressions + 0.5) * apart_rad:
        return
    turned_rad = apart_rad if attempt.compressions else apart_rad / 2
    mean_rpm = turned_rad / (attempt.time_s - attempt.last_compression_s) / RAD_S_PER_RPM
    attempt.compressions += 1
    attempt.last_compression_s = attempt.time_s
    if mean_rpm >= interpolate(engine_c, engine.temperature_c, engine.firing_speed_rpm):
        attempt.hot_compressions += 1
    needed = interpolate(engine_c, engine.temperature_c, engine.compressions_to_fire)
    attempt.firing = attempt.hot_compressions >= needed


@dataclass(frozen=True)
class Crank:
    """An attempt at 1 kHz. The first row is the instant before the starter closes."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    engine_speed_rpm: Floats
    outcome: str
    compressions: int
    starting_time_s: float
    """Until the engine fired, or the attempt ended."""

    @property
    def started(self) -> bool:
        return self.outcome == OUTCOMES[STARTED]

    @property
    def mean_current_a(self) -> float:
        """Over the starting time."""
        return float(self.current_a[1 : round(self.starting_time_s / CRANK_STEP_S) + 1].mean())


def crank(
    engine: EngineParameters, cell: CellParameters, state: CellState, engine_c: float, load_a: float = 0.0
) -> Crank:
    """Try to start. `cell` and `state` are records, and `state` is left as the attempt leaves the battery."""
    attempt = new(CrankState)
    columns = np.empty((3, math.ceil(engine.starter.longest_s / CRANK_STEP_S) + 2))
    rows = _record(as_record(engine), attempt, cell, state, float(engine_c), float(load_a), *columns)
    current_a, voltage_v, speed_rpm = columns[:, :rows].copy()
    starting_s = float(attempt.last_compression_s if attempt.firing else attempt.time_s)
    outcome, compressions = OUTCOMES[attempt.outcome], int(attempt.compressions)
    return Crank(
        np.arange(rows, dtype=np.float64) * CRANK_STEP_S,
        current_a,
        voltage_v,
        speed_rpm,
        outcome,
        compressions,
        starting_s,
    )


@compiled
def _record(
    engine: EngineParameters,
    attempt: CrankState,
    cell: CellParameters,
    state: CellState,
    engine_c: float,
    load_a: float,
    current_a: Floats,
    voltage_v: Floats,
    speed_rpm: Floats,
) -> int:
    for row in range(len(current_a)):
        if row:
            step_crank(engine, attempt, cell, state, engine_c, load_a)
        current_a[row], voltage_v[row] = state.condition.current_a, state.condition.voltage_v
        speed_rpm[row] = attempt.speed_rpm
        if attempt.outcome != CRANKING:
            return row + 1
    return len(current_a)
