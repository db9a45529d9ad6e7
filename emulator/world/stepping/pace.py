"""The paces at which the tick runs in virtual time. SimPy's unit of time is the tick."""

from collections.abc import Callable

from simpy import Environment

from emulator.bus.faults import FrameFaults
from emulator.bus.frames import Frame, frame_rows, frames_of
from emulator.bus.j1939.signals import NO_TRUCK
from emulator.procedures.station import Procedure
from emulator.world.rig import Rig
from emulator.world.stepping.tick import DIRECT, PARKED, RECEIVE, SEND, run_ticks
from emulator.world.stepping.truck_source import Lap, TruckNode
from emulator.world.tester import Tester
from vehicle_models.records import Rows, as_rows

# About 50 ms of work, after which Python looks at the progress bar and at Ctrl-C.
_MOST_DIRECT_STEPS, _MOST_FRAMED_TICKS = 250_000, 2000


class Pace:
    """Fast-forward: many ticks in one call, until SimPy's next event, with no frames."""

    real_time = False

    def __init__(self, env: Environment, rig: Rig, rows: Rows) -> None:
        self.env, self.rig = env, rig
        self._rigs, self._rows, self._frames = as_rows(rig), rows, frame_rows([Frame(0, 0)] * 2)
        self._on_road = self._rigs["loop"]["on_road"]

    def advance(self, ticks: int, stride: int, lap: Lap | None) -> Procedure:
        """Let some of `ticks` pass, in steps of at most `stride`. A lap is moved on as they do."""
        self._on_road[0] = lap is not None and lap.in_tick
        if lap is None:
            passed = self._run(NO_TRUCK, min(ticks, _MOST_DIRECT_STEPS * stride), stride, DIRECT)
        else:
            passed = self._run(lap.upcoming, min(ticks, lap.ready_ticks), 1, DIRECT)
            lap.advance(passed)
        yield self.env.timeout(passed)

    def park(self, ticks: int, stride: int) -> Procedure:
        self._on_road[0] = False
        yield self.env.timeout(self._run(NO_TRUCK, ticks, stride, PARKED))

    def _run(self, trucks: Rows, ticks: int, stride: int, way: int) -> int:
        before_next_event = int(min(ticks, self.env.peek() - self.env.now))
        return run_ticks(self._rigs, trucks, before_next_event, stride, way, self._frames, self._rows)


class Framed(Pace):
    """One tick at a time, with the frames of the truck, the ECU and the tester carried between them."""

    def __init__(self, env: Environment, rig: Rig, rows: Rows, tester: Tester, faults: FrameFaults) -> None:
        super().__init__(env, rig, rows)
        self.truck, self.tester, self.faults = TruckNode(faults), tester, faults
        self.taps: list[Callable[[Frame], None]] = []
        """Each gets every frame as the tester receives or sends it."""
        self._attention, self._row_count = self._rigs["ecu"]["attention"], self._rigs["meter"]["row_count"]

    def advance(self, ticks: int, stride: int, lap: Lap | None) -> Procedure:
        self.truck.play(lap)
        self._on_road[0] = in_tick = lap is not None and lap.in_tick
        for _ in range(min(ticks, _MOST_FRAMED_TICKS, lap.ready_ticks if lap else ticks)):
            while self.env.peek() == self.env.now:  # such as a fault that starts now
                yield self.env.timeout(0)
            self.truck.tick()
            commands = self._decide()
            if in_tick:
                self.truck.answer()
            self._command(commands)
            self._review(self.faults.passed("from BMU", self._read()))
            yield self.env.timeout(1)
            if self._attention[0] or self._row_count[0] == len(self._rows):
                return

    def _decide(self) -> list[Frame]:
        count = run_ticks(self._rigs, self.truck.signals, 1, 1, SEND, self._frames, self._rows)
        return frames_of(self._frames, count)

    def _command(self, frames: list[Frame]) -> None:
        self.tester.command(self._tapped(self.faults.passed("to BMU", frames)))

    def _read(self) -> list[Frame]:
        return self._tapped(self.tester.read())

    def _review(self, frames: list[Frame]) -> None:
        run_ticks(self._rigs, self.truck.signals, 1, 1, RECEIVE, frame_rows(frames), self._rows)

    def _tapped(self, frames: list[Frame]) -> list[Frame]:
        for tap in self.taps:
            for frame in frames:
                tap(frame)
        return frames
