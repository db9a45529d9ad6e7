"""What the engine would burn if a motor shared its work."""

from vehicle_models.runtime import compiled
from vehicle_models.truck.engine import EngineParameters, auxiliary_torque_nm, drag_torque_nm, fuel_rate_g_s
from vehicle_models.units import RAD_S_PER_RPM


@compiled
def hybrid_fuel_rate_g_s(
    engine: EngineParameters,
    speed_rpm: float,
    combustion_nm: float,
    motor_nm: float,
    brake_request_nm: float,
    coasting: bool,
) -> float:
    """Only what the brakes would have wasted is free; the engine makes up for any braking beyond it.

    While the truck coasts, the engine may instead declutch and idle, and leave its braking to the motor.
    """
    extra_nm = -motor_nm if motor_nm > 0 else max(-motor_nm - brake_request_nm, 0.0)
    rate_g_s = fuel_rate_g_s(engine, speed_rpm, combustion_nm + extra_nm)
    if coasting and extra_nm > 0:
        beyond_drag_nm = extra_nm - drag_torque_nm(engine, speed_rpm) - auxiliary_torque_nm(engine, speed_rpm)
        if beyond_drag_nm <= 0:
            return min(rate_g_s, idle_fuel_g_s(engine))
    return rate_g_s


@compiled
def idle_fuel_g_s(engine: EngineParameters) -> float:
    idle_rpm = engine.idle_speed_rpm
    idle_nm = drag_torque_nm(engine, idle_rpm) + auxiliary_torque_nm(engine, idle_rpm)
    return fuel_rate_g_s(engine, idle_rpm, idle_nm)


@compiled
def marginal_fuel_g_j(engine: EngineParameters) -> float:
    """The fuel for one more joule at the flywheel, at twice the idle speed and between a quarter and half load."""
    speed_rpm, step_nm = 2 * engine.idle_speed_rpm, engine.reference_torque_nm / 4
    more_g_s = fuel_rate_g_s(engine, speed_rpm, 2 * step_nm) - fuel_rate_g_s(engine, speed_rpm, step_nm)
    return more_g_s / (step_nm * speed_rpm * RAD_S_PER_RPM)
