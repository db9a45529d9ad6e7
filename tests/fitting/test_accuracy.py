import math
from dataclasses import replace

import numpy as np
import pytest

from emulator.fitting.accuracy import accuracy
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay
from vehicle_models.cells.cell import CellParameters

# 10 mV a point behind 50 mΩ, so that every figure has a closed form.
STRAIGHT = CellParameters(
    name="straight",
    chemistry="generic",
    capacity_ah=1,
    nominal_voltage_v=3.5,
    limits={"min_voltage_v": 3.0, "max_voltage_v": 4.0, "max_discharge_a": 2, "max_charge_a": 1},
    thermal={"heat_capacity_j_k": 50, "resistance_k_w": 5},
    circuit={"soc_pct": [0, 100], "ocv_v": [3.0, 4.0], "series_resistance_ohm": 0.05},
)


def discharge(capacity_ah, until_v):
    """At 1 A, after 1000 s of rest."""
    time_s = np.arange(-1000.0, 3600 * capacity_ah * (3.95 - until_v) + 1)
    current_a = (time_s > 0) * 1.0
    voltage_v = 4 - current_a * (0.05 + time_s / 3600 / capacity_ah)
    return Recording("", time_s, current_a, voltage_v, temperature_c=np.full(len(time_s), 25.0))


def judged(test):
    return accuracy(STRAIGHT, test, replay(STRAIGHT, test, 100))


@pytest.mark.parametrize("until_v", [3.0, 3.2])
@pytest.mark.parametrize("capacity_ah", [0.8, 1.0, 1.1])
def test_the_time_to_cut_off_goes_with_the_capacity(capacity_ah, until_v):
    cut_off = judged(discharge(capacity_ah, until_v)).cut_off
    assert cut_off.voltage_v == pytest.approx(until_v, abs=1e-3)
    assert cut_off.measured_s == pytest.approx(3600 * capacity_ah * (3.95 - until_v), rel=0.01)
    assert cut_off.late_pct == pytest.approx(100 / capacity_ah - 100, abs=0.05)


def test_a_test_that_stops_early_has_no_cut_off_and_a_far_larger_cell_never_reaches_it():
    assert judged(discharge(1, 3.4)).cut_off is None
    assert math.isinf(judged(discharge(0.3, 3.0)).cut_off.model_s)


def test_the_whole_error_counts_the_ends_too():
    test = discharge(1, 3.0)
    found = judged(replace(test, voltage_v=test.voltage_v + 0.1 * (test.time_s <= 0)))
    assert found.judged_mv < 1e-6
    assert found.whole_mv == pytest.approx(100 * np.sqrt(np.mean(test.time_s <= 0)))
