"""A real chamber in a run: a thread sets and reads it, and the tick judges what was read."""

import math
import threading
from contextlib import suppress
from typing import Any, NamedTuple

from emulator.bench.lab.air_watch import AirWatch
from emulator.bench.lab.chamber_driver import ChamberDriver, is_same
from emulator.bench.lab.feed import Feed
from emulator.bench.scpi.session import BadReply, InstrumentError
from emulator.errors import RunWarning
from emulator.scenario.lab import BenchChamber
from emulator.world.stops import RunStopped

_SENSORS_DIFFER_K = 1.0
_MOST_MISSES, _LEAVING_TRIES = 5, 3
_LEAST_LEAVING_S, _LEAVING_TIMEOUTS = 3.0, 4


class Sighting(NamedTuple):
    air_c: float
    asked_c: float | None = None
    is_taken: bool = False
    miss: str = ""
    """Why the set point is not the one asked for."""


class RealChamber:
    """The `Air` of a bench. Nothing is written to it before the first `set`."""

    step_s = 1.0

    def __init__(
        self, driver: ChamberDriver, given: BenchChamber, cell_limits_c: tuple[float, float]
    ) -> None:
        self.name = f"{given.profile} on {given.resource}"
        self.limits_c = given.min_temperature_c, given.max_temperature_c
        self.feed = Feed("chamber", "chamber-silent", given, self._tend)
        self._driver, self._given, self._watch = driver, given, AirWatch(cell_limits_c, given.stuck_s)
        lowest_c, highest_c = max(self.limits_c[0], cell_limits_c[0]), min(self.limits_c[1], cell_limits_c[1])
        self._end_c = min(max(given.end_temperature_c, lowest_c), highest_c)
        self._wanted_c: float | None = None
        self._fault: RunStopped | None = None
        self._misses, self._fresh_from, self._has_warned = 0, 0, False
        # The thread's own.
        self._taken_c: float | None = None
        self._is_started = self._is_leaving = self._has_failed = False
        self._left, self._leaving_tries, self._has_left = "", 0, threading.Event()

    @property
    def air_c(self) -> float:
        return self.feed.newest.air_c if self.feed.newest else math.nan

    @property
    def has_taken(self) -> bool:
        seen = self.feed.newest
        return seen is not None and seen.is_taken and seen.asked_c == self._wanted_c

    @property
    def is_sound(self) -> bool:
        return self.feed.count > self._fresh_from

    def forget(self) -> None:
        self._fresh_from = self.feed.count

    def set(self, set_point_c: float) -> None:
        if set_point_c != self._wanted_c:
            self._wanted_c = set_point_c
            self.feed.poller.hurry()

    def explains(self, cell_c: float) -> bool:
        """Whether a cell is so cool that this chamber may be what warms it."""
        return self._wanted_c is not None and cell_c <= max(self._wanted_c, self.air_c) + _SENSORS_DIFFER_K

    def look(self, now_s: float) -> None:
        if self.feed.silence():
            self._watch.forget()
        for (air_c, asked_c, _, miss), _, answered_s in self.feed.take(now_s):
            self._misses = self._misses + 1 if miss else 0
            if self._fault or asked_c is None:
                continue
            if self._misses >= _MOST_MISSES:
                fix = "Check its own limits, and that nobody else sets it."
                self._fault = RunStopped(
                    "chamber-refused", f"The chamber does not keep {asked_c:g} °C: {miss} {fix}"
                )
            else:
                self._fault = self._watch.judge(answered_s, air_c, asked_c)
            if self._fault:  # switching the tester off may take long
                self._begin_leaving()

    def new_warning(self) -> RunWarning | None:
        doubt = None if self._has_warned else self._driver.doubt
        self._has_warned |= doubt is not None
        return doubt

    def failure(self) -> RunStopped | None:
        return self._fault or self.feed.silence()

    def leave(self) -> RunWarning | None:
        """Put it into its last state, with a bounded wait, and tell if that is not confirmed."""
        if self._wanted_c is None:
            self._left = "as it was"
            return None
        self._begin_leaving()
        self._has_left.wait(max(_LEAST_LEAVING_S, _LEAVING_TIMEOUTS * self._given.timeout_s))
        if self._left:
            return None
        return RunWarning(
            "chamber-not-left",
            f"The chamber did not confirm its last orders, so it may still be going to {self._wanted_c:g} °C, "
            "or anywhere else if it is faulty. Go and look at it.",
        )

    def figures(self) -> dict[str, Any]:
        return {
            "unit": self._driver.unit,
            "read_back": self._driver.tells_set_point,
            "left": self._left or None,
        }

    def _begin_leaving(self) -> None:
        self._is_leaving = True
        self.feed.poller.hurry()

    def _tend(self) -> Sighting:
        """One round of the thread."""
        if self._is_leaving and not self._has_left.is_set():
            self._try_to_leave()
        try:
            air_c, wanted_c = self._driver.air_c(), self._wanted_c
            seen = Sighting(air_c) if wanted_c is None or self._is_leaving else self._keep(air_c, wanted_c)
        except InstrumentError:
            if self._has_failed:  # twice in a row: it may have lost its power, and its orders
                self._taken_c, self._is_started = None, False
            self._has_failed = True
            raise
        self._has_failed = False
        return seen

    def _keep(self, air_c: float, wanted_c: float) -> Sighting:
        """A set point that was taken is not written again: whoever changes it is not fought."""
        driver = self._driver
        try:
            if wanted_c != self._taken_c:
                driver.set(wanted_c)
                if not self._is_started:
                    driver.start()
                    self._is_started = True
        except BadReply as refusal:
            return Sighting(air_c, wanted_c, miss=str(refusal))
        read_c = driver.set_point_c()
        if read_c is not None and not is_same(read_c, wanted_c):
            return Sighting(air_c, wanted_c, miss=f"its set point reads {read_c:.1f} °C.")
        if driver.tells_set_point is not None:
            self._taken_c = wanted_c
        return Sighting(air_c, wanted_c, is_taken=self._taken_c == wanted_c)

    def _try_to_leave(self) -> None:
        """One that is faulty, or will not take the last set point, is stopped."""
        driver, is_set = self._driver, False
        self._leaving_tries += 1
        is_last_try = self._leaving_tries >= _LEAVING_TRIES
        must_stop = self._fault is not None or self._given.stop_at_end
        with suppress(InstrumentError):
            is_stopped = must_stop and driver.stop()
            with suppress(BadReply):
                driver.air_c()
                driver.set(self._end_c)
                is_set = (read_c := driver.set_point_c()) is None or is_same(read_c, self._end_c)
            if is_stopped or (is_last_try and not is_set and driver.stop()):
                self._left = "stopped"
            elif is_set and self._fault is None:
                self._left = f"at {self._end_c:g} °C"
        if self._left or is_last_try:
            self._has_left.set()
        else:
            self._has_left.wait(min(self._given.period_s, _LEAST_LEAVING_S / 10))
            self.feed.poller.hurry()
