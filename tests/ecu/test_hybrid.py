import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator import load_scenario
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.ecu import command_bmu, refresh_limits
from emulator.ecu.hybrid import work_out_demands
from emulator.ecu.request import HYBRID
from emulator.ecu.strategy import update_limits
from emulator.world.rig import build_rig
from vehicle_models.records import as_record, new
from vehicle_models.truck.motor import MotorParameters, electrical_power_w

CRUISING = {"speed_kmh": 50, "motor_speed_rpm": 1200, "engine_speed_rpm": 1200, "gear": 9, "selected_gear": 9}


@pytest.fixture(scope="module")
def ecu():
    ecu = build_rig(load_scenario({})).ecu
    ecu.ready, ecu.request.source = True, HYBRID
    return ecu


def current_a(ecu, soc_pct=55, temperature_c=25, **signals):
    ecu.bcon.estimator.soc_pct, ecu.feedback.conditions.cell_temperature_c = soc_pct, temperature_c
    ecu.feedback.status.voltage_v = 3.3
    refresh_limits(ecu)
    truck = new(TruckSignals)
    for name, value in {"usable": True, "engaged": True, **CRUISING, **signals}.items():
        truck[name] = value
    ecu.hybrid.shift.direction = ecu.hybrid.shift.assisted_s = ecu.hybrid.mgu.slew_a_s = 0
    work_out_demands(ecu.hybrid, truck, ecu.hybrid.demands)
    command_bmu(ecu, truck, 1)
    return ecu.controller.command.current_a


def test_it_assists_a_pulling_engine_and_regenerates_more_the_harder_the_truck_brakes(ecu):
    assert current_a(ecu, accelerator_pct=60, engine_torque_pct=60) > 0
    coasting_a, retarding_a = current_a(ecu), current_a(ecu, retarder_pct=5)
    assert 0 > coasting_a > retarding_a > current_a(ecu, retarder_pct=5, brake_pct=8)


def test_cruise_control_is_not_taken_for_coasting(ecu):
    assert current_a(ecu, soc_pct=45, engine_torque_pct=40) >= 0


def test_nothing_regenerates_while_abs_acts(ecu):
    assert current_a(ecu, brake_pct=60) < -20
    assert current_a(ecu, brake_pct=60, abs_active=True) == 0
    assert current_a(ecu, shifting=True, selected_gear=10, abs_active=True) == 0


def test_shift_assist_goes_before_propulsion_and_may_use_the_reserve(ecu):
    pulling = {"accelerator_pct": 80, "engine_torque_pct": 80, "shifting": True}
    assert current_a(ecu, **pulling, selected_gear=10) < -20
    assert current_a(ecu, soc_pct=40.5, **pulling, selected_gear=8) > 20
    assert current_a(ecu, soc_pct=39.9, **pulling, selected_gear=8) == 0


def test_the_current_is_pack_power_over_cells_and_voltage(ecu):
    shaft_w = 400 * 1200 * math.pi / 30
    expected_a = (1.04 * shaft_w + 6000 * (400 / 1050) ** 2) / (192 * 2 * 3.3)
    assert current_a(ecu, shifting=True, selected_gear=8) == pytest.approx(expected_a, rel=1e-3)


def test_unusable_signals_give_zero_rather_than_the_last_current(ecu):
    assert current_a(ecu, brake_pct=30) < 0
    assert current_a(ecu, brake_pct=30, usable=False) == 0


def test_a_cold_or_hot_cell_is_spared(ecu):
    mild_a = current_a(ecu, brake_pct=60)
    assert mild_a < current_a(ecu, temperature_c=52, brake_pct=60) < 0
    assert (
        current_a(ecu, temperature_c=-30, brake_pct=60) == current_a(ecu, temperature_c=55, brake_pct=60) == 0
    )


def test_the_current_limit_follows_the_present_soc_and_not_the_window():
    usual, wide = (build_rig(load_scenario({"strategy": {"max_soc_pct": top}})).ecu for top in (70, 100))
    for one in (usual, wide):
        one.ready, one.request.source = True, HYBRID
    assert current_a(wide, 62, brake_pct=60) == current_a(usual, 62, brake_pct=60)
    assert current_a(wide, 62, brake_pct=60) < current_a(wide, 94, brake_pct=60) < 0


@pytest.mark.parametrize(("soc_pct", "temperature_c"), [(43, 22), (58, 27), (68, 41)])
def test_the_charge_limit_of_a_known_circuit_is_its_closed_form(plain_cell, soc_pct, temperature_c):
    ecu = build_rig(load_scenario({"cell": {"preset": plain_cell}})).ecu
    ohm = 0.004 + 0.002 * (1 - math.exp(-10 / 1.5)) + 0.003 * (1 - math.exp(-10 / 20)) + 0.008 * 10 / 72
    headroom_v = 3.7 - 0.015 * 0.8 - (2.9 + 0.008 * soc_pct)
    update_limits(ecu.hybrid.strategy, ecu.envelope, float(soc_pct), float(temperature_c))
    assert ecu.hybrid.strategy.charge_limit_a == pytest.approx(headroom_v / ohm, rel=0.002)


@given(
    st.floats(0, 100),
    st.fixed_dictionaries(
        dict.fromkeys(("accelerator_pct", "brake_pct", "retarder_pct", "speed_kmh"), st.floats(0, 100))
        | {
            "engine_torque_pct": st.floats(-125, 125) | st.just(math.nan),
            "motor_speed_rpm": st.floats(0, 8000),
        }
        | {"shifting": st.booleans(), "selected_gear": st.sampled_from([math.nan, -1, 0, 8, 12])}
    ),
)
def test_no_signals_drive_the_cell_out_of_its_window_or_limits(ecu, soc_pct, signals):
    asked_a = current_a(ecu, soc_pct, **signals)
    assert -ecu.envelope.max_charge_a <= asked_a <= ecu.envelope.max_discharge_a
    assert soc_pct > 40 or asked_a <= 0
    assert soc_pct < 70 or asked_a >= 0


def test_the_motor_table_never_makes_energy():
    motor = as_record(MotorParameters())
    for torque_nm, speed_rpm in np.random.default_rng(1).uniform((-1050, 0), (1050, 3200), (300, 2)):
        assert electrical_power_w(motor, torque_nm, speed_rpm) > torque_nm * speed_rpm * math.pi / 30
