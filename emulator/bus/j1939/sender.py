"""The J1939 frames of a modelled truck, as `dbc/truck.dbc` defines them."""

import math
from functools import cache
from typing import TYPE_CHECKING

from emulator.bus.codec import SignalLayout, describe_signal, raw_of, write_raw
from emulator.bus.dbc import bundled_dbc, can_id_of, field_name
from emulator.bus.frames import TimedFrame
from emulator.bus.j1939.horizon import (
    HorizonLayout,
    HorizonRound,
    describe_horizon,
    next_segment_data,
    position_data,
)
from vehicle_models.records import Record, Rows, dtype_of, new_rows
from vehicle_models.runtime import compiled
from vehicle_models.truck.drive import TruckSample
from vehicle_models.truck.route import Route, Waypoint
from vehicle_models.units import TICK_US

if TYPE_CHECKING:
    from cantools.database.can import Message

_ALL_ONES = -1


class _Message(Record):
    can_id: int
    period_ticks: int
    due_tick: int


class Sender(Record):
    """The messages and signals of the DBC file, by their names in snake case."""

    tick: int
    eec1: _Message
    driver_torque: SignalLayout
    engine_torque: SignalLayout
    engine_speed: SignalLayout
    eec2: _Message
    idle_switch: SignalLayout
    kickdown_switch: SignalLayout
    accelerator: SignalLayout
    engine_load: SignalLayout
    ccvs1: _Message
    parking_brake: SignalLayout
    vehicle_speed: SignalLayout
    cruise_active: SignalLayout
    brake_switch: SignalLayout
    clutch_switch: SignalLayout
    etc1: _Message
    driveline_engaged: SignalLayout
    shifting: SignalLayout
    output_speed: SignalLayout
    clutch_slip: SignalLayout
    input_speed: SignalLayout
    etc2: _Message
    selected_gear: SignalLayout
    gear_ratio: SignalLayout
    current_gear: SignalLayout
    ebc1: _Message
    abs_active: SignalLayout
    ebs_brake_switch: SignalLayout
    brake_pedal: SignalLayout
    erc1: _Message
    retarder_torque: SignalLayout
    retarder_demand: SignalLayout
    retarder_selection: SignalLayout
    amb: _Message
    ambient_temperature: SignalLayout
    vep1: _Message
    net_battery_current: SignalLayout
    battery_voltage: SignalLayout
    hpos: _Message
    hseg: _Message
    horizon: HorizonLayout
    segments: HorizonRound


class TruckSender:
    """Turns a drive into frames. The three attributes may be set at any time; NaN is "not available"."""

    def __init__(self, ambient_c: float, battery_v: float = 28.0, route: Route | None = None) -> None:
        """With the `route` that is driven, it also tells of the road ahead."""
        self.ambient_c = ambient_c
        self.battery_v = battery_v
        self.battery_a = math.nan
        """Positive is discharge, as everywhere but on the wire."""
        self._points = new_rows(Waypoint, 0) if route is None else route.waypoints
        self._sender = described_sender().copy()
        self._periods_ticks = [_period_ticks(message) for message in _sent_messages()]

    def frames(self, samples: Rows) -> Rows:
        """The `TimedFrame` rows for the next `TruckSample` rows, one sample a tick."""
        frames = new_rows(TimedFrame, sum(len(samples) // period + 1 for period in self._periods_ticks))
        slow_values = float(self.ambient_c), float(self.battery_v), float(self.battery_a)
        return frames[: send(self._sender, samples, self._points, frames, *slow_values)]


def _sent_messages() -> list["Message"]:
    """The DBC file also has messages that are only read."""
    names = dtype_of(Sender).names or ()
    return [message for message in bundled_dbc("truck").messages if message.name.lower() in names]


@cache
def described_sender() -> Rows:
    rows = new_rows(Sender, 1)
    for message in _sent_messages():
        schedule = rows[0][message.name.lower()]
        schedule.can_id, schedule.period_ticks = can_id_of(message), _period_ticks(message)
        for signal in message.signals if "Navigation" not in message.senders else ():
            describe_signal(rows[0][field_name(signal)], signal)
    describe_horizon(rows[0].horizon)
    return rows


def _period_ticks(message: "Message") -> int:
    return (message.cycle_time or 0) * 1000 // TICK_US


@compiled
def send(
    senders: Rows,
    samples: Rows,
    points: Rows,
    frames: Rows,
    ambient_c: float,
    battery_v: float,
    battery_a: float,
) -> int:
    """Write the frames of a tick for each sample, and give their number. `points` are the route's, or none."""
    bus, count = senders[0], 0
    for truck in samples:
        if take_turn(bus, bus.eec1):
            count = _append(frames, count, bus.eec1, _eec1(bus, truck))
        if take_turn(bus, bus.etc1):
            count = _append(frames, count, bus.etc1, _etc1(bus, truck))
        if take_turn(bus, bus.eec2):
            count = _append(frames, count, bus.eec2, _eec2(bus, truck))
        if take_turn(bus, bus.erc1):
            count = _append(frames, count, bus.erc1, _erc1(bus, truck))
        if take_turn(bus, bus.ebc1):
            count = _append(frames, count, bus.ebc1, _ebc1(bus, truck))
        if take_turn(bus, bus.etc2):
            count = _append(frames, count, bus.etc2, _etc2(bus, truck))
        if take_turn(bus, bus.ccvs1):
            count = _append(frames, count, bus.ccvs1, _ccvs1(bus, truck))
        if take_turn(bus, bus.amb):
            count = _append(frames, count, bus.amb, _put(_ALL_ONES, bus.ambient_temperature, ambient_c))
        if take_turn(bus, bus.vep1):
            count = _append(frames, count, bus.vep1, _vep1(bus, battery_v, battery_a))
        if take_turn(bus, bus.hpos) and len(points):
            count = _append(
                frames, count, bus.hpos, position_data(bus.horizon, truck.distance_m, truck.grade_pct)
            )
        if take_turn(bus, bus.hseg) and len(points):
            data = next_segment_data(bus.horizon, bus.segments, points, truck.distance_m)
            count = _append(frames, count, bus.hseg, data)
        bus.tick += 1
    return count


@compiled
def take_turn(bus: Sender, message: _Message) -> bool:
    """Whether a message is due in this tick. If so, it is next due a period later."""
    if bus.tick != message.due_tick:
        return False
    message.due_tick += message.period_ticks
    return True


@compiled
def _append(frames: Rows, count: int, message: _Message, data: int) -> int:
    frame = frames[count]
    frame.time_us = (message.due_tick - message.period_ticks) * TICK_US
    frame.can_id, frame.data, frame.length = message.can_id, data, 8
    return count + 1


@compiled
def _put(data: int, layout: SignalLayout, value: float) -> int:
    return data if math.isnan(value) else write_raw(layout, data, raw_of(layout, value))


@compiled
def _put_switch(data: int, layout: SignalLayout, on: bool) -> int:
    return write_raw(layout, data, 1 if on else 0)


@compiled
def _eec1(bus: Sender, truck: TruckSample) -> int:
    data = _put(_ALL_ONES, bus.driver_torque, truck.driver_torque_pct)
    data = _put(data, bus.engine_torque, truck.engine_torque_pct)
    return _put(data, bus.engine_speed, truck.engine_speed_rpm)


@compiled
def _eec2(bus: Sender, truck: TruckSample) -> int:
    data = _put_switch(_ALL_ONES, bus.idle_switch, truck.accelerator_pct <= 0)
    data = _put_switch(data, bus.kickdown_switch, False)
    data = _put(data, bus.accelerator, truck.accelerator_pct)
    return _put(data, bus.engine_load, truck.load_pct)


@compiled
def _ccvs1(bus: Sender, truck: TruckSample) -> int:
    """An automated gearbox has no clutch pedal, so that switch stays "not available"."""
    data = _put_switch(_ALL_ONES, bus.parking_brake, truck.parking_brake)
    data = _put(data, bus.vehicle_speed, truck.speed_kmh)
    data = _put_switch(data, bus.cruise_active, False)
    return _put_switch(data, bus.brake_switch, truck.brake_pct > 0)


@compiled
def _etc1(bus: Sender, truck: TruckSample) -> int:
    data = _put_switch(_ALL_ONES, bus.driveline_engaged, truck.engaged)
    data = _put_switch(data, bus.shifting, truck.shifting)
    data = _put(data, bus.output_speed, truck.output_speed_rpm)
    data = _put(data, bus.clutch_slip, truck.clutch_slip_pct)
    return _put(data, bus.input_speed, truck.input_speed_rpm)


@compiled
def _etc2(bus: Sender, truck: TruckSample) -> int:
    data = _put(_ALL_ONES, bus.selected_gear, truck.selected_gear)
    data = _put(data, bus.gear_ratio, truck.gear_ratio)
    return _put(data, bus.current_gear, truck.gear)


@compiled
def _ebc1(bus: Sender, truck: TruckSample) -> int:
    data = _put_switch(_ALL_ONES, bus.abs_active, truck.abs_active)
    data = _put_switch(data, bus.ebs_brake_switch, truck.brake_pct > 0)
    return _put(data, bus.brake_pedal, truck.brake_pct)


@compiled
def _erc1(bus: Sender, truck: TruckSample) -> int:
    data = _put(_ALL_ONES, bus.retarder_torque, -truck.retarder_pct)
    data = _put(data, bus.retarder_demand, -truck.retarder_pct)
    return _put(data, bus.retarder_selection, truck.retarder_pct)


@compiled
def _vep1(bus: Sender, battery_v: float, battery_a: float) -> int:
    return _put(_put(_ALL_ONES, bus.net_battery_current, -battery_a), bus.battery_voltage, battery_v)
