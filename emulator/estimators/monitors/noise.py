"""The errors that the adaptive monitor expects of its cell file and its sensors, at first and as time passes."""

import math
from typing import Annotated

from pydantic import Field

from emulator.estimators.method import Estimator
from emulator.estimators.monitors import belief as place
from emulator.estimators.monitors.belief import Belief, fade, set_unknown
from vehicle_models.cells.lead_acid_parameters import LAGS
from vehicle_models.records import Parameters, Shape
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_DAY, S_PER_H

AGES = 4
_ByAge = Annotated[list[float], Shape(AGES)]


class NoiseParameters(Parameters):
    """Standard deviations. Those without a unit are of a factor's logarithm; voltages are of one 2 V cell."""

    # One filter starts from each age, from new to worn out.
    health: _ByAge = Field(default=[1.0, 0.9, 0.75, 0.5])
    health_sigma: _ByAge = Field(default=[0.025, 0.045, 0.1, 0.25])
    health_odds: _ByAge = Field(default=[1.0, 0.1, 0.02, 0.01])
    reserve_pct: _ByAge = Field(default=[1.5, 2.5, 2.5, 2.5])
    most_log_odds: float = 25.0
    resistance_per_loss: float = 1.2
    resistance: float = 0.2

    soc_pct: float = 12.0
    charging_soc_pct: float = 25.0
    lag_share: float = 0.01
    """The current, in C, that may have flowed before the first reading."""
    surface_v: float = 0.003
    depletion: float = 0.15
    lag_size: float = 0.12
    lag_time: float = 0.2
    acceptance: float = 0.3
    acceptance_span_pct: float = 30.0
    gassing: float = 1.0
    current_offset_c: float = 2e-4
    voltage_offset_v: float = 0.002

    model_error_v: float = 0.003
    model_error_span_pct: float = 40.0
    model_error_span_h: float = 24.0
    noise_v: float = 0.002
    dip_v: float = 0.05
    dip_above_pct: float = 85.0
    """A discharge from full begins with a dip in the voltage, which the model lacks."""
    loss_noise_share: float = 0.01
    charged_above_v: float = 0.02
    """So far above the OCV, the plates hold surface charge."""
    surface_noise_share: float = 0.15
    surface_drift_per_root_h: float = 0.3
    current_step_share: float = 0.5
    """Voltage and current may not be read at the same moment."""

    count_pct_per_root_cycle: float = 0.3
    wear_per_root_cycle: float = 0.004
    wear_per_root_day: float = 0.001
    resistance_per_wear: float = 3.0
    drift_days: float = 60.0

    health_margin_sigmas: float = 1.0
    health_margin_pct: float = 1.0


@compiled
def first_belief(belief: Belief, noise: NoiseParameters, estimator: Estimator, age: int) -> None:
    """All but the charge, which the first reading gives."""
    cells, health = estimator.cell.lead_acid.cells, noise.health[age]
    resistance = 1 + noise.resistance_per_loss * (1 - health)
    set_unknown(belief, place.CAPACITY, math.log(health), noise.health_sigma[age])
    set_unknown(belief, place.RESISTANCE, math.log(resistance), noise.resistance)
    set_unknown(belief, place.RESERVE_PCT, 0.0, noise.reserve_pct[age])
    set_unknown(belief, place.DEPLETION, 0.0, noise.depletion)
    set_unknown(belief, place.LAG_SIZE, 0.0, noise.lag_size)
    set_unknown(belief, place.LAG_TIME, 0.0, noise.lag_time)
    set_unknown(belief, place.ACCEPTANCE, 0.0, noise.acceptance)
    set_unknown(belief, place.GASSING, 0.0, noise.gassing)
    set_unknown(belief, place.CURRENT_OFFSET_A, 0.0, noise.current_offset_c * estimator.cell.capacity_ah)
    set_unknown(belief, place.VOLTAGE_OFFSET_V, 0.0, noise.voltage_offset_v * cells)
    set_unknown(belief, place.MODEL_ERROR_V, 0.0, noise.model_error_v * cells)
    belief.log_weight = math.log(noise.health_odds[age])


@compiled
def widen_for_history(belief: Belief, noise: NoiseParameters, estimator: Estimator, current_a: float) -> None:
    """A current that flows at the first reading may have just begun, or have flowed for hours."""
    rate_c = current_a / (estimator.cell.capacity_ah * math.exp(belief.centre[place.CAPACITY]))
    for lag in range(LAGS):
        pct_per_c = 100 * estimator.cell.lead_acid.lag_h[lag]
        sigma_pct = pct_per_c * (abs(rate_c) / 2 + noise.lag_share)
        set_unknown(belief, place.FAST_LAG_PCT + lag, pct_per_c * rate_c / 2, sigma_pct)


@compiled
def add_process_noise(
    belief: Belief, noise: NoiseParameters, estimator: Estimator, current_a: float, dt_s: float
) -> None:
    covariance, cell = belief.covariance, estimator.cell
    hours, days = dt_s / S_PER_H, dt_s / S_PER_DAY
    moved_pct = 100 * abs(current_a) * hours / (cell.capacity_ah * math.exp(belief.centre[place.CAPACITY]))
    cycles = moved_pct / 200
    wear = noise.wear_per_root_cycle**2 * cycles + noise.wear_per_root_day**2 * days
    covariance[place.SOC_PCT, place.SOC_PCT] += noise.count_pct_per_root_cycle**2 * cycles
    covariance[place.CAPACITY, place.CAPACITY] += wear
    covariance[place.RESISTANCE, place.RESISTANCE] += wear * noise.resistance_per_wear**2
    covariance[place.RESERVE_PCT, place.RESERVE_PCT] += wear * 100**2
    surface_v = max(belief.centre[place.SURFACE_V], 0.0) * noise.surface_drift_per_root_h
    covariance[place.SURFACE_V, place.SURFACE_V] += surface_v * surface_v * min(hours, 1.0)

    elapsed = moved_pct / noise.model_error_span_pct + hours / noise.model_error_span_h
    fade(belief, place.MODEL_ERROR_V, elapsed, noise.model_error_v * cell.lead_acid.cells)
    fade(belief, place.ACCEPTANCE, moved_pct / noise.acceptance_span_pct, noise.acceptance)
    drift = days / noise.drift_days
    fade(belief, place.CURRENT_OFFSET_A, drift, noise.current_offset_c * cell.capacity_ah)
    fade(belief, place.GASSING, drift, noise.gassing)
    fade(belief, place.DEPLETION, drift, noise.depletion)
    fade(belief, place.LAG_SIZE, drift, noise.lag_size)
    fade(belief, place.LAG_TIME, drift, noise.lag_time)
