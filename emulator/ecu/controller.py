"""The controller: forwards the MGU's current in normal mode and BCON's in test mode, within the limits."""

from emulator.bus.bmu_messages import MODE_OFF, BmuCommand, Resolution
from emulator.bus.codec import on_wire
from emulator.bus.e2e import next_counter
from emulator.ecu.envelope import Envelope
from emulator.ecu.request import HYBRID, OFF, Request
from vehicle_models.numerics import clamp
from vehicle_models.records import Record
from vehicle_models.runtime import compiled


class Controller(Record):
    resolution: Resolution
    on_mode: int
    """All phases, or one."""
    most_charge_a: float
    """The cell's charge limit at its present temperature."""
    command: BmuCommand
    min_voltage_v: float
    max_voltage_v: float
    """As last asked for, before rounding."""


@compiled
def send_command(
    controller: Controller, envelope: Envelope, request: Request, mgu_current_a: float, allowed: bool
) -> None:
    command = controller.command
    min_v, max_v = envelope.min_voltage_v, envelope.max_voltage_v
    if request.source == OFF or not allowed:
        command.mode, current_a = MODE_OFF, 0.0
    elif request.source == HYBRID:
        command.mode, current_a = controller.on_mode, mgu_current_a
        min_v, max_v = envelope.working_min_v, envelope.working_max_v
    else:
        command.mode, current_a = controller.on_mode, request.current_a
        if current_a > 0:
            min_v = max(min_v, request.voltage_v)
        else:
            max_v = min(max_v, request.voltage_v)

    command.counter = next_counter(command.counter)
    current_a = clamp(current_a, -controller.most_charge_a, envelope.max_discharge_a)
    command.current_a = on_wire(controller.resolution.current, current_a)
    if min_v != controller.min_voltage_v or max_v != controller.max_voltage_v:
        controller.min_voltage_v, controller.max_voltage_v = min_v, max_v
        command.min_voltage_v = on_wire(controller.resolution.voltage_limit, min_v)
        command.max_voltage_v = on_wire(controller.resolution.voltage_limit, max_v)
