"""Holding a table's time and current against its own second clock and charge counters, and finding its gaps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emulator.files.tables.numbers import quoted
from emulator.files.tables.table import Column, Floats, Table, TableOptions
from vehicle_models.units import S_PER_DAY, S_PER_H


def _check_column(name: str, aliases: str = "") -> Column:
    return Column(name, tuple(aliases.split(", ")) if aliases else (), False, "keep", is_check=True)


CLOCK = _check_column("clock_s")
COUNTERS = (
    _check_column(
        "counter_ah",
        "net capacity, AhAccu [Ah], AhBal, (Q-Qo), Ah [Ah], amp-hours [Ah], amp-hr [Ah], cumulative capacity, "
        "step capacity, capacity, cap",
    ),
    _check_column("discharged_ah", "discharge capacity, discharging capacity, DChg cap, AhDch, Q discharge"),
    _check_column("charged_ah", "charge capacity, charging capacity, Chg cap, AhCha, Q charge"),
)

# What a column with no unit may be in, and the factor to ours.
_OTHER_UNITS = {"time_s": {"ms": 1e-3, "min": 60.0, "h": S_PER_H, "d": S_PER_DAY}, "current_a": {"mA": 1e-3}}
_MOST_SPANS, _LEAST_TICKS_IN_A_SPAN = 21, 20
_LEAST_GAP_S, _GAP_OVER_USUAL_STEP, _ROWS_ROUND_A_GAP = 60.0, 20.0, 9


class _Ratio(NamedTuple):
    """What the file's own record shows over what we read, and the factor by which rounding may have moved it."""

    value: float
    tolerance: float

    def is_near(self, factor: float) -> bool:
        return 1 / self.tolerance <= self.value / factor <= self.tolerance


def held_against_clock(table: Table, options: TableOptions) -> Table:
    """Give a time with no unit the one that the second clock shows. Any other mismatch is a warning."""
    if "time_s" not in table or CLOCK.name not in table:
        return table
    ratio = _clock_ratio(table["time_s"], table[CLOCK.name])
    if ratio is None:
        return table
    time, clock = quoted(table.titles["time_s"]), quoted(table.titles[CLOCK.name])
    if ratio.is_near(1):
        return replace(
            table, assumed={name: note for name, note in table.assumed.items() if name != "time_s"}
        )
    for unit, factor in _OTHER_UNITS["time_s"].items():
        if "time_s" in table.assumed and ratio.is_near(factor):
            note = f"{time} has no unit and is read as {unit}, as {clock} shows."
            return table.corrected("time_s", table["time_s"] * factor, note)
    return table.doubted(
        "clocks-disagree",
        f"{clock} runs {ratio.value:.3g} times as fast as {time}, which is used. Give that its real unit with "
        f"{options.spelled('time', 'UNIT')}, or use the other: {options.spelled('time', table.titles[CLOCK.name])}.",
    )


def _clock_ratio(time_s: Floats, clock_s: Floats) -> _Ratio | None:
    """The median over spans, so that a pause or a change to summer time does not count."""
    known = ~np.isnan(clock_s)
    time_s, clock_s = time_s[known], clock_s[known]
    # A coarse clock is right only where it has just moved.
    ticks = np.flatnonzero((np.diff(clock_s) != 0) & (np.diff(time_s) != 0)) + 1
    is_date_only = not (np.diff(clock_s) % S_PER_DAY).any() and len(ticks) < len(time_s) - 1
    if len(ticks) < (_LEAST_TICKS_IN_A_SPAN if is_date_only else 2):
        return None
    spans = min(len(ticks) // _LEAST_TICKS_IN_A_SPAN, _MOST_SPANS)
    is_rough = spans < 3  # then each step is a span, which rounding may halve or double
    ends = ticks if is_rough else ticks[np.linspace(0, len(ticks) - 1, spans + 1).astype(int)]
    ours_s, theirs_s = np.diff(time_s[ends]), np.diff(clock_s[ends])
    onward = (ours_s > 0) & (theirs_s > 0)
    if not onward.any() or (np.diff(time_s) < -1).any():
        return None
    return _Ratio(float(np.median(theirs_s[onward] / ours_s[onward])), 2.1 if is_rough else 1.1)


def with_clock_for_step_time(table: Table) -> Table:
    """Where the time starts again with each step, take the second clock, if that is fine enough."""
    time_s, clock_s = table["time_s"], table.get(CLOCK.name)
    if clock_s is None or not (np.diff(clock_s) >= 0).all() or np.ptp(clock_s) == 0:
        return table
    steps_s, clock_steps_s = np.diff(time_s), np.diff(clock_s)
    if clock_steps_s[clock_steps_s > 0].min() > max(1.0, float(np.median(steps_s))) + 1e-3:
        return table
    time, clock = (table.titles[name] for name in ("time_s", CLOCK.name))
    note = f"{quoted(time)} starts again within the file, so time_s is taken from {quoted(clock)}."
    return table.corrected("time_s", clock_s - clock_s[0], note)


def held_against_counter(table: Table, options: TableOptions, is_cyclers: bool) -> Table:
    """Give a time or current with no unit the one that a charge counter shows. Any other mismatch is a warning.

    Positive current is discharge. Outside a cycler's export, a "capacity" with no unit may be a percentage.
    """
    names = [
        one.name for one in COUNTERS if one.name in table and (is_cyclers or one.name not in table.assumed)
    ]
    counts = [count for name in names for count in _counts(table, name)]
    if not counts:
        return table
    count = max(counts, key=lambda count: count.counted_ah)
    counter, ratio = quoted(table.titles[count.name]), count.ratio
    scales = (1, 1000) if count.name in table.assumed else (1,)  # it may count mAh
    if any(map(ratio.is_near, scales)):
        return _held_against_direction(table, count, options)
    causes = [
        (name, unit, factor)
        for name, units in _OTHER_UNITS.items()
        for unit, factor in units.items()
        if name in table.assumed and any(ratio.is_near(factor * scale) for scale in scales)
    ]
    if len(causes) == 1:
        name, unit, factor = causes[0]
        note = f"{quoted(table.titles[name])} has no unit and is read as {unit}, as {counter} shows."
        return table.corrected(name, table[name] * factor, note)
    return table.doubted(
        "counter-disagrees",
        f"{counter} counts {ratio.value:.3g} times the charge that the time and the current give. Check for "
        f"missing rows, and give their real units, as in {options.spelled('current', 'mA')}.",
    )


class _Count(NamedTuple):
    name: str
    direction: int
    counted_ah: float
    rise_ah: float
    ratio: _Ratio


def _counts(table: Table, name: str) -> Iterator[_Count]:
    """What a counter counted on discharge and on charge, in the rows of steady current.

    Counters differ in sign, in the directions that they count and in when they are reset; this suits them all.
    """
    counter_ah, current_a = table[name], table["current_a"]
    size_ah = np.abs(counter_ah)
    if np.nanmax(counter_ah) - np.nanmin(counter_ah) < 0.2 * np.nanmax(size_ah):
        return  # the cell's capacity, and no counter
    rise_ah, mean_a = np.diff(counter_ah), (current_a[1:] + current_a[:-1]) / 2
    ours_ah = np.abs(mean_a) * np.diff(table["time_s"]) / S_PER_H
    steady = (np.abs(np.diff(current_a)) < 0.1 * np.abs(mean_a)) & (
        np.abs(mean_a) > 0.01 * np.abs(current_a).max()
    )
    steady &= size_ah[1:] >= size_ah[:-1] * 0.75  # not reset, and not blank
    for direction in (1, -1):
        rows = steady & (mean_a * direction > 0)
        moves_ah = np.abs(rise_ah[rows & (rise_ah != 0)])
        if len(moves_ah) >= 2 and ours_ah[rows].any():
            counted_ah = float(moves_ah.sum())
            stretches = np.count_nonzero(np.diff(rows, prepend=False) & rows)
            tolerance = 1.1 + 2 * stretches**0.5 * float(moves_ah.min()) / counted_ah
            ratio = _Ratio(counted_ah / float(ours_ah[rows].sum()), tolerance)
            yield _Count(name, direction, counted_ah, float(rise_ah[rows].sum()), ratio)


def _held_against_direction(table: Table, count: _Count, options: TableOptions) -> Table:
    is_against = (count.name, count.direction) in (("discharged_ah", -1), ("charged_ah", 1))
    if not is_against or count.rise_ah < count.counted_ah / 2:
        return table
    return table.doubted(
        "counter-disagrees",
        f"{quoted(table.titles[count.name])} rises during what is read as "
        f"{'discharge' if count.direction > 0 else 'charge'}. Check the current's sign: {options.either('sign')}.",
    )


def was_counted(table: Table, row: int, charge_ah: float) -> bool:
    """Whether one of the file's counters moved by about this much since the row before."""
    moves_ah = (abs(table[one.name][row] - table[one.name][row - 1]) for one in COUNTERS if one.name in table)
    return any(_Ratio(float(moved_ah) / charge_ah, 1.1).is_near(1) for moved_ah in moves_ah)


def rows_after_gaps(time_s: Floats, matters: Floats) -> list[int]:
    """The rows that come far later than those round them lead one to expect, those that matter most first.

    `matters` has a value for each step between rows. A step with none above zero is no gap.
    """
    steps_s, found = np.diff(time_s), []
    if len(steps_s) <= _ROWS_ROUND_A_GAP:  # a few rows are corners written by hand, and not samples
        return []
    padded_s = np.pad(steps_s, 1, mode="reflect")
    stands_out = steps_s > _GAP_OVER_USUAL_STEP * np.minimum(padded_s[:-2], padded_s[2:])
    for at in np.flatnonzero(stands_out & (steps_s >= _LEAST_GAP_S) & (matters > 0)).tolist():
        sides = steps_s[max(at - _ROWS_ROUND_A_GAP, 0) : at], steps_s[at + 1 : at + 1 + _ROWS_ROUND_A_GAP]
        if all(steps_s[at] > _GAP_OVER_USUAL_STEP * np.percentile(side, 75) for side in sides if side.size):
            found.append(at + 1)
    return sorted(found, key=lambda row: -matters[row - 1])
