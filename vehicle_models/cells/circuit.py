"""An equivalent circuit: OCV at the particles' surface, hysteresis, a series resistance and RC pairs.

Every state but the hysteresis is a low-passed current, so a step of any length is exact. What bends with
current, SOC and temperature is worked out from those states.
"""

import math
from typing import Annotated

from vehicle_models.cells.circuit_parameters import LAGS, PAIRS, REFERENCE_C, CircuitParameters, Diffusion
from vehicle_models.cells.condition import Condition
from vehicle_models.numerics import clamp, interpolate
from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled, seldom
from vehicle_models.units import GAS_CONSTANT_J_MOL_K, S_PER_H, ZERO_C_IN_K

__all__ = ["CircuitParameters", "CircuitState"]

# Coefficients are kept until their input has moved this far, unless the step is long.
_HOLD_WITHIN_K = 0.02
_HOLD_WITHIN_PCT = 0.05
_LONG_STEP_S = 2.0
# Past these the temperature laws are held, so that they stay finite.
_COLDEST_C, _HOTTEST_C = -50.0, 100.0
_SERIES_EXACT_BELOW = 0.01


class Lag(Record):
    """What a diffusion lag makes of its current."""

    discharge_gain: float
    charge_gain: float
    per_knee_a: float
    kept: float
    """The share of its current that survives one step."""


class Pairs(Record):
    """The same for the RC pairs. Like values lie together, so that the processor works out all at once."""

    discharge_gain: Annotated[Floats, Shape(PAIRS)]
    charge_gain: Annotated[Floats, Shape(PAIRS)]
    per_knee_a: Annotated[Floats, Shape(PAIRS)]
    kept: Annotated[Floats, Shape(PAIRS)]
    drop_v: Annotated[Floats, Shape(PAIRS)]


class Coefficients(Record):
    """All that needs an exponential, and the inputs for which it was worked out."""

    temperature_c: float
    surface_soc_pct: float
    dt_s: float
    series_ohm: float
    hysteresis_factor: float
    hysteresis_kept: float
    pair_ohm: Annotated[Floats, Shape(PAIRS)]
    pairs: Pairs
    lag_time_constant_s: Annotated[Floats, Shape(LAGS)]
    lag: Annotated[list[Lag], Shape(LAGS)]


class CircuitState(Record):
    pair_a: Annotated[Floats, Shape(PAIRS)]
    """The current through each pair's resistor."""
    lag_a: Annotated[Floats, Shape(LAGS)]
    hysteresis_a: float
    hysteresis: float
    """From -1, after a long discharge, to 1, after a long charge."""
    surface_soc_pct: float
    surface_knot: int
    bulk_knot: int
    coefficients: Coefficients


@compiled
def circuit_ocv_v(circuit: CircuitParameters, soc_pct: float, temperature_c: float) -> float:
    knot = _knot_below(circuit, soc_pct, circuit.knots // 2 - 1)
    return _ocv_v(circuit, knot, _share(circuit, soc_pct, knot), temperature_c)


@compiled
def circuit_half_width_v(circuit: CircuitParameters, soc_pct: float, temperature_c: float) -> float:
    factor = math.exp(circuit.hysteresis_activation_kj_mol * _coldness(temperature_c))
    return factor * interpolate(soc_pct, circuit.soc_pct, circuit.hysteresis_v)


@compiled
def start_circuit(circuit: CircuitParameters, state: CircuitState, cell: Condition) -> None:
    state.pair_a[:] = state.lag_a[:] = 0.0
    state.hysteresis, state.hysteresis_a, state.surface_soc_pct = 0.0, 0.0, cell.soc_pct
    state.surface_knot = state.bulk_knot = _knot_below(circuit, cell.soc_pct, 0)
    _follow_temperature(circuit, state, cell.temperature_c)


@compiled
def copy_circuit(copy: CircuitState, state: CircuitState) -> None:
    """Copy all but what follows from the rest."""
    for pair in range(PAIRS):
        copy.pair_a[pair] = state.pair_a[pair]
    for lag in range(LAGS):
        copy.lag_a[lag] = state.lag_a[lag]
    copy.hysteresis_a, copy.hysteresis = state.hysteresis_a, state.hysteresis
    copy.surface_soc_pct, copy.surface_knot = state.surface_soc_pct, state.surface_knot


@compiled
def step_circuit(circuit: CircuitParameters, state: CircuitState, cell: Condition, dt_s: float) -> None:
    held, current_a = state.coefficients, cell.current_a
    if abs(cell.temperature_c - held.temperature_c) > _HOLD_WITHIN_K or held.series_ohm == 0:
        _follow_temperature(circuit, state, cell.temperature_c)
    elif abs(state.surface_soc_pct - held.surface_soc_pct) > _HOLD_WITHIN_PCT:
        _follow_soc(circuit, state)
    if dt_s != held.dt_s:
        _follow_step(circuit, held, dt_s)

    per_as = 1 / (S_PER_H * cell.capacity_ah)
    cell.soc_pct -= current_a * (100 * dt_s * per_as)
    _step_hysteresis(circuit, state, current_a, dt_s, circuit.hysteresis_rate * per_as)
    depletion = 0.0
    for lag in range(LAGS):
        one = held.lag[lag]
        state.lag_a[lag] = current_a + (state.lag_a[lag] - current_a) * one.kept
        depletion += _answer(state.lag_a[lag], one.discharge_gain, one.charge_gain, one.per_knee_a)
    state.surface_soc_pct = _surface_soc_pct(circuit.diffusion, cell.soc_pct, depletion)
    state.surface_knot = _knot_below(circuit, state.surface_soc_pct, state.surface_knot)
    if dt_s > _LONG_STEP_S:
        _follow_soc(circuit, state)

    pairs, drop_v = held.pairs, current_a * held.series_ohm
    for pair in range(PAIRS):
        state.pair_a[pair] = pair_a = current_a + (state.pair_a[pair] - current_a) * pairs.kept[pair]
        pairs.drop_v[pair] = _answer(
            pair_a, pairs.discharge_gain[pair], pairs.charge_gain[pair], pairs.per_knee_a[pair]
        )
        drop_v += pairs.drop_v[pair]
    cell.voltage_v = _surface_voltage_v(circuit, state, cell.temperature_c) - drop_v * cell.resistance_factor
    knot = state.bulk_knot = _knot_below(circuit, cell.soc_pct, state.bulk_knot)
    cell.ocv_v = _ocv_v(circuit, knot, _share(circuit, cell.soc_pct, knot), cell.temperature_c)
    cell.heat_w = current_a * (cell.ocv_v - cell.voltage_v)


@compiled
def _step_hysteresis(
    circuit: CircuitParameters, state: CircuitState, current_a: float, dt_s: float, rate_per_as: float
) -> None:
    """It follows the charge that a low-passed current moves, on each side of that current's reversal."""
    before_a, time_constant_s = state.hysteresis_a, circuit.hysteresis_time_constant_s
    state.hysteresis_a = current_a + (before_a - current_a) * state.coefficients.hysteresis_kept
    drawn_as = current_a * dt_s + time_constant_s * (before_a - state.hysteresis_a)
    if before_a * state.hysteresis_a < 0:
        until_reversal_as = time_constant_s * (before_a + current_a * math.log1p(-before_a / current_a))
        _move_hysteresis(state, rate_per_as * until_reversal_as)
        drawn_as -= until_reversal_as
    _move_hysteresis(state, rate_per_as * drawn_as)


@compiled
def _move_hysteresis(state: CircuitState, drawn: float) -> None:
    toward = -math.copysign(1.0, drawn)
    state.hysteresis = toward + (state.hysteresis - toward) * _decay(abs(drawn))


@compiled
def _answer(current_a: float, discharge_gain: float, charge_gain: float, per_knee_a: float) -> float:
    """Straight at small currents, and as the square root far above the knee."""
    straight = discharge_gain * max(current_a, 0.0) + charge_gain * min(current_a, 0.0)
    return straight / math.sqrt(1 + abs(current_a) * per_knee_a)


@compiled
def _surface_soc_pct(diffusion: Diffusion, soc_pct: float, depletion: float) -> float:
    """The odds of charge to room are divided by 1 + depletion, so the surface never leaves its margins."""
    charge_pct = max(soc_pct + diffusion.below_empty_pct, 0.0)
    room_pct = max(100 + diffusion.above_full_pct - soc_pct, 0.0)
    growing_pct = room_pct if depletion > 0 else charge_pct
    return soc_pct - charge_pct * room_pct * depletion / (
        charge_pct + room_pct + growing_pct * abs(depletion)
    )


@compiled
def _surface_voltage_v(circuit: CircuitParameters, state: CircuitState, temperature_c: float) -> float:
    knot = state.surface_knot
    share = _share(circuit, state.surface_soc_pct, knot)
    half_width_v = _between(circuit.hysteresis_v, knot, share) * state.coefficients.hysteresis_factor
    return _ocv_v(circuit, knot, share, temperature_c) + half_width_v * state.hysteresis


@compiled
def _ocv_v(circuit: CircuitParameters, knot: int, share: float, temperature_c: float) -> float:
    shift_v = _between(circuit.ocv_v_per_k, knot, share) * (temperature_c - REFERENCE_C)
    return _between(circuit.ocv_v, knot, share) + shift_v


@compiled
def _knot_below(circuit: CircuitParameters, soc_pct: float, near: int) -> int:
    """Walking from the last step's knot is far cheaper than a search."""
    while near > 0 and soc_pct < circuit.soc_pct[near]:
        near -= 1
    while near < circuit.knots - 2 and soc_pct > circuit.soc_pct[near + 1]:
        near += 1
    return max(near, 0)  # so the compiler leaves out Python's indexing from the end


@compiled
def _share(circuit: CircuitParameters, soc_pct: float, knot: int) -> float:
    return clamp((soc_pct - circuit.soc_pct[knot]) * circuit.per_span_pct[knot], 0.0, 1.0)


@compiled
def _between(table: list[float], knot: int, share: float) -> float:
    return table[knot] + share * (table[knot + 1] - table[knot])


@compiled
def _decay(amount: float) -> float:
    """exp(-amount), by its series where that is within 1e-9."""
    if amount < _SERIES_EXACT_BELOW:
        return 1 - amount * (1 - amount * (0.5 - amount * (1 / 6)))
    return math.exp(-amount)


@compiled
def _coldness(temperature_c: float) -> float:
    """What an activation energy in kJ/mol is multiplied by in Arrhenius's law: zero at 25 °C."""
    temperature_k = clamp(temperature_c, _COLDEST_C, _HOTTEST_C) + ZERO_C_IN_K
    return (1 / temperature_k - 1 / (REFERENCE_C + ZERO_C_IN_K)) * (1000 / GAS_CONSTANT_J_MOL_K)


@seldom
def _follow_temperature(circuit: CircuitParameters, state: CircuitState, temperature_c: float) -> None:
    held, cold = state.coefficients, _coldness(temperature_c)
    held.temperature_c, held.dt_s = temperature_c, -1.0
    held.series_ohm = circuit.series_resistance_ohm * math.exp(circuit.series_activation_kj_mol * cold)
    held.hysteresis_factor = math.exp(circuit.hysteresis_activation_kj_mol * cold)
    for pair in range(circuit.pairs):
        factor = math.exp(circuit.pair_activation_kj_mol[pair] * cold)
        held.pair_ohm[pair] = circuit.pair_resistance_ohm[pair] * factor
        if circuit.pair_knee_a[pair] > 0:
            factor = math.exp(circuit.pair_knee_activation_kj_mol[pair] * cold)
            held.pairs.per_knee_a[pair] = factor / circuit.pair_knee_a[pair]
    for lag in range(circuit.diffusion.lags):
        _chill_lag(circuit.diffusion, held, lag, cold)
    _follow_soc(circuit, state)


@compiled
def _chill_lag(diffusion: Diffusion, held: Coefficients, lag: int, cold: float) -> None:
    branch = held.lag[lag]
    slowing = math.exp(diffusion.time_activation_kj_mol[lag] * cold)
    held.lag_time_constant_s[lag] = diffusion.time_constant_s[lag] * slowing
    cold_gain = diffusion.gain_per_a[lag] * math.exp(diffusion.gain_activation_kj_mol[lag] * cold)
    branch.charge_gain = branch.discharge_gain = diffusion.warm_gain_per_a[lag] + cold_gain
    if diffusion.charge_factor[lag] > 0:
        branch.charge_gain *= diffusion.charge_factor[lag]
    if diffusion.knee_a[lag] > 0:
        branch.per_knee_a = 1 / diffusion.knee_a[lag]


@seldom
def _follow_soc(circuit: CircuitParameters, state: CircuitState) -> None:
    held, knot = state.coefficients, state.surface_knot
    held.surface_soc_pct = state.surface_soc_pct
    share = _share(circuit, state.surface_soc_pct, knot)
    log_discharge = _between(circuit.log_discharge_factor, knot, share)
    log_charge = _between(circuit.log_charge_factor, knot, share)
    for pair in range(circuit.pairs):
        pairs, exponent = held.pairs, circuit.pair_factor_exponent[pair]
        pairs.discharge_gain[pair] = pairs.charge_gain[pair] = held.pair_ohm[pair]
        if exponent > 0:
            pairs.discharge_gain[pair] *= math.exp(exponent * log_discharge)
            pairs.charge_gain[pair] *= math.exp(exponent * log_charge)


@seldom
def _follow_step(circuit: CircuitParameters, held: Coefficients, dt_s: float) -> None:
    held.dt_s = dt_s
    if circuit.hysteresis_time_constant_s > 0:
        held.hysteresis_kept = _decay(dt_s / circuit.hysteresis_time_constant_s)
    for pair in range(circuit.pairs):
        held.pairs.kept[pair] = _decay(dt_s / circuit.pair_time_constant_s[pair])
    for lag in range(circuit.diffusion.lags):
        held.lag[lag].kept = _decay(dt_s / held.lag_time_constant_s[lag])
