"""Real time on a clock that the test sets: the default time-outs, and the agreement with virtual time."""

import re
from pathlib import Path

import pytest

import emulator
from benchmarks.instruments import COMMANDS_PER_S, errors_pct, write_scenario
from emulator.bench.scpi.stand_in import ServedInstruments
from emulator.scenario.instrument_profile import read_instrument
from emulator.world.recorder import Recorder
from tests.bench.test_two_processes import EVERYTHING
from tests.benches import MockBmu, write_bench
from tests.clock import serve

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("trouble", "default_s", "cause"),
    [
        ({"silent": True}, 0.1, "feedback-lost"),
        ({"frozen": True}, 0.1, "feedback-stale"),
        ({"corrupt": True}, 0.1, "feedback-corrupt"),
        ({"gain": 0.5}, 0.5, "current-not-following"),
        ({"voltage_v": 4.2}, 0.05, "over-voltage"),
        ({"gain": 40.0}, 0.05, "over-current"),
        ({"temperature_c": None}, 3.0, "feedback-lost"),
    ],
)
@pytest.mark.parametrize("stops", [False, True])
def test_trouble_is_borne_until_its_default_time_is_up(run_on, hub, trouble, default_s, cause, stops):
    # Temperatures come in every tenth tick, so the gap may be a period longer at either end.
    margin_s = 0.215 if "temperature_c" in trouble else 0.015

    def begin(bmu):
        sound = {key: vars(bmu)[key] for key in trouble}
        vars(bmu).update(trouble)
        hub.clock.after(default_s + (0.015 if stops else -margin_s), lambda: vars(bmu).update(sound))

    summary = run_on([f"discharge at 5 A for {default_s + 0.5} s"], MockBmu(begin)).summary
    assert summary["cause_code"] == (cause if stops else None)


def test_by_default_a_tester_has_15_s_to_answer(run_on, hub):
    began_s = hub.clock.now_s
    assert run_on(["rest for 1 s"], MockBmu(silent=True)).summary["cause_code"] == "no-answer"
    assert hub.clock.now_s - began_s == pytest.approx(15.5, abs=0.5)


def test_by_default_the_served_bmu_stops_100_ms_after_the_last_command(run_on, hub):
    def cut_commands():
        hub.passes = lambda frame, sender: sender is hub.members[0]

    serve(hub.clock, {}, hub)
    hub.clock.after(4, cut_commands)
    assert run_on(["discharge at 20 A for 1 min"]).summary["cause_code"] == "bmu-fault"
    last_s = max(status["time_s"] for status in hub.decoded("BmuStatus") if status["Current"] > 10)
    assert last_s - hub.decoded("BmuCommand")[-1]["time_s"] == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("stall_s", [0.05, 0.3, 1.5])
def test_a_stall_of_the_computer_stops_nothing_and_counts_no_charge_that_did_not_flow(
    run_on, hub, monkeypatch, stall_s
):
    def stall_once(recorder):
        if bmu.passed_as > 30 and not stalls:
            stalls.append(hub.clock.sleep(stall_s))
        keep_up(recorder)

    stalls, keep_up, probes_as = [], Recorder.keep_up, []
    monkeypatch.setattr(Recorder, "keep_up", stall_once)
    bmu = MockBmu(lambda bmu: probes_as.append(bmu.passed_as - 20 * bmu.after_ticks / 100))
    summary = run_on(["discharge at 20 A for 4 s"], bmu).summary
    assert (summary["status"], summary["timing"]["missed_cycles"]) == (
        "passed",
        pytest.approx(100 * stall_s, abs=2),
    )
    assert 3600 * summary["discharge_ah"] == pytest.approx(bmu.passed_as - probes_as[0], rel=0.01)


def test_over_can_real_time_gives_the_results_of_virtual_time(run_on, hub, tmp_path):
    keys = {key: value for key, value in EVERYTHING.items() if key not in ("steps", "safety")}
    scenario = emulator.load_scenario(keys | {"steps": EVERYTHING["steps"]})
    virtual = emulator.run(scenario, tmp_path / "virtual", report=False).summary
    serve(hub.clock, {"cell": keys["cell"]}, hub)
    real = run_on(EVERYTHING["steps"], **keys).summary
    assert (real["status"], virtual["energy_wh"]["propulsion"] > 0) == ("passed", True)
    assert real["throughput_ah"] == pytest.approx(virtual["throughput_ah"], rel=0.01)
    assert real["distance_km"] == pytest.approx(virtual["distance_km"], rel=0.01)
    assert real["capacity_tests"][0]["capacity_ah"] == pytest.approx(0.005, rel=0.03)


def test_over_scpi_too(clock, tmp_path, monkeypatch):
    def behind_an_instrument(served, resources):
        instruments = ServedInstruments([read_instrument("ea-psb", Path())], [0], served.bmu, 160, resources)
        served.chores.append(instruments.tick)
        return re.search(r"TCPIP\S+SOCKET", instruments.title)[0]

    monkeypatch.setattr("emulator.bench.scpi.tester.ScpiTester.spare_switch", lambda tester: None)
    scenario = write_scenario(tmp_path, capacity_ah=0.024, drive_s=4, pulse_s=2)
    virtual = emulator.run(scenario, tmp_path / "virtual", report=False).summary
    cell = {"preset": str(tmp_path / "cell.toml"), "soc_pct": 80}
    bmu = {"kind": "scpi", "profile": "ea-psb", "assumed_temperature_c": 25, "commands_per_s": COMMANDS_PER_S}
    bmu["resource"] = serve(clock, {"cell": cell}, equip=behind_an_instrument)
    summary = emulator.run(
        scenario, tmp_path / "run", bench=write_bench(tmp_path / "b.toml", bmu=bmu)
    ).summary

    assert summary["status"] == "passed", summary["cause"]
    assert errors_pct(summary, virtual) == pytest.approx((0, 0), abs=1)
    instant, late = (
        [one["pulse_tests"][0]["pulses"][n]["resistance_ohm"] for one in (summary, virtual)] for n in (0, 1)
    )
    assert (instant[0], "pulse-too-short" in [one["code"] for one in summary["warnings"]]) == (None, True)
    assert late[0] == pytest.approx(late[1], rel=0.2)
    assert 9 < summary["instrument"]["commands_per_s"] < 10.1
    assert "Asked profile lost" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
