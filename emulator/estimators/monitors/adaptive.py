"""The adaptive monitor: Kalman filters that fit the lead-acid model to the battery while it is in use."""

import math
from typing import Annotated

from emulator.estimators.method import Estimator, Method
from emulator.estimators.monitors import belief as place
from emulator.estimators.monitors.belief import (
    UNKNOWNS,
    Belief,
    Probes,
    gather_probes,
    hold_within,
    set_unknown,
    spread_probes,
    take_voltage,
)
from emulator.estimators.monitors.noise import (
    AGES,
    NoiseParameters,
    add_process_noise,
    first_belief,
    widen_for_history,
)
from emulator.estimators.monitors.outlook import Outlook, follow_use, foresee, start_outlook
from emulator.estimators.monitors.twin import Twin, become, step_guess
from emulator.estimators.rest import soc_at_ocv_pct
from vehicle_models.cells.lead_acid import lead_acid_ocv_v, lead_acid_voltage_v
from vehicle_models.cells.lead_acid_parameters import LAGS
from vehicle_models.numerics import clamp, ramp
from vehicle_models.records import Floats, Record, Shape, fill
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H

# The filters run when this much time or charge has passed, and when the current changes.
_PERIOD_S, _PERIOD_PCT, _SHORTEST_PERIOD_S, _CHANGE_C = 60.0, 0.1, 0.5, 0.02
_LONGEST_STEP_S = 1800.0
_CHARGING_C, _STARTING_C = 0.003, 0.3
_CHARGING_START_PCT = 70.0
_LOG_FACTOR_BOUND = 2.5


class Readings(Record):
    """Those that the filters have not seen yet."""

    duration_s: float
    drawn_as: float
    current_a: float
    change_a: float
    voltage_v: float
    temperature_c: float


class Adaptive(Record):
    noise: NoiseParameters
    started: bool
    readings: Readings
    beliefs: Annotated[list[Belief], Shape(AGES)]
    blend: Annotated[Floats, Shape(UNKNOWNS + 1)]
    """The beliefs' mean, by their weights."""
    probes: Probes
    twin: Twin
    outlook: Outlook


def _configure(estimator: Estimator, own: Adaptive, settings: object) -> None:
    fill(own.noise, NoiseParameters())
    own.twin.battery = estimator.cell.lead_acid
    start_outlook(own.outlook, estimator)


@compiled
def _restart(estimator: Estimator, own: Adaptive) -> None:
    """It takes nobody's word for the charge."""


@compiled
def _update(
    estimator: Estimator, own: Adaptive, current_a: float, voltage_v: float, temperature_c: float, dt_s: float
) -> None:
    readings, rated_ah = own.readings, estimator.cell.capacity_ah
    if not math.isfinite(current_a + voltage_v + temperature_c):
        return
    change_a = current_a - readings.current_a
    if abs(change_a) > _CHANGE_C * rated_ah and readings.duration_s >= _SHORTEST_PERIOD_S:
        _catch_up(estimator, own)
    readings.current_a, readings.change_a = current_a, change_a if own.started else 0.0
    readings.voltage_v, readings.temperature_c = voltage_v, temperature_c
    readings.duration_s += dt_s
    readings.drawn_as += current_a * dt_s
    moved_pct = 100 * abs(readings.drawn_as) / (S_PER_H * rated_ah)
    if not own.started:
        # The voltage in a start is too far from the OCV to begin with.
        if abs(current_a) < _STARTING_C * rated_ah or readings.duration_s >= _PERIOD_S:
            _begin(estimator, own)
    elif readings.duration_s >= (_SHORTEST_PERIOD_S if moved_pct >= _PERIOD_PCT else _PERIOD_S):
        _catch_up(estimator, own)


@compiled
def _wake(estimator: Estimator, own: Adaptive, slept_s: float) -> None:
    readings = own.readings
    if own.started:
        _catch_up(estimator, own)
        readings.current_a = own.blend[place.CURRENT_OFFSET_A]
        readings.duration_s, readings.drawn_as = slept_s, readings.current_a * slept_s
        readings.voltage_v = math.nan
        _catch_up(estimator, own)


@compiled
def _begin(estimator: Estimator, own: Adaptive) -> None:
    """Guess the charge from the first voltage. What is too high for any charge is surface charge."""
    readings, noise, twin, battery = own.readings, own.noise, own.twin, estimator.cell.lead_acid
    charging = readings.current_a < -_CHARGING_C * estimator.cell.capacity_ah
    for age in range(AGES):
        belief = own.beliefs[age]
        first_belief(belief, noise, estimator, age)
        widen_for_history(belief, noise, estimator, readings.current_a)
        belief.centre[place.SOC_PCT] = _CHARGING_START_PCT
        _widen_for_start(belief, estimator, readings.drawn_as - readings.current_a * readings.duration_s)
        become(twin, estimator, belief.centre, readings.temperature_c)
        loss_v = lead_acid_ocv_v(battery, _CHARGING_START_PCT, readings.temperature_c)
        loss_v -= lead_acid_voltage_v(twin.battery, twin.state, twin.condition, readings.current_a)
        soc_pct = soc_at_ocv_pct(estimator.cell, readings.voltage_v + loss_v, readings.temperature_c)
        soc_pct = min(soc_pct, _CHARGING_START_PCT) if charging else soc_pct
        excess_v = readings.voltage_v + loss_v - lead_acid_ocv_v(battery, soc_pct, readings.temperature_c)
        surface_v = max(excess_v, 0.0) / battery.cells
        set_unknown(belief, place.SOC_PCT, soc_pct, noise.charging_soc_pct if charging else noise.soc_pct)
        set_unknown(belief, place.SURFACE_V, surface_v, noise.surface_v + surface_v / 2)
    own.started = True
    _blend(own)
    readings.duration_s, readings.drawn_as = _SHORTEST_PERIOD_S, _SHORTEST_PERIOD_S * readings.current_a
    _catch_up(estimator, own)


@compiled
def _widen_for_start(belief: Belief, estimator: Estimator, drawn_as: float) -> None:
    """What was drawn just before the first reading came from the plates' pores."""
    battery, drawn_pct = estimator.cell.lead_acid, 100 * drawn_as / estimator.cell.capacity_ah
    for lag in range(LAGS):
        lag_pct = battery.lag_h[lag] * drawn_pct / battery.lag_time_constant_s[lag]
        belief.centre[place.FAST_LAG_PCT + lag] += lag_pct
        belief.covariance[place.FAST_LAG_PCT + lag, place.FAST_LAG_PCT + lag] += lag_pct * lag_pct / 4


@compiled
def _catch_up(estimator: Estimator, own: Adaptive) -> None:
    readings = own.readings
    if readings.duration_s <= 0:
        return
    mean_a, steps = readings.drawn_as / readings.duration_s, math.ceil(readings.duration_s / _LONGEST_STEP_S)
    for age in range(AGES):
        for _ in range(steps):
            _predict(estimator, own, own.beliefs[age], mean_a, readings.duration_s / steps)
    if math.isfinite(readings.voltage_v):
        _correct(estimator, own)
    soc_sigma_pct, capacity_sigma = _blend(own)
    become(own.twin, estimator, own.blend, readings.temperature_c)
    follow_use(own.outlook, own.twin, estimator, mean_a, readings.duration_s)
    health_margin = own.noise.health_margin_sigmas * capacity_sigma + own.noise.health_margin_pct / 100
    foresee(own.outlook, own.twin, estimator, own.blend, readings.temperature_c, health_margin)
    estimator.soc_sigma_pct = soc_sigma_pct
    readings.duration_s = readings.drawn_as = 0.0


@compiled
def _predict(estimator: Estimator, own: Adaptive, belief: Belief, mean_a: float, dt_s: float) -> None:
    add_process_noise(belief, own.noise, estimator, mean_a, dt_s)
    spread_probes(belief, own.probes)
    for probe in range(2 * UNKNOWNS + 1):
        guess = own.probes.points[probe]
        become(own.twin, estimator, guess, own.readings.temperature_c)
        step_guess(own.twin, guess, mean_a, own.readings.current_a, dt_s)
    gather_probes(belief, own.probes)


@compiled
def _correct(estimator: Estimator, own: Adaptive) -> None:
    readings, twin, rated_ah = own.readings, own.twin, estimator.cell.capacity_ah
    become(twin, estimator, own.blend, readings.temperature_c)
    loss_v = (
        lead_acid_ocv_v(twin.battery, twin.condition.soc_pct, readings.temperature_c) - readings.voltage_v
    )
    charged = loss_v < -own.noise.charged_above_v * estimator.cell.lead_acid.cells
    charging = charged or readings.current_a < -_CHARGING_C * rated_ah
    # A rest fits any capacity, so it says nothing of the battery's age.
    telling = not charging and readings.current_a > _CHARGING_C * rated_ah
    variance = _noise_variance(estimator, own, loss_v)
    for age in range(AGES):
        belief = own.beliefs[age]
        log_likelihood = take_voltage(belief, own.probes, readings.voltage_v, variance, charging)
        belief.log_weight += log_likelihood if telling else 0.0
        _keep_possible(belief)


@compiled
def _noise_variance(estimator: Estimator, own: Adaptive, loss_v: float) -> float:
    """The same for every belief, so that none gains weight by expecting less."""
    readings, noise, twin, cells = own.readings, own.noise, own.twin, estimator.cell.lead_acid.cells
    battery, state, condition = twin.battery, twin.state, twin.condition
    unsteady_a = readings.current_a - readings.drawn_as / readings.duration_s
    change_a = readings.change_a if abs(readings.change_a) > abs(unsteady_a) else unsteady_a
    step_v = lead_acid_voltage_v(battery, state, condition, readings.current_a)
    step_v -= lead_acid_voltage_v(battery, state, condition, readings.current_a - change_a)
    discharging = readings.current_a > _CHARGING_C * estimator.cell.capacity_ah
    dip_v = noise.dip_v * ramp(condition.soc_pct, noise.dip_above_pct, 100.0) if discharging else 0.0
    # Readings that come close together share their errors.
    crowding = math.sqrt(max(_PERIOD_S / readings.duration_s, 1.0))
    share = noise.surface_noise_share * crowding if loss_v < 0 else noise.loss_noise_share
    steady = (noise.noise_v**2 + dip_v**2) * cells**2 * crowding
    return steady + (share * loss_v) ** 2 + (noise.current_step_share * step_v) ** 2


@compiled
def _keep_possible(belief: Belief) -> None:
    hold_within(belief, place.SOC_PCT, -30.0, 100.0)
    for unknown in range(place.ACCEPTANCE, place.LAG_TIME + 1):
        belief.centre[unknown] = clamp(belief.centre[unknown], -_LOG_FACTOR_BOUND, _LOG_FACTOR_BOUND)


@compiled
def _blend(own: Adaptive) -> tuple[float, float]:
    """Gives the spread of the charge, and that of the capacity's logarithm. No belief is ever given up."""
    best, total = -math.inf, 0.0
    for age in range(AGES):
        best = max(best, own.beliefs[age].log_weight)
    for age in range(AGES):
        own.beliefs[age].log_weight = max(own.beliefs[age].log_weight - best, -own.noise.most_log_odds)
        total += math.exp(own.beliefs[age].log_weight)
    for unknown in range(UNKNOWNS):
        own.blend[unknown] = 0.0
    for age in range(AGES):
        weight = math.exp(own.beliefs[age].log_weight) / total
        for unknown in range(UNKNOWNS):
            own.blend[unknown] += weight * own.beliefs[age].centre[unknown]
    return _spread(own, place.SOC_PCT, total), _spread(own, place.CAPACITY, total)


@compiled
def _spread(own: Adaptive, unknown: int, total_weight: float) -> float:
    variance = 0.0
    for age in range(AGES):
        belief = own.beliefs[age]
        away = belief.centre[unknown] - own.blend[unknown]
        variance += math.exp(belief.log_weight) * (belief.covariance[unknown, unknown] + away * away)
    return math.sqrt(max(variance, 0.0) / total_weight)


METHOD = Method(Adaptive, _configure, _restart, _update, _wake)
