"""Where a drive's frames come from: the truck model on a route, or a recorded log."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.faults import FrameFaults
from emulator.bus.frames import Frame
from emulator.bus.j1939.modelled_lap import LONG_CHUNK_TICKS, MOST_KEPT_TICKS, ModelledLap
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.bus.j1939.sender import TruckSender
from emulator.bus.j1939.signals import NO_TRUCK
from emulator.bus.playback import hook_stage, playback_stage
from emulator.bus.stages import Chain, Stage, python_stage
from emulator.errors import InputError
from emulator.files.can_logs.can_log import CanLog
from emulator.scenario.route_trial import take_lap
from emulator.scenario.scenario import Scenario
from vehicle_models.records import Rows, as_rows
from vehicle_models.truck.drive import Drive, UndrivableError
from vehicle_models.truck.route import Route, estimated_duration_s
from vehicle_models.units import S_PER_H, TICK_S, TICK_US


class Driven:
    """How much of a source the run has played."""

    def __init__(self) -> None:
        self.earlier_fuel_l = 0.0
        """A resumed run's `log_fuel_l` so far; NaN if that is not known."""
        self.tick = 0
        """Of the present lap."""
        self._ended: Counter[float] = Counter()

    def start_lap(self) -> None:
        self._ended, self.tick = self.laps(), 0

    def laps(self) -> Counter[float]:
        """The number of laps of each duration in seconds."""
        return self._ended + Counter([self.tick * TICK_S] if self.tick else [])


class TruckStages(NamedTuple):
    """A lap's stages: before the faults and after them, to the ECU and then back."""

    signals: Rows
    """What the ECU makes of the frames."""
    sending: Sequence[Stage]
    hearing: Sequence[Stage]
    asking: Sequence[Stage] = ()
    obeying: Sequence[Stage] = ()


class TruckSource:
    """By itself, a truck that sends nothing."""

    expected_lap_s = S_PER_H
    present = True
    """Only a live truck can be away."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._receiver: TruckReceiver | None = None
        self.frame_hooks: dict[int, Callable[[Frame], Frame]] = {}
        """By identifier: frames whose values are not known until they are sent."""
        self.driven = Driven()

    def frames(self) -> Iterator[Rows]:
        """Yield one lap, as `TimedFrame` rows."""
        return iter(())

    def new_lap(self, most_ticks: int) -> "Lap":
        return Lap(self, most_ticks)

    def warm_up(self, rigs: Rows) -> None:
        """Call whatever compiled code a lap calls, on a copy of the rig."""

    def new_receiver(self) -> TruckReceiver:
        return TruckReceiver(self._scenario.settings.truck, self._scenario.signal_map)

    def stages(self) -> TruckStages:
        """Those of a new lap."""
        receiver = self.new_receiver()
        return TruckStages(as_rows(receiver.signals), [playback_stage(self.frames())], [receiver.stage()])

    def signals(self) -> Iterator[Rows]:
        """One lap, as the `TruckSignals` that the ECU makes of its frames in each tick."""
        self._receiver = self.new_receiver()
        return self._receiver.replay(self.frames())

    def figures(self) -> dict[str, Any]:
        read = [*self._scenario.truck_notes, *self._scenario.climate.notes]
        return {"notes": [*read, *(self._receiver.notes() if self._receiver else [])]}

    def driven_figures(self, driven: Driven) -> dict[str, Any]:
        """Those of `figures` that depend on how much was played."""
        return {}


class ModelledTruck(TruckSource):
    def __init__(self, scenario: Scenario, route: Route) -> None:
        super().__init__(scenario)
        self._route = route
        self.expected_lap_s = estimated_duration_s(route)

    def figures(self) -> dict[str, Any]:
        return {"notes": [*self._route.notes, *super().figures()["notes"]]}

    def frames(self) -> Iterator[Rows]:
        settings = self._scenario.settings
        sender = TruckSender(self._scenario.ambient_c, settings.tester.supply_v, self._route)
        return _drivable(map(sender.frames, Drive(settings.truck, self._route)))

    def signals(self) -> Iterator[Rows]:
        return _drivable(self._lap.signals())

    @cached_property
    def _lap(self) -> ModelledLap:
        return take_lap(self._scenario, self._route)


def _drivable(chunks: Iterator[Rows]) -> Iterator[Rows]:
    try:
        yield from chunks
    except UndrivableError as error:
        raise InputError(str(error)) from None


class RecordedTruck(TruckSource):
    def __init__(self, scenario: Scenario, log: str) -> None:
        super().__init__(scenario)
        self._log = CanLog(scenario.path_of(log))
        self._kept: list[Rows] | None = None

    def frames(self) -> Iterator[Rows]:
        # A log of an earlier run also holds that run's commands, which must not be sent again.
        bmu_ids = [can_id_of(message) for message in bundled_dbc("bmu").messages]
        for chunk in CanLog(self._log.path).frames():
            yield chunk[~np.isin(chunk["can_id"], bmu_ids)]

    def signals(self) -> Iterator[Rows]:
        """A log that is short enough is decoded only once."""
        if self._kept is not None:
            if len(self._kept) > 1 and len(self._kept[0]) < LONG_CHUNK_TICKS:
                self._kept = _joined(self._kept)
            yield from self._kept
            return
        self._receiver = self.new_receiver()
        kept: list[Rows] = []
        ticks = 0
        for chunk in self._log.signals(self._receiver):
            ticks += len(chunk)
            kept = [*kept, chunk] if ticks <= MOST_KEPT_TICKS else []
            yield chunk
        self._kept = kept or None

    def figures(self) -> dict[str, Any]:
        warnings = self._log.warnings(max(self.driven.laps(), default=math.inf))
        return {
            "notes": super().figures()["notes"] + self._log.notes(),
            "log": self._log.counts(),
            "truck_warnings": [warning._asdict() for warning in warnings],
            **self.driven_figures(self.driven),
        }

    def driven_figures(self, driven: Driven) -> dict[str, Any]:
        fuel_l = self._log.fuel_l(driven.laps())
        if fuel_l is None or math.isnan(driven.earlier_fuel_l):
            return {}
        return {"log_fuel_l": driven.earlier_fuel_l + fuel_l}


def _joined(chunks: list[Rows]) -> list[Rows]:
    """`chunks` is emptied on the way, to spare memory."""
    joined = []
    while chunks:
        count = int(np.searchsorted(np.cumsum([len(chunk) for chunk in chunks]), LONG_CHUNK_TICKS)) + 1
        joined.append(np.concatenate([chunk.view("u1") for chunk in chunks[:count]]).view(NO_TRUCK.dtype))
        del chunks[:count]
    return joined


def truck_source(scenario: Scenario) -> TruckSource:
    if scenario.route is not None:
        return ModelledTruck(scenario, scenario.route)
    log = scenario.settings.truck.log
    return TruckSource(scenario) if log is None else RecordedTruck(scenario, log)


class Lap:
    """One pass through a source, tick by tick."""

    in_tick = False
    """Whether its truck runs inside the tick."""
    is_repeat = False
    """Whether an earlier lap had the same signals."""

    def __init__(self, source: TruckSource, most_ticks: int) -> None:
        self.source = source
        self.tick = 0
        source.driven.start_lap()
        self.is_repeat = bool(source.driven.laps())
        self._most_ticks = most_ticks
        self._signals = source.signals()
        self.upcoming = NO_TRUCK[:0]
        """The signals of the next ticks; empty once the lap is over."""
        self.advance(0)

    @property
    def ready_ticks(self) -> int:
        """How many ticks may pass in one go; 0 once the lap is over."""
        return len(self.upcoming)

    def advance(self, ticks: int) -> None:
        self.source.driven.tick = self.tick = self.tick + ticks
        self.upcoming = self.upcoming[ticks:]
        if not len(self.upcoming) and self.tick < self._most_ticks:
            self.upcoming = next(self._signals, self.upcoming)[: self._most_ticks - self.tick]

    @cached_property
    def stages(self) -> TruckStages:
        return self.source.stages()


class TruckNode:
    """Plays a lap's frames to the ECU's receiver, and the ECU's to a truck that listens."""

    def __init__(self, faults: FrameFaults) -> None:
        self.watching: list[Stage] = []
        self.taps: list[Callable[[Frame], None]] = []
        """Both get the frames after the faults: these one by one, in Python."""
        self.signals, self._faults = NO_TRUCK, faults
        self.sends, self.answers = Chain(), Chain()
        self._lap: Lap | None = None

    def warm_up(self, source: TruckSource) -> None:
        """Compile all that `play` may need."""
        self._line_up(source, source.stages())
        self._line_up(source, None)

    def play(self, lap: Lap | None) -> None:
        if lap is not self._lap:
            self._line_up(lap.source if lap else None, lap.stages if lap else None)
        self._lap, self._faults.carrier.lap_us[0] = lap, lap.tick * TICK_US if lap else 0

    def advance(self, ticks: int) -> None:
        """Note that `sends` has run so many times."""
        if self._lap is not None:
            self._lap.advance(ticks)

    def tick(self) -> None:
        self._faults.carrier.run(self.sends)
        self.advance(1)

    def answer(self) -> None:
        self._faults.carrier.run(self.answers)

    def _line_up(self, source: TruckSource | None, own: TruckStages | None) -> None:
        sends: list[Stage] = []
        answers: list[Stage] = []
        if source and own:
            hooks = [hook_stage(can_id, hook) for can_id, hook in source.frame_hooks.items()]
            watching = [*self.watching, *([python_stage(self._tapped)] if self.taps else [])]
            sends = [*own.sending, *hooks, self._faults.stage("truck"), *watching, *own.hearing]
            if own.asking:
                answers = [*own.asking, self._faults.stage("to truck"), *watching, *own.obeying]
        self.signals = own.signals if own else NO_TRUCK
        self.sends.replace(sends)
        self.answers.replace(answers)

    def _tapped(self, frames: list[Frame]) -> list[Frame]:
        for frame in frames:
            for tap in self.taps:
                tap(frame)
        return frames
