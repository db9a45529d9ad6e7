"""Faults in whole runs. What they do is read from the signals, not from the expectations."""

from itertools import groupby

import numpy as np
import pytest

from emulator import load_scenario, run
from tests.benches import Hub, MockBmu, write_bench

pytestmark = pytest.mark.slow

TOLERATE = ["feedback-lost", "feedback-stale", "feedback-corrupt", "bmu-fault", "current-not-following"]
BASE = {
    "steps": ["discharge at 20 A for 2 s"],
    "timing": {"record_every_s": 0.01},
    "safety": {"tolerate": TOLERATE},
    "tester": {"ideal_sensors": True, "sensors": {"temperature_period_s": 0.1}},
}


@pytest.fixture
def faulted(tmp_path_factory):
    def simulate(*faults, frames=False, **keys):
        scenario = load_scenario(BASE | {"fault": list(faults), **keys})
        return run(scenario, tmp_path_factory.mktemp("run"), frames=frames, report=False)

    return simulate


def window(sentence):
    return {"inject": sentence, "at_s": 0.5, "for_s": 1}


@pytest.mark.parametrize("frames", [False, True])
def test_a_fault_acts_in_exactly_its_ticks(faulted, frames):
    signals = faulted(window("offset voltage_v by 0.1"), frames=frames).signals()
    hit = signals["voltage_v"] - signals["true_voltage_v"] > 0.05
    assert np.flatnonzero(hit).tolist() == list(range(51, 151))


@pytest.mark.parametrize(
    ("sentence", "signal", "during", "after"),
    [
        ("offset current_a by 1", "current_a", 21, 20),
        ("scale phase2_a by 1.1", "phase2_a", 5.5, 5),
        ("drift phase1_a by 1 per s", "current_a", 20.8, 20),
        ("force temperature_c to 40", "temperature_c", 40, 25),
        ("open housing_c", "bmu_fault", 7, 7),
        ("short ambient_c", "ambient_c", 190, 25),
        ("kill phase 3", "bmu_fault", 8, 8),
        ("set supply to 16 V", "supply_v", 16, 28),
        ("set ambient to 75 degC", "bmu_fault", 6, 6),
        ("cut power", "true_current_a", 0, 20),
        ("cut wake-up", "bmu_silent_s", 0.9, 0),
        ("drop BmuCommand", "bmu_fault", 1, 0),
        ("corrupt ECU", "true_current_a", 0, 20),
        ("shorten BmuCommand to 7 bytes", "true_current_a", 0, 20),
        ("freeze BmuCommand.Counter", "true_current_a", 0, 20),
        ("duplicate BmuCommand", "true_current_a", 20, 20),
        ("silence BMU", "bmu_silent_s", 0.9, 0),
        ("force BmuCommand.Current to 7", "true_current_a", 7, 20),
        ("force BmuStatus.Current to 7", "current_a", 7, 20),
        ("force BmuHeater.Duty to 40", "true_heater_pct", 40, 0),
    ],
)
def test_each_fault_shows_and_ends(faulted, sentence, signal, during, after):
    values = faulted(window(sentence)).signals()[signal]
    assert values[[140, 195]] == pytest.approx([during, after], abs=0.06)


def test_a_loose_terminal_follows_ohms_law_and_a_frozen_sensor_hides_it(faulted):
    loose = {"inject": "loosen terminal to 0.01 ohm", "at_s": 1}
    signals = faulted(window("freeze voltage_v"), loose).signals()
    assert set(signals["voltage_v"][50:151]) == {signals["voltage_v"][50]}
    assert (signals["true_voltage_v"] - signals["voltage_v"])[151:] == pytest.approx(20 * 0.01, abs=1e-3)


def test_heat_warms_the_cell_in_proportion(faulted):
    ends_c = [
        faulted(window(f"heat cell with {w} W")).signals()["true_temperature_c"][-1] for w in (0, 100, 200)
    ]
    assert ends_c[1] - ends_c[0] > 0.1
    assert ends_c[2] - ends_c[0] == pytest.approx(2 * (ends_c[1] - ends_c[0]), rel=0.01)


def test_overlapping_faults_add_up_and_end_in_any_order(faulted):
    later = {"inject": "offset current_a by 0.5", "at_s": 1, "for_s": 0.8}
    current_a = faulted(window("offset current_a by 1"), later).signals()["current_a"]
    assert current_a[[80, 120, 160, 190]] == pytest.approx([21, 21.5, 20.5, 20], abs=0.002)


def test_a_delay_shifts_the_step(faulted):
    steps = ["rest for 0.6 s", "discharge at 20 A for 1 s"]
    runs = (faulted(*faults, steps=steps, frames=True) for faults in ([], [window("delay ECU by 50 ms")]))
    prompt, late = (np.argmax(result.signals()["true_current_a"] > 0) for result in runs)
    assert late - prompt == 5


@pytest.mark.parametrize("record_every_s", [0.01, 0.1])
def test_conditions_start_and_end_faults_alike_in_both_paces(faulted, record_every_s):
    faults = [
        {"inject": "offset voltage_v by 0.1", "while": "command_a > 10"},
        {"inject": "drift current_a by 0.1 per s", "when": "command_a < -1", "for_s": 0.77},
        {"inject": "cut power", "at_s": 1.23, "for_s": 0.05},
    ]
    steps = ["discharge at 20 A for 0.5 s", "charge at 5 A for 0.5 s"] * 2
    keys = {"steps": steps, "timing": {"record_every_s": record_every_s}, "tester": {}}
    fast, framed = (faulted(*faults, frames=frames, **keys) for frames in (False, True))
    for name, values in fast.signals().items():
        np.testing.assert_array_equal(values, framed.signals()[name], name)
    switches_s = [event["time_s"] for event in fast.events() if event.get("number") == 1]
    assert switches_s == pytest.approx(np.array([0, 0.5, 1, 1.5]) + record_every_s)
    assert [fault["starts"] for fault in fast.summary["faults"]] == [2, 1, 1]


def test_truck_frames_reach_the_ecu_as_forced(faulted):
    keys = {"steps": ["drive for 30 s"], "timing": {}}
    pressed = faulted({"inject": "force EBC1.BrakePedal to 40", "at_s": 20, "for_s": 2}, **keys).signals()
    assert pressed["brake_pct"][[190, 210, 230]].tolist() == [0, 40, 0]


def test_a_run_that_ends_in_the_fault_it_asks_for_passes(faulted):
    expect = [{"event": "feedback-lost", "at_s": 0.5, "within_s": 0.1}]
    assert faulted(window("silence BMU"), safety={}).status == "fault"
    assert faulted(window("silence BMU"), safety={}, expect=expect).status == "passed"


@pytest.mark.parametrize("fault", [{"inject": "cut power", "at_s": 9}, {"inject": "drop EBC1"}])
def test_a_fault_that_never_acts_fails_the_run(faulted, fault):
    assert faulted(fault).status == "failed"


def test_a_set_ambient_holds_against_the_climate(faulted):
    keys = {"steps": ["rest for 21 min"], "timing": {"record_every_s": 1, "slow_tick_s": 1}}
    climate = {"ambient_c": 10, "daily_amplitude_c": 10}
    fault = {"inject": "set ambient to 40 degC", "for_s": 1000}
    healthy, hot = (
        faulted(*faults, climate=climate, **keys).signals()["ambient_c"] for faults in ([], [fault])
    )
    # The first row still has the reading from before the start.
    assert set(hot[2:1001]) == {40}
    assert hot[1001:].tolist() == healthy[1001:].tolist()


def test_bus_faults_reach_a_real_link(tmp_path):
    faults = [
        {"inject": "force BmuCommand.Current to 3", "at_s": 0.2, "for_s": 0.4},
        {"inject": "shorten BmuHeater to 5 bytes", "for_s": 0.6},
    ]
    scenario = load_scenario(BASE | {"steps": ["discharge at 2 A for 1 s"], "fault": faults})
    with Hub() as hub:
        hub.devices.append(MockBmu())
        run(scenario, tmp_path / "run", bench=write_bench(tmp_path / "b.toml", bmu=hub.slcan()), report=False)
        asked_a = [command["Current"] for command in hub.decoded("BmuCommand")]
    assert [current_a for current_a, _ in groupby(asked_a)] == [
        0,
        3.6,
        0,
        2,
        3,
        2,
        0,
    ]  # the probe comes first
    assert {len(frame.data) for frame in hub.seen} == {5, 8}
