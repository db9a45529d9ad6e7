"""A scenario's faults as SimPy processes, which start and end between two ticks in either pace."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from simpy import Environment, Event
from simpy.events import URGENT

from emulator.bus.faults import BusFault, FaultyLink, Tamperer, tamper
from emulator.bus.frames import Frame
from emulator.bus.links import Link
from emulator.errors import InputError
from emulator.formats.bench import Bench
from emulator.formats.conditions import Condition
from emulator.formats.faults import Fault
from emulator.formats.suitability import refused_fault
from emulator.procedures.station import Procedure
from emulator.world.plant_faults import Damage, Overlay
from emulator.world.rig import ticks_of
from emulator.world.world import World
from vehicle_models.units import TICK_S


class Injector:
    """Make it before any hardware is opened: it refuses a fault that the bench must not get."""

    def __init__(self, world: World, bench: Bench) -> None:
        scenario = world.scenario
        if reason := refused_fault(scenario, bench):
            raise InputError(f"{scenario.file or scenario.name}: {reason} Remove it, or use another bench.")
        self._world, self._overlay = world, Overlay()
        processes = [
            _FaultProcess(world, fault, place + 1, self._overlay)
            for place, fault in enumerate(scenario.settings.fault)
        ]
        self._tamperers = [one.actor for one in processes if isinstance(one.actor, Tamperer)]
        self._on_truck = [one for one in self._tamperers if one.fault.way == "truck"]
        if processes:
            world.sections.append(lambda: {"faults": [one.figures() for one in processes]})

    @property
    def need_frames(self) -> bool:
        return bool(self._tamperers)

    def on_link(self, link: Link) -> Link:
        """The ECU's link to the BMU, with the faults between them."""
        world = self._world
        if len(self._tamperers) == len(self._on_truck):
            return link
        return FaultyLink(link, self._tamperers, lambda: int(world.env.now), lambda: world.stop is not None)

    def on_truck(self, due: list[tuple[int, Frame]], now_us: int) -> list[tuple[int, Frame]]:
        """The truck's frames of one tick, each with its time. One that a fault has changed comes at `now_us`."""
        if not self._on_truck:
            return due
        times_us = {id(frame): time_us for time_us, frame in due}
        passed = tamper(self._on_truck, [frame for _, frame in due], int(self._world.env.now))
        return [(times_us.get(id(frame), now_us), frame) for frame in passed]


class _FaultProcess:
    def __init__(self, world: World, fault: Fault, number: int, overlay: Overlay) -> None:
        self._world, self._fault, self._number, self._overlay = world, fault, number, overlay
        self._starts = 0
        self.actor: Tamperer | Damage
        if isinstance(effect := fault.inject.effect, BusFault):
            self.actor = Tamperer(effect, fault.every or 1, (world.scenario.settings.seed << 16) + number)
        else:
            self.actor = Damage(effect, world.rig.plant)
            overlay.damages.append(self.actor)
        world.env.process(self._live())

    def figures(self) -> dict[str, Any]:
        frames = {"frames": self.actor.hits} if isinstance(self.actor, Tamperer) else {}
        return {"fault": str(self._fault), "starts": self._starts, **frames}

    def _live(self) -> Procedure:
        fault = self._fault
        yield self._world.started
        # Behind the other processes that begin now.
        yield self._world.env.timeout(0)
        yield from self._wait(ticks_of(fault.at_s) - self._tick)
        while True:
            if (trigger := fault.trigger) is not None:
                yield from self._rows_until(lambda: self._holds(trigger))
            self._switch(on=True)
            yield from self._last()
            self._switch(on=False)
            if (lasting := fault.while_) is None:
                return
            if self._holds(lasting):
                yield from self._rows_until(lambda: not self._holds(lasting))

    def _last(self) -> Procedure:
        fault, actor, start_tick = self._fault, self.actor, self._tick
        end_tick = start_tick + ticks_of(fault.for_s or math.inf)
        renewal_ticks = actor.renewal_ticks if isinstance(actor, Damage) else None
        while self._tick < end_tick and (fault.while_ is None or self._holds(fault.while_)):
            ticks = min(end_tick - self._tick, self._ticks_to_row() if fault.while_ else end_tick)
            yield from self._wait(min(ticks, self._ticks_to_next(renewal_ticks)) if renewal_ticks else ticks)
            if renewal_ticks and isinstance(actor, Damage):
                actor.age_s = (self._tick - start_tick) * TICK_S
                self._overlay.refresh()

    def _switch(self, on: bool) -> None:
        if on and isinstance(self.actor, Damage):
            self.actor.start()
        self.actor.active = on
        self._starts += on
        self._overlay.refresh()
        message = f"{'Start' if on else 'End'} of: {self._fault.inject}"
        self._world.log("injection", message, number=self._number, active=on)

    def _rows_until(self, done: Callable[[], bool]) -> Procedure:
        yield from self._wait(self._ticks_to_row())
        while not done():
            yield from self._wait(self._ticks_to_row())

    def _holds(self, condition: Condition) -> bool:
        """In the newest row, so that a fault sees just what an expectation will."""
        rows, count = self._world.recorder.rows, self._world.rig.meter.row_count
        return bool(condition.holds(rows[count - 1 if count else np.argmax(rows["time_s"])]))

    @property
    def _tick(self) -> int:
        return ticks_of(self._world.now_s)

    def _ticks_to_row(self) -> int:
        return self._ticks_to_next(int(self._world.rig.meter.interval_ticks))

    def _ticks_to_next(self, period_ticks: int) -> int:
        return period_ticks - self._tick % period_ticks

    def _wait(self, ticks: int) -> Procedure:
        """Ends after the ECU has booked the last of these ticks, and before the next one begins."""
        if ticks > 0:
            yield _FirstAt(self._world.env, ticks)
            yield self._world.env.timeout(0)


class _FirstAt(Event):
    """A time-out that goes before all else that is due at its time."""

    def __init__(self, env: Environment, ticks: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, URGENT, ticks)
