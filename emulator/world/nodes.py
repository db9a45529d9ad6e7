"""The ECU and the BMU as nodes on a bus: their laws between real, encoded frames."""

from typing import Protocol

from emulator.bmu.controller import Bmu, receive_command, receive_heater, step_bmu
from emulator.bmu.plant import Plant
from emulator.bus.bmu_messages import BmuCommand, BmuConditions, BmuHeater, BmuPhases, BmuStatus, MessageCodec
from emulator.bus.links import Link
from emulator.ecu.ecu import command_bmu, review_feedback
from emulator.ecu.feedback import receive_conditions, receive_status
from emulator.world.rig import Rig, observe
from vehicle_models.compiled import law
from vehicle_models.records import Rows, as_rows


class Node(Protocol):
    def tick(self) -> None: ...


class EcuNode:
    def __init__(self, rig: Rig, link: Link) -> None:
        self._rigs, self._link, self._feedback = as_rows(rig), link, rig.ecu.feedback
        self._command = MessageCodec(BmuCommand, rig.ecu.controller.command)
        self._heater = MessageCodec(BmuHeater, rig.ecu.heater)
        self._status, self._conditions = MessageCodec(BmuStatus), MessageCodec(BmuConditions)

    def command(self, truck: Rows, ticks: int = 1) -> None:
        heater_due = _command(self._rigs, truck, ticks)
        self._link.send(self._command.encode())
        if heater_due:
            self._link.send(self._heater.encode())

    def review(self, truck: Rows, rows: Rows, ticks: int = 1) -> bool:
        """Hear the BMU and book the tick. True when Python must look."""
        for frame in self._link.receive():
            if frame.can_id == self._status.can_id:
                if self._status.decode(frame):
                    _hear_status(self._rigs, self._status.rows)
                else:
                    self._feedback.corrupt_frames += 1
            elif frame.can_id == self._conditions.can_id and self._conditions.decode(frame):
                _hear_conditions(self._rigs, self._conditions.rows)
        return _review(self._rigs, truck, ticks, rows)


class BmuNode:
    def __init__(self, bmu: Bmu, plant: Plant, link: Link) -> None:
        self._bmus, self._plants, self._link = as_rows(bmu), as_rows(plant), link
        self._command, self._heater = MessageCodec(BmuCommand), MessageCodec(BmuHeater)
        self._replies = [
            MessageCodec(BmuStatus, bmu.status),
            MessageCodec(BmuConditions, bmu.conditions),
            MessageCodec(BmuPhases, bmu.phases),
        ]

    def tick(self, ticks: int = 1) -> None:
        for frame in self._link.receive():
            if frame.can_id == self._command.can_id and self._command.decode(frame):
                _hear_command(self._bmus, self._command.rows)
            elif frame.can_id == self._heater.can_id and self._heater.decode(frame):
                _hear_heater(self._bmus, self._heater.rows)
        for reply in self._replies[: _step(self._bmus, self._plants, ticks)]:
            self._link.send(reply.encode())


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
