"""Each fault, with the default time-outs, judged by the frames on the bus."""

import json
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

from tests.benches import MockBmu, PlainSupply, posix_only, wait_for, write_bench
from tests.fmus import write_fmu

pytestmark = pytest.mark.slow

LONG = ["discharge at 5 A for 1 min"]


def sets(**values):
    return lambda bmu: vars(bmu).update(values)


def assert_left_at_zero(hub, result, cause):
    wait_for(lambda: hub.decoded("BmuCommand")[-1]["Mode"] == 0, 5)
    commands = hub.decoded("BmuCommand")
    assert any(command["Current"] for command in commands)
    assert [(command["Mode"], command["Current"]) for command in commands[-3:]] == [(0, 0)] * 3
    assert result.summary["cause_code"] == cause
    assert cause in [event.get("cause") for event in result.events()]
    assert np.nanmax(np.abs(result.signals()["command_a"])) > 0
    assert result.summary["simulated_s"] < 30


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (sets(silent=True), "feedback-lost"),
        (sets(frozen=True), "feedback-stale"),
        (sets(corrupt=True), "feedback-corrupt"),
        (sets(fault_number=6), "bmu-fault"),
        (sets(gain=0.5), "current-not-following"),
        (sets(gain=0.0, claims_limit=True), "current-not-following"),
        (sets(gain=-1.0), "current-wrong-sign"),
        (sets(gain=40.0), "over-current"),
        (sets(voltage_v=1.9), "under-voltage"),
        (sets(voltage_v=4.2), "over-voltage"),
        (sets(temperature_c=58.0), "temperature"),
    ],
)
def test_a_fault_ends_in_zero_current_and_a_named_cause(run_on, hub, fault, cause):
    result = run_on(LONG, MockBmu(fault))
    assert result.status == "fault"
    assert_left_at_zero(hub, result, cause)
    assert result.summary["off_confirmed"] == (not cause.startswith("feedback"))


def test_a_sense_lead_that_falls_off_stops_a_charge(run_on, hub):
    result = run_on(["charge at 5 A for 1 min"], MockBmu(sets(voltage_v=0.0)))
    assert_left_at_zero(hub, result, "under-voltage")


@pytest.mark.parametrize(
    ("state", "cause", "words"),
    [
        ({"silent": True}, "no-answer", "did not answer"),
        ({"voltage_v": 12.6}, "wrong-cell", "12.600 V"),
        ({"voltage_v": 0.0}, "wrong-cell", "sense leads"),
        ({"frozen": True}, "feedback-stale", "counter"),
        ({"corrupt": True}, "feedback-corrupt", "CRC"),
        ({"fault_number": 2}, "bmu-fault", "Supply"),
        ({"temperature_c": None}, "no-answer", "assumed_temperature_c"),
        ({"temperature_c": 65.0}, "temperature", "65.0"),
    ],
)
def test_no_current_is_asked_of_a_bench_that_is_not_sound(run_on, hub, state, cause, words):
    result = run_on(
        LONG,
        MockBmu(**state),
    )
    assert (result.status, result.summary["cause_code"]) == ("fault", cause)
    assert words in result.summary["cause"]
    assert {(command["Mode"], command["Current"]) for command in hub.decoded("BmuCommand")} == {(0, 0)}


def test_a_bench_fault_is_exit_status_3_with_a_whole_folder(cellrig, hub, tmp_path):
    hub.devices = [MockBmu(sets(fault_number=6))]
    bench = write_bench(tmp_path / "bench.toml", bmu=hub.join())
    settings = "--set", f"steps={LONG}"
    status, out, _ = cellrig("run", "city-delivery", *settings, "--bench", bench, "--out", "run")
    assert status == 3
    assert "OverTemperature" in out
    assert {"summary.json", "signals.parquet", "report.html"} <= {path.name for path in Path("run").iterdir()}
    assert "Missed cycles" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.parametrize("driver", ["slcan", "socketcand"])
@pytest.mark.realtime
def test_a_dead_link_is_named(run_on, hub, driver):
    result = run_on(LONG, MockBmu(lambda bmu: hub.unplug()), bmu=getattr(hub, driver)())
    assert (result.status, result.summary["cause_code"]) == ("fault", "link-dead")
    assert driver in result.summary["cause"]


def test_a_bus_that_cannot_be_opened_leaves_no_folder(cellrig, tmp_path):
    bench = write_bench(
        tmp_path / "bench.toml", bmu={"interface": "slcan", "channel": str(tmp_path / "none")}
    )
    status, _, err = cellrig("run", "city-delivery", "--bench", bench, "--out", "run")
    assert (status, "cannot be opened" in err, (tmp_path / "run").exists()) == (3, True, False)


@pytest.mark.realtime
def test_garbled_lines_do_not_end_a_run(run_on, hub):
    result = run_on(["discharge at 5 A for 1 s"], MockBmu(lambda bmu: hub.garble(b"Txyz\rt1\r\xff\xfe\r\a")))
    assert result.status == "passed"
    assert result.summary["timing"]["buses"]["bmu"]["errors"] >= 2


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGTSTP"])
def test_a_signal_ends_in_zero_current(cellrig, hub, tmp_path, name):
    number, main = signal.Signals[name], threading.main_thread().ident
    before = signal.signal(number, lambda *_: None)  # nohup would have SIGHUP ignored
    hub.devices = [bmu := MockBmu(lambda bmu: signal.pthread_kill(main, number))]
    bench = write_bench(tmp_path / "bench.toml", bmu=hub.join())
    settings = "--set", f"steps={LONG}", "--no-report"
    status = cellrig("run", "city-delivery", *settings, "--bench", bench, "--out", "run").status
    signal.signal(number, before)
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (status, summary["status"], summary["cause_code"]) == (128 + number, "interrupted", name)
    assert summary["throughput_ah"] > 0
    wait_for(lambda: not bmu.on, 5)


def test_an_exception_of_our_own_ends_in_zero_current(run_on, hub, monkeypatch):
    def break_the_recorder(bmu):
        monkeypatch.setattr("emulator.world.recorder.Recorder.keep_up", lambda self: 1 / 0)

    result = run_on(LONG, MockBmu(break_the_recorder))
    assert "ZeroDivisionError" in result.summary["cause"]
    assert_left_at_zero(hub, result, "error")


def test_a_current_that_will_not_stop_raises_the_alarm(run_on):
    result = run_on(["discharge at 5 A for 0.4 s"], MockBmu(sets(stuck_a=5.0)))
    assert result.status == "fault"
    assert result.summary["cause"].startswith("Off not confirmed: 5.00 A still flows")
    assert (result.summary["off_confirmed"], result.summary["cause_code"]) == (False, "current-not-following")


def test_a_bench_is_not_parked_with_a_current_flowing(run_on):
    result = run_on(["discharge at 5 A for 0.4 s", "park for 20 s"], MockBmu(sets(stuck_a=5.0)))
    assert "5.00 A still flows" in result.summary["cause"]
    assert result.summary["simulated_s"] < 3


@posix_only
def test_a_script_gets_its_sigterm_once_the_folder_is_complete(run_on, tmp_path):
    main, complete = threading.main_thread().ident, []
    before = signal.signal(
        signal.SIGTERM, lambda *_: complete.append((tmp_path / "run/summary.json").exists())
    )
    try:
        run_on(LONG, MockBmu(lambda bmu: signal.pthread_kill(main, signal.SIGTERM)))
    finally:
        signal.signal(signal.SIGTERM, before)
    assert complete == [True]


def test_a_bmu_that_starts_late_and_only_answers_is_waited_for(run_on, hub):
    bmu = MockBmu(silent=True, only_answers=True)
    hub.clock.after(14.5, lambda: sets(silent=False)(bmu))
    result = run_on(["charge at 5 A for 0.3 s"], bmu)
    assert (result.status, result.summary["simulated_s"]) == ("passed", 0.3)
    assert result.summary["min_current_a"] == -5


def test_a_bmu_without_temperatures_runs_on_an_assumed_one(run_on):
    result = run_on(["rest for 0.2 s"], MockBmu(temperature_c=None), bmu={"assumed_temperature_c": 21})
    assert (result.status, result.summary["max_temperature_c"]) == ("passed", 21)
    assert any("not measured" in note for note in result.summary["notes"])


@pytest.mark.parametrize(("voltage_v", "lowest_pct", "highest_pct"), [(3.3, 54.9, 55.1), (3.0, 0, 12)])
def test_the_stated_soc_stands_unless_the_voltage_rules_it_out(run_on, voltage_v, lowest_pct, highest_pct):
    result = run_on(["rest for 0.1 s"], MockBmu(voltage_v=voltage_v))
    assert lowest_pct < result.signals()["soc_pct"][0] < highest_pct
    assert np.isnan(result.signals()["true_soc_pct"]).all()


def test_the_voltage_limit_of_one_step_does_not_end_the_next(run_on):
    steps = ["hold at 3.6 V with at most 1 A for 0.2 s", "discharge at 5 A for 0.5 s or until 2.5 V"]
    result = run_on(steps, MockBmu(voltage_v=3.598, claims_limit=True))
    assert result.summary["simulated_s"] == 0.7


@pytest.mark.parametrize("failing", ["raise ValueError('no idea')", "return math.nan"])
def test_a_strategy_that_fails_ends_in_zero_current(run_on, hub, tmp_path, failing):
    code = f"import math\ndef decide(now):\n    if now.speed_kmh > 4:\n        {failing}\n    return 100.0\n"
    (tmp_path / "mine.py").write_text(code)
    route = str(Path(__file__).parents[1] / "bench_files" / "short-route.csv")
    strategy = {"name": f"{tmp_path / 'mine.py'}:decide"}
    result = run_on(["drive"], MockBmu(), strategy=strategy, truck={"route": route})
    assert "mine.py" in result.summary["cause"]
    assert_left_at_zero(hub, result, "strategy")


def test_an_fmu_that_crashes_ends_in_zero_current(run_on, hub, tmp_path):
    route = str(Path(__file__).parents[1] / "bench_files" / "short-route.csv")
    strategy = {
        "name": write_fmu(tmp_path / "c.fmu"),
        "parameters": {"fault": "crash", "fault_s": 3, "share": 1},
    }
    result = run_on(["drive"], MockBmu(), strategy=strategy, truck={"route": route})
    assert "it crashed" in result.summary["cause"] and result.summary["max_current_a"] > 1
    assert_left_at_zero(hub, result, "strategy")


@pytest.mark.realtime
def test_no_timing_rests_on_the_clock_that_is_coarse_on_windows(run_on, monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 1000.0)
    timing = run_on(["rest for 0.1 s", "discharge at 5 A for 0.3 s"], MockBmu()).summary["timing"]
    assert timing["buses"]["bmu"]["load_pct"] > 0
    assert timing["lateness_ms"]["max"] > 0


def test_a_profile_with_the_sign_left_out_both_ways_stops_in_the_probe(run_on, tmp_path):
    right, supply = Path(PlainSupply.profile), PlainSupply()
    text = right.read_text(encoding="utf-8").replace(", scale = -1", "")
    (tmp_path / "wrong.toml").write_text(
        text.replace("plain-supply.dbc", right.with_suffix(".dbc").as_posix())
    )
    summary = run_on(["charge at 40 A for 1 min"], supply, bmu={"profile": "wrong.toml"}).summary
    assert (summary["cause_code"], "scale = -1" in summary["cause"]) == ("voltage-implausible", True)
    assert max(abs(current_a) for _, current_a in supply.history) <= 16
    assert summary["off_confirmed"]


def test_a_lead_acid_cell_is_not_charged_as_an_empty_lithium_one(run_on):
    summary = run_on(["charge at 40 A for 1 min"], bmu := MockBmu(voltage_v=2.13, ohm=0.01)).summary
    assert (summary["cause_code"], abs(bmu.passed_as) < 20) == ("wrong-cell", True)
