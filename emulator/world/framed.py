"""The framed pace: truck, ECU and BMU are SimPy processes that exchange encoded frames in every tick."""

from collections.abc import Callable

from simpy import Environment

from emulator.bus.frames import Frame
from emulator.bus.links import Link
from emulator.bus.truck_receiver import TruckReceiver
from emulator.procedures.station import Procedure
from emulator.world.nodes import EcuNode, Node
from emulator.world.pace import Pace
from emulator.world.rig import Rig
from emulator.world.truck_source import NO_TRUCK, Lap
from vehicle_models.records import Rows, as_rows
from vehicle_models.units import TICK_US

TimedFrames = list[tuple[int, Frame]]
_MOST_TICKS = 2000


class TruckNode:
    """Plays a lap's frames to the ECU's receiver, and to whoever else listens."""

    def __init__(self) -> None:
        self.taps: list[Callable[[Frame], None]] = []
        self.tamper: Callable[[TimedFrames, int], TimedFrames] = lambda due, now_us: due
        self.signals = NO_TRUCK
        self._playing: tuple[Lap, TruckReceiver] | None = None

    def play(self, lap: Lap | None) -> None:
        if lap is None:
            self._playing, self.signals = None, NO_TRUCK
        elif self._playing is None or lap is not self._playing[0]:
            receiver = lap.source.new_receiver()
            self._playing, self.signals = (lap, receiver), as_rows(receiver.signals)

    def tick(self) -> None:
        if self._playing is not None:
            lap, receiver = self._playing
            for time_us, frame in self.tamper(lap.frames_due(), lap.tick * TICK_US):
                receiver.hear(frame, time_us)
                for tap in self.taps:
                    tap(frame)
            receiver.tick(lap.tick * TICK_US)
            lap.advance(1)


class Framed(Pace):
    """In a tick the truck sends, then the ECU, then the BMU; at its end the ECU reviews the answer."""

    def __init__(self, env: Environment, rig: Rig, rows: Rows, ecu_link: Link, bmu: Node | None) -> None:
        super().__init__(env, rig, rows)
        self.truck, self.ecu_node, self.bmu = TruckNode(), EcuNode(rig, ecu_link), bmu
        self._tick_begins = env.event()
        for act in (lambda: self.truck.tick(), self._command, *([bmu.tick] if bmu else [])):
            env.process(self._in_every_tick(act))

    def advance(self, ticks: int, stride: int, lap: Lap | None) -> Procedure:
        self.truck.play(lap)
        for _ in range(min(ticks, _MOST_TICKS, len(lap.upcoming) if lap else ticks)):
            begins, self._tick_begins = self._tick_begins, self.env.event()
            # Queued behind whatever else is due at this time, such as a fault that starts.
            begins.succeed()
            yield self.env.timeout(1)
            if self._review():
                return

    def _command(self) -> None:
        self.ecu_node.command(self.truck.signals)

    def _review(self) -> bool:
        return self.ecu_node.review(self.truck.signals, self.rows)

    def _in_every_tick(self, act: Callable[[], None]) -> Procedure:
        while True:
            yield self._tick_begins
            act()
