"""Driving a route: one sample of the truck's signals for every tick."""

import copy
import math
from collections.abc import Iterator
from typing import Self

from vehicle_models.records import Record, Rows, as_record, as_rows, new_rows
from vehicle_models.runtime import compiled, outlined, uncompiled
from vehicle_models.truck.body import grade_force_n, rolling_force_n
from vehicle_models.truck.brakes import abs_acts
from vehicle_models.truck.driveline import (
    Driveline,
    Pedals,
    begin_shift,
    braking_n,
    may_shift,
    resistance_n,
    step_driveline,
)
from vehicle_models.truck.driver import Intention, aim_pedals, move_pedals
from vehicle_models.truck.gearbox import cruising_gear, gear_ratio, input_speed_rpm, next_gear, starting_gear
from vehicle_models.truck.lookahead import (
    GLANCE_S,
    Indices,
    Progress,
    binding_waypoints,
    follow_limits,
    follow_trace,
)
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.truck.route import Route, estimated_duration_s
from vehicle_models.units import KMH_PER_M_S, TICK_S, TICKS_PER_S

__all__ = [
    "Drive",
    "Trip",
    "TruckSample",
    "UndrivableError",
    "drive_route",
    "estimated_duration_s",
    "has_given_up",
    "record_sample",
    "start_trip",
    "steer",
]

CHUNK_TICKS = 100 * TICKS_PER_S
_GLANCE_TICKS = round(GLANCE_S / TICK_S)
# Less than a metre in a minute of trying is a stall; a minute of ever faster braking is a runaway.
_STALL_M = 1.0
_GIVE_UP_S = 60.0


class UndrivableError(ValueError):
    """The truck cannot climb a grade even in first gear, or cannot be held on a descent."""


class TruckSample(Record):
    """The speeds at the end of a tick, and the torques and pedals that acted during it."""

    speed_kmh: float
    distance_m: float
    grade_pct: float
    engine_speed_rpm: float
    engine_torque_pct: float
    driver_torque_pct: float
    load_pct: float
    input_speed_rpm: float
    output_speed_rpm: float
    clutch_slip_pct: float
    gear: int
    selected_gear: int
    gear_ratio: float
    accelerator_pct: float
    brake_pct: float
    retarder_pct: float
    fuel_g_s: float
    shifting: bool
    engaged: bool
    abs_active: bool
    parking_brake: bool


class Trip(Record):
    state: Driveline
    progress: Progress
    intention: Intention
    aim: Pedals
    pedals: Pedals
    timed: bool
    started: bool
    wanted_n: float
    """The force that the driver asks for, whether or not the engine has it."""
    road_row: int
    grade_pct: float
    rolling_n: float
    climbing_n: float
    headway_m: float
    stalled_s: float
    runaway_s: float


class Drive(Iterator[Rows]):
    """Chunks of `TruckSample`, each a whole number of seconds. The next overwrites it, as fresh memory is slow."""

    def __init__(self, truck: TruckParameters, route: Route) -> None:
        self._truck, self._route = truck, route
        self._tables = as_rows(as_record(truck)), route.waypoints, binding_waypoints(truck, route)
        self._trips, self._samples = new_rows(Trip, 1), new_rows(TruckSample, CHUNK_TICKS)
        self._trips[0].timed = route.timed

    def __next__(self) -> Rows:
        trip = self._trips[0]
        if trip.progress.finished:
            raise StopIteration
        count = _drive(*self._tables, self._trips, self._samples)
        if uncompiled(has_given_up)(trip):
            raise UndrivableError(_why_undrivable(self._truck, self._route, trip))
        return self._samples[:count]

    def fork(self) -> Self:
        """Give a drive that goes on from here, and leaves this one where it is."""
        other = copy.copy(self)
        other._trips = self._trips.copy()
        return other


def drive_route(truck: TruckParameters, route: Route) -> Iterator[Rows]:
    """The chunks of a `Drive`, each the caller's to keep."""
    for samples in Drive(truck, route):
        yield samples.view("u1").copy().view(samples.dtype)


def _why_undrivable(truck: TruckParameters, route: Route, trip: Trip) -> str:
    place = f"the {trip.grade_pct:.3g} % grade at {trip.state.distance_m:.0f} m"
    who = f"{route.name}: {truck.name}, at {truck.mass_kg:.0f} kg,"
    if trip.runaway_s > _GIVE_UP_S:
        return f"{who} slides away on {place}. Raise truck.brakes.tyre_friction, or check the route's grades."
    return (
        f"{who} cannot climb {place}, even in first gear. Lower truck.mass_kg, or check the route's grades."
    )


@compiled
def start_trip(truck: TruckParameters, points: Rows, trip: Trip) -> None:
    state, first = trip.state, points[0]
    trip.started = True
    trip.progress.row = 0 if trip.timed else -1
    _enter_grade(truck, trip, first.grade_pct)
    state.speed_m_s = 0.0 if first.stops else min(first.speed_m_s, truck.top_speed_m_s)
    speed_kmh = state.speed_m_s * KMH_PER_M_S
    state.gear = state.selected_gear = cruising_gear(truck, speed_kmh)
    state.input_speed_rpm = input_speed_rpm(truck, speed_kmh, state.gear)
    state.engine_speed_rpm = max(state.input_speed_rpm, truck.engine.idle_speed_rpm)
    state.since_shift_s = math.inf
    trip.intention.holding = first.stops
    aim_pedals(truck, state, trip.intention, trip.pedals)


@compiled
def _drive(trucks: Rows, points: Rows, binding: Indices, trips: Rows, samples: Rows) -> int:
    """Fill `samples`, or as many whole seconds of them as the route has left. Gives the count."""
    truck, trip = trucks[0], trips[0]
    if not trip.started:
        start_trip(truck, points, trip)
    for tick in range(len(samples)):
        steer(truck, points, binding, trip, tick)
        step_driveline(truck, trip.state, trip.pedals)
        record_sample(truck, trip, samples[tick])
        if trip.progress.finished and (tick + 1) % TICKS_PER_S == 0:
            return tick + 1
    return len(samples)


@compiled
def steer(truck: TruckParameters, points: Rows, binding: Indices, trip: Trip, tick: int) -> None:
    """The driver's part of a tick: pedals and gear."""
    _feel_road(truck, points, trip)
    if tick % _GLANCE_TICKS == 0:
        _decide(truck, points, binding, trip)
    move_pedals(truck, trip.aim, trip.pedals)


@compiled
def has_given_up(trip: Trip) -> bool:
    return max(trip.stalled_s, trip.runaway_s) > _GIVE_UP_S


@compiled
def _feel_road(truck: TruckParameters, points: Rows, trip: Trip) -> None:
    while trip.road_row + 1 < len(points) and points[trip.road_row + 1].distance_m < trip.state.distance_m:
        trip.road_row += 1
        _enter_grade(truck, trip, points[trip.road_row].grade_pct)


@compiled
def _enter_grade(truck: TruckParameters, trip: Trip, grade_pct: float) -> None:
    trip.grade_pct = grade_pct
    trip.rolling_n, trip.climbing_n = rolling_force_n(truck, grade_pct), grade_force_n(truck, grade_pct)
    trip.state.road_force_n = trip.rolling_n + trip.climbing_n


@outlined
def _decide(truck: TruckParameters, points: Rows, binding: Indices, trip: Trip) -> None:
    if trip.timed:
        follow_trace(truck, trip.state, points, trip.progress, trip.intention)
    else:
        follow_limits(truck, trip.state, points, binding, trip.progress, trip.intention)
    trip.wanted_n = aim_pedals(truck, trip.state, trip.intention, trip.aim)
    _choose_gear(truck, trip.state, trip.pedals, trip.wanted_n)
    _watch_headway(truck, trip)


@compiled
def _choose_gear(truck: TruckParameters, state: Driveline, pedals: Pedals, wanted_n: float) -> None:
    if state.selected_gear != state.gear:
        return
    against_n = resistance_n(truck, state)
    if state.speed_m_s == 0:
        # Nothing turns, so there is nothing to synchronise and no torque to interrupt.
        state.gear = state.selected_gear = starting_gear(truck, against_n)
        state.last_step = 0
        return
    slowing_n = braking_n(truck, state, pedals) if wanted_n == 0 else 0.0
    gear = next_gear(truck, state.gear, state.speed_m_s * KMH_PER_M_S, wanted_n, against_n, slowing_n)
    if gear != state.gear and may_shift(truck, state, gear):
        begin_shift(state, gear)


@compiled
def _watch_headway(truck: TruckParameters, trip: Trip) -> None:
    state = trip.state
    if trip.intention.holding or state.distance_m > trip.headway_m + _STALL_M:
        trip.headway_m, trip.stalled_s = state.distance_m, 0.0
    else:
        trip.stalled_s += GLANCE_S
    sliding = trip.pedals.brake_pct > 0 and abs_acts(truck, trip.pedals.brake_pct)
    if trip.runaway_s <= _GIVE_UP_S:
        gaining = sliding and state.road_force_n + braking_n(truck, state, trip.pedals) < 0
        trip.runaway_s = trip.runaway_s + GLANCE_S if gaining else 0.0


@compiled
def record_sample(truck: TruckParameters, trip: Trip, sample: TruckSample) -> None:
    state, pedals, pct_per_nm = trip.state, trip.pedals, 100 / truck.engine.reference_torque_nm
    sample.speed_kmh = state.speed_m_s * KMH_PER_M_S
    sample.distance_m = state.distance_m
    sample.grade_pct = trip.grade_pct
    sample.engine_speed_rpm = state.engine_speed_rpm
    sample.engine_torque_pct = state.combustion_nm * pct_per_nm
    sample.driver_torque_pct = state.demanded_nm * pct_per_nm
    sample.load_pct = 100 * (state.combustion_nm / state.available_nm)
    sample.input_speed_rpm = state.input_speed_rpm
    sample.output_speed_rpm = sample.speed_kmh * truck.output_rpm_per_kmh
    slip = 0.0 if state.locked else abs(1 - state.input_speed_rpm / state.engine_speed_rpm)
    sample.clutch_slip_pct = 100 * min(slip, 1.0)
    sample.gear = state.gear
    sample.selected_gear = state.selected_gear
    sample.gear_ratio = gear_ratio(truck, state.gear)
    sample.accelerator_pct = pedals.accelerator_pct
    sample.brake_pct = pedals.brake_pct
    sample.retarder_pct = pedals.retarder_pct
    sample.fuel_g_s = state.fuel_g_s
    sample.shifting = state.selected_gear != state.gear
    sample.engaged = state.engaged
    sample.abs_active = state.speed_m_s > 0 and abs_acts(truck, pedals.brake_pct)
    sample.parking_brake = pedals.parking_brake
