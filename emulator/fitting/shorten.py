"""Fewer rows for a fit to simulate, with the same charge and the same steps in current."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emulator.fitting.recording import Recording
from vehicle_models.records import Floats
from vehicle_models.runtime import compiled

Mask = NDArray[np.bool_]

_STEADY_WITHIN_C = 0.008
_STEADY_WITHIN_V = 0.015
_SHARE_OF_TIME_STEADY = 0.25
_LONGEST_ROW_S = 180.0
_MOST_PCT_A_ROW = 1.0
_WINDOW_ROWS = 1000


@dataclass(frozen=True)
class Shortened:
    recording: Recording
    faithful: Mask
    """The rows whose voltage a model can be held to: the current before them is known in full."""


def shorten(recordings: Sequence[Recording], capacity_ah: float, most_rows: int) -> list[Shortened]:
    """Merge rows of steady current. If that leaves too many, keep windows whole and average the rest."""
    kept = [_changing_rows(recording, capacity_ah) for recording in recordings]
    limit = _fair_share([len(rows) for rows in kept], most_rows)
    return [_windowed(recording, rows, limit) for recording, rows in zip(recordings, kept, strict=True)]


def merged(recording: Recording, rows: NDArray[np.intp]) -> Recording:
    """Only these rows, each with the mean current since the one before."""
    time_s = recording.time_s[rows]
    step_s = np.diff(time_s, prepend=time_s[0])
    charge_as = np.diff(np.cumsum(recording.current_a * recording.step_s)[rows], prepend=0.0)
    current_a = np.divide(charge_as, step_s, out=recording.current_a[rows].astype(float), where=step_s > 0)
    ambient_c, temperature_c = (
        None if column is None else column[rows] for column in (recording.ambient_c, recording.temperature_c)
    )
    return Recording(recording.name, time_s, current_a, recording.voltage_v[rows], ambient_c, temperature_c)


def _fair_share(counts: list[int], total: int) -> int:
    """The most rows that any one recording may keep."""
    for done, count in enumerate(sorted(counts)):
        if count * (len(counts) - done) > total:
            return max(total // (len(counts) - done), 2 * _WINDOW_ROWS)
        total -= count
    return max(counts)


def _windowed(recording: Recording, rows: NDArray[np.intp], limit: int) -> Shortened:
    if len(rows) <= limit:
        return Shortened(merged(recording, rows), np.ones(len(rows), bool))
    order = np.arange(len(rows))
    in_windows = 3 * limit // 4
    place = order % int(_WINDOW_ROWS * len(rows) / in_windows)
    kept = (place < _WINDOW_ROWS) | (order % (len(rows) // (limit - in_windows)) == 0)
    faithful = (place < _WINDOW_ROWS) & ((place > _WINDOW_ROWS // 4) | (order == place))
    return Shortened(merged(recording, rows[kept]), faithful[kept])


def _changing_rows(recording: Recording, capacity_ah: float) -> NDArray[np.intp]:
    kept = np.ones(len(recording.time_s), bool)
    columns = (recording.time_s, recording.current_a / capacity_ah, recording.voltage_v)
    time_s, rate_c, voltage_v = (np.array(column, float) for column in columns)
    _mark_changes(time_s, rate_c, voltage_v, 100 * recording.drawn_ah / capacity_ah, kept)
    return np.flatnonzero(kept)


@compiled
def _mark_changes(time_s: Floats, rate_c: Floats, voltage_v: Floats, drawn_pct: Floats, kept: Mask) -> None:
    """Rows lie close after a step in current, and further apart the longer it has been steady."""
    last, stepped_s = 0, time_s[0]
    for row in range(1, len(time_s) - 1):
        if abs(rate_c[row + 1] - rate_c[row]) > _STEADY_WITHIN_C:
            stepped_s = time_s[row]
        kept[row] = (
            time_s[row] - time_s[last]
            >= min(_SHARE_OF_TIME_STEADY * (time_s[row] - stepped_s), _LONGEST_ROW_S)
            or abs(rate_c[row] - rate_c[last]) > _STEADY_WITHIN_C
            or abs(voltage_v[row] - voltage_v[last]) > _STEADY_WITHIN_V
            or abs(drawn_pct[row] - drawn_pct[last]) > _MOST_PCT_A_ROW
        )
        if kept[row]:
            last = row
