"""A first look at the recordings: the capacity, the resistance, and where each recording starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from emulator.fitting.circuit.typical import Typical
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay
from emulator.fitting.shorten import shorten
from vehicle_models.cells.cell import CellParameters, scaled
from vehicle_models.records import Floats
from vehicle_models.units import S_PER_H

DRIVE_CYCLE, PULSES, SLOW_CHARGE = "drive cycle", "pulses", "slow charge"

_LEVELS, _MANY_STEPS = 20, 10
_LOADED_FULL_ABOVE_PCT, _MOST_FIRST_LOSS_V = 75.0, 0.15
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


class Beginning(NamedTuple):
    soc_pct: float
    evident: bool
    """Whether the first voltage tells it."""


@dataclass(frozen=True)
class Survey:
    typical: Typical
    """At the capacity and resistance found."""
    starts: list[Beginning]
    capacity_from: CapacityFrom
    misfits_v: list[float]
    """How far each recording lies from the typical cell, at best."""
    shows_resistance: list[bool]


def survey(recordings: Sequence[Recording], typical: Typical, capacity_ah: float | None) -> Survey:
    """`capacity_ah` stands wherever the recordings do not show the capacity themselves."""
    swing_ah = max(recording.swing_ah for recording in recordings)
    found_ah, shown = max(capacity_ah or 0.0, swing_ah), False
    short = [one.recording for one in shorten(recordings, found_ah, _ROWS_EACH * len(recordings))]
    starts_pct = [_centred_start_pct(recording, typical, found_ah) for recording in short]
    for _ in range(_ROUNDS):
        like, _ = _typical_like(typical, short, found_ah, starts_pct)
        curves = [_RestCurve(like, *pair) for pair in zip(short, starts_pct, strict=True)]
        found_ah, ends_seen, clear = _capacity_ah(curves, swing_ah)
        shown = ends_seen or (clear and swing_ah > typical.prior.marks.least_swing * found_ah)
        if capacity_ah and not shown:
            found_ah = capacity_ah
        starts_pct = [curve.best_start(found_ah)[0] for curve in curves]
    lasts_s = max(np.ptp(recording.time_s) for recording in recordings)
    can_guess = swing_ah > _LEAST_SWING * found_ah and (clear or lasts_s > S_PER_H)
    source: CapacityFrom = "data" if shown else "user" if capacity_ah else "guess" if can_guess else "nothing"
    starts = [Beginning(pct, one.start_pct is not None) for pct, one in zip(starts_pct, curves, strict=True)]
    like, shows_resistance = _typical_like(typical, short, found_ah, starts_pct)
    return Survey(like, starts, source, [curve.misfit_v(found_ah) for curve in curves], shows_resistance)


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


def _evident_start_pct(recording: Recording, typical: Typical, capacity_ah: float) -> float | None:
    """The start, if the first voltage lies in a knee and no current explains that."""
    voltage_v, rate_c, marks = (
        recording.voltage_v[0],
        recording.current_a[0] / capacity_ah,
        typical.prior.marks,
    )
    if voltage_v > typical.ocv_v(marks.full_from_pct) and rate_c > -_RESTING_BELOW_C:
        return 100.0
    if voltage_v < typical.ocv_v(marks.empty_to_pct) and rate_c < _RESTING_BELOW_C:
        circuit = typical.cell.circuit
        return max(float(np.interp(voltage_v, circuit.ocv_v, circuit.soc_pct)), 0.0)
    return None


class _RestCurve:
    """A recording's voltage less the typical cell's losses, to slide and stretch along the typical OCV."""

    def __init__(self, typical: Typical, recording: Recording, start_pct: float) -> None:
        cell, marks = typical.cell, typical.prior.marks
        loss_v = cell.nominal_voltage_v - replay(_flat(cell), recording, start_pct).voltage_v
        rest_v, full_v = recording.voltage_v + loss_v, typical.ocv_v(marks.full_from_pct)
        rows = np.unique(np.linspace(0, len(recording.time_s) - 1, _POINTS).astype(int))
        self.loss_v, self.rest_v, self.drawn_ah = loss_v[rows], rest_v[rows], recording.drawn_ah[rows]
        self.table = np.array(cell.circuit.soc_pct), np.array(cell.circuit.ocv_v)
        self.start_pct = _evident_start_pct(recording, typical, cell.capacity_ah)
        # A log that begins under load has lost the full cell's voltage, but for what the load explains.
        loaded_v, lost_v = recording.voltage_v[0], min(loss_v[1], _MOST_FIRST_LOSS_V)
        loaded = recording.current_a[0] > _RESTING_BELOW_C * cell.capacity_ah
        if loaded and loaded_v > typical.ocv_v(_LOADED_FULL_ABOVE_PCT) and loaded_v + lost_v > full_v:
            self.start_pct = 100.0
        mild_v = rest_v[np.abs(loss_v) < _MILD_LOSS_V]
        self.joins_the_knees = any(mild_v > full_v) and any(mild_v < typical.ocv_v(marks.well_empty_pct))

    def best_start(self, capacity_ah: float) -> tuple[float, float]:
        """The start that fits best, and the error that it leaves."""
        starts_pct = _STARTS_PCT if self.start_pct is None else np.array([self.start_pct])
        error_v = self._errors_v(starts_pct, capacity_ah)
        errors_v = _OUTLIER_V * np.sqrt(np.mean(np.arcsinh(error_v / _OUTLIER_V) ** 2, axis=1))
        best = int(np.argmin(errors_v))
        return float(starts_pct[best]), float(np.hypot(errors_v[best], _ERROR_FLOOR_V))

    def misfit_v(self, capacity_ah: float) -> float:
        error_v = self._errors_v(np.array([self.best_start(capacity_ah)[0]]), capacity_ah)
        # By charge, so that a long hold or rest in a knee does not decide.
        return float(np.average(np.abs(error_v[0]), weights=np.abs(np.gradient(self.drawn_ah)) + 1e-12))

    def _errors_v(self, starts_pct: Floats, capacity_ah: float) -> Floats:
        error_v = self.rest_v - np.interp(
            starts_pct[:, None] - 100 * self.drawn_ah / capacity_ah, *self.table
        )
        # The losses are poorly known, so they may be scaled, and rows with large ones count for less.
        trust = 1 / np.hypot(1, self.loss_v / (3 * _OUTLIER_V))
        along = np.clip(error_v, -_OUTLIER_V, _OUTLIER_V) @ (self.loss_v * trust**2)
        excess = np.clip(along / (np.sum((self.loss_v * trust) ** 2) + _ERROR_FLOOR_V**2), *_LOSS_EXCESS)
        return np.asarray((error_v - excess[:, None] * self.loss_v) * trust)


def _flat(cell: CellParameters) -> CellParameters:
    """The cell with an OCV that never moves, so that its voltage shows the losses alone."""
    ocv_v = [cell.nominal_voltage_v] * cell.circuit.knots
    return cell.model_copy(update={"circuit": cell.circuit.model_copy(update={"ocv_v": ocv_v})})


def _centred_start_pct(recording: Recording, typical: Typical, capacity_ah: float) -> float:
    evident_pct = _evident_start_pct(recording, typical, capacity_ah)
    middle_ah = (recording.drawn_ah.max() + recording.drawn_ah.min()) / 2
    return float(50 + 100 * middle_ah / capacity_ah) if evident_pct is None else evident_pct


def _capacity_ah(curves: list[_RestCurve], swing_ah: float) -> tuple[float, bool, bool]:
    """The capacity that fits best, whether a test meets both ends, and whether a larger one is clearly worse."""
    swings_ah = np.array([np.ptp(curve.drawn_ah) for curve in curves])

    def errors(capacity_ah: float) -> Floats:
        return np.log([curve.best_start(capacity_ah)[1] for curve in curves])

    tried_ah = swing_ah * _CAPACITY_OVER_SWING
    whole_ah = [swing for curve, swing in zip(curves, swings_ah, strict=True) if curve.joins_the_knees]
    if ends_seen := max(whole_ah, default=0.0) > _LEAST_SWING * swing_ah:
        tried_ah = tried_ah[tried_ah < _MOST_OVER_WHOLE * swing_ah]
    best_ah = float(min(tried_ah, key=lambda capacity_ah: float(errors(capacity_ah) @ swings_ah)))
    worse = np.average(errors(best_ah * _CLEARLY_LARGER) - errors(best_ah), weights=swings_ah)
    return best_ah, bool(ends_seen), bool(worse > np.log(_CLEARLY_WORSE))


def _typical_like(
    typical: Typical, recordings: list[Recording], capacity_ah: float, starts_pct: list[float]
) -> tuple[Typical, list[bool]]:
    """Also gives which recordings show the resistance.

    The slow losses lie in the particles, which differ less between designs than the electrodes do.
    """
    flat = _flat(scaled(typical.cell, capacity_ah))
    ratios = [_resistance_ratio(typical, flat, *pair) for pair in zip(recordings, starts_pct, strict=True)]
    factor = float(np.median([ratio for ratio in ratios if ratio] or [1.0]))
    quick = scaled(typical.cell, capacity_ah, factor).circuit
    cell = scaled(typical.cell, capacity_ah, factor**0.5)
    is_quick = np.array(quick.pair_time_constant_s) < _QUICK_BELOW_S
    changes = {
        "series_resistance_ohm": quick.series_resistance_ohm,
        "pair_resistance_ohm": np.where(
            is_quick, quick.pair_resistance_ohm, cell.circuit.pair_resistance_ohm
        ).tolist(),
    }
    cell = cell.model_copy(update={"circuit": cell.circuit.model_copy(update=changes)})
    return replace(typical, cell=cell), [ratio is not None for ratio in ratios]


def _resistance_ratio(
    typical: Typical, flat: CellParameters, test: Recording, start_pct: float
) -> float | None:
    """The jump in voltage at steps in current, over the typical cell's."""
    marks, change_a = typical.prior.marks, np.diff(test.current_a)
    between_knees_v = typical.ocv_v(marks.full_from_pct) - typical.ocv_v(marks.empty_to_pct)
    steps = np.abs(change_a) > 0.2 * np.abs(test.current_a).max()
    steps &= np.abs(test.voltage_v[:-1] - flat.nominal_voltage_v) < between_knees_v
    if steps.sum() < _LEAST_STEPS or is_slow(test, flat.capacity_ah):
        return None
    modelled = np.diff(replay(flat, test, start_pct).voltage_v)[steps] @ change_a[steps]
    measured = np.diff(test.voltage_v)[steps] @ change_a[steps]
    return float(measured / modelled) if modelled < 0 and measured < 0 else None
