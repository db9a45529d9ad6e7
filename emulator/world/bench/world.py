"""The world on a bench: it greets the BMU with more care, and leaves it at zero current however the run ends."""

import math
import time
import traceback
from collections.abc import Callable
from typing import Any

from emulator.bus.bmu_messages import SUPPLY_HIGH, SUPPLY_LOW
from emulator.bus.can_link import CanLink
from emulator.ecu.feedback import has_answered
from emulator.ecu.request import OFF
from emulator.ecu.safety import BMU_FAULT, NOT_FOLLOWING, SAFE, STRATEGY
from emulator.formats.run_folder import RunWriter
from emulator.formats.scenario import Scenario
from emulator.procedures.cycling import request
from emulator.procedures.station import Procedure
from emulator.world.bench.first_look import check_soc
from emulator.world.bench.live_truck import LiveTruck
from emulator.world.bench.metronome import punctual_interpreter
from emulator.world.bench.real_time import RealTime
from emulator.world.bench.warm_up import warm_up
from emulator.world.rig import ticks_of
from emulator.world.stops import RunStopped, check_cell_fits
from emulator.world.truck_source import TruckSource
from emulator.world.world import World
from vehicle_models.units import TICK_S

_SETTLE_TICKS = 20
_LEAST_OFF_CYCLES = 5
_FALL_S = 1.0
_TOLD_STALL_TICKS = 10


class BenchWorld(World):
    pace: RealTime

    def __init__(self, scenario: Scenario, writer: RunWriter, truck: TruckSource) -> None:
        super().__init__(scenario, writer, truck)
        self.links: dict[str, CanLink] = {}
        self.zero_s = math.inf
        """The monotonic clock's reading at the run's time zero."""
        self.step_name = "waiting for the BMU"
        self.sections.append(self._timing)

    def simulate(self) -> None:
        warm_up(self)
        self.pace.chores += [self._watch_links, super()._look_around]
        self.recorder.writer.streams.go_to_background()
        with punctual_interpreter():
            for link in self.links.values():
                link.receive()
                link.traffic.restart()
            super().simulate()

    @property
    def supply_is_out(self) -> bool:
        return self.ecu.feedback.status.fault in (SUPPLY_LOW, SUPPLY_HIGH)

    def park_until(self, wake_s: float, woken: Callable[[], bool]) -> Procedure:
        """The BMU is left asleep, because it may have no power."""
        self.set_mode("park")
        request(self, OFF)
        self._end_lap()
        yield from self._sleep_until(self.env.now + ticks_of(wake_s - self.now_s), woken)

    def wait_switched_off(self, most_s: float, done: Callable[[], bool]) -> Procedure:
        """After a trip that may turn out to be no fault."""
        safety, end_tick = self.ecu.safety, self.env.now + ticks_of(most_s)
        self.ecu.ready, self.ecu.feedback.status.current_a = False, 0.0
        request(self, OFF)
        safety.tripped = safety.cause = SAFE
        self._end_lap()
        while self.env.now < end_tick and not done():
            yield from self._advance(1, 1)

    def _run_to_end(self) -> None:
        try:
            super()._run_to_end()
        except Exception as error:
            self.stop = RunStopped("error", f"The run broke off: {type(error).__name__}: {error}")
            self.log("fault", str(self.stop), cause="error", traceback=traceback.format_exc())
        finally:
            self._leave_at_zero()
            self.recorder.writer.streams.come_to_foreground()

    def _greet(self) -> Procedure:
        while (
            isinstance(self.truck, LiveTruck)
            and not self.truck.present
            and not has_answered(self.ecu.feedback)
        ):
            yield from self._advance(1, 1)
        yield from self.wake()
        if not self.rig.simulated:
            check_soc(self)
        self.zero_s = self.pace.metronome.due_s + TICK_S - self.start_tick * TICK_S

    def wake(self) -> Procedure:
        """With the output off, watch the feedback for long enough to see that it is alive and sound."""
        device, meter = self.pace.device, self.rig.meter
        meter.next_row_tick = min(meter.next_row_tick, meter.tick + meter.interval_ticks)
        if device:
            device.connect()
        yield from super().wake()
        if self.rig.simulated:
            return
        check_cell_fits(self.ecu, self.scenario.cell.name)
        for _ in range(_SETTLE_TICKS):
            yield from self._advance(1, 1)
        while self.ecu.feedback.status_age_ticks and self.ecu.safety.cause == SAFE:
            yield from self._advance(1, 1)
        yield from self._await_supply()
        if device:
            device.start()
            while device.busy:
                yield from self._advance(1, 1)

    def _await_supply(self) -> Procedure:
        """A truck wakes the rig just before its engine is cranked."""
        give_up_tick = self.env.now + ticks_of(self.answer_s)
        while self.supply_is_out:
            if self.env.now >= give_up_tick:
                raise self._stop_for(BMU_FAULT)
            yield from self._advance(1, 1)

    def _sleep_until(self, wake_tick: float, woken: Callable[[], bool] = bool) -> Procedure:
        device, self.ecu.ready, self.ecu.ticks_to_heater = self.pace.device, False, 0
        if device:
            device.stop()
        sent = 0
        while sent < _LEAST_OFF_CYCLES or (device and device.busy):
            yield from self._advance(1, 1)
            sent += self.pace.metronome.on_time
        yield from self._await_zero_current()
        yield from super()._sleep_until(wake_tick, woken)

    def _await_zero_current(self) -> Procedure:
        """Nobody watches a sleeping bench, so it must not be left with a current flowing."""
        give_up_tick = self.env.now + ticks_of(_FALL_S)
        while self._current_flows():
            if self.env.now >= give_up_tick:
                raise self._stop_for(NOT_FOLLOWING)
            yield from self._advance(1, 1)

    def _switch_off(self) -> Procedure:
        if self.pace.device:
            self.pace.device.stop()
        yield from super()._switch_off()

    def _leave_at_zero(self) -> None:
        if self.rig.simulated:
            return
        self.ecu.ready, device, feedback = False, self.pace.device, self.ecu.feedback
        if device:
            device.stop()
        cycles = 0
        while cycles < _LEAST_OFF_CYCLES or (device and device.busy):
            self.pace.command_off()
            cycles += 1
        give_up_s = time.monotonic() + _FALL_S
        while self._current_flows() and time.monotonic() < give_up_s:
            self.pace.command_off()
        if self._current_flows():
            alarm = f"{feedback.status.current_a:.2f} A still flows although Off is commanded. Cut the power."
            cause, before = (self.stop.cause, f"{self.stop} ") if self.stop else ("current-not-following", "")
            self.stop = RunStopped(cause, before + alarm)
            self.log("fault", alarm, cause="current-not-following")

    def _current_flows(self) -> bool:
        feedback, safety = self.ecu.feedback, self.ecu.safety
        fresh = feedback.status_age_ticks * TICK_S < safety.settings.feedback_timeout_s
        return bool(fresh and abs(feedback.status.current_a) > safety.current_floor_a)

    def _look_around(self) -> None:
        """The pace does it, where it delays no frame."""

    def _watch_links(self) -> None:
        for link in self.links.values():
            if link.dead and self.stop is None:
                self.stop = _dead(link)
        if self.pace.metronome.on_time and (ticks := self.pace.metronome.stall_ticks) >= _TOLD_STALL_TICKS:
            self.log("stall", f"This computer stalled, and sent nothing for {ticks * TICK_S:.2f} s.")

    def _stop_for(self, cause: int) -> RunStopped:
        if cause == STRATEGY:
            self._leave_at_zero()  # first, because finding the user's line runs their code again
        stop, link = super()._stop_for(cause), self.links.get("bmu")
        return _dead(link) if link and link.broken and stop.cause in ("feedback-lost", "bmu-fault") else stop

    def _timing(self) -> dict[str, Any]:
        buses = {role: {"name": link.name, **link.traffic.figures()} for role, link in self.links.items()}
        return {"timing": self.pace.figures() | {"buses": buses}}


def _dead(link: CanLink) -> RunStopped:
    return RunStopped("link-dead", link.death)
