"""Carrying a run on from its folder, in virtual time."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import emulator
from emulator.api import finish
from emulator.errors import InputError
from tests.files.can_logs.test_audit import drive, played
from tests.runs import simulate, stop_after

pytestmark = pytest.mark.slow

SCENARIO = {
    "steps": ["discharge at 1C for 10 min", "rest for 3 h", "charge at 1C for 5 min"],
    "days": 2,
    "cell": {"resistance_factor": 1.5},
    "estimator": {"capacity_factor": 1.2},
    "capacity_test": {"first_h": 0.5, "every_h": 25},
    "timing": {"record_every_s": 1, "slow_tick_s": 0.1},
}


def interrupt(folder, at_s, resume=False):
    def watcher(world):
        if world.now_s >= at_s:
            world.ask_to_stop("SIGTERM")

    return simulate(emulator.load_scenario(SCENARIO), folder, watcher=watcher, resume=resume)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return emulator.run(emulator.load_scenario(SCENARIO), tmp_path_factory.mktemp("whole"), report=False)


@pytest.mark.parametrize("completed", [True, False])
def test_a_resumed_run_ends_as_a_whole_one_does(whole, tmp_path, completed):
    for at_s in (300, 40_000, 86_500):
        interrupt(tmp_path, at_s, resume=True)
        if completed:
            assert finish(tmp_path, report=False).status == "interrupted"
    resumed = emulator.run(tmp_path, resume=True, report=False)

    assert resumed.status == "passed"
    for key in ("simulated_s", "throughput_ah", "end_soc_pct", "end_capacity_ah", "max_voltage_v"):
        assert resumed.summary[key] == pytest.approx(whole.summary[key], rel=0.003)
    starts_s = [[test["start_s"] for test in run.summary["capacity_tests"]] for run in (resumed, whole)]
    assert len(starts_s[0]) == 2
    assert starts_s[0] == pytest.approx(starts_s[1], abs=1)
    signals = resumed.signals()
    assert signals["time_s"][0] == 0
    assert (np.diff(signals["time_s"]) > 0).all()
    assert set(signals["mode"]) == set(whole.signals()["mode"])


def test_a_monitor_carries_on_from_its_own_count(tmp_path):
    steps = ["discharge at 1C for 15 min", "rest for 1 s", "rest for 1 min"]
    scenario = emulator.load_scenario({"steps": steps, "monitor": {"name": "coulomb"}})
    simulate(scenario, tmp_path, watcher=lambda world: world.now_s > 900 and world.ask_to_stop("SIGTERM"))
    resumed = emulator.run(tmp_path, resume=True, report=False)
    assert resumed.signals()["sensor_soc_pct"][-1] == pytest.approx(55 - 25, abs=1.5)


@pytest.mark.parametrize("days", [{}, {"days": 2}])
def test_cranks_go_on_with_their_numbers_and_a_warm_engine(tmp_path, days):
    steps = ["crank", "rest for 10 min", "rest for 1 s", "park for 1 min", "crank"]
    scenario = emulator.load_scenario(
        {"steps": steps, "starter": {}, "monitor": {"name": "sensor-1"}, **days}
    )
    stop_s = 87_000 if days else 600
    simulate(
        scenario, tmp_path / "a", watcher=lambda world: world.now_s > stop_s and world.ask_to_stop("SIGTERM")
    )
    resumed = emulator.run(scenario, tmp_path / "a", resume=True, report=False).summary
    whole = emulator.run(scenario, tmp_path / "b", report=False).summary
    assert [crank["file"] for crank in resumed["cranks"]] == [crank["file"] for crank in whole["cranks"]]
    assert resumed["cranks"][-1]["engine_c"] == pytest.approx(whole["cranks"][-1]["engine_c"], abs=0.5)
    assert not days or resumed == whole


@pytest.mark.parametrize(
    "damage",
    [
        {"rig": {"ledger.shifts": "x"}},
        {"rig": {"ledger.purpose_j": [1]}},
        {"rig": 3},
        {"estimator": [1]},
        {"position": [0.5, 0, 0]},
        {"time_s": float("inf")},
        {"version": 1},
    ],
)
def test_a_checkpoint_of_another_shape_is_refused_and_can_be_restored(tmp_path, damage):
    path = interrupt(tmp_path, 300) / "resume.json"
    sound = path.read_text()
    path.write_text(json.dumps(json.loads(sound) | damage))
    with pytest.raises(InputError, match="damaged"):
        emulator.run(tmp_path, resume=True, report=False)
    path.write_text(sound)
    assert finish(interrupt(tmp_path, 400, resume=True), report=False).signals()["time_s"][0] == 0


def test_what_a_crash_cut_short_is_left_out(tmp_path):
    interrupt(tmp_path, 300)
    for name in ("signals.spool", "events.jsonl"):
        with (tmp_path / name).open("ab") as file:
            file.write(b'{"time')
    resumed = emulator.run(tmp_path, resume=True, report=False)
    assert (np.diff(resumed.signals()["time_s"]) > 0).all()
    assert all(json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines())


def test_what_cannot_be_resumed_is_refused(cellrig, whole, tmp_path):
    folder = interrupt(tmp_path / "run", 300)
    for arguments, words in (
        ([whole.folder], "has ended"),
        (["city-delivery"], "needs a run folder"),
        (["city-delivery", "--out", folder], "steps was"),
        ([folder, "--set", "cell.capacity_ah=9"], "cell was"),
        ([folder, "--overwrite"], "one of them"),
    ):
        status, _, err = cellrig("run", *arguments, "--resume")
        assert (status, words in err) == (2, True)
    (folder / "resume.json").write_text('{"place": 3}')
    assert "damaged" in cellrig("run", folder, "--resume").err


@pytest.mark.parametrize("stop_s", [1, 35])
def test_a_log_s_own_fuel_covers_the_laps_before_the_stop(tmp_path, stop_s):
    played(tmp_path / "drive.log", drive(["LFE1"]))
    steps = ["rest for 5 s", "drive for 30 s", "rest for 1 h", "drive for 150 s"]
    scenario = emulator.load_scenario({"steps": steps, "truck": {"log": str(tmp_path / "drive.log")}})
    simulate(scenario, tmp_path / "run", watcher=stop_after(stop_s))
    resumed = emulator.run(tmp_path / "run", resume=True, report=False)
    assert resumed.summary["log_fuel_l"] == pytest.approx(1.2, abs=0.002)


FAULTS = [
    {"inject": "offset voltage_v by 0.02", "at_s": 10, "for_s": 20},
    {"inject": "drift temperature_c by 0.01 per s", "at_s": 86_380, "for_s": 45},
    {"inject": "freeze ambient_c", "at_s": 80_000},
    {"inject": "set ambient to 5 degC", "while": "mode = park", "for_s": 600},
    {"inject": "loosen terminal to 0.002 ohm", "when": "time_s > 86420", "for_s": 10},
    {"inject": "randomise BmuPhases", "every": 7},
]


@pytest.mark.parametrize("faults", [FAULTS[:-1], FAULTS], ids=["fast-forward", "framed"])
def test_days_with_faults_resume_exactly(tmp_path, faults):
    keys = {
        "steps": ["discharge at 1C for 40 s"],
        "days": 2,
        "fault": faults,
        "timing": {"record_every_s": 10},
    }
    scenario = emulator.load_scenario(keys)
    whole = emulator.run(scenario, tmp_path / "whole", report=False)
    simulate(scenario, tmp_path / "cut", watcher=stop_after(86_430))
    resumed = emulator.run(tmp_path / "cut", resume=True, report=False)
    assert (resumed.status, resumed.summary["faults"]) == ("passed", whole.summary["faults"])
    for name, values in whole.signals().items():
        np.testing.assert_array_equal(resumed.signals()[name], values, err_msg=name)


def test_a_fault_goes_on_from_the_middle_of_a_step_and_none_is_repeated(tmp_path):
    faults = [{"inject": "offset voltage_v by 0.1", "at_s": at_s, "for_s": 20} for at_s in (10, 50, 90)]
    keys = {
        "steps": ["rest for 2 min"],
        "fault": [*faults, {"inject": "cut wake-up", "at_s": 60, "for_s": 0.02}],
    }
    simulate(emulator.load_scenario(keys), tmp_path, watcher=stop_after(60))
    resumed = emulator.run(tmp_path, resume=True, report=False)
    signals = resumed.signals()
    raised = signals["voltage_v"] - signals["true_voltage_v"] > 0.05
    assert signals["time_s"][1:][np.diff(raised)] == pytest.approx([10.1, 30.1, 50.1, 70.1, 90.1, 110.1])
    assert [fault["starts"] for fault in resumed.summary["faults"]] == [1] * 4


@pytest.mark.parametrize("compiled", [True, False])
def test_a_user_s_estimator_and_strategy_resume_exactly(tmp_path, compiled):
    files = Path(__file__).parents[1] / "release" / "samples" / "files"
    keys = {"steps": ["drive for 1 min"], "days": 2, "timing": {"record_every_s": 10}}
    keys["strategy"] = {"name": f"{files}/strategy.py:decide", "compiled": compiled}
    keys["estimator"] = {"name": f"{files}/estimator.py:estimate"}
    scenario = emulator.load_scenario(keys)
    simulate(scenario, tmp_path / "cut", watcher=stop_after(86_430))
    resumed = emulator.run(tmp_path / "cut", resume=True, report=False)
    assert resumed.summary == emulator.run(scenario, tmp_path / "whole", report=False).summary


def test_a_checkpoint_holds_no_address_and_no_parameter(tmp_path):
    scenario = emulator.load_scenario({"steps": ["drive"], "starter": {}, "monitor": {"name": "sensor-1"}})
    saved = json.loads((simulate(scenario, tmp_path, watcher=stop_after(5)) / "resume.json").read_text())
    names = [*saved["rig"], *saved["estimator"]["fields"], *saved["monitor"]["fields"]]
    assert "plant.state.condition.soc_pct" in names
    assert [name for name in names if re.search(r"_at$|room|^plant\.cell|^cell\.|settings", name)] == []

    saved["rig"]["ecu.hybrid.strategy.decide_at"] = saved["estimator"]["fields"]["update_at"] = 8
    (tmp_path / "resume.json").write_text(json.dumps(saved))
    assert emulator.run(tmp_path, resume=True, report=False).status == "passed"


def test_a_limit_that_is_narrowed_for_the_resumed_run_holds(tmp_path):
    simulate(
        emulator.load_scenario({"steps": ["drive for 2 min", "drive for 3 min"]}),
        tmp_path,
        watcher=stop_after(120),
    )
    narrowed = emulator.load_scenario(
        tmp_path, {"cell.limits.max_discharge_a": 20, "estimator.name": "coulomb"}
    )
    signals = emulator.run(narrowed, tmp_path, resume=True, report=False).signals()
    later = signals["time_s"] > 121
    assert signals["current_a"][later].max() < 20.5 < signals["current_a"][~later].max()
    assert np.abs(signals["soc_pct"] - signals["true_soc_pct"]).max() < 1


def test_a_resumed_frame_log_repeats_nothing_and_its_checkpoint_has_the_delayed_frames(tmp_path):
    delay = {"inject": "delay BmuPhases by 2 s", "at_s": 1, "for_s": 20}
    scenario = emulator.load_scenario({"steps": ["rest for 5 s", "rest for 20 s"], "fault": [delay]})
    simulate(scenario, tmp_path, frames=True, watcher=stop_after(5))
    held = json.loads((tmp_path / "resume.json").read_text())["faults"][0]["held"]
    assert len(held) == 20
    with (tmp_path / "frames.log").open("a") as log:
        log.write("(9.000000) can1 123#00\n")
    phases = emulator.run(tmp_path, resume=True, frames=True, report=False).summary["faults"][0]
    times_s = [
        float(line[1:].partition(")")[0]) for line in (tmp_path / "frames.log").read_text().splitlines()
    ]
    assert times_s == sorted(times_s)
    assert phases["frames"] == pytest.approx(200, abs=1)
