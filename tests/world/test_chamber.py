"""The modelled chamber of virtual time."""

import math

import numpy as np
import pytest

from emulator import InputError

FAST = {"timing__slow_tick_s": 1, "timing__record_every_s": 10, "chamber__enabled": True}


def codes(run):
    return [warning["code"] for warning in run.summary["warnings"]]


def waits(run):
    return [event for event in run.events() if event["kind"] == "chamber"]


def test_a_test_waits_for_the_cell_itself_with_the_heater_off(simulate):
    run = simulate("pulse test at 0 °C", "discharge at 1C for 10 s", heater__temperature_c=10, **FAST)
    cooled, warmed = waits(run)
    # The air's ramp, through the housing's 900 s and the cell's 430 s, until 1 K of 25 is left.
    ramp_s, lag_s = 500, 900 * math.log(25 * 900 / (900 - 430))
    assert cooled["waited_s"] == pytest.approx(ramp_s / 2 + lag_s, rel=0.1)
    assert [wait["set_point_c"] for wait in (cooled, warmed)] == [0, 25]
    (test,), signals = run.summary["pulse_tests"], run.signals()
    assert all(abs(pulse["temperature_c"]) < 4 for pulse in test["pulses"])
    assert not signals["heater_pct"][(signals["time_s"] > 10) & (signals["time_s"] < test["end_s"])].any()
    assert signals["true_temperature_c"][signals["mode"] == "discharge"] == pytest.approx(25, abs=1.5)
    assert run.summary["chamber"] == {"name": "modelled", "min_set_point_c": 0, "max_set_point_c": 25}


def test_without_one_a_test_goes_on_uncooled_as_it_always_did(simulate):
    run = simulate(
        "capacity test at 0 °C", capacity_test__max_wait_h=0.1, **FAST | {"chamber__enabled": False}
    )
    assert (run.status, codes(run), "chamber" in run.summary) == (
        "passed",
        ["temperature-not-reached"],
        False,
    )


def test_a_cell_that_does_not_get_there_stops_the_run_and_gives_no_result(simulate):
    summary = simulate("capacity test at 0 °C", capacity_test__max_wait_h=0.5, **FAST).summary
    assert (summary["cause_code"], summary["capacity_tests"]) == ("temperature-not-reached", [])
    assert summary["simulated_s"] == pytest.approx(1800, abs=1)


def test_time_zero_is_when_the_cell_is_at_the_climate_which_is_held_within_its_limits(simulate):
    climate = {"climate__ambient_c": -10, "climate__daily_amplitude_c": 15, "climate__coldest_hour": 6}
    run = simulate("park for 12 h", cell__limits__min_temperature_c=-20, **climate, **FAST)
    signals = run.signals()
    assert signals["true_temperature_c"][0] == pytest.approx(-10, abs=1.4)
    asked_c = np.maximum(-10 - 15 * np.sin(math.tau * signals["time_s"] / 86_400), -20)
    assert signals["ambient_c"][2:] == pytest.approx(asked_c[2:], abs=0.8)
    assert (codes(run), run.summary["chamber"]["min_set_point_c"]) == (["chamber-limited"], -20)


def test_a_starter_pack_is_not_put_into_the_chamber(simulate):
    with pytest.raises(InputError, match="a chamber would act on it too"):
        simulate("crank", starter={}, **FAST)
