"""The virtual BMU as a node on a bus: frames in, one tick, frames out."""

from collections.abc import Sequence

from emulator.bmu.controller import Bmu, receive_command, receive_heater, step_bmu
from emulator.bmu.plant import Plant
from emulator.bus.bmu_messages import Port, decode, encode, start_port
from emulator.bus.e2e import previous_counter
from emulator.bus.frames import Frame
from emulator.bus.stages import Bus, Carrier, Stage, frame_at, push
from vehicle_models.records import Address, Record, as_rows, dtype_of, new
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import floats_of
from vehicle_models.runtime.pointers import rows_at

_BMU, _PLANT = dtype_of(Bmu), dtype_of(Plant)


class _Node(Record):
    bmu_at: Address
    plant_at: Address
    port: Port


def bmu_stage(bmu: Bmu, plant: Plant) -> Stage:
    node = new(_Node)
    node.bmu_at, node.plant_at = as_rows(bmu).ctypes.data, as_rows(plant).ctypes.data
    start_port(node.port, bmu.own_phase)
    return Stage(_exchange, node, bmu, plant)


class BmuNode:
    """The same stage, for Python. It is compiled at the first exchange."""

    def __init__(self, bmu: Bmu, plant: Plant) -> None:
        self._records, self._replies = (bmu, plant), (bmu.status, bmu.conditions, bmu.phases)
        self._started: tuple[Carrier, Stage] | None = None

    def exchange(self, frames: Sequence[Frame], sending: bool = True) -> list[Frame]:
        """Run one tick on the frames that have come, and give the replies."""
        carrier, stage = self._started = self._started or (Carrier(), bmu_stage(*self._records))
        replies = carrier.carry(stage, frames)
        if sending:
            return replies
        for reply in self._replies[: len(replies)]:
            reply.counter = previous_counter(reply.counter)
        return []


@compiled
def _exchange(node: _Node, bus: Bus) -> None:
    bmu, port = rows_at(node.bmu_at, 1, _BMU)[0], node.port
    for index in range(bus.count):
        if decode(port.command_layout, frame_at(bus, index), floats_of(port.command)):
            receive_command(bmu, port.command)
        elif decode(port.heater_layout, frame_at(bus, index), floats_of(port.heater)):
            receive_heater(bmu, port.heater)
    bus.count = 0
    if step_bmu(bmu, rows_at(node.plant_at, 1, _PLANT)[0], 1):
        push(bus, port.status_layout.can_id, encode(port.status_layout, floats_of(bmu.status)), 8)
        if bmu.slow_frames_due:
            push(
                bus,
                port.conditions_layout.can_id,
                encode(port.conditions_layout, floats_of(bmu.conditions)),
                8,
            )
            push(bus, port.phases_layout.can_id, encode(port.phases_layout, floats_of(bmu.phases)), 8)
