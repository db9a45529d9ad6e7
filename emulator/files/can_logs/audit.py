"""Our reading of a truck's log, held against what the truck counted for itself."""

import math
from array import array
from collections.abc import Iterator, Mapping

import numpy as np

from emulator.errors import RunWarning
from emulator.files.can_logs.counters import Counters, Series
from vehicle_models.records import Floats, Rows
from vehicle_models.units import S_PER_DAY, S_PER_H, TICK_S

_SAMPLE_TICKS = 10
_SAMPLE_S = _SAMPLE_TICKS * TICK_S
_MOVING_KMH = 5.0
_RATE_HOLDS_S = 3.5
_LEAST_COVERED = 0.9
# A counter gives a figure once it has risen by this many steps.
_LEAST_STEPS = 20
# Wheel speed and odometer differ by a few percent with the tyres' wear.
_TOLERATED_SHARE = 0.1
_TOLERATED_CLOCK_SHARE = 0.02
_TOLERATED_STEPS = 3
_CLOCK_SET_S = 900.0
# Time without signals is worth a warning from this share of the log, or from the longer of the two times.
_MISSED_SHARE = 0.02
_MISSED_S = (1.0, 60.0)
_MISSED_KM = 0.3


class Audit:
    """Takes a log's frames and the signals made of them, as they are read."""

    def __init__(self) -> None:
        self.counters = Counters()
        self._ticks = 0
        self._fuel_sums: list[tuple[Floats, float]] = []
        self._speed_kmh, self._usable, self._present = array("f"), array("b"), array("b")

    def follow(self, signals: Rows) -> None:
        samples = signals[-self._ticks % _SAMPLE_TICKS :: _SAMPLE_TICKS]
        self._speed_kmh.frombytes(samples["speed_kmh"].astype("f").tobytes())
        self._usable.frombytes(samples["usable"].astype("b").tobytes())
        self._present.frombytes(samples["present"].astype("b").tobytes())
        self._ticks += len(signals)
        self._fuel_sums = []

    def fuel_l(self, laps: Mapping[float, int]) -> float | None:
        """The truck's own fuel while its signals were usable, over so many laps of each duration in seconds."""
        self._fuel_sums = self._fuel_sums or list(self._summed_fuel())
        ends = np.minimum(np.array(list(laps)) / _SAMPLE_S, len(self._usable)).round().astype(int)
        for sums, least_l in self._fuel_sums:
            litres, known, needed = sums[:, ends] @ list(laps.values())
            if known and known >= _LEAST_COVERED * needed and sums[0, ends.max()] >= least_l:
                return float(
                    litres * needed / known
                )  # A few missing samples count as the mean of the others.
        return None

    def warnings(self, until_s: float = math.inf) -> list[RunWarning]:
        count = int(min(len(self._usable), until_s / _SAMPLE_S + 1))
        speed_kmh, usable = np.array(self._speed_kmh[:count], float), np.array(self._usable[:count], bool)
        if not count:
            return []
        return [
            *self._unusable(speed_kmh, usable),
            *self._gaps(speed_kmh),
            *self._clock(count * _SAMPLE_S),
            *self._distance(speed_kmh),
            *self._fuel(count),
        ]

    def _fuel_by_rate(self, edges_s: Floats) -> Floats:
        """Litres in each sample. A rate that is never above zero is an ECU's filler."""
        rate, starts_s = self.counters.series("fuel_l_h"), edges_s[:-1]
        if rate is None or not rate.values.any():
            return np.full(len(starts_s), np.nan)
        middles_s = starts_s + _SAMPLE_S / 2
        latest = np.maximum(np.searchsorted(rate.time_s, middles_s, "right") - 1, 0)
        fresh = np.abs(middles_s - rate.time_s[latest]) < _RATE_HOLDS_S
        return np.where(fresh, rate.values[latest] * _SAMPLE_S / S_PER_H, np.nan)

    def _summed_fuel(self) -> Iterator[tuple[Floats, float]]:
        """By the rate, then the counter: running sums of litres, known and usable samples, and the least to trust."""
        usable = np.array(self._usable, bool)
        edges_s = _edges_s(len(usable))
        ways = [(self._fuel_by_rate(edges_s), 0.0)]
        counter = self.counters.series("fine_fuel_l", "fuel_l")
        if counter and (np.diff(counter.values) >= 0).all():
            totals_l = np.interp(edges_s, *counter, left=np.nan, right=np.nan)
            ways.append((np.diff(totals_l), _LEAST_STEPS * counter.step))
        for litres, least_l in ways:
            known = usable & ~np.isnan(litres)
            yield np.array([_summed(one) for one in (np.where(known, litres, 0.0), known, usable)]), least_l

    def _unusable(self, speed_kmh: Floats, usable: Rows) -> Iterator[RunWarning]:
        moving = speed_kmh > _MOVING_KMH
        missed_s, moving_s = (moving & ~usable).sum() * _SAMPLE_S, moving.sum() * _SAMPLE_S
        present_s, usable_s = np.sum(self._present[: len(usable)]) * _SAMPLE_S, usable.sum() * _SAMPLE_S
        if missed_s > max(_TOLERATED_SHARE * moving_s, _MISSED_S[0]):
            span = f"{missed_s:,.1f} of {moving_s:,.1f} s on the move"
        elif not usable_s or usable_s < present_s / 2 - _MISSED_S[0]:
            span = f"{present_s - usable_s:,.1f} of the {present_s:,.1f} s with frames"
        else:
            return
        what = f"For {span} a needed signal was missing, so the hybrid did nothing and no fuel was counted."
        advice = "The notes say which. Record the bus that carries it, or name it in a signal map."
        yield RunWarning("log-signals-missing", f"{what} {advice}")

    def _gaps(self, speed_kmh: Floats) -> Iterator[RunWarning]:
        known = np.flatnonzero(~np.isnan(speed_kmh))
        at = np.flatnonzero(np.diff(known) > 1)
        before, after = known[at], known[at + 1]
        driven = np.maximum(speed_kmh[before], speed_kmh[after]) > _MOVING_KMH
        if counter := self.counters.series("fine_distance_km", "distance_km"):
            driven |= (
                np.diff(np.interp([before * _SAMPLE_S, after * _SAMPLE_S + _RATE_HOLDS_S], *counter), axis=0)[
                    0
                ]
                > _MISSED_KM
            )
        missed_s = (after - before - 1)[driven].sum() * _SAMPLE_S
        if missed_s >= np.clip(_MISSED_SHARE * len(known) * _SAMPLE_S, *_MISSED_S):
            yield RunWarning(
                "log-gap",
                f"The truck drove on while the log has no road speed, for up to {missed_s:,.0f} s in all, first at "
                f"{before[driven][0] * _SAMPLE_S:,.0f} s. Distance, fuel and the cell's duty lack that part. "
                "Use a log without gaps, or split this one at them.",
            )

    def _clock(self, until_s: float) -> Iterator[RunWarning]:
        if (clock := self.counters.series("clock_s")) is None:
            return
        ours_s = np.diff(clock.time_s)
        # It passes midnight, and may be set.
        ahead_s = (np.diff(clock.values) - ours_s + S_PER_DAY / 2) % S_PER_DAY - S_PER_DAY / 2
        counted = (np.abs(ahead_s) < _CLOCK_SET_S) & (clock.time_s[1:] <= until_s)
        read_s, own_s = ours_s[counted].sum(), (ours_s + ahead_s)[counted].sum()
        if _disagree(read_s, own_s, clock, _TOLERATED_CLOCK_SHARE):
            yield RunWarning(
                "log-clock",
                f"{read_s:,.1f} s of the log's time are {own_s:,.1f} s on the truck's own clock (TD), so every "
                "duration and total is in doubt. Check the unit of the log's times, and that it is no replay.",
            )

    def _distance(self, speed_kmh: Floats) -> Iterator[RunWarning]:
        counter = self.counters.series("fine_distance_km", "distance_km")
        if counter and (both := _against(speed_kmh * _SAMPLE_S / S_PER_H, counter)):
            yield RunWarning(
                "log-distance",
                f"The road speed adds up to {both[0]:,.2f} km where the truck's own counter rose by "
                f"{both[1]:,.2f} km. Check the unit of the log's times, and the speed's signal and scale.",
            )

    def _fuel(self, count: int) -> Iterator[RunWarning]:
        counter = self.counters.series("fine_fuel_l", "fuel_l")
        if counter and (both := _against(self._fuel_by_rate(_edges_s(count)), counter)):
            yield RunWarning(
                "log-fuel-counter",
                f"The fuel rate adds up to {both[0]:,.2f} l where the truck's own counter rose by {both[1]:,.2f} l, "
                "so the log's fuel is in doubt. Check the unit of the log's times.",
            )


def _edges_s(sample_count: int) -> Floats:
    return np.asarray(np.arange(sample_count + 1) * _SAMPLE_S, float)


def _summed(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(values)])


def _against(amounts: Floats, counter: Series) -> tuple[float, float] | None:
    """The samples' sum and the counter's rise, over the spans that have both, if the two disagree."""
    edges_s = _edges_s(len(amounts))
    ours, unknown = (
        np.diff(np.interp(counter.time_s, edges_s, _summed(one)))
        for one in (np.nan_to_num(amounts), np.isnan(amounts) * 1.0)
    )
    rises = np.diff(counter.values)
    counted = (unknown == 0) & (rises >= 0) & (counter.time_s[1:] <= edges_s[-1])
    read, own = float(ours[counted].sum()), float(rises[counted].sum())
    return (read, own) if _disagree(read, own, counter, _TOLERATED_SHARE) else None


def _disagree(read: float, own: float, counter: Series, share: float) -> bool:
    """A counter that never rises has no step, and so says nothing."""
    return abs(read - own) > share * max(read, own) + _TOLERATED_STEPS * counter.step
