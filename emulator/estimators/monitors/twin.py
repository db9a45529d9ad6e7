"""A copy of the battery as one guess at the unknowns would have it, and what can be foreseen with it."""

import math

from emulator.estimators.method import Estimator
from emulator.estimators.monitors import belief as place
from vehicle_models.cells.condition import Condition
from vehicle_models.cells.lead_acid import LeadAcidState, lead_acid_voltage_v, step_lead_acid
from vehicle_models.cells.lead_acid_parameters import LAGS, LeadAcidParameters
from vehicle_models.electrical.start_needs import StartNeed, needed_current_a, needed_voltage_v
from vehicle_models.records import Floats, Record
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H

_HALVINGS = 13
_LOWEST_SOC_PCT = -40.0
_SETTLING_S = 10.0
_PULSE_STEPS = 2
"""In each of the pulse's two parts."""


class Twin(Record):
    battery: LeadAcidParameters
    state: LeadAcidState
    condition: Condition


@compiled
def become(twin: Twin, estimator: Estimator, guess: Floats, temperature_c: float) -> None:
    given, battery, condition = estimator.cell.lead_acid, twin.battery, twin.condition
    depletion, acceptance = math.exp(guess[place.DEPLETION]), math.exp(guess[place.ACCEPTANCE])
    battery.depletion_resistance_ohm = given.depletion_resistance_ohm * depletion
    battery.sulphate_resistance_ohm = given.sulphate_resistance_ohm * depletion
    battery.acceptance_per_v_h = given.acceptance_per_v_h * acceptance
    battery.acceptance_limit_c_per_v = given.acceptance_limit_c_per_v * acceptance
    battery.gassing_rate_c = given.gassing_rate_c * math.exp(guess[place.GASSING])
    battery.reserve_pct = given.reserve_pct + guess[place.RESERVE_PCT]
    size, slowness = math.exp(guess[place.LAG_SIZE]), math.exp(guess[place.LAG_TIME])
    for lag in range(LAGS):
        battery.lag_h[lag] = given.lag_h[lag] * size
        battery.lag_time_constant_s[lag] = given.lag_time_constant_s[lag] * slowness
        twin.state.lag_pct[lag] = guess[place.FAST_LAG_PCT + lag]
    twin.state.surface_v = guess[place.SURFACE_V]
    condition.soc_pct, condition.temperature_c = guess[place.SOC_PCT], temperature_c
    condition.capacity_ah = estimator.model.condition.capacity_ah * math.exp(guess[place.CAPACITY])
    resistance = math.exp(guess[place.RESISTANCE])
    condition.resistance_factor = estimator.model.condition.resistance_factor * resistance


@compiled
def pass_through(twin: Twin, current_a: float, dt_s: float) -> float:
    twin.condition.current_a = current_a
    step_lead_acid(twin.battery, twin.state, twin.condition, dt_s)
    return twin.condition.voltage_v


@compiled
def step_guess(twin: Twin, guess: Floats, mean_a: float, last_a: float, dt_s: float) -> None:
    """Move the guess that the twin has become on in time, and add what the voltage sensor would then read."""
    offset_a, state, condition = guess[place.CURRENT_OFFSET_A], twin.state, twin.condition
    if mean_a < offset_a and state.surface_v > twin.battery.gassing_slope_v:
        condition.soc_pct = min(condition.soc_pct, 100.0)
    pass_through(twin, mean_a - offset_a, dt_s)
    guess[place.SOC_PCT], guess[place.SURFACE_V] = condition.soc_pct, state.surface_v
    for lag in range(LAGS):
        guess[place.FAST_LAG_PCT + lag] = state.lag_pct[lag]
    voltage_v = lead_acid_voltage_v(twin.battery, state, condition, last_a - offset_a)
    guess[place.PREDICTED_V] = voltage_v + guess[place.VOLTAGE_OFFSET_V] + guess[place.MODEL_ERROR_V]


@compiled
def discharged_voltage_v(twin: Twin, soc_pct: float, current_a: float) -> float:
    """Where a discharge from full at this current passes `soc_pct`. The twin must have been stepped before."""
    battery, state, condition = twin.battery, twin.state, twin.condition
    condition.soc_pct, pct_per_h = soc_pct, 100 * current_a / condition.capacity_ah
    elapsed_s = max(100 - soc_pct, 0.0) / pct_per_h * S_PER_H * state.rates.transport
    for lag in range(LAGS):
        settled_pct = battery.lag_h[lag] * pct_per_h / state.rates.transport
        state.lag_pct[lag] = -settled_pct * math.expm1(-elapsed_s / battery.lag_time_constant_s[lag])
    return lead_acid_voltage_v(battery, state, condition, current_a)


@compiled
def empty_soc_pct(twin: Twin, current_a: float, empty_v: float) -> float:
    """Where a discharge from full at this current ends."""
    twin.state.surface_v = 0.0
    for _ in range(2):
        pass_through(twin, current_a, _SETTLING_S)
    low_pct, high_pct = _LOWEST_SOC_PCT, 100.0
    for _ in range(_HALVINGS):
        middle_pct = (low_pct + high_pct) / 2
        if discharged_voltage_v(twin, middle_pct, current_a) < empty_v:
            low_pct = middle_pct
        else:
            high_pct = middle_pct
    return (low_pct + high_pct) / 2


@compiled
def try_start(twin: Twin, need: StartNeed) -> tuple[float, float]:
    """The lowest voltage in the pulse that stands for a start, and the least by which it clears its floor."""
    temperature_c = twin.condition.temperature_c
    current_a = needed_current_a(need, temperature_c)
    elapsed_s, voltage_v, margin_v = 0.0, math.inf, math.inf
    for end_s in (need.early_s, need.duration_s):
        for _ in range(_PULSE_STEPS):
            voltage_v = pass_through(twin, current_a, (end_s - elapsed_s) / _PULSE_STEPS)
        elapsed_s, margin_v = end_s, min(margin_v, voltage_v - needed_voltage_v(need, temperature_c, end_s))
    return voltage_v, margin_v
