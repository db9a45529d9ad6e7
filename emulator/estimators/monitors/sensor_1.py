"""Andersson's first battery sensor: counting from 80 %, rest voltages, and a predicted cranking voltage."""

import math

from emulator.estimators.method import Estimator, Method, count_charge
from emulator.estimators.monitors.start_need import start_need
from emulator.estimators.rest import soc_at_ocv_pct
from vehicle_models.cells.cell import open_circuit_voltage_v, step_cell
from vehicle_models.electrical.start_needs import StartNeed, needed_current_a, needed_voltage_v
from vehicle_models.records import Parameters, Record, fill
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_DAY, S_PER_H


class Habits(Parameters):
    start_pct: float = 80.0
    quiescent_a: float = 0.25
    after_charge_h: float = 3.0
    only_down_h: float = 3.0
    # Andersson does not give the rest.
    rest_h: float = 0.25
    loss_pct_per_day: float = 0.009
    loss_pct_per_cycle: float = 0.04
    resistance_step_c: float = 0.5
    resistance_within_s: float = 1.5


class SensorOne(Record):
    habits: Habits
    need: StartNeed
    age_s: float
    rested_s: float
    since_charge_s: float
    resistance_ohm: float
    steady_a: float
    steady_v: float
    since_steady_s: float


def _configure(estimator: Estimator, own: SensorOne, settings: object) -> None:
    cell = estimator.cell
    fill(own.habits, Habits())
    fill(own.need, start_need(cell.lead_acid.cells, cell.capacity_ah))
    estimator.soc_pct, estimator.soh_pct, own.since_charge_s = own.habits.start_pct, 100.0, math.inf
    current_a, condition = float(own.need.current_a[-1]), estimator.model.condition
    condition.soc_pct, estimator.model.lead_acid.surface_v = own.habits.start_pct, 0.0
    loaded_v = step_cell(cell, estimator.model, current_a, 1.0)
    own.resistance_ohm, own.since_steady_s = (condition.ocv_v - loaded_v) / current_a, math.inf


@compiled
def cranking_voltage_v(rest_v: float, battery_ohm: float, starter_ohm: float) -> float:
    return rest_v - battery_ohm * rest_v / (battery_ohm + starter_ohm)


@compiled
def _restart(estimator: Estimator, own: SensorOne) -> None:
    """The count goes on from the new value."""


@compiled
def _update(
    estimator: Estimator,
    own: SensorOne,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
    dt_s: float,
) -> None:
    habits = own.habits
    count_charge(estimator, current_a, dt_s)
    _pass_time(estimator, own, current_a, dt_s)
    if own.rested_s >= habits.rest_h * S_PER_H and own.since_charge_s >= habits.after_charge_h * S_PER_H:
        rested_pct = soc_at_ocv_pct(estimator.cell, voltage_v, temperature_c)
        if rested_pct < estimator.soc_pct or own.age_s >= habits.only_down_h * S_PER_H:
            estimator.soc_pct = rested_pct
    estimator.soc_ah = estimator.soc_pct / 100 * estimator.capacity_ah
    _measure_resistance(estimator, own, current_a, voltage_v, dt_s)

    floor_v = needed_voltage_v(own.need, temperature_c, 0.0)
    starter_ohm = floor_v / needed_current_a(own.need, temperature_c)
    rest_v = open_circuit_voltage_v(estimator.cell, estimator.soc_pct, temperature_c)
    estimator.cranking_voltage_v = cranking_voltage_v(rest_v, own.resistance_ohm, starter_ohm)
    estimator.sof = 1.0 if estimator.cranking_voltage_v > floor_v else 0.0


@compiled
def _pass_time(estimator: Estimator, own: SensorOne, current_a: float, dt_s: float) -> None:
    habits = own.habits
    own.age_s += dt_s
    own.rested_s = own.rested_s + dt_s if abs(current_a) < habits.quiescent_a else 0.0
    own.since_charge_s = 0.0 if current_a < -habits.quiescent_a else own.since_charge_s + dt_s
    cycles = max(current_a, 0.0) * dt_s / S_PER_H / estimator.capacity_ah
    loss_pct = habits.loss_pct_per_day * dt_s / S_PER_DAY + habits.loss_pct_per_cycle * cycles
    estimator.soh_pct = max(estimator.soh_pct - loss_pct, 0.0)


@compiled
def _measure_resistance(
    estimator: Estimator, own: SensorOne, current_a: float, voltage_v: float, dt_s: float
) -> None:
    """From the fall in voltage in the first moments of a start."""
    step_a = own.habits.resistance_step_c * estimator.capacity_ah
    own.since_steady_s += dt_s
    if current_a < step_a:
        own.steady_a, own.steady_v, own.since_steady_s = current_a, voltage_v, 0.0
    elif own.since_steady_s <= own.habits.resistance_within_s and current_a - own.steady_a > step_a:
        own.resistance_ohm = max(own.steady_v - voltage_v, 0.0) / (current_a - own.steady_a)


@compiled
def _wake(estimator: Estimator, own: SensorOne, slept_s: float) -> None:
    _pass_time(estimator, own, 0.0, slept_s)


METHOD = Method(SensorOne, _configure, _restart, _update, _wake)
