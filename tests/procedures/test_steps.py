import numpy as np
import pytest


@pytest.fixture
def plain(simulate, plain_cell):
    return lambda *steps, **keys: simulate(
        *steps, **{"cell__preset": plain_cell, "cell__soc_pct": 50, "tester__ideal_sensors": True, **keys}
    )


def test_a_timed_charge_passes_current_times_time(plain):
    result = plain("charge at 10 A for 10 s")
    assert result.summary["simulated_s"] == 10
    assert result.summary["charge_ah"] == pytest.approx(100 / 3600)
    assert result.signals()["true_soc_pct"][-1] == pytest.approx(50 + 100 * 100 / 3600 / 2)


def test_a_discharge_ends_where_ocv_less_the_drop_meets_its_voltage(plain):
    signals = plain("discharge at 1C until 3.0 V").signals()
    assert signals["true_soc_pct"][-1] == pytest.approx((3.0 + 2 * 0.009 - 2.9) / 0.008, abs=0.01)
    assert signals["voltage_v"].min() >= 3.0 - 1e-4


@pytest.mark.parametrize(("voltage_v", "sign"), [(3.5, -1), (3.1, 1)])
def test_a_hold_tapers_from_either_side(plain, voltage_v, sign):
    signals = plain(f"hold at {voltage_v} V with at most 10 A until C/20").signals()
    assert np.abs(signals["current_a"]).max() == pytest.approx(10)
    assert signals["current_a"][-1] == pytest.approx(sign * 0.1, abs=0.002)
    assert signals["voltage_v"][-1] == pytest.approx(voltage_v, abs=1e-3)


def test_a_hold_below_a_polarised_cell_turns_round_and_charges_on(plain):
    signals = plain("charge at 30 A until 3.65 V", "hold at 3.55 V for 20 min").signals()
    assert signals["true_soc_pct"][-1] == pytest.approx((3.55 - 2.9) / 0.008, abs=0.3)


def test_a_step_ends_at_an_soc_or_at_its_time_whichever_is_first(plain):
    assert plain("charge at 2C until 60 %").summary["simulated_s"] == pytest.approx(180, abs=0.11)
    assert plain("charge at 2C for 1 min or until 60 %").summary["simulated_s"] == 60


def test_a_goal_that_cannot_be_reached_ends_with_a_note(plain):
    result = plain("discharge at 10C until 0 %", estimator__soc_pct=100, estimator__name="coulomb")
    assert "without reaching its goal" in result.summary["notes"][0]


def test_a_drive_for_a_duration_repeats_the_route(simulate, short_route):
    lap = simulate("drive", truck__route=short_route).summary
    repeated = simulate(f"drive for {3 * lap['simulated_s']} s", truck__route=short_route).summary
    assert lap["distance_km"] == pytest.approx(0.75, rel=0.005)
    assert repeated["distance_km"] == pytest.approx(3 * lap["distance_km"])
    assert simulate("drive for 30 s", truck__route=short_route).summary["driving_s"] == 30


def test_a_parked_cell_relaxes_and_cools_as_a_resting_one_does(simulate):
    keys = {"tester__ideal_sensors": True, "climate__ambient_c": 5}
    parked, rested = (
        simulate(
            "discharge at 10C for 60 s", f"{verb} for 30 min", "discharge at 5C for 1 s", **keys
        ).signals()
        for verb in ("park", "rest")
    )
    assert len(parked["time_s"]) < len(rested["time_s"]) / 10
    assert parked["time_s"][-1] == rested["time_s"][-1] == 1861
    assert parked["true_voltage_v"][-1] == pytest.approx(rested["true_voltage_v"][-1], abs=5e-4)
    assert parked["true_temperature_c"][-1] == pytest.approx(rested["true_temperature_c"][-1], abs=0.05)


def test_a_longer_tick_gives_the_same_slow_step(simulate):
    steps = (
        "discharge at 1C until 2.5 V",
        "rest for 10 min",
        "charge at 1C until 3.6 V",
        "hold at 3.6 V until C/10",
    )
    fine, coarse = (simulate(*steps, timing__slow_tick_s=tick_s).summary for tick_s in (0.01, 1))
    for key in ("charge_ah", "discharge_wh"):
        assert coarse[key] == pytest.approx(fine[key], rel=0.003)
    assert coarse["simulated_s"] == pytest.approx(fine["simulated_s"], rel=0.01)


def test_days_repeat_the_steps_and_park_for_the_rest(plain):
    result = plain("discharge at 1C for 6 min", days=3)
    starts_s = [event["time_s"] for event in result.events() if event["message"].startswith("discharge")]
    assert starts_s == [0, 86_400, 172_800]
    assert result.summary["simulated_s"] == 259_200
    assert result.summary["discharge_ah"] == pytest.approx(0.6)


def test_the_heater_holds_its_temperature_without_overshoot(simulate):
    signals = simulate("rest for 1 h", cell__temperature_c=-20, heater__temperature_c=15).signals()
    assert signals["true_temperature_c"][-1] == pytest.approx(15, abs=0.7)
    assert signals["true_temperature_c"].max() < 16
    assert np.unique(signals["heater_pct"] % 0.5).tolist() == [0]
