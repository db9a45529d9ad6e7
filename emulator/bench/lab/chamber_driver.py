"""A real chamber, spoken to by its profile. Every call waits for it, so none belongs in the tick."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from emulator.bench.lab.instruments import Instrument, Quantity, from_celsius
from emulator.bench.scpi.session import BadReply, InstrumentError, NoReply
from emulator.errors import RunWarning
from emulator.scenario.chamber_profile import ChamberProfile
from emulator.scenario.points import Order, Point

Result = TypeVar("Result")
# Some chambers keep whole degrees only.
_SAME_WITHIN_K = 0.55
_TRIES_OF_OPTIONAL = 2
# A room reads 60 or more in °F. If °C is wrongly assumed all the same, the air gets too cold, and never too hot.
_SURELY_CELSIUS_UNDER = 50.0


def is_same(read_c: float, set_c: float) -> bool:
    return abs(read_c - set_c) <= _SAME_WITHIN_K


def _twice(exchange: Callable[[], Result]) -> Result:
    """One garbled reply or closed connection must not spoil a whole round. A time-out is too dear to repeat."""
    try:
        return exchange()
    except NoReply:
        raise
    except InstrumentError:
        return exchange()


class ChamberDriver:
    def __init__(self, instrument: Instrument, profile: ChamberProfile, unit: str | None) -> None:
        """`unit` is the one that the bench file states, if it does."""
        self.unit = unit or "C"
        self.tells_set_point: bool | None = None if profile.set_point.optional else True
        """None until that is known."""
        self.doubt: RunWarning | None = None
        """Why its unit is assumed, if it is."""
        self._instrument, self._profile, self._stated_unit = instrument, profile, unit
        self._asks_unit, self._failed_tries = profile.unit is not None, 0
        self._has_told_unit = False

    def identity(self) -> str:
        return self._instrument.identity(self._profile.identity, self._profile.air.starts_with)

    def air_c(self) -> float:
        """The unit is asked each time, because it can be changed on the chamber's screen."""
        if self._asks_unit:
            self.unit = self._read_unit()
        return self._read(self._profile.air, "temperature")

    def set_point_c(self) -> float | None:
        """Give None if it does not tell, or has not yet."""
        if self.tells_set_point is False:
            return None
        try:
            set_point_c = self._read(self._profile.set_point, "temperature")
        except InstrumentError:
            if self.tells_set_point:
                raise
            self.air_c()  # it is the query that it does not know, unless this fails too
            self._failed_tries += 1
            self.tells_set_point = False if self._failed_tries >= _TRIES_OF_OPTIONAL else None
            return None
        self.tells_set_point = True
        return set_point_c

    def set(self, set_point_c: float) -> None:
        """Call `air_c` first, which finds the unit."""
        self._send(self._profile.set, from_celsius(set_point_c, self.unit))

    def start(self) -> None:
        self._send(self._profile.start)

    def stop(self) -> bool:
        """Say whether the profile has a way to."""
        self._send(self._profile.stop)
        return bool(self._profile.stop)

    def _send(self, orders: list[Order], value: float = math.nan) -> None:
        for order in orders:
            _twice(partial(self._instrument.send, order, value, self._profile.accepted))

    def _read(self, point: Point, quantity: Quantity) -> float:
        return _twice(partial(self._instrument.read, point, quantity, self.unit))

    def _read_unit(self) -> str:
        point, stated = self._profile.unit, self._stated_unit
        assert point is not None
        if self._instrument.is_serial and point.serial_register is not None:
            point = point.model_copy(update={"address": point.serial_register})
        try:
            code = self._read(point, "state")
            if (unit := {point.celsius: "C", point.fahrenheit: "F"}.get(code)) is None:
                raise BadReply(f"{self._instrument.resource} gives the unknown code {code:g} for its unit.")
        except BadReply as error:
            if stated is None:
                return self._assume_unit(error)
            self._asks_unit = False
            return stated
        if stated not in (None, unit):
            raise BadReply(f"{self._instrument.resource} works in °{unit}, but [chamber] says °{stated}.")
        self._has_told_unit = True
        return unit

    def _assume_unit(self, error: BadReply) -> str:
        fix = 'Check the profile, or state unit = "C" or "F" in [chamber].'
        if self._has_told_unit:
            raise error
        if self.doubt is None:
            if (air := self._read(self._profile.air, "temperature")) >= _SURELY_CELSIUS_UNDER:
                raise BadReply(f"{error} Its air reads {air:.1f}, which may be °F. {fix}") from None
            said = f"{error} Its air reads {air:.1f}, which is taken to be °C. {fix}"
            self.doubt = RunWarning("chamber-unit-assumed", said)
        return "C"
