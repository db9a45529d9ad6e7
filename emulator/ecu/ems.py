"""EMS, engine management: the engine-braking request that a conventional truck lacks."""

from pydantic import Field

from emulator.bus.j1939.signals import TruckSignals
from vehicle_models.records import Parameters
from vehicle_models.runtime import compiled
from vehicle_models.truck.engine import EngineParameters, drag_torque_nm


class EmsParameters(Parameters):
    released_pct: float = Field(default=2.0, ge=0, le=100)
    """The accelerator counts as up below this."""
    light_brake_pct: float = Field(default=10.0, ge=0, le=100)
    """The most brake pedal."""
    min_speed_kmh: float = Field(default=8.0, ge=0)
    """The least road speed."""


@compiled
def engine_brake_request_nm(truck: TruckSignals, ems: EmsParameters, engine: EngineParameters) -> float:
    """Braking torque the motor may take over from the engine while the truck coasts or brakes lightly."""
    released = truck.accelerator_pct < ems.released_pct and truck.brake_pct <= ems.light_brake_pct
    # Under cruise control the pedal is up while the engine pulls.
    pulling = truck.engine_torque_pct >= ems.released_pct
    coasting = released and not pulling and truck.speed_kmh > ems.min_speed_kmh
    return drag_torque_nm(engine, truck.motor_speed_rpm) if coasting else 0.0
