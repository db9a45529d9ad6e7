"""What the cell goes through, counted ten times a second, so that thinning the signals loses none of it."""

import math
from typing import Annotated, Any

import numpy as np

from emulator.world.recording.ledger import Extremes, widen
from vehicle_models.cells.ageing import S_PER_YEAR
from vehicle_models.cells.cell import CellParameters
from vehicle_models.cells.exposure import Cycles, Exposure, Flows, Stays
from vehicle_models.cells.rainflow import BIN_PCT, Rainflow, count_cycles, counts_and_depths, cycles_by_depth
from vehicle_models.numerics import clamp
from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H

_BINS = 64
_COLDEST_C, _BIN_C = -48.0, 2.0
# The stress is kept in few bins, each with its sums, so that its mean is exact: of the weight, and of that
# times the SOC, the temperature, its square, the current and the swing.
_SUMS = 6
_CURRENTS, _SWINGS = 10, 8
_SOCS, _WARMTHS, _WARMTH_K = 10, 8, 16.0
# What is slower is the sensor's noise and offset.
_LEAST_RATE_C = 0.01


class Histogram(Record):
    lowest: float
    width: float
    seconds: Annotated[Floats, Shape(_BINS)]


class Duty(Record):
    driving_current_a: Histogram
    temperature_c: Histogram
    rainflow: Rainflow
    day_current_a: Extremes
    day_temperature_c: Extremes
    per_most_a: float
    flows: Annotated[Floats, Shape(2 * _CURRENTS * _SWINGS, _SUMS)]
    """Ampere-seconds by direction, current and swing."""
    stays: Annotated[Floats, Shape(_SOCS * _WARMTHS, _SUMS)]
    """Seconds by SOC and temperature."""


def start_duty(duty: Duty, most_current_a: float) -> None:
    width_a = 2 * most_current_a / (_BINS - 2)
    duty.driving_current_a.lowest, duty.driving_current_a.width = -(_BINS - 1) / 2 * width_a, width_a
    duty.temperature_c.lowest, duty.temperature_c.width = _COLDEST_C, _BIN_C
    duty.per_most_a = 1 / most_current_a
    start_day(duty)


def start_day(duty: Duty) -> None:
    for extremes in (duty.day_current_a, duty.day_temperature_c):
        extremes.lowest, extremes.highest = math.inf, -math.inf


@compiled
def count_duty(
    duty: Duty, current_a: float, temperature_c: float, soc_pct: float, driving: bool, dt_s: float
) -> None:
    if driving:
        _add(duty.driving_current_a, current_a, dt_s)
    _add(duty.temperature_c, temperature_c, dt_s)
    count_cycles(duty.rainflow, soc_pct)
    widen(duty.day_current_a, current_a)
    widen(duty.day_temperature_c, temperature_c)
    if math.isfinite(current_a + temperature_c + soc_pct):
        _count_stress(duty, current_a, temperature_c, clamp(soc_pct * 0.01, 0.0, 1.0), dt_s)


@compiled
def _count_stress(duty: Duty, current_a: float, temperature_c: float, soc: float, dt_s: float) -> None:
    warmth = clamp((temperature_c - _COLDEST_C) * (1 / _WARMTH_K), 0.0, _WARMTHS - 1.0)
    _sum(duty.stays, min(int(soc * _SOCS), _SOCS - 1) * _WARMTHS + int(warmth), dt_s, soc, temperature_c)
    if current_a:
        swing, size_a = min(duty.rainflow.swing_pct * 0.01, 1.0), abs(current_a)
        size = min(int(math.sqrt(math.sqrt(size_a * duty.per_most_a)) * _CURRENTS), _CURRENTS - 1)
        place = (2 * size + (current_a > 0)) * _SWINGS + min(int(math.sqrt(swing) * _SWINGS), _SWINGS - 1)
        _sum(duty.flows, place, size_a * dt_s, soc, temperature_c)
        duty.flows[place, 4] += size_a * dt_s * current_a
        duty.flows[place, 5] += size_a * dt_s * swing


@compiled
def _sum(sums: Floats, place: int, weight: float, soc: float, temperature_c: float) -> None:
    sums[place, 0] += weight
    sums[place, 1] += weight * soc
    sums[place, 2] += weight * temperature_c
    sums[place, 3] += weight * temperature_c * temperature_c


@compiled
def _add(histogram: Histogram, value: float, dt_s: float) -> None:
    if math.isfinite(value):
        histogram.seconds[int(clamp((value - histogram.lowest) / histogram.width, 0.0, _BINS - 1.0))] += dt_s


def exposure_of(duty: Duty, rated_ah: float) -> Exposure:
    """Give the stress so far, for any ageing law."""
    seconds, soc, temperature_c, _, _ = _points(duty.stays)
    stays = Stays(seconds / S_PER_YEAR, soc, temperature_c)
    points = _points(duty.flows)
    passed_as, soc, temperature_c, current_a, swing = points[:, abs(points[3]) > _LEAST_RATE_C * rated_ah]
    flows = Flows(passed_as / (2 * S_PER_H * rated_ah), current_a / rated_ah, swing, soc, temperature_c)
    counts, depths_pct = counts_and_depths(duty.rainflow)
    mean_soc = passed_as @ soc / passed_as.sum() if len(soc) else 0.5
    # The counted charge says how many: the depths are shares of a capacity that has changed.
    shares = counts * depths_pct / (counts @ depths_pct or 1.0)
    cycles = Cycles(shares * flows.full_cycles.sum(), depths_pct / 100, np.full(len(counts), mean_soc))
    return Exposure(stays, flows, cycles)


def _points(sums: Floats) -> Floats:
    """Give rows of weight, SOC, temperature, current and swing. Two points keep a bin's spread of temperature."""
    sums = sums[sums[:, 0] > 0]
    soc, mean_c, square, current_a, swing = (sums[:, 1:] / sums[:, :1]).T
    spread_k = np.sqrt(np.maximum(square - mean_c**2, 0))
    return np.hstack([[sums[:, 0] / 2, soc, mean_c + side * spread_k, current_a, swing] for side in (-1, 1)])


def exposure_data(duty: Duty, cell: CellParameters) -> dict[str, Any]:
    """Give the same as plain data, for the event that goes with a capacity test."""
    return {"chemistry": cell.chemistry} | {
        name: {key: [float(f"{one:.5g}") for one in values] for key, values in part._asdict().items()}
        for name, part in exposure_of(duty, cell.capacity_ah)._asdict().items()
    }


def duty_figures(duty: Duty) -> dict[str, Any]:
    current, temperature = duty.driving_current_a, duty.temperature_c
    return {
        "driving_seconds_by_current_a": _bins(current.lowest, current.width, current.seconds),
        "seconds_by_temperature_c": _bins(temperature.lowest, temperature.width, temperature.seconds),
        "cycles_by_depth_pct": _bins(0.0, BIN_PCT, cycles_by_depth(duty.rainflow)),
    }


def _bins(lowest: float, width: float, counts: Floats) -> dict[str, Any]:
    """Without the empty bins at either end."""
    first = int(np.argmax(counts > 0))
    return {"from": lowest + first * width, "width": width, "counts": np.trim_zeros(counts).round(2).tolist()}
