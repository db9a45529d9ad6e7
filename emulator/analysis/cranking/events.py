"""Finding each crank in a record of current and voltage."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emulator.files.tables.measurement import Measurement
from vehicle_models.records import Floats

LEAST_STEP_A = 10.0
"""Above the load that was there before."""
NO_CURRENT_A = 1.0
_CLEAR_OF_JITTER = 7.0
_LONGEST_S = 60.0
SHORTEST_S = 0.05
"""Unless the voltage collapses under it, as when the solenoid lets go at once."""
_LEAST_ROWS = 3
_JOINED_WITHIN_S = 0.5
"""The current can fall to nothing between two compressions."""
_SAGGING_SHARE = 0.75
_SHARE_OF_LARGEST = 0.2
_ONSET_SHARE, _END_SHARE = 0.1, 0.03
_PRELOAD_SHARE = 0.35
_REST_S = 1.0
_LOG_BREAK_S = 5.0


@dataclass(frozen=True)
class Event:
    rows: slice
    rest: slice
    """The quiet rows just before; it may hold none."""


def find_cranks(record: Measurement, nominal_v: float) -> list[Event]:
    """Short, heavy discharges, and collapses of the voltage whatever the current."""
    time_s, current_a = record.time_s, record.current_a
    sagging = record.voltage_v < _SAGGING_SHARE * nominal_v
    # A logger that only wakes for cranks leaves gaps in place of rests.
    break_s = max(_LOG_BREAK_S, 10 * float(np.median(np.diff(time_s)))) if len(time_s) > 1 else 0.0
    edges = [0, *(np.flatnonzero(np.diff(time_s) > break_s) + 1), len(time_s)]
    step_a = _least_step_a(current_a)
    bursts = [
        burst
        for part in map(slice, edges, edges[1:])
        for burst in _bursts(time_s, current_a, sagging, part, 0.0, step_a)
    ] or _feeble_try(current_a, sagging)
    heights_a = [_held_peak_a(current_a[rows]) - base_a for rows, base_a in bursts]
    events: list[Event] = []
    for (rows, base_a), height_a in zip(bursts, heights_a, strict=True):
        if height_a >= _SHARE_OF_LARGEST * max(heights_a) or sagging[rows].any():
            rows = _trimmed(
                rows, _above_preload_a(time_s[rows], current_a[rows] - base_a, step_a), sagging[rows]
            )
            events.append(
                Event(rows, _rest_before(time_s, rows.start, events[-1].rows.stop if events else 0))
            )
    return events


def _feeble_try(current_a: Floats, sagging: NDArray[np.bool_]) -> list[tuple[slice, float]]:
    """A flat battery collapses under a few amperes. Beside real cranks, one such row would rather be a glitch."""
    rows = np.flatnonzero(sagging[1:] & (np.diff(current_a) > NO_CURRENT_A))[:1] + 1
    return [(slice(row, row + 1), 0.0) for row in rows.tolist()]


def _least_step_a(current_a: Floats) -> float:
    """Clear of the sensor's noise, though never so high that a coarse log's ripple hides its cranks."""
    if len(current_a) < _LEAST_ROWS:
        return LEAST_STEP_A
    jitter_a = float(np.median(np.abs(np.diff(current_a))))
    return max(LEAST_STEP_A, min(_CLEAR_OF_JITTER * jitter_a, _ONSET_SHARE * _held_peak_a(current_a)))


def _bursts(
    time_s: Floats, current_a: Floats, sagging: NDArray[np.bool_], within: slice, base_a: float, step_a: float
) -> Iterator[tuple[slice, float]]:
    """Each short stretch above `base_a`. A long one is a steady load, on which a crank may stand."""
    active = (current_a[within] > base_a + step_a) | (sagging[within] & (base_a == 0))
    rows = np.flatnonzero(active) + within.start
    apart = (np.diff(rows) > 1) & (np.diff(time_s[rows]) > _JOINED_WITHIN_S)
    for run in np.split(rows, np.flatnonzero(apart) + 1):
        collapses = (sagging[run] & (current_a[run] > base_a + step_a)).any()
        if len(run) < _LEAST_ROWS and not collapses:
            continue
        stretch, lasts_s = slice(int(run[0]), int(run[-1]) + 1), time_s[run[-1]] - time_s[run[0]]
        if lasts_s > _LONGEST_S:
            steady_a = max(_usual_a(time_s[stretch], current_a[stretch]), base_a + step_a)
            yield from _bursts(time_s, current_a, sagging, stretch, steady_a, step_a)
        elif lasts_s >= SHORTEST_S or collapses:
            yield stretch, base_a


def _usual_a(time_s: Floats, current_a: Floats) -> float:
    """The median over time, as a logger may sample a crank faster than the rest."""
    return float(np.quantile(current_a[1:], 0.5, weights=np.diff(time_s), method="inverted_cdf"))


def _held_peak_a(current_a: Floats) -> float:
    """The peak without its highest rows, which may be spikes."""
    place = -min(_LEAST_ROWS, len(current_a))
    return float(np.partition(current_a, place)[place])


def _above_preload_a(time_s: Floats, current_a: Floats, step_a: float) -> Floats:
    """Less a light load that stood steady before the crank."""
    changes = int(np.argmax(np.abs(current_a - current_a[0]) > step_a))
    stood = time_s[changes] - time_s[0] >= _REST_S and current_a[0] < _PRELOAD_SHARE * _held_peak_a(current_a)
    return current_a - current_a[0] if stood else current_a


def _trimmed(rows: slice, extra_a: Floats, sagging: NDArray[np.bool_]) -> slice:
    """Without the preheating before and the loads that stay on after."""
    peak_a = _held_peak_a(extra_a)
    first = int(np.argmax((extra_a >= _ONSET_SHARE * peak_a) | sagging))
    after_last = int(np.argmax(((extra_a >= _END_SHARE * peak_a) | sagging)[::-1]))
    return slice(rows.start + first, rows.stop - after_last)


def _rest_before(time_s: Floats, start: int, earliest: int) -> slice:
    if start == earliest:
        return slice(start, start)
    return slice(max(int(np.searchsorted(time_s, time_s[start - 1] - _REST_S)), earliest), start)
