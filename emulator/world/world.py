"""The SimPy world in which a scenario's procedures run, at whichever pace."""

from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from simpy import Environment

from emulator.ecu.bcon import CYCLE_TICKS
from emulator.ecu.feedback import forget_feedback, has_answered
from emulator.ecu.request import OFF
from emulator.ecu.safety import CAUSES, SAFE
from emulator.estimators.estimator import wake_estimator
from emulator.formats.run_folder import RunWriter
from emulator.formats.scenario import Scenario
from emulator.formats.signals import MODES
from emulator.procedures.cycling import request
from emulator.procedures.programme import expected_duration_s, run_programme
from emulator.procedures.schedule import Schedule
from emulator.procedures.station import Procedure
from emulator.world.figures import describe, totals
from emulator.world.pace import Pace
from emulator.world.recorder import Recorder
from emulator.world.rig import build_rig, close_row, ticks_of
from emulator.world.stops import RunStopped, check_cell_fits, explain
from emulator.world.truck_source import NO_TRUCK, Lap, truck_source
from vehicle_models.records import as_rows
from vehicle_models.units import TICK_S, TICKS_PER_S

_ANSWER_TICKS = 3 * TICKS_PER_S
_SWITCH_OFF_TICKS = 2 * CYCLE_TICKS
_SHORTEST_SLEEP_S = 1.0


class World:
    """The `Station` that procedures work with. Set `pace`, add any processes to `env`, then `simulate`."""

    pace: Pace

    def __init__(self, scenario: Scenario, writer: RunWriter) -> None:
        self.scenario, self.plan = scenario, scenario.plan
        self.env, self.rig = Environment(), build_rig(scenario)
        self.ecu, self.schedule = self.rig.ecu, Schedule(self.plan)
        self.truck = truck_source(scenario)
        self.recorder = Recorder(self.rig, writer, self.state)
        self.started = self.env.event()
        """Succeeds at time zero: when the BMU has first answered."""
        self.watchers: list[Callable[[World], None]] = []
        """Called whenever Python looks at the run, which is several times a second."""
        self.sections: list[Callable[[], dict[str, Any]]] = []
        """Each adds keys to run.json, and so to the summary."""
        self.step_name = ""
        self.stop: RunStopped | None = None
        """Set from anywhere, a signal handler too, to end the run."""
        self._status, self._origin_tick = "running", 0
        self._lap: Lap | None = None
        self._earlier_laps_ticks = 0
        self._seen_calibrations, self._seen_cause = 0, SAFE
        self._description = {"version": _own_version(), **describe(scenario)}

    def simulate(self) -> None:
        """Run to the end. However that comes, the totals in the folder are up to date."""
        try:
            self.env.run(self.env.process(self._live()))
            self._status = self.stop.status if self.stop else "passed"
        finally:
            self._close_row()
            self.recorder.checkpoint()

    def state(self) -> dict[str, Any]:
        return {
            "name": self.scenario.name,
            "status": self._status,
            "cause": self.stop and str(self.stop),
            "cause_code": self.stop and self.stop.cause,
            **self._description,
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
        return (self.env.now - self._origin_tick) / TICKS_PER_S if self.started.triggered else 0.0

    @property
    def driving(self) -> bool:
        return self._lap is not None and len(self._lap.upcoming) > 0

    @property
    def driven_s(self) -> float:
        return (self._earlier_laps_ticks + (self._lap.tick if self._lap else 0)) / TICKS_PER_S

    @property
    def true_passed_ah(self) -> float | None:
        return self.rig.ledger.true_passed_ah if self.rig.simulated else None

    def set_mode(self, mode: str) -> None:
        self.rig.meter.mode = MODES.index(mode)

    def start_lap(self, most_s: float) -> None:
        self._earlier_laps_ticks = ticks_of(self.driven_s)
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
            yield from self._await_answer()
            self.ecu.ready = True
        yield from self.run((end_tick - self.env.now) * TICK_S, every_tick=True)

    def _live(self) -> Procedure:
        settings = self.scenario.settings
        try:
            yield from self._await_answer()
            check_cell_fits(self.ecu, self.scenario.cell.name)
            self._origin_tick, self.ecu.ready, self.rig.meter.running = int(self.env.now), True, True
            yield self.started.succeed()
            yield from run_programme(self, settings.steps, settings.days)
        except RunStopped as stop:
            self.stop = stop
            self.log("fault" if stop.status == "fault" else "warning", str(stop), cause=stop.cause)
            yield from self._switch_off()

    def _await_answer(self) -> Procedure:
        self.ecu.ready, self.rig.plant.awake = False, True
        forget_feedback(self.ecu.feedback)
        give_up_tick = self.env.now + _ANSWER_TICKS
        while not has_answered(self.ecu.feedback):
            if self.env.now >= give_up_tick:
                raise RunStopped(
                    "no-answer", "The BMU does not answer. Check its supply, wake-up line and bus."
                )
            yield from self._advance(1, 1)

    def _sleep_until(self, wake_tick: float) -> Procedure:
        stride, from_tick = ticks_of(self.scenario.settings.timing.parked_tick_s), self.env.now
        self.rig.plant.awake = False
        while self.env.now < wake_tick:
            yield from self.pace.sleep(int(wake_tick - self.env.now), stride)
            self._attend()
        wake_estimator(self.ecu.bcon.estimator, (self.env.now - from_tick) * TICK_S)

    def _switch_off(self) -> Procedure:
        """Long enough for the record to show the current at zero."""
        request(self, OFF)
        end_tick = self.env.now + _SWITCH_OFF_TICKS
        while self.env.now < end_tick:
            yield from self.pace.advance(1, 1, None)
            self.recorder.keep_up()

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
        self.recorder.keep_up()
        for watcher in self.watchers:
            watcher(self)
        if self.stop is not None:
            raise self.stop

    def _log_news(self) -> None:
        ecu = self.ecu
        estimator, cause = ecu.bcon.estimator, ecu.safety.cause
        if estimator.calibrations != self._seen_calibrations:
            self._seen_calibrations = estimator.calibrations
            voltage_v = ecu.bcon.means.voltage_v
            self.log("calibration", f"SOC calibrated to {estimator.soc_pct:.1f} % at {voltage_v:.3f} V.")
        if ecu.safety.tripped != SAFE:
            raise RunStopped(CAUSES[ecu.safety.tripped], explain(ecu, ecu.safety.tripped))
        if cause not in (SAFE, self._seen_cause):
            self.log("tolerated", explain(ecu, cause), cause=CAUSES[cause])
        self._seen_cause = cause


def _own_version() -> str:
    try:
        return version("cellrig")
    except PackageNotFoundError:
        return "unknown"
