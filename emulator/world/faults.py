"""A scenario's faults as SimPy processes, which start and end between two ticks in either pace."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from simpy import Environment, Event
from simpy.events import URGENT

from emulator.bus.faults import BusFault, FrameFaults, Tamperer, Way
from emulator.bus.frames import id_text
from emulator.bus.stages import Chain, Stage, python_stage
from emulator.bus.wire import Wire
from emulator.procedures.station import Procedure
from emulator.scenario.binding import protocol_for
from emulator.scenario.conditions import Condition, is_on_bus
from emulator.scenario.device import DeviceProfile
from emulator.scenario.faults import Fault
from emulator.scenario.wire_faults import MessageFault, Sending
from emulator.world.bus_recorder import BusRecorder
from emulator.world.plant_faults import DRIFT_TICKS, Damage, Overlay
from emulator.world.rig import ticks_of
from emulator.world.simulation import Simulation
from emulator.world.stops import RunStopped
from emulator.world.wire_stages import MessageTamperer, Sender
from vehicle_models.units import TICK_S


class Translator(Protocol):
    """What a tester behind a profile has as its `translation`: its own frames pass a wire inside it."""

    wire: Wire
    profile: DeviceProfile

    def explain_silence(self) -> RunStopped | None: ...


class _WiredFaults(FrameFaults):
    """With a wire between them and the tester."""

    def __init__(self, wire: Wire, is_used: bool, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._wire, self._is_used, self._is_hooked = wire, is_used, False

    def __bool__(self) -> bool:
        return self._is_used or super().__bool__()

    def stage(self, way: Way) -> Stage:
        _ = self._hooks  # loaded now, and not in a tick of real time
        if way == "to BMU":
            return Chain([super().stage(way), self._slots[0]])
        return Chain([self._slots[1], super().stage(way)]) if way == "from BMU" else super().stage(way)

    def refresh(self) -> None:
        """Python is called only in the ticks that need it."""
        super().refresh()
        if self._wire.needed != self._is_hooked:
            self._is_hooked = self._wire.needed
            for slot, stage in zip(self._slots, self._hooks, strict=True):
                slot.replace([stage] if self._is_hooked else [])

    @cached_property
    def _slots(self) -> tuple[Chain, Chain]:
        return Chain(), Chain()

    @cached_property
    def _hooks(self) -> tuple[Stage, Stage]:
        return python_stage(self._wire.outgoing), python_stage(self._wire.incoming)


class Injector:
    def __init__(self, world: Simulation) -> None:
        self._world, self._overlay, given = world, Overlay(world.rig.plant), world.scenario.settings
        translator: Translator | None = getattr(world.tester, "translation", None)
        self.wire = Wire()
        """The one that the pace carries. It stays unused if the tester has its own."""
        wire = translator.wire if translator else self.wire
        wire.bypassed = self._is_bypassed
        world.explain_silence = translator.explain_silence if translator else self._explain_silence
        world.started.callbacks.append(lambda _: self._stop_listening(wire))
        recorder = _bus_recorder(world, wire, translator)
        self._processes = processes = [
            _FaultProcess(world, fault, place + 1, self._overlay, wire, recorder)
            for place, fault in enumerate(given.fault)
        ]
        tamperers = [one.actor for one in processes if isinstance(one.actor, Tamperer)]
        is_wired = recorder is not None or any(isinstance(one.actor, Sender) for one in processes)
        self.on_frames = _WiredFaults(
            self.wire, is_wired, tamperers, lambda: int(world.env.now), lambda: self._is_bypassed(True)
        )
        if processes:
            world.sections.append(lambda: {"faults": [one.figures() for one in processes]})

    def _is_bypassed(self, to_tester: bool) -> bool:
        """Nothing may come between a stop and the tester; nor, with a real cell, between Off and its answer."""
        world = self._world
        if world.rig.simulated:
            return to_tester and world.stop is not None
        return world.stop is not None or not world.ecu.ready

    def _stop_listening(self, wire: Wire) -> None:
        self.wire.heard = wire.heard = None

    def _explain_silence(self) -> RunStopped | None:
        status_id = int(self._world.rig.port.status_layout.can_id)
        if not self.wire.heard or status_id in self.wire.heard:
            return None
        return RunStopped(
            "no-answer",
            f"The BMU did not answer in {self._world.tester.answer_s:g} s. The frames that came were "
            f"{self.wire.list_heard()}, and our BmuStatus is {id_text(status_id)}. For a protocol of its own, "
            'add profile = "FILE.toml" to [bmu] in the bench file: see docs/how-to/own-protocol.md.',
        )

    def save(self) -> list[dict[str, Any]]:
        return [one.save() for one in self._processes]

    def restore(self, saved: list[dict[str, Any]]) -> None:
        """A fault that has been edited since begins anew. None acts before the tester has answered."""
        for process, state in zip(self._processes, saved, strict=False):
            if state["fault"] == process.figures()["fault"]:
                process.restore(state)
        self._overlay.refresh()


def _bus_recorder(world: Simulation, wire: Wire, translator: Translator | None) -> BusRecorder | None:
    given = world.scenario.settings
    names = (name for table in (*given.expect, *given.fault) for name in table.signals if is_on_bus(name))
    protocol = protocol_for(world.scenario, translator.profile if translator else None)
    signals = list(map(protocol.signal, dict.fromkeys(names)))
    return (
        BusRecorder(world, wire, [(one, protocol.e2e(one.message)) for one in signals]) if signals else None
    )


class _FaultProcess:
    def __init__(
        self,
        world: Simulation,
        fault: Fault,
        number: int,
        overlay: Overlay,
        wire: Wire,
        bus: BusRecorder | None,
    ) -> None:
        self._text = str(fault)
        self._bus = bus if any(map(is_on_bus, fault.signals)) else None
        self._world, self._fault, self._number, self._overlay = world, fault, number, overlay
        self._starts, self._resumed, self._looked_tick = 0, False, 0
        self._start_tick: int | None = None
        """While it acts."""
        self._spent = False
        """It has ended, and its condition has not been seen false since."""
        self.actor: Tamperer | MessageTamperer | Sender | Damage
        effect, seed = fault.inject.effect, (world.scenario.settings.seed << 16) + number
        assert effect is not None
        if isinstance(effect, BusFault):
            self.actor = Tamperer(effect, fault.every or 1, seed)
        elif isinstance(effect, MessageFault):
            self.actor = MessageTamperer(effect, wire, fault.every or 1, seed)
        elif isinstance(effect, Sending):
            self.actor = Sender(effect, wire)
        else:
            self.actor = Damage(effect, world.rig.plant)
            overlay.add(self.actor)
        world.env.process(self._live())

    def figures(self) -> dict[str, Any]:
        own = self.actor.figures() if isinstance(self.actor, Damage) else {"frames": self.actor.hits}
        return {"fault": self._text, "starts": self._starts, **own}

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
            yield from self._rows_until(lambda: self._holds(trigger, self._looked_tick))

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
        if isinstance(self.actor, MessageTamperer | Sender):
            self.actor.switch(on)
        else:
            self.actor.active = on
        if isinstance(self.actor, Damage):
            self._overlay.refresh()

    def _log(self, on: bool) -> None:
        message = f"{'Start' if on else 'End'} of: {self._fault.inject}"
        self._world.log("injection", message, number=self._number, active=on)

    def _rows_until(self, done: Callable[[], bool]) -> Procedure:
        while True:
            self._looked_tick = self._tick
            yield from self._wait(self._ticks_to_row())
            if done():
                return

    def _holds(self, condition: Condition, since_tick: float = math.inf) -> bool:
        """In the newest row, so that a fault sees just what an expectation will; on the bus, in any frame since."""
        row = self._world.recorder.newest_signals()
        if self._bus is None:
            return bool(condition.holds(row))
        values = self._bus.since(since_tick)
        count = len(next(iter(values.values())))
        values |= {name: np.full(count, row[name]) for name in condition.signals if name not in values}
        return bool(condition.holds(values).any())

    @property
    def _tick(self) -> int:
        return ticks_of(self._world.now_s)

    def _ticks_to_row(self) -> int:
        if self._bus and self._world.rig.plant.awake:
            return 1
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
