import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from emulator.files.cell_file import read_cell
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay
from vehicle_models.cells.cell import (
    CellParameters,
    CellState,
    hysteresis_half_width_v,
    open_circuit_voltage_v,
    scaled,
    set_hysteresis,
    start_cell,
    step_cell,
    step_temperature,
)
from vehicle_models.records import as_record, new

pytestmark = pytest.mark.slow

PRESETS = {name: read_cell(name, Path()) for name in ("lfp-a123-26650", "lfp-ahr32113")}
RECORDS = {name: as_record(cell) for name, cell in PRESETS.items()}
SOC_PCT, OCV_V = [0, 10, 48, 52, 100], [2.8, 3.2, 3.28, 3.31, 3.45]


def plain(**circuit):
    return CellParameters(
        name="plain",
        chemistry="lfp",
        capacity_ah=3.0,
        nominal_voltage_v=3.3,
        limits={"min_voltage_v": 2, "max_voltage_v": 3.6, "max_discharge_a": 50, "max_charge_a": 50},
        thermal={"heat_capacity_j_k": 80, "resistance_k_w": 4},
        circuit={"soc_pct": SOC_PCT, "ocv_v": OCV_V, "series_resistance_ohm": 0.005, **circuit},
    )


def started(record, soc_pct, temperature_c=25.0):
    state = new(CellState)
    start_cell(record, state, float(soc_pct), float(temperature_c))
    return state


def until(record, state, current_a, limit_v, dt_s=4.0):
    """The charge moved, in Ah, until the voltage passes the limit."""
    for steps in range(1, 5000):
        if (step_cell(record, state, current_a, dt_s) - limit_v) * current_a <= 0:
            return steps * dt_s * current_a / 3600
    pytest.fail(f"{limit_v} V was never reached")


def held_currents_a(record, state, voltage_v, end_a, dt_s):
    currents_a = [-math.inf]
    while -currents_a[-1] > end_a:
        currents_a.append(brentq(lambda a: step_cell(record, state.copy(), a, dt_s) - voltage_v, -500, 500))
        step_cell(record, state, currents_a[-1], dt_s)
        assert len(currents_a) < 2000
    return np.array(currents_a[1:])


@pytest.mark.parametrize("dt_s", [0.01, 1.0, 10.0])
def test_it_agrees_with_thevenin_within_a_tenth_of_a_millivolt(dt_s):
    thevenin = pytest.importorskip("thevenin")
    steps = [(20.0, 60), (0.0, 40), (-15.0, 50), (3.0, 100)]
    theirs = thevenin.Simulation(
        {
            **{"num_RC_pairs": 2, "soc0": 0.55, "capacity": 3.0, "ce": 1.0, "gamma": 40.0},
            **{"mass": 0.08, "Cp": 1000.0, "h_therm": 25.0, "A_therm": 0.01},
            **{"isothermal": True, "T_inf": 298.15},
            "ocv": lambda soc: np.interp(100 * soc, SOC_PCT, OCV_V),
            "M_hyst": lambda soc: 0.02,
            "R0": lambda soc, kelvin: 0.005,
            "R1": lambda soc, kelvin: 0.002,
            "C1": lambda soc, kelvin: 3 / 0.002,
            "R2": lambda soc, kelvin: 0.004,
            "C2": lambda soc, kelvin: 70 / 0.004,
        }
    )
    experiment = thevenin.Experiment(rtol=1e-9, atol=1e-10)
    for current_a, duration_s in steps:
        experiment.add_step("current_A", current_a, (float(duration_s), 10.0))
    solution = theirs.run(experiment)
    expected_v = np.concatenate([solution.get_steps(index).vars["voltage_V"][1:] for index in range(4)])

    cell = plain(
        pair_resistance_ohm=[0.002, 0.004],
        pair_time_constant_s=[3, 70],
        hysteresis_v=0.02,
        hysteresis_rate=40,
    )
    current_a = np.concatenate([[0.0], *(np.full(round(s / dt_s), a) for a, s in steps)])
    time_s = dt_s * np.arange(len(current_a))
    ours = replay(cell, Recording("", time_s, current_a, time_s, np.full(len(time_s), 25.0)), 55)
    assert ours.voltage_v[:: round(10 / dt_s)][1:] == pytest.approx(expected_v, abs=1e-6)


def test_a_pair_follows_its_documented_law():
    cell = plain(
        ocv_v=[3.3] * 5,
        series_activation_kj_mol=10,
        pair_resistance_ohm=[0.01],
        pair_time_constant_s=[20],
        pair_activation_kj_mol=[40],
        pair_knee_a=[5],
        pair_knee_activation_kj_mol=[30],
        discharge_factor=[2] * 5,
        charge_factor=[3] * 5,
        pair_factor_exponent=[2],
    )
    record, cold = as_record(cell), 1000 / 8.314462618 * (1 / 263.15 - 1 / 298.15)
    for current_a, factor in ((6.0, 4), (-6.0, 9)):
        through_a = current_a * (1 - math.exp(-0.5))
        bend = math.sqrt(1 + abs(through_a) * math.exp(30 * cold) / 5)
        drop_v = (
            current_a * 0.005 * math.exp(10 * cold) + factor * 0.01 * math.exp(40 * cold) * through_a / bend
        )
        assert step_cell(record, started(record, 50, -10), current_a, 10.0) == pytest.approx(3.3 - drop_v)


def test_diffusion_divides_the_odds_of_charge():
    lag = {"time_constant_s": [1], "gain_per_a": [0.5], "below_empty_pct": 5, "above_full_pct": 1}
    record = as_record(plain(diffusion=lag))
    state = started(record, 70)
    step_cell(record, state, 3.0, 360.0)
    surface_pct = state.circuit.surface_soc_pct
    assert (surface_pct + 5) / (101 - surface_pct) == pytest.approx(65 / 41 / 2.5)


def test_the_cell_warms_as_the_closed_form_says():
    record = as_record(plain())
    state = started(record, 90)
    step_cell(record, state, 10.0, 1.0)
    for dt_s in (100.0, 20.0, 200.0):
        step_temperature(record, state, 25.0, 1.5, dt_s)
    assert state.condition.temperature_c == pytest.approx(25 + (0.5 + 1.5) * 4 * (1 - math.exp(-1)))


@given(st.floats(-20, 20), st.floats(-2, 2), st.floats(-25, 45), st.sampled_from([30.0, 600.0, 3600.0]))
def test_one_long_step_equals_many_short_ones(before_a, current_a, temperature_c, duration_s):
    record = RECORDS["lfp-ahr32113"]
    one = started(record, 55, temperature_c)
    step_cell(record, one, before_a, 20.0)
    many = one.copy()
    voltages_v = [step_cell(record, many, current_a, duration_s / 10) for _ in range(10)]
    assert step_cell(record, one, current_a, duration_s) == pytest.approx(voltages_v[-1], abs=1e-7)


def test_ticks_with_held_coefficients_stay_within_a_millivolt_of_the_exact_step():
    cell = PRESETS["lfp-ahr32113"]
    time_s = np.arange(3001) * 0.01
    ticks = Recording("", time_s, np.full(3001, 100.0), time_s, temperature_c=np.full(3001, 25.0))
    record = as_record(cell)
    exact_v = step_cell(record, started(record, 55), 100.0, 30.0)
    assert replay(cell, ticks, 55).voltage_v[-1] == pytest.approx(exact_v, abs=1e-3)


@given(
    st.sampled_from(list(PRESETS)),
    st.floats(-10, 110),
    st.floats(-30, 55),
    st.floats(-30, 30),
    st.sampled_from([0.0, 0.001, 0.01, 1.0, 60.0, 3600.0]),
)
def test_the_voltage_is_finite_and_falls_with_current(name, soc_pct, temperature_c, before_a, dt_s):
    record = RECORDS[name]
    state = started(record, soc_pct, temperature_c)
    step_cell(record, state, before_a, 5.0)
    currents_a = np.sinh(np.linspace(-6, 6, 121))
    voltages_v = [step_cell(record, state.copy(), current_a, dt_s) for current_a in currents_a]
    assert np.isfinite(voltages_v).all()
    assert (np.diff(voltages_v) < 0).all()


@pytest.mark.parametrize("temperature_c", [-30.0, 25.0, 55.0])
def test_the_ocv_rises_so_that_it_can_be_inverted(temperature_c):
    record = RECORDS["lfp-a123-26650"]
    assert (
        np.diff([open_circuit_voltage_v(record, float(soc), temperature_c) for soc in range(101)]) > 0
    ).all()


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("temperature_c", [-25, 0, 23, 45])
def test_a_preset_reaches_both_knees_and_tapers(name, temperature_c):
    record, one_c = RECORDS[name], PRESETS[name].capacity_ah
    state = started(record, 30, temperature_c)
    until(record, state, -one_c, 3.6, 1.0)
    currents_a = held_currents_a(record, state, 3.6, one_c / 20, 20.0 if temperature_c < 20 else 2.0)
    assert len(currents_a) > 3
    assert np.diff(currents_a).min() > -0.02 * one_c
    assert 60 < state.condition.soc_pct <= 100.1
    until(record, state, one_c, 2.0)
    assert state.condition.soc_pct > -0.5


def test_the_power_cell_gives_its_rated_charge_and_bears_160_a():
    record = RECORDS["lfp-ahr32113"]
    state = started(record, 50, 23)
    until(record, state, -3.6, 3.6)
    held_currents_a(record, state, 3.6, 0.18, 2.0)
    step_cell(record, state, 0.0, 1800.0)
    assert until(record, state, 3.6, 2.0) == pytest.approx(3.6, rel=0.02)
    assert 2.5 < step_cell(record, started(record, 55, 23), 160.0, 10.0) < 3.0


def test_a_full_cell_starts_just_charged_and_the_branch_can_be_set():
    record = as_record(plain(hysteresis_v=[0.01, 0.01, 0.02, 0.02, 0.03]))
    assert [started(record, soc).condition.voltage_v for soc in (0, 52, 100)] == pytest.approx(
        [2.79, 3.31, 3.48]
    )
    assert hysteresis_half_width_v(record, 76.0, 25.0) == pytest.approx(0.025)
    state = started(record, 52)
    set_hysteresis(record, state, -1.0)
    assert state.condition.voltage_v == pytest.approx(3.29) == step_cell(record, state, 0.0, 100.0)


@pytest.mark.parametrize("name", ["lfp-a123-26650", "lead-acid-17ah"])
def test_a_scaled_cell_acts_like_so_many_in_parallel(name):
    cell = read_cell(name, Path())
    tiny = scaled(cell, capacity_ah=cell.capacity_ah / 50)
    time_s = np.arange(600.0)
    rate_c, air_c = np.sin(time_s / 40) + 0.5, np.full(600, 5.0)
    big, small = (
        replay(one, Recording("", time_s, rate_c * one.capacity_ah, time_s, air_c), 70)
        for one in (cell, tiny)
    )
    assert small.voltage_v == pytest.approx(big.voltage_v, abs=1e-6)
    assert small.temperature_c == pytest.approx(big.temperature_c, abs=1e-6)
    assert tiny.limits.max_charge_a == pytest.approx(cell.limits.max_charge_a / 50)


def test_scaling_and_wear_multiply_the_drop():
    cell = plain(ocv_v=[3.3] * 5, pair_resistance_ohm=[0.002], pair_time_constant_s=[5])
    expected_v = 3.3 - 1.5 * 10 * (0.005 + 0.002 * (1 - math.exp(-1)))
    slow = as_record(scaled(cell, resistance_factor=1.5, time_constant_factor=2))
    assert step_cell(slow, started(slow, 50), 10.0, 10.0) == pytest.approx(expected_v)
    record = as_record(cell)
    worn = started(record, 50)
    worn.condition.resistance_factor, worn.condition.capacity_ah = 1.5, 2.0
    assert step_cell(record, worn, 10.0, 5.0) == pytest.approx(expected_v)
    assert worn.condition.soc_pct == pytest.approx(50 - 100 * 50 / 7200)
