"""The example firmware, which has other identifiers, byte order, sign and checksums than ours."""

import shutil

import can
import cantools
import numpy as np
import pytest

from emulator import load_scenario, run
from emulator.analysis.summary import complete_folder, update_references
from emulator.api import finish
from emulator.bench import device_shortcut, device_tester
from emulator.bundled import bundled_folder
from emulator.firmware.build import build_image, build_library
from emulator.results import bus_signals
from tests.runs import checked, simulate, stop_after

pytestmark = pytest.mark.slow

EXAMPLE = bundled_folder("firmware") / "own-protocol"
DBC = cantools.database.load_file(EXAMPLE / "charger.dbc")
SHORT = {"steps": ["discharge at 20 A for 1 s"]}
LINK = ["feedback-lost", "feedback-stale", "feedback-corrupt", "current-not-following"]


def edit(path, old, new):
    assert path.read_text().count(old) == 1
    path.write_text(path.read_text().replace(old, new))


def project(folder, edits=None, build=build_library):
    shutil.copytree(EXAMPLE, folder)
    for old, new in (edits or {}).items():
        edit(folder / "charger.c", old, new)
    name = "bmu.so" if build is build_library else "bmu.elf"
    assert build([folder], folder / name) == "" or edits
    edit(folder / "bench.toml", "bmu.so", name)
    return folder / "bench.toml"


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    return project(tmp_path_factory.mktemp("own") / "charger")


@pytest.fixture
def run_on(bench, tmp_path):
    def call(keys, bench=bench, **options):
        return run(load_scenario(keys), tmp_path / "run", bench=bench, **{"report": False, **options})

    return call


def failures(result):
    return [one["message"] for one in result.summary["expectations"] if not one["passed"]]


def logged(result, name):
    message = DBC.get_message_by_name(name)
    with can.LogReader(result.folder / "frames.log") as frames:
        own = [one for one in frames if one.channel == "can1" and one.arbitration_id == message.frame_id]
    return [(round(one.timestamp, 2), message.decode(one.data)) for one in own]


@pytest.mark.parametrize("build", [build_library, build_image])
def test_it_passes_its_test_and_drives_as_the_virtual_bmu_does(bench, tmp_path, build):
    bench = bench if build is build_library else project(tmp_path / "elf", build=build)
    assert failures(run(EXAMPLE / "test_charger.toml", tmp_path / "test", bench=bench, report=False)) == []
    drive = load_scenario("city-delivery", {"steps": ["drive for 20 s"]})
    ours, theirs = (run(drive, tmp_path / str(not one), bench=one, report=False) for one in (None, bench))
    assert theirs.status == "passed" and ours.summary["max_current_a"] > 10
    assert theirs.signals()["true_soc_pct"] == pytest.approx(ours.signals()["true_soc_pct"], abs=0.03)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("crc8(data, 7) != data[7] || ", "", "Actual.State was Running (1); expected Timed out (3)"),
        ("#define TIMEOUT_MS 100", "#define TIMEOUT_MS 200", "At 1.15 s, Actual.State was Running"),
    ],
)
def test_a_planted_bug_fails_that_test(tmp_path, run_on, old, new, said):
    result = run_on(EXAMPLE / "test_charger.toml", project(tmp_path / "bug", {old: new}))
    assert result.status == "failed" and said in result.summary["cause"]


def test_without_its_profile_or_with_a_wrong_one_the_error_says_what_came(bench, tmp_path):
    def cause(file, old, new):
        folder = shutil.copytree(bench.parent, tmp_path / file)
        edit(folder / file, old, new)
        return run(load_scenario(SHORT), folder / "run", bench=folder / "bench.toml", report=False).summary[
            "cause"
        ]

    said = cause("bench.toml", 'profile = "profile.toml"', "")
    assert "0x281, 0x18FF50E5" in said and "add profile =" in said
    assert "and [e2e.Actual] gives 0x" in cause(
        "profile.toml", 'method = "sum"', 'method = "sum"\ninitial = 1'
    )
    said = cause("charger.dbc", "BO_ 2566869221 Health", "BO_ 2566869222 Health")
    assert "It sent 0x281, 0x18FF50E5, but the profile waits for Health.Temperature in 0x18FF50E6" in said


def test_it_is_stopped_for_a_park_and_started_again_after_that_and_after_a_power_cut(run_on):
    keys = {
        "steps": ["discharge at 20 A for 0.5 s", "park for 10 s", "charge at 10 A for 2 s"],
        "safety": {"tolerate": LINK},
        "fault": [{"inject": "cut power", "at_s": 11, "for_s": 0.3}],
        "expect": [
            {"always": "Actual.Current > -21", "for_s": 11},
            {"settles": "true_current_a = -10 +- 0.1", "at_s": 11.3, "within_s": 0.3},
            {"always": "Actual.Current < 11", "at_s": 3, "for_s": 5},
            {"always": "Actual.Current < 11", "at_s": 11},
        ],
    }
    result = run_on(keys, frames=True)
    parked, cut = failures(result)
    assert "no row lay in its window" in parked and "At 11.11 s, Actual.Current was no value" in cut
    assert [one["Request"] for _, one in logged(result, "Control")] == ["Standby", "Run", "Run", "Standby"]


def test_faults_act_both_ways_and_keep_counter_and_checksum_valid(run_on):
    sentences = [
        "force Setpoint.Floor to 3",
        "duplicate Setpoint",
        "shorten Setpoint to 7 bytes",
        "force Setpoint.Crc to raw 0",
        "delay Setpoint by 30 ms",
        "corrupt Actual",
        "freeze Actual.Alive",
        "drop Charger",
        "force Actual.Voltage to 3.1",
        "force Health.Temperature to 31",
        "send Setpoint with Current = -1, Floor = 2, Ceiling = 3.6 every 20 ms",
    ]
    faults = [{"inject": one, "at_s": place + 1, "for_s": 0.4} for place, one in enumerate(sentences)]
    faults.append({"inject": "send 7FF#", "when": "Actual.State = Timed out"})
    expect = [
        {"always": "Health.Refused = 0", "at_s": 0.5, "for_s": 1.5},
        {"always": "Health.Refused = 40", "at_s": 2.7, "for_s": 0.3},
        {"always": "Health.Refused = 80", "at_s": 3.7, "for_s": 0.3},
        {"always": "Actual.State = Running", "at_s": 5, "for_s": 0.9},
        {"event": "feedback-corrupt", "at_s": 6, "within_s": 0.15},
        {"event": "feedback-stale", "at_s": 7, "within_s": 0.15},
        {"event": "feedback-lost", "at_s": 8, "within_s": 0.15},
        {"reaches": "voltage_v = 3.1 +- 0.0001 and Actual.Voltage > 3.2", "at_s": 9, "for_s": 0.4},
        {"reaches": "temperature_c = 31", "at_s": 10, "for_s": 0.4},
    ]
    keys = {"steps": ["discharge at 5 A for 12 s"], "fault": faults, "expect": expect}
    result = run_on(keys | {"safety": {"tolerate": LINK}}, frames=True)
    assert (result.summary["cause"], failures(result)) == (None, [])
    lines = (result.folder / "frames.log").read_text().splitlines()
    assert [line.split()[0] for line in lines if line.endswith("7FF#")] == ["(3.090000)"]
    assert sum("201#FF9C" in line for line in lines) == 20
    assert sum("201#FE0C0BB8" in line for line in lines) == 40


def test_a_pulse_of_one_frame_is_seen_and_the_folder_alone_shows_it(tmp_path, run_on, monkeypatch):
    """The firmware reports every millisecond, and is wrong once."""
    monkeypatch.setattr(bus_signals, "_ROWS_AT_ONCE", 97)
    once = "static int sent; data[4] = ++sent == 655 ? STANDBY : state();"
    bench = project(
        tmp_path / "fast", {"#define ACTUAL_MS 20": "#define ACTUAL_MS 1", "data[4] = state();": once}
    )
    expect = [
        {"never": "Actual.State = Standby", "at_s": 0.1},
        {"reaches": "Actual.State = Standby", "at_s": 0.1},
        {"always": "Health.Temperature > 20 and Health.Refused = 0"},
        {"never": "Control.Request = 9", "while": "Control.Check = 1"},
    ]
    fault = [{"inject": "send 123#01", "when": "Actual.State = Standby", "at_s": 0.1}]
    result = run_on(SHORT | {"timing": {"record_every_s": 1}, "expect": expect, "fault": fault}, bench)
    pulse, unopened = failures(result)
    assert (
        "Actual.State was Standby (0); expected other than Standby (0)" in pulse and "never held" in unopened
    )
    shutil.rmtree(bench.parent)
    (result.folder / "summary.json").unlink()
    assert failures(again := finish(result.folder)) == [pulse, unopened]
    assert (
        "Actual.State"
        in (again.folder / "report.html").read_text(encoding="utf-8").partition("Signals</h2>")[2]
    )
    edit(result.folder / "scenario.toml", "Health.Temperature > 20", "Actual.Voltage > 2")
    assert "did not record Actual.Voltage" in complete_folder(result.folder)["expectations"][2]["message"]


def test_our_own_signals_are_named_the_same_way_and_one_that_never_came_fails(run_on):
    keys = {
        "fault": [{"inject": "send BmuHeater with Duty = 50 every 10 ms", "at_s": 0.5, "for_s": 0.2}],
        "expect": [
            {
                "settles": "BmuStatus.Current = BmuCommand.Current +- 0.3 and BmuCommand.Mode = AllPhases",
                "within_s": 0.05,
            },
            {"reaches": "true_heater_pct = 50", "at_s": 0.5, "for_s": 0.2},
            {"never": "BmuStatus2.Fault != None"},
        ],
    }
    assert failures(run_on(SHORT | keys, None)) == [
        "It was never judged: no sound frame with BmuStatus2.Fault came."
    ]


def test_a_bus_signal_can_be_held_to_a_reference(run_on, tmp_path):
    stored = {"reference": str(tmp_path / "stored.parquet"), "tolerance": {"Actual.Current": 0.1, "mode": 0}}
    update_references(folder := run_on(SHORT | {"expect": [stored]}).folder)
    assert finish(folder, report=False).status == "passed"
    other = run_on({"steps": ["discharge at 19 A for 1 s"], "expect": [stored]}, overwrite=True)
    assert other.status == "failed" and other.summary["expectations"][0]["signal"] == "Actual.Current"


def test_a_resumed_run_keeps_its_bus_signals_and_sends_no_frame_twice(bench, tmp_path):
    keys = {"steps": ["discharge at 5 A for 1 s", "park for 1 min"], "days": 2}
    keys |= {"expect": [{"always": "Actual.Current > -6"}], "fault": [{"inject": "send 123#01"}]}
    scenario = checked(keys, bench).scenario
    folder = simulate(scenario, tmp_path / "run", bench, watcher=stop_after(90_000))
    result = finish(simulate(scenario, folder, bench, resume=True), report=False)
    time_s = np.loadtxt(folder / "bus-signals.csv", delimiter=",", skiprows=1)[:, 0]
    assert (result.status, result.summary["faults"][0]["frames"]) == ("passed", 1)
    assert time_s[0] == 0 and time_s[-1] > 86_400 and (np.diff(time_s) >= 0).all()


def test_sequences_wait_and_frames_keep_their_gap_in_virtual_time(bench, tmp_path, run_on):
    folder = shutil.copytree(bench.parent, tmp_path / "paced")
    paced = "frame_gap_s = 0.02\nconnect = [{ Control.Request = 0, wait_s = 0.5 }]\n"
    paced += "start = [{ Control.Request = 1, wait_s = 0.05 }]"
    edit(folder / "profile.toml", 'start = [{ Control.Request = "Run" }]', paced)
    steps = ["discharge at 5 A for 0.5 s", "park for 2 s", "charge at 5 A for 1 s"]
    result = run_on({"steps": steps}, folder / "bench.toml", frames=True)
    sent_s = sorted(time_s for name in ("Control", "Setpoint") for time_s, _ in logged(result, name))
    (connected_s, _), (started_s, start) = logged(result, "Control")[1:3]
    assert result.status == "passed" and np.diff([one for one in sent_s if one < 3.5]).min() == pytest.approx(
        0.02
    )
    assert start["Request"] == "Run" and started_s - connected_s == pytest.approx(0.54)
    assert result.signals()["true_current_a"][-1] == pytest.approx(-5, abs=0.01)


def test_one_frame_with_a_wrong_checksum_is_not_forgiven_in_silence(tmp_path, run_on):
    result = run_on(
        SHORT, project(tmp_path / "rare", {"(uint8_t)(data[0] +": "(uint8_t)((alive == 30) + data[0] +"})
    )
    (warning,) = result.summary["warnings"]
    assert (result.status, warning["code"]) == ("passed", "frame-ignored") and "Actual (" in warning[
        "message"
    ]


@pytest.mark.parametrize(
    "name", ["voltage-limit-converter", "voltage-limit-weak-cell", "voltage-limit-stiff-cell"]
)
def test_it_regulates_through_a_reversal_and_on_any_cell(run_on, name):
    assert failures(run_on(bundled_folder("scenarios") / "conformance" / f"{name}.toml")) == []


@pytest.mark.parametrize("unmapped", ["", "constant_voltage ="])
def test_the_shortcut_changes_no_frame_and_no_signal(bench, tmp_path, monkeypatch, unmapped):
    folder = shutil.copytree(bench.parent, tmp_path / "charger")
    if unmapped:
        edit(folder / "profile.toml", unmapped, f"# {unmapped}")
        edit(folder / "profile.toml", "[command]", '[command]\nheater_pct = "Setpoint.Heat"')
        edit(folder / "charger.dbc", " SG_ Crc", ' SG_ Heat : 55|4@0+ (10,0) [0|100] "%" Charger\n SG_ Crc')
    sentences = [
        "corrupt Actual",
        "cut power",
        "set supply to 16 V",
        "drop BmuCommand",
        "delay Setpoint by 30 ms",
    ]
    keys = {
        "steps": [
            "drive for 20 s",
            "charge at 100 A for 2 s",
            "park for 2 s",
            "discharge at 5.005 A for 8 s",
        ],
        "fault": [
            *[{"inject": "force BmuHeater.Duty to 20", "at_s": 5, "for_s": 1}] * bool(unmapped),
            {"inject": "loosen terminal to 0.01 ohm", "at_s": 21, "for_s": 0.5},
            *({"inject": one, "at_s": 26 + place, "for_s": 0.2} for place, one in enumerate(sentences)),
        ],
        "safety": {"tolerate": [*LINK, "bmu-fault"]},
    }
    in_python, to_tester = [], device_tester.Translated._to_tester
    monkeypatch.setattr(
        device_tester.Translated, "_to_tester", lambda *given: in_python.append(1) or to_tester(*given)
    )

    def outcome(name):
        in_python.clear()
        scenario = load_scenario("city-delivery", keys)
        result = run(scenario, folder / name, bench=folder / "bench.toml", frames=True, report=False)
        assert result.status == "passed"
        return len(in_python), (result.folder / "frames.log").read_text().splitlines(), result.signals()

    few, frames, signals = outcome("short")
    monkeypatch.setattr(device_shortcut, "_FIRST_TICK", 10**9)
    many, all_frames, all_signals = outcome("long")
    assert few < many / 4 and frames == all_frames
    for name in (
        "current_a",
        "voltage_v",
        "temperature_c",
        "bmu_state",
        "bmu_fault",
        "bmu_silent_s",
        "soc_pct",
    ):
        np.testing.assert_array_equal(signals[name], all_signals[name])
