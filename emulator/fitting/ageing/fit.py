"""Fitting a whole ageing law to check-ups, and saying what they left open."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.files.law_file import TABLES, LawFile, Tested
from emulator.fitting.ageing.checkups import Checkups, predict
from emulator.fitting.ageing.priors import FIXED, PRIORS
from emulator.fitting.ageing.solver import Problem, Solution, prior_variants
from vehicle_models.cells.exposure import many_laws
from vehicle_models.records import Floats

LEAST_CAPACITY = 2 / 3
"""Check-ups below this are left out: the law has no knee, and is not meant for worn-out cells."""
_USUAL = FIXED | {key: prior.usual for key, prior in PRIORS.items() if not key.startswith("early.")}
# An early loss could soak up any wear in shallow cycles, so it must be needed beyond doubt.
_EARLY_DEPTH, _EARLY_ROWS, _EARLY_GAIN, _EARLY_COST_SHARE = 0.5, 6, 15.0, 0.6
_MOST_DOUBT_LEFT = 0.75
# The edges of a duty that are rarer than this do not count as tested.
_RARE = 0.02


@dataclass(frozen=True)
class FittedLaw:
    law: LawFile
    undetermined: list[str]
    """The topics of `PRIORS` that the check-ups say little of."""


def fit_law(checkups: Checkups, held: tuple[str, ...] = ()) -> FittedLaw:
    """`held` are the starts of keys that keep their priors whatever the data."""
    checkups = _usable(checkups)
    problem, capacity = _fit_capacity(checkups, held)
    values, doubt_left = capacity.values, capacity.doubt_left
    if not np.isnan(checkups.resistance).all():
        resistance = Problem(checkups, "resistance", _keys("resistance."), values).solve()
        values, doubt_left = resistance.values, doubt_left | resistance.doubt_left
    drawn = [one | other for one, other in zip(problem.variants(), prior_variants(_keys(*held)), strict=True)]
    variants = {
        key: [float(f"{round(one[key], 9):.4g}") for one in drawn] for key in _keys("storage.", "cycling.")
    }
    known = {PRIORS[key].topic for key, doubt in doubt_left.items() if doubt < _MOST_DOUBT_LEFT}
    topics = dict.fromkeys(PRIORS[key].topic for key in _keys(*TABLES))
    law = _nested(values) | {"tested": _tested(checkups), "variants": _nested(variants)}
    return FittedLaw(LawFile.model_validate(law), [topic for topic in topics if topic not in known])


def errors_when_left_out(checkups: Checkups, held: tuple[str, ...] = ()) -> Floats:
    """Give each check-up's error in capacity, by a law that was fitted without its series."""
    errors = np.full(len(checkups.series), np.nan)
    for series in np.unique(checkups.series):
        rows = checkups.series == series
        law = many_laws(_fit_capacity(_usable(checkups.without(rows)), held)[1].values)
        errors[rows] = (predict(law, getattr(law, "early", None), checkups).capacity - checkups.capacity)[
            rows
        ]
    return errors


def _usable(checkups: Checkups) -> Checkups:
    return checkups.without(checkups.capacity < LEAST_CAPACITY)


def _keys(*starts: str) -> list[str]:
    return [key for key in PRIORS if key.startswith(starts)]


def _fit_capacity(checkups: Checkups, held: tuple[str, ...]) -> tuple[Problem, Solution]:
    keys = [key for key in _keys("storage.", "cycling.") if not key.startswith(held)]
    problem = Problem(checkups, "capacity", keys, _USUAL)
    cost, cycles = problem.solve().cost, checkups.exposure.cycles
    shallow = cycles.full_cycles @ (cycles.depth < _EARLY_DEPTH) > cycles.full_cycles.sum(axis=1) / 2
    rows = np.bincount(checkups.series, shallow & ~np.isnan(checkups.capacity))
    if rows.max() >= _EARLY_ROWS and cost > _EARLY_GAIN:
        with_early = Problem(checkups, "capacity", keys + _keys("early."), _USUAL)
        if with_early.solve().cost < min(cost - _EARLY_GAIN, _EARLY_COST_SHARE * cost):
            problem = with_early
    return problem, problem.solve_as_scattered()


def _nested(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: vars(table) for name, table in vars(many_laws(values)).items()}


def _tested(checkups: Checkups) -> Tested:
    stays, flows, _ = checkups.exposure
    lasts = [rows[-1] for rows in _measured_rows(checkups) if len(rows)]

    def span(amounts: Any, values: Floats) -> list[float] | None:
        ends = []
        for row in lasts:
            weights = amounts[[row]].toarray()[0]
            order = np.argsort(values)
            if weights.any():
                shares = np.cumsum(weights[order]) / weights.sum()
                ends += list(values[order][np.searchsorted(shares, [_RARE, 1 - _RARE])])
        return [float(f"{end(ends):.3g}") for end in (min, max)] if ends else None

    charge_c, discharge_c = span(flows.full_cycles, flows.rate_c) or (0.0, 0.0)
    return Tested(
        storage_temperature_c=span(stays.years, stays.temperature_c),
        cycling_temperature_c=span(flows.full_cycles, flows.temperature_c),
        charge_rate_c=max(-charge_c, 0.0),
        discharge_rate_c=max(discharge_c, 0.0),
    )


def _measured_rows(checkups: Checkups) -> list[np.ndarray]:
    """Give each series' rows that have a capacity, by age."""
    by_age = np.argsort(checkups.exposure.stays.years.sum(axis=1), kind="stable")
    by_age = by_age[~np.isnan(checkups.capacity[by_age])]
    return [by_age[checkups.series[by_age] == one] for one in range(len(checkups.names))]
