"""Engine, clutch, gearbox and body, moved on by one tick.

The engine and the body are two inertias. The clutch passes whatever torque keeps them together, up to
its present capacity, so launching, shifting and driving in gear are one law.
"""

from vehicle_models.numerics import clamp
from vehicle_models.records import Record
from vehicle_models.runtime import compiled
from vehicle_models.truck.body import air_force_n
from vehicle_models.truck.brakes import brake_force_n, retarder_force_n
from vehicle_models.truck.engine import engine_torques_nm, fuel_cut_share, fuel_rate_g_s
from vehicle_models.truck.gearbox import (
    SLIPPING_SHARE,
    input_speed_rpm,
    launch_torque_nm,
    leverage_per_m,
    loss_factor,
    mapped_loss_n,
)
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import KMH_PER_M_S, RAD_S_PER_RPM, TICK_S

_GOVERNOR_S = 0.07
# Shares of the engine's peak torque: what pulls it to the shaft's speed, and what a closed clutch holds.
_CLOSING_SHARE = 0.15
_CLOSED_SHARE = 2.0


class Pedals(Record):
    accelerator_pct: float
    brake_pct: float
    retarder_pct: float
    parking_brake: bool


class Driveline(Record):
    speed_m_s: float
    distance_m: float
    road_force_n: float
    engine_speed_rpm: float
    input_speed_rpm: float
    input_torque_nm: float
    mapped_loss_n: float
    combustion_nm: float
    demanded_nm: float
    drag_nm: float
    auxiliary_nm: float
    available_nm: float
    """All three at the speed with which the tick began."""
    fuel_g_s: float
    gear: int
    selected_gear: int
    last_step: int
    since_shift_s: float
    """Since the present or last shift began."""
    locked: bool
    engaged: bool
    declutched: bool
    """A hybrid's engine is stopped, or is starting."""


@compiled
def begin_shift(state: Driveline, gear: int) -> None:
    state.last_step = gear - state.gear
    state.selected_gear = gear
    state.since_shift_s = 0.0


@compiled
def may_shift(truck: TruckParameters, state: Driveline, gear: int) -> bool:
    """A gear is held a while, and longer before going back, unless the engine leaves its range."""
    box = truck.gearbox
    if not box.downshift_rpm < state.input_speed_rpm < (box.upshift_rpm + box.highest_rpm) / 2:
        return True
    hold_s = box.reversal_hold_s if (gear - state.gear) * state.last_step < 0 else box.hold_s
    return state.since_shift_s > 2 * box.torque_ramp_s + box.neutral_s + hold_s


@compiled
def resistance_n(truck: TruckParameters, state: Driveline) -> float:
    return state.road_force_n + air_force_n(truck, state.speed_m_s)


@compiled
def braking_n(truck: TruckParameters, state: Driveline, pedals: Pedals) -> float:
    retarder_n = retarder_force_n(truck, pedals.retarder_pct, state.speed_m_s * KMH_PER_M_S)
    return brake_force_n(truck, 100.0 if pedals.parking_brake else pedals.brake_pct) + retarder_n


@compiled
def step_driveline(truck: TruckParameters, state: Driveline, pedals: Pedals) -> None:
    read_engine(truck, state)
    gear, torque_share = step_shift(truck, state)
    flywheel_nm, capacity_nm = step_engine(truck, state, pedals, gear, torque_share, 0.0, 0.0)
    load_n = resistance_n(truck, state) + braking_n(truck, state, pedals)
    move(truck, state, gear, flywheel_nm, capacity_nm, 0.0, load_n)


@compiled
def read_engine(truck: TruckParameters, state: Driveline) -> None:
    """Begin a tick: look up what the engine loses, and what it can give."""
    engine, speed_rpm = truck.engine, state.engine_speed_rpm
    state.drag_nm, state.auxiliary_nm, state.available_nm = engine_torques_nm(engine, speed_rpm)


@compiled
def step_shift(truck: TruckParameters, state: Driveline) -> tuple[int, float]:
    """The gear in mesh (0 for none) and the share of torque let through: unload, synchronise, load."""
    state.since_shift_s += TICK_S
    if state.selected_gear == state.gear:
        return state.gear, 1.0
    box, elapsed_s = truck.gearbox, state.since_shift_s
    if elapsed_s < box.torque_ramp_s:
        return state.gear, 1 - elapsed_s / box.torque_ramp_s
    to_mesh_s = box.torque_ramp_s + box.neutral_s - elapsed_s
    if to_mesh_s > 0:
        meshing_rpm = input_speed_rpm(truck, state.speed_m_s * KMH_PER_M_S, state.selected_gear)
        state.input_speed_rpm += (meshing_rpm - state.input_speed_rpm) * TICK_S / (to_mesh_s + TICK_S)
        return 0, 0.0
    if -to_mesh_s >= box.torque_ramp_s:
        state.gear = state.selected_gear
    return state.selected_gear, min(-to_mesh_s / box.torque_ramp_s, 1.0)


@compiled
def step_engine(
    truck: TruckParameters,
    state: Driveline,
    pedals: Pedals,
    gear: int,
    torque_share: float,
    relief_nm: float,
    extra_load_nm: float,
) -> tuple[float, float]:
    """Set the combustion torque. Gives the torque at the flywheel and the most that the clutch may pass.

    `relief_nm` is the part of the driver's torque that a motor gives.
    """
    engine, speed_rpm = truck.engine, state.engine_speed_rpm
    losses_nm = state.drag_nm + state.auxiliary_nm
    pedal = pedals.accelerator_pct * 0.01
    state.demanded_nm = pedal * state.available_nm
    spare_nm = state.available_nm - losses_nm
    if is_locked(truck, state, gear):
        wanted_nm = torque_share * pedal_torque_nm(truck, pedal, speed_rpm, spare_nm, losses_nm) - relief_nm
        capacity_nm = _CLOSED_SHARE * engine.peak_torque_nm
    else:
        pull_nm = pull_torque_nm(truck, pedal, spare_nm)
        if relief_nm > 0 and torque_share > 0:
            pull_nm = max(pull_nm - relief_nm / torque_share, 0.0)
        wanted_nm, capacity_nm = _slip(truck, state, pedals, torque_share, pull_nm)
    losses_nm += extra_load_nm
    state.combustion_nm = clamp(wanted_nm + losses_nm, 0.0, state.available_nm)
    return state.combustion_nm - losses_nm, capacity_nm


@compiled
def is_locked(truck: TruckParameters, state: Driveline, gear: int) -> bool:
    return state.locked and gear > 0 and state.engine_speed_rpm >= truck.engine.idle_speed_rpm


@compiled
def pedal_torque_nm(
    truck: TruckParameters, pedal: float, speed_rpm: float, spare_nm: float, losses_nm: float
) -> float:
    """Through the closed clutch: from the engine's braking at a pedal of 0 to all that it can spare at 1."""
    return pedal * spare_nm - (1 - pedal) * losses_nm * fuel_cut_share(truck.engine, speed_rpm)


@compiled
def pull_torque_nm(truck: TruckParameters, pedal: float, spare_nm: float) -> float:
    """Through the slipping clutch."""
    return min(pedal * launch_torque_nm(truck), SLIPPING_SHARE * max(spare_nm, 0.0)) if pedal > 0 else 0.0


@compiled
def launch_rpm(truck: TruckParameters, pedals: Pedals) -> float:
    idle_rpm = truck.engine.idle_speed_rpm
    return idle_rpm + (truck.gearbox.launch_rpm - idle_rpm) * pedals.accelerator_pct * 0.01


@compiled
def governor_nm(truck: TruckParameters, state: Driveline, target_rpm: float) -> float:
    error_rad_s = (target_rpm - state.engine_speed_rpm) * RAD_S_PER_RPM
    return truck.engine.inertia_kg_m2 * error_rad_s / _GOVERNOR_S


@compiled
def _slip(
    truck: TruckParameters, state: Driveline, pedals: Pedals, torque_share: float, pull_nm: float
) -> tuple[float, float]:
    """The clutch passes the driver's torque, while the governor brings the engine to the shaft's speed."""
    shaft_rpm, least_rpm = state.input_speed_rpm, launch_rpm(truck, pedals)
    closing_nm = _CLOSING_SHARE * truck.engine.peak_torque_nm if shaft_rpm > least_rpm else 0.0
    capacity_nm = torque_share * (pull_nm + closing_nm)
    return torque_share * pull_nm + governor_nm(truck, state, max(shaft_rpm, least_rpm)), capacity_nm


@compiled
def move(
    truck: TruckParameters,
    state: Driveline,
    gear: int,
    flywheel_nm: float,
    capacity_nm: float,
    motor_nm: float,
    load_n: float,
) -> None:
    """Move engine and body on. A hybrid's motor acts between clutch and gearbox."""
    state.mapped_loss_n = mapped_loss_n(truck, gear, state.speed_m_s * KMH_PER_M_S, state.input_torque_nm)
    load_n += state.mapped_loss_n
    leverage = leverage_per_m(truck, gear)
    rad_s_per_nm, m_s_per_n = TICK_S / truck.engine.inertia_kg_m2, TICK_S / truck.inertial_mass_kg
    # Where each inertia would get to with the clutch open, then the torque that closes the gap.
    free_rad_s = state.engine_speed_rpm * RAD_S_PER_RPM + flywheel_nm * rad_s_per_nm
    free_m_s = state.speed_m_s - load_n * m_s_per_n
    gap_rad_s = free_rad_s + motor_nm * rad_s_per_nm - free_m_s * leverage
    m_s_per_nm = leverage * loss_factor(truck, gap_rad_s) * m_s_per_n
    locking_nm = gap_rad_s / (rad_s_per_nm + leverage * m_s_per_nm) - motor_nm
    clutch_nm = clamp(locking_nm, -capacity_nm, capacity_nm)
    state.input_torque_nm = clutch_nm + motor_nm
    m_s_per_nm = leverage * loss_factor(truck, state.input_torque_nm) * m_s_per_n
    state.locked = abs(locking_nm) < capacity_nm
    state.engaged = capacity_nm > 0
    state.engine_speed_rpm = (free_rad_s - clutch_nm * rad_s_per_nm) * (1 / RAD_S_PER_RPM)
    state.fuel_g_s = fuel_rate_g_s(truck.engine, state.engine_speed_rpm, state.combustion_nm)
    # The hill holder keeps the truck from rolling back.
    speed_m_s = max(free_m_s + state.input_torque_nm * m_s_per_nm, 0.0)
    state.distance_m += (state.speed_m_s + speed_m_s) * (TICK_S / 2)
    state.speed_m_s = speed_m_s
    if gear:
        state.input_speed_rpm = input_speed_rpm(truck, speed_m_s * KMH_PER_M_S, gear)
