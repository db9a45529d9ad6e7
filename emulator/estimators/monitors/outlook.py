"""What the adaptive monitor tells, from its best guess: charge left, health, and whether a start will work."""

import math

from emulator.estimators.method import Estimator
from emulator.estimators.monitors import belief as place
from emulator.estimators.monitors.start_need import start_need
from emulator.estimators.monitors.twin import (
    Twin,
    become,
    discharged_voltage_v,
    empty_soc_pct,
    pass_through,
    try_start,
)
from vehicle_models.cells.lead_acid import lead_acid_ocv_v
from vehicle_models.cells.lead_acid_parameters import REFERENCE_C
from vehicle_models.electrical.start_needs import StartNeed
from vehicle_models.numerics import clamp
from vehicle_models.records import Floats, Record, fill
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H

_RATED_C = 1 / 20
_MOST_LOAD_C = 0.3
"""More than this is a start, which says nothing of the load to come."""
_LOAD_MEMORY_S = 1800.0
_LAST_STRETCH_PCT = 10.0
_INSTANT_S = 0.001


class Outlook(Record):
    need: StartNeed
    load_a: float
    """The mean discharge current of late."""
    warming_k: float
    """How much of the battery's temperature is its own heat, which will not last."""


def start_outlook(outlook: Outlook, estimator: Estimator) -> None:
    fill(outlook.need, start_need(estimator.cell.lead_acid.cells, estimator.cell.capacity_ah))
    estimator.soh_pct = 100.0


@compiled
def follow_use(outlook: Outlook, twin: Twin, estimator: Estimator, current_a: float, dt_s: float) -> None:
    thermal = estimator.cell.thermal
    load_a = clamp(current_a, 0.0, _MOST_LOAD_C * estimator.cell.capacity_ah)
    outlook.load_a -= (load_a - outlook.load_a) * math.expm1(-dt_s / _LOAD_MEMORY_S)
    pass_through(twin, current_a, _INSTANT_S)
    elapsed = dt_s / (thermal.heat_capacity_j_k * thermal.resistance_k_w)
    settled_k = twin.condition.heat_w * thermal.resistance_k_w
    outlook.warming_k -= (settled_k - outlook.warming_k) * math.expm1(-elapsed)


@compiled
def foresee(
    outlook: Outlook,
    twin: Twin,
    estimator: Estimator,
    guess: Floats,
    temperature_c: float,
    health_margin: float,
) -> None:
    """Health may never rise, so it is lowered only to `health_margin` above the guess."""
    cell, soc_pct = estimator.cell, guess[place.SOC_PCT]
    rated_a = _RATED_C * cell.capacity_ah
    empty_v = cell.limits.end_of_discharge_v - guess[place.VOLTAGE_OFFSET_V]
    become(twin, estimator, guess, REFERENCE_C)
    ah_per_pct, rated_empty_pct = twin.condition.capacity_ah / 100, empty_soc_pct(twin, rated_a, empty_v)
    estimator.capacity_ah = (100 - rated_empty_pct) * ah_per_pct
    estimator.soc_pct = clamp(100 * (soc_pct - rated_empty_pct) / (100 - rated_empty_pct), 0.0, 100.0)
    health_pct = 100 * estimator.capacity_ah / cell.capacity_ah * math.exp(health_margin)
    estimator.soh_pct = min(estimator.soh_pct, health_pct)

    load_a, around_c = max(outlook.load_a, rated_a), temperature_c - outlook.warming_k
    become(twin, estimator, guess, around_c)
    late_pct = empty_soc_pct(twin, load_a, empty_v) + _LAST_STRETCH_PCT
    loss_v = lead_acid_ocv_v(twin.battery, late_pct, around_c) - discharged_voltage_v(twin, late_pct, load_a)
    become(twin, estimator, guess, around_c + load_a * loss_v * cell.thermal.resistance_k_w)
    estimator.soc_ah = max(soc_pct - empty_soc_pct(twin, load_a, empty_v), 0.0) * ah_per_pct
    discharging = outlook.load_a > rated_a / 10
    estimator.time_left_s = estimator.soc_ah / outlook.load_a * S_PER_H if discharging else math.nan

    become(twin, estimator, guess, temperature_c)
    lowest_v, margin_v = try_start(twin, outlook.need)
    estimator.cranking_voltage_v = max(lowest_v + guess[place.MODEL_ERROR_V], 0.0)
    estimator.sof = 1.0 if margin_v + guess[place.MODEL_ERROR_V] > 0 else 0.0
    estimator.current_offset_a = guess[place.CURRENT_OFFSET_A]
