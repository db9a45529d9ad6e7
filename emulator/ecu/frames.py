"""The ECU's end of the bus, as two stages: its commands as frames, and the BMU's frames as feedback."""

from emulator.bus.bmu_messages import Port, decode, encode
from emulator.bus.stages import Bus, Stage, frame_at, push
from emulator.ecu.ecu import Ecu
from emulator.ecu.feedback import receive_conditions, receive_status
from vehicle_models.records import Address, Record, as_rows, dtype_of, new
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import floats_of
from vehicle_models.runtime.pointers import rows_at

_ECU, _PORT = dtype_of(Ecu), dtype_of(Port)


class _End(Record):
    ecu_at: Address
    port_at: Address


def ecu_stages(ecu: Ecu, port: Port) -> tuple[Stage, Stage]:
    """The one that sends, and the one that hears."""
    end = new(_End)
    end.ecu_at, end.port_at = as_rows(ecu).ctypes.data, as_rows(port).ctypes.data
    return Stage(_send_commands, end, ecu, port), Stage(_hear_feedback, end, ecu, port)


@compiled
def _send_commands(end: _End, bus: Bus) -> None:
    ecu, port = rows_at(end.ecu_at, 1, _ECU)[0], rows_at(end.port_at, 1, _PORT)[0]
    bus.count = 0
    push(bus, port.command_layout.can_id, encode(port.command_layout, floats_of(ecu.controller.command)), 8)
    if ecu.heater_due:
        push(bus, port.heater_layout.can_id, encode(port.heater_layout, floats_of(ecu.heater)), 8)


@compiled
def _hear_feedback(end: _End, bus: Bus) -> None:
    feedback, port = rows_at(end.ecu_at, 1, _ECU)[0].feedback, rows_at(end.port_at, 1, _PORT)[0]
    for index in range(bus.count):
        frame = frame_at(bus, index)
        if decode(port.status_layout, frame, floats_of(port.status)):
            receive_status(feedback, port.status)
        elif frame.can_id == port.status_layout.can_id:
            feedback.corrupt_frames += 1
        elif decode(port.conditions_layout, frame, floats_of(port.conditions)):
            receive_conditions(feedback, port.conditions)
        else:
            decode(port.phases_layout, frame, floats_of(feedback.phases))
