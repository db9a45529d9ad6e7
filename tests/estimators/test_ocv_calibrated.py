import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from emulator.estimators.estimator import in_excluded_span, update_estimate
from emulator.estimators.ocv_calibrated import corrected_pct
from tests.estimators.duties import LFP, TRACTION, Duty, hybrid_steps, started

NAME = "ocv-calibrated"


@given(st.floats(0, 100), st.lists(st.floats(0, 100), min_size=3, max_size=3), st.floats(0, 1))
def test_a_correction_is_never_further_from_a_charge_that_the_reading_allows(counted, reading, place):
    lowest, likeliest, highest = sorted(reading)
    true = lowest + place * (highest - lowest)
    assert abs(corrected_pct(counted, lowest, likeliest, highest) - true) <= abs(counted - true) + 1e-9


@pytest.mark.parametrize(("slope_v_s", "calibrations"), [(0.9e-3 / 60, 1), (1.1e-3 / 60, 0)])
def test_stable_means_that_two_window_means_differ_by_less_than_delta_u(slope_v_s, calibrations):
    estimator = started(LFP, 15)
    for second in range(125):
        update_estimate(estimator, 0.0, 3.2 + slope_v_s * second, 25.0, 1.0)
    assert estimator.calibrations == calibrations


def test_calibrations_keep_their_period():
    counts = Duty(LFP, 15, [(0, 3600)]).seen_by(NAME, ocv_calibrated={"period_s": 900})["calibrations"]
    assert list(np.flatnonzero(np.diff(counts)) + 1) == [120, 1020, 1920, 2820]


@pytest.mark.parametrize("temperature_c", [5.0, 25.0, 45.0])
@pytest.mark.parametrize("wrong_pct", [-15, 25])
def test_a_rest_below_the_plateau_corrects_a_wrong_count(temperature_c, wrong_pct):
    duty = Duty(LFP, 55, [(3.6, 1440), (0, 3600)], temperature_c=temperature_c)
    assert abs(duty.seen_by(NAME, soc_pct=55 + wrong_pct, offset_v=0.002)["error_pct"][-1]) < 3


@pytest.mark.parametrize(("from_pct", "current_a"), [(85, 3.6), (25, -3.6)])
def test_the_plateau_is_excluded_from_either_side(from_pct, current_a):
    duty = Duty(LFP, from_pct, [(current_a, 1080), (0, 7200)])
    assert in_excluded_span(started(LFP, 55), duty.recording.voltage_v[-1])
    assert duty.seen_by(NAME)["calibrations"][-1] == 0
    no_span = {"excluded_from_v": 0, "excluded_to_v": 0}
    assert duty.seen_by(NAME, ocv_calibrated=no_span)["calibrations"][-1] > 0


@pytest.mark.parametrize(
    ("from_pct", "to_pct", "calibrates"),
    [(100, to, not 40 < to < 70) for to in (90, 80, 73, 67, 46, 37)]
    + [(5, to, not 40 < to < 70) for to in (25, 36, 46, 67, 73)],
)
def test_the_span_is_the_papers_40_to_70_percent_on_either_branch(from_pct, to_pct, calibrates):
    duty = Duty(LFP, from_pct, [(np.sign(from_pct - to_pct) * 1.8, 72 * abs(from_pct - to_pct)), (0, 7200)])
    outputs = duty.seen_by(NAME)
    assert (outputs["calibrations"][-1] > 0) == calibrates
    assert np.abs(outputs["error_pct"]).max() < 0.01


@pytest.mark.parametrize(("from_pct", "current_a"), [(85, 3.6), (25, -3.6)])
def test_a_record_that_begins_on_the_plateau_with_an_unknown_past_is_left_alone(from_pct, current_a):
    estimator, rest_v = (
        started(LFP, 55),
        Duty(LFP, from_pct, [(current_a, 1080), (0, 7200)]).recording.voltage_v[-1],
    )
    for _ in range(60):
        update_estimate(estimator, 0.0, rest_v, 25.0, 60.0)
    assert (estimator.soc_pct, estimator.calibrations) == (55, 0)


def test_the_zero_is_taken_off_the_count_back_to_its_start():
    estimator = started(LFP, 55)
    update_estimate(estimator, 0.036, 3.3, 25.0, 4 * 3600.0)
    assert estimator.soc_pct == pytest.approx(51)
    estimator.zero_a = 0.036
    for _ in range(2):
        update_estimate(estimator, 0.036, 3.3, 25.0, 3600.0)
        assert estimator.soc_pct == pytest.approx(55)


def test_a_steady_current_is_no_rest():
    duty = Duty(LFP, 92, [(0.12, 4 * 3600)])
    outputs = duty.seen_by(NAME, ocv_calibrated={"excluded_from_v": 0, "excluded_to_v": 0})
    assert outputs["calibrations"][-1] == 0


@pytest.mark.parametrize("soc_pct", [25, 40, 55, 70, 85])
@pytest.mark.parametrize("offset_v", [-0.003, 0.003])
def test_a_hybrid_drive_with_rests_leaves_a_good_count_good(soc_pct, offset_v):
    duty = Duty(LFP, soc_pct, hybrid_steps(soc_pct, trips=4))
    outputs = duty.seen_by(NAME, offset_v=offset_v, noise_a=0.02, noise_v=0.001, resistance_factor=1.1)
    assert np.abs(outputs["error_pct"]).max() < 0.3


def test_surface_charge_does_not_pass_for_charge():
    outputs = Duty(TRACTION, 50, [(-40, 5400), (0, 12 * 3600)], dt_s=10).seen_by(NAME)
    assert outputs["calibrations"][-1] > 0
    assert np.abs(outputs["error_pct"]).max() < 1


def test_half_a_span_is_refused():
    with pytest.raises(ValidationError, match="give both"):
        started(LFP, 50, ocv_calibrated={"excluded_from_v": 3.2})
