"""The thread that talks to the instruments, so that the tick never waits. A run, its guardian and `bench check` use it.

The guardian imports this, so it must not lead to Numba.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from emulator.bench.scpi.device import Device, Refusal
from emulator.bench.scpi.reader import Reader, Reading
from emulator.bench.scpi.session import BadReply, InstrumentError, NoReply
from emulator.bench.scpi.shaping import AT_LIMIT, Demand, Mean, Taper
from emulator.bench.scpi.source import Source
from emulator.scenario.instrument import CHARGE, DISCHARGE, LIMITS

# Without commands it stops the current, as a BMU does; then it leaves the instruments to the guardian.
COMMAND_TIMEOUT_S, _LEAVE_S = 0.5, 1.7
_RETRY_S, _END_S = 0.1, 5.0
# Off is confirmed by readings that are 0.1 s apart, of which the first may come too early to count.
_RELEASE_S = 0.15
_CHECK_EVERY_S, _CHECK_EVERY_CYCLES = 0.2, 2
_SLEW_S = 0.015
_HELD_BACK, _SMOOTHING = 0.97, 0.2


class Task(Enum):
    IDLE = auto()
    RUN = auto()
    STOP = auto()
    RELEASE = auto()


class Problem(NamedTuple):
    cause_code: str
    message: str


@dataclass(frozen=True)
class Settings:
    zero_a: float
    tolerance: float = 0.1
    period_s: float = 0.05
    wait_s: float = 15.0
    values: Mapping[str, float] = field(default_factory=dict)
    """For the profile's setup, with the cell's voltage limits."""
    trials_a: Mapping[int, float] = field(default_factory=dict)
    """The currents that a drive will need, by direction."""
    resistance_ohm: float = 0.01


class _Overtaken(Exception):
    """Something more urgent has come up in the middle of a cycle."""


class Driver:
    """Its methods never wait, and are for one other thread."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source, self.readings, self.mean = source, deque[Reading](), Mean()
        self.problem: Problem | None = None
        """Why it has switched off by itself."""
        self.trouble: InstrumentError | None = None
        """Why the last cycle gave no reading."""
        self.cycle_s = settings.period_s
        self.cycles, self.driven_s = 0, 0.0
        """Both while the output was on."""
        self.alive_s = 0.0
        """When the run last showed life. One that catches up after a stall sends no commands, and has not hung."""
        self.step, self.prepared = 0, False
        self._settings, self._taper = settings, Taper(settings.resistance_ohm)
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._task, self._orders, self._done, self._doing = Task.IDLE, 0, 0, 0
        self._demand, self._commanded_s, self._connected_s = Demand(), math.inf, 0.0
        self._enabled = self._halted = self._off_due = self._anew = self._closed = False
        self._driving = self.was_lost = self._is_off = self._held_back = False
        self._task_in_hand, self._ready_s, self._asked_s = Task.IDLE, 0.0, 0.0
        self._found: Reading | None = None
        self._last = Reading(0.0, math.nan, 0.0)
        self._reader = Reader(source, settings.zero_a, settings.tolerance)
        self._last_set_a = self._checked_s = 0.0
        self._openings: dict[Device, int] = {}
        self._acting, self._acting_s = 0, 0.0
        self._off_readings_s: list[float] = []
        source.on_set = self._note_set
        for device in source.devices:
            device.before_message = self._give_way
        self._thread = threading.Thread(target=self._work, name="instruments", daemon=True)
        self._thread.start()

    def connect(self) -> None:
        with self._lock:
            self.problem = self._found = None
            self._enabled = self._halted = self.prepared = False
            self._connected_s = time.perf_counter()
            self._order(Task.RUN)
        self.readings.clear()

    def enable(self) -> None:
        with self._lock:
            self._enabled, self._found, self._commanded_s = True, None, time.perf_counter()
            if self._halted and not self.problem:
                self._halted = False
                self._order(Task.RUN)

    def restart_figures(self) -> None:
        with self._lock:
            self.mean, self.cycles, self.driven_s = Mean(), 0, 0.0

    def command(self, demand: Demand, is_new_step: bool) -> None:
        with self._lock:
            before, self._commanded_s = self._demand, time.perf_counter()
            self._demand = demand = demand if demand.on and self._enabled else Demand()
            afresh = demand._replace(current_a=0.0) != before._replace(current_a=0.0)
            self.mean.ask(demand.current_a, self._commanded_s, afresh)
            self._off_due |= before.on and not demand.on
            self.step += afresh or is_new_step
        if afresh:
            self._wake.set()

    def switch_off(self, again: bool = False) -> None:
        with self._lock:
            self._anew |= again or not self.prepared
            self.problem, self._enabled, self._found = None, False, None
            self._order(Task.STOP)

    def let_go(self) -> None:
        with self._lock:
            self._order(Task.RELEASE)

    @property
    def busy(self) -> bool:
        return self._done != self._orders and self.problem is None

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        self._thread.join(_END_S)

    def _order(self, task: Task) -> None:
        self._task, self._orders = task, self._orders + 1
        self._wake.set()

    @property
    def _unattended_s(self) -> float:
        return time.perf_counter() - self._commanded_s if self._enabled else 0.0

    def _give_way(self) -> None:
        """Called before each message, so that Off waits for one reply at most."""
        urgent = self._driving and (self._off_due or self._unattended_s > COMMAND_TIMEOUT_S)
        if urgent or self._closed or (self._doing != self._orders and self._task_in_hand is Task.RUN):
            raise _Overtaken
        if self._task_in_hand is Task.RUN and self.prepared:
            for device, openings in self._openings.items():
                if device.session.openings != openings:
                    raise InstrumentError(str(self.trouble or f"{device.profile} stopped answering."))

    def _work(self) -> None:
        while not self._closed:
            began_s, pause_s = time.perf_counter(), self._settings.period_s
            self._wake.clear()
            with self._lock:
                task, self._doing = self._task, self._orders
                self._task_in_hand = Task.STOP if task is Task.RUN and self._halted else task
            try:
                self._cycle(task)
                self.trouble = None
            except _Overtaken:
                continue
            except InstrumentError as error:
                pause_s = self._cope_with(error)
            except Exception as error:  # the instruments must be switched off all the same
                self._halt(Problem("error", f"The run broke off: {type(error).__name__}: {error}"))
                self._done = self._doing
            finally:
                self._driving = False
            self._wake.wait(
                None if self._task is Task.IDLE else max(began_s + pause_s - time.perf_counter(), 0)
            )
            if self._task_in_hand is Task.RUN and self._last.time_s > began_s > self._ready_s:
                self._note_cycle(time.perf_counter() - began_s)
        self.source.close()

    def _cycle(self, task: Task) -> None:
        if task is Task.RUN and min(self._unattended_s, time.perf_counter() - self.alive_s) > _LEAVE_S:
            self._leave()
        elif self._task_in_hand in (Task.STOP, Task.RELEASE):
            self._stop(task)
        elif task is Task.RUN:
            self._run() if self.prepared else self._prepare()

    def _cope_with(self, error: InstrumentError) -> float:
        """Give the pause before the next cycle."""
        self.trouble = error
        if self._task_in_hand is not Task.RUN:
            self._anew, self._is_off, self._done = True, False, self._doing
        elif isinstance(error, Refusal):
            self._halt(Problem(error.cause_code, str(error)))
        elif not self.prepared:
            if time.perf_counter() > self._connected_s + self._settings.wait_s:
                self._halt(Problem("no-answer", f"{error} Check its power, its cable and the bench file."))
        elif not isinstance(error, NoReply | BadReply):
            # It may have been restarted meanwhile, and have lost its limits and its watchdog.
            self.was_lost = self._anew = True
            self._halt(Problem("link-dead", f"{error} Check its power and its cable."))
        return 0.0 if self._halted and self._task_in_hand is Task.RUN else _RETRY_S

    def _halt(self, problem: Problem | None) -> None:
        with self._lock:
            if self._doing == self._orders:
                self.problem, self._halted, self._is_off = self.problem or problem, True, False

    def _leave(self) -> None:
        self._task_in_hand, self._anew = Task.STOP, True
        with suppress(InstrumentError):
            self.source.stop(anew=False)
        self.source.close()
        said = f"The run stood still for over {_LEAVE_S:g} s, so the tester was switched off."
        self._halt(Problem("hung", f"{said} Check the strategy, and other work on this computer."))
        self._go_idle()

    def _go_idle(self) -> None:
        with self._lock:
            if self._doing == self._orders:
                self._task, self._done = Task.IDLE, self._doing

    def _prepare(self) -> None:
        source, settings = self.source, self._settings
        if not self._enabled:
            voltage_v, current_a = source.look()
            if abs(current_a) > settings.zero_a:
                voltage_v, current_a = self._reader.read_at_rest()
            if abs(current_a) > settings.zero_a:
                # The run must see it, so it stands for the readings until the run has switched off too.
                self._found, self._anew = Reading(0.0, voltage_v, current_a), True
                self.readings.append(self._found._replace(time_s=time.perf_counter()))
                self._halt(None)
                return
        source.prepare(settings.values, self.was_lost)
        for way, current_a in settings.trials_a.items():
            source.try_rating(way, current_a)
        with self._lock:
            self._openings = {device: device.session.openings for device in source.devices}
            self.was_lost = self._is_off = False
            self.prepared, self._done, self._ready_s = (
                self._doing == self._orders,
                self._doing,
                time.perf_counter(),
            )

    def _run(self) -> None:
        timed_out = self._unattended_s > COMMAND_TIMEOUT_S
        with self._lock:
            resting, self._off_due = self._off_due or timed_out or not self._demand.on, False
            demand, step, now_s = self._demand, self.step, time.perf_counter()
            if timed_out:
                self.mean.ask(0.0, now_s, afresh=True)
            mean_a = 0.0 if resting else self.mean.take(now_s, self.cycle_s)
        if resting:
            self.source.rest()
            step -= demand.on
            reading = self._measure(0.0, 0.0)._replace(timed_out=timed_out and demand.on)
            set_s = now_s
        else:
            self._driving = True
            limits = {LIMITS[DISCHARGE]: demand.min_voltage_v, LIMITS[CHARGE]: demand.max_voltage_v}
            current_a, tapered = self._allowed(mean_a, limits)
            if current_a * self.source.way < 0 and abs(self._last.current_a) > self._settings.zero_a:
                # Turning takes several messages, and without a reading the ECU would count the old current on.
                self.source.break_current()
                self._publish(self._measure(0.0, 0.0)._replace(on=True, step=self._acting, seen_s=1e-3))
            self.source.drive(current_a, limits)
            set_s = time.perf_counter()
            reading = self._measure(current_a, limits[LIMITS[self.source.way]], tapered)._replace(on=True)
        if step != self._acting:
            self._acting, self._acting_s = step, set_s
        # An instrument's reading is itself a mean over some time.
        seen_s = max(self._asked_s - self._acting_s - self._settings.period_s, 1e-3)
        self._publish(reading._replace(step=step, seen_s=seen_s))
        self._check(reading)

    def _publish(self, reading: Reading) -> None:
        self._last = reading
        self.readings.append(reading)

    def _allowed(self, mean_a: float, limits: Mapping[str, float]) -> tuple[float, bool]:
        """Give the current to set, and whether that is to hold a voltage limit."""
        source, way = self.source, DISCHARGE if mean_a > 0 else CHARGE
        size_a, most_a, tapered = abs(mean_a), source.ratings_a[way], False
        if not source.by_way[way].profile.limits_voltage(way):
            ceiling_a = self._taper.most_a(way, limits[LIMITS[way]])
            most_a, tapered = min(most_a, ceiling_a), ceiling_a < size_a
        self._held_back = most_a < size_a
        return round(way * min(size_a, most_a), 4), tapered

    def _note_set(self, current_a: float) -> None:
        with self._lock:
            now_s = time.perf_counter()
            self.mean.note_set(current_a, now_s, self._held_back)
        self._reader.note_set(current_a, now_s)

    def _measure(self, set_a: float, limit_v: float, tapered: bool = False) -> Reading:
        source, settings = self.source, self._settings
        self._note_set(set_a)
        if set_a != self._last_set_a:
            time.sleep(_SLEW_S)
        self._asked_s = time.perf_counter()
        explained_v = abs(set_a - self._last_set_a) * self._taper.resistance_ohm
        voltage_v, current_a = self._reader.read_after(self._last, explained_v)
        way, time_s = source.way, time.perf_counter()
        self._taper.note(voltage_v, current_a, set_a - self._last_set_a)
        self._last_set_a = set_a
        limited = tapered and self._taper.is_holding(way, limit_v)
        if not tapered and set_a and -settings.zero_a <= way * current_a < _HELD_BACK * abs(set_a):
            limited = way * (source.own_voltage_v() - limit_v) < AT_LIMIT * limit_v
        follows = limited or self._reader.is_as_set(current_a)
        return Reading(time_s, voltage_v, current_a, limited=limited, follows=follows)

    def _check(self, reading: Reading) -> None:
        self.source.check_changes()
        every_s = max(_CHECK_EVERY_S, _CHECK_EVERY_CYCLES * self.cycle_s)
        if not reading.follows:
            self.source.check_all()
        elif reading.time_s >= self._checked_s + every_s:
            self._checked_s = reading.time_s
            self.source.check_next()

    def _note_cycle(self, length_s: float) -> None:
        self.cycle_s += _SMOOTHING * (max(length_s, self._settings.period_s) - self.cycle_s)
        if self._last.on:
            self.cycles, self.driven_s = self.cycles + 1, self.driven_s + length_s

    def _stop(self, task: Task) -> None:
        """Off is sent in every cycle until the output reads off and the current zero."""
        source = self.source
        self.prepared = False
        if not self._is_off or (task is Task.STOP and self._done != self._doing):
            anew, self._anew = self._anew, False
            self._off_readings_s = []
            source.stop(anew)
        is_off = source.is_off()
        voltage_v, current_a = self._reader.read_while_stopping()
        at_zero = abs(current_a) <= self._settings.zero_a
        self._is_off = is_off and at_zero
        self._anew |= not self._is_off
        # No current from an output that is still on is no confirmation.
        if is_off or not at_zero:
            reading = self._found or Reading(0.0, voltage_v, current_a, step=self.step)
            self.readings.append(reading._replace(time_s=time.perf_counter()))
        times_s = self._off_readings_s = [*self._off_readings_s[:2], time.perf_counter()]
        if task is not Task.RELEASE or not self._is_off:  # its watchdog may yet be needed
            self._done = self._doing
        elif len(times_s) > 2 and times_s[2] - times_s[1] >= _RELEASE_S:
            self._anew = True
            source.release()
            source.close()
            self._go_idle()
