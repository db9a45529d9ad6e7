from collections import Counter

import can
import cantools
import numpy as np
import pytest

from emulator import load_scenario, run
from emulator.bundled import bundled_folder


@pytest.fixture(scope="module")
def framed_drive(tmp_path_factory, short_route):
    scenario = load_scenario({"truck": {"route": short_route}})
    return run(scenario, tmp_path_factory.mktemp("framed"), frames=True, report=False)


def test_framed_and_fast_forward_give_the_same_signals(simulate, short_route):
    steps = "drive", "park for 1 min", "charge at 20C until 3.6 V", "hold at 3.6 V for 3.33 s", "pulse test"
    keys = {
        "truck__route": short_route,
        "cell__capacity_ah": 0.2,
        "cell__temperature_c": 15,
        "heater__temperature_c": 25,
        "pulse_test": {
            "current": "30C",
            "charge_current": "20C",
            "rest_min": 0.1,
            "rest_s": 2,
            "discharge_s": 3,
        },
    }
    fast, framed = (simulate(*steps, frames=frames, **keys) for frames in (False, True))
    assert set(fast.signals()["mode"]) == {"drive", "park", "charge", "hold", "pulse test"}
    np.testing.assert_equal(framed.signals(), fast.signals())
    assert framed.summary["pulse_tests"] == fast.summary["pulse_tests"]
    assert framed.summary["fuel_l"] == fast.summary["fuel_l"]


def test_the_same_seed_gives_the_same_run_and_another_seed_other_noise(simulate):
    first, again, other = (simulate("charge at 1C for 5 s", seed=seed).signals() for seed in (7, 7, 8))
    np.testing.assert_equal(first, again)
    assert (first["current_a"] != other["current_a"]).any()


def test_a_replay_of_the_frame_log_passes_the_same_charge(simulate, framed_drive):
    replay = simulate("drive", truck__log=str(framed_drive.folder / "frames.log"), seed=2)
    assert replay.summary["throughput_ah"] == pytest.approx(framed_drive.summary["throughput_ah"], rel=0.005)
    assert replay.summary["simulated_s"] == framed_drive.summary["simulated_s"]


def test_plain_cantools_decodes_the_frame_log_to_the_recorded_signals(framed_drive):
    database = cantools.database.load_file(bundled_folder("dbc") / "truck.dbc")
    database.add_dbc_file(bundled_folder("dbc") / "bmu.dbc")
    counts, currents_a = Counter(), []
    for message in can.LogReader(framed_drive.folder / "frames.log"):
        definition = database.get_message_by_frame_id(message.arbitration_id)
        decoded = definition.decode(message.data)
        counts[definition] += 1
        currents_a += [decoded["Current"]] if definition.name == "BmuStatus" else []
    for definition, count in counts.items():
        assert count == pytest.approx(
            framed_drive.summary["simulated_s"] * 1000 / definition.cycle_time, abs=1
        )
    means_a = np.reshape(currents_a, (-1, 10)).mean(axis=1)
    np.testing.assert_allclose(means_a, framed_drive.signals()["current_a"][1:], atol=1e-4)


@pytest.mark.parametrize("tick_s", [5, 60])
def test_a_tick_longer_than_the_ecus_patience_is_no_lost_feedback(simulate, tick_s):
    result = simulate("charge at 0.5C for 4 min", timing__slow_tick_s=tick_s)
    assert (result.status, result.summary["simulated_s"]) == ("passed", 240)
