"""The ECU's end of the bus: its commands as frames, and the BMU's frames as feedback."""

from emulator.bus.bmu_messages import Port, decode, encode
from emulator.bus.frames import FrameRows
from emulator.ecu.ecu import Ecu
from emulator.ecu.feedback import Feedback, receive_conditions, receive_status
from vehicle_models.runtime import outlined
from vehicle_models.runtime.calls import floats_of


@outlined
def send_commands(port: Port, ecu: Ecu, frames: FrameRows) -> int:
    """Write this tick's frames, and give their number."""
    encode(port.command_layout, floats_of(ecu.controller.command), frames[0])
    if not ecu.heater_due:
        return 1
    encode(port.heater_layout, floats_of(ecu.heater), frames[1])
    return 2


@outlined
def hear_feedback(port: Port, feedback: Feedback, frames: FrameRows) -> None:
    for row in range(len(frames)):
        frame = frames[row]
        if decode(port.status_layout, frame, floats_of(port.status)):
            receive_status(feedback, port.status)
        elif frame[0] == port.status_layout.can_id:
            feedback.corrupt_frames += 1
        elif decode(port.conditions_layout, frame, floats_of(port.conditions)):
            receive_conditions(feedback, port.conditions)
        else:
            decode(port.phases_layout, frame, floats_of(feedback.phases))
