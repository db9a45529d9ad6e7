"""A battery monitor: an estimator behind sensors of its own, which stays awake while the truck is parked."""

import math

from emulator.bmu.sensors import CELL_TEMPERATURE, VOLTAGE, SensorSet, measure, start_sensors
from emulator.estimators.estimator import start_estimator, update_estimate
from emulator.estimators.method import Estimator
from emulator.results.signals import SignalRow
from emulator.scenario.scenario import Scenario
from vehicle_models.records import Record
from vehicle_models.runtime import compiled

_CURRENT = 0


class Monitor(Record):
    present: bool
    sensors: SensorSet
    estimator: Estimator


def start_monitor(monitor: Monitor, scenario: Scenario, soc_pct: float, temperature_c: float) -> None:
    """It watches the starter pack if there is one, and else the cell under test."""
    given = scenario.settings.monitor
    if given is None:
        return
    monitor.present = True
    start_estimator(
        monitor.estimator, given, scenario.starter_battery or scenario.cell, soc_pct, temperature_c
    )
    accuracy = given.sensors
    channels = {
        _CURRENT: accuracy.current_a,
        VOLTAGE: accuracy.voltage_v,
        CELL_TEMPERATURE: accuracy.temperature_c,
    }
    start_sensors(monitor.sensors, channels, [scenario.settings.seed, 1], given.ideal_sensors)


@compiled
def watch(monitor: Monitor, current_a: float, voltage_v: float, temperature_c: float, dt_s: float) -> None:
    if monitor.present:
        sensed_a, sensed_v = (
            measure(monitor.sensors, _CURRENT, current_a),
            measure(monitor.sensors, VOLTAGE, voltage_v),
        )
        update_estimate(
            monitor.estimator,
            sensed_a,
            sensed_v,
            measure(monitor.sensors, CELL_TEMPERATURE, temperature_c),
            dt_s,
        )


@compiled
def show_monitor(row: SignalRow, monitor: Monitor) -> None:
    estimator = monitor.estimator
    row.sensor_soc_pct, row.sensor_soc_ah = estimator.soc_pct, estimator.soc_ah
    if math.isnan(estimator.soc_ah):
        row.sensor_soc_ah = estimator.soc_pct / 100 * estimator.capacity_ah
    row.sensor_soh_pct, row.sensor_sof = estimator.soh_pct, estimator.sof
    row.sensor_cranking_v = estimator.cranking_voltage_v
