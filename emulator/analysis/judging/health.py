"""The reference for health: what discharges from full to empty have shown, and what lies between them."""

from typing import NamedTuple

import numpy as np

from emulator.analysis.judging.trial import Trial
from vehicle_models.records import Floats

_LASTS_CAPACITIES = 3.0
"""Health is taken to stay the same while a battery gives so many nominal capacities. A round of Cycle 3 has 2.3."""
_FASTEST_WEAR = 3.0
"""Over a longer stretch, wear may go this many times as fast as its mean."""


class KnownHealth(NamedTuple):
    row: int
    health_pct: float
    direct: bool = True
    """False if it was counted across so many cycles that wear and lost charge cannot be told apart."""


class Health(NamedTuple):
    """At each row it lies between the two. NaN after the last row at which it is known."""

    lowest_pct: Floats
    highest_pct: Floats
    known: list[KnownHealth]


def is_direct(trial: Trial, given_ah: float) -> bool:
    """Whether the battery is still the same after giving so much."""
    return bool(given_ah <= _LASTS_CAPACITIES * trial.capacity_ah)


def find_health(trial: Trial, measured: list[KnownHealth]) -> Health:
    lowest_pct, highest_pct = np.full((2, len(trial.time_s)), np.nan)
    if trial.terms.health_pct is not None:
        lowest_pct[:] = highest_pct[:] = trial.terms.health_pct
        return Health(lowest_pct, highest_pct, [])
    known, given_ah, before = _with_model(trial, measured), trial.given_ah, None
    for found in known:
        rows = slice(before.row + 1 if before else 0, found.row + 1)
        since_ah = given_ah[rows] - given_ah[rows.start]
        if is_direct(trial, since_ah[-1]):
            lowest_pct[rows] = highest_pct[rows] = found.health_pct
        else:
            earlier_pct = before.health_pct if before else max(found.health_pct, 100.0)
            share, ends_pct = since_ah / since_ah[-1], (earlier_pct, found.health_pct)
            soonest_pct = np.interp(share, (0, 1 / _FASTEST_WEAR), ends_pct)
            latest_pct = np.interp(share, (1 - 1 / _FASTEST_WEAR, 1), ends_pct)
            lowest_pct[rows], highest_pct[rows] = np.sort([soonest_pct, latest_pct], axis=0)
        before = found
    return Health(lowest_pct, highest_pct, known)


def _with_model(trial: Trial, measured: list[KnownHealth]) -> list[KnownHealth]:
    """A simulated battery's own health stands in where the record cannot show it."""
    if trial.model is None:
        return measured
    start = KnownHealth(0, trial.model.start_health_pct)
    end = KnownHealth(len(trial.time_s) - 1, trial.model.end_health_pct)
    direct = [] if trial.model.cold else [one for one in measured if one.direct]
    if direct == measured and not trial.model.cold:
        return measured
    return direct if direct and direct[-1].row == end.row else [*(direct or [start]), end]
