"""What a strategy is told, and what it can ask about a torque before it chooses one."""

import math
from typing import Annotated

from vehicle_models.records import Record, Shape
from vehicle_models.runtime import compiled, inlinable
from vehicle_models.truck.engine import EngineParameters
from vehicle_models.truck.hybrid_fuel import hybrid_fuel_rate_g_s
from vehicle_models.truck.motor import MotorParameters, electrical_power_w


class Powertrain(Record):
    """For `fuel_rate_g_s` and `cell_current_a`. Its fields are no part of the public interface."""

    engine: EngineParameters
    motor: MotorParameters
    per_pack_cell: float
    rest_voltage_v: float
    resistance_ohm: float


class Situation(Record):
    """What a strategy is told in each tick, as its first argument. It cannot be changed.

    Torques are at the motor's shaft, and a positive motor torque drives.

    Attributes:
        time_s, dt_s: How long the strategy has been driving, and the length of this tick.
        speed_kmh, gear, shifting, accelerator_pct, brake_pct, motor_speed_rpm, engine_speed_rpm: The
            truck's signals. `gear` is NaN if the truck does not tell.
        engine_torque_nm: Combustion torque, friction included: the most that the motor can replace.
        brake_request_nm: What the brake pedal and the retarder ask for. The motor gets it for nothing.
        engine_brake_request_nm: The engine's drag while the truck coasts. The motor can take it over,
            but the engine must then idle.
        min_torque_nm, max_torque_nm: What the ECU will allow. Both are 0 while the strategy has no say.
        soc_pct, min_soc_pct, max_soc_pct: The ECU's estimate of the state of charge, and its window.
        cell_voltage_v, cell_temperature_c, cell_capacity_ah: Of one cell.
        fuel_g_per_ah: What the fuel figure is charged for each Ah that a cell ends the run without.
    """

    time_s: float
    dt_s: float
    speed_kmh: float
    gear: float
    shifting: bool
    accelerator_pct: float
    brake_pct: float
    motor_speed_rpm: float
    engine_speed_rpm: float
    engine_torque_nm: float
    brake_request_nm: float
    engine_brake_request_nm: float
    min_torque_nm: float
    max_torque_nm: float
    soc_pct: float
    min_soc_pct: float
    max_soc_pct: float
    cell_voltage_v: float
    cell_temperature_c: float
    cell_capacity_ah: float
    fuel_g_per_ah: float
    powertrain: Annotated[list[Powertrain], Shape(1)]
    """An array of one, which compiled code takes from Python far faster than a record."""


@inlinable
def fuel_rate_g_s(now: Situation, torque_nm: float) -> float:
    """Give the fuel that the engine would burn, in g/s, if the motor gave a torque.

    Args:
        now: The situation that the strategy was called with.
        torque_nm: The motor's torque: positive drives, negative charges. It is not held to the limits.
    """
    return _fuel_rate_g_s(
        now.powertrain,
        now.engine_speed_rpm,
        now.engine_torque_nm,
        float(torque_nm),
        now.brake_request_nm,
        now.engine_brake_request_nm > 0,
    )


@inlinable
def cell_current_a(now: Situation, torque_nm: float) -> float:
    """Give the current of one cell, positive on discharge, if the motor gave a torque.

    The losses of the motor and of the cell are included.

    Args:
        now: The situation that the strategy was called with.
        torque_nm: The motor's torque: positive drives, negative charges. It is not held to the limits.
    """
    return _cell_current_a(now.powertrain, float(torque_nm), now.motor_speed_rpm)


@compiled
def _fuel_rate_g_s(
    powertrain: list[Powertrain],
    speed_rpm: float,
    combustion_nm: float,
    motor_nm: float,
    brake_request_nm: float,
    coasting: bool,
) -> float:
    engine = powertrain[0].engine
    return hybrid_fuel_rate_g_s(engine, speed_rpm, combustion_nm, motor_nm, brake_request_nm, coasting)


@compiled
def _cell_current_a(powertrain: list[Powertrain], torque_nm: float, speed_rpm: float) -> float:
    """The cell is a voltage behind a resistance."""
    pack = powertrain[0]
    power_w = electrical_power_w(pack.motor, torque_nm, speed_rpm) * pack.per_pack_cell
    root_v = math.sqrt(max(pack.rest_voltage_v**2 - 4 * pack.resistance_ohm * power_w, 0.0))
    return 2 * power_w / (pack.rest_voltage_v + root_v)
