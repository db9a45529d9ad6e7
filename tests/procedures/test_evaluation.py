import json
import threading

import can
import numpy as np
import pytest

from emulator import InputError, load_scenario, run
from emulator.analysis.judging.runs import run_verdict
from emulator.procedures.repeat import written_out
from emulator.procedures.sentences import parse_step
from tests import sensor_bus

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def evaluate(tmp_path_factory):
    def call(name, report=False, **keys):
        scenario = load_scenario(name, {key.replace("__", "."): value for key, value in keys.items()})
        return run(scenario, tmp_path_factory.mktemp("runs") / name, report=report)

    return call


@pytest.fixture(scope="module")
def cycle_1(evaluate):
    return evaluate("cycle-1", report=True, expect=[{"summary": "judge.soc.smallest_amplitude_ah < 5"}])


def targets_pct(name):
    steps = written_out(load_scenario(name).settings.steps)
    return [step.until_soc_pct for step in steps if getattr(step, "until_soc_pct", None)]


def test_the_cycles_have_the_thesis_steps():
    swings = [30, *[40, 30] * 3, *[60, 50] * 3, *[80, 70] * 3]
    assert targets_pct("cycle-1") == targets_pct("soh-50") == [60, 75, 50, 65, 100]
    assert targets_pct("cycle-2") == targets_pct("cycle-3") == targets_pct("soh-75") == swings * 10
    assert (
        sum(str(step) == "full charge" for step in written_out(load_scenario("cycle-3").settings.steps)) == 10
    )


@pytest.mark.parametrize(
    "sentence",
    ["full charge", "start test", "repeat the last step 1 more time", "repeat the last 2 steps 9 more times"],
)
def test_a_step_prints_as_it_is_written(sentence):
    assert str(parse_step(sentence)) == sentence


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"steps": ["rest for 1 s", "repeat the last 2 steps 3 times"]}, "has only 1 before it"),
        ({"steps": ["rest for 1 s", "repeat the last step 9999999 times"]}, "more than 1,000,000"),
        ({"steps": ["repeat the last few"]}, "say how many"),
        ({"steps": ["start test"]}, "must be lead-acid"),
        ({"judge": {}}, "needs a lead-acid battery"),
        ({"judge": {"after": "lunch"}}, "first empty"),
        ({"monitor": {"name": "adaptive"}}, "is for lead-acid"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_run(keys, said):
    with pytest.raises(InputError, match=said):
        load_scenario(keys)


def test_adaptive_passes_cycle_1_on_all_three_criteria(cycle_1):
    found = cycle_1.summary["judge"]
    assert [cycle_1.status, *(found[name]["outcome"] for name in ("soc", "sof", "soh"))] == ["passed"] * 4
    assert found["soc"]["smallest_amplitude_ah"] < 5
    assert [pulse["starts"] for pulse in found["sof"]["pulses"]][-3:] == [True, True, False]
    assert "Smallest amplitude held" in (cycle_1.folder / "report.html").read_text(encoding="utf-8")


def test_the_reference_is_the_models_true_charge(cycle_1):
    true_ah = cycle_1.signals()["true_soc_pct"] * 2.25
    reference_ah = run_verdict(cycle_1.folder, cycle_1.summary).reference.soc_ah
    assert np.nanmax(np.abs(reference_ah - (true_ah - true_ah[-1]))) < 3.5


def test_the_command_judges_a_run_folder_as_the_run_did(cycle_1, cellrig):
    found = json.loads(
        cellrig("judge", cycle_1.folder, "--capacity-ah", 225, "--after", "30 min", "--json").out
    )
    assert found["soc"]["max_error_ah"] == pytest.approx(
        cycle_1.summary["judge"]["soc"]["max_error_ah"], abs=0.01
    )


@pytest.mark.parametrize(
    ("name", "keys"), [("cycle-1", {"cell__temperature_c": -20, "seed": 101}), ("soh-50", {"seed": 102})]
)
def test_adaptive_passes_in_the_cold_and_on_a_worn_pack(evaluate, name, keys):
    found = evaluate(name, **keys).summary["judge"]
    assert [found[criterion]["passed"] for criterion in ("soc", "sof", "soh")] == [True] * 3


@pytest.mark.parametrize(("soc_pct", "status"), [(100, 0), (80, 1)])
def test_plain_counting_fails_from_a_wrong_start(cellrig, soc_pct, status):
    sets = ("--set", "monitor.name=coulomb", "--set", f"monitor.soc_pct={soc_pct}")
    outcome = cellrig("run", "total-discharge", *sets, "--no-report")
    assert outcome.status == status
    assert ("outside the band" in outcome.out) is bool(status)


def test_a_run_that_gives_no_reference_does_not_pass(evaluate):
    result = evaluate("total-discharge", steps=["rest for 1 h"])
    assert result.status == "failed"
    assert "never reaches empty" in result.summary["cause"]


def test_the_slow_tick_gives_the_result_of_the_real_one(evaluate):
    keys = {"cell__soc_pct": 14, "steps": ["rest for 30 min", "start test", "discharge at C/20 until 21 V"]}
    slow, real = (
        evaluate("sof-sequence", timing__slow_tick_s=tick_s, **keys).summary["judge"] for tick_s in (1, 0.01)
    )
    margins_v = [[pulse["margin_v"] for pulse in found["sof"]["pulses"]] for found in (slow, real)]
    assert len(margins_v[0]) > 2
    assert margins_v[0] == pytest.approx(margins_v[1], abs=0.02)
    assert slow["empty_points"][0]["time_s"] == pytest.approx(real["empty_points"][0]["time_s"], abs=10)
    assert slow["soc"]["max_error_ah"] == pytest.approx(real["soc"]["max_error_ah"], abs=0.3)


def test_a_start_test_is_the_same_over_real_frames(tmp_path):
    keys = {
        "cell.soc_pct": 60,
        "cell.temperature_c": -20,
        "judge.after": "1 s",
        "steps": ["rest for 2 s", "start test"],
    }
    scenario = load_scenario("sof-sequence", keys | {"timing.slow_tick_s": 0.01})
    fast, framed = (
        run(scenario, tmp_path / str(frames), frames=frames, report=False) for frames in (False, True)
    )
    (pulse,) = framed.summary["judge"]["sof"]["pulses"]
    assert (pulse["current_a"], pulse["starts"]) == (pytest.approx(700, abs=1), False)
    assert pulse == pytest.approx(fast.summary["judge"]["sof"]["pulses"][0], abs=1e-3)


def test_a_crank_and_the_alternator_do_not_upset_adaptive(evaluate):
    signals = evaluate("winter-weekend", steps=["crank", "drive for 5 min"]).signals()
    assert np.abs(signals["sensor_soc_pct"] - signals["starter_soc_pct"]).max() < 3
    assert (signals["sensor_sof"].min(), signals["sensor_soh_pct"].min()) == (1, 100)


def test_the_cold_cranking_test_fails_a_worn_pack(evaluate):
    assert evaluate("cold-cranking-test").status == "passed"
    assert evaluate("cold-cranking-test", cell__health_pct=60).status == "failed"


def test_a_sensor_on_a_live_bus_takes_the_monitors_place(tmp_path):
    sensor_bus.write_map(tmp_path)
    bench = tmp_path / "bench.toml"
    bench.write_text('[sensor]\ninterface = "virtual"\nchannel = "sensor"\nsignal_map = "sensor.toml"\n')
    keys = {
        "steps": ["rest for 1 s"],
        "timing.record_every_s": 0.1,
        "judge": {"after": "0.5 s", "start_ah": 225},
    }
    done = threading.Event()

    def send():
        with can.Bus(interface="virtual", channel="sensor") as bus:
            while not done.wait(0.02):
                bus.send(can.Message(arbitration_id=801, is_extended_id=False, data=[160, 97, 3]))

    sender = threading.Thread(target=send)
    sender.start()
    try:
        result = run(load_scenario("total-discharge", keys), tmp_path / "run", bench=bench, report=False)
    finally:
        done.set()
        sender.join()
    last = {name: values[-1] for name, values in result.signals().items()}
    assert (last["sensor_soc_ah"], last["sensor_soh_pct"], np.isnan(last["sensor_sof"])) == (180, 97, True)
    assert result.summary["judge"]["soc"]["max_error_ah"] == pytest.approx(45, abs=0.01)
