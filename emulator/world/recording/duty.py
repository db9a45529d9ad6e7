"""What the cell goes through, counted ten times a second, so that thinning the signals loses none of it."""

import math
from typing import Annotated, Any

import numpy as np

from emulator.world.recording.ledger import Extremes, widen
from vehicle_models.cells.rainflow import BIN_PCT, Rainflow, count_cycles, cycles_by_depth
from vehicle_models.numerics import clamp
from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled

_BINS = 64
_COLDEST_C, _BIN_C = -48.0, 2.0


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


def start_duty(duty: Duty, most_current_a: float) -> None:
    width_a = 2 * most_current_a / (_BINS - 2)
    duty.driving_current_a.lowest, duty.driving_current_a.width = -(_BINS - 1) / 2 * width_a, width_a
    duty.temperature_c.lowest, duty.temperature_c.width = _COLDEST_C, _BIN_C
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


@compiled
def _add(histogram: Histogram, value: float, dt_s: float) -> None:
    if math.isfinite(value):
        histogram.seconds[int(clamp((value - histogram.lowest) / histogram.width, 0.0, _BINS - 1.0))] += dt_s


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
