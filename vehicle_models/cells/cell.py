"""One cell of any chemistry, with its limits and its heat."""

import math
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from vehicle_models.cells.chemistry import Chemistry, read_chemistry
from vehicle_models.cells.circuit import (
    CircuitParameters,
    CircuitState,
    circuit_half_width_v,
    circuit_ocv_v,
    copy_circuit,
    start_circuit,
    step_circuit,
)
from vehicle_models.cells.circuit_parameters import scaled_circuit
from vehicle_models.cells.condition import Condition
from vehicle_models.cells.lead_acid import (
    LeadAcidParameters,
    LeadAcidState,
    lead_acid_ocv_v,
    start_lead_acid,
    step_lead_acid,
)
from vehicle_models.cells.lead_acid_parameters import scaled_lead_acid
from vehicle_models.numerics import ramp
from vehicle_models.presets import preset_files
from vehicle_models.records import Parameters, Record
from vehicle_models.runtime import compiled, outlined

# A cell that starts this near to empty or to full came there by discharge or by charge.
_DISCHARGED_BELOW_PCT, _EITHER_WAY_FROM_PCT, _EITHER_WAY_TO_PCT, _CHARGED_ABOVE_PCT = 5.0, 10.0, 95.0, 99.0
CHARGE_LIMIT_POINTS = 12


class CellLimits(Parameters):
    min_voltage_v: float = Field(gt=0)
    """The lowest voltage."""
    max_voltage_v: float = Field(gt=0)
    """The highest."""
    max_discharge_a: float = Field(gt=0)
    """The most current out."""
    max_charge_a: float = Field(gt=0)
    """The most current in."""
    min_temperature_c: float = -30.0
    """No current flows below this."""
    max_temperature_c: float = 55.0
    """Nor above this."""
    empty_voltage_v: float | None = None
    """Where a test's discharge ends, if not at `min_voltage_v`."""
    charge_voltage_v: float | None = None
    """What a full charge holds, if not `max_voltage_v`."""
    charge_temperature_c: Annotated[list[float], Field(max_length=CHARGE_LIMIT_POINTS)] | None = None
    """Rising temperatures, for the table below. A lithium cell without them gets a warning."""
    charge_current_a: list[Annotated[float, Field(ge=0)]] | None = None
    """The most that may charge the cell at each of those temperatures: straight between them, flat beyond."""
    currents_are_placeholders: bool = False
    """A fit sets this, and a run then warns. Enter the data sheet's currents, and remove it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        lowest_v, highest_v = self.min_voltage_v, self.max_voltage_v
        if lowest_v >= highest_v:
            raise ValueError("min_voltage_v must be below max_voltage_v.")
        if not lowest_v <= self.end_of_discharge_v < self.end_of_charge_v <= highest_v:
            raise ValueError(
                f"empty_voltage_v must be below charge_voltage_v, both from {lowest_v:g} to {highest_v:g} V."
            )
        if self.min_temperature_c >= self.max_temperature_c:
            raise ValueError("min_temperature_c must be below max_temperature_c.")
        temperatures_c, currents_a = self.charge_temperature_c or [], self.charge_current_a or []
        if len(temperatures_c) != len(currents_a) or any(a >= b for a, b in pairwise(temperatures_c)):
            raise ValueError(
                "charge_temperature_c must rise, and charge_current_a must have a value for each."
            )
        return self

    @property
    def end_of_discharge_v(self) -> float:
        return self.min_voltage_v if self.empty_voltage_v is None else self.empty_voltage_v

    @property
    def end_of_charge_v(self) -> float:
        return self.max_voltage_v if self.charge_voltage_v is None else self.charge_voltage_v


class Thermal(Parameters):
    heat_capacity_j_k: float = Field(gt=0)
    """Of the cell."""
    resistance_k_w: float = Field(gt=0)
    """From the cell to the air around it."""


class CellParameters(Parameters):
    name: str
    """For reports. By default, the file's name."""
    origin: str = ""
    """What is fitted, what is scaled and what is assumed."""
    chemistry: str
    """A file of defaults, which also says whether the model is `[circuit]` or `[lead_acid]`."""
    capacity_ah: float = Field(gt=0)
    """The rated capacity. For lead-acid, that of a 20-hour discharge at 25 °C."""
    nominal_voltage_v: float = Field(gt=0)
    """By which a pack is sized."""
    limits: CellLimits
    """From the data sheet."""
    thermal: Thermal
    circuit: CircuitParameters = Field(default_factory=CircuitParameters.model_construct)
    """The model of a lithium cell. Values hold at 25 °C, and tables are flat past their ends."""
    lead_acid: LeadAcidParameters = Field(default_factory=LeadAcidParameters.model_construct)
    """The model of a lead-acid battery. Resistances are the whole battery's, and voltages one 2 V cell's."""

    @property
    def defaults(self) -> Chemistry:
        return read_chemistry(self.chemistry)

    @property
    def is_circuit(self) -> bool:
        """Whether its model is the equivalent circuit, and not the lead-acid one."""
        return self.defaults.model == "circuit"

    @property
    def cells_in_series(self) -> int:
        return 1 if self.is_circuit else self.lead_acid.cells

    @field_validator("chemistry")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in (known := preset_files("chemistries")):
            raise ValueError(f'unknown chemistry "{name}". Choose from: {", ".join(known)}.')
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        own, other = ("circuit", "lead_acid") if self.is_circuit else ("lead_acid", "circuit")
        if not getattr(self, own).model_fields_set:
            raise ValueError(f'a cell with chemistry = "{self.chemistry}" needs a [{own}] table. Add it.')
        if getattr(self, other).model_fields_set:
            raise ValueError(f'[{other}] has no effect with chemistry = "{self.chemistry}". Remove it.')
        return self


class CellState(Record):
    """All that a step changes, so a copy of it can take a step back."""

    condition: Condition
    circuit: CircuitState
    lead_acid: LeadAcidState
    warming_dt_s: float
    warming_share: float
    """How much of the way to its settled temperature the cell goes in `warming_dt_s`."""


@compiled
def open_circuit_voltage_v(cell: CellParameters, soc_pct: float, temperature_c: float) -> float:
    if not cell.is_circuit:
        return lead_acid_ocv_v(cell.lead_acid, soc_pct, temperature_c)
    return circuit_ocv_v(cell.circuit, soc_pct, temperature_c)


@compiled
def start_cell(cell: CellParameters, state: CellState, soc_pct: float, temperature_c: float) -> None:
    """Make a zeroed `state` that of a new, rested cell: just charged if full, just discharged if empty."""
    condition = state.condition
    condition.soc_pct, condition.temperature_c = soc_pct, temperature_c
    condition.capacity_ah, condition.resistance_factor = cell.capacity_ah, 1.0
    condition.voltage_v = condition.ocv_v = open_circuit_voltage_v(cell, soc_pct, temperature_c)
    if not cell.is_circuit:
        start_lead_acid(cell.lead_acid, state.lead_acid, condition)
    else:
        start_circuit(cell.circuit, state.circuit, condition)
        charged = ramp(soc_pct, _EITHER_WAY_TO_PCT, _CHARGED_ABOVE_PCT)
        set_hysteresis(cell, state, charged - ramp(soc_pct, _EITHER_WAY_FROM_PCT, _DISCHARGED_BELOW_PCT))


@outlined
def step_cell(cell: CellParameters, state: CellState, current_a: float, dt_s: float) -> float:
    """Hold `current_a` for `dt_s` at the present temperature, and give the voltage at the end."""
    state.condition.current_a = current_a
    if not cell.is_circuit:
        step_lead_acid(cell.lead_acid, state.lead_acid, state.condition, dt_s)
    else:
        step_circuit(cell.circuit, state.circuit, state.condition, dt_s)
    return state.condition.voltage_v


@compiled
def copy_step(cell: CellParameters, copy: CellState, state: CellState) -> None:
    """Copy no more than is needed to take `step_cell` back and try another current."""
    copy.condition.soc_pct, copy.condition.current_a = state.condition.soc_pct, state.condition.current_a
    if cell.is_circuit:
        copy_circuit(copy.circuit, state.circuit)
    else:
        copy.condition, copy.lead_acid = state.condition, state.lead_acid


@compiled
def step_temperature(
    cell: CellParameters, state: CellState, ambient_c: float, heater_w: float, dt_s: float
) -> None:
    """Warm the cell by the heat of its last step and by the heater, and cool it to the air."""
    thermal, condition = cell.thermal, state.condition
    settled_c = ambient_c + (condition.heat_w + heater_w) * thermal.resistance_k_w
    if dt_s != state.warming_dt_s:
        state.warming_dt_s = dt_s
        state.warming_share = -math.expm1(-dt_s / (thermal.heat_capacity_j_k * thermal.resistance_k_w))
    condition.temperature_c += (settled_c - condition.temperature_c) * state.warming_share


@compiled
def hysteresis_half_width_v(cell: CellParameters, soc_pct: float, temperature_c: float) -> float:
    """How far the rested voltage lies above the OCV after a long charge, and below it after a discharge."""
    return circuit_half_width_v(cell.circuit, soc_pct, temperature_c) if cell.is_circuit else 0.0


@compiled
def set_hysteresis(cell: CellParameters, state: CellState, hysteresis: float) -> None:
    """Say how a started cell came to its charge: from -1, by a long discharge, to 1, by a long charge."""
    condition = state.condition
    half_width_v = hysteresis_half_width_v(cell, condition.soc_pct, condition.temperature_c)
    condition.voltage_v += (hysteresis - state.circuit.hysteresis) * half_width_v
    state.circuit.hysteresis = hysteresis


def full_ocv_v(cell: CellParameters) -> float:
    """Give the full cell's OCV at 25 °C, from the parameters as they were read, so with nothing to compile."""
    if cell.is_circuit:
        return float(np.interp(100.0, cell.circuit.soc_pct, cell.circuit.ocv_v))
    return cell.lead_acid.cells * cell.lead_acid.full_ocv_v


def scaled(
    cell: CellParameters,
    capacity_ah: float | None = None,
    resistance_factor: float = 1.0,
    time_constant_factor: float = 1.0,
) -> CellParameters:
    """The same kind of cell in another size, as if so many were in parallel; then the factors apply."""
    size = 1.0 if capacity_ah is None else capacity_ah / cell.capacity_ah
    limits, thermal = cell.limits, cell.thermal
    currents = {
        "max_discharge_a": limits.max_discharge_a * size,
        "max_charge_a": limits.max_charge_a * size,
        "charge_current_a": limits.charge_current_a and [one_a * size for one_a in limits.charge_current_a],
    }
    changes: dict[str, object] = {
        "capacity_ah": cell.capacity_ah if capacity_ah is None else capacity_ah,
        "limits": limits.model_copy(update=currents),
        "thermal": Thermal(
            heat_capacity_j_k=thermal.heat_capacity_j_k * size, resistance_k_w=thermal.resistance_k_w / size
        ),
    }
    if not cell.is_circuit:
        changes["lead_acid"] = scaled_lead_acid(cell.lead_acid, size, resistance_factor, time_constant_factor)
    else:
        changes["circuit"] = scaled_circuit(cell.circuit, size, resistance_factor, time_constant_factor)
    return cell.model_copy(update=changes)
