import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.estimators.estimator import (
    MONITORS,
    EstimatorSettings,
    start_estimator,
    update_estimate,
    wake_estimator,
)
from emulator.estimators.method import Estimator
from emulator.estimators.monitors.sensor_1 import cranking_voltage_v
from tests.batteries import SMALL, STARTER, TRACTION, Battery
from vehicle_models.records import new

pytestmark = pytest.mark.slow


class Watched(Battery):
    """The monitor is told 50 %, whatever the charge."""

    def __init__(self, name, *battery, health=1.0, offset_a=0.0, **keys):
        super().__init__(*battery, **keys)
        self.condition.capacity_ah *= health
        self.monitor, self.offset_a = new(Estimator), offset_a
        wrong = EstimatorSettings(name=name, resistance_factor=0.9, time_constant_factor=1.1)
        start_estimator(self.monitor, wrong, self.parameters, 50.0, 25.0)

    def run(self, current_a, hours, dt_s=120.0):
        for _ in range(round(hours * 3600 / dt_s)):
            voltage_v = self.step(current_a, dt_s)
            update_estimate(
                self.monitor, current_a + self.offset_a, voltage_v, self.condition.temperature_c, dt_s
            )
            if voltage_v < self.parameters.limits.end_of_discharge_v and dt_s > 1:
                break
        return self.monitor


@pytest.mark.parametrize("cell", [STARTER, TRACTION, SMALL])
@pytest.mark.parametrize(("soc_pct", "temperature_c"), [(100, 25), (35, 25), (80, -20)])
def test_adaptive_finds_the_charge_left_in_a_rested_battery(cell, soc_pct, temperature_c):
    battery = Watched("adaptive", cell, soc_pct, temperature_c)
    assert battery.run(0, 0.5).soc_ah == pytest.approx(
        battery.left_ah(), abs=0.025 * battery.parameters.capacity_ah
    )


@pytest.mark.parametrize("current_a", [20.0, -20.0])
def test_adaptive_may_be_installed_under_load(current_a):
    battery = Watched("adaptive", STARTER, 45 + current_a * 2)
    battery.step(current_a, 3600)
    battery.run(current_a, 2)
    assert battery.run(11.25, 1).soc_ah == pytest.approx(battery.left_ah(), abs=10)


def test_adaptive_does_not_begin_from_the_voltage_in_a_start():
    battery = Watched("adaptive", STARTER, 80, -10)
    battery.run(600, 3 / 3600, dt_s=0.01)
    assert battery.run(0, 0.1).soc_pct == pytest.approx(80, abs=5)


def test_adaptive_learns_wear_that_did_not_raise_the_resistance():
    battery = Watched("adaptive", health=0.6)
    battery.run(0, 0.5)
    assert battery.run(11.25, 20).soh_pct == pytest.approx(60, abs=5)


def test_adaptive_does_not_forget_wear_in_a_long_rest():
    battery = Watched("adaptive", STARTER, 100, -20, health=0.5)
    battery.condition.resistance_factor = 1.75
    battery.run(0, 0.5)
    battery.run(11.25, 2)
    assert battery.run(0, 72, dt_s=60).capacity_ah == pytest.approx(106, abs=12)


def test_adaptive_does_not_drift_with_its_sensor_over_a_month_at_rest():
    battery = Watched("adaptive", STARTER, 70, offset_a=0.06)
    assert battery.run(0, 720, dt_s=1800).soc_ah == pytest.approx(
        battery.left_ah(), abs=6
    )  # a count is 43 Ah off


def test_adaptive_predicts_the_voltage_of_a_pulse():
    battery = Watched("adaptive", STARTER, 70, -20)
    battery.run(0, 0.5)
    battery.run(700, 5 / 3600, dt_s=0.1)
    assert battery.run(11.25, 0.5).cranking_voltage_v == pytest.approx(battery.trial(700, 5), abs=0.15)


def test_adaptive_carries_on_after_a_sleep_and_a_blank_reading():
    battery = Watched("adaptive", STARTER, 60)
    battery.run(11.25, 1)
    update_estimate(battery.monitor, 0.0, math.nan, 25.0, 1.0)
    battery.step(0, 86_400)
    wake_estimator(battery.monitor, 86_400.0)
    assert battery.run(0, 0.1).soc_ah == pytest.approx(battery.left_ah(), abs=5)


READINGS = st.tuples(
    st.floats(-200, 1500), st.floats(0, 35), st.floats(-40, 70), st.sampled_from([0, 0.01, 1, 60, 9e3])
)


@pytest.mark.parametrize("name", MONITORS)
@settings(max_examples=25)
@given(st.lists(READINGS, min_size=1, max_size=12))
def test_no_readings_break_a_monitor(name, readings):
    monitor, health_pct = Watched(name).monitor, []
    for reading in [(0, 25, 25, 1), *readings]:
        update_estimate(monitor, *map(float, reading))
        health_pct.append(monitor.soh_pct)
        assert 0 <= monitor.soc_pct <= 100
        assert 0 <= monitor.soc_ah < math.inf
    assert name == "sensor-2" or np.all(np.diff(health_pct) <= 0)


def test_the_first_sensor_predicts_the_voltage_of_a_divider():
    assert cranking_voltage_v(25.0, 0.01, 0.04) == pytest.approx(20.0)


def test_the_first_sensor_starts_at_80_and_may_only_fall_for_three_hours():
    full = Watched("sensor-1")
    assert full.run(0, 2.9).soc_ah == pytest.approx(180)
    assert full.run(0, 0.2).soc_pct == pytest.approx(100, abs=0.1)
    assert Watched("sensor-1", STARTER, 40).run(0, 0.5).soc_pct == pytest.approx(40, abs=0.1)


def test_the_first_sensor_measures_the_resistance_in_a_start():
    battery = Watched("sensor-1", STARTER, 15)
    before_v = battery.run(0, 0.5).cranking_voltage_v
    assert battery.run(300, 2 / 3600, dt_s=0.1).cranking_voltage_v < before_v - 2


def test_the_second_sensor_calibrates_only_after_a_day_at_rest():
    battery = Watched("sensor-2", STARTER, 80)
    battery.run(0, 0.1)
    battery.condition.soc_pct = 50
    assert battery.run(0, 23).soc_pct == pytest.approx(80, abs=0.1)
    assert battery.run(0, 1).soc_pct == pytest.approx(50, abs=0.2)
    assert math.isnan(battery.monitor.sof)


def test_the_second_sensor_takes_its_health_from_a_count_from_full_to_empty():
    battery = Watched("sensor-2", health=0.6)
    update_estimate(battery.monitor, -1.0, 28.3, 25.0, 1.0)
    left_ah = battery.left_ah()
    assert battery.run(11.25, 20, dt_s=30).soh_pct == pytest.approx(left_ah / 2.25, abs=1)
