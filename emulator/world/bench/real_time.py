"""The real-time pace: a tick's command leaves at its deadline, and all else is done between two deadlines."""

import time
from collections.abc import Callable
from typing import Any

from simpy import Environment

from emulator.bus.device_link import DeviceLink
from emulator.bus.links import Link
from emulator.procedures.station import Procedure
from emulator.world.bench.metronome import Metronome, Spread
from emulator.world.bench.sleeping import sleep_unseen
from emulator.world.framed import Framed
from emulator.world.nodes import Node
from emulator.world.rig import Rig
from emulator.world.truck_source import NO_TRUCK, Lap
from vehicle_models.records import Rows
from vehicle_models.units import TICK_S

# The answer is reviewed this far into a tick, which leaves the procedures the rest to prepare the next.
_REVIEW_AT_S = 0.65 * TICK_S
_LONGEST_ROUND_TRIP_S = 1.0


class RoundTrip:
    """From a step in the commanded current to the first status that shows half of it."""

    def __init__(self, least_step_a: float) -> None:
        self.times = Spread()
        self.heard_s = 0.0
        """When the latest status came."""
        self._least_step_a, self._asked_a, self._measured_a = least_step_a, 0.0, 0.0
        self._step: tuple[float, float, float] | None = None

    def sent(self, asked_a: float, now_s: float) -> None:
        step_a = asked_a - self._asked_a
        if abs(step_a) > max(self._least_step_a, 4 * abs(self._measured_a - self._asked_a)):
            self._step = now_s, self._asked_a, step_a
        self._asked_a = asked_a

    def measured(self, measured_a: float) -> None:
        self._measured_a = measured_a
        if self._step is not None:
            sent_s, from_a, step_a = self._step
            if (self._asked_a - from_a) / step_a < 0.5 or self.heard_s - sent_s > _LONGEST_ROUND_TRIP_S:
                self._step = None
            elif (measured_a - from_a) / step_a >= 0.5 and self.heard_s > sent_s:
                self.times.add(self.heard_s - sent_s)
                self._step = None


class RealTime(Framed):
    def __init__(
        self, env: Environment, rig: Rig, rows: Rows, link: Link, bmu: Node | None, metronome: Metronome
    ) -> None:
        """`bmu` is None for one that is on a real bus. Faults go on `ecu_node.link`, and spare `command_off`."""
        super().__init__(env, rig, rows, link, bmu)
        self.metronome, self.round_trip = metronome, RoundTrip(rig.ecu.safety.current_floor_a / 4)
        self.device: DeviceLink | None = None
        self.chores: list[Callable[[], None]] = []
        """Done in every tick, right after its command has left."""
        self._link, self._safety, self._catching_up = link, rig.ecu.safety, False
        self._asked, self._status = rig.ecu.controller.command, rig.ecu.feedback.status

    def advance(self, ticks: int, stride: int, lap: Lap | None) -> Procedure:
        yield from super().advance(1, 1, lap)
        self.round_trip.measured(self._status.current_a)

    def sleep(self, ticks: int, stride: int) -> Procedure:
        self.truck.play(None)
        self.truck.tick()
        self.metronome.begin_tick(needed=False)
        self._link.receive()
        self._do_chores()
        if self.rig.simulated:
            yield from super().sleep(1, 1)
        else:
            sleep_unseen(self.rigs, NO_TRUCK, stride, self.rows)
            yield self.env.timeout(1)

    def command_off(self) -> None:
        """One more cycle, outside SimPy and whatever state the run is in. `ecu.ready` must be False."""
        self.metronome.on_time, self.ecu_node.link = True, self._link
        self.rig.ecu.ticks_to_heater = 0
        self.ecu_node.command(NO_TRUCK)
        time.sleep(TICK_S)
        self.metronome.due_s = time.monotonic()
        self.ecu_node.listen()

    def figures(self) -> dict[str, Any]:
        metronome = self.metronome
        return {
            "cycles": metronome.cycles,
            "missed_cycles": metronome.missed,
            "lateness_ms": metronome.lateness.figures(),
            "lateness_histogram": metronome.lateness.histogram(),
            "round_trip_ms": self.round_trip.times.figures(),
        }

    def _command(self) -> None:
        frames = self.ecu_node.decide(self.truck.signals)
        on_time = self.metronome.begin_tick()
        if on_time or self.bmu is not None:
            for frame in frames:
                self.ecu_node.link.send(frame)
        else:
            self.ecu_node.take_back(frames)
        if on_time:
            self.metronome.note_lateness()
            self.round_trip.sent(self._asked.current_a, self.metronome.woke_s)
        if self.bmu is None and self._catching_up == on_time:
            self._catching_up = self._safety.catching_up = not on_time
        self._do_chores()

    def _review(self) -> bool:
        self.metronome.wait_until(_REVIEW_AT_S)
        return super()._review()

    def _do_chores(self) -> None:
        for chore in self.chores:
            chore()
