"""Andersson's second battery sensor: counting, reset at full, at empty and after a day's rest. It has no SOF."""

from emulator.estimators.method import Estimator, Method, count_charge
from emulator.estimators.rest import soc_at_ocv_pct
from vehicle_models.records import Parameters, Record, fill
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H


class Habits(Parameters):
    rest_h: float = 24.0
    rated_c: float = 20.0
    # Andersson does not give the rest.
    quiescent_a: float = 0.25
    cold_loss_per_k: float = 0.01
    least_share: float = 0.1
    full_within_share: float = 0.01
    full_below_c: float = 0.01
    empty_below_c: float = 0.3
    loss_pct_per_cycle: float = 0.04


class SensorTwo(Record):
    habits: Habits
    started: bool
    rested_s: float
    from_full: bool
    drawn_ah: float
    """Since it was full."""


def _configure(estimator: Estimator, own: SensorTwo, settings: object) -> None:
    fill(own.habits, Habits())


@compiled
def _restart(estimator: Estimator, own: SensorTwo) -> None:
    """The count goes on from the new value."""


@compiled
def _update(
    estimator: Estimator,
    own: SensorTwo,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
    dt_s: float,
) -> None:
    habits, cell = own.habits, estimator.cell
    cold_share = max(
        1 - habits.cold_loss_per_k * max(habits.rated_c - temperature_c, 0.0), habits.least_share
    )
    drawn_ah = current_a * dt_s / S_PER_H
    count_charge(estimator, current_a, dt_s)
    own.drawn_ah += drawn_ah
    worn_ah = max(drawn_ah, 0.0) * habits.loss_pct_per_cycle / 100
    estimator.capacity_ah = max(estimator.capacity_ah - worn_ah, habits.least_share * cell.capacity_ah)
    own.rested_s = own.rested_s + dt_s if abs(current_a) < habits.quiescent_a else 0.0

    rate_c = current_a / cell.capacity_ah
    held = voltage_v > cell.limits.end_of_charge_v * (1 - habits.full_within_share)
    if not own.started or own.rested_s >= habits.rest_h * S_PER_H:
        own.started, estimator.soc_pct = True, soc_at_ocv_pct(cell, voltage_v, temperature_c)
    if held and -habits.full_below_c < rate_c < 0:
        estimator.soc_pct, own.from_full, own.drawn_ah = 100.0, True, 0.0
    elif voltage_v <= cell.limits.end_of_discharge_v * (1 + habits.full_within_share):
        _reach_empty(estimator, own, rate_c, cold_share)
    estimator.soh_pct = 100 * estimator.capacity_ah / cell.capacity_ah
    estimator.soc_ah = estimator.soc_pct / 100 * estimator.capacity_ah * cold_share


@compiled
def _reach_empty(estimator: Estimator, own: SensorTwo, rate_c: float, cold_share: float) -> None:
    if 0 < rate_c < own.habits.empty_below_c:
        if own.from_full and own.drawn_ah > own.habits.least_share * estimator.capacity_ah:
            estimator.capacity_ah = own.drawn_ah / cold_share
        estimator.soc_pct, own.from_full = 0.0, False


@compiled
def _wake(estimator: Estimator, own: SensorTwo, slept_s: float) -> None:
    own.rested_s += slept_s


METHOD = Method(SensorTwo, _configure, _restart, _update, _wake)
