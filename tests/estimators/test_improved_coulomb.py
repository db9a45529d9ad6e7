import numpy as np
import pytest

from emulator import run
from emulator.estimators.estimator import method_state, update_estimate, wake_estimator
from emulator.estimators.improved_coulomb import METHOD
from emulator.estimators.rest import soc_at_gravity_pct
from tests.estimators.duties import TRACTION, Duty, preset, started
from vehicle_models.cells.cell import open_circuit_voltage_v

NAME = "improved-coulomb"
WRONG_COPY = {"resistance_factor": 1.1, "time_constant_factor": 1.1}
SHIFT = [(30, 2880), (0, 1800)] * 5 + [(30, 2880)]


def hold(estimator, current_a, voltage_v, minutes, temperature_c=30.0):
    for _ in range(6 * minutes):
        update_estimate(estimator, current_a, voltage_v, temperature_c, 10.0)


def as_published(offsets_v=(0.02, 0.01)):
    """An estimator that has drawn 24 A for an hour and shows 70 %, and the OCV of 72 % at 30 °C."""
    estimator = started(TRACTION, 80, name=NAME, improved_coulomb={"constant_offsets_v": offsets_v})
    hold(estimator, 24.0, 2.0, 60)
    return estimator, method_state(estimator, METHOD), open_circuit_voltage_v(estimator.cell, 72.0, 30.0)


@pytest.mark.parametrize("temperature_c", [0.0, 25.0, 40.0])
@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("drift", ["gain", "growing offset"])
def test_a_drift_of_six_points_ends_within_two_and_nothing_jumps(drift, sign, temperature_c):
    duty = Duty(TRACTION, 100, SHIFT, dt_s=2, temperature_c=temperature_c)
    shape = duty.recording.current_a if drift == "gain" else duty.time_s
    offset_a = sign * 0.06 * 240 * 3600 * shape / (2 * shape.sum())
    assert abs(duty.seen_by("coulomb", offset_a)["error_pct"][-1]) == pytest.approx(6, abs=0.2)
    outputs = duty.seen_by(NAME, offset_a, noise_v=0.001, **WRONG_COPY)
    assert abs(outputs["error_pct"][-1]) < 2
    counted_pct = 100 * 35 * 2 / 3600 / 240
    assert -3 * counted_pct <= np.diff(outputs["soc_pct"]).min() <= np.diff(outputs["soc_pct"]).max() <= 0


def test_the_bundled_scenario_follows_the_papers_table_4_2(tmp_path):
    result = run(NAME, tmp_path / "run", report=False)
    assert (result.status, result.summary["warnings"]) == ("passed", [])
    signals = result.signals()
    rests_end = np.flatnonzero(np.diff(signals["mode"] == "rest", append=False))[1::2][-5:]
    assert signals["sensor_soc_pct"][rests_end] == pytest.approx([91, 81.6, 71, 62, 47], abs=0.2)
    assert signals["soc_pct"][rests_end] == pytest.approx([91, 82.2, 72, 64, 51], abs=2)


def test_the_error_is_worked_off_over_the_next_hour_of_discharge():
    estimator, own, ocv_v = as_published()
    hold(estimator, 0.0, ocv_v - 0.02, 2)
    assert (estimator.soc_pct, own.factor) == pytest.approx((70, 1 - 0.02 * 240 / 24), abs=1e-3)
    hold(estimator, 24.0, 2.0, 30)
    assert estimator.soc_pct == pytest.approx(66, abs=1e-3)
    hold(estimator, -24.0, 2.2, 6)
    assert estimator.soc_pct == pytest.approx(67, abs=1e-3)
    hold(estimator, 24.0, 2.0, 90)
    assert estimator.soc_pct == pytest.approx(53, abs=1e-3)


def test_a_long_rest_teaches_the_offsets_and_the_latest_instant_counts():
    estimator, own, ocv_v = as_published(offsets_v=(0.0, 0.0))
    errors_pct = []
    for below_v, minutes in [(0.012, 2), (0.004, 10), (0.0, 100)]:
        hold(estimator, 0.0, ocv_v - below_v, minutes)
        errors_pct.append(own.error_pct)
    assert errors_pct == pytest.approx([-4, 0, 2], abs=0.01)  # 2 mV a point
    assert (own.first_offset, own.second_offset) == pytest.approx((0.012, 0.004))


def test_a_warm_reading_gets_0_7_mv_a_degree():
    estimator, own, ocv_v = as_published()
    hold(estimator, 0.0, ocv_v - 0.02 - 10 * 0.0007, 2, temperature_c=40.0)
    assert own.error_pct == pytest.approx(2, abs=0.01)


def test_after_sleep_only_the_settled_voltage_counts():
    estimator, own, ocv_v = as_published()
    wake_estimator(estimator, 3600.0)
    hold(estimator, 0.0, ocv_v, 10)
    assert estimator.calibrations == 0
    wake_estimator(estimator, 6 * 3600.0)
    hold(estimator, 0.0, ocv_v, 1)
    assert own.error_pct == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("steps", [[(30, 3600), (-30, 1800)], [(-30, 3600), (400, 5)]])
def test_no_correction_after_charging(steps):
    assert Duty(TRACTION, 70, [*steps, (0, 7 * 3600)], dt_s=5).seen_by(NAME)["calibrations"][-1] == 0


def test_a_small_load_is_counted_but_an_offset_is_not():
    assert abs(Duty(TRACTION, 90, [(2, 48 * 3600)], dt_s=60).seen_by(NAME)["error_pct"][-1]) < 2
    assert abs(Duty(TRACTION, 90, [(0, 48 * 3600)], dt_s=60).seen_by(NAME, 2.0)["error_pct"][-1]) < 1


def test_the_time_left_is_at_the_last_hours_mean_current():
    estimator = started(TRACTION, 100, name=NAME)
    assert np.isnan(estimator.time_left_s)
    hold(estimator, 48.0, 2.0, 90)
    hold(estimator, 24.0, 2.0, 30)
    assert estimator.time_left_s == pytest.approx((65 - 20) / 100 * 240 / 36 * 3600)


def test_specific_gravity_follows_the_published_table():
    gravity, at_c = np.array([1.29, 1.24, 1.19, 1.14, 1.09, 1.183, np.nan]), np.array([30.0] * 5 + [40.0] * 2)
    expected = [100, 75, 50, 25, 0, 50, np.nan]
    np.testing.assert_allclose(soc_at_gravity_pct(preset(TRACTION), gravity, at_c), expected, atol=1e-9)
