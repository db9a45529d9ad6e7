"""The driver's feet: from an intention to smooth movements of accelerator, brake and retarder."""

from vehicle_models.numerics import clamp
from vehicle_models.records import Record
from vehicle_models.runtime import compiled
from vehicle_models.truck.brakes import brake_pct_for, retarder_force_n
from vehicle_models.truck.driveline import Driveline, Pedals, resistance_n
from vehicle_models.truck.gearbox import accelerator_pct_for, leverage_per_m, overrun_force_n
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import GRAVITY_M_S2, KMH_PER_M_S, TICK_S

# A foot that leaves a pedal aims past its rest, and so gets there.
_RELEASED_PCT = -10.0
# A pedal is not touched for less than this, but once touched it is eased down to nothing.
_TOUCH_PCT = 2.0
_HOLDING_M_S2 = 0.8
# The retarder alone answers up to this many times the pull of a descent; harder braking is for the pedal.
_RETARDER_REACH = 2.0


class Intention(Record):
    """The accelerator holds the least acceleration, the brakes the most. In between, the truck coasts."""

    least_m_s2: float
    most_m_s2: float
    holding: bool
    parked: bool


@compiled
def aim_pedals(truck: TruckParameters, state: Driveline, intention: Intention, aim: Pedals) -> float:
    """Choose where the pedals should be. Gives the force asked of the engine, zero with the foot off."""
    aim.parking_brake = intention.parked
    if intention.holding:
        holding_m_s2 = _HOLDING_M_S2 + min(abs(state.road_force_n) / truck.mass_kg, GRAVITY_M_S2)
        aim.accelerator_pct = aim.retarder_pct = 0.0
        aim.brake_pct = 0.0 if intention.parked else brake_pct_for(truck, holding_m_s2)
        return 0.0
    speed_kmh, gear = state.speed_m_s * KMH_PER_M_S, state.selected_gear
    against_n, overrun_n = resistance_n(truck, state), overrun_force_n(truck, speed_kmh, gear)
    mass_kg = truck.inertial_mass_kg
    if overrun_n < 0 and not state.declutched:
        mass_kg += truck.engine.inertia_kg_m2 * leverage_per_m(truck, gear) ** 2
    wanted_n = mass_kg * intention.least_m_s2 + against_n
    pedal_pct = accelerator_pct_for(truck, wanted_n, speed_kmh, gear)
    moving_off = state.speed_m_s == 0
    aim.accelerator_pct = _touched(moving_off or aim.accelerator_pct > 0, pedal_pct)
    coasting_n = overrun_n - against_n
    _aim_brakes(truck, speed_kmh, coasting_n - mass_kg * intention.most_m_s2, -against_n, aim)
    return max(wanted_n, 1.0) if aim.accelerator_pct > 0 else 0.0


@compiled
def move_pedals(truck: TruckParameters, aim: Pedals, pedals: Pedals) -> None:
    """One tick's movement. The right foot leaves one pedal before it presses the other."""
    step = TICK_S / truck.driver.pedal_s
    braking = pedals.brake_pct > 0 or pedals.retarder_pct > 0
    pedals.accelerator_pct = _eased(pedals.accelerator_pct, 0.0 if braking else aim.accelerator_pct, step)
    if pedals.accelerator_pct == 0:
        pedals.brake_pct = _eased(pedals.brake_pct, aim.brake_pct, step)
        pedals.retarder_pct = _eased(pedals.retarder_pct, aim.retarder_pct, step)
    pedals.parking_brake = aim.parking_brake


@compiled
def _aim_brakes(
    truck: TruckParameters, speed_kmh: float, needed_n: float, pull_n: float, aim: Pedals
) -> None:
    full_n = (
        retarder_force_n(truck, 100.0, speed_kmh) if speed_kmh > truck.gearbox.declutch_speed_kmh else 0.0
    )
    retarder_n = clamp(min(needed_n, _RETARDER_REACH * pull_n), 0.0, full_n)
    aim.retarder_pct = _touched(aim.retarder_pct > 0, 100 * retarder_n / max(full_n, 1.0))
    aim.brake_pct = _touched(
        aim.brake_pct > 0, brake_pct_for(truck, (needed_n - retarder_n) / truck.inertial_mass_kg)
    )


@compiled
def _touched(in_use: bool, wanted_pct: float) -> float:
    return clamp(wanted_pct, 0.0, 100.0) if in_use or wanted_pct > _TOUCH_PCT else 0.0


@compiled
def _eased(present_pct: float, aim_pct: float, step: float) -> float:
    return max(present_pct + ((aim_pct if aim_pct > 0 else _RELEASED_PCT) - present_pct) * step, 0.0)
