"""A modelled truck's signals as the ECU would hear them, for when nothing watches or disturbs the frames.

Each value is rounded as on the wire and held for its message's period. The model sends every signal, on
time and from one source, so the receiver would have nothing to choose or to derive.
"""

import math

from emulator.bus.codec import on_wire
from emulator.bus.j1939.horizon import next_segment_data, position_data, read_position, read_segment
from emulator.bus.j1939.inputs import INPUTS
from emulator.bus.j1939.sender import Sender, take_turn
from emulator.bus.j1939.signals import TruckSignals
from vehicle_models.records import Rows
from vehicle_models.runtime import compiled
from vehicle_models.truck.drive import TruckSample

# All else that the model can send lies within what the receiver believes.
_HIGHEST_KMH, _HIGHEST_V = INPUTS["speed_kmh"].highest, INPUTS["battery_v"].highest


@compiled
def pass_directly(
    bus: Sender, truck: TruckSample, points: Rows, battery_v: float, signals: TruckSignals
) -> None:
    """Bring `signals` up to the sender's tick, and move that on."""
    if take_turn(bus, bus.eec1):
        signals.engine_torque_pct = on_wire(bus.engine_torque, truck.engine_torque_pct)
        signals.engine_speed_rpm = on_wire(bus.engine_speed, truck.engine_speed_rpm)
    if take_turn(bus, bus.etc1):
        signals.motor_speed_rpm = on_wire(bus.input_speed, truck.input_speed_rpm)
        signals.shifting, signals.engaged = truck.shifting, truck.engaged and not truck.shifting
        signals.present = signals.shifting_known = True
    if take_turn(bus, bus.eec2):
        signals.accelerator_pct = on_wire(bus.accelerator, truck.accelerator_pct)
    if take_turn(bus, bus.erc1):
        signals.retarder_pct = abs(on_wire(bus.retarder_torque, -truck.retarder_pct))
    if take_turn(bus, bus.ebc1):
        signals.brake_pct = on_wire(bus.brake_pedal, truck.brake_pct)
        signals.abs_active, signals.abs_known = truck.abs_active, True
    if take_turn(bus, bus.etc2):
        signals.gear, signals.selected_gear = truck.gear, truck.selected_gear
    if take_turn(bus, bus.ccvs1):
        signals.speed_kmh = _believed(on_wire(bus.vehicle_speed, truck.speed_kmh), _HIGHEST_KMH)
        signals.usable = not math.isnan(signals.speed_kmh)
    if take_turn(bus, bus.vep1):
        signals.battery_v = _believed(on_wire(bus.battery_voltage, battery_v), _HIGHEST_V)
    if take_turn(bus, bus.hpos):
        read_position(bus.horizon, position_data(bus.horizon, truck.distance_m, truck.grade_pct), signals)
    if take_turn(bus, bus.hseg):
        data = next_segment_data(bus.horizon, bus.segments, points, truck.distance_m)
        read_segment(bus.horizon, data, signals)
    bus.tick += 1


@compiled
def _believed(value: float, highest: float) -> float:
    return value if value <= highest else math.nan
