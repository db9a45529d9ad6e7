"""What a strategy is told, and what it can ask about a torque before it chooses one."""

import math
from typing import Annotated, NamedTuple

from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.forecast import forecast_driveline
from emulator.ecu.horizon import Horizon, keep_segment, reach_m, road_at
from vehicle_models.records import Record, Shape
from vehicle_models.runtime import compiled, inlinable
from vehicle_models.truck.engine import auxiliary_torque_nm, drag_torque_nm, most_combustion_nm
from vehicle_models.truck.hybrid_fuel import hybrid_fuel_rate_g_s
from vehicle_models.truck.motor import MotorParameters, electrical_power_w, torque_limit_nm
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import RAD_S_PER_RPM

Recorded = Annotated[float, "recorded"]
"""Marks a number in a strategy's memory that goes into the signals, as `strategy.NAME`."""
_ROUNDING_NM = 1.0


class Powertrain(Record):
    """For the functions below. Its fields are no part of the public interface."""

    vehicle: TruckParameters
    motor: MotorParameters
    per_pack_cell: float
    rest_voltage_v: float
    resistance_ohm: float
    min_motor_speed_rpm: float
    discharge_a: float
    charge_a: float
    """The cell's present limits; the first less the motor's losses."""
    stops_engine: bool
    stopped_g_s: float
    """Whether a closed loop's engine may stop on the move, and the fuel that the auxiliaries are then worth."""
    horizon: Horizon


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
        distance_m, grade_pct: Along the route, and positive uphill. NaN with no preview.
        horizon_m: How far `road_ahead` sees. 0 with no preview.
        destination_m: From here to the route's end; infinite until that is within the horizon.
        mass_kg: The truck's, as the scenario gives it.
        auxiliary_torque_nm: What fan, pumps and alternator take from the engine. While the truck coasts they
            brake it too, and the motor can take that over with the drag.
        drive_request_nm, boost_request_nm: In the closed loop, what the accelerator asks for (negative with
            the foot off), and what the driver wants beyond the engine's full load. 0 in the open loop.
        engine_running: False while a closed loop's engine is stopped or starting.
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
    distance_m: float
    grade_pct: float
    horizon_m: float
    destination_m: float
    mass_kg: float
    auxiliary_torque_nm: float
    drive_request_nm: float
    boost_request_nm: float
    engine_running: bool
    powertrain: Annotated[list[Powertrain], Shape(1)]
    """An array of one, which compiled code takes from Python far faster than a record."""


class Forecast(NamedTuple):
    """What `situation_at` expects of the truck. `fuel_rate_g_s` and `cell_current_a` take it as they take `now`.

    `acceleration_m_s2` is the acceleration that results. Its other fields mean what they do in a `Situation`.
    """

    acceleration_m_s2: float
    motor_speed_rpm: float
    engine_speed_rpm: float
    engine_torque_nm: float
    brake_request_nm: float
    engine_brake_request_nm: float
    min_torque_nm: float
    max_torque_nm: float
    auxiliary_torque_nm: float
    drive_request_nm: float
    powertrain: list[Powertrain]


@compiled
def follow_road(now: Situation, truck: TruckSignals) -> None:
    """Take in what the bus has told of the road."""
    horizon = now.powertrain[0].horizon
    is_new = keep_segment(horizon, truck) or truck.distance_m != now.distance_m
    now.distance_m, now.grade_pct = truck.distance_m, truck.grade_pct
    if is_new:
        now.horizon_m, now.destination_m = reach_m(horizon, now.distance_m)


@inlinable
def road_ahead(now: Situation, ahead_m: float) -> tuple[float, float]:
    """Give the grade in % and the target speed in km/h some way ahead, as the map has them for each 25 m.

    The speed is 0 where the route has a stop. Both are NaN behind the truck, and from `now.horizon_m` on.

    Args:
        now: The situation that the strategy was called with.
        ahead_m: From the truck.
    """
    if not 0 <= ahead_m < now.horizon_m:
        return math.nan, math.nan
    return _road_at(now.powertrain, now.distance_m + ahead_m)


@inlinable
def situation_at(
    now: Situation, speed_kmh: float, grade_pct: float, least_m_s2: float, most_m_s2: float
) -> Forecast:
    """Foresee this truck's torques at another speed and grade, for `fuel_rate_g_s` and `cell_current_a`.

    The gear is the one that a steady drive would have. The cell has its present limits, and no SOC window.

    Args:
        now: The situation that the strategy was called with.
        speed_kmh: The truck's speed at the moment that is foreseen.
        grade_pct: The grade there, positive uphill.
        least_m_s2: The acceleration that the engine holds, as far as it can.
        most_m_s2: The acceleration that the brakes hold. Between the two, the truck coasts.
    """
    found = _forecast(now.powertrain, float(speed_kmh), float(grade_pct), float(least_m_s2), float(most_m_s2))
    return Forecast(
        found[0],
        found[1],
        found[2],
        found[3],
        found[4],
        found[5],
        found[6],
        found[7],
        found[8],
        found[9],
        now.powertrain,
    )


@inlinable
def fuel_rate_g_s(now: Situation | Forecast, torque_nm: float) -> float:
    """Give the fuel that the engine would burn, in g/s, if the motor gave a torque.

    Args:
        now: The situation that the strategy was called with, or one from `situation_at`.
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
def cell_current_a(now: Situation | Forecast, torque_nm: float) -> float:
    """Give the current of one cell, positive on discharge, if the motor gave a torque.

    The losses of the motor and of the cell are included.

    Args:
        now: The situation that the strategy was called with, or one from `situation_at`.
        torque_nm: The motor's torque: positive drives, negative charges. It is not held to the limits.
    """
    return _cell_current_a(now.powertrain, float(torque_nm), now.motor_speed_rpm)


@compiled
def _road_at(powertrain: list[Powertrain], distance_m: float) -> tuple[float, float]:
    return road_at(powertrain[0].horizon, distance_m)


@compiled
def _forecast(
    powertrain: list[Powertrain], speed_kmh: float, grade_pct: float, least_m_s2: float, most_m_s2: float
) -> tuple[float, float, float, float, float, float, float, float, float, float]:
    pack, engine = powertrain[0], powertrain[0].vehicle.engine
    acceleration_m_s2, motor_rpm, combustion_nm, brake_nm = forecast_driveline(
        pack.vehicle, speed_kmh, grade_pct, least_m_s2, max(most_m_s2, least_m_s2)
    )
    engine_rpm, least_nm, most_nm = max(motor_rpm, engine.idle_speed_rpm), 0.0, 0.0
    if motor_rpm >= pack.min_motor_speed_rpm:
        motor_nm = torque_limit_nm(pack.motor, motor_rpm)
        nm_per_w = 1 / (pack.per_pack_cell * motor_rpm * RAD_S_PER_RPM)
        charge_w = pack.charge_a * (pack.rest_voltage_v + pack.resistance_ohm * pack.charge_a)
        discharge_w = pack.discharge_a * max(
            pack.rest_voltage_v - pack.resistance_ohm * pack.discharge_a, pack.rest_voltage_v / 2
        )
        spare_nm = max(most_combustion_nm(engine, engine_rpm) - combustion_nm, 0.0)
        least_nm = -min(motor_nm, charge_w * nm_per_w, brake_nm + spare_nm)
        most_nm = min(motor_nm, discharge_w * nm_per_w, combustion_nm)
    auxiliary_nm = auxiliary_torque_nm(engine, engine_rpm)
    drive_nm = combustion_nm - drag_torque_nm(engine, engine_rpm) - auxiliary_nm if pack.stops_engine else 0.0
    if pack.stops_engine:
        most_nm = min(most_nm, max(drive_nm, 0.0))
    drag_nm = drag_torque_nm(engine, motor_rpm) if combustion_nm == 0 else 0.0
    return (
        acceleration_m_s2,
        motor_rpm,
        engine_rpm,
        combustion_nm,
        brake_nm,
        drag_nm,
        least_nm,
        most_nm,
        auxiliary_nm,
        drive_nm,
    )


@compiled
def _fuel_rate_g_s(
    powertrain: list[Powertrain],
    speed_rpm: float,
    combustion_nm: float,
    motor_nm: float,
    brake_request_nm: float,
    coasting: bool,
) -> float:
    pack, engine = powertrain[0], powertrain[0].vehicle.engine
    rate_g_s = hybrid_fuel_rate_g_s(engine, speed_rpm, combustion_nm, motor_nm, brake_request_nm, coasting)
    if pack.stops_engine and motor_nm != 0 and rate_g_s > pack.stopped_g_s:
        losses_nm = drag_torque_nm(engine, speed_rpm) + auxiliary_torque_nm(engine, speed_rpm)
        if motor_nm + brake_request_nm >= combustion_nm - losses_nm - _ROUNDING_NM:
            return pack.stopped_g_s
    return rate_g_s


@compiled
def _cell_current_a(powertrain: list[Powertrain], torque_nm: float, speed_rpm: float) -> float:
    """The cell is a voltage behind a resistance."""
    pack = powertrain[0]
    power_w = electrical_power_w(pack.motor, torque_nm, speed_rpm) * pack.per_pack_cell
    root_v = math.sqrt(max(pack.rest_voltage_v**2 - 4 * pack.resistance_ohm * power_w, 0.0))
    return 2 * power_w / (pack.rest_voltage_v + root_v)
