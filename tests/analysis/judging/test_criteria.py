from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.analysis.judging.reference import find_reference
from emulator.analysis.judging.soc import band_ah, other_bands_ah
from emulator.analysis.judging.verdict import judge
from emulator.scenario.judge_section import JudgeSection
from tests.sensor_logs import log, saying

TOTAL = (11.25, 20)
TABLE_7_AH = np.arange(225.0, -1, -25)


def soc(trial, error_ah):
    return judge(saying(trial, soc_ah=trial.soc_ah + error_ah)).findings["soc"]


def test_the_bands_are_those_of_table_7():
    equation_16 = [20, 18.9, 17.8, 16.7, 15.6, 14.4, 13.3, 12.2, 11.1, 10]
    equation_15 = [20, 17.8, 15.6, 13.3, 11.1, 8.9, 6.7, 4.4, 2.2, 0]
    assert band_ah(TABLE_7_AH, 225, 10) == pytest.approx(equation_16, abs=0.05)
    assert other_bands_ah(TABLE_7_AH, 225, 10)["20 Ah at full, none at empty"] == pytest.approx(
        equation_15, abs=0.05
    )


def test_the_floor_at_60_ah_is_47_3_and_not_the_printed_43_3():
    assert 60 - band_ah(np.array([60.0]), 225, 10)[0] == pytest.approx(47.3, abs=0.05)


@pytest.mark.parametrize(
    ("error_ah", "passed"), [(9.99, True), (-9.99, True), (10.01, False), (-10.01, False)]
)
def test_a_steady_error_is_judged_where_the_band_is_narrowest(error_ah, passed):
    finding = soc(log(TOTAL), error_ah)
    assert finding.passed is passed
    assert finding.figures["smallest_amplitude_ah"] == pytest.approx(abs(error_ah))
    assert finding.figures["final_error_ah"] == pytest.approx(-error_ah)


def test_the_statistics_measure_from_the_band_as_table_8_does():
    # 15 Ah off is outside for the second half of the discharge, by 0 to 5 Ah.
    band = soc(log(TOTAL), 15.0).figures["bands"][0]
    assert band["samples_outside"] == pytest.approx(600, abs=1)
    assert (band["last_excess_ah"], band["mean_excess_ah"]) == pytest.approx((5, 2.5), abs=0.01)
    assert band["total_excess_ah"] == pytest.approx(1500, rel=0.01)


def test_one_sample_outside_fails_unless_it_comes_before_the_judging():
    spike_ah = 30.0 * (np.arange(1201) == 20)
    assert soc(log(TOTAL), spike_ah).passed is False
    assert soc(log(TOTAL, after="30 min"), spike_ah).passed


def test_a_sensor_may_be_logged_seldom_but_not_fall_silent():
    rows = np.arange(1201)
    assert soc(log(TOTAL), np.where(rows % 5 == 3, 0, np.nan)).passed
    assert "gave no SOC" in soc(log(TOTAL), np.where(rows < 600, 0, np.nan)).message


@given(st.lists(st.tuples(st.integers(6, 90), st.integers(1, 20)), max_size=4))
def test_with_one_empty_point_the_reference_is_the_backward_count(swings):
    legs = [leg for minutes, times in swings for leg in ((times, minutes / 60), (-times, minutes / 60))]
    trial = log((11.25, 5), *legs, (11.25, 15))
    assert find_reference(trial).soc_ah == pytest.approx(trial.soc_ah, abs=1e-6)


def test_overcharge_between_two_empty_points_is_not_counted_as_charge():
    trial = log(TOTAL, (-45, 5), (-1, 13), TOTAL)
    reference = find_reference(trial)
    assert reference.soc_ah == pytest.approx(trial.soc_ah, abs=1e-6)
    assert reference.plain_ah.min() == pytest.approx(-13, abs=0.8)
    assert [point.overcharge_ah for point in reference.empty_points] == pytest.approx([0, 13])


def test_charge_lost_in_cycling_is_spread_over_the_charging():
    trial = log(TOTAL, (-45, 5), (-1, 3), (11.25, 10), *[(-45, 1), (11.25, 4)] * 5, (11.25, 10))
    lossy = replace(
        trial, current_a=np.where((trial.time_s > 30 * 3600) & (trial.current_a < 0), -47, trial.current_a)
    )
    reference = find_reference(lossy)
    assert reference.soc_ah == pytest.approx(trial.soc_ah, abs=0.05)
    assert np.nanmax(trial.soc_ah - reference.plain_ah) > 10


@pytest.mark.parametrize("dip", [(300, 5 / 3600, 15.0, 1.0), (11.25, 1 / 60, 0.5, 60.0), (0, 1, 20.0, 60.0)])
def test_a_start_or_a_loose_lead_is_not_an_empty_battery(dip):
    verdict = judge(log((11.25, 12), dip, (11.25, 1)))
    assert verdict.lacks_reference
    assert verdict.passed is None


def test_a_log_that_stops_just_short_of_the_empty_voltage_counts_as_empty():
    assert len(find_reference(log((11.25, 19.5))).empty_points) == 1


def test_a_stated_start_is_counted_forwards():
    assert soc(log((11.25, 10), start_ah=200), 0).passed is None
    stated = replace(log((11.25, 10), start_ah=200), terms=JudgeSection(start_ah=196))
    assert soc(stated, 0).figures["max_error_ah"] == pytest.approx(4)


@pytest.mark.parametrize(("shown_pct", "passed"), [(84.9, True), (65.1, True), (85.1, False), (64.9, False)])
def test_health_must_be_within_ten_points(shown_pct, passed):
    worn = log((11.25, 15), start_ah=168.75, full_ah=168.75)
    assert judge(saying(worn, soh_pct=shown_pct)).findings["soh"].passed is passed


def test_health_must_never_rise():
    finding = judge(saying(log(TOTAL), soh_pct=98 + 0.1 * (np.arange(1201) > 700))).findings["soh"]
    assert (finding.passed, finding.figures["rises"]) == (False, 1)


def test_the_cold_is_not_taken_for_wear():
    cold = log((11.25, 11), start_ah=123.75, full_ah=123.75, temperature_c=-20)
    assert find_reference(cold).empty_points[0].health_pct == pytest.approx(100)


def test_a_battery_that_was_never_full_shows_no_health():
    assert judge(saying(log((11.25, 10), start_ah=112.5), soh_pct=100)).findings["soh"].passed is None


def pulsed(current_a, early_v, late_v, temperature_c, said, **terms):
    pulse = (current_a, 2 / 3600, early_v, 0.1), (current_a, 3 / 3600, late_v, 0.1)
    trial = log((11.25, 1), *pulse, (11.25, 1), temperature_c=temperature_c, **terms)
    # Whatever it says once the pulse has begun comes too late.
    return judge(saying(trial, sof=np.where(trial.time_s <= 3600, said, 1 - said))).findings["sof"]


@pytest.mark.parametrize(
    ("current_a", "early_v", "late_v", "temperature_c", "starts"),
    [
        (700, 17.1, 15.1, -20, True),
        (700, 17.1, 14.9, -20, False),
        (700, 16.9, 15.1, -20, False),
        (700, 16.9, 14.9, -20, False),
        (700, 16.9, 15.1, np.nan, False),
        (300, 14.1, 14.1, 25, True),
        (300, 14.1, 13.9, 25, False),
    ],
)
def test_the_outcome_of_a_pulse_is_that_of_table_9(current_a, early_v, late_v, temperature_c, starts):
    assert pulsed(current_a, early_v, late_v, temperature_c, int(starts)).passed is True
    assert pulsed(current_a, early_v, late_v, temperature_c, int(not starts)).passed is False


def test_a_miss_within_the_tolerance_is_told_but_forgiven():
    finding = pulsed(300, 15, 13.95, 25, 1, sof_tolerance_v=0.1)
    assert (finding.passed, finding.figures["too_close"]) == (True, 1)


def test_the_warm_pulse_is_no_test_in_the_cold():
    assert pulsed(300, 20, 20, -20, 1).passed is None


def worn_in_swings(lost_ah):
    """A total discharge, a full charge, and then 40 swings in which so much charge is lost for good."""
    trial = log(TOTAL, (-45, 5), (-1, 3), (11.25, 10), *[(-45, 1), (11.25, 4)] * 40, (11.25, 10))
    swinging = (trial.time_s > 30 * 3600) & (trial.current_a < 0)
    return replace(trial, current_a=np.where(swinging, -45 - lost_ah / 40, trial.current_a))


def codes(verdict):
    return [warning.code for warning in verdict.warnings]


def test_wear_is_not_hidden_by_the_capacity_found_before():
    trial = worn_in_swings(45)
    assert [point.health_pct for point in find_reference(trial).empty_points] == pytest.approx(
        [100, 80], abs=0.2
    )
    falling_pct = np.interp(trial.time_s, [30 * 3600, trial.time_s[-1]], [100, 80])
    truthful, stuck_new, stuck_worn = (judge(saying(trial, soh_pct=pct)) for pct in (falling_pct, 100, 80))
    assert [one.findings["soh"].passed for one in (truthful, stuck_new, stuck_worn)] == [True, False, False]
    assert "health-not-measured" in codes(truthful)


def test_a_health_that_falls_from_one_discharge_to_the_next_is_judged_by_each():
    first, second = log(TOTAL), log((-45, 3.5), (-1, 2), (11.25, 14), start_ah=0, full_ah=157.5)
    both = replace(
        first,
        time_s=np.r_[first.time_s, second.time_s[1:] + first.time_s[-1]],
        **{
            name: np.r_[getattr(first, name), getattr(second, name)[1:]]
            for name in ("current_a", "voltage_v", "temperature_c", "soc_ah", "soh_pct", "sof")
        },
    )
    verdict = judge(saying(both, soh_pct=np.where(both.time_s <= first.time_s[-1], 100, 70)))
    assert (verdict.passed, verdict.warnings) == (True, [])
    assert judge(saying(both, soh_pct=100)).passed is False


@pytest.mark.parametrize(
    ("lost_ah", "by_plain", "warned"), [(30, False, True), (30, True, True), (5, False, False)]
)
def test_a_verdict_that_the_plain_count_would_turn_is_a_warning(lost_ah, by_plain, warned):
    trial = replace(worn_in_swings(lost_ah), terms=JudgeSection(after="29 h"))
    verdict = judge(saying(trial, soc_ah=find_reference(trial).plain_ah) if by_plain else trial)
    assert verdict.passed is not by_plain
    assert codes(verdict) == ["corrected-count"] * warned


@pytest.mark.parametrize("seed", range(5))
def test_no_reference_depends_on_what_the_sensor_says(seed):
    random = np.random.default_rng(seed)
    trial = worn_in_swings(random.uniform(0, 60))
    soc_ah, soh_pct = random.uniform(0, 225, (2, len(trial.time_s)))
    one, other = judge(trial).reference, judge(saying(trial, soc_ah=soc_ah, soh_pct=soh_pct, sof=1)).reference
    np.testing.assert_equal([one.soc_ah, *one.health], [other.soc_ah, *other.health])
