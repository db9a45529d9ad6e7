"""A sampled study as fleets: one for each point of its grid, all of the same trucks."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emulator.files.output import write_csv
from emulator.report.page import number
from emulator.studies import statistics
from emulator.studies.figures import FUEL, LIFE, TRAITS
from emulator.studies.folder import FLEET
from emulator.studies.results import Entry, Results, column, grouped
from emulator.studies.statistics import Estimate, Share
from vehicle_models.records import Floats

SHARES = {"b10": 0.1, "median": 0.5}


@dataclass(frozen=True)
class Fleet:
    label: str
    trucks: list[Entry]
    """Those that have a life."""

    @property
    def lives_years(self) -> Floats:
        return column(self.trucks, LIFE)

    @cached_property
    def quantiles(self) -> dict[str, Estimate]:
        return {name: statistics.quantile(self.lives_years, share) for name, share in SHARES.items()}

    @cached_property
    def lognormal_b10(self) -> Estimate:
        return statistics.lognormal_quantile(self.lives_years, SHARES["b10"])

    @property
    def mean_saving_pct(self) -> float:
        """Of the trucks that have a saving, and NaN if none has."""
        savings = column([truck for truck in self.trucks if FUEL in truck.row.figures], FUEL)
        return float(savings.mean()) if len(savings) else math.nan

    def traits(self) -> dict[str, Estimate]:
        """How each trait ranks with life, the strongest first."""
        found = {
            key: statistics.rank_correlation(column(self.trucks, key), self.lives_years) for key in TRAITS
        }
        known = [(key, estimate) for key, estimate in found.items() if estimate]
        return dict(sorted(known, key=lambda pair: -abs(pair[1].value)))

    def shares(self, keys: list[str]) -> tuple[dict[str, Share], float] | None:
        """Of the variance in the logarithm of life, since stresses multiply."""
        if self.lives_years.min() <= 0:
            return None
        drawn = {key: [truck.point.values[key].shown for truck in self.trucks] for key in keys}
        return statistics.variance_shares(np.log(self.lives_years), drawn)


def fleets_of(results: Results) -> list[Fleet]:
    trucks = results.having(LIFE) if results.design.samples else []
    return [Fleet(*group) for group in grouped(trucks, [one.key for one in results.design.grid]).items()]


def with_interval(estimate: Estimate, decimals: int | None = None) -> str:
    value, low, high = (number(one, decimals) if np.isfinite(one) else "?" for one in estimate)
    return f"{value} ({low} to {high})" if np.isfinite(estimate.value) else number(None)


def write_fleets(results: Results, fleets: list[Fleet]) -> None:
    rows = [_row(fleet, [one.key for one in results.design.grid]) for fleet in fleets]
    if rows:
        write_csv(results.folder / FLEET, {name: [row[name] for row in rows] for name in rows[0]})


def _row(fleet: Fleet, keys: list[str]) -> dict[str, Any]:
    row: dict[str, Any] = {key: fleet.trucks[0].point.values[key].shown for key in keys}
    row |= {"trucks": len(fleet.trucks), f"mean_{FUEL}": fleet.mean_saving_pct}
    for name, estimate in (fleet.quantiles | {"lognormal_b10": fleet.lognormal_b10}).items():
        row |= zip((f"{name}_years", f"{name}_low_years", f"{name}_high_years"), estimate, strict=True)
    return row
