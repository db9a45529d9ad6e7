"""The ECU and the BMU as nodes on a bus: their laws between real, encoded frames."""

from typing import Protocol

from emulator.bmu.controller import Bmu, receive_command, receive_heater, step_bmu
from emulator.bmu.plant import Plant
from emulator.bus.bmu_messages import BmuCommand, BmuConditions, BmuHeater, BmuPhases, BmuStatus, MessageCodec
from emulator.bus.e2e import COUNTER_VALUES
from emulator.bus.frames import Frame
from emulator.bus.links import Link, VirtualBus
from emulator.ecu.ecu import command_bmu, review_feedback
from emulator.ecu.feedback import receive_conditions, receive_status
from emulator.world.rig import Rig, observe
from emulator.world.truck_source import NO_TRUCK
from vehicle_models.compiled import law
from vehicle_models.records import Rows, as_rows


class Node(Protocol):
    def tick(self) -> None: ...


class EcuNode:
    def __init__(self, rig: Rig, link: Link) -> None:
        self._rigs, self.link, self._feedback = as_rows(rig), link, rig.ecu.feedback
        phase = rig.bmu.own_phase
        self._command = MessageCodec(BmuCommand, rig.ecu.controller.command, phase)
        self._heater = MessageCodec(BmuHeater, rig.ecu.heater)
        self._status, self._conditions = MessageCodec(BmuStatus, phase=phase), MessageCodec(BmuConditions)
        self._phases = MessageCodec(BmuPhases, rig.ecu.feedback.phases)

    def command(self, truck: Rows) -> None:
        for frame in self.decide(truck):
            self.link.send(frame)

    def decide(self, truck: Rows) -> list[Frame]:
        """The frames of this tick, to send or to take back."""
        heater_due = _command(self._rigs, truck, 1)
        return [self._command.encode(), self._heater.encode()] if heater_due else [self._command.encode()]

    def take_back(self, frames: list[Frame]) -> None:
        _count_back([self._command, self._heater][: len(frames)])

    def review(self, truck: Rows, rows: Rows) -> bool:
        """Hear the BMU and book the tick. True when Python must look."""
        self.listen()
        return _review(self._rigs, truck, 1, rows)

    def listen(self) -> None:
        for frame in self.link.receive():
            if frame.can_id == self._status.can_id:
                if self._status.decode(frame):
                    _hear_status(self._rigs, self._status.rows)
                else:
                    self._feedback.corrupt_frames += 1
            elif frame.can_id == self._conditions.can_id and self._conditions.decode(frame):
                _hear_conditions(self._rigs, self._conditions.rows)
            elif frame.can_id == self._phases.can_id:
                self._phases.decode(frame)


class BmuNode:
    def __init__(self, bmu: Bmu, plant: Plant, link: Link) -> None:
        self._bmus, self._plants, self._link = as_rows(bmu), as_rows(plant), link
        self._command, self._heater = MessageCodec(BmuCommand, phase=bmu.own_phase), MessageCodec(BmuHeater)
        self._replies = [
            MessageCodec(BmuStatus, bmu.status, bmu.own_phase),
            MessageCodec(BmuConditions, bmu.conditions),
            MessageCodec(BmuPhases, bmu.phases),
        ]

    def tick(self, sending: bool = True) -> None:
        for frame in self._link.receive():
            if frame.can_id == self._command.can_id and self._command.decode(frame):
                _hear_command(self._bmus, self._command.rows)
            elif frame.can_id == self._heater.can_id and self._heater.decode(frame):
                _hear_heater(self._bmus, self._heater.rows)
        due = self._replies[: _step(self._bmus, self._plants, 1)]
        if not sending:
            _count_back(due)
            return
        for reply in due:
            self._link.send(reply.encode())


def _count_back(codecs: list[MessageCodec]) -> None:
    """A counter counts frames that were sent, and not ticks."""
    for codec in codecs:
        codec.record.counter = (codec.record.counter - 1) % COUNTER_VALUES


def warm_up_ecu_node(rig: Rig, rows: Rows) -> None:
    """`rig` is a copy, because this changes it."""
    bus = VirtualBus()
    node, other = EcuNode(rig, bus.connect()), bus.connect()
    node.command(NO_TRUCK)
    for kind in (BmuStatus, BmuConditions):
        other.send(MessageCodec(kind).encode())
    node.review(NO_TRUCK, rows)


def warm_up_bmu_node(bmu: Bmu, plant: Plant) -> None:
    bus = VirtualBus()
    node, other = BmuNode(as_rows(bmu).copy()[0], as_rows(plant).copy()[0], bus.connect()), bus.connect()
    for kind in (BmuCommand, BmuHeater):
        other.send(MessageCodec(kind).encode())
    node.tick()


@law
def _command(rigs: Rows, trucks: Rows, ticks: int) -> bool:
    command_bmu(rigs[0].ecu, trucks[0], ticks)
    return bool(rigs[0].ecu.heater_due)


@law
def _hear_status(rigs: Rows, statuses: Rows) -> None:
    receive_status(rigs[0].ecu.feedback, statuses[0])


@law
def _hear_conditions(rigs: Rows, conditions: Rows) -> None:
    receive_conditions(rigs[0].ecu.feedback, conditions[0])


@law
def _review(rigs: Rows, trucks: Rows, ticks: int, rows: Rows) -> bool:
    review_feedback(rigs[0].ecu, ticks)
    return observe(rigs[0], trucks[0], ticks, rows)


@law
def _hear_command(bmus: Rows, commands: Rows) -> None:
    receive_command(bmus[0], commands[0])


@law
def _hear_heater(bmus: Rows, heaters: Rows) -> None:
    receive_heater(bmus[0], heaters[0])


@law
def _step(bmus: Rows, plants: Rows, ticks: int) -> int:
    """Gives how many replies are due: none while asleep, the status, or the slow frames too."""
    if not step_bmu(bmus[0], plants[0], ticks):
        return 0
    return 3 if bmus[0].slow_frames_due else 1
