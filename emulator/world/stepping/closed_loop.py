"""The truck inside the tick: it sends its frames, hears the ECU's, and moves by the power that the cell gave."""

import math
from functools import cached_property

import numpy as np

from emulator.bus.frames import TimedFrame
from emulator.bus.hybrid_messages import (
    TIMEOUT_TICKS,
    HybridCommand,
    HybridLayout,
    HybridStatus,
    command_data,
    describe_hybrid_frames,
    pass_command,
    pass_status,
    read_command,
    read_status,
    status_data,
)
from emulator.bus.j1939.direct import pass_directly
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.bus.j1939.sender import Sender, described_sender, send
from emulator.bus.j1939.signals import TruckSignals
from emulator.bus.stages import Bus, Stage, frame_at, pass_on, push, take_frames
from emulator.ecu.request import HYBRID
from emulator.errors import InputError
from emulator.procedures.programme import longest_drive_s
from emulator.scenario.scenario import Scenario
from emulator.world.recording.ledger import count_shifts, price_deficit
from emulator.world.rig import Rig
from emulator.world.stepping.truck_source import Lap, ModelledTruck, TruckStages
from vehicle_models.records import Address, Record, Rows, as_rows, dtype_of, fill, new_rows
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import address_of
from vehicle_models.runtime.pointers import rows_at
from vehicle_models.truck.drive import (
    TruckSample,
    UndrivableError,
    has_given_up,
    record_sample,
    start_trip,
    steer,
)
from vehicle_models.truck.lookahead import binding_waypoints
from vehicle_models.truck.p2 import HybridTrip, ask_driver, fuel_saved_g_s, is_unfired, step_p2, switch_engine
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.truck.reference import MARK_TICKS, Follower, Mark, follow_reference, reference_marks
from vehicle_models.truck.route import Route, Waypoint
from vehicle_models.units import TICK_S, TICK_US, TICKS_PER_S

_MOST_FRAMES = 16
# The hybrid may be the faster, so the conventional truck is driven for longer than any step lasts.
_LONGER, _FURTHER_S = 2.0, 600.0


class _Table(Record):
    """An array that `LoopTruck` owns."""

    at: Address
    count: int


class Vehicle(Record):
    """One lap's state. A resumed run begins a new lap, so none of it is in a checkpoint."""

    truck: TruckParameters
    hybrid: HybridTrip
    follower: Follower
    layout: HybridLayout
    status: HybridStatus
    command: HybridCommand
    command_age_ticks: int
    carried: bool
    """Whether stages carry the frames."""
    tick: int
    finished: bool
    frame_count: int
    ambient_c: float
    battery_v: float
    points: _Table
    binding: _Table
    marks: _Table
    sender: _Table
    sample: _Table
    frames: _Table
    signals: TruckSignals
    """What the ECU hears where no stages carry the frames."""


_VEHICLE, _WAYPOINT, _MARK, _SENDER = map(dtype_of, (Vehicle, Waypoint, Mark, Sender))
_SAMPLE, _FRAME = dtype_of(TruckSample), dtype_of(TimedFrame)
_INDEX = np.dtype(np.int64)


class LoopTruck(ModelledTruck):
    def __init__(self, scenario: Scenario, route: Route, rig: Rig) -> None:
        super().__init__(scenario, route)
        given, self.rigs, self.vehicles = scenario.settings, as_rows(rig), new_rows(Vehicle, 1)
        vehicle, truck = self.vehicles[0], scenario.laden_truck
        fill(vehicle.truck, truck)
        describe_hybrid_frames(vehicle.layout)
        p2, engine_off = vehicle.hybrid.p2, given.hybrid.engine_off
        fill(p2.motor, given.hybrid.motor)
        p2.auxiliary_w, p2.boosts = given.hybrid.auxiliary_power_w(truck), given.hybrid.boost
        p2.start_s, p2.start_efficiency = engine_off.start_s, engine_off.start_efficiency_pct / 100
        vehicle.hybrid.trip.timed = route.timed
        vehicle.ambient_c, vehicle.battery_v = scenario.ambient_c, given.tester.supply_v
        try:
            marks = reference_marks(given.truck, route, _LONGER * longest_drive_s(given.steps) + _FURTHER_S)
        except UndrivableError as error:
            raise InputError(str(error)) from None
        self.tables: dict[str, Rows] = {
            "points": np.ascontiguousarray(route.waypoints),
            "binding": binding_waypoints(truck, route),
            "marks": marks,
            "sender": described_sender().copy(),
            "sample": new_rows(TruckSample, 1),
            "frames": new_rows(TimedFrame, _MOST_FRAMES),
        }
        for name, table in self.tables.items():
            vehicle[name].at, vehicle[name]["count"] = table.ctypes.data, len(table)
        self._at_start = self.vehicles.view(np.uint8).copy()
        rig.loop.vehicle_at = self.vehicles.ctypes.data
        rig.loop.hear_at, rig.loop.move_at = (
            address_of(hear_truck, rig),
            address_of(move_truck, rig, 0.0, 0.0),
        )

    def warm_up(self, rigs: Rows) -> None:
        _start_lap(rigs)

    @cached_property
    def _own_receiver(self) -> TruckReceiver:
        """One for all laps, because making one takes longer than a tick can spare."""
        return TruckReceiver(self._scenario.laden_truck)

    def stages(self) -> TruckStages:
        rig = self.rigs[0]
        self._receiver = receiver = self._own_receiver
        receiver.restart()
        sending, status, asking, obeying = (
            Stage(function, rig) for function in (_send_frames, _take_status, _send_command, _take_command)
        )
        return TruckStages(
            as_rows(receiver.signals), [sending], [status, receiver.stage()], [asking], [obeying]
        )

    def new_lap(self, most_ticks: int) -> Lap:
        self.vehicles.view(np.uint8)[:] = self._at_start
        self.tables["sender"].view(np.uint8)[:] = described_sender().view(np.uint8)
        _start_lap(self.rigs)
        return LoopLap(self, most_ticks)


class LoopLap(Lap):
    """Its signals are not known beforehand: `upcoming` is the one row that each tick fills anew."""

    in_tick = True

    def __init__(self, source: LoopTruck, most_ticks: int) -> None:
        self.source, self.tick, self._most_ticks = source, 0, most_ticks
        source.driven.start_lap()
        self.upcoming = as_rows(source.vehicles[0].signals)
        self._finished = source.vehicles["finished"]

    @property
    def ready_ticks(self) -> int:
        return 0 if self._finished[0] else self._most_ticks - self.tick

    def advance(self, ticks: int) -> None:
        self.source.driven.tick = self.tick = self.tick + ticks


@compiled
def hear_truck(rig: Rig) -> None:
    """Give the ECU this tick's signals, where no stages carry the frames."""
    vehicle, control = _vehicle(rig), rig.ecu.hybrid.control
    sender = rows_at(vehicle.sender.at, 1, _SENDER)[0]
    if sender.tick == vehicle.tick:
        sample = rows_at(vehicle.sample.at, 1, _SAMPLE)[0]
        points = rows_at(vehicle.points.at, vehicle.points.count, _WAYPOINT)
        pass_directly(sender, sample, points, vehicle.battery_v, vehicle.signals)
    pass_status(vehicle.layout, vehicle.status, control.status)
    control.status_age_ticks = 0


@compiled
def move_truck(rig: Rig, cell_power_w: float, spent_ah: float) -> None:
    """Move the truck through the tick in which the cell gave this power, book that, and begin the next."""
    vehicle, loop, ecu = _vehicle(rig), rig.loop, rig.ecu
    truck, hybrid, command = vehicle.truck, vehicle.hybrid, vehicle.command
    if not vehicle.carried:
        pass_command(vehicle.layout, ecu.hybrid.control.command, command)
        vehicle.command_age_ticks = 0
    vehicle.command_age_ticks += 1
    if vehicle.command_age_ticks > TIMEOUT_TICKS:
        command.motor_nm, command.engine_stop = 0.0, False
    loop.engine_starts += switch_engine(truck, hybrid.trip.state, hybrid.p2, command.engine_stop)
    # In a forced calibration the cell has left the pack.
    as_pack, before_j = ecu.request.source == HYBRID, loop.energy.reserve
    pack_w = cell_power_w * ecu.hybrid.mgu.pack_cells if as_pack else 0.0
    step_p2(truck, hybrid, command.motor_nm, pack_w, loop.energy)
    sample = rows_at(vehicle.sample.at, 1, _SAMPLE)[0]
    record_sample(truck, hybrid.trip, sample)
    vehicle.tick += 1
    stalled = has_given_up(hybrid.trip)
    vehicle.finished = stalled or (hybrid.trip.progress.finished and vehicle.tick % TICKS_PER_S == 0)
    loop.stalls += stalled
    rig.ledger.owed_j += before_j - loop.energy.reserve
    _book(rig, vehicle, sample, spent_ah if as_pack else 0.0)
    if vehicle.finished:
        ecu.attention = True
    else:
        _begin_tick(vehicle)


@compiled
def _book(rig: Rig, vehicle: Vehicle, sample: TruckSample, spent_ah: float) -> None:
    loop, ledger, state, p2 = rig.loop, rig.ledger, vehicle.hybrid.trip.state, vehicle.hybrid.p2
    moved_m = state.distance_m - vehicle.hybrid.last.distance_m
    loop.engine_nm, loop.motor_nm = state.combustion_nm, p2.motor_nm
    ledger.driving_s += TICK_S
    ledger.distance_m += moved_m
    ledger.hybrid_fuel_g += sample.fuel_g_s * TICK_S
    count_shifts(ledger, sample.shifting, False)
    ledger.spent_ah += spent_ah
    ledger.unpriced_saving_g = fuel_saved_g_s(vehicle.truck, state, p2) * TICK_S if spent_ah > 0 else 0.0
    price_deficit(ledger)
    if is_unfired(p2.engine_state):
        loop.engine_off_s += TICK_S
        loop.electric_m += moved_m
    if vehicle.tick % MARK_TICKS == 0:
        marks = rows_at(vehicle.marks.at, vehicle.marks.count, _MARK)
        arrived = vehicle.finished and vehicle.hybrid.trip.progress.finished
        taken_s, burnt_g = follow_reference(marks, vehicle.follower, state, arrived)
        loop.conventional_s += taken_s
        ledger.conventional_fuel_g += burnt_g


@compiled
def _begin_tick(vehicle: Vehicle) -> None:
    """The driver acts, and the driveline tells what he asks for in the coming tick."""
    truck, trip, p2, status = vehicle.truck, vehicle.hybrid.trip, vehicle.hybrid.p2, vehicle.status
    points = rows_at(vehicle.points.at, vehicle.points.count, _WAYPOINT)
    steer(truck, points, rows_at(vehicle.binding.at, vehicle.binding.count, _INDEX), trip, vehicle.tick)
    ask_driver(truck, trip, p2)
    status.drive_nm, status.brake_nm, status.boost_nm = p2.drive_nm, p2.brake_nm, p2.boost_nm
    status.actual_nm, status.engine_state = p2.motor_nm, p2.engine_state
    status.clutch_locked, status.command_heard = trip.state.locked, vehicle.command_age_ticks <= TIMEOUT_TICKS


@compiled
def _vehicle(rig: Rig) -> Vehicle:
    vehicle: Vehicle = rows_at(rig.loop.vehicle_at, 1, _VEHICLE)[0]
    return vehicle


@compiled
def _start_lap(rigs: Rows) -> None:
    vehicle = _vehicle(rigs[0])
    start_trip(
        vehicle.truck, rows_at(vehicle.points.at, vehicle.points.count, _WAYPOINT), vehicle.hybrid.trip
    )
    record_sample(vehicle.truck, vehicle.hybrid.trip, rows_at(vehicle.sample.at, 1, _SAMPLE)[0])
    _begin_tick(vehicle)


@compiled
def _send_frames(rig: Rig, bus: Bus) -> None:
    """The driveline's own frame is the last. A tick that was halted sends the same frames again."""
    vehicle = _vehicle(rig)
    senders, frames = rows_at(vehicle.sender.at, 1, _SENDER), rows_at(vehicle.frames.at, _MOST_FRAMES, _FRAME)
    if senders[0].tick == vehicle.tick:
        samples = rows_at(vehicle.sample.at, 1, _SAMPLE)
        points = rows_at(vehicle.points.at, vehicle.points.count, _WAYPOINT)
        count = send(senders, samples, points, frames, vehicle.ambient_c, vehicle.battery_v, math.nan)
        frame = frames[count]
        frame.time_us, frame.can_id, frame.length = vehicle.tick * TICK_US, vehicle.layout.status_id, 8
        frame.data, vehicle.frame_count = status_data(vehicle.layout, vehicle.status), count + 1
    vehicle.carried, bus.count = True, 0
    for index in range(vehicle.frame_count):
        pass_on(bus, frames[index])


@compiled
def _take_status(rig: Rig, bus: Bus) -> None:
    layout, control = _vehicle(rig).layout, rig.ecu.hybrid.control
    first, end = take_frames(bus)
    for index in range(first, end):
        frame = frame_at(bus, index)
        if frame.can_id != layout.status_id:
            pass_on(bus, frame)
        elif frame.length == 8:
            read_status(layout, frame.data, control.status)
            control.status_age_ticks = 0


@compiled
def _send_command(rig: Rig, bus: Bus) -> None:
    layout, bus.count = _vehicle(rig).layout, 0
    push(bus, layout.command_id, command_data(layout, rig.ecu.hybrid.control.command), 8)


@compiled
def _take_command(rig: Rig, bus: Bus) -> None:
    vehicle = _vehicle(rig)
    for index in range(bus.count):
        if frame_at(bus, index).length == 8:
            read_command(vehicle.layout, frame_at(bus, index).data, vehicle.command)
            vehicle.command_age_ticks = 0
