"""Service brakes and retarder. Forces are at the wheels, and positive."""

from vehicle_models.numerics import clamp, ramp
from vehicle_models.runtime import compiled
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import GRAVITY_M_S2, KMH_PER_M_S


@compiled
def brake_force_n(truck: TruckParameters, brake_pct: float) -> float:
    """The pedal asks for a deceleration whatever the load, and ABS keeps it to what the tyres can give."""
    return truck.mass_kg * min(_asked_m_s2(truck, brake_pct), _grip_m_s2(truck))


@compiled
def abs_acts(truck: TruckParameters, brake_pct: float) -> bool:
    return _asked_m_s2(truck, brake_pct) > _grip_m_s2(truck)


@compiled
def brake_pct_for(truck: TruckParameters, deceleration_m_s2: float) -> float:
    """The pedal that adds this deceleration to that of coasting."""
    full_n = truck.mass_kg * truck.brakes.full_deceleration_m_s2
    return clamp(100 * truck.inertial_mass_kg * deceleration_m_s2 / full_n, 0.0, 100.0)


@compiled
def retarder_force_n(truck: TruckParameters, retarder_pct: float, speed_kmh: float) -> float:
    """A retarder on the output shaft: it fades at low speed, and its cooling limits it at high speed."""
    if retarder_pct <= 0 or speed_kmh <= 0:
        return 0.0
    brakes = truck.brakes
    by_torque_n = brakes.retarder_torque_nm * truck.gearbox.axle_ratio / truck.wheel_radius_m
    by_power_n = brakes.retarder_power_kw * 1000 * KMH_PER_M_S / speed_kmh
    fade = ramp(speed_kmh, 0.0, brakes.retarder_fade_kmh) ** 2
    return retarder_pct * 0.01 * min(by_torque_n * fade, by_power_n)


@compiled
def _asked_m_s2(truck: TruckParameters, brake_pct: float) -> float:
    return truck.brakes.full_deceleration_m_s2 * brake_pct * 0.01


@compiled
def _grip_m_s2(truck: TruckParameters) -> float:
    return truck.brakes.tyre_friction * GRAVITY_M_S2
