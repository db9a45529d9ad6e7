"""The SimPy world in which a scenario's procedures run, at whichever pace and on whichever tester."""

import math
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

from emulator.ecu.bcon import CYCLE_TICKS, ZEROING_S
from emulator.ecu.feedback import has_answered
from emulator.ecu.request import OFF
from emulator.estimators.estimator import wake_estimator
from emulator.procedures.cycling import request
from emulator.procedures.position import ProgramPosition
from emulator.procedures.programme import expected_duration_s, only_rests, run_programme
from emulator.procedures.repeat import written_out
from emulator.procedures.schedule import Schedule
from emulator.procedures.station import Procedure, Starter, Yielding
from emulator.results.run_folder import RunWriter
from emulator.scenario.scenario import Scenario
from emulator.version import own_version
from emulator.world.chamber import Chamber
from emulator.world.faults import Injector
from emulator.world.figures import describe, totals
from emulator.world.first_look import probe, settle_start_soc, warm_up_probe
from emulator.world.pauses import Pauses
from emulator.world.rig import Rig, set_mode, ticks_of, true_extremes
from emulator.world.simulation import Simulation
from emulator.world.stepping.truck_source import TruckSource
from emulator.world.stops import RunStopped, check_cell_fits
from emulator.world.switching import leave_at_zero, put_to_sleep, wake
from emulator.world.tester import Tester
from vehicle_models.units import TICK_S, TICKS_PER_S

_SWITCH_OFF_TICKS = 2 * CYCLE_TICKS
_SHORTEST_SLEEP_S, _LONG_SLEEP_S = 1.0, 600.0


class World(Simulation):
    """The `Station` that procedures work with. Set `pace`, add any processes to `env`, then `simulate`."""

    def __init__(
        self, scenario: Scenario, rig: Rig, tester: Tester, writer: RunWriter, truck: TruckSource
    ) -> None:
        super().__init__(scenario, rig, tester, writer)
        self.plan, self.truck = scenario.plan, truck
        self.steps, self.position, self.schedule = (
            scenario.settings.steps,
            ProgramPosition(),
            Schedule(self.plan),
        )
        self.faults = Injector(self)
        self.resumed = False
        self.starter: Starter | None = None
        self.chamber: Chamber | None = None
        self.pauses: Pauses | None = None
        self.measuring = False
        self.endings: list[Callable[[], None]] = []
        """Each is called once the current is off, however the run has ended."""
        self.preparations: list[Callable[[], object]] = (
            [] if rig.simulated else [partial(warm_up_probe, self)]
        )
        """Each is called just before the first tick."""
        self.description = {"version": own_version(), **describe(scenario)}
        self.recorder.state, self.before_explaining = self.state, partial(leave_at_zero, self)
        self._status, self._earlier_laps_ticks = "running", 0

    def simulate(self) -> None:
        """Run to the end. However that comes, the current is off and the totals in the folder are up to date."""
        try:
            for prepare in self.preparations:
                prepare()
            self.env.run(self.env.process(self._live()))
        except BaseException as error:
            self.stop = RunStopped("error", f"The run broke off: {type(error).__name__}: {error}")
            # Hours on a bench are worth a whole folder.
            if not (self.pace.real_time and isinstance(error, Exception)):
                raise
            self.log("fault", str(self.stop), cause="error", traceback=traceback.format_exc())
        finally:
            leave_at_zero(self)
            for end in self.endings:
                end()
            self.recorder.writer.streams.come_to_foreground()
            self.close_row()
            self._save_last_state()

    def state(self) -> dict[str, Any]:
        return {
            "name": self.scenario.name,
            "status": self._status,
            "cause": self.stop and str(self.stop),
            "cause_code": self.stop and self.stop.cause,
            **self.description,
            **totals(self.rig, self.scenario),
            "true_extremes": true_extremes(self.rig),
            **self.truck.figures(),
            **{key: value for section in self.sections for key, value in section().items()},
        }

    @property
    def expected_s(self) -> float:
        settings = self.scenario.settings
        return expected_duration_s(settings.steps, settings.days, self.plan, self.truck.expected_lap_s)

    @property
    def driven_s(self) -> float:
        return (self._earlier_laps_ticks + (self.lap.tick if self.lap else 0)) / TICKS_PER_S

    @property
    def true_passed_ah(self) -> float | None:
        return self.rig.ledger.true_passed_ah if self.rig.simulated else None

    @property
    def seen_s(self) -> float:
        return self.tester.seen_s

    def set_mode(self, mode: str) -> None:
        set_mode(self.rig, mode, self.recorder.rows)

    def start_lap(self, most_s: float) -> None:
        self.end_lap()
        self.lap = self.truck.new_lap(ticks_of(most_s))

    def end_lap(self) -> None:
        self._earlier_laps_ticks, self.lap = ticks_of(self.driven_s), None

    def run(self, most_s: float, *, to_lap_end: bool = False, every_tick: bool = False) -> Procedure:
        stride = 1 if every_tick else self._stride(self.scenario.settings.timing.slow_tick_s)
        end_tick = self.env.now + ticks_of(most_s)
        while self.env.now < end_tick and not self.ecu.request.reached and (self.driving or not to_lap_end):
            try:
                yield from self.advance(int(end_tick - self.env.now), stride)
            except RunStopped as stop:
                end_tick += yield from self._ride_out(stop)
            if not self.tester.seen_s:  # a slow tester's readings of the step before must not end this one
                self.ecu.request.reached = False

    def sleep(self, duration_s: float) -> Procedure:
        end_tick = self.env.now + ticks_of(duration_s)
        if duration_s >= _SHORTEST_SLEEP_S:
            # A truck that only drives and parks gives the ECU no other moment to read the sensor's zero.
            awake_s = ZEROING_S if duration_s >= _LONG_SLEEP_S else CYCLE_TICKS * TICK_S
            yield from self.run(awake_s, every_tick=True)
            yield from self.sleep_until(end_tick - CYCLE_TICKS)
            try:
                yield from wake(self)
            except RunStopped as stop:
                yield from self._ride_out(stop)
        yield from self.run((end_tick - self.env.now) * TICK_S, every_tick=True)

    def sleep_until(self, wake_tick: float, woken: Callable[[], bool] = bool) -> Procedure:
        """Let time pass with the tester asleep, and leave it so."""
        while True:
            try:
                return (yield from self._doze(wake_tick, woken))
            except RunStopped as stop:
                yield from self._ride_out(stop)

    def _ride_out(self, stop: RunStopped) -> Yielding[int]:
        if self.pauses is None:
            raise stop
        return (yield from self.pauses.ride_out(stop, self.position))

    def _doze(self, wake_tick: float, woken: Callable[[], bool]) -> Procedure:
        yield from put_to_sleep(self)
        stride, from_tick = ticks_of(self.scenario.settings.timing.parked_tick_s), self.env.now
        try:
            while self.env.now < wake_tick and not woken():
                yield from self.pace.park(int(wake_tick - self.env.now), stride)
                self.attend()
        finally:
            wake_estimator(self.ecu.bcon.estimator, (self.env.now - from_tick) * TICK_S)
            self.ecu.protection.asleep_s += (self.env.now - from_tick) * TICK_S

    def _stride(self, tick_s: float) -> int:
        """Shorten a long tick so that it ends at each row that the scenario has asked for."""
        return math.gcd(ticks_of(tick_s), ticks_of(self.scenario.settings.timing.record_every_s or 0))

    def _live(self) -> Procedure:
        try:
            yield from self._handshake()
            yield from self._reach_climate()
            yield from self.start_clock()
            if (corrected_pct := settle_start_soc(self, self.resumed)) is not None:
                self.description["start_soc_pct"] = corrected_pct
            yield from run_programme(self, self.steps, self.scenario.settings.days, self.position)
        except RunStopped as stop:
            self.stop = stop
            self.log("fault" if stop.status == "fault" else "warning", str(stop), cause=stop.cause)
            yield from self._switch_off()

    def _handshake(self) -> Procedure:
        # A live truck's ignition may be what powers the tester.
        yield from self.wait_until(lambda: self.truck.present or has_answered(self.ecu.feedback), math.inf)
        yield from wake(self)
        if not self.resumed:
            check_cell_fits(self.ecu, self.scenario.cell.name)
        if not (self.rig.simulated or only_rests(self.steps, self.schedule)):
            yield from probe(self, self)

    def _reach_climate(self) -> Procedure:
        """A simulated cell is resumed at the temperature that it had, and a test goes to its own."""
        if self.chamber and not (self.resumed and self.rig.simulated):
            coming = written_out(self.steps)[self.position.step :][:1]
            if all(step.own_temperature_c(self.plan) is None for step in coming):
                yield from self.chamber.begin(self)

    def _switch_off(self) -> Procedure:
        """Command Off for long enough that the record shows the current at zero."""
        self.tester.switch_off()
        request(self, OFF)
        end_tick = self.env.now + _SWITCH_OFF_TICKS
        while self.env.now < end_tick:
            yield from self.pace.advance(1, 1, None)
            self.poll_between_ticks()

    def _save_last_state(self) -> None:
        for _ in range(2):  # the second, to record that the first could not be written
            self.stop = self.stop or self.recorder.failure()
            self._status = self.stop.status if self.stop else "passed"
            self.recorder.save()
            if not self.recorder.failure():
                return
