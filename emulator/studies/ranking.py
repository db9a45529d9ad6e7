"""Whether one run's cell outlives another's beyond the doubt in the ageing law.

Both lives rest on the same law, so most of its doubt cancels in their ratio. That is taken variant by variant.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from emulator.results.life import range_text
from emulator.studies.figures import LIFE
from emulator.studies.results import Results, grouped
from vehicle_models.records import Floats

LEAST_RATIO = 1.05
"""A smaller difference is within what the law's form, which no variant changes, may get wrong."""
METHOD = (
    "Each life is worked out for every variant of the ageing law that fits its data. Two lives differ if one is "
    f"at least {100 * (LEAST_RATIO - 1):.0f} % longer under every variant. That can hold although their ranges "
    "overlap, because the same variant lengthens or shortens both."
)
_MOST_FOR_ALL_PAIRS = 4


class Life(NamedTuple):
    name: str
    years: Floats
    """By the law, and then by each of its variants."""
    law: str


def life_of(name: str, years: float, variants: Mapping[str, Any]) -> Life:
    return Life(name, np.array([years, *variants.get("years", ())], float), variants.get("law", ""))


def verdicts(lives: Sequence[Life], where: str = "") -> Iterator[str]:
    """Give a sentence for each pair of a few lives. Of many: for the best and the worst, and for neighbours."""
    lives = sorted((one for one in lives if one.years.min() > 0), key=lambda one: -one.years[0])
    if len(lives) < 2:
        return
    if any(len(one.years) == 1 for one in lives):
        yield "A law without a range gave these lives, so nothing says whether they really differ."
        return
    few = len(lives) <= _MOST_FOR_ALL_PAIRS
    for longer, shorter in combinations(lives, 2) if few else [(lives[0], lives[-1]), *pairwise(lives)]:
        yield where + _verdict(longer, shorter)


def _verdict(longer: Life, shorter: Life) -> str:
    is_paired = longer.law == shorter.law and len(longer.years) == len(shorter.years)
    ratios = longer.years / (shorter.years if is_paired else shorter.years[:, None])
    low, high = float(ratios.min()), float(ratios.max())
    times = f"{range_text(low, high, 3 if 1 < low < 1.1 else 2 if low < 2 else None)} times the life"
    times += "" if is_paired else ", by another law"
    if low >= LEAST_RATIO:
        return f"{longer.name} outlives {shorter.name} beyond the law's doubt: {times}."
    return f"{longer.name} and {shorter.name} do not differ beyond the law's doubt: {times}."


def study_verdicts(results: Results) -> list[str]:
    """Compare the strategies at each setting of the grid's other keys, or else all points of the grid.

    A fleet counts with the geometric mean of those trucks that have a life at every point compared.
    """
    keys = [one.key for one in results.design.grid if len(one.values) > 1]
    compared = [key for key in keys if key.startswith("strategy.")] or keys
    found: list[str] = []
    for setting, entries in grouped(
        results.having(LIFE), [key for key in keys if key not in compared]
    ).items():
        groups = grouped([one for one in entries if one.row.figures[LIFE] > 0], compared)
        samples = [{one.point.sample for one in group} for group in groups.values()]
        lives = []
        for name, group in groups.items():
            name = name.removeprefix("strategy.name = ") if len(compared) == 1 else f"({name})"
            rows = [row for point, row in group if all(point.sample in one for one in samples)]
            each = [life_of(name, row.figures[LIFE], row.life_variants) for row in rows]
            if len({len(one.years) for one in each}) == 1:
                mean = np.exp(np.mean(np.log([one.years for one in each]), axis=0))
                lives.append(Life(name, mean, " ".join(one.law for one in each)))
        found += verdicts(lives, setting and f"With {setting}: ")
    return list(dict.fromkeys(found))
