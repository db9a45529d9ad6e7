"""The SimPy world in which a scenario's procedures run, at whichever pace."""

from collections.abc import Callable
from typing import Any

from simpy import Environment

from emulator.ecu.bcon import CYCLE_TICKS
from emulator.ecu.feedback import forget_feedback, has_answered
from emulator.ecu.request import OFF
from emulator.ecu.safety import CAUSES, SAFE
from emulator.estimators.estimator import wake_estimator
from emulator.formats.resumable import identity
from emulator.formats.run_folder import RunWriter
from emulator.formats.scenario import Scenario
from emulator.procedures.cycling import request
from emulator.procedures.place import Place
from emulator.procedures.programme import expected_duration_s, run_programme
from emulator.procedures.schedule import Schedule
from emulator.procedures.station import Procedure, Starter
from emulator.version import own_version
from emulator.world.figures import describe, totals
from emulator.world.pace import Pace
from emulator.world.recorder import Recorder
from emulator.world.resume import memory_of
from emulator.world.rig import build_rig, close_row, set_mode, ticks_of
from emulator.world.stops import RunStopped, check_cell_fits, explain, no_answer
from emulator.world.truck_source import NO_TRUCK, Lap, TruckSource, truck_source
from vehicle_models.records import as_rows
from vehicle_models.units import TICK_S, TICKS_PER_S

_SWITCH_OFF_TICKS = 2 * CYCLE_TICKS
_SHORTEST_SLEEP_S = 1.0


class World:
    """The `Station` that procedures work with. Set `pace`, add any processes to `env`, then `simulate`."""

    pace: Pace

    def __init__(self, scenario: Scenario, writer: RunWriter, truck: TruckSource | None = None) -> None:
        self.scenario, self.plan = scenario, scenario.plan
        self.env, self.rig = Environment(), build_rig(scenario)
        self.ecu, self.schedule = self.rig.ecu, Schedule(self.plan)
        self.truck = truck or truck_source(scenario)
        self.steps, self.place, self.identity = scenario.settings.steps, Place(), identity(scenario)
        self.start_tick, self.resumed = 0, False
        self.answer_s = 3.0
        self.starter: Starter | None = None
        self.midnight: dict[str, Any] | None = None
        """The exact checkpoint that a virtual run of many days is resumed from."""
        self.recorder = Recorder(self.rig, writer, self.state, self._memory)
        self.started = self.env.event()
        """Succeeds at time zero: when the BMU has first answered."""
        self.watchers: list[Callable[[World], None]] = []
        """Called whenever Python looks at the run, which is several times a second."""
        self.sections: list[Callable[[], dict[str, Any]]] = []
        """Each adds keys to run.json, and so to the summary."""
        self.warm_ups: list[Callable[[], object]] = []
        """On a bench, each is called before the first frame, to compile and import what it will need."""
        self.step_name = ""
        self.stop: RunStopped | None = None
        """Set from anywhere, a signal handler too, to end the run."""
        self._status, self._origin_tick = "running", 0
        self._lap: Lap | None = None
        self._earlier_laps_ticks = 0
        self.seen_calibrations, self._seen_cause = 0, SAFE
        self.description = {"version": own_version(), **describe(scenario)}

    def simulate(self) -> None:
        """Run to the end. However that comes, the totals in the folder are up to date."""
        try:
            self._run_to_end()
        except BaseException as error:
            self.stop = RunStopped("error", str(error) or type(error).__name__)
            raise
        finally:
            self._close_row()
            self._write_last_checkpoint()

    def ask_to_stop(self, signal_name: str) -> None:
        said = "Ctrl-C" if signal_name == "SIGINT" else signal_name
        self.stop = self.stop or RunStopped(signal_name, f"The run was stopped by {said}.", "interrupted")

    def state(self) -> dict[str, Any]:
        return {
            "name": self.scenario.name,
            "status": self._status,
            "cause": self.stop and str(self.stop),
            "cause_code": self.stop and self.stop.cause,
            **self.description,
            **totals(self.rig, self.scenario),
            **self.truck.figures(),
            **{key: value for section in self.sections for key, value in section().items()},
        }

    @property
    def expected_s(self) -> float:
        settings = self.scenario.settings
        return expected_duration_s(settings.steps, settings.days, self.plan, self.truck.expected_lap_s)

    @property
    def now_s(self) -> float:
        return (self.env.now - self._origin_tick if self.started.triggered else self.start_tick) / TICKS_PER_S

    @property
    def driving(self) -> bool:
        return self._lap is not None and len(self._lap.upcoming) > 0

    @property
    def driven_s(self) -> float:
        return (self._earlier_laps_ticks + (self._lap.tick if self._lap else 0)) / TICKS_PER_S

    @property
    def true_passed_ah(self) -> float | None:
        return self.rig.ledger.true_passed_ah if self.rig.simulated else None

    def ticks_to_next(self, period_s: float) -> int:
        """Until the run's time is next a whole multiple of the period."""
        return ticks_of(period_s) - ticks_of(self.now_s) % ticks_of(period_s)

    def set_mode(self, mode: str) -> None:
        set_mode(self.rig, mode, self.recorder.rows)

    def start_lap(self, most_s: float) -> None:
        self._end_lap()
        self._lap = Lap(self.truck, ticks_of(most_s))

    def log(self, kind: str, message: str, **details: Any) -> None:
        if kind == "step":
            self.step_name = message
        self.recorder.writer.add_event({"time_s": self.now_s, "kind": kind, "message": message, **details})

    def run(self, most_s: float, *, to_lap_end: bool = False, every_tick: bool = False) -> Procedure:
        stride = 1 if every_tick else ticks_of(self.scenario.settings.timing.slow_tick_s)
        end_tick = self.env.now + ticks_of(most_s)
        while self.env.now < end_tick and not self.ecu.request.reached and (self.driving or not to_lap_end):
            yield from self._advance(int(end_tick - self.env.now), stride)

    def sleep(self, duration_s: float) -> Procedure:
        end_tick = self.env.now + ticks_of(duration_s)
        if duration_s >= _SHORTEST_SLEEP_S:
            yield from self.run(CYCLE_TICKS * TICK_S, every_tick=True)
            yield from self._sleep_until(end_tick - CYCLE_TICKS)
            yield from self.wake()
        yield from self.run((end_tick - self.env.now) * TICK_S, every_tick=True)

    def wake(self) -> Procedure:
        self.ecu.ready, self.rig.plant.awake = False, True
        forget_feedback(self.ecu.feedback)
        give_up_tick = self.env.now + ticks_of(self.answer_s)
        while not has_answered(self.ecu.feedback):
            if self.env.now >= give_up_tick:
                raise no_answer(self.ecu.feedback, self.answer_s)
            yield from self._advance(1, 1)
        self.ecu.ready = True

    def _run_to_end(self) -> None:
        self.env.run(self.env.process(self._live()))

    def _write_last_checkpoint(self) -> None:
        for _ in range(2):  # the second, to record that the first could not be written
            self._note_full_disk()
            self._status = self.stop.status if self.stop else "passed"
            self.recorder.checkpoint()
            if not self.recorder.writer.streams.failure:
                return

    def _memory(self) -> dict[str, Any] | None:
        return self.midnight or (memory_of(self) if self.started.triggered else None)

    def _greet(self) -> Procedure:
        yield from self.wake()
        if not self.resumed:
            check_cell_fits(self.ecu, self.scenario.cell.name)

    def _end_lap(self) -> None:
        self._earlier_laps_ticks, self._lap = ticks_of(self.driven_s), None

    def _live(self) -> Procedure:
        try:
            yield from self._greet()
            self._origin_tick, self.rig.meter.running = int(self.env.now) - self.start_tick, True
            yield self.started.succeed()
            yield from run_programme(self, self.steps, self.scenario.settings.days, self.place)
        except RunStopped as stop:
            self.stop = stop
            self.log("fault" if stop.status == "fault" else "warning", str(stop), cause=stop.cause)
            yield from self._switch_off()

    def _sleep_until(self, wake_tick: float, woken: Callable[[], bool] = bool) -> Procedure:
        stride, from_tick = ticks_of(self.scenario.settings.timing.parked_tick_s), self.env.now
        self.rig.plant.awake = False
        while self.env.now < wake_tick and not woken():
            yield from self.pace.sleep(int(wake_tick - self.env.now), stride)
            self._attend()
        wake_estimator(self.ecu.bcon.estimator, (self.env.now - from_tick) * TICK_S)

    def _switch_off(self) -> Procedure:
        """Long enough for the record to show the current at zero."""
        request(self, OFF)
        end_tick = self.env.now + _SWITCH_OFF_TICKS
        while self.env.now < end_tick:
            yield from self.pace.advance(1, 1, None)
            self._look_around()

    def _advance(self, ticks: int, stride: int) -> Procedure:
        if self.rig.meter.next_row_tick == 0:
            self._close_row()
        yield from self.pace.advance(ticks, stride, self._lap if self.driving else None)
        self._attend()

    def _close_row(self) -> None:
        close_row(as_rows(self.rig), NO_TRUCK, self.recorder.rows)

    def _attend(self) -> None:
        ecu = self.ecu
        if ecu.attention:
            ecu.attention = False
            self._log_news()
        self._look_around()
        if self.stop is not None:
            raise self.stop

    def _look_around(self) -> None:
        self.recorder.keep_up()
        self._note_full_disk()
        for watcher in self.watchers:
            watcher(self)

    def _note_full_disk(self) -> None:
        writer = self.recorder.writer
        if writer.streams.failure and self.stop is None:
            self.stop = RunStopped(
                "disk-full", f"{writer.folder} cannot be written: {writer.streams.failure}."
            )

    def _stop_for(self, cause: int) -> RunStopped:
        return RunStopped(CAUSES[cause], explain(self.ecu, cause))

    def _log_news(self) -> None:
        ecu = self.ecu
        estimator, cause = ecu.bcon.estimator, ecu.safety.cause
        if estimator.calibrations != self.seen_calibrations:
            self.seen_calibrations = estimator.calibrations
            voltage_v = ecu.bcon.means.voltage_v
            self.log("calibration", f"SOC calibrated to {estimator.soc_pct:.1f} % at {voltage_v:.3f} V.")
        if ecu.safety.tripped != SAFE:
            raise self._stop_for(ecu.safety.tripped)
        if cause not in (SAFE, self._seen_cause):
            self.log("tolerated", explain(ecu, cause), cause=CAUSES[cause])
        self._seen_cause = cause
