"""What a strategy is told, and what it can ask about a torque before it chooses one."""

import math
from typing import Annotated

from numba.extending import register_jitable

from vehicle_models.compiled import law
from vehicle_models.records import Record, Shape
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
    """What a strategy decides on. Torques are at the motor's shaft; a positive motor torque drives."""

    time_s: float
    """How long the strategy has been driving."""
    dt_s: float
    speed_kmh: float
    gear: float
    """NaN if the truck does not tell."""
    shifting: bool
    accelerator_pct: float
    brake_pct: float
    motor_speed_rpm: float
    engine_speed_rpm: float
    engine_torque_nm: float
    """Combustion torque, friction included: the most that the motor can replace."""
    brake_request_nm: float
    """What the brake pedal and the retarder ask for. The motor gets this much for nothing."""
    engine_brake_request_nm: float
    """The engine's drag while the truck coasts. The motor can take it over, but the engine must then idle."""
    min_torque_nm: float
    max_torque_nm: float
    """What the ECU will allow. Both are 0 while the strategy has no say."""
    soc_pct: float
    min_soc_pct: float
    max_soc_pct: float
    cell_voltage_v: float
    cell_temperature_c: float
    cell_capacity_ah: float
    fuel_g_per_ah: float
    """What the fuel figure is charged for each Ah that a cell ends the run without."""
    powertrain: Annotated[list[Powertrain], Shape(1)]
    """An array of one, which a law takes from Python far faster than a record."""


def fuel_rate_g_s(now: Situation, torque_nm: float) -> float:
    """What the engine would burn if the motor gave this torque."""
    return _fuel_rate_g_s(
        now.powertrain,
        now.engine_speed_rpm,
        now.engine_torque_nm,
        float(torque_nm),
        now.brake_request_nm,
        now.engine_brake_request_nm > 0,
    )


def cell_current_a(now: Situation, torque_nm: float) -> float:
    """What one cell would carry for this torque, with the losses of the motor and of the cell."""
    return _cell_current_a(now.powertrain, float(torque_nm), now.motor_speed_rpm)


# Compiled code may call them, and to a strategy that runs as Python they stay plain functions.
for _function in (fuel_rate_g_s, cell_current_a):
    register_jitable(forceinline=True, _nrt=False)(_function)


@law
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


@law
def _cell_current_a(powertrain: list[Powertrain], torque_nm: float, speed_rpm: float) -> float:
    """The cell is a voltage behind a resistance."""
    pack = powertrain[0]
    power_w = electrical_power_w(pack.motor, torque_nm, speed_rpm) * pack.per_pack_cell
    root_v = math.sqrt(max(pack.rest_voltage_v**2 - 4 * pack.resistance_ohm * power_w, 0.0))
    return 2 * power_w / (pack.rest_voltage_v + root_v)
