"""Check-ups of cells, each with what its cell had gone through by then."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from vehicle_models.cells import ageing
from vehicle_models.cells.ageing import EarlyLoss, Law, Values
from vehicle_models.cells.exposure import Cycles, Exposure, Flows, Stays, ages_of, early_loss
from vehicle_models.records import Floats

_DAYS_PER_YEAR, _H_PER_DAY = 365.25, 24.0
_NODES = 8


@dataclass(frozen=True)
class Checkups:
    """Each array has an item for each check-up, and `exposure` a row."""

    exposure: Exposure
    series: NDArray[np.int64]
    """The place in `names` of the cell, or the condition, that it belongs to."""
    names: list[str]
    capacity: Floats
    resistance: Floats
    """Both are shares of the value at `first`, and NaN where they were not measured."""
    first: NDArray[np.int64]
    """The check-up that it is relative to, or -1 for the new cell."""

    @property
    def is_cycled(self) -> NDArray[np.bool_]:
        return np.asarray(self.exposure.flows.full_cycles.sum(axis=1) > 0)

    def without(self, rows: NDArray[np.bool_]) -> "Checkups":
        """Give the same with some rows unmeasured."""
        capacity, resistance = (np.where(rows, np.nan, one) for one in (self.capacity, self.resistance))
        return replace(self, capacity=capacity, resistance=resistance)


class Prediction(NamedTuple):
    capacity: Values
    early_loss: Values
    """It is part of what `capacity` lacks."""
    resistance: Values


def predict(law: Law, early: EarlyLoss | None, checkups: Checkups) -> Prediction:
    ages = ages_of(law, checkups.exposure)
    lasting = ageing.lasting_loss(law, ages)
    passing = early_loss(early, checkups.exposure.cycles) if early else 0 * lasting
    cycled = ageing.cycling_loss(law.cycling, ages.cycles)
    capacity, resistance = (
        values / np.where(checkups.first < 0, 1.0, np.maximum(values[..., checkups.first], 0.05))
        for values in (
            1 - lasting - passing,
            1 + ageing.resistance_growth(law.resistance, ages.resistance_years, cycled),
        )
    )
    return Prediction(capacity, passing, resistance)


class SteadyTests(NamedTuple):
    """Tests at constant conditions, with an item for each check-up. Storage has no cycles, and any rates."""

    temperature_c: Floats
    soc: Floats
    depth: Floats
    charge_c: Floats
    discharge_c: Floats
    full_cycles: Floats
    days: Floats
    """Time that the cycles do not take is spent at the mean SOC."""

    @property
    def cycling_days(self) -> Floats:
        return self.full_cycles * (1 / self.charge_c + 1 / self.discharge_c) / _H_PER_DAY


def steady_exposure(tests: SteadyTests) -> Exposure:
    """Follow a cycle of each condition up and down, by Gauss's quadrature."""
    conditions, which = np.unique(np.column_stack(tests[:5]), axis=0, return_inverse=True)
    temperature_c, soc, depth, charge_c, discharge_c = (column[:, None] for column in conditions.T)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    way = (nodes + 1) / 2
    rising = soc + depth * (way - 0.5)

    def amounts(by_row: Floats) -> Any:
        count, each = by_row.shape
        places = which.reshape(-1, 1) * each + np.arange(each)
        entries = by_row.ravel(), (np.repeat(np.arange(count), each), places.ravel())
        return sparse.csr_array(entries, shape=(count, len(conditions) * each))

    def points(*blocks: Floats) -> Floats:
        return np.hstack(blocks).ravel()

    moving_days, along = np.minimum(tests.cycling_days, tests.days), np.ones(_NODES)
    days = np.column_stack([np.outer(moving_days, weights / 2), tests.days - moving_days])
    warm_c = temperature_c * along
    return Exposure(
        Stays(amounts(days / _DAYS_PER_YEAR), points(rising, soc), points(warm_c, temperature_c)),
        Flows(
            amounts(np.outer(tests.full_cycles, np.tile(weights / 4, 2))),
            points(-charge_c * along, discharge_c * along),
            points(depth * way, depth * way),
            points(rising, rising[:, ::-1]),
            points(warm_c, warm_c),
        ),
        Cycles(amounts(tests.full_cycles[:, None]), depth.ravel(), soc.ravel()),
    )


def stacked(kind: Any, pieces: Iterable[Any]) -> Any:
    """Join several `Stays`, `Flows` or `Cycles` into one. Each keeps its own rows and its own points."""
    amounts, *values = zip(*pieces, strict=True)
    return kind(sparse.csr_array(sparse.block_diag(amounts)), *map(np.concatenate, values))


def joined(parts: Sequence[Checkups]) -> Checkups:
    stays, flows, cycles = zip(*(one.exposure for one in parts), strict=True)
    series = np.cumsum([0, *(len(one.names) for one in parts)])
    rows = np.cumsum([0, *(len(one.series) for one in parts)])
    return Checkups(
        Exposure(stacked(Stays, stays), stacked(Flows, flows), stacked(Cycles, cycles)),
        np.concatenate([one.series + at for one, at in zip(parts, series, strict=False)]),
        [name for one in parts for name in one.names],
        np.concatenate([one.capacity for one in parts]),
        np.concatenate([one.resistance for one in parts]),
        np.concatenate(
            [np.where(one.first < 0, -1, one.first + at) for one, at in zip(parts, rows, strict=False)]
        ),
    )
