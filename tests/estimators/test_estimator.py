import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from emulator.estimators.estimator import (
    METHODS,
    EstimatorSettings,
    set_known_state,
    update_estimate,
    wake_estimator,
)
from emulator.estimators.method import Estimator
from tests.estimators.duties import LFP, TRACTION, Duty, preset, started
from vehicle_models.cells.cell import open_circuit_voltage_v, step_cell
from vehicle_models.records import new

pytestmark = pytest.mark.slow

every_method = pytest.mark.parametrize("name", METHODS)


def test_counting_follows_the_closed_form_and_saturates():
    estimator = started(LFP, 50, name="coulomb", capacity_factor=0.5)
    update_estimate(estimator, 1.8, 3.3, 25.0, 900.0)
    assert estimator.soc_pct == pytest.approx(25)
    update_estimate(estimator, -1.8, 3.3, 25.0, 7200.0)
    assert estimator.soc_pct == 100
    assert math.isnan(estimator.soc_sigma_pct)


def test_a_record_that_was_not_started_does_nothing():
    estimator = new(Estimator)
    update_estimate(estimator, 1.0, 3.3, 25.0, 1.0)
    assert estimator.soc_pct == 0


@every_method
def test_a_stated_start_and_a_known_state_are_taken_as_given(name):
    estimator = started(LFP, 55, name=name, soc_pct=80)
    assert estimator.soc_pct == 80
    set_known_state(estimator, 30.0, 3.0)
    update_estimate(estimator, 30.0, 3.1, 25.0, 1.8)
    assert (estimator.soc_pct, estimator.capacity_ah) == (pytest.approx(29.5), 3.0)


@every_method
def test_sleep_keeps_the_charge(name):
    estimator = started(LFP, 50, name=name)
    set_known_state(estimator, 50.0, 0.0)
    wake_estimator(estimator, 14 * 3600.0)
    assert (estimator.soc_pct, estimator.capacity_ah) == (
        pytest.approx(50, abs=0.01),
        preset(LFP).capacity_ah,
    )


@pytest.mark.parametrize("cell", [LFP, TRACTION])
def test_the_factors_make_the_copy_wrong(cell):
    def drop_v(for_s, **factors):
        estimator = started(cell, 55, **factors)
        rested_v = step_cell(estimator.cell, estimator.model, 0.0, 0.0)
        return rested_v - step_cell(estimator.cell, estimator.model, preset(cell).capacity_ah / 5, for_s)

    assert drop_v(0.0, resistance_factor=2) == pytest.approx(2 * drop_v(0.0), rel=0.1)
    assert drop_v(20.0, time_constant_factor=3) < drop_v(20.0) < drop_v(20.0, time_constant_factor=0.3)


@every_method
@pytest.mark.parametrize("cell", [LFP, TRACTION])
@given(
    st.lists(
        st.tuples(
            st.floats(-30, 30) | st.just(0.0),
            st.floats(0, 2),
            st.floats(-40, 80),
            st.sampled_from([0.0, 1e-9, 0.1, 30.0, 4000.0, 40_000.0]),
            st.booleans(),
        ),
        max_size=8,
    )
)
def test_any_readings_leave_a_possible_estimate(name, cell, readings):
    estimator, battery = started(cell, 50, name=name), preset(cell)
    for c_rate, share, temperature_c, dt_s, asleep in readings:
        if asleep:
            wake_estimator(estimator, dt_s)
        update_estimate(
            estimator, c_rate * battery.capacity_ah, share * battery.nominal_voltage_v, temperature_c, dt_s
        )
        assert 0 <= estimator.soc_pct <= 100
        assert (0 < estimator.soc_sigma_pct < math.inf) == (name == "kalman")


@every_method
def test_the_sampling_rate_hardly_matters(name):
    steps = [(30, 7200), (0, 8 * 3600), (30, 7200)]
    ends = [
        Duty(TRACTION, 90, steps, dt_s).seen_by(name, soc_pct=80)["soc_pct"][-1] for dt_s in (1, 60, 1800)
    ]
    assert np.ptp(ends) < 1.5


@pytest.mark.parametrize("name", ["ocv-calibrated", "kalman"])
def test_a_reading_after_a_night_asleep_corrects_the_charge(name):
    estimator = started(TRACTION, 60, name=name, soc_pct=85)
    wake_estimator(estimator, 12 * 3600.0)
    for _ in range(40):
        update_estimate(estimator, 0.0, open_circuit_voltage_v(estimator.cell, 60.0, 25.0), 25.0, 60.0)
    assert estimator.soc_pct == pytest.approx(60, abs=2)


def test_an_unknown_name_gets_a_hint():
    with pytest.raises(ValidationError, match='Did you mean "kalman"'):
        EstimatorSettings(name="kalmann")
