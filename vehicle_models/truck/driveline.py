"""Engine, clutch, gearbox and body, moved on by one tick.

The engine and the body are two inertias. The clutch passes whatever torque keeps them together, up to
its present capacity, so launching, shifting and driving in gear are one law.
"""

from vehicle_models.numerics import clamp
from vehicle_models.records import Record
from vehicle_models.runtime import compiled
from vehicle_models.truck.body import air_force_n
from vehicle_models.truck.brakes import brake_force_n, retarder_force_n
from vehicle_models.truck.engine import (
    auxiliary_torque_nm,
    drag_torque_nm,
    fuel_cut_share,
    full_load_torque_nm,
)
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
    available_nm: float
    gear: int
    selected_gear: int
    last_step: int
    since_shift_s: float
    """Since the present or last shift began."""
    locked: bool
    engaged: bool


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
    gear, torque_share = _step_shift(truck, state)
    flywheel_nm, capacity_nm = _step_engine(truck, state, pedals, gear, torque_share)
    state.mapped_loss_n = mapped_loss_n(truck, gear, state.speed_m_s * KMH_PER_M_S, state.input_torque_nm)
    load_n = resistance_n(truck, state) + braking_n(truck, state, pedals) + state.mapped_loss_n
    _move(truck, state, gear, flywheel_nm, capacity_nm, load_n)
    if gear:
        state.input_speed_rpm = input_speed_rpm(truck, state.speed_m_s * KMH_PER_M_S, gear)


@compiled
def _step_shift(truck: TruckParameters, state: Driveline) -> tuple[int, float]:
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
def _step_engine(
    truck: TruckParameters, state: Driveline, pedals: Pedals, gear: int, torque_share: float
) -> tuple[float, float]:
    """Set the combustion torque. Gives the torque at the flywheel and the most that the clutch may pass."""
    engine, speed_rpm = truck.engine, state.engine_speed_rpm
    drag_nm, full_load_nm = drag_torque_nm(engine, speed_rpm), full_load_torque_nm(engine, speed_rpm)
    losses_nm = drag_nm + auxiliary_torque_nm(engine, speed_rpm)
    state.available_nm = full_load_nm + drag_nm
    pedal = pedals.accelerator_pct * 0.01
    state.demanded_nm = pedal * state.available_nm
    if state.locked and gear > 0 and speed_rpm >= engine.idle_speed_rpm:
        overrun_nm = (1 - pedal) * losses_nm * fuel_cut_share(engine, speed_rpm)
        wanted_nm = torque_share * (pedal * (state.available_nm - losses_nm) - overrun_nm)
        capacity_nm = _CLOSED_SHARE * engine.peak_torque_nm
    else:
        spare_nm = SLIPPING_SHARE * max(state.available_nm - losses_nm, 0.0)
        pull_nm = min(pedal * launch_torque_nm(truck), spare_nm) if pedal > 0 else 0.0
        wanted_nm, capacity_nm = _slip(truck, state, pedals, torque_share, pull_nm)
    state.combustion_nm = clamp(wanted_nm + losses_nm, 0.0, state.available_nm)
    return state.combustion_nm - losses_nm, capacity_nm


@compiled
def _slip(
    truck: TruckParameters, state: Driveline, pedals: Pedals, torque_share: float, pull_nm: float
) -> tuple[float, float]:
    """The clutch passes the driver's torque, while the governor brings the engine to the shaft's speed."""
    engine, shaft_rpm = truck.engine, state.input_speed_rpm
    launch_rise_rpm = (truck.gearbox.launch_rpm - engine.idle_speed_rpm) * pedals.accelerator_pct * 0.01
    launch_rpm = engine.idle_speed_rpm + launch_rise_rpm
    closing_nm = _CLOSING_SHARE * engine.peak_torque_nm if shaft_rpm > launch_rpm else 0.0
    capacity_nm = torque_share * (pull_nm + closing_nm)
    error_rad_s = (max(shaft_rpm, launch_rpm) - state.engine_speed_rpm) * RAD_S_PER_RPM
    return torque_share * pull_nm + engine.inertia_kg_m2 * error_rad_s / _GOVERNOR_S, capacity_nm


@compiled
def _move(
    truck: TruckParameters, state: Driveline, gear: int, flywheel_nm: float, capacity_nm: float, load_n: float
) -> None:
    leverage = leverage_per_m(truck, gear)
    rad_s_per_nm, m_s_per_n = TICK_S / truck.engine.inertia_kg_m2, TICK_S / truck.inertial_mass_kg
    # Where each inertia would get to with the clutch open, then the torque that closes the gap.
    free_rad_s = state.engine_speed_rpm * RAD_S_PER_RPM + flywheel_nm * rad_s_per_nm
    free_m_s = state.speed_m_s - load_n * m_s_per_n
    gap_rad_s = free_rad_s - free_m_s * leverage
    m_s_per_nm = leverage * loss_factor(truck, gap_rad_s) * m_s_per_n
    locking_nm = gap_rad_s / (rad_s_per_nm + leverage * m_s_per_nm)
    clutch_nm = clamp(locking_nm, -capacity_nm, capacity_nm)
    state.input_torque_nm = clutch_nm
    state.locked = abs(locking_nm) < capacity_nm
    state.engaged = capacity_nm > 0
    state.engine_speed_rpm = (free_rad_s - clutch_nm * rad_s_per_nm) * (1 / RAD_S_PER_RPM)
    # The hill holder keeps the truck from rolling back.
    speed_m_s = max(free_m_s + clutch_nm * m_s_per_nm, 0.0)
    state.distance_m += (state.speed_m_s + speed_m_s) * (TICK_S / 2)
    state.speed_m_s = speed_m_s
