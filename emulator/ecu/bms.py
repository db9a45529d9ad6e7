"""BMS, brake management: the motor brakes before the retarder and the wheel brakes do."""

from pydantic import Field

from emulator.bus.j1939.signals import TruckSignals
from vehicle_models.records import Parameters
from vehicle_models.runtime import compiled
from vehicle_models.truck.brakes import brake_force_n, retarder_force_n
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import KMH_PER_M_S, RAD_S_PER_RPM


class BmsParameters(Parameters):
    min_speed_kmh: float = Field(default=5.0, ge=0)
    """Below this the brakes do it all."""
    driveline_efficiency_pct: float = Field(default=95.0, gt=0, le=100)
    """From the wheels to the motor."""


@compiled
def brake_request_nm(truck: TruckSignals, bms: BmsParameters, vehicle: TruckParameters) -> float:
    """The braking that pedal and retarder ask for, as torque at the motor's shaft."""
    braking = truck.brake_pct > 0 or truck.retarder_pct > 0
    if not braking or truck.speed_kmh <= bms.min_speed_kmh or truck.motor_speed_rpm <= 0:
        return 0.0
    force_n = brake_force_n(vehicle, truck.brake_pct)
    if truck.retarder_pct > 0:
        force_n += retarder_force_n(vehicle, truck.retarder_pct, truck.speed_kmh)
    power_w = force_n * truck.speed_kmh * bms.driveline_efficiency_pct * (0.01 / KMH_PER_M_S)
    return power_w / (truck.motor_speed_rpm * RAD_S_PER_RPM)
