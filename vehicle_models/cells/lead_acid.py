"""A lead-acid battery: acid that diffuses, plates that run out, and a surface that charges and gasses.

The terminal voltage is the OCV of the acid in the pores, plus the surface charge, less the losses to
resistance, kinetics and depletion. docs/models/lead-acid.md gives the equations.
"""

import math
from typing import Annotated

from vehicle_models.cells.condition import Condition
from vehicle_models.cells.lead_acid_parameters import HYDROMETER_REFERENCE_C, LAGS, REFERENCE_C
from vehicle_models.cells.lead_acid_parameters import LeadAcidParameters as LeadAcidParameters
from vehicle_models.numerics import clamp
from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled, outlined
from vehicle_models.units import GAS_CONSTANT_J_MOL_K, S_PER_DAY, S_PER_H, ZERO_C_IN_K

# These set the accuracy of the numerical method, not the physics.
_LONGEST_SUBSTEP_S = 20.0
_RATES_HOLD_WITHIN_K = 0.02
_SETTLED_WITHIN_V = 1e-9
_MOST_ITERATIONS = 40
_ROUNDED_BELOW_C = 0.002


class Rates(Record):
    """How much faster than at 25 °C things go. Kept, because the temperature changes slowly."""

    temperature_c: float
    transport: float
    reaction: float
    side_reaction: float


class LeadAcidState(Record):
    lag_pct: Annotated[Floats, Shape(LAGS)]
    """How far the acid in the pores is behind the SOC."""
    surface_v: float
    """Surface charge, per cell: positive after charging."""
    gassing_a: float
    rates: Rates


@compiled
def lead_acid_ocv_v(battery: LeadAcidParameters, soc_pct: float, temperature_c: float) -> float:
    charge, width = soc_pct * 0.01, battery.ocv_bend_width_pct * 0.01
    inside = clamp(charge, 0.0, 1.0)
    # Past empty and past full the bow goes on along its tangent.
    bow = (charge * (1 - inside) - inside * (charge - inside)) / (inside + width)
    line_v = battery.empty_ocv_v + (battery.full_ocv_v - battery.empty_ocv_v) * charge
    warmth_v = battery.ocv_v_per_k * (temperature_c - REFERENCE_C)
    return battery.cells * (line_v + battery.ocv_bend_v * bow + warmth_v)


@compiled
def specific_gravity(battery: LeadAcidParameters, soc_pct: float, temperature_c: float) -> float:
    """What a hydrometer reads in the rested acid, before any correction for temperature."""
    span = battery.full_specific_gravity - battery.empty_specific_gravity
    expansion = battery.specific_gravity_per_k * (temperature_c - HYDROMETER_REFERENCE_C)
    return battery.empty_specific_gravity + span * soc_pct / 100 + expansion


@compiled
def pore_soc_pct(state: LeadAcidState, cell: Condition) -> float:
    """The SOC that the acid in the plates' pores stands for."""
    soc_pct = cell.soc_pct
    for lag in range(LAGS):
        soc_pct -= state.lag_pct[lag]
    return soc_pct


@compiled
def cold_loss_pct(battery: LeadAcidParameters, temperature_c: float) -> float:
    """The charge that the cold puts out of reach, against 25 °C, until the battery warms again."""
    warmest_c = battery.cold_loss_below_c
    return battery.cold_loss_pct_per_k * (min(REFERENCE_C, warmest_c) - min(temperature_c, warmest_c))


@compiled
def source_voltage_v(battery: LeadAcidParameters, state: LeadAcidState, cell: Condition) -> float:
    """The voltage at the instant when the current stops."""
    pore_v = lead_acid_ocv_v(battery, pore_soc_pct(state, cell), cell.temperature_c)
    return pore_v + battery.cells * state.surface_v


@compiled
def lead_acid_voltage_v(
    battery: LeadAcidParameters, state: LeadAcidState, cell: Condition, current_a: float
) -> float:
    """The terminal voltage at the instant when `current_a` starts. It moves no charge."""
    _update_rates(battery, state.rates, cell.temperature_c)
    ohmic_v = current_a * battery.resistance_ohm / state.rates.transport
    drive = abs(current_a) / (2 * battery.exchange_rate_c * cell.capacity_ah * state.rates.reaction)
    kinetic_v = battery.cells * battery.kinetic_slope_v * math.log(drive + math.sqrt(drive * drive + 1))
    loss_v = (ohmic_v + math.copysign(kinetic_v, current_a)) * cell.resistance_factor
    return source_voltage_v(battery, state, cell) - loss_v - _depletion_v(battery, state, cell, current_a)


@compiled
def start_lead_acid(battery: LeadAcidParameters, state: LeadAcidState, cell: Condition) -> None:
    state.surface_v = battery.fresh_surface_v if cell.soc_pct >= 100 else 0.0
    cell.voltage_v = source_voltage_v(battery, state, cell)


@outlined
def step_lead_acid(battery: LeadAcidParameters, state: LeadAcidState, cell: Condition, dt_s: float) -> None:
    _update_rates(battery, state.rates, cell.temperature_c)
    substeps = math.ceil(dt_s * (1 / _LONGEST_SUBSTEP_S))
    for _ in range(substeps):
        reaction_c = _step_surface(battery, state, cell, dt_s / substeps)
        _step_acid(battery, state, cell, reaction_c, dt_s / substeps)
    cell.ocv_v = lead_acid_ocv_v(battery, cell.soc_pct, cell.temperature_c)
    cell.voltage_v = lead_acid_voltage_v(battery, state, cell, cell.current_a)
    gassing_w = state.gassing_a * cell.ocv_v * battery.gassing_heat_share
    cell.heat_w = max(cell.current_a * (cell.ocv_v - cell.voltage_v), 0.0) + gassing_w


@compiled
def _update_rates(battery: LeadAcidParameters, rates: Rates, temperature_c: float) -> None:
    if rates.transport > 0 and abs(temperature_c - rates.temperature_c) < _RATES_HOLD_WITHIN_K:
        return
    warmth = (1 / (REFERENCE_C + ZERO_C_IN_K) - 1 / (temperature_c + ZERO_C_IN_K)) / GAS_CONSTANT_J_MOL_K
    rates.temperature_c = temperature_c
    rates.transport = math.exp(battery.transport_activation_j_mol * warmth)
    rates.reaction = math.exp(battery.reaction_activation_j_mol * warmth)
    rates.side_reaction = math.exp(battery.side_reaction_activation_j_mol * warmth)


@compiled
def _depletion_v(
    battery: LeadAcidParameters, state: LeadAcidState, cell: Condition, current_a: float
) -> float:
    """The knee: a discharge crowds onto what is left of the plates. It takes at most the whole voltage."""
    if current_a <= 0:
        return 0.0
    pore_pct = pore_soc_pct(state, cell)
    left_pct = pore_pct + battery.reserve_pct - cold_loss_pct(battery, cell.temperature_c)
    width_pct = battery.depletion_width_pct
    reach_pct = (left_pct + math.sqrt(left_pct * left_pct + width_pct * width_pct)) / 2
    sulphate_ohm = battery.sulphate_resistance_ohm * max(1 - pore_pct * 0.01, 0.0) ** 8
    knee_ohm = battery.depletion_resistance_ohm * 50 / reach_pct + sulphate_ohm
    rounded_a = current_a * current_a / (current_a + _ROUNDED_BELOW_C * cell.capacity_ah)
    unbounded_v, whole_v = rounded_a * knee_ohm * cell.resistance_factor, battery.cells * battery.empty_ocv_v
    return unbounded_v * whole_v / (whole_v * state.rates.transport + unbounded_v)


@compiled
def _step_surface(battery: LeadAcidParameters, state: LeadAcidState, cell: Condition, dt_s: float) -> float:
    """Share the current between surface charge, gassing and the main reaction, whose rate it gives."""
    rates, rate_c = state.rates, cell.current_a / cell.capacity_ah
    storing_c_v = battery.surface_capacitance_f_per_ah / dt_s
    missing = max(1 - cell.soc_pct * 0.01, 0.0)
    dissolving_c_v = battery.acceptance_per_v_h * missing
    accepting_c_v = rates.reaction * dissolving_c_v / (1 + dissolving_c_v / battery.acceptance_limit_c_per_v)
    linear_c_v, before_v = storing_c_v + accepting_c_v, state.surface_v
    push_c = storing_c_v * before_v - rate_c
    if push_c > 0:
        # Gassing follows the plates' whole voltage, so thin acid leaves more room below it.
        slope_v = battery.gassing_slope_v
        room_v = (battery.full_ocv_v - battery.empty_ocv_v) * min(missing, 1.0)
        onset_c = battery.gassing_rate_c * rates.side_reaction * math.exp(-2 * room_v / slope_v)
        state.surface_v = _balance_v(push_c, linear_c_v, onset_c, slope_v, before_v)
        state.gassing_a = max(push_c - linear_c_v * state.surface_v, 0.0) * cell.capacity_ah
        return -accepting_c_v * state.surface_v
    onset_c = battery.surface_discharge_rate_c * rates.reaction
    state.surface_v = -_balance_v(-push_c, linear_c_v, onset_c, battery.surface_discharge_slope_v, -before_v)
    state.gassing_a = 0.0
    return rate_c + storing_c_v * (state.surface_v - before_v)


@compiled
def _balance_v(push: float, linear: float, onset: float, slope_v: float, guess_v: float) -> float:
    """Solve linear·v + onset·(exp(v/slope) − 1)² = push for v ≥ 0. It is convex, so Newton cannot miss."""
    voltage_v, per_v = max(guess_v, 0.0), 1 / slope_v
    for _ in range(_MOST_ITERATIONS):
        growth = math.exp(voltage_v * per_v)
        gradient = linear + 2 * onset * (growth - 1) * growth * per_v
        change_v = (push - linear * voltage_v - onset * (growth - 1) ** 2) / gradient
        voltage_v += change_v
        if abs(change_v * per_v) > 0.25:
            voltage_v = min(voltage_v, slope_v * math.log(1 + math.sqrt(push / onset)), push / linear)
        elif 2 * onset * (growth * change_v * per_v) ** 2 < _SETTLED_WITHIN_V * gradient:
            break  # the curvature leaves less than that to correct
    return voltage_v


@compiled
def _step_acid(
    battery: LeadAcidParameters, state: LeadAcidState, cell: Condition, reaction_c: float, dt_s: float
) -> None:
    rates = state.rates
    leak_per_s = battery.self_discharge_pct_per_day * (0.01 / S_PER_DAY) * rates.side_reaction
    drawn_pct = (reaction_c * (100 / S_PER_H) + leak_per_s * max(cell.soc_pct, 0.0)) * dt_s
    cell.soc_pct = min(cell.soc_pct - drawn_pct, max(cell.soc_pct, 100.0))
    pct_per_h = 100 * reaction_c / rates.transport
    for lag in range(LAGS):
        settled_pct = battery.lag_h[lag] * pct_per_h
        elapsed = dt_s * rates.transport / battery.lag_time_constant_s[lag]
        # The start of exp's series: cheap, and a decay however long the step.
        state.lag_pct[lag] = settled_pct + (state.lag_pct[lag] - settled_pct) / (
            1 + elapsed * (1 + elapsed / 2)
        )
