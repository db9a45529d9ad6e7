"""Whole runs with one bad sensor, and sound ones that must not be stopped."""

import random

import pytest

from emulator import InputError, load_scenario
from emulator.scenario.expectations import ECU_FAULTS

pytestmark = pytest.mark.slow

DUTIES = {
    "charge": (["charge at 2C for 40 min"], 2400),
    "discharge": (["discharge at 2C for 40 min"], 2400),
    "slow charge": (["charge at C/5 for 6 h"], 15_000),
    "capacity test": (["capacity test"], 6000),
    "pulse test": (["pulse test"], 5000),
    "drive": (["drive for 6 min"], 300),
}
SIZES = {"voltage_v": 1.0, "current_a": 10.0, "phase1_a": 10.0, "temperature_c": 40.0}
SOUND = {"voltage_v": 3.3, "current_a": 0.0, "phase1_a": 0.0, "temperature_c": 25.0}


def sensor_fault(draw):
    sensor = draw.choice(["voltage_v"] * 3 + list(SIZES))
    size = draw.choice((-1, 1)) * SIZES[sensor] * 10 ** draw.uniform(-2, 0)
    return draw.choice(
        [
            f"freeze {sensor}",
            f"force {sensor} to {SOUND[sensor] + size:.4f}",
            f"offset {sensor} by {size:.4f}",
            f"drift {sensor} by {size / 200:.8f} per s",
            f"scale {sensor} by {1 + size / SIZES[sensor]:.4f}",
        ]
    )


def faulty_keys(seed):
    """One duty, from any charge, with one sensor failing at any moment."""
    draw = random.Random(seed)
    steps, span_s = DUTIES[draw.choice(list(DUTIES))]
    fault = {"inject": sensor_fault(draw), "at_s": round(span_s * draw.random() ** 2, 2)}
    return {"steps": steps, "seed": seed, "cell": {"soc_pct": draw.uniform(2, 98)}, "fault": [fault]}


def check_protected(result):
    """The charge stays within bounds. Whatever harmed the cell stopped the run or is warned of."""
    signals, summary = result.signals(), result.summary
    assert signals["true_soc_pct"].min() > -5 and signals["true_soc_pct"].max() < 105
    assert result.status != "fault" or summary["cause_code"] in ECU_FAULTS
    if (
        result.status != "fault"
        and not 1.9 < signals["true_voltage_v"].min() <= signals["true_voltage_v"].max() < 3.7
    ):
        assert "beyond-limit" in [warning["code"] for warning in summary["warnings"]]


@pytest.mark.parametrize("seed", range(16))
def test_no_single_sensor_fault_takes_the_cell_beyond_its_charge(simulate, seed):
    keys = faulty_keys(seed)
    check_protected(simulate(*keys.pop("steps"), **keys, timing__record_every_s=1))


@pytest.mark.parametrize(
    ("step", "soc_pct", "inject", "cause"),
    [
        ("charge at 1C until 3.6 V", 55, "freeze voltage_v", "voltage-implausible"),
        ("charge at 1C until 3.6 V", 95, "freeze voltage_v", "overcharge"),
        ("charge at 1C until 3.6 V", 90, "scale voltage_v by 0.7", "overcharge"),
        ("discharge at 1C until 2 V", 5, "freeze voltage_v", "over-discharge"),
        ("drive for 3 min", 55, "freeze voltage_v", "voltage-implausible"),
        ("drive for 3 min", 55, "scale voltage_v by -1", "bmu-fault"),
        ("rest for 1 min", 55, "heat cell with 150 W", "temperature-rise"),
    ],
)
def test_the_stop_names_its_cause(simulate, step, soc_pct, inject, cause):
    result = simulate(step, cell__soc_pct=soc_pct, fault=[{"inject": inject, "at_s": 10}])
    assert (result.status, result.summary["cause_code"]) == ("fault", cause)
    check_protected(result)
    assert abs(result.signals()["true_current_a"][-1]) < 0.01


def test_a_slow_drift_is_bounded_and_warned_of(simulate):
    result = simulate(
        "charge at 1C until 3.6 V", cell__soc_pct=95, fault=[{"inject": "drift voltage_v by -0.001 per s"}]
    )
    check_protected(result)
    assert "beyond-limit" in [warning["code"] for warning in result.summary["warnings"]]


def test_lead_acid_with_a_frozen_voltage_is_stopped_both_ways(simulate):
    for step, soc_pct in (("discharge at C/5 for 9 h", 5), ("charge at C/5 for 20 h", 95)):
        keys = {"cell": {"preset": "lead-acid-traction-240ah", "soc_pct": soc_pct}, "timing__slow_tick_s": 1}
        result = simulate(step, **keys, fault=[{"inject": "freeze voltage_v", "at_s": 5}])
        assert result.status == "fault" and result.signals()["true_soc_pct"].min() > -5


def test_a_voltage_that_moves_further_beyond_a_limit_trips_whatever_is_commanded(simulate):
    faults = [{"inject": "offset voltage_v by -1.3"}, {"inject": "drift voltage_v by -0.01 per s", "at_s": 1}]
    result = simulate("charge at 1C for 1 min", fault=[{**one, "at_s": 1} for one in faults])
    assert result.summary["cause_code"] == "under-voltage" and result.summary["min_voltage_v"] > 1.95


@pytest.mark.parametrize(("true_pct", "guess_pct"), [(25, 55), (85, 55), (100, 70), (2, 32)])
def test_a_guess_that_is_30_points_off_stops_nothing(simulate, true_pct, guess_pct):
    cycle = ["charge at 2C until 3.6 V", "discharge at 2C until 2 V"][:: 1 if true_pct < 50 else -1]
    result = simulate(
        *cycle, *cycle, cell__soc_pct=true_pct, estimator__soc_pct=guess_pct, timing__slow_tick_s=0.1
    )
    assert result.status == "passed"


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_cell_that_is_30_percent_off_its_files_resistance_stops_nothing(tmp_path, factor):
    from emulator import api
    from tests.runs import simulate

    def spoil(world):
        world.rig.plant.state.condition.resistance_factor = factor

    for celsius in (25, -10):
        keys = {"steps": ["drive for 5 min", "pulse test"], "cell": {"temperature_c": celsius}}
        folder = simulate(
            load_scenario(keys, {"timing.slow_tick_s": 0.1}), tmp_path / str(celsius), watcher=spoil
        )
        assert api.finish(folder, report=False).status == "passed"


@pytest.mark.parametrize(("celsius", "most_a"), [(-25, 0.54), (0, 3.6), (25, 100)])
def test_a_charge_is_held_to_the_limit_at_the_cells_temperature(simulate, celsius, most_a):
    result = simulate(
        "charge at 100 A for 2 s", cell={"temperature_c": celsius, "soc_pct": 20}, tester__ideal_sensors=True
    )
    assert -result.signals()["true_current_a"].min() == pytest.approx(most_a, rel=0.03)
    assert [one["code"] for one in result.summary["warnings"]] == ["charge-held"] * (most_a < 100)


@pytest.mark.parametrize(
    ("key", "value"),
    [("max_voltage_v", 3600), ("max_voltage_v", 4.2), ("min_voltage_v", 0.5), ("max_temperature_c", 131)],
)
def test_limits_far_beyond_the_chemistrys_are_refused(key, value):
    with pytest.raises(InputError, match=f"{key} = {value} is far beyond what lfp-ahr32113"):
        load_scenario("city-delivery", {f"cell.limits.{key}": value})


def test_a_test_of_the_bmus_own_limits_may_reach_the_testers_but_no_further():
    keys = {"fault": [{"inject": "force voltage_v to 4.6"}]}
    assert load_scenario(keys, {"cell.limits.max_voltage_v": 4.5}).name
    with pytest.raises(InputError, match=r"at most 4\.5 V"):
        load_scenario(keys, {"cell.limits.max_voltage_v": 5})
