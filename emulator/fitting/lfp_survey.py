"""A first look at LFP recordings: the capacity, the resistance, and where each recording starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from emulator.fitting.lfp_typical import TYPICAL
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay
from emulator.fitting.shorten import shorten
from vehicle_models.cells.cell import CellParameters, scaled
from vehicle_models.records import Floats
from vehicle_models.units import S_PER_H

DRIVE_CYCLE, PULSES = "drive cycle", "pulses"

_LEVELS, _MANY_STEPS = 20, 10
_FULL_ABOVE_V = 3.42
_EMPTY_BELOW_V, _WELL_EMPTY_BELOW_V = 3.1, 3.0
_MILD_LOSS_V = 0.12
_RESTING_BELOW_C = 0.05
_SLOW_BELOW_C = 0.125
_ROWS_EACH = 3000
_POINTS = 300
_ERROR_FLOOR_V = 0.008
_OUTLIER_V = 0.03
_CAPACITY_OVER_SWING = np.geomspace(0.97, 20, 100)
_STARTS_PCT = np.linspace(0, 100, 51)
_LOSS_EXCESS = (-0.7, 0.7)
_ROUNDS = 2
_LEAST_STEPS = 3
_QUICK_BELOW_S = 30.0
# The data shows the capacity only if one this much larger explains it this much worse.
_CLEARLY_LARGER, _CLEARLY_WORSE = 1.5, 1.25
_LEAST_SWING = 0.3
_MOST_OVER_WHOLE = 1.2


CapacityFrom = Literal["data", "user", "guess", "nothing"]


@dataclass(frozen=True)
class Survey:
    cell: CellParameters
    """The typical cell at the capacity and resistance found."""
    starts_pct: list[float]
    capacity_from: CapacityFrom


def survey(recordings: Sequence[Recording], capacity_ah: float | None) -> Survey:
    """`capacity_ah` stands wherever the recordings do not show the capacity themselves."""
    swing_ah = max(swing_of_ah(recording) for recording in recordings)
    found_ah, shown = max(capacity_ah or 0.0, swing_ah), False
    short = [one.recording for one in shorten(recordings, found_ah, _ROWS_EACH * len(recordings))]
    starts_pct = [_centred_start_pct(recording, found_ah) for recording in short]
    for _ in range(_ROUNDS):
        cell = _typical_like(short, found_ah, starts_pct)
        curves = [_RestCurve(cell, *pair) for pair in zip(short, starts_pct, strict=True)]
        found_ah, shown = _capacity_ah(curves, swing_ah)
        if capacity_ah and not shown:
            found_ah = capacity_ah
        starts_pct = [curve.best_start(found_ah)[0] for curve in curves]
    lasts_s = max(np.ptp(recording.time_s) for recording in recordings)
    can_guess = swing_ah > _LEAST_SWING * found_ah and lasts_s > S_PER_H
    source: CapacityFrom = "data" if shown else "user" if capacity_ah else "guess" if can_guess else "nothing"
    return Survey(_typical_like(short, found_ah, starts_pct), starts_pct, source)


def swing_of_ah(recording: Recording) -> float:
    return float(np.ptp(recording.drawn_ah))


def is_slow(recording: Recording, capacity_ah: float) -> bool:
    return bool(np.percentile(np.abs(recording.current_a), 99) < _SLOW_BELOW_C * capacity_ah)


def role_of(recording: Recording, capacity_ah: float) -> str:
    drawn_ah = np.diff(recording.drawn_ah)
    one_way = abs(drawn_ah.sum()) > 0.9 * np.abs(drawn_ah).sum()
    direction = ("discharge" if drawn_ah.sum() > 0 else "charge") if one_way else "cycle"
    if is_slow(recording, capacity_ah):
        return f"slow {direction}"
    levels = recording.current_a * _LEVELS / np.abs(recording.current_a).max()
    stepped_to = levels[1:][np.abs(np.diff(levels)) > 1].round()
    if len(stepped_to) < _MANY_STEPS:
        return direction
    return DRIVE_CYCLE if len(set(stepped_to)) > _LEVELS / 2 else PULSES


def evident_start_pct(recording: Recording, capacity_ah: float) -> float | None:
    """The start, if the first voltage lies in a knee and no current explains that."""
    voltage_v, rate_c = recording.voltage_v[0], recording.current_a[0] / capacity_ah
    if voltage_v > _FULL_ABOVE_V and rate_c > -_RESTING_BELOW_C:
        return 100.0
    if voltage_v < _EMPTY_BELOW_V and rate_c < _RESTING_BELOW_C:
        circuit = TYPICAL.circuit
        return max(float(np.interp(voltage_v, circuit.ocv_v, circuit.soc_pct)), 0.0)
    return None


class _RestCurve:
    """A recording's voltage less the typical cell's losses, to slide and stretch along the typical OCV."""

    def __init__(self, cell: CellParameters, recording: Recording, start_pct: float) -> None:
        model = replay(_flat(cell), recording, start_pct)
        rows = np.unique(np.linspace(0, len(recording.time_s) - 1, _POINTS).astype(int))
        self.loss_v = (cell.nominal_voltage_v - model.voltage_v)[rows]
        self.rest_v = recording.voltage_v[rows] + self.loss_v
        self.drawn_ah = recording.drawn_ah[rows]
        self.start_pct = evident_start_pct(recording, cell.capacity_ah)
        rest_v = recording.voltage_v + cell.nominal_voltage_v - model.voltage_v
        mild = np.abs(cell.nominal_voltage_v - model.voltage_v) < _MILD_LOSS_V
        self.joins_the_knees = any(rest_v[mild] > _FULL_ABOVE_V) and any(rest_v[mild] < _WELL_EMPTY_BELOW_V)

    def best_start(self, capacity_ah: float) -> tuple[float, float]:
        """The start that fits best, and the error that it leaves."""
        starts_pct = _STARTS_PCT if self.start_pct is None else np.array([self.start_pct])
        soc_pct = starts_pct[:, None] - 100 * self.drawn_ah / capacity_ah
        error_v = self.rest_v - np.interp(soc_pct, TYPICAL.circuit.soc_pct, TYPICAL.circuit.ocv_v)
        # The losses are poorly known, so they may be scaled, and rows with large ones count for less.
        trust = 1 / np.hypot(1, self.loss_v / (3 * _OUTLIER_V))
        along = np.clip(error_v, -_OUTLIER_V, _OUTLIER_V) @ (self.loss_v * trust**2)
        excess = np.clip(along / (np.sum((self.loss_v * trust) ** 2) + _ERROR_FLOOR_V**2), *_LOSS_EXCESS)
        error_v = (error_v - excess[:, None] * self.loss_v) * trust
        errors_v = _OUTLIER_V * np.sqrt(np.mean(np.arcsinh(error_v / _OUTLIER_V) ** 2, axis=1))
        best = int(np.argmin(errors_v))
        return float(starts_pct[best]), float(np.hypot(errors_v[best], _ERROR_FLOOR_V))


def _flat(cell: CellParameters) -> CellParameters:
    """The cell with an OCV that never moves, so that its voltage shows the losses alone."""
    ocv_v = [cell.nominal_voltage_v] * cell.circuit.knots
    return cell.model_copy(update={"circuit": cell.circuit.model_copy(update={"ocv_v": ocv_v})})


def _centred_start_pct(recording: Recording, capacity_ah: float) -> float:
    evident_pct = evident_start_pct(recording, capacity_ah)
    middle_ah = (recording.drawn_ah.max() + recording.drawn_ah.min()) / 2
    return float(50 + 100 * middle_ah / capacity_ah) if evident_pct is None else evident_pct


def _capacity_ah(curves: list[_RestCurve], swing_ah: float) -> tuple[float, bool]:
    swings_ah = np.array([np.ptp(curve.drawn_ah) for curve in curves])

    def errors(capacity_ah: float) -> Floats:
        return np.log([curve.best_start(capacity_ah)[1] for curve in curves])

    tried_ah = swing_ah * _CAPACITY_OVER_SWING
    whole_ah = [swing for curve, swing in zip(curves, swings_ah, strict=True) if curve.joins_the_knees]
    if ends_seen := max(whole_ah, default=0.0) > _LEAST_SWING * swing_ah:
        tried_ah = tried_ah[tried_ah < _MOST_OVER_WHOLE * swing_ah]
    best_ah = float(min(tried_ah, key=lambda capacity_ah: float(errors(capacity_ah) @ swings_ah)))
    worse = np.average(errors(best_ah * _CLEARLY_LARGER) - errors(best_ah), weights=swings_ah)
    return best_ah, bool(ends_seen) or bool(
        worse > np.log(_CLEARLY_WORSE) and swing_ah > _LEAST_SWING * best_ah
    )


def _typical_like(recordings: list[Recording], capacity_ah: float, starts_pct: list[float]) -> CellParameters:
    """The slow losses lie in the particles, which differ less between designs than the electrodes do."""
    factor = _resistance_factor(recordings, capacity_ah, starts_pct)
    quick, cell = scaled(TYPICAL, capacity_ah, factor).circuit, scaled(TYPICAL, capacity_ah, factor**0.5)
    is_quick = np.array(quick.pair_time_constant_s) < _QUICK_BELOW_S
    changes = {
        "series_resistance_ohm": quick.series_resistance_ohm,
        "pair_resistance_ohm": np.where(
            is_quick, quick.pair_resistance_ohm, cell.circuit.pair_resistance_ohm
        ).tolist(),
    }
    return cell.model_copy(update={"circuit": cell.circuit.model_copy(update=changes)})


def _resistance_factor(recordings: list[Recording], capacity_ah: float, starts_pct: list[float]) -> float:
    """The jump in voltage at steps in current, over the typical cell's."""
    cell = _flat(scaled(TYPICAL, capacity_ah))
    ratios = []
    for recording, start_pct in zip(recordings, starts_pct, strict=True):
        change_a = np.diff(recording.current_a)
        steps = np.abs(change_a) > 0.2 * np.abs(recording.current_a).max()
        steps &= np.abs(recording.voltage_v[:-1] - cell.nominal_voltage_v) < _FULL_ABOVE_V - _EMPTY_BELOW_V
        modelled = np.diff(replay(cell, recording, start_pct).voltage_v)[steps] @ change_a[steps]
        measured = np.diff(recording.voltage_v)[steps] @ change_a[steps]
        if (
            modelled < 0
            and measured < 0
            and steps.sum() >= _LEAST_STEPS
            and not is_slow(recording, capacity_ah)
        ):
            ratios.append(measured / modelled)
    return float(np.median(ratios or [1.0]))
