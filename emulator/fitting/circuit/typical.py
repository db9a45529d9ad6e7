"""Where a fit starts, and how far from there it expects a cell to lie. It stays there wherever the data says nothing.

A chemistry's [fit] table gives the voltages, and names a file of `presets/fit-priors/` for all the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from emulator.fitting.recording import Recording
from vehicle_models.cells.cell import CellLimits, CellParameters, Thermal, scaled
from vehicle_models.cells.chemistry import read_chemistry
from vehicle_models.cells.circuit_parameters import CircuitParameters
from vehicle_models.presets import preset_data
from vehicle_models.records import Floats, Parameters

Curve = list[tuple[float, float]]
"""Points to interpolate between; by SOC, unless something else is said."""
Spread = float | list[float]

_LIMIT_STEP_V, _METER_V = 0.05, 0.005
_CALM_BELOW_C = 0.1
_STRETCHED_FROM_PCT = 10.0
# For an OCV that is read off the tests.
_NEARLY_WIDEST = 0.8
_USUAL_OHM_AH, _LASTING_OVER_INSTANT = 0.08, 1.5
_LEAST_RISE_V_PER_PCT = 2e-4
_PAST_EMPTY, _PAST_FULL = {-5.0: 0.4, -1.0: 0.75}, {100.5: 1.01, 105.0: 1.17}


class Marks(Parameters):
    """The states of charge whose OCV tells something."""

    full_from_pct: float
    """A test that starts above this starts full."""
    held_full_pct: float
    """A charge that dies away above this ends full."""
    empty_to_pct: float
    well_empty_pct: float
    """A test that starts below the first has a known start, and one that comes below the second has met empty."""
    slow_end_pct: float
    """A slow discharge is here when its voltage passes this OCV."""
    least_swing: float
    """The share of the charge that shows the capacity, in a test that does not meet both ends."""


class Weights(Parameters):
    tolerance_v: Curve
    """By a test's RMS distance from the OCV: the harder it drives the cell, the less exact any model is."""
    per_c: dict[str, float]
    """How much more a second counts for each C of current, so that pulses are not lost among rests. By role."""
    tolerance_factors: dict[str, float]
    """By a test's role."""
    outlier_tolerances: float
    """Larger errors than so many count for less than their square."""
    say_in_resistance: dict[str, float]
    """Where tests disagree on the resistance, the rest is put down to their leads. By role."""
    gain_spreads: dict[str, float]
    """By what share one test's count of charge may differ from the cell's, by its role."""
    start_spreads_pct: Curve
    """How far a start that the first voltage tells may be off."""


class Prior(Parameters):
    """Each spread is one standard deviation: of a value's logarithm if it is relative. Zero holds the value."""

    capacity_ah: float
    thermal: Thermal
    soc_pct: list[float]
    factor_soc_pct: list[float]
    charge_factor_soc_pct: list[float]
    """Where the two factors by SOC are free."""
    charge_follows_discharge: bool
    """Whether the charge factor is the discharge factor, but for what charging shows."""
    marks: Marks
    weights: Weights
    tables: dict[str, Curve]
    circuit: dict[str, Any]
    relative_spreads: dict[str, Spread]
    absolute_spreads: dict[str, Spread]
    table_spreads: dict[str, Curve]

    def by_soc(self, curve: Curve) -> Floats:
        return along(curve, np.array(self.soc_pct))


class Voltages(Parameters):
    """A chemistry's [fit] table."""

    prior: str
    resistance_factor: float = 1.0
    min_voltage_v: float = 0.0
    max_voltage_v: float = 0.0
    ocv_v: Curve | None = None
    lowest_full_v: float = math.inf
    """Makers differ in what they call full. The highest start of any test is full, if it is above this."""


@dataclass(frozen=True)
class Typical:
    cell: CellParameters
    prior: Prior
    read_from: Recording | None = None
    """The test that gave the OCV, where no chemistry did."""

    def ocv_v(self, soc_pct: float) -> float:
        return float(np.interp(soc_pct, self.cell.circuit.soc_pct, self.cell.circuit.ocv_v))


def along(curve: Curve, x: Floats | float) -> Floats:
    return np.asarray(np.interp(x, *np.transpose(curve)))


@cache
def voltages_of(chemistry: str) -> Voltages:
    return Voltages.model_validate(preset_data("chemistries", chemistry)["fit"])


@cache
def _prior(name: str) -> Prior:
    return Prior.model_validate(preset_data("fit-priors", name))


def typical_of(
    chemistry: str, recordings: Sequence[Recording] = (), capacity_ah: float | None = None
) -> Typical:
    """The chemistry's typical cell, with its full voltage or, if it has none, its whole OCV taken from the tests."""
    voltages, nominal_v = voltages_of(chemistry), read_chemistry(chemistry).nominal_voltage_v
    prior, top_v = _prior(voltages.prior), _highest_calm_start_v(recordings)
    if voltages.ocv_v is None:
        return _read_off(chemistry, recordings, capacity_ah)
    ocv_v, highest_v = prior.by_soc(voltages.ocv_v), voltages.max_voltage_v
    if top_v > voltages.lowest_full_v and top_v < highest_v * _PAST_FULL[105.0]:
        share = prior.by_soc([(_STRETCHED_FROM_PCT, 0.0), (100.0, 1.0)])
        ocv_v = ocv_v + share * (top_v - along(voltages.ocv_v, 100.0))
        highest_v = max(highest_v, _limit_above_v(top_v))
    return _built(chemistry, ocv_v, nominal_v, voltages.min_voltage_v, highest_v)


def _built(chemistry: str, ocv_v: Floats, nominal_v: float, lowest_v: float, highest_v: float) -> Typical:
    voltages = voltages_of(chemistry)
    prior = _prior(voltages.prior)
    tables = {
        key.removeprefix("log_"): (
            np.exp(prior.by_soc(curve)) if key.startswith("log_") else prior.by_soc(curve)
        )
        for key, curve in prior.tables.items()
    }
    lists = {key: table.tolist() for key, table in (tables | {"ocv_v": ocv_v}).items()}
    one_c_a = prior.capacity_ah
    cell = CellParameters(
        name=f"typical-{chemistry}",
        chemistry=chemistry,
        capacity_ah=prior.capacity_ah,
        nominal_voltage_v=nominal_v,
        limits=CellLimits(
            min_voltage_v=lowest_v, max_voltage_v=highest_v, max_discharge_a=one_c_a, max_charge_a=one_c_a
        ),
        thermal=prior.thermal,
        circuit=CircuitParameters(soc_pct=prior.soc_pct, **lists, **prior.circuit),
    )
    return Typical(scaled(cell, resistance_factor=voltages.resistance_factor), prior)


def _highest_calm_start_v(recordings: Sequence[Recording]) -> float:
    calm = (one for one in recordings if 0 <= one.current_a[0] / one.swing_ah + 1e-3 < _CALM_BELOW_C)
    return max((float(one.voltage_v[0]) for one in calm), default=0.0)


def _limit_above_v(voltage_v: float) -> float:
    return round(_LIMIT_STEP_V * math.ceil((voltage_v - _METER_V) / _LIMIT_STEP_V), 2)


def _read_off(chemistry: str, recordings: Sequence[Recording], capacity_ah: float | None) -> Typical:
    """The gentlest of the widest tests is taken to run from full, and to empty unless `capacity_ah` says otherwise."""
    widest_ah = max(one.swing_ah for one in recordings)
    test = min(
        (one for one in recordings if one.swing_ah >= _NEARLY_WIDEST * widest_ah),
        key=lambda one: (bool(one.drawn_ah[-1] < -one.swing_ah / 2), one.moved_ah @ np.abs(one.current_a)),
    )
    whole_ah = capacity_ah if capacity_ah and widest_ah < _NEARLY_WIDEST * capacity_ah else test.swing_ah
    soc_pct = 100 - 100 * (test.drawn_ah - test.drawn_ah.min()) / whole_ah
    rest_v = test.voltage_v + test.current_a * _rough_ohm(test)
    knots = np.array(_prior(voltages_of(chemistry).prior).soc_pct)
    nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, soc_pct)
    seen = [
        (np.median(soc_pct[nearest == at]), np.median(rest_v[nearest == at])) for at in np.unique(nearest)
    ]
    (first_pct, first_v), (_, last_v) = seen[0], seen[-1]
    slope_v_pct = (last_v - first_v) / (100 - first_pct)
    below = [(0.0, max(first_v - slope_v_pct * first_pct, first_v / 2))] if first_pct > 0 else []
    rise_v = _LEAST_RISE_V_PER_PCT * knots
    ocv_v = np.maximum.accumulate(along([*below, *seen], knots) - rise_v) + rise_v
    empty_v, full_v = np.interp([0.0, 100.0], knots, ocv_v)
    full_v = ocv_v[knots == 100] = max(full_v, _highest_calm_start_v(recordings))
    for shares, end_v in ((_PAST_EMPTY, empty_v), (_PAST_FULL, full_v)):
        ocv_v[np.isin(knots, list(shares))] = end_v * np.array(list(shares.values()))
    lowest_v = min(empty_v, *(float(one.voltage_v.min()) for one in recordings))
    nominal_v = round(float(np.interp(np.arange(5.0, 100, 10), knots, ocv_v).mean()), 2)
    typical = _built(chemistry, ocv_v, nominal_v, round(float(lowest_v), 2), _limit_above_v(full_v))
    return replace(typical, read_from=test)


def _rough_ohm(test: Recording) -> float:
    change_a, change_v = np.diff(test.current_a), np.diff(test.voltage_v)
    steps = np.abs(change_a) > max(np.abs(test.current_a).max() / 5, test.swing_ah / 5)
    if steps.sum() < 3:
        return _USUAL_OHM_AH / test.swing_ah
    return _LASTING_OVER_INSTANT * max(float(np.median(-change_v[steps] / change_a[steps])), 0.0)
