"""The readings between two of `kalman`'s corrections, summed up once for all its hypotheses."""

import math

from emulator.estimators.kalman.settings import NoiseParameters, surface_lag_pct, surface_play
from emulator.estimators.method import Estimator
from vehicle_models.cells.cell import CellState, hysteresis_half_width_v, set_hysteresis, step_cell
from vehicle_models.numerics import clamp
from vehicle_models.records import Record
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H

_LEAST_PLAY = 0.3


class Tally(Record):
    """Integrals over the open interval, the model at its start, and what lasts from interval to interval."""

    duration_s: float
    readings: int
    current_as: float
    given_as: float
    squared_a2s: float
    excess_vs: float
    drop_vs: float
    squared_drop_v2s: float

    from_pct: float
    from_ocv_v: float
    hysteresis_v: float

    recent_drop_v: float
    lasting_drop_v: float
    steady_s: float
    ahead_pct: float
    """Of the middle of the charges lately visited."""
    after_charging: bool


class UpdateInterval(Record):
    """A closed interval. Each `_kept` is the share of an error that outlasts it."""

    duration_s: float
    read_a: float
    current_a: float
    """The mean reading, and the mean of what the model was given."""
    moved_pct: float
    pct_per_a: float
    count_variance: float
    hysteresis_kept: float
    table_kept: float
    table_sigma_v: float
    resistance_kept: float
    relaxation_kept: float
    relaxation_sigma_v: float
    surface_kept: float
    surface_sigma_pct: float
    excess_v: float
    """Mean of the measured voltage less the model's."""
    drop_v: float
    """Mean of what the current takes from the model's voltage."""
    voltage_variance: float
    rest_variance: float
    """Of `read_a` as a measure of the offset; infinite unless the cell seems to rest."""


@compiled
def open_interval(tally: Tally, estimator: Estimator) -> None:
    condition = estimator.model.condition
    tally.duration_s = tally.current_as = tally.given_as = tally.squared_a2s = 0.0
    tally.excess_vs = tally.drop_vs = tally.squared_drop_v2s = 0.0
    tally.readings, tally.from_pct, tally.from_ocv_v = 0, condition.soc_pct, math.nan
    half_width_v = hysteresis_half_width_v(estimator.cell, condition.soc_pct, condition.temperature_c)
    tally.hysteresis_v = half_width_v * estimator.model.circuit.hysteresis


@compiled
def add_reading(tally: Tally, model: CellState, current_a: float, voltage_v: float, dt_s: float) -> None:
    """The model has just been stepped over this reading."""
    condition = model.condition
    if tally.readings == 0:
        tally.from_ocv_v = condition.ocv_v
    drop_v = condition.ocv_v + tally.hysteresis_v - condition.voltage_v
    tally.duration_s += dt_s
    tally.readings += 1
    tally.current_as += current_a * dt_s
    tally.given_as += condition.current_a * dt_s
    tally.squared_a2s += current_a * current_a * dt_s
    tally.excess_vs += (voltage_v - condition.voltage_v) * dt_s
    tally.drop_vs += drop_v * dt_s
    tally.squared_drop_v2s += drop_v * drop_v * dt_s


@compiled
def close_interval(
    interval: UpdateInterval, tally: Tally, estimator: Estimator, noise: NoiseParameters, probe: CellState
) -> None:
    """A interval without readings was slept through. `probe` is working room."""
    interval.duration_s, interval.read_a = tally.duration_s, tally.current_as / tally.duration_s
    awake = tally.readings > 0
    interval.current_a = tally.given_as / tally.duration_s
    interval.pct_per_a = 100 * tally.duration_s / S_PER_H / estimator.capacity_ah if awake else 0.0
    interval.moved_pct = estimator.model.condition.soc_pct - tally.from_pct
    lost_pct = interval.moved_pct + interval.current_a * interval.pct_per_a
    noise_pct = noise.current_noise_a * interval.pct_per_a
    interval.count_variance = noise_pct * noise_pct * min(noise.noise_lasts_s / tally.duration_s, 1.0)
    interval.count_variance += noise.efficiency_error**2 * abs(lost_pct)
    interval.hysteresis_kept = _hysteresis_kept(interval, estimator, probe)
    interval.table_kept = math.exp(-_new_ground_pct(tally, interval.moved_pct, noise) / noise.table_lasts_pct)
    interval.resistance_kept = math.exp(-abs(interval.moved_pct) / noise.resistance_lasts_pct)
    interval.surface_kept = math.exp(-tally.duration_s / noise.surface_lasts_s)
    lag_pct = abs(surface_lag_pct(estimator.cell, estimator.model))
    interval.surface_sigma_pct = (
        noise.surface_error * lag_pct / max(surface_play(estimator.soc_pct), _LEAST_PLAY)
    )
    _sum_up_voltage(interval, tally, estimator.model.condition.ocv_v, noise)
    interval.rest_variance = _rest_variance(interval, tally, estimator.soc_pct, noise) if awake else math.inf


@compiled
def _hysteresis_kept(interval: UpdateInterval, estimator: Estimator, probe: CellState) -> float:
    """By the model's own law: how near two cells on opposite branches come."""
    if not estimator.cell.is_circuit:
        return 1.0
    kept = 0.0
    for side in (-1.0, 1.0):
        probe.condition, probe.circuit = estimator.model.condition, estimator.model.circuit
        set_hysteresis(estimator.cell, probe, side)
        step_cell(estimator.cell, probe, interval.current_a, interval.duration_s)
        kept += side * probe.circuit.hysteresis / 2
    return clamp(kept, 0.0, 1.0)


@compiled
def _new_ground_pct(tally: Tally, moved_pct: float, noise: NoiseParameters) -> float:
    """Going to and fro over the same charges meets the same errors of the table, and teaches nothing new."""
    ahead_pct, slack_pct = tally.ahead_pct + moved_pct, noise.table_lasts_pct / 2
    tally.ahead_pct = clamp(ahead_pct, -slack_pct, slack_pct)
    return abs(ahead_pct - tally.ahead_pct)


@compiled
def _sum_up_voltage(interval: UpdateInterval, tally: Tally, ocv_v: float, noise: NoiseParameters) -> None:
    interval.excess_v, interval.drop_v = tally.excess_vs / tally.duration_s, tally.drop_vs / tally.duration_s
    interval.relaxation_kept = math.exp(-tally.duration_s / noise.relaxation_lasts_s)
    drop_v = math.sqrt(tally.squared_drop_v2s / tally.duration_s)
    if interval.excess_v > noise.most_excess_v:
        interval.drop_v = drop_v = max(interval.drop_v - interval.excess_v, 0.0) + noise.most_excess_v
    tally.recent_drop_v = drop_v + (tally.recent_drop_v - drop_v) * interval.relaxation_kept
    interval.relaxation_sigma_v = noise.relaxation_error * max(tally.recent_drop_v, drop_v)
    tally.lasting_drop_v += (interval.drop_v - tally.lasting_drop_v) * min(
        tally.duration_s / noise.surface_lasts_s, 1.0
    )
    interval.table_sigma_v = math.hypot(noise.ocv_error_v, noise.lasting_error * tally.lasting_drop_v)
    # The voltage curve is traced at the interval's end, and the mean voltage lies earlier.
    passed_v = (ocv_v - tally.from_ocv_v) / 2
    interval.voltage_variance = noise.voltage_noise_v**2 + (noise.fast_error * drop_v) ** 2 + passed_v**2


@compiled
def _rest_variance(interval: UpdateInterval, tally: Tally, soc_pct: float, noise: NoiseParameters) -> float:
    scatter = max(tally.squared_a2s / tally.duration_s - interval.read_a * interval.read_a, 0.0)
    largest_a = noise.rest_within_sigmas * noise.current_offset_a
    small = abs(interval.read_a) < largest_a
    if not small:
        tally.after_charging = interval.read_a < 0
    tapering = tally.after_charging and soc_pct > noise.taper_above_pct
    steady = small and scatter < largest_a * largest_a and not tapering
    tally.steady_s = tally.steady_s + tally.duration_s if steady else 0.0
    return (
        scatter / tally.readings + noise.rest_error_a**2 if tally.steady_s > noise.rest_after_s else math.inf
    )
