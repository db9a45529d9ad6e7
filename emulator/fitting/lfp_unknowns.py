"""An LFP cell as a vector: each element counts standard deviations from the cell that the fit starts with."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from emulator.fitting import lfp_typical as typical
from vehicle_models.cells.cell import CellParameters
from vehicle_models.cells.circuit_parameters import REFERENCE_C, CircuitParameters
from vehicle_models.records import Floats

# The voltage is linear in these tables, so their derivatives need no simulation.
VOLTAGE_TABLES = ("ocv_v", "ocv_v_per_k", "hysteresis_v")

_COARSE_SOC_PCT = np.array([0, 5, 10, 20, 35, 50, 65, 80, 90, 95, 100.0])
_FACTOR_SOC_PCT = np.array([0, 10, 20, 35, 50, 70, 85, 95, 100.0])
_KNOTS_ALIKE = 4.0
_LEAST_RISE_V_PER_PCT = 3e-5
_DIGITS = 5


@dataclass(frozen=True)
class Unknown:
    """One key of the circuit. `basis` turns the vector's `part` into a change of it, or of its logarithm."""

    start: Floats
    basis: Floats
    relative: bool
    part: slice

    def value(self, vector: Floats) -> Floats:
        change = (self.basis @ vector[self.part]).reshape(self.start.shape)
        return self.start * np.exp(change) if self.relative else self.start + change

    def slopes(self, vector: Floats) -> Floats:
        return self.basis * self.value(vector)[:, None] if self.relative else self.basis


class Unknowns:
    """The first element is the capacity; the `simulated` ones come before those of the voltage tables."""

    def __init__(self, start: CellParameters, capacity_spread: float) -> None:
        self.start, self.capacity_spread = start, capacity_spread
        self.by_key: dict[str, Unknown] = {}
        self.size = 1
        for relative, spreads in ((True, typical.RELATIVE_SPREADS), (False, typical.ABSOLUTE_SPREADS)):
            for key, spread in spreads.items():
                each = np.atleast_1d(spread)
                self._add(key, np.diag(each)[:, each > 0], relative)
        self._add("discharge_factor", typical.FACTOR_SPREAD * _smooth(_FACTOR_SOC_PCT), True)
        self._add("charge_factor", typical.FACTOR_SPREAD * _smooth(_FACTOR_SOC_PCT), True)
        self.simulated = self.size
        self._add("ocv_v", typical.OCV_SPREAD_V[:, None] * _smooth(typical.SOC_PCT), False)
        self._add("ocv_v_per_k", typical.OCV_SLOPE_SPREAD_V_K[:, None] * _smooth(_COARSE_SOC_PCT), False)
        self._add("hysteresis_v", typical.HYSTERESIS_SPREAD[:, None] * _smooth(_COARSE_SOC_PCT), True)

    def _add(self, key: str, basis: Floats, relative: bool) -> None:
        start = np.array(attrgetter(key)(self.start.circuit), float)
        self.by_key[key] = Unknown(start, basis, relative, slice(self.size, self.size + basis.shape[1]))
        self.size += basis.shape[1]

    def cell(self, vector: Floats) -> CellParameters:
        """Not validated: on its way, a fit may try a table that falls."""
        values = {key: unknown.value(vector).tolist() for key, unknown in self.by_key.items()}
        lags = {key.partition(".")[2]: values.pop(key) for key in list(values) if "." in key}
        circuit = self.start.circuit
        circuit = circuit.model_copy(
            update={**values, "diffusion": circuit.diffusion.model_copy(update=lags)}
        )
        capacity_ah = self.start.capacity_ah * float(np.exp(self.capacity_spread * vector[0]))
        return self.start.model_copy(update={"capacity_ah": capacity_ah, "circuit": circuit})

    def shortfall_v(self, vector: Floats) -> Floats:
        """By how much the OCV rises too little between knots for both branches to rise at any temperature."""
        tables = {key: self.by_key[key].value(vector) for key in VOLTAGE_TABLES}
        limits = self.start.limits
        widest_k = max(REFERENCE_C - limits.min_temperature_c, limits.max_temperature_c - REFERENCE_C)
        needed_v = np.abs(np.diff(tables["hysteresis_v"])) + widest_k * np.abs(np.diff(tables["ocv_v_per_k"]))
        needed_v += _LEAST_RISE_V_PER_PCT * np.diff(typical.SOC_PCT)
        return np.maximum(needed_v - np.diff(tables["ocv_v"]), 0.0)

    def finished_cell(self, vector: Floats) -> CellParameters:
        """Validated, with voltages that rise with the SOC, and numbers short enough to read."""
        cell = self.cell(vector)
        lift_v = np.append(0.0, np.cumsum(self.shortfall_v(vector)))
        ocv_v = np.array(cell.circuit.ocv_v) + lift_v - np.median(lift_v)
        data = {**rounded(cell.circuit.model_dump(), _DIGITS - 1), "ocv_v": ocv_v.round(_DIGITS).tolist()}
        changes = {
            "circuit": CircuitParameters(**data),
            "capacity_ah": rounded(cell.capacity_ah, _DIGITS - 1),
        }
        return cell.model_copy(update=changes)


def rounded(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {key: rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item, digits) for item in value]
    return value if value is None or isinstance(value, bool) else float(f"{value:.{digits}g}")


def interpolation_weights(x: Floats, knots: Floats) -> Floats:
    """The matrix that interpolates a table over `knots` at each `x`."""
    return np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])


def _smooth(knots: Floats) -> Floats:
    """A basis of changes to a table, of unit spread, in which neighbouring knots tend to move together."""
    order = np.arange(len(knots))
    likeness = np.exp(-np.abs(order[:, None] - order) / _KNOTS_ALIKE)
    return interpolation_weights(typical.SOC_PCT, knots) @ np.linalg.cholesky(likeness)
