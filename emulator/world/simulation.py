"""A run's clock: it lets ticks pass at its pace, looks at the run between them, and stops it."""

from collections.abc import Callable
from typing import Any, Protocol

from simpy import Environment

from emulator.bus.j1939.signals import NO_TRUCK
from emulator.ecu.safety import BMU_FAULT, CAUSES, FEEDBACK_LOST, SAFE, STRATEGY
from emulator.procedures.station import Procedure
from emulator.results.run_folder import RunWriter
from emulator.scenario.scenario import Scenario
from emulator.world.recorder import Recorder
from emulator.world.recording.duty import exposure_data
from emulator.world.rig import Rig, close_row, ticks_of
from emulator.world.stepping.pace import Pace
from emulator.world.stepping.truck_source import Lap
from emulator.world.stops import RunStopped, explain
from emulator.world.tester import Tester
from vehicle_models.records import as_rows
from vehicle_models.units import TICKS_PER_S

SILENT_INSTRUMENT = ("chamber-silent", "meter-silent")
LOST_LINK = ("feedback-lost", "no-answer", "link-dead", "bus-off", *SILENT_INSTRUMENT)
"""The causes for which a run may pause."""


class Gate(Protocol):
    """An instrument that must be found sound before a current may flow. If it is not, it stops the run."""

    @property
    def is_sound(self) -> bool: ...

    def forget(self) -> None:
        """Have it found sound anew."""


class Simulation:
    def __init__(self, scenario: Scenario, rig: Rig, tester: Tester, writer: RunWriter) -> None:
        self.scenario, self.rig, self.ecu, self.tester = scenario, rig, rig.ecu, tester
        self.env, self.recorder = Environment(), Recorder(rig, writer)
        self.pace = Pace(self.env, rig, self.recorder.rows)
        self.started = self.env.event()
        """Succeeds at time zero: when the tester has first answered."""
        self.start_tick = 0
        self.watchers: list[Callable[[], None]] = []
        """Called whenever Python looks at the run, which is several times a second."""
        self.sections: list[Callable[[], dict[str, Any]]] = []
        """Each adds keys to run.json, and so to the summary."""
        self.listeners: list[Callable[[dict[str, Any]], None]] = []
        """Each gets every event."""
        self.failures: list[Callable[[], RunStopped | None]] = []
        """Each tells why the run cannot go on, for as long as it cannot."""
        self.gates: list[Gate] = []
        self.paused = self.patient = False
        """In a pause; and in that part of it in which a lost link is waited for."""
        self.before_explaining: Callable[[], None] = lambda: None
        """Called before a user's failed code is run again to find its line."""
        self.explain_silence: Callable[[], RunStopped | None] = lambda: None
        """Tells why a tester has not answered, if its frames show that."""
        self.step_name = "waiting for the BMU"
        self.stop: RunStopped | None = None
        """Set from anywhere, a signal handler too, to end the run."""
        self._signalled: RunStopped | None = None
        self.found_current = False
        """Whether a current flowed before the run began, so that the charge is not known."""
        self.lap: Lap | None = None
        self.seen_calibrations, self._seen_cause, self._origin_tick = 0, SAFE, 0

    @property
    def now_s(self) -> float:
        return (self.env.now - self._origin_tick if self.started.triggered else self.start_tick) / TICKS_PER_S

    @property
    def driving(self) -> bool:
        return self.lap is not None and self.lap.ready_ticks > 0 and not self.paused

    def ticks_to_next(self, period_s: float) -> int:
        """Count the ticks until the run's time is next a whole multiple of the period."""
        return ticks_of(period_s) - ticks_of(self.now_s) % ticks_of(period_s)

    def log(self, kind: str, message: str, **details: Any) -> None:
        if kind == "step":
            self.step_name = message
        event = {"time_s": self.now_s, "kind": kind, "message": message, **details}
        for listener in self.listeners:
            listener(event)
        self.recorder.writer.add_event(event)
        if kind == "capacity_test":
            duty = exposure_data(self.rig.duty, self.scenario.cell)
            self.log("duty", "The duty so far is noted, for cellrig cell fit-ageing.", **duty)

    def warn(self, code: str, message: str) -> None:
        self.log("warning", message, code=code)

    def ask_to_stop(self, signal_name: str) -> None:
        said = "Ctrl-C" if signal_name == "SIGINT" else signal_name
        self._signalled = RunStopped(signal_name, f"The run was stopped by {said}.", "interrupted")
        self.stop = self.stop or self._signalled

    def start_clock(self) -> Procedure:
        self._origin_tick, self.rig.meter.running = int(self.env.now) - self.start_tick, True
        yield self.started.succeed()
        # A checkpoint of format 1 lacks the first.
        self.rig.meter.fuel_g = self.rig.meter.fuel_g or self.rig.ledger.hybrid_fuel_g

    def advance(self, ticks: int = 1, stride: int = 1) -> Procedure:
        """Let some of `ticks` pass. Raises RunStopped if the run must end."""
        if self.rig.meter.next_row_tick == 0:
            self.close_row()
        yield from self.pace.advance(ticks, stride, self.lap if self.driving else None)
        self.attend()

    def wait_until(self, done: Callable[[], bool], most_s: float) -> Procedure:
        end_tick = self.env.now + ticks_of(most_s)
        while self.env.now < end_tick and not done():
            yield from self.advance()

    def close_row(self) -> None:
        close_row(as_rows(self.rig), NO_TRUCK, self.recorder.rows)

    def attend(self) -> None:
        """Log what the ECU has to tell, and raise RunStopped if the run must end."""
        if self.ecu.attention:
            self.ecu.attention = False
            self._log_news()
        self.poll_between_ticks()
        if self.stop is not None:
            raise self.stop

    def poll_between_ticks(self) -> None:
        """In real time the pace polls instead, where that delays no frame."""
        if not self.pace.real_time:
            self.poll()

    def poll(self) -> None:
        self.recorder.keep_up()
        self.stop = self.stop or self._signalled or self.recorder.failure() or self._worst_failure()
        for watcher in self.watchers:
            watcher()

    def lost_links(self) -> list[RunStopped]:
        """List the buses and instruments that are out of reach now."""
        return [found for failure in self.failures if (found := failure()) and found.cause in LOST_LINK]

    def _worst_failure(self) -> RunStopped | None:
        """A lost link must not hide a cause for which no run pauses."""
        lost = None
        for failure in (self.tester.failure, *self.failures):
            if (found := failure()) and found.cause not in LOST_LINK:
                return found
            lost = lost or found
        return None if self.patient else lost

    def stop_for(self, cause: int) -> RunStopped:
        if cause == STRATEGY:
            self.before_explaining()
        blamed = self.tester.failure(suspected=True) if cause in (FEEDBACK_LOST, BMU_FAULT) else None
        return blamed or RunStopped(CAUSES[cause], explain(self.ecu, cause))

    def _log_news(self) -> None:
        ecu = self.ecu
        estimator, cause = ecu.bcon.estimator, ecu.safety.cause
        if estimator.calibrations != self.seen_calibrations:
            self.seen_calibrations = estimator.calibrations
            voltage_v = ecu.bcon.means.voltage_v
            self.log("calibration", f"SOC calibrated to {estimator.soc_pct:.1f} % at {voltage_v:.3f} V.")
        if ecu.safety.tripped != SAFE:
            raise self.stop_for(ecu.safety.tripped)
        if cause not in (SAFE, self._seen_cause):
            self.log("tolerated", explain(ecu, cause), cause=CAUSES[cause])
        self._seen_cause = cause
