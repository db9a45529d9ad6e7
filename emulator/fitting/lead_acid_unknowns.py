"""What the lead-acid fit looks for, what it expects of each, and the battery that a guess describes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from vehicle_models.cells.cell import CellLimits, CellParameters, Thermal
from vehicle_models.cells.lead_acid import LeadAcidParameters

NOMINAL_CELL_V = 2.0
EMPTY_CELL_V = 1.75
RATED_H = 20.0
_LOWEST_CELL_V, _CHARGE_CELL_V, _HIGHEST_CELL_V = 1.6, 2.4, 2.45
_MOST_DISCHARGE_C, _MOST_CHARGE_C = 5.0, 1.0
_HEAT_CAPACITY_J_K_PER_WH = 24.0
_COOLING_TIME_S = 9000.0


@dataclass(frozen=True)
class Unknown:
    """A number to fit. The search moves it in units of `spread`, which also weighs what is expected."""

    usual: float
    spread: float
    topic: str
    """What a user is told was not determined."""
    by_ratio: bool = True

    def at(self, spreads: float) -> float:
        change = spreads * self.spread
        return self.usual * math.exp(change) if self.by_ratio else self.usual + change


_OCV, _KNEE = "the open-circuit voltage", "the knee near empty"
_RESISTANCE, _KINETICS = "the resistance", "how the resistance falls at cranking currents"
_DIFFUSION, _ACCEPTANCE = "the recovery at rest", "the charge acceptance"
_SURFACE, _GASSING = "the surface charge", "the gassing"

# Resistances are those of one cell of 1 Ah here.
UNKNOWNS = {
    "full_ocv_v": Unknown(2.14, 0.03, _OCV, by_ratio=False),
    "ocv_span_v": Unknown(0.22, 0.25, _OCV),
    "ocv_bend_share": Unknown(0.2, 0.3, _OCV),
    "ocv_bend_width_pct": Unknown(10.0, 0.7, _OCV),
    "resistance_ohm": Unknown(0.07, 0.6, _RESISTANCE),
    "exchange_rate_c": Unknown(0.2, 0.7, _KINETICS),
    "short_lag_h": Unknown(0.015, 0.7, _DIFFUSION),
    "middle_lag_h": Unknown(0.15, 0.7, _DIFFUSION),
    "long_lag_h": Unknown(0.6, 0.5, _DIFFUSION),
    "short_time_constant_s": Unknown(20.0, 0.4, _DIFFUSION),
    "middle_time_constant_s": Unknown(500.0, 0.5, _DIFFUSION),
    "long_time_constant_s": Unknown(7000.0, 0.5, _DIFFUSION),
    "depletion_resistance_ohm": Unknown(0.03, 1.0, _KNEE),
    "depletion_width_pct": Unknown(1.0, 0.7, _KNEE),
    "reserve_pct": Unknown(4.0, 5.0, _KNEE, by_ratio=False),
    "surface_capacitance_f_per_ah": Unknown(50.0, 0.7, _SURFACE),
    "fresh_surface_v": Unknown(0.02, 1.0, _SURFACE),
    "surface_discharge_rate_c": Unknown(1.0, 1.0, _SURFACE),
    "acceptance_per_v_h": Unknown(3.0, 0.8, _ACCEPTANCE),
    "acceptance_limit_c_per_v": Unknown(3.0, 0.8, _ACCEPTANCE),
    "gassing_rate_c": Unknown(1e-4, 1.5, _GASSING),
    "gassing_slope_v": Unknown(0.1, 0.3, _GASSING),
}
_COLD = "the effect of temperature"
TEMPERATURE_UNKNOWNS = {
    "transport_activation_j_mol": Unknown(8000.0, 0.5, _COLD),
    "reaction_activation_j_mol": Unknown(22000.0, 0.4, _COLD),
    "cold_loss_pct_per_k": Unknown(0.9, 0.4, _COLD),
}


def battery_from(values: Mapping[str, float], cells: int, capacity_ah: float) -> CellParameters:
    """The battery with these values of the unknowns. Its limits and its heat are the usual ones."""
    fields = {name: value for name, value in values.items() if name in LeadAcidParameters.model_fields}
    lags = ("short", "middle", "long")
    plates = fields | {
        "cells": cells,
        "empty_ocv_v": values["full_ocv_v"] - values["ocv_span_v"],
        "ocv_bend_v": values["ocv_span_v"] * values["ocv_bend_share"],
        "resistance_ohm": values["resistance_ohm"] * cells / capacity_ah,
        "depletion_resistance_ohm": values["depletion_resistance_ohm"] * cells / capacity_ah,
        "lag_h": [values[f"{lag}_lag_h"] for lag in lags],
        "lag_time_constant_s": [values[f"{lag}_time_constant_s"] for lag in lags],
    }
    heat_capacity_j_k = _HEAT_CAPACITY_J_K_PER_WH * capacity_ah * cells * NOMINAL_CELL_V
    return CellParameters(
        name="lead-acid",
        chemistry="lead-acid",
        capacity_ah=capacity_ah,
        nominal_voltage_v=cells * NOMINAL_CELL_V,
        limits=CellLimits(
            min_voltage_v=round(cells * _LOWEST_CELL_V, 2),
            max_voltage_v=round(cells * _HIGHEST_CELL_V, 2),
            empty_voltage_v=round(cells * EMPTY_CELL_V, 2),
            charge_voltage_v=round(cells * _CHARGE_CELL_V, 2),
            max_discharge_a=_MOST_DISCHARGE_C * capacity_ah,
            max_charge_a=_MOST_CHARGE_C * capacity_ah,
        ),
        thermal=Thermal(
            heat_capacity_j_k=heat_capacity_j_k, resistance_k_w=_COOLING_TIME_S / heat_capacity_j_k
        ),
        lead_acid=LeadAcidParameters.model_validate(plates),
    )
