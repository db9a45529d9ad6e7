"""A real truck, listened to: the hybrid runs while it is there, and the rig sleeps while it is not."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from emulator.bus.frames import Link
from emulator.bus.j1939.signals import NO_TRUCK
from emulator.ecu.request import OFF
from emulator.ecu.safety import SAFE
from emulator.procedures.cycling import request
from emulator.procedures.station import Procedure, Station, Yielding
from emulator.procedures.steps import Drive, Step, follow_truck
from emulator.scenario.scenario import Scenario
from emulator.world.rig import ticks_of
from emulator.world.stepping.real_time import RealTime
from emulator.world.stepping.truck_source import Lap, TruckNode, TruckSource
from emulator.world.stops import RunStopped
from emulator.world.switching import supply_is_out, wake
from emulator.world.world import World
from vehicle_models.records import Rows, as_rows
from vehicle_models.units import TICK_S, TICK_US

# What the ECU sees of a BMU that the ignition has switched off, and how much later the truck may fall silent.
_POWER_LOSS_CAUSES = ("feedback-lost", "no-answer")
_RUN_ON_S = 30.0


class LiveTruck(TruckSource):
    """A lap is one trip: from the truck's first frame until its bus falls silent."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._receiver = self.receiver = self.new_receiver()
        self.present = False

    def signals(self) -> Iterator[Rows]:
        while self.present:
            yield NO_TRUCK


class LiveTruckNode(TruckNode):
    """Listens in every tick, on a lap or not."""

    def __init__(self, truck: LiveTruck, link: Link, pace: RealTime) -> None:
        super().__init__(pace.faults)
        self._truck, self._link, self._metronome = truck, link, pace.metronome
        self._heard = as_rows(truck.receiver.signals)
        self._time_us = 0

    def play(self, lap: Lap | None) -> None:
        self._lap, self.signals = lap, NO_TRUCK if lap is None else self._heard

    def tick(self) -> None:
        # The receiver's clock stands still in a stall, which would otherwise look like a truck that has gone.
        if self._metronome.on_time:
            self._listen()
        self.advance(1)

    def _listen(self) -> None:
        truck, now_us = self._truck, self._time_us
        frames = self._faults.passed("truck", self._link.receive())
        for frame in frames:
            truck.receiver.hear(frame, now_us)
        if frames or truck.present:
            truck.receiver.tick(now_us)
            self._time_us += TICK_US
            truck.present = bool(truck.receiver.signals.present)


@dataclass(frozen=True)
class FollowTruck(Step):
    """`drive` is the next trip. With a duration it is every trip in that time, and the sleep between them."""

    duration_s: float | None

    def __str__(self) -> str:
        return str(Drive(self.duration_s))

    def perform(self, station: Station) -> Procedure:
        world = cast(World, station)
        truck, end_s = cast(LiveTruck, world.truck), world.now_s + (self.duration_s or math.inf)
        driven_before_s, heater_target_c = world.driven_s, world.ecu.heater_target_c
        powered = True
        while world.now_s < end_s - TICK_S / 2:
            if self.duration_s is None and world.driven_s > driven_before_s and not truck.present:
                break
            try:
                yield from _next_period(world, truck, end_s, powered)
                powered = True
            except RunStopped as stop:
                if world.stop or not (yield from _rides_out(world, truck, stop)):
                    raise
                powered, world.ecu.heater_target_c = False, heater_target_c
        is_last = world.position.step == len(world.steps) - 1 and not world.scenario.settings.days
        if not world.ecu.ready and not is_last:
            yield from wake(world)


def _next_period(world: World, truck: LiveTruck, end_s: float, powered: bool) -> Procedure:
    """A test that is due does not wait for the truck, which may not stand for days."""
    if not powered:
        yield from _sleep(world, truck, math.inf, end_s)
    elif world.schedule.next_s < world.now_s + TICK_S:
        yield from world.schedule.run_due(world)
    elif truck.present:
        world.log("step", "drive: the truck is here")
        world.start_lap(min(end_s, world.schedule.next_s) - world.now_s)
        yield from follow_truck(world)
    else:
        yield from _sleep(world, truck, world.schedule.next_s, end_s)


def _sleep(world: World, truck: LiveTruck, test_due_s: float, end_s: float) -> Procedure:
    if not truck.present:
        world.log("step", "park: the truck is away")
        world.set_mode("park")
        request(world, OFF)
        world.end_lap()
        # The BMU is left asleep, because it may have no power.
        wake_tick = world.env.now + ticks_of(min(test_due_s, end_s) - world.now_s)
        yield from world.sleep_until(wake_tick, lambda: truck.present)
    if truck.present or test_due_s < end_s:
        yield from wake(world)


def _rides_out(world: World, truck: LiveTruck, stop: RunStopped) -> Yielding[bool]:
    """Whether the stop was only the ignition or the starter motor. The output is off meanwhile."""
    cranked = stop.cause == "bmu-fault" and supply_is_out(world.ecu)
    if not cranked and stop.cause not in _POWER_LOSS_CAUSES:
        return False
    if not cranked and world.tester.output.live and not world.tester.has_timeout:
        return False  # it may have lost only its cable, and be on

    def is_over() -> bool:
        return not truck.present or (cranked and not supply_is_out(world.ecu))

    world.ecu.ready, world.ecu.feedback.status.current_a = False, 0.0
    request(world, OFF)
    world.ecu.safety.tripped = world.ecu.safety.cause = SAFE
    world.end_lap()
    yield from world.wait_until(is_over, _RUN_ON_S)
    if is_over():
        what = "The BMU's supply was out of range" if truck.present else "The BMU is off, like the truck"
        world.log("sleep", f"{what}. A test that was cut short or is due waits for it.")
    return is_over()
