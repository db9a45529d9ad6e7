"""A scenario's faults as SimPy processes, which start and end between two ticks in either pace."""

import math
from collections.abc import Callable
from typing import Any

from simpy import Environment, Event
from simpy.events import URGENT

from emulator.bus.faults import BusFault, FrameFaults, Tamperer
from emulator.procedures.station import Procedure
from emulator.scenario.conditions import Condition
from emulator.scenario.faults import Fault
from emulator.world.plant_faults import DRIFT_TICKS, Damage, Overlay
from emulator.world.rig import ticks_of
from emulator.world.simulation import Simulation
from vehicle_models.units import TICK_S


class Injector:
    def __init__(self, world: Simulation) -> None:
        self._overlay = Overlay(world.rig.plant)
        self._processes = processes = [
            _FaultProcess(world, fault, place + 1, self._overlay)
            for place, fault in enumerate(world.scenario.settings.fault)
        ]
        tamperers = [one.actor for one in processes if isinstance(one.actor, Tamperer)]
        self.on_frames = FrameFaults(tamperers, lambda: int(world.env.now), lambda: world.stop is not None)
        if processes:
            world.sections.append(lambda: {"faults": [one.figures() for one in processes]})

    def save(self) -> list[dict[str, Any]]:
        return [one.save() for one in self._processes]

    def restore(self, saved: list[dict[str, Any]]) -> None:
        """A fault that has been edited since begins anew. None acts before the tester has answered."""
        for process, state in zip(self._processes, saved, strict=False):
            if state["fault"] == process.figures()["fault"]:
                process.restore(state)
        self._overlay.refresh()


class _FaultProcess:
    def __init__(self, world: Simulation, fault: Fault, number: int, overlay: Overlay) -> None:
        self._world, self._fault, self._number, self._overlay = world, fault, number, overlay
        self._starts, self._resumed = 0, False
        self._start_tick: int | None = None
        """While it acts."""
        self._spent = False
        """It has ended, and its condition has not been seen false since."""
        self.actor: Tamperer | Damage
        if isinstance(effect := fault.inject.effect, BusFault):
            self.actor = Tamperer(effect, fault.every or 1, (world.scenario.settings.seed << 16) + number)
        else:
            self.actor = Damage(effect, world.rig.plant)
            overlay.add(self.actor)
        world.env.process(self._live())

    def figures(self) -> dict[str, Any]:
        frames = {"frames": self.actor.hits} if isinstance(self.actor, Tamperer) else {}
        return {"fault": str(self._fault), "starts": self._starts, **frames}

    def save(self) -> dict[str, Any]:
        return {**self.figures(), "start_tick": self._start_tick, "spent": self._spent, **self.actor.save()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._starts, self._spent, self._resumed = int(saved["starts"]), bool(saved["spent"]), True
        self._start_tick = None if saved["start_tick"] is None else int(saved["start_tick"])
        self.actor.restore(saved)

    def _live(self) -> Procedure:
        fault = self._fault
        yield self._world.started
        # Behind the other processes that begin now.
        yield self._world.env.timeout(0)
        yield from self._wait(ticks_of(fault.at_s) - self._tick)
        while not self._spent or fault.while_:
            if self._start_tick is None:
                yield from self._await_trigger()
                self._starts, self._start_tick = self._starts + 1, self._tick
                if isinstance(self.actor, Damage):
                    self.actor.start()
                self._log(on=True)
            yield from self._act(self._start_tick)
            self._start_tick, self._spent, self._resumed = None, True, False
            self._log(on=False)

    def _await_trigger(self) -> Procedure:
        lasting, trigger = self._fault.while_, self._fault.trigger
        if self._spent and lasting and self._holds(lasting):
            yield from self._rows_until(lambda: not self._holds(lasting))
        self._spent = False
        # The row at a checkpoint's moment had not been looked at.
        if trigger is not None and not (
            self._resumed and self._world.start_tick == self._tick > 0 and self._holds(trigger)
        ):
            yield from self._rows_until(lambda: self._holds(trigger))

    def _act(self, start_tick: int) -> Procedure:
        fault, actor = self._fault, self.actor
        end_tick = start_tick + ticks_of(fault.for_s or math.inf)
        drifts = isinstance(actor, Damage) and actor.fault.verb == "drift"
        self._switch(on=True)
        while self._tick < end_tick and (fault.while_ is None or self._holds(fault.while_)):
            ticks = min(end_tick - self._tick, self._ticks_to_row() if fault.while_ else end_tick)
            yield from self._wait(min(ticks, self._ticks_to_next(DRIFT_TICKS)) if drifts else ticks)
            if drifts and isinstance(actor, Damage):
                actor.age_s = (self._tick - start_tick) * TICK_S
                self._overlay.refresh()
        self._switch(on=False)

    def _switch(self, on: bool) -> None:
        self.actor.active = on
        self._overlay.refresh()

    def _log(self, on: bool) -> None:
        message = f"{'Start' if on else 'End'} of: {self._fault.inject}"
        self._world.log("injection", message, number=self._number, active=on)

    def _rows_until(self, done: Callable[[], bool]) -> Procedure:
        yield from self._wait(self._ticks_to_row())
        while not done():
            yield from self._wait(self._ticks_to_row())

    def _holds(self, condition: Condition) -> bool:
        """In the newest row, so that a fault sees just what an expectation will."""
        return bool(condition.holds(self._world.recorder.newest_signals()))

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
