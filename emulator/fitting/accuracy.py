"""How well a cell replays a test: between the knees, over all of it, and in the time to its cut-off."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from emulator.fitting.recording import Recording
from emulator.fitting.replay import Replay, replay, voltage_rms_v
from vehicle_models.cells.cell import CellParameters
from vehicle_models.records import Floats

# A test may have a cut-off of its own, up to this share of the way from the cell's to its nominal voltage.
_HIGHEST_CUT_OFF = 0.5
_OWN_CUT_OFF_AFTER = 0.85
_METER_SHARE = 0.002
_LOADED_SHARE = 0.02
_LEAST_DRAWN, _LEAST_DUTY = 0.1, 0.25
_REPEATED_SHARE, _REPEATS = 0.25, 4


@dataclass(frozen=True)
class CutOff:
    """When a discharge first brings the voltage to its end. Times count from the first load."""

    voltage_v: float
    row: int
    measured_s: float
    model_s: float
    """Infinite if the model lasts over twice as long as the test."""

    @property
    def late_pct(self) -> float:
        return 100 * (self.model_s / self.measured_s - 1)


@dataclass(frozen=True)
class Accuracy:
    """Both errors are RMS, and NaN where there are no rows to judge."""

    judged_mv: float = math.nan
    whole_mv: float = math.nan
    cut_off: CutOff | None = None


def accuracy(cell: CellParameters, recording: Recording, model: Replay) -> Accuracy:
    """`model` is the cell's replay of the recording."""
    judged_v, whole_v = voltage_rms_v(recording, model), voltage_rms_v(recording, model, whole=True)
    return Accuracy(1000 * judged_v, 1000 * whole_v, _cut_off(cell, recording, model))


def _cut_off(cell: CellParameters, recording: Recording, model: Replay) -> CutOff | None:
    drawn_ah = recording.drawn_ah - np.minimum.accumulate(recording.drawn_ah)
    loaded = recording.current_a > _LOADED_SHARE * max(recording.current_a.max(), 0.0)
    counts = loaded & (drawn_ah > _LEAST_DRAWN * cell.capacity_ah) & np.isfinite(recording.voltage_v)
    if not counts.any():
        return None
    end_v, lowest_v = cell.limits.end_of_discharge_v, float(recording.voltage_v[counts].min())
    cut_off_v = max(end_v, lowest_v)
    reached_v = cut_off_v * (1 + _METER_SHARE)
    row = int(np.argmax(counts & (recording.voltage_v <= reached_v)))
    ends_the_test = drawn_ah[row] > _OWN_CUT_OFF_AFTER * drawn_ah.max()
    in_the_knee = lowest_v < end_v + _HIGHEST_CUT_OFF * (cell.nominal_voltage_v - end_v)
    if lowest_v > end_v * (1 + _METER_SHARE) and not (ends_the_test and in_the_knee):
        return None
    first, last = np.flatnonzero(loaded)[[0, -1]]
    if recording.step_s @ loaded < _LEAST_DUTY * (recording.time_s[last] - recording.time_s[first]):
        return None  # pulses, whose time is nearly all rest
    began_s = recording.time_s[max(first - 1, 0)]
    measured_s = _crossing_s(recording, recording.voltage_v, reached_v, counts)
    model_s = _crossing_s(recording, model.voltage_v, reached_v, counts)
    if math.isinf(model_s):
        longer = _continued(recording, int(first), int(last))
        voltage_v = replay(cell, longer, float(model.soc_pct[0])).voltage_v
        model_s = _crossing_s(longer, voltage_v, reached_v, longer.time_s > recording.time_s[last])
    return CutOff(cut_off_v, row, float(measured_s - began_s), float(model_s - began_s))


def _crossing_s(recording: Recording, voltage_v: Floats, level_v: float, rows: NDArray[np.bool_]) -> float:
    below = rows & (voltage_v <= level_v)
    if not below.any():
        return math.inf
    row = int(np.argmax(below))
    if row == 0 or not voltage_v[row - 1] > level_v:
        return float(recording.time_s[row])
    return float(np.interp(level_v, voltage_v[[row, row - 1]], recording.time_s[[row, row - 1]]))


def _continued(recording: Recording, first: int, last: int) -> Recording:
    """For a model that outlasts the test: the last quarter of the load goes on, again and again."""
    time_s = recording.time_s
    since = int(np.searchsorted(time_s, time_s[last] - _REPEATED_SHARE * (time_s[last] - time_s[first])))
    rows = np.r_[: last + 1, np.tile(np.arange(since, last + 1), _REPEATS)]
    names = ("current_a", "voltage_v", "ambient_c", "temperature_c")
    columns = {name: column[rows] for name in names if (column := getattr(recording, name)) is not None}
    return replace(recording, time_s=time_s[0] + np.cumsum(recording.step_s[rows]), **columns)
