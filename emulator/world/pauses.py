"""On request, a lost link pauses a run at confirmed Off. It goes on once the checks of the start pass again."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from emulator.ecu.request import HYBRID, OFF
from emulator.ecu.safety import FEEDBACK_LOST, SAFE
from emulator.estimators.estimator import wake_estimator
from emulator.procedures.cycling import request
from emulator.procedures.position import ProgramPosition
from emulator.procedures.station import Interrupted, Procedure, Station, Yielding
from emulator.results.signals import MODES
from emulator.results.warnings import OFF_NOT_CONFIRMED
from emulator.scenario.lab import PauseSection
from emulator.world.first_look import probe
from emulator.world.rig import ticks_of
from emulator.world.simulation import LOST_LINK, SILENT_INSTRUMENT, Simulation
from emulator.world.stops import RunStopped
from emulator.world.switching import try_off, wake
from vehicle_models.records import as_rows
from vehicle_models.units import S_PER_H, TICK_S

# A cell that has just carried a current relaxes too fast for the probe.
_RELAX_S = 1.0
# How much later than a tester on its ignition a truck may fall silent.
_RUN_ON_S = 30.0


class Pauses:
    def __init__(self, run: Simulation, station: Station, settings: PauseSection) -> None:
        self._run, self._station, self._settings = run, station, settings
        self.count = 0
        self.probes = True
        """False for a run that only rests."""
        self.follows_truck: Callable[[], bool] = bool
        """Whether the present step rides out a live truck's ignition by itself."""
        self._is_over = False
        self._unseen_ah = self._doubted_ah = self._flowing_a = 0.0
        run.sections.append(self._figures)

    def ride_out(self, stop: RunStopped, position: ProgramPosition) -> Yielding[int]:
        """Pause for a stop, or raise it. Give the ticks by which what was under way must be lengthened."""
        run, ecu = self._run, self._run.ecu
        if run.paused or self._is_over or not run.started.triggered or not self._is_lost_link(stop):
            raise stop
        asked, from_tick = as_rows(ecu.request).copy()[0], run.env.now
        mode, step_name, was_asleep = MODES[run.rig.meter.mode], run.step_name, not run.rig.plant.awake
        self._unseen_ah, self._doubted_ah, run.paused = 0.0, 0.0, True
        try:
            self._stand_down()
            yield from self._leave_to_ignition(stop)
            # A rest goes on in a pause, and a drive's own clock stands still.
            with nullcontext() if asked.source in (OFF, HYBRID) else position.held():
                yield from self._pause(stop, stays_asleep=was_asleep and stop.cause in SILENT_INSTRUMENT)
        finally:
            run.paused = run.patient = False
        self._station.set_mode(mode)
        request(self._station, OFF)
        # While the current comes back, it must not pass for one that has tapered.
        asked.age_ticks = -ticks_of(ecu.safety.settings.follow_s)
        ecu.request, run.step_name = asked, step_name
        if self._station.measuring:
            raise Interrupted
        return 0 if asked.source == OFF else int(run.env.now - from_tick)

    def _is_lost_link(self, stop: RunStopped) -> bool:
        run = self._run
        causes = {stop.cause, (run.stop or stop).cause}
        return causes <= set(LOST_LINK) and run.ecu.safety.tripped in (SAFE, FEEDBACK_LOST)

    def _stand_down(self) -> None:
        """Command Off from the next tick on, and note what may flow until that arrives."""
        run, ecu = self._run, self._run.ecu
        status, safety = ecu.feedback.status, ecu.safety
        flowing_a = float(max(abs(status.current_a), abs(ecu.controller.command.current_a)))
        self._flowing_a = flowing_a if flowing_a > safety.current_floor_a and run.tester.output.live else 0.0
        self._unseen_ah += self._flowing_a * int(ecu.feedback.status_age_ticks) * TICK_S / S_PER_H
        if run.stop and run.stop.cause in LOST_LINK:
            run.stop = None
        run.patient, ecu.ready, status.current_a = True, False, 0.0
        safety.tripped = safety.cause = SAFE
        safety.astray_s = safety.reversed_s = 0.0
        request(self._station, OFF)

    def _count_unseen(self) -> None:
        feedback = self._run.ecu.feedback
        if not feedback.status_age_ticks:
            self._flowing_a = abs(float(feedback.status.current_a))
        if self._flowing_a > self._run.ecu.safety.current_floor_a:
            self._unseen_ah += self._flowing_a * TICK_S / S_PER_H

    def _leave_to_ignition(self, stop: RunStopped) -> Procedure:
        """A tester that loses its power with the truck is no lost link."""
        run, tester = self._run, self._run.tester
        if stop.cause in ("feedback-lost", "no-answer") and tester.has_timeout and self.follows_truck():
            is_gone, feedback = tester.output.ignition_is_off, run.ecu.feedback
            yield from run.wait_until(lambda: is_gone() or not feedback.status_age_ticks, _RUN_ON_S)
            if is_gone():
                raise stop

    def _pause(self, stop: RunStopped, stays_asleep: bool) -> Procedure:
        run, times = self._run, self._settings.times
        if self.count >= times:
            raise self._give_up(stop, f"The run has used up its pauses ({times}).")
        self.count += 1
        start_s, end_s = run.now_s, run.now_s + self._settings.wait_s
        run.log("pause", f"{stop} The run switches off, for pause {self.count} of {times}.", cause=stop.cause)
        run.step_name = f"paused: {stop.cause}"
        self._station.set_mode("rest")
        while True:
            try:
                yield from self._try_again(stop, end_s, stays_asleep)
                break
            except RunStopped as again:
                if self._is_over or not self._is_lost_link(again):
                    raise
                if run.now_s >= end_s:
                    raise self._give_up(again, "The pause is over.") from None
                self._stand_down()
        self._tell(stop, start_s)

    def _try_again(self, stop: RunStopped, end_s: float, stays_asleep: bool) -> Procedure:
        run, ecu, from_s = self._run, self._run.ecu, self._run.now_s
        try:
            yield from self._reach_off(stop, end_s)
        finally:
            self._doubt_count()
        yield from run.wait_until(lambda: not run.lost_links(), end_s - run.now_s)
        if still := run.lost_links():
            raise self._give_up(still[0], f"It was not back after a pause of {self._settings.wait_s:g} s.")
        wake_estimator(ecu.bcon.estimator, run.now_s - from_s)
        ecu.protection.asleep_s += run.now_s - from_s
        run.patient = False
        for gate in run.gates:
            gate.forget()
        if not stays_asleep:
            yield from wake(run)
            if self.probes:
                yield from self._station.run(_RELAX_S)
                yield from probe(run, self._station)

    def _reach_off(self, stop: RunStopped, end_s: float) -> Procedure:
        """Only a tester that would time out by itself is waited for beyond its `off_wait_s`."""
        run, tester, told = self._run, self._run.tester, False
        while tester.output.live:
            watch = yield from try_off(run, tester.off_wait_s, self._count_unseen)
            if watch.confirmed:
                tester.output.settle(True)
            elif watch.flowing_a or not tester.has_timeout or run.now_s >= end_s:
                run.log("pause", watch.alarm)
                raise self._give_up(stop, "It could not pause, for want of a confirmed Off.")
            elif not told:
                told = True
                waits = f"The run waits for it for up to {math.ceil(end_s - run.now_s)} s more"
                run.log(
                    "pause",
                    f"{OFF_NOT_CONFIRMED} so far: the tester is silent, and should have timed out. {waits}.",
                )

    def _doubt_count(self) -> None:
        """The protection's count is widened by all that may have flowed unseen."""
        protection, unseen_ah = self._run.ecu.protection, self._unseen_ah - self._doubted_ah
        doubt_pct, count = 100 * unseen_ah / float(protection.cell.capacity_ah), protection.count
        count.least_pct, count.most_pct = count.least_pct - doubt_pct, count.most_pct + doubt_pct
        self._doubted_ah = self._unseen_ah

    def _tell(self, stop: RunStopped, start_s: float) -> None:
        run, unseen_ah = self._run, self._unseen_ah
        run.log(
            "resumed",
            f"Off was confirmed and the checks have passed, so the run goes on after {run.now_s - start_s:,.1f} s.",
            start_s=start_s,
            cause=stop.cause,
            unseen_ah=unseen_ah,
        )
        said = f"The run paused for {run.now_s - start_s:,.1f} s at {start_s:,.0f} s, for {stop.cause}."
        if unseen_ah:
            points = 100 * unseen_ah / run.scenario.cell.capacity_ah
            said += f" Up to {unseen_ah:.2g} Ah flowed uncounted, so doubt the SOC by {points:.2g} points."
        run.warn("run-paused", f"{said} Look at the link.")

    def _give_up(self, stop: RunStopped, why: str) -> RunStopped:
        self._is_over = True
        return RunStopped(stop.cause, f"{stop} {why}")

    def _figures(self) -> dict[str, Any]:
        return {"pauses": self.count}
