"""GMS, gearbox management: the motor brings the input shaft to the new gear's speed in each shift."""

from pydantic import Field

from emulator.bus.j1939.signals import TruckSignals
from vehicle_models.records import Parameters, Record
from vehicle_models.runtime import compiled


class GmsParameters(Parameters):
    torque_nm: float = Field(default=400.0, ge=0)
    """The pulse's torque."""
    duration_s: float = Field(default=0.3, ge=0)
    """Its length."""
    gear_wait_s: float = Field(default=0.12, ge=0)
    """If the selected gear has not come by then, a shift under power counts as upward."""


class GmsState(Record):
    shift_age_s: float
    assisted_s: float
    direction: float
    """1 speeds the shaft up for a lower gear, -1 slows it for a higher one, 0 is not known yet."""
    was_pulling: bool


@compiled
def shift_request_nm(truck: TruckSignals, gms: GmsParameters, state: GmsState, dt_s: float) -> float:
    if not truck.shifting:
        state.shift_age_s = state.assisted_s = state.direction = 0.0
        state.was_pulling = truck.accelerator_pct > 0
        return 0.0
    state.shift_age_s += dt_s
    if state.direction == 0:
        state.direction = _direction(truck, gms, state)
    if state.direction == 0 or state.assisted_s > gms.duration_s - dt_s / 2:
        return 0.0
    state.assisted_s += dt_s
    return state.direction * gms.torque_nm


@compiled
def _direction(truck: TruckSignals, gms: GmsParameters, state: GmsState) -> float:
    gears_up = abs(truck.selected_gear) - abs(truck.gear)
    if abs(gears_up) > 0 and truck.gear != 0 and truck.selected_gear != 0:
        return -1.0 if gears_up > 0 else 1.0
    if state.shift_age_s < gms.gear_wait_s:
        return 0.0
    return -1.0 if state.was_pulling else 1.0
