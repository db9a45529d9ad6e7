"""The ageing law applied step by step, as a run goes.

A step only looks its weights up in tables of the law's own functions. Temperature and SOC move slowly, so
their exponentials wait until the wear is settled.
"""

from typing import Annotated

import numpy as np

from vehicle_models.cells import ageing
from vehicle_models.cells.ageing import S_PER_YEAR, Ages, Law, equivalent_cycles, storage_paces
from vehicle_models.cells.rainflow import Rainflow, count_cycles
from vehicle_models.numerics import clamp
from vehicle_models.records import Floats, Record, Shape, fill
from vehicle_models.runtime import compiled, outlined
from vehicle_models.units import S_PER_H

_SWINGS, _SWINGS_PER_PCT = 201, 2.0
_RATES, _RATES_PER_C = 601, 10.0


class Tables(Record):
    depth: Annotated[Floats, Shape(_SWINGS)]
    pulse: Annotated[Floats, Shape(_SWINGS)]
    charge: Annotated[Floats, Shape(_RATES)]
    discharge: Annotated[Floats, Shape(_RATES)]
    """The rate's weight times the rate. That is convex, and stays so between the entries and beyond the last."""


class Age(Record):
    """The fields of `Ages`, and the time that has led to them."""

    storage_years: float
    steady_years: float
    resistance_years: float
    cycles: float
    elapsed_s: float


class Wearing(Record):
    law: Law
    tables: Tables
    rainflow: Rainflow
    age: Age
    charged: float
    fast: float
    discharged: float
    """Weighted full cycles since the wear was last settled."""
    settled_soc_pct: float
    settled_c: float


def start_wearing(wearing: Wearing, law: Law, soc_pct: float, temperature_c: float) -> None:
    fill(wearing.law, law)
    tables, rates_c = wearing.tables, np.arange(_RATES) / _RATES_PER_C
    tables.depth[:], tables.pulse[:] = ageing.swing_weights(law.cycling, np.linspace(0, 1, _SWINGS))
    tables.charge[:], tables.discharge[:] = rates_c * ageing.rate_weights(law.cycling, rates_c)
    rainflow = wearing.rainflow
    rainflow.count, rainflow.points[0], rainflow.soc_pct = 1, soc_pct, soc_pct
    wearing.settled_soc_pct, wearing.settled_c = soc_pct, temperature_c


@compiled
def _looked_up(table: Floats, place: float) -> float:
    below = min(int(place), len(table) - 2)
    return table[below] + (table[below + 1] - table[below]) * (place - below)  # type: ignore[no-any-return]


@compiled
def pass_charge(wearing: Wearing, rate_c: float, soc_pct: float, dt_s: float) -> None:
    """Book a step at `rate_c`, positive on discharge, that has ended at `soc_pct`."""
    rainflow, tables = wearing.rainflow, wearing.tables
    count_cycles(rainflow, soc_pct)
    if not abs(rate_c) > 0:
        return
    place = min(rainflow.swing_pct, 100.0) * _SWINGS_PER_PCT
    depth, pulse = _looked_up(tables.depth, place), _looked_up(tables.pulse, place)
    if rainflow.outer_share > 0:
        place = clamp(rainflow.outer_swing_pct, 0.0, 100.0) * _SWINGS_PER_PCT
        depth += rainflow.outer_share * (_looked_up(tables.depth, place) - depth)
        pulse += rainflow.outer_share * (_looked_up(tables.pulse, place) - pulse)
    half_h, place = dt_s * (0.5 / S_PER_H), min(abs(rate_c), 1e6) * _RATES_PER_C
    if rate_c < 0:
        wearing.charged -= depth * rate_c * half_h
        wearing.fast += pulse * _looked_up(tables.charge, place) * half_h
    else:
        wearing.discharged += (depth * rate_c + pulse * _looked_up(tables.discharge, place)) * half_h


@outlined
def pass_time(law: Law, age: Age, soc_pct: float, temperature_c: float, dt_s: float) -> None:
    storage, steady, resistance = storage_paces(law, clamp(soc_pct / 100, 0.0, 1.0), temperature_c)
    years = dt_s / S_PER_YEAR
    age.storage_years += storage * years
    age.steady_years += steady * years
    age.resistance_years += resistance * years
    age.elapsed_s += dt_s


@compiled
def settle(wearing: Wearing, temperature_c: float, dt_s: float) -> None:
    """Age the cell by the last `dt_s` and the charge that passed in it, at the SOC and warmth of its middle."""
    soc_pct = clamp((wearing.rainflow.soc_pct + wearing.settled_soc_pct) / 2, 0.0, 100.0)
    mean_c = (temperature_c + wearing.settled_c) / 2
    pass_time(wearing.law, wearing.age, soc_pct, mean_c, dt_s)
    wearing.age.cycles += equivalent_cycles(
        wearing.law.cycling, wearing.charged, wearing.fast, wearing.discharged, soc_pct / 100, mean_c
    )
    wearing.charged = wearing.fast = wearing.discharged = 0.0
    wearing.settled_soc_pct, wearing.settled_c = wearing.rainflow.soc_pct, temperature_c


def ages(age: Age) -> Ages:
    return Ages(age.storage_years, age.steady_years, age.resistance_years, age.cycles)
