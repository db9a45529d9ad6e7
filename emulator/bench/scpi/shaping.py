"""From a command in every tick to the few that an instrument can take. All times are given, in seconds."""

import math
from typing import NamedTuple

# Closer than this share of a voltage limit, a current that falls short is held back by it.
AT_LIMIT = 0.008
_TAPERED_AT = 0.003
_TELLING_STEP, _SPARE, _STEADY = 0.002, 1.2, 0.05


class Demand(NamedTuple):
    on: bool = False
    current_a: float = 0.0
    min_voltage_v: float = 0.0
    max_voltage_v: float = 0.0


class Mean:
    """Gives the mean of the currents that were asked for, and makes up for cycles of uneven length.

    It never leaves the span of those since the last, so a steady current is set exactly.
    """

    def __init__(self) -> None:
        self.asked_as = self.astray_as = self.net_astray_as = 0.0
        """Sums over time: of the size of the asked current, of the size of the difference, and of the difference."""
        self._asked_a = self._set_a = self._least_a = self._most_a = self._owed_as = 0.0
        self._until_s = math.inf

    def ask(self, current_a: float, now_s: float, afresh: bool = False) -> None:
        """`afresh` forgets all that was asked before, as for Off."""
        self._add_up(now_s)
        self._asked_a = current_a
        if afresh:
            self._least_a, self._most_a, self._owed_as = current_a, current_a, 0.0
        self._least_a, self._most_a = min(self._least_a, current_a), max(self._most_a, current_a)

    def take(self, now_s: float, cycle_s: float) -> float:
        """Give the current to set for about the next `cycle_s`."""
        self._add_up(now_s)
        current_a = min(max(self._owed_as / cycle_s, self._least_a), self._most_a)
        self._least_a = self._most_a = self._asked_a
        return current_a

    def note_set(self, current_a: float, now_s: float, held_back: bool = False) -> None:
        """What a limit has held back is not owed."""
        self._add_up(now_s)
        self._set_a = current_a
        if held_back:
            self._owed_as = 0.0

    def _add_up(self, now_s: float) -> None:
        dt_s, short_a = max(now_s - self._until_s, 0.0), self._asked_a - self._set_a
        self._until_s = now_s
        self._owed_as += short_a * dt_s
        self.asked_as += abs(self._asked_a) * dt_s
        self.astray_as += abs(short_a) * dt_s
        self.net_astray_as -= short_a * dt_s


class Taper:
    """Holds a voltage limit for an instrument that cannot, by foreseeing the voltage at the next cycle's end."""

    def __init__(self, resistance_ohm: float) -> None:
        """Too high a resistance makes it late, and too low a one unstable, so it is raised when the cell shows more."""
        self.resistance_ohm = resistance_ohm
        self._voltage_v, self._current_a = math.nan, 0.0
        self._fall_v = self._falling_at_a = 0.0
        """How far the voltage fell in the last cycle of a steady current, and that current."""

    def note(self, voltage_v: float, current_a: float, step_a: float) -> None:
        """`step_a` is by how much the set current differs from that of the reading before."""
        fall_v, rise_a = self._voltage_v - voltage_v, current_a - self._current_a
        size_a = max(abs(current_a), abs(self._current_a))
        if min(abs(step_a), abs(rise_a)) > size_a / 2 and abs(fall_v) > _TELLING_STEP * voltage_v:
            self.resistance_ohm = max(self.resistance_ohm, _SPARE * fall_v / rise_a)
        if not step_a and abs(rise_a) < _STEADY * size_a and not math.isnan(fall_v):
            self._fall_v, self._falling_at_a = fall_v, current_a
        self._voltage_v, self._current_a = voltage_v, current_a

    def most_a(self, way: int, limit_v: float) -> float:
        """The reading is a cycle old when the next current is set, and that one flows for another."""
        share = min(max(self._current_a / self._falling_at_a, 0.0), 1.0) if self._falling_at_a else 0.0
        headroom_v = way * (self._voltage_v - limit_v) - 2 * share * max(way * self._fall_v, 0.0)
        return max(way * self._current_a + headroom_v / self.resistance_ohm, 0.0)

    def is_holding(self, way: int, limit_v: float) -> bool:
        return way * (self._voltage_v - limit_v) < _TAPERED_AT * limit_v
