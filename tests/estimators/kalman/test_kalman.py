from dataclasses import replace

import numpy as np
import pytest

from benchmarks import accuracy_estimators as accuracy
from emulator.analysis.estimation import estimate
from emulator.estimators.estimator import set_known_state, update_estimate
from emulator.files.tables.measurement import read_measurement
from emulator.fitting.recording import Recording
from tests.estimators.duties import LFP, TRACTION, Duty, hybrid_steps, preset, started
from tests.made_up_cells import CAPACITY_AH, measured
from vehicle_models.cells.cell import scaled

pytestmark = pytest.mark.slow

SENSORS = {"offset_a": 0.015, "noise_a": 0.02, "noise_v": 0.001}
MEASURED = ["DYN_10_P45", "DYN_20_P25", "DYN_10_P05", "DYN_10_N05", "DYN_20_N15", "DYN_05_N25"]


def covered(outputs):
    return np.mean(np.abs(outputs["error_pct"]) <= 2 * outputs["soc_sigma_pct"])


@pytest.mark.parametrize("name", MEASURED)
def test_a_measured_test_with_25_ma_added_stays_within_two_points(data, name):
    test = accuracy.measured(data, name)
    counted = accuracy.trial(test, accuracy.EstimatorSettings(name="coulomb"), 0.025)
    assert counted.end_pct == pytest.approx(10.8 if name == "DYN_05_N25" else 10.3, abs=0.3)
    for trial in accuracy.drifting(test, accuracy.KALMAN):
        assert trial.rms_pct < 2
        assert trial.covered_pct > 80


@pytest.mark.parametrize("name", MEASURED)
@pytest.mark.parametrize("wrong_pct", [-20, 20])
def test_a_wrong_start_on_the_measured_plateau_ends_within_five_points(data, name, wrong_pct):
    trial = accuracy.trial(accuracy.measured(data, name), accuracy.KALMAN, 0.025, 58, wrong_pct)
    assert trial.end_pct < 5
    assert trial.covered_pct > 80


@pytest.mark.parametrize("soc_pct", [100, 90, 55])
@pytest.mark.parametrize("rate_c", [1, 2])
def test_a_right_start_is_kept_on_another_lfp_cell(soc_pct, rate_c):
    test = measured("", np.full(1500 // rate_c, rate_c), 1.0, soc_pct, 25)
    cell = scaled(preset("lfp-a123-26650"), CAPACITY_AH)
    true_pct = soc_pct - 100 * test.drawn_ah / CAPACITY_AH
    assert np.abs(estimate(cell, test, accuracy.KALMAN, soc_pct)["soc_pct"] - true_pct).max() < 4


@pytest.mark.parametrize(("rest_v", "is_full"), [(3.35, True), (3.4, True), (3.28, False)])
def test_a_full_cell_may_have_relaxed_to_the_plateau_but_no_further(rest_v, is_full):
    duty = Duty(LFP, 100, [(0, 3600)], dt_s=5)
    duty.recording = replace(duty.recording, voltage_v=np.full(len(duty.time_s), rest_v))
    assert (duty.seen_by("kalman")["soc_pct"][-1] > (96 if is_full else 70)) == is_full


def test_the_worst_wrong_start_is_as_stated(data):
    trials = accuracy.wrongly_started(accuracy.measured(data, "DYN_05_N25"), accuracy.KALMAN)
    assert max(one.end_pct for one in trials) == pytest.approx(6.7, abs=0.2)
    assert min(one.covered_pct for one in trials) == pytest.approx(79, abs=2)


def test_a_slow_discharge_down_the_knee_is_neither_a_rest_nor_another_charge(data):
    read = read_measurement(data / "lfp-a123-26650/ocv/A002_OCV_P25_s1_discharge.csv.gz")
    test = Recording("C/30", read.time_s, read.current_a, read.voltage_v, np.full(len(read.time_s), 25.0))
    assert accuracy.trial(test, accuracy.KALMAN, -0.025).rms_pct < 3


@pytest.mark.parametrize("name", ["2.0A_and_recharge", "3.0A_and_recharge"])
def test_a_measured_lead_acid_battery_is_followed_from_a_wrong_start(data, name):
    read = read_measurement(data / "lead-acid-17ah" / f"{name}.csv")
    test = Recording(name, read.time_s, read.current_a, read.voltage_v, temperature_c=read.temperature_c)
    soc_pct = estimate(preset("lead-acid-17ah"), test, accuracy.KALMAN, 60)["soc_pct"]
    rows = slice(np.argmax(test.drawn_ah > 1), np.argmax(test.drawn_ah))
    left_pct = 100 - 100 * test.drawn_ah[rows] / test.drawn_ah.max()
    assert np.abs(soc_pct[rows] - left_pct).max() < 6


@pytest.mark.parametrize("soc_pct", [30, 55, 80])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_hybrid_drive_with_a_wrong_copy_of_the_cell(soc_pct, sign):
    wrong = {"offset_v": 0.003 * sign, "resistance_factor": 1 + sign / 10, "time_constant_factor": 1.1}
    outputs = Duty(LFP, soc_pct, hybrid_steps(soc_pct, trips=6)).seen_by("kalman", **SENSORS, **wrong)
    assert np.sqrt(np.mean(outputs["error_pct"] ** 2)) < 1.5
    assert outputs["current_offset_a"][-1] == pytest.approx(0.015, abs=0.006)
    assert covered(outputs) > 0.95


def test_the_voltage_alone_finds_the_offset():
    duty = Duty(LFP, 90, [(0.7, 4 * 3600), (-0.7, 4 * 3600)] * 2, dt_s=10)
    outputs = duty.seen_by("kalman", -0.03, kalman={"zero_at_rest": False})
    assert outputs["current_offset_a"][-1] == pytest.approx(-0.03, abs=0.005)


def test_a_small_load_that_passes_for_the_offset_is_found_out():
    outputs = Duty(LFP, 80, [(0.03, 80 * 3600)], dt_s=60).seen_by("kalman")
    assert abs(outputs["error_pct"][-1]) < 3


def test_a_rest_on_the_plateau_does_not_pretend_to_know():
    outputs = Duty(LFP, 45, [(0, 8 * 3600)], dt_s=10).seen_by("kalman", soc_pct=60, offset_v=0.003)
    assert outputs["soc_sigma_pct"].min() > 4


def test_a_known_state_that_was_wrong_is_given_up():
    duty = Duty(LFP, 15, [(0, 3 * 3600)], dt_s=10)
    estimator = started(LFP, 15, name="kalman")
    set_known_state(estimator, 85.0, 3.6)
    assert estimator.soc_sigma_pct < 2
    for voltage_v in duty.recording.voltage_v:
        update_estimate(estimator, 0.0, voltage_v, 25.0, 10.0)
    assert abs(estimator.soc_pct - 15) < 2 * estimator.soc_sigma_pct < 15


def test_a_glitch_in_the_voltage_does_not_move_the_charge():
    duty = Duty(TRACTION, 90, [(24, 6 * 3600)], dt_s=10)
    duty.recording = replace(duty.recording, voltage_v=duty.recording.voltage_v * (duty.time_s // 120 != 90))
    assert np.abs(duty.seen_by("kalman")["error_pct"][360:]).max() < 1


def test_a_cell_so_small_that_counting_is_useless():
    steps = [(0, 300), *((current_a / 180, for_s) for current_a, for_s in hybrid_steps(1, trips=2))]
    duty = Duty(scaled(preset(LFP), capacity_ah=0.02), 55, steps, dt_s=0.1)
    assert abs(duty.seen_by("coulomb", **SENSORS)["error_pct"][-1]) > 40
    outputs = duty.seen_by("kalman", **SENSORS)
    assert np.abs(outputs["error_pct"]).max() < 12
    assert covered(outputs) > 0.9
