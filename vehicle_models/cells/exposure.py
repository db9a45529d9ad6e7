"""What a cell has gone through, as weighted points of stress, and what an ageing law makes of it."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from vehicle_models.cells import ageing
from vehicle_models.cells.ageing import Ages, EarlyLoss, Law, Values
from vehicle_models.records import Floats


class Stays(NamedTuple):
    """Where time was spent, cycling or not."""

    years: Any
    soc: Floats
    temperature_c: Floats


class Flows(NamedTuple):
    """Where charge passed. One capacity, in or out, is half a full cycle."""

    full_cycles: Any
    rate_c: Floats
    """Positive on discharge."""
    swing: Floats
    soc: Floats
    temperature_c: Floats


class Cycles(NamedTuple):
    """The same charge, as rainflow cycles."""

    full_cycles: Any
    depth: Floats
    soc: Floats


class Exposure(NamedTuple):
    """The first field of each part has the points' amounts: a vector, or a matrix with a row for each moment."""

    stays: Stays
    flows: Flows
    cycles: Cycles


def ages_of(law: Law, exposure: Exposure) -> Ages:
    stays, flows = exposure.stays, exposure.flows
    depth, pulse = ageing.swing_weights(law.cycling, flows.swing)
    on_charge, on_discharge = ageing.rate_weights(law.cycling, np.abs(flows.rate_c))
    charging = flows.rate_c < 0
    weighted = charging * depth, charging * pulse * on_charge, ~charging * (depth + pulse * on_discharge)
    cycles = ageing.equivalent_cycles(law.cycling, *weighted, flows.soc, flows.temperature_c)
    storage, steady, resistance = (
        _total(stays.years, pace) for pace in ageing.storage_paces(law, stays.soc, stays.temperature_c)
    )
    return Ages(storage, steady, resistance, _total(flows.full_cycles, cycles))


def early_loss(early: EarlyLoss, cycles: Cycles) -> Values:
    count = _total(cycles.full_cycles, np.ones_like(cycles.depth))
    size = _total(cycles.full_cycles, ageing.early_size(early, cycles.depth, cycles.soc))
    return size / np.maximum(count, 1e-12) * ageing.early_course(early, count)


def _total(amounts: Any, paces: Values) -> Values:
    return (amounts @ paces.T).T


def many_laws(values: Mapping[str, Values]) -> Any:
    """Make a law, with its `early`, from dotted keys. A column of values stands for as many laws at once."""
    tables: dict[str, dict[str, Values]] = {}
    for key, value in values.items():
        table, _, name = key.partition(".")
        tables.setdefault(table, {})[name] = value
    return SimpleNamespace(**{table: SimpleNamespace(**named) for table, named in tables.items()})
