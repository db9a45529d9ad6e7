"""The paces at which the tick runs in virtual time. SimPy's unit of time is the tick."""

import time
from collections.abc import Callable

from simpy import Environment

from emulator.bmu.node import bmu_stage
from emulator.bus.faults import FrameFaults
from emulator.bus.frames import BMU_BUS, Frame
from emulator.bus.j1939.signals import NO_TRUCK
from emulator.bus.stages import Bus, Chain, Entry, entries
from emulator.ecu.frames import ecu_stages
from emulator.procedures.station import Procedure
from emulator.results.signals import SignalRow
from emulator.world.rig import Rig
from emulator.world.stepping.journal import Journal
from emulator.world.stepping.kept_demands import NO_DEMANDS, KeptDemands
from emulator.world.stepping.staged_tester import stage_of
from emulator.world.stepping.tick import DIRECT, FRAMED, PARKED, RECEIVE, SEND, run_ticks
from emulator.world.stepping.truck_source import Lap, TruckNode
from emulator.world.tester import Tester
from vehicle_models.records import Rows, as_rows, new_rows
from vehicle_models.runtime.ahead import compile_ahead

# After about 50 ms of work, Python looks at the progress bar and at Ctrl-C.
_MOST_DIRECT_STEPS, _MOST_FRAMED_TICKS, _LOOK_EVERY_S = 250_000, 1000, 0.05


def compile_tick_ahead() -> None:
    """The tick is half of what a first run compiles, and the last that it comes to."""
    rigs, rows = new_rows(Rig, 1), new_rows(SignalRow, 1)
    compile_ahead(
        run_ticks, rigs, NO_TRUCK, NO_DEMANDS, 1, 1, DIRECT, new_rows(Entry, 2), new_rows(Bus, 1), rows
    )


class Pace:
    """Fast-forward: many ticks in one call, until SimPy's next event, with no frames."""

    real_time = False

    def __init__(self, env: Environment, rig: Rig, rows: Rows) -> None:
        self.env, self.rig = env, rig
        self._rigs, self._rows = as_rows(rig), rows
        self._stages, self._buses = new_rows(Entry, 2), new_rows(Bus, 1)
        self._on_road, self._demands = self._rigs["loop"]["on_road"], KeptDemands(self._rigs)

    def advance(self, ticks: int, stride: int, lap: Lap | None) -> Procedure:
        """Let some of `ticks` pass, in steps of at most `stride`. A lap is moved on as they do."""
        self._on_road[0] = lap is not None and lap.in_tick
        if lap is None:
            passed = self._run(NO_TRUCK, min(ticks, _MOST_DIRECT_STEPS * stride), stride, DIRECT)
        else:
            passed = self._run(
                lap.upcoming, min(ticks, lap.ready_ticks), 1, DIRECT, self._demands.upcoming(lap)
            )
            lap.advance(passed)
        yield self.env.timeout(passed)

    def park(self, ticks: int, stride: int) -> Procedure:
        self._on_road[0] = False
        yield self.env.timeout(self._run(NO_TRUCK, ticks, stride, PARKED))

    def warm_up(self, rigs: Rows, rows: Rows) -> None:
        """Call the tick, on a copy of the rig."""
        run_ticks(rigs, NO_TRUCK, NO_DEMANDS, 1, 1, SEND, self._stages, self._buses, rows)

    def _run(self, trucks: Rows, ticks: int, stride: int, way: int, demands: Rows = NO_DEMANDS) -> int:
        ticks = int(min(ticks, self.env.peek() - self.env.now))
        return run_ticks(
            self._rigs, trucks, demands, ticks, stride, way, self._stages, self._buses, self._rows
        )


class Framed(Pace):
    """Many ticks in one call, in each of which the frames of the truck, the ECU and the tester pass their stages."""

    def __init__(self, env: Environment, rig: Rig, rows: Rows, tester: Tester, faults: FrameFaults) -> None:
        super().__init__(env, rig, rows)
        self.truck, self.tester, self.faults = TruckNode(faults), tester, faults
        self.journal, self._carrier = Journal(rig.meter), faults.carrier
        self._send, self._hear = ecu_stages(rig.ecu, rig.port)
        self.as_heard = Chain([self.journal.stage(BMU_BUS)])
        """What looks at the frames as the tester gets them, after the faults."""
        self.as_sent = Chain(self.as_heard.stages)
        """And as it sends them, before the faults."""
        self._there = Chain([faults.stage("to BMU"), self.as_heard])
        self._back = Chain([self.as_sent, faults.stage("from BMU")])
        self._round = Chain()
        self._buses = self._carrier.buses
        self._attention, self._row_count = self._rigs["ecu"]["attention"], self._rigs["meter"]["row_count"]

    def advance(self, ticks: int, stride: int, lap: Lap | None) -> Procedure:
        self.truck.play(lap)
        self._on_road[0] = lap is not None and lap.in_tick
        look_s, ticks = time.perf_counter() + _LOOK_EVERY_S, min(ticks, lap.ready_ticks) if lap else ticks
        while True:
            while self.env.peek() == self.env.now:  # such as a fault that starts now
                yield self.env.timeout(0)
            self._carrier.tick[0] = self.env.now
            self.faults.refresh()
            passed = self._pass(ticks)
            yield self.env.timeout(passed)
            ticks -= passed
            is_wanted = self._attention[0] or self._row_count[0] == len(self._rows)
            if not ticks or is_wanted or time.perf_counter() > look_s:
                return

    def _pass(self, ticks: int) -> int:
        if not self._round.stages:
            rig, is_virtual = self.rig, self.tester.abilities.runs_in_tick
            tester = bmu_stage(rig.bmu, rig.plant) if is_virtual else stage_of(self.tester)
            self._round.replace([self.truck.answers, self._send, self._there, tester, self._back, self._hear])
            self._stages = entries([self.truck.sends, self._round])
        passed = self._run(self.truck.signals, min(ticks, _MOST_FRAMED_TICKS), 1, FRAMED)
        self._carrier.check()
        self.truck.advance(passed)
        return passed


class Stepped(Framed):
    """The same stages, one tick at a time, so that Python can wait and act between them."""

    def __init__(self, env: Environment, rig: Rig, rows: Rows, tester: Tester, faults: FrameFaults) -> None:
        super().__init__(env, rig, rows, tester, faults)
        self.taps: list[Callable[[Frame], None]] = []
        """Each gets every frame as the tester receives or sends it."""

    def warm_up(self, rigs: Rows, rows: Rows) -> None:
        super().warm_up(rigs, rows)
        self._carrier.run(Chain())

    def _pass(self, ticks: int) -> int:
        self.truck.tick()
        commands = self._decide()
        self.truck.answer()
        self._command(commands)
        self._review(self._carrier.carry(self._back, self._tapped(self._read())))
        return 1

    def _decide(self) -> list[Frame]:
        run_ticks(
            self._rigs, self.truck.signals, NO_DEMANDS, 1, 1, SEND, self._stages, self._buses, self._rows
        )
        return self._carrier.carry(self._send, [])

    def _command(self, frames: list[Frame]) -> None:
        self.tester.command(self._tapped(self._carrier.carry(self._there, frames)))

    def _read(self) -> list[Frame]:
        return self.tester.read()

    def _review(self, frames: list[Frame]) -> None:
        self._carrier.frames = frames
        self._carrier.run(self._hear)
        run_ticks(
            self._rigs, self.truck.signals, NO_DEMANDS, 1, 1, RECEIVE, self._stages, self._buses, self._rows
        )

    def _tapped(self, frames: list[Frame]) -> list[Frame]:
        for tap in self.taps:
            for frame in frames:
                tap(frame)
        return frames
