import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from tests.batteries import SMALL, STARTER, TRACTION, Battery
from vehicle_models.cells.cell import scaled
from vehicle_models.cells.lead_acid import LeadAcidParameters, lead_acid_ocv_v, specific_gravity

PRESETS = [STARTER, TRACTION, SMALL]
CELLS = {name: Battery(name).parameters for name in PRESETS}


@pytest.mark.parametrize("name", PRESETS)
def test_gives_its_capacity_in_twenty_hours_and_less_when_faster(name):
    delivered_ah = [Battery(name).left_ah(hours) for hours in (100, 20, 5, 1)]
    assert delivered_ah[1] == pytest.approx(CELLS[name].capacity_ah, rel=0.005)
    assert delivered_ah == sorted(delivered_ah, reverse=True)
    assert delivered_ah[-1] < 0.85 * delivered_ah[1]


@pytest.mark.parametrize("temperature_c", [30, 10, 0, -10, -20])
def test_starter_loses_one_percent_a_degree(temperature_c):
    expected_ah = 225 * (1 + 0.01 * (temperature_c - 25))
    assert Battery(temperature_c=temperature_c).left_ah() == pytest.approx(expected_ah, rel=0.01)


def test_warmth_gives_back_what_the_cold_held():
    battery = Battery(temperature_c=-20)
    battery.step(11.25, 11 * 3600)
    assert battery.left_ah() < 1
    battery.condition.temperature_c = 25
    assert battery.left_ah() == pytest.approx(225 - 11 * 11.25, abs=1)


@pytest.mark.parametrize("name", PRESETS)
def test_capacity_recovers_at_rest(name):
    battery, capacity_ah = Battery(name), CELLS[name].capacity_ah
    battery.step(capacity_ah, 3600 * battery.left_ah(1) / capacity_ah)
    assert battery.left_ah(1) < 0.005 * capacity_ah
    battery.step(0, 7200)
    assert battery.left_ah(1) > 0.05 * capacity_ah


@pytest.mark.parametrize("name", [STARTER, TRACTION])
def test_voltage_takes_hours_to_settle_from_either_side(name):
    battery, cells = Battery(name), CELLS[name].lead_acid.cells
    battery.step(CELLS[name].capacity_ah / 10, 5 * 3600)
    below_v = [battery.condition.ocv_v - battery.step(0, dt_s) for dt_s in (60, 3600, 12 * 3600)]
    assert below_v[0] > below_v[1] > 0.003 * cells > 10 * below_v[2]
    battery.charge(2.36 * cells, 45, 14)
    above_v = [battery.step(0, dt_s) - battery.condition.ocv_v for dt_s in (60, 3 * 3600, 72 * 3600)]
    assert above_v[0] > above_v[1] > 0.03 * cells > 10 * abs(above_v[2])


def test_a_short_load_takes_off_the_surface_charge():
    battery = Battery()
    battery.charge(28.3, 45, 1)
    assert battery.trial(0, 600) > 27
    battery.step(25, 120)
    assert battery.step(0, 480) == pytest.approx(battery.condition.ocv_v, abs=0.05)


@pytest.mark.parametrize(("name", "voltage_v"), [(STARTER, 28.3), (TRACTION, 2.4)])
def test_a_day_at_constant_voltage_tapers_and_returns_106_percent(name, voltage_v):
    battery, capacity_ah = Battery(name), CELLS[name].capacity_ah
    battery.step(capacity_ah / 20, 20 * 3600)
    currents_a = battery.charge(voltage_v, capacity_ah / 5, 24)
    assert np.all(np.diff(currents_a) < 1e-3)
    assert currents_a[-1] < capacity_ah / 250
    assert sum(currents_a) / 30 / capacity_ah == pytest.approx(1.059, abs=0.005)
    assert 99.9 < battery.condition.soc_pct <= 100


def test_two_hours_return_about_80_ah_from_70_ah_and_far_less_in_the_cold():
    assert sum(Battery(soc_pct=31).charge(28.3, 45, 2)) / 30 == pytest.approx(80, rel=0.15)
    warm_a, cold_a = (Battery(soc_pct=70, temperature_c=c).charge(28.3, 150, 0.5)[-1] for c in (25, -20))
    assert 0.1 < cold_a / warm_a < 0.3


def test_self_discharge_is_exponential_and_faster_in_the_heat():
    mild, hot = Battery(), Battery(temperature_c=40)
    for battery in (mild, hot):
        battery.step(0, 30 * 86400)
    assert mild.condition.soc_pct == pytest.approx(100 * math.exp(-0.03), abs=0.01)
    assert 2 < (100 - hot.condition.soc_pct) / (100 - mild.condition.soc_pct) < 3


@pytest.mark.parametrize(("soc_pct", "gravity"), [(100, 1.29), (75, 1.24), (50, 1.19), (25, 1.14), (0, 1.09)])
def test_specific_gravity_is_the_thesis_table(soc_pct, gravity):
    plates = Battery(TRACTION).cell.lead_acid
    assert specific_gravity(plates, float(soc_pct), 30.0) == pytest.approx(gravity)
    assert specific_gravity(plates, float(soc_pct), 40.0) + 10 * 0.0007 == pytest.approx(gravity)
    # The rule of thumb: a cell's OCV is its gravity plus 0.845.
    assert lead_acid_ocv_v(plates, float(soc_pct), 30.0) == pytest.approx(gravity + 0.845, abs=0.002)


def test_charge_is_conserved():
    battery, stored_ah = Battery(soc_pct=90), 0.0
    for current_a in np.random.default_rng(1).uniform(-80, 40, 2000):
        battery.step(current_a, 5)
        stored_ah -= (current_a + battery.state.lead_acid.gassing_a) * 5 / 3600
    plates = battery.parameters.lead_acid
    surface_ah = 225 * plates.surface_capacitance_f_per_ah * battery.state.lead_acid.surface_v / 3600
    leaked_ah = 225 * 0.001 * 10_000 / 86400
    assert stored_ah == pytest.approx(
        (battery.condition.soc_pct - 90) * 2.25 + surface_ah + leaked_ah, abs=0.005
    )


@pytest.mark.parametrize("current_a", [100, -30])
def test_the_step_length_hardly_matters(current_a):
    fine, coarse = Battery(soc_pct=70), Battery(soc_pct=70)
    for _ in range(7200):
        fine.step(current_a, 0.5)
    assert coarse.step(current_a, 3600) == pytest.approx(fine.condition.voltage_v, abs=0.015)
    assert coarse.condition.soc_pct == pytest.approx(fine.condition.soc_pct, abs=0.01)


@given(
    name=st.sampled_from(PRESETS),
    soc_pct=st.floats(-20, 100),
    temperature_c=st.floats(-40, 60),
    before_c=st.floats(-1, 3),
    dt_s=st.sampled_from([0.001, 0.01, 1, 60, 3600]),
)
def test_voltage_is_finite_and_falls_strictly_with_current(name, soc_pct, temperature_c, before_c, dt_s):
    battery, capacity_ah = Battery(CELLS[name], soc_pct, temperature_c), CELLS[name].capacity_ah
    battery.step(before_c * capacity_ah, 100)
    rates_c = np.geomspace(1e-4, 10, 30)
    voltages_v = [battery.trial(rate_c * capacity_ah, dt_s) for rate_c in [*-rates_c[::-1], 0, *rates_c]]
    assert np.isfinite(voltages_v).all()
    assert np.all(np.diff(voltages_v) < 0)


@pytest.mark.parametrize("dt_s", [0.01, 10])
def test_voltage_has_no_corner_at_zero_current(dt_s):
    battery = Battery(soc_pct=10)
    charging_v, resting_v, discharging_v = (battery.trial(current_a, dt_s) for current_a in (-1e-3, 0, 1e-3))
    assert charging_v - resting_v == pytest.approx(resting_v - discharging_v, rel=0.02)


def test_wear_and_scaling():
    new, worn = Battery(), Battery()
    worn.condition.capacity_ah, worn.condition.resistance_factor = 112.5, 2
    assert worn.left_ah(40) == pytest.approx(112.5, rel=0.01)
    assert 25.5 - worn.trial(300, 0.01) > 2 * (25.5 - new.trial(300, 0.01))
    half = Battery(scaled(CELLS[STARTER], 112.5))
    for current_a in (300, -40):
        assert half.step(current_a / 2, 300) == pytest.approx(new.step(current_a, 300))
    resistive = Battery(scaled(CELLS[STARTER], resistance_factor=1.1))
    assert 25.5 - resistive.trial(300, 5) == pytest.approx(1.1 * (25.5 - Battery().trial(300, 5)), rel=0.02)


def test_an_ocv_that_falls_towards_full_is_refused():
    with pytest.raises(ValidationError, match="must rise"):
        LeadAcidParameters.model_validate(CELLS[STARTER].lead_acid.model_dump() | {"ocv_bend_v": 0.3})
