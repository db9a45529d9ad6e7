"""Whether a real chamber's air does what it was asked to."""

import math

from emulator.world.chamber import AIR_BAND_K
from emulator.world.stops import RunStopped

_RUNAWAY_K, _HEADWAY_K, _READINGS_IN_A_ROW = 5.0, 0.5, 3


class AirWatch:
    def __init__(self, cell_limits_c: tuple[float, float], stuck_s: float) -> None:
        self._cell_limits_c, self._stuck_s = cell_limits_c, stuck_s
        self._set_point_c, self._nearest_k, self._astray = math.nan, math.inf, 0
        self._headway: tuple[float, float] | None = None
        """When the air last was on its way or there, and its temperature then."""

    def forget(self) -> None:
        """The air of a chamber that was out of reach may have drifted, for want of power."""
        self._set_point_c, self._headway = math.nan, None

    def judge(self, now_s: float, air_c: float, set_point_c: float) -> RunStopped | None:
        both = f"The chamber's air is at {air_c:.1f} °C for a set point of {set_point_c:g} °C"
        self._astray = self._astray + 1 if self._runs_away(air_c, set_point_c) else 0
        if self._astray >= _READINGS_IN_A_ROW:
            return RunStopped(
                "chamber-runaway",
                f"{both}, and moves away from it or is beyond the cell's limits. Look at the cell from a safe "
                "place, then at the chamber and its door.",
            )
        if self._stands_still(now_s, air_c, set_point_c):
            return RunStopped(
                "chamber-stuck",
                f"{both}, and has come no nearer in {self._stuck_s:g} s. Check that it runs, and can go so far.",
            )
        return None

    def _runs_away(self, air_c: float, set_point_c: float) -> bool:
        """A new set point may put the air further off by its own step, and no more."""
        off_k, step_k = abs(air_c - set_point_c), abs(set_point_c - self._set_point_c)
        self._nearest_k = off_k if math.isnan(step_k) else min(self._nearest_k + step_k, off_k)
        self._set_point_c, (lowest_c, highest_c) = set_point_c, self._cell_limits_c
        is_beyond = not lowest_c - _RUNAWAY_K <= air_c <= highest_c + _RUNAWAY_K
        return is_beyond or off_k > self._nearest_k + _RUNAWAY_K

    def _stands_still(self, now_s: float, air_c: float, set_point_c: float) -> bool:
        since_s, from_c = self._headway or (now_s, air_c)
        gained_k = (air_c - from_c) * math.copysign(1, set_point_c - air_c)
        if abs(air_c - set_point_c) <= AIR_BAND_K or gained_k >= _HEADWAY_K:
            since_s, from_c = now_s, air_c
        elif gained_k < 0:  # headway counts from the turning point
            from_c = air_c
        self._headway = since_s, from_c
        return now_s - since_s >= self._stuck_s
