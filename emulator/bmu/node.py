"""The virtual BMU as a node on a bus: frames in, one tick, frames out."""

from collections.abc import Sequence

from emulator.bmu.controller import Bmu, receive_command, receive_heater, step_bmu
from emulator.bmu.plant import Plant
from emulator.bus.bmu_messages import Port, decode, encode, start_port
from emulator.bus.e2e import previous_counter
from emulator.bus.frames import Frame, FrameRows, frame_rows, frames_of
from vehicle_models.records import Rows, as_rows, new_rows
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import floats_of


class BmuNode:
    def __init__(self, bmu: Bmu, plant: Plant) -> None:
        self._records = as_rows(bmu), as_rows(plant), new_rows(Port, 1)
        start_port(self._records[2][0], bmu.own_phase)
        self._sent, self._replies = frame_rows([Frame(0, 0)] * 3), (bmu.status, bmu.conditions, bmu.phases)

    def exchange(self, frames: Sequence[Frame], sending: bool = True) -> list[Frame]:
        """Run one tick on the frames that have come, and give the replies."""
        count = _exchange(*self._records, frame_rows(frames), self._sent)
        if sending:
            return frames_of(self._sent, count)
        for reply in self._replies[:count]:
            reply.counter = previous_counter(reply.counter)
        return []


@compiled
def _exchange(bmus: Rows, plants: Rows, ports: Rows, received: FrameRows, sent: FrameRows) -> int:
    bmu, port = bmus[0], ports[0]
    for row in range(len(received)):
        if decode(port.command_layout, received[row], floats_of(port.command)):
            receive_command(bmu, port.command)
        elif decode(port.heater_layout, received[row], floats_of(port.heater)):
            receive_heater(bmu, port.heater)
    if not step_bmu(bmu, plants[0], 1):
        return 0
    encode(port.status_layout, floats_of(bmu.status), sent[0])
    if not bmu.slow_frames_due:
        return 1
    encode(port.conditions_layout, floats_of(bmu.conditions), sent[1])
    encode(port.phases_layout, floats_of(bmu.phases), sent[2])
    return 3
