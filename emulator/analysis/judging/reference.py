"""The reference: the charge left at each row, counted backwards from empty, and the battery's health."""

from dataclasses import dataclass

import numpy as np

from emulator.analysis.judging.health import Health, KnownHealth, find_health, is_direct
from emulator.analysis.judging.trial import Trial
from vehicle_models.records import Floats

_MOST_EMPTYING_C = 0.5
"""A faster discharge is a start, which may dip below the empty voltage at any charge."""
_LEAST_EMPTYING_C = 0.002
_NEARLY_EMPTY_SHARE = 1.01
"""A bench stops between two rows, so its log may end a little above the empty voltage."""
_APPROACH_SHARE = 1.15
_RECHARGED_SHARE = 0.05
_MOST_LOST_SHARE = 1 - 1 / 1.059
"""Of the charge put in: what Andersson measured in cycles that each ended full."""
_RESTED_FULL_CELL_V, _CHARGED_CELL_V, _TAPERED_C = 2.08, 2.2, 0.02
_RATED_C, _COLD_LOSS_PER_K, _COLD_LOSS_SPAN_C = 25.0, 0.01, (-40.0, 30.0)


@dataclass(frozen=True)
class EmptyPoint:
    time_s: float
    capacity_ah: float | None
    """From full to here, if the battery was full since the empty point before."""
    health_pct: float | None
    temperature_c: float | None
    overcharge_ah: float
    """What went in since the empty point before, and never came out."""


@dataclass(frozen=True)
class Reference:
    """NaN where there is none."""

    soc_ah: Floats
    plain_ah: Floats
    """The count alone, in which charge that was lost on the way still counts."""
    health: Health
    empty_points: list[EmptyPoint]


def find_reference(trial: Trial) -> Reference:
    """From the bench's record alone: nothing that the sensor said is read."""
    drawn_ah, given_ah = trial.drawn_ah, trial.given_ah
    soc_ah, plain_ah = np.full((2, len(drawn_ah)), np.nan)
    points: list[EmptyPoint] = []
    measured: list[KnownHealth] = []
    first = 0
    for empty in _empty_rows(trial, drawn_ah):
        rows = slice(first, empty + 1)
        backward_ah = drawn_ah[empty] - drawn_ah[rows]
        overcharge_ah = max(float(drawn_ah[first - 1] - drawn_ah[empty]), 0.0) if first else 0.0
        plain_ah[rows] = backward_ah
        full_ah = points[-1].capacity_ah if points and _was_full(trial, rows) else None
        lost_ah = _lost_in_cycling(backward_ah, overcharge_ah, full_ah or 0.0)
        soc_ah[rows] = _less_overcharge(backward_ah + lost_ah, overcharge_ah - lost_ah[0])
        # The corrected count is topped up to the capacity found before, so it would hide any wear.
        points.append(_empty_point(trial, rows, float(backward_ah.max()), overcharge_ah))
        if health_pct := points[-1].health_pct:
            since_full_ah = given_ah[empty] - given_ah[first + backward_ah.argmax()]
            measured.append(KnownHealth(empty, health_pct, is_direct(trial, since_full_ah)))
        first = empty + 1
    if not points and trial.terms.start_ah is not None:
        soc_ah = plain_ah = trial.terms.start_ah - drawn_ah
    return Reference(soc_ah, plain_ah, find_health(trial, measured), points)


def _lost_in_cycling(backward_ah: Floats, overcharge_ah: float, full_ah: float) -> Floats:
    """What is yet to be lost after each row, if the count falls short of `full_ah` where the battery was full."""
    peak = int(backward_ah.argmax())
    charged_ah = np.maximum(np.diff(backward_ah, append=backward_ah[-1]), 0.0)
    charged_ah[:peak] = 0.0
    to_come_ah: Floats = np.cumsum(charged_ah[::-1])[::-1]
    missing_ah = min(full_ah - backward_ah[peak], overcharge_ah)
    return to_come_ah * float(np.clip(missing_ah / max(to_come_ah[0], 1e-9), 0.0, _MOST_LOST_SHARE))


def _less_overcharge(backward_ah: Floats, overcharge_ah: float) -> Floats:
    """Count up from the empty point before, until the battery holds the most that it gives back."""
    forward_ah = backward_ah + overcharge_ah
    gassed_ah: Floats = np.maximum(np.maximum.accumulate(forward_ah) - backward_ah.max(), 0.0)
    return forward_ah - gassed_ah


def _empty_rows(trial: Trial, drawn_ah: Floats) -> list[int]:
    """One for each discharge to empty: where it first reaches the voltage, or else stops just short of it."""
    voltage_v, rate_c = trial.voltage_v, trial.current_a / trial.capacity_ah
    slow = (rate_c > _LEAST_EMPTYING_C) & (rate_c < _MOST_EMPTYING_C)
    # A loose lead drops the voltage at once; an empty battery comes down to it.
    approached = np.append(False, (slow & (voltage_v < _APPROACH_SHARE * trial.empty_v))[:-1])
    stops = np.append(rate_c[1:] < rate_c[:-1] / 2, True) | np.append(voltage_v[1:] > voltage_v[:-1], True)
    reached, near = voltage_v <= trial.empty_v, voltage_v <= _NEARLY_EMPTY_SHARE * trial.empty_v
    rows: list[int] = []
    for row in np.flatnonzero(
        slow & approached & (reached | (near & stops)) & (voltage_v > trial.empty_v / 2)
    ):
        since_ah = drawn_ah[rows[-1] : row + 1] if rows else drawn_ah
        if not rows or since_ah[0] - since_ah.min() > _RECHARGED_SHARE * trial.capacity_ah:
            rows.append(int(row))
        elif not reached[rows[-1]]:
            rows[-1] = int(row)
    return rows


def _empty_point(trial: Trial, rows: slice, capacity_ah: float, overcharge_ah: float) -> EmptyPoint:
    time_s, temperature_c = float(trial.time_s[rows][-1]), float(trial.temperature_c[rows][-1])
    known_c = None if np.isnan(temperature_c) else temperature_c
    if not _was_full(trial, rows):
        return EmptyPoint(time_s, None, None, known_c, overcharge_ah)
    warmth_k = np.clip(_RATED_C if known_c is None else known_c, *_COLD_LOSS_SPAN_C) - _RATED_C
    health_pct = float(100 * capacity_ah / (trial.capacity_ah * (1 + _COLD_LOSS_PER_K * warmth_k)))
    return EmptyPoint(time_s, capacity_ah, health_pct, known_c, overcharge_ah)


def _was_full(trial: Trial, rows: slice) -> bool:
    """A charge has tapered off; or the log starts here, as Andersson's tests do, with a charged battery."""
    cell_v, rate_c = trial.voltage_v[rows] / trial.cells, trial.current_a[rows] / trial.capacity_ah
    tapered = (cell_v > _CHARGED_CELL_V) & (rate_c < 0) & (rate_c > -_TAPERED_C)
    starts_full = rows.start == 0 and cell_v[0] > _RESTED_FULL_CELL_V and rate_c[0] > -_TAPERED_C
    return bool(starts_full or (tapered[1:] & tapered[:-1] & (np.diff(cell_v) > -0.001)).any())
