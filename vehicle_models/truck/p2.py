"""A P2 hybrid's driveline: engine, clutch, motor, gearbox. The motor's torque follows from the pack's power.

The 24 V battery is a reserve between pack, starter and auxiliaries. It takes up whatever the pack gives
more or less than is used, and the engine settles that, so no energy comes from nowhere.
"""

import math

from pydantic import Field

from vehicle_models.numerics import clamp, ramp
from vehicle_models.records import Parameters, Record
from vehicle_models.runtime import compiled
from vehicle_models.truck.body import air_force_n
from vehicle_models.truck.brakes import retarder_force_n
from vehicle_models.truck.drive import Trip
from vehicle_models.truck.driveline import (
    Driveline,
    braking_n,
    governor_nm,
    is_locked,
    launch_rpm,
    move,
    pedal_torque_nm,
    pull_torque_nm,
    read_engine,
    resistance_n,
    step_engine,
    step_shift,
)
from vehicle_models.truck.engine import (
    auxiliary_torque_nm,
    drag_torque_nm,
    engine_torques_nm,
    fuel_rate_g_s,
)
from vehicle_models.truck.gearbox import full_force_n, leverage_per_m, loss_factor
from vehicle_models.truck.motor import MotorParameters, electrical_power_w, torque_limit_nm
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import KMH_PER_M_S, RAD_S_PER_RPM, TICK_S

RUNNING, STOPPED, CRANKING, SYNCHRONISING = range(4)
DIESEL_J_PER_G = 42_700.0

# The engine starts by itself once this much is owed to the reserve, and does not stop above half of it.
_RESERVE_J = 100e3
# It settles the reserve with this time constant, and with at most this share of its peak torque.
_SETTLING_S, _SETTLING_SHARE = 3.0, 0.02
_BOOST_FROM_PCT = 90.0
# The engine aims a little above the shaft's speed, so that it gets there.
_OVERSHOOT_RPM = 100.0


class EngineOffParameters(Parameters):
    """All assumed."""

    auxiliary_power_kw: float | None = Field(default=None, ge=0, le=100)
    """Taken from the pack while the engine stands. By default 1.1 times the engine's."""
    start_s: float = Field(default=0.5, ge=0.05, le=10)
    """The time from rest to idle speed."""
    start_efficiency_pct: float = Field(default=49.0, ge=5, le=100)
    """A start costs the work of cranking to idle at this efficiency."""
    stop_after_s: float = Field(default=1.0, ge=0, le=3600)
    """For how long the engine must not have been needed before it stops."""
    min_run_s: float = Field(default=5.0, ge=0, le=3600)
    """For how long it must have run."""


class Energy(Record):
    """Where the energy went, in joules. The first two are the sources, and each is booked by its own law."""

    fuel: float
    pack_out: float
    pack_in: float
    engine_heat: float
    engine_drag: float
    auxiliaries: float
    starter: float
    clutch: float
    motor: float
    gears: float
    brakes: float
    retarder: float
    air: float
    rolling: float
    height: float
    motion: float
    reserve: float
    unused: float
    """What the pack gave that neither motor nor reserve could take."""


class P2(Record):
    motor: MotorParameters
    auxiliary_w: float
    start_s: float
    start_efficiency: float
    boosts: bool

    engine_state: int
    gear: int
    """In mesh in this tick; 0 for none."""
    torque_share: float
    launching: bool
    drive_nm: float
    """What the accelerator asks for at the motor's shaft. With the foot off, it is the engine's braking."""
    boost_nm: float
    """What the driver wants beyond the engine's full load."""
    brake_nm: float
    motor_nm: float
    owed_j: float
    """To the reserve."""


class _Tick(Record):
    """What acted during a tick, and the speeds that it began with."""

    speed_m_s: float
    distance_m: float
    engine_rpm: float
    drag_nm: float
    auxiliary_nm: float
    settling_nm: float
    starter_nm: float
    electric_auxiliary_w: float
    motor_loss_w: float
    retarder_n: float
    brakes_n: float
    engine_rad: float
    shaft_rad: float
    """How far the engine and the motor's shaft turned."""


class HybridTrip(Record):
    trip: Trip
    p2: P2
    last: _Tick


@compiled
def ask_driver(truck: TruckParameters, trip: Trip, p2: P2) -> None:
    """Begin a tick: move a shift on, and turn the pedals into torques at the motor's shaft."""
    state, pedals, engine = trip.state, trip.pedals, truck.engine
    read_engine(truck, state)
    p2.gear, p2.torque_share = step_shift(truck, state)
    if p2.gear == 0:
        p2.drive_nm = p2.boost_nm = p2.brake_nm = 0.0
        return
    # With the engine off, the pedal feels as it would with the clutch slipping and then closed.
    slips_on = p2.launching and pedals.accelerator_pct > 0
    p2.launching = state.input_speed_rpm < (launch_rpm(truck, pedals) if slips_on else engine.idle_speed_rpm)
    if p2.engine_state == RUNNING:
        speed_rpm, locked = state.engine_speed_rpm, is_locked(truck, state, p2.gear)
        drag_nm, auxiliary_nm, available_nm = state.drag_nm, state.auxiliary_nm, state.available_nm
    else:
        speed_rpm = truck.gearbox.launch_rpm if p2.launching else state.input_speed_rpm
        locked = not p2.launching
        drag_nm, auxiliary_nm, available_nm = engine_torques_nm(engine, speed_rpm)
    losses_nm = drag_nm + auxiliary_nm
    pedal, spare_nm = pedals.accelerator_pct * 0.01, available_nm - losses_nm
    p2.drive_nm = p2.torque_share * (
        pedal_torque_nm(truck, pedal, speed_rpm, spare_nm, losses_nm)
        if locked
        else pull_torque_nm(truck, pedal, spare_nm)
    )
    nm_per_n = p2.torque_share / leverage_per_m(truck, p2.gear)
    p2.brake_nm = braking_n(truck, state, pedals) * nm_per_n / loss_factor(truck, -1.0)
    p2.boost_nm = 0.0
    if p2.boosts and pedals.accelerator_pct > _BOOST_FROM_PCT:
        lacking_n = max(trip.wanted_n - full_force_n(truck, state.speed_m_s * KMH_PER_M_S, p2.gear), 0.0)
        floored = ramp(pedals.accelerator_pct, _BOOST_FROM_PCT, 100.0)
        p2.boost_nm = floored * lacking_n * nm_per_n / loss_factor(truck, 1.0)


@compiled
def switch_engine(truck: TruckParameters, state: Driveline, p2: P2, stop: bool) -> bool:
    """Stop the engine, or take it one stage towards running. True if that begins a start."""
    was_stopped, idle_rpm = p2.engine_state == STOPPED, truck.engine.idle_speed_rpm
    if p2.engine_state == RUNNING and stop and p2.owed_j < _RESERVE_J / 2:
        p2.engine_state = STOPPED
    elif was_stopped and (not stop or p2.owed_j > _RESERVE_J):
        p2.engine_state = CRANKING
    if p2.engine_state == CRANKING and state.engine_speed_rpm >= idle_rpm:
        p2.engine_state = SYNCHRONISING
    if p2.engine_state == SYNCHRONISING and state.engine_speed_rpm >= state.input_speed_rpm:
        p2.engine_state = RUNNING
    state.declutched = p2.engine_state != RUNNING
    return was_stopped and p2.engine_state != STOPPED


@compiled
def is_unfired(engine_state: int) -> bool:
    """Whether the engine burns nothing, and the auxiliaries are electric."""
    return engine_state == STOPPED or engine_state == CRANKING  # Numba would make a loop of `in`.


@compiled
def step_p2(
    truck: TruckParameters, hybrid: HybridTrip, asked_nm: float, pack_w: float, energy: Energy
) -> None:
    """End a tick: move the truck with as much of the asked torque as the pack's power covers."""
    state, pedals, p2, last = hybrid.trip.state, hybrid.trip.pedals, hybrid.p2, hybrid.last
    last.speed_m_s, last.distance_m = state.speed_m_s, state.distance_m
    last.engine_rpm, shaft_rpm = state.engine_speed_rpm, state.input_speed_rpm
    last.electric_auxiliary_w = p2.auxiliary_w if is_unfired(p2.engine_state) else 0.0
    most_nm = torque_limit_nm(p2.motor, shaft_rpm) if p2.gear and asked_nm != 0 else 0.0
    motor_w = pack_w - last.electric_auxiliary_w
    motor_nm, motor_w = _covered(p2.motor, clamp(asked_nm, -most_nm, most_nm), shaft_rpm, motor_w)
    p2.motor_nm, last.motor_loss_w = motor_nm, motor_w - motor_nm * shaft_rpm * RAD_S_PER_RPM

    _load_engine(truck, state, p2, last)
    if p2.engine_state == RUNNING:
        taken_nm = clamp(-motor_nm, 0.0, p2.brake_nm)
        relief_nm = motor_nm + taken_nm - clamp(motor_nm, 0.0, p2.boost_nm)
        flywheel_nm, capacity_nm = step_engine(
            truck, state, pedals, p2.gear, p2.torque_share, relief_nm, last.settling_nm
        )
    else:
        # The brakes also stand in for as much of the engine's braking as the motor does not.
        taken_nm = min(min(p2.drive_nm, 0.0) - min(motor_nm, 0.0), p2.brake_nm)
        flywheel_nm, capacity_nm = _step_free_engine(truck, state, p2, last), 0.0
    taken_n = taken_nm * leverage_per_m(truck, p2.gear) * loss_factor(truck, -1.0)
    brakes_n = braking_n(truck, state, pedals) - taken_n
    last.retarder_n = min(
        retarder_force_n(truck, pedals.retarder_pct, state.speed_m_s * KMH_PER_M_S), brakes_n
    )
    last.brakes_n = brakes_n - last.retarder_n
    move(truck, state, p2.gear, flywheel_nm, capacity_nm, motor_nm, resistance_n(truck, state) + brakes_n)
    state.engine_speed_rpm = max(state.engine_speed_rpm, 0.0)
    state.engaged |= state.declutched and p2.gear > 0
    last.engine_rad = (last.engine_rpm + state.engine_speed_rpm) * (RAD_S_PER_RPM * TICK_S / 2)
    last.shaft_rad = (state.distance_m - last.distance_m) * leverage_per_m(truck, p2.gear)
    _settle_reserve(p2, last, pack_w, energy)
    _book_engine(truck, hybrid, energy)
    _book_body(truck, hybrid, energy)


@compiled
def fuel_saved_g_s(truck: TruckParameters, state: Driveline, p2: P2) -> float:
    """How much more the engine would have burnt in the last tick, had it done the pack's work too."""
    engine, speed_rpm, alone_nm = truck.engine, state.engine_speed_rpm, state.combustion_nm
    if state.declutched:
        speed_rpm = max(state.input_speed_rpm, engine.idle_speed_rpm)
        alone_nm = drag_torque_nm(engine, speed_rpm) + auxiliary_torque_nm(engine, speed_rpm)
        alone_nm += min(p2.drive_nm, 0.0)
    alone_g_s = fuel_rate_g_s(engine, speed_rpm, alone_nm + max(p2.motor_nm, 0.0))
    return alone_g_s - state.fuel_g_s


@compiled
def _covered(
    motor: MotorParameters, asked_nm: float, speed_rpm: float, power_w: float
) -> tuple[float, float]:
    """The part of a torque for which the pack gives, or takes, the power; and the power of that part."""
    needed_w = electrical_power_w(motor, asked_nm, speed_rpm) if asked_nm != 0 else 0.0
    if (needed_w - power_w) * needed_w <= 0:
        return asked_nm, needed_w
    if power_w * needed_w <= 0:
        return 0.0, 0.0
    # The power runs straight between the rows of its table, so go down them to the first that is covered.
    beyond_nm, beyond_w = asked_nm, needed_w
    for row in range(int(abs(asked_nm) * motor.rows_per_nm), 0, -1):
        row_nm = math.copysign(row / motor.rows_per_nm, asked_nm)
        row_w = electrical_power_w(motor, row_nm, speed_rpm)
        if (row_w - power_w) * needed_w <= 0:
            return row_nm + (beyond_nm - row_nm) * (power_w - row_w) / (beyond_w - row_w), power_w
        beyond_nm, beyond_w = row_nm, row_w
    return beyond_nm * power_w / beyond_w, power_w


@compiled
def _load_engine(truck: TruckParameters, state: Driveline, p2: P2, last: _Tick) -> None:
    engine, speed_rpm = truck.engine, state.engine_speed_rpm
    last.drag_nm = state.drag_nm
    last.auxiliary_nm = last.settling_nm = last.starter_nm = 0.0
    if not is_unfired(p2.engine_state):
        last.auxiliary_nm = state.auxiliary_nm
        wanted_nm = p2.owed_j / _SETTLING_S / (max(speed_rpm, engine.idle_speed_rpm) * RAD_S_PER_RPM)
        last.settling_nm = clamp(wanted_nm, -last.auxiliary_nm, _SETTLING_SHARE * engine.peak_torque_nm)


@compiled
def _step_free_engine(truck: TruckParameters, state: Driveline, p2: P2, last: _Tick) -> float:
    """With the clutch open it runs down, is cranked, or seeks the shaft's speed. Gives the flywheel's torque."""
    engine, speed_rpm = truck.engine, state.engine_speed_rpm
    state.combustion_nm = state.demanded_nm = 0.0
    if p2.engine_state == STOPPED:
        last.drag_nm = min(last.drag_nm, engine.inertia_kg_m2 * speed_rpm * RAD_S_PER_RPM / TICK_S)
    elif p2.engine_state == CRANKING:
        last.starter_nm = (
            last.drag_nm + engine.inertia_kg_m2 * engine.idle_speed_rpm * RAD_S_PER_RPM / p2.start_s
        )
    losses_nm = last.drag_nm + last.auxiliary_nm + last.settling_nm
    if p2.engine_state == SYNCHRONISING:
        wanted_nm = governor_nm(truck, state, state.input_speed_rpm + _OVERSHOOT_RPM)
        state.combustion_nm = clamp(wanted_nm + losses_nm, 0.0, state.available_nm)
    return state.combustion_nm + last.starter_nm - losses_nm


@compiled
def _settle_reserve(p2: P2, last: _Tick, pack_w: float, energy: Energy) -> None:
    engine_rad, shaft_rad = last.engine_rad, last.shaft_rad
    starter_j, before_j = last.starter_nm * engine_rad / p2.start_efficiency, p2.owed_j
    used_j = p2.motor_nm * shaft_rad + (last.motor_loss_w + last.electric_auxiliary_w) * TICK_S + starter_j
    owed_j = before_j + used_j - pack_w * TICK_S - last.settling_nm * engine_rad
    p2.owed_j = max(owed_j, -_RESERVE_J)
    energy.unused += p2.owed_j - owed_j
    energy.reserve += before_j - p2.owed_j
    energy.pack_out += max(pack_w, 0.0) * TICK_S
    energy.pack_in += max(-pack_w, 0.0) * TICK_S
    energy.motor += last.motor_loss_w * TICK_S
    energy.auxiliaries += last.electric_auxiliary_w * TICK_S
    energy.starter += starter_j * (1 - p2.start_efficiency)


@compiled
def _book_engine(truck: TruckParameters, hybrid: HybridTrip, energy: Energy) -> None:
    state, last, engine = hybrid.trip.state, hybrid.last, truck.engine
    engine_rad, shaft_rad = last.engine_rad, last.shaft_rad
    fuel_j = state.fuel_g_s * (TICK_S * DIESEL_J_PER_G)
    energy.fuel += fuel_j
    energy.engine_heat += fuel_j - state.combustion_nm * engine_rad
    energy.engine_drag += last.drag_nm * engine_rad
    energy.auxiliaries += last.auxiliary_nm * engine_rad
    squares_rpm2 = state.engine_speed_rpm**2 - last.engine_rpm**2
    energy.motion += engine.inertia_kg_m2 / 2 * squares_rpm2 * RAD_S_PER_RPM**2
    energy.clutch += (state.input_torque_nm - hybrid.p2.motor_nm) * (engine_rad - shaft_rad)
    energy.gears += state.input_torque_nm * shaft_rad * (1 - loss_factor(truck, state.input_torque_nm))


@compiled
def _book_body(truck: TruckParameters, hybrid: HybridTrip, energy: Energy) -> None:
    state, last = hybrid.trip.state, hybrid.last
    moved_m = state.distance_m - last.distance_m
    energy.gears += state.mapped_loss_n * moved_m
    energy.brakes += last.brakes_n * moved_m
    energy.retarder += last.retarder_n * moved_m
    energy.air += air_force_n(truck, last.speed_m_s) * moved_m
    energy.rolling += hybrid.trip.rolling_n * moved_m
    energy.height += hybrid.trip.climbing_n * moved_m
    energy.motion += truck.inertial_mass_kg / 2 * (state.speed_m_s**2 - last.speed_m_s**2)
