"""The real-time pace: a tick's command leaves at its deadline, and all else is done between two deadlines."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from simpy import Environment

from emulator.bus.e2e import previous_counter
from emulator.bus.faults import FrameFaults
from emulator.bus.frames import Frame
from emulator.procedures.station import Procedure
from emulator.world.rig import Rig
from emulator.world.stepping.metronome import Backlog, Metronome, Spread
from emulator.world.stepping.pace import Stepped
from emulator.world.stepping.truck_source import Lap
from emulator.world.tester import Tester
from vehicle_models.records import Rows
from vehicle_models.units import TICK_S

if TYPE_CHECKING:
    from emulator.bus.can_link import CanLink

# The answer is reviewed this far into a tick, which leaves the procedures the rest to prepare the next.
_REVIEW_AT_S = 0.65 * TICK_S
_LONGEST_ROUND_TRIP_S = 1.0


class RoundTrip:
    """From a step in the commanded current to the first status that shows half of it."""

    def __init__(self, least_step_a: float) -> None:
        self.times = Spread()
        self._least_step_a, self._asked_a, self._measured_a = least_step_a, 0.0, 0.0
        self._step: tuple[float, float, float] | None = None

    def sent(self, asked_a: float, now_s: float) -> None:
        step_a = asked_a - self._asked_a
        if abs(step_a) > max(self._least_step_a, 4 * abs(self._measured_a - self._asked_a)):
            self._step = now_s, self._asked_a, step_a
        self._asked_a = asked_a

    def measured(self, measured_a: float, heard_s: float) -> None:
        self._measured_a = measured_a
        if self._step is not None:
            sent_s, from_a, step_a = self._step
            if (self._asked_a - from_a) / step_a < 0.5 or heard_s - sent_s > _LONGEST_ROUND_TRIP_S:
                self._step = None
            elif (measured_a - from_a) / step_a >= 0.5 and heard_s > sent_s:
                self.times.add(heard_s - sent_s)
                self._step = None


class RealTime(Stepped):
    real_time = True

    def __init__(self, env: Environment, rig: Rig, rows: Rows, tester: Tester, faults: FrameFaults) -> None:
        super().__init__(env, rig, rows, tester, faults)
        self.metronome, self.round_trip = Metronome(), RoundTrip(rig.ecu.safety.current_floor_a / 4)
        self.chores: list[Callable[[], None]] = []
        """Done in every tick, right after its command has left."""
        self.links: dict[str, CanLink] = {}
        """The real buses, by role."""
        self.amend: Callable[[list[Frame]], list[Frame]] = list
        """Adds to a real tester's frames of each tick what other instruments have measured."""
        self._backlog = Backlog(tester.read, self.metronome, int(rig.port.status_layout.can_id))
        self._real, self._catching_up = tester.abilities.real_cell, False
        self._asked, self._status = rig.ecu.controller.command, rig.ecu.feedback.status

    def advance(self, ticks: int, stride: int, lap: Lap | None) -> Procedure:
        yield from super().advance(1, 1, lap)
        self.round_trip.measured(self._status.current_a, self.tester.answered_s)

    def park(self, ticks: int, stride: int) -> Procedure:
        while self.env.peek() == self.env.now:
            yield self.env.timeout(0)
        self.truck.play(None)
        self.truck.tick()
        self.metronome.begin_tick(needed=False)
        self._backlog.receive()
        self._do_chores()
        yield from super().park(1, stride)

    def command_off(self) -> None:
        """Run one more cycle, outside SimPy, unrecorded and past any injected fault."""
        ecu, meter = self.rig.ecu, self.rig.meter
        ecu.ready, ecu.ticks_to_heater, was_running, meter.running = False, 0, meter.running, False
        self.tester.command(self._decide())
        time.sleep(TICK_S)
        self.metronome.due_s = time.perf_counter()
        self._review(self._backlog.receive())
        meter.running = was_running

    def figures(self) -> dict[str, Any]:
        metronome = self.metronome
        return {
            "cycles": metronome.cycles,
            "missed_cycles": metronome.missed,
            "lateness_ms": metronome.lateness.figures(),
            "lateness_histogram": metronome.lateness.histogram(),
            "round_trip_ms": self.round_trip.times.figures(),
        }

    def _command(self, frames: list[Frame]) -> None:
        """A simulated tester lives through every tick. A real one gets nothing from a tick that is late."""
        on_time = self.metronome.begin_tick()
        if not self._real or (self.tester.output.may_command() and on_time):
            super()._command(frames)
        else:
            for message in (self._asked, self.rig.ecu.heater)[: len(frames)]:
                message.counter = previous_counter(message.counter)
        if on_time:
            self.metronome.note_lateness()
            self.round_trip.sent(self._asked.current_a, self.metronome.woke_s)
        if self._real and self._catching_up == on_time:
            self._catching_up = self.rig.ecu.safety.catching_up = not on_time
        self._do_chores()

    def _read(self) -> list[Frame]:
        self.metronome.wait_until(_REVIEW_AT_S)
        return self.amend(self._backlog.receive()) if self._real else super()._read()

    def _do_chores(self) -> None:
        for chore in self.chores:
            chore()
