"""What the driveline would be asked for on a road that the truck has not reached yet."""

from vehicle_models.numerics import clamp
from vehicle_models.runtime import compiled
from vehicle_models.truck.body import air_force_n, road_force_n
from vehicle_models.truck.engine import auxiliary_torque_nm, drag_torque_nm
from vehicle_models.truck.gearbox import (
    cruising_gear,
    full_force_n,
    input_speed_rpm,
    leverage_per_m,
    loss_factor,
    overrun_force_n,
)
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import KMH_PER_M_S


@compiled
def forecast_driveline(
    truck: TruckParameters, speed_kmh: float, grade_pct: float, least_m_s2: float, most_m_s2: float
) -> tuple[float, float, float, float]:
    """Give the acceleration, the input shaft's rpm, and there the combustion and the braking torque.

    The engine holds the least acceleration if it can, the brakes the most. In between, the truck coasts.
    """
    engine, mass_kg = truck.engine, truck.inertial_mass_kg
    against_n = road_force_n(truck, grade_pct) + air_force_n(truck, speed_kmh / KMH_PER_M_S)
    gear = _gear(truck, speed_kmh, mass_kg * least_m_s2 + against_n)
    coasting_n = overrun_force_n(truck, speed_kmh, gear)
    force_n = clamp(coasting_n, mass_kg * least_m_s2 + against_n, mass_kg * most_m_s2 + against_n)
    force_n = min(force_n, full_force_n(truck, speed_kmh, gear))
    speed_rpm, leverage = input_speed_rpm(truck, speed_kmh, gear), leverage_per_m(truck, gear)
    acceleration_m_s2 = (force_n - against_n) / mass_kg
    if force_n <= coasting_n:
        return (
            acceleration_m_s2,
            speed_rpm,
            0.0,
            (coasting_n - force_n) / (leverage * loss_factor(truck, -1.0)),
        )
    engine_rpm = max(speed_rpm, engine.idle_speed_rpm)
    losses_nm = drag_torque_nm(engine, engine_rpm) + auxiliary_torque_nm(engine, engine_rpm)
    return acceleration_m_s2, speed_rpm, force_n / (leverage * loss_factor(truck, force_n)) + losses_nm, 0.0


@compiled
def _gear(truck: TruckParameters, speed_kmh: float, wanted_n: float) -> int:
    """The cruising gear, or a lower one while that is too weak and the next pulls clearly harder."""
    gear, gain = cruising_gear(truck, speed_kmh), 1 + truck.gearbox.torque_reserve_pct / 200
    while gear > 1 and input_speed_rpm(truck, speed_kmh, gear - 1) < truck.gearbox.upshift_rpm:
        present_n = full_force_n(truck, speed_kmh, gear)
        if present_n >= wanted_n or full_force_n(truck, speed_kmh, gear - 1) < gain * present_n:
            break
        gear -= 1
    return gear
