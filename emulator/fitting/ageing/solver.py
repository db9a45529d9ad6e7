"""The likeliest values of the ageing law, given check-ups and priors, and variants that fit them as well."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri

from emulator.fitting.ageing.checkups import Checkups, predict
from emulator.fitting.ageing.priors import PRIORS, Prior
from vehicle_models.cells.ageing import Cycling, EarlyLoss, Resistance, Storage
from vehicle_models.cells.exposure import many_laws
from vehicle_models.records import Floats

Quantity = Literal["capacity", "resistance"]
VARIANTS = 19
"""The lowest and the highest of so many draws enclose the next in nine cases of ten."""
_TABLES: dict[str, Any] = {
    "storage": Storage,
    "cycling": Cycling,
    "early": EarlyLoss,
    "resistance": Resistance,
}
# A series may be off by a floor and a share of its whole change. Its check-ups err together, so few count.
_FLOOR = {"capacity": 0.001, "resistance": 0.01}
_SHARE, _MOST_INDEPENDENT = 0.025, 10
_LEAST_CELL_SCATTER = 0.05
_STEP = 1e-5


class Solution(NamedTuple):
    values: dict[str, float]
    cost: float
    """Half the sum of the squared errors, each in standard deviations."""
    doubt_left: dict[str, float]
    """Of each fitted value: its standard deviation, as a share of its prior's."""


class Problem:
    """The unknowns count in standard deviations from their priors."""

    def __init__(
        self,
        checkups: Checkups,
        quantity: Quantity,
        keys: Sequence[str],
        known: Mapping[str, float],
    ) -> None:
        self._checkups, self._quantity, self._keys, self._known = checkups, quantity, keys, known
        self._priors = [PRIORS[key] for key in keys]
        self._bounds = np.array([_bounds(key, PRIORS[key]) for key in keys]).T
        measured = getattr(checkups, quantity)
        self._rows = np.flatnonzero(~np.isnan(measured))
        self._change, self._series = measured[self._rows] - 1, checkups.series[self._rows]
        whole = np.zeros(len(checkups.names))
        np.maximum.at(whole, self._series, np.abs(self._change))
        self._error = _FLOOR[quantity] + _SHARE * whole[self._series]
        self._weight = np.sqrt(np.minimum(_MOST_INDEPENDENT / np.bincount(self._series)[self._series], 1))
        self._best = np.zeros(len(keys))

    def solve(self) -> Solution:
        found = self._solved(self._best, self._change, np.zeros_like(self._best), 1e-7)
        self._best = found.x
        doubts = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
        return Solution(self._plain(found.x), found.cost, dict(zip(self._keys, doubts.tolist(), strict=True)))

    def solve_as_scattered(self) -> Solution:
        """Solve again with the errors as large as `solve` found them, so that scatter is not taken for a trend."""
        missed = np.abs(self._changes(self._best) - self._change) / self._error
        self._error = self._error * max(float(np.median(missed)) / ndtri(0.75), 1.0)
        return self.solve()

    def variants(self) -> list[dict[str, float]]:
        """Fit again, with the priors and each series' loss drawn anew: randomised maximum likelihood.

        So what the data fix stays, and what they leave open varies as its prior does. Call after `solve`.
        """
        random, count = np.random.default_rng(1), len(self._checkups.names)
        centres, scatters = _draws(random, len(self._keys)), _draws(random, count)
        scatters = np.exp(scatters * self.scatter())[:, self._series]
        return [
            self._plain(self._solved(self._best, self._change * scatter, centre, 1e-3).x)
            for centre, scatter in zip(centres, scatters, strict=True)
        ]

    def scatter(self) -> float:
        """Give how far a series' loss usually lies from the law's, as a share."""
        missed = np.bincount(self._series, (self._changes(self._best) - self._change) ** 2)
        sizes = np.bincount(self._series, self._change**2 + self._error**2)
        return max(float(np.sqrt(np.mean(missed[sizes > 0] / sizes[sizes > 0]))), _LEAST_CELL_SCATTER)

    def _solved(self, start: Floats, change: Floats, centre: Floats, tolerance: float) -> Any:
        def errors(unknowns: Floats) -> Floats:
            missed = (self._changes(unknowns) - change) / self._error
            # Large errors count in proportion, not squared: one cell that fails early must not bend the law.
            softened = missed * np.sqrt(2 / (1 + np.sqrt(1 + missed**2)))
            return np.concatenate([softened * self._weight, unknowns - centre], axis=-1)

        def slopes(unknowns: Floats) -> Floats:
            found = errors(unknowns + _STEP * np.eye(len(unknowns) + 1, len(unknowns), -1))
            return np.asarray((found[1:] - found[0]).T / _STEP)

        start = np.clip(start, *self._bounds)
        return least_squares(errors, start, slopes, self._bounds, ftol=tolerance, max_nfev=200)

    def _changes(self, unknowns: Floats) -> Floats:
        law = many_laws(self._values(unknowns))
        found = getattr(predict(law, getattr(law, "early", None), self._checkups), self._quantity)
        return np.asarray(found[..., self._rows] - 1)

    def _values(self, unknowns: Floats) -> dict[str, Any]:
        columns = unknowns.T[..., None] if unknowns.ndim > 1 else unknowns
        return dict(self._known) | {
            key: prior.at(steps) for key, prior, steps in zip(self._keys, self._priors, columns, strict=True)
        }

    def _plain(self, unknowns: Floats) -> dict[str, float]:
        return {key: float(f"{round(value, 9) + 0.0:.4g}") for key, value in self._values(unknowns).items()}


def prior_variants(keys: Sequence[str]) -> list[dict[str, float]]:
    """Draw values for which there is no data."""
    return [
        {
            key: PRIORS[key].at(np.clip(one, *_bounds(key, PRIORS[key])))
            for key, one in zip(keys, steps, strict=True)
        }
        for steps in _draws(np.random.default_rng(2), len(keys))
    ]


def _draws(random: np.random.Generator, size: int) -> Floats:
    """Give a row of standard normal numbers for each variant, as a Latin hypercube."""
    quantiles = ndtri((np.arange(VARIANTS) + 0.5) / VARIANTS)
    return random.permuted(np.tile(quantiles, (size, 1)), axis=1).T


def _bounds(key: str, prior: Prior) -> Floats:
    """Give the bounds of the law's field, in standard deviations from the prior."""
    table, _, name = key.partition(".")
    rules = _TABLES[table].model_fields[name].metadata
    ends = np.array(
        [next(getattr(rule, end) for rule in rules if hasattr(rule, end)) for end in ("ge", "le")]
    )
    if prior.is_factor:
        return np.asarray(np.log(np.maximum(ends, 1e-12) / prior.usual) / np.log(prior.spread))
    return np.asarray((ends - prior.usual) / prior.spread)
