"""What a sample of lives says about its population, and which runs no other beats."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vehicle_models.records import Floats

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
_FEWEST_FOR_CORRELATION = 8
_FEWEST_SPARE_SAMPLES = 4


class Estimate(NamedTuple):
    """An end of the interval is NaN where the sample is too small to give it."""

    value: float
    low: float
    high: float


class Share(NamedTuple):
    variance_pct: float
    p_value: float


def pareto_front(first: Floats, second: Floats) -> list[int]:
    """The points that none equals in one and exceeds in the other, by rising `first`. More is better."""
    front: list[int] = []
    for place in np.lexsort((second, first))[::-1].tolist():
        last = front[-1] if front else place
        if second[place] > second[last] or (first[place], second[place]) == (first[last], second[last]):
            front.append(place)
    return front[::-1]


def quantile(values: Floats, share: float) -> Estimate:
    """Its interval lies between two of the values, and holds whatever their distribution."""
    from scipy import stats

    low, high = stats.quantile_test(values, p=share).confidence_interval(CONFIDENCE)
    return Estimate(float(np.quantile(values, share, method="median_unbiased")), float(low), float(high))


def fewest_for_interval(share: float) -> int:
    """How many values `quantile` needs to give both ends."""
    return math.ceil(math.log(_TAIL) / math.log(max(share, 1 - share)))


def lognormal_quantile(values: Floats, share: float) -> Estimate:
    """Exact, by the noncentral t distribution, if the values are lognormal."""
    from scipy import stats

    count = len(values)
    if count < 3 or values.min() <= 0:
        return Estimate(math.nan, math.nan, math.nan)
    logs, root, z = np.log(values), math.sqrt(count), stats.norm.ppf(share)
    deviations = [z, *stats.nct.ppf([_TAIL, 1 - _TAIL], count - 1, z * root) / root]
    return Estimate(*np.exp(logs.mean() + logs.std(ddof=1) * np.array(deviations)).tolist())


def rank_correlation(first: Floats, second: Floats) -> Estimate | None:
    """Spearman's, with Fisher's interval at Bonett and Wright's variance."""
    from scipy import stats

    if len(first) < _FEWEST_FOR_CORRELATION or not (np.ptp(first) > 0 and np.ptp(second) > 0):
        return None
    rho = float(stats.spearmanr(first, second).statistic)
    margin = stats.norm.isf(_TAIL) * math.sqrt((1 + rho**2 / 2) / (len(first) - 3))
    centre = math.atanh(rho) if abs(rho) < 1 else math.copysign(math.inf, rho)
    return Estimate(rho, math.tanh(centre - margin), math.tanh(centre + margin))


def variance_shares(
    outcome: Floats, causes: Mapping[str, Sequence[float | str]]
) -> tuple[dict[str, Share], float] | None:
    """What a linear model loses without each cause, with its F test; and what the whole model explains, in %."""
    from scipy import stats

    terms = {name: _terms(values) for name, values in causes.items() if len(set(values)) > 1}
    if not terms or not np.ptp(outcome) > 0:
        return None
    left, rank = _unexplained(outcome, list(terms.values()))
    if (spare := len(outcome) - rank) < _FEWEST_SPARE_SAMPLES:
        return None
    total, shares = float(np.var(outcome)) * len(outcome), {}
    for name in terms:
        without, lesser_rank = _unexplained(outcome, [one for key, one in terms.items() if key != name])
        lost, freedom = max(without - left, 0.0), max(rank - lesser_rank, 1)
        ratio = lost / freedom / (max(left, 1e-12 * total) / spare)
        shares[name] = Share(100 * lost / total, float(stats.f.sf(ratio, freedom, spare)))
    return shares, 100 * (1 - left / total)


def _terms(values: Sequence[float | str]) -> Floats:
    """A column for a number, or one for each name."""
    if any(isinstance(value, str) for value in values):
        return np.array([[value == name for name in dict.fromkeys(values)] for value in values], float)
    numbers = np.array(values, float)[:, None]
    return np.asarray((numbers - numbers.mean()) / numbers.std())


def _unexplained(outcome: Floats, terms: list[Floats]) -> tuple[float, int]:
    model = np.hstack([np.ones((len(outcome), 1)), *terms])
    fitted, _, rank, _ = np.linalg.lstsq(model, outcome)
    return float(np.sum((outcome - model @ fitted) ** 2)), int(rank)
