"""A cell as a vector: each element counts standard deviations from the cell that the fit starts with."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, cast

import numpy as np

from emulator.fitting.circuit.typical import Prior
from emulator.fitting.rounding import rounded
from vehicle_models.cells.cell import CellParameters
from vehicle_models.cells.circuit_parameters import REFERENCE_C, CircuitParameters
from vehicle_models.records import Floats, as_record, as_rows

# The voltage is linear in these tables, so their derivatives need no simulation.
VOLTAGE_TABLES = ("ocv_v", "ocv_v_per_k", "hysteresis_v")

_COARSE_SOC_PCT = np.array([0, 5, 10, 20, 35, 50, 65, 80, 90, 95, 100.0])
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

    def __init__(self, start: CellParameters, prior: Prior, capacity_spread: float) -> None:
        self.start, self.capacity_spread, self.knots = start, capacity_spread, np.array(prior.soc_pct)
        self.by_key: dict[str, Unknown] = {}
        self.size = 1
        for relative, spreads in ((True, prior.relative_spreads), (False, prior.absolute_spreads)):
            for key, spread in spreads.items():
                each = np.atleast_1d(spread)
                self._add(key, np.diag(each)[:, each > 0], relative)
        self._add_table(prior, "discharge_factor", np.array(prior.factor_soc_pct), True)
        self._add_table(prior, "charge_factor", np.array(prior.charge_factor_soc_pct), True)
        if prior.charge_follows_discharge:
            out, back = self.by_key["discharge_factor"], self.by_key["charge_factor"]
            basis, both = np.hstack([out.basis, back.basis]), slice(out.part.start, back.part.stop)
            self.by_key["charge_factor"] = replace(back, basis=basis, part=both)
        self.simulated = self.size
        self._add_table(prior, "ocv_v", self.knots, False)
        self._add_table(prior, "ocv_v_per_k", _COARSE_SOC_PCT, False)
        self._add_table(prior, "hysteresis_v", _COARSE_SOC_PCT, True)
        self._blank, limits = as_record(start), start.limits
        widest_k = max(REFERENCE_C - limits.min_temperature_c, limits.max_temperature_c - REFERENCE_C)
        # How far each table can take a branch from the OCV.
        self._parting = {"hysteresis_v": 1.0, "ocv_v_per_k": widest_k}

    def _add_table(self, prior: Prior, key: str, free_pct: Floats, relative: bool) -> None:
        """Changes are smooth: neighbours among the `free_pct` tend to move together."""
        order = np.arange(len(free_pct))
        likeness = np.exp(-np.abs(order[:, None] - order) / _KNOTS_ALIKE)
        basis = interpolation_weights(self.knots, free_pct) @ np.linalg.cholesky(likeness)
        self._add(key, prior.by_soc(prior.table_spreads[key])[:, None] * basis, relative)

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

    def record(self, vector: Floats) -> CellParameters:
        """As `as_record(self.cell(vector))`, in a tenth of the time."""
        record: Any = as_rows(self._blank).copy()[0]
        record["capacity_ah"] *= np.exp(self.capacity_spread * vector[0])
        for key, unknown in self.by_key.items():
            table, _, name = key.rpartition(".")
            owner, value = record["circuit"][table] if table else record["circuit"], unknown.value(vector)
            if not value.ndim:
                owner[name] = value
                continue
            owner[name][: len(value)], owner[name][len(value) :] = value, value[-1]
            if f"log_{name}" in owner.dtype.names:
                owner[f"log_{name}"] = np.log(owner[name])
        return cast(CellParameters, record)

    def shortfall_v(self, vector: Floats) -> Floats:
        """By how much the OCV rises too little between knots for both branches to rise at any temperature."""
        tables = {key: self.by_key[key].value(vector) for key in VOLTAGE_TABLES}
        needed_v = sum(weight * np.abs(np.diff(tables[key])) for key, weight in self._parting.items())
        needed_v += _LEAST_RISE_V_PER_PCT * np.diff(self.knots)
        return np.maximum(needed_v - np.diff(tables["ocv_v"]), 0.0)

    def shortfall_slopes(self, vector: Floats) -> Floats:
        slopes = np.zeros((len(self.knots) - 1, self.size))
        for key in VOLTAGE_TABLES:
            unknown = self.by_key[key]
            side = (
                self._parting[key] * np.sign(np.diff(unknown.value(vector))) if key in self._parting else -1.0
            )
            slopes[:, unknown.part] = np.reshape(side, (-1, 1)) * np.diff(unknown.slopes(vector), axis=0)
        return np.asarray(slopes * (self.shortfall_v(vector) > 0)[:, None])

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


def interpolation_weights(x: Floats, knots: Floats) -> Floats:
    """The matrix that interpolates a table over `knots` at each `x`."""
    return np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])
