"""Whole runs over SCPI. They mostly sleep, so the stories of one test go side by side."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest
import tomli_w

import emulator
from benchmarks.instruments import tiny_cell
from emulator.bench.scpi.tester import ScpiTester
from tests.benches import process, wait_for
from tests.instruments import Cell, Ea, Itech, Load, Supply, bench_for

pytestmark = pytest.mark.realtime

LONG = ["discharge at 40 A for 60 s"]
TINY_OCV = (-10, 0, 10, 90, 100, 110), (2.2, 2.55, 2.9, 3.4, 3.58, 3.8)


def run(folder, steps, *mocks, meanwhile=None, keys=None, **tables):
    """`meanwhile` is called once 40 A flow."""

    def interfere():
        wait_for(lambda: abs(mocks[0].cell.charge_a) == 40, 120)
        meanwhile()

    if meanwhile:
        threading.Thread(target=interfere, daemon=True).start()
    try:
        bench = bench_for(folder / "bench.toml", *mocks, **keys or {})
        scenario = emulator.load_scenario({"steps": steps, **tables})
        return emulator.run(scenario, folder / "run", bench=bench, report=False).summary
    finally:
        for mock in mocks:
            mock.close()


def tiny(folder, capacity_ah, soc_pct):
    (folder / "cell.toml").write_text(tomli_w.dumps(tiny_cell(capacity_ah)), encoding="utf-8")
    return Cell(capacity_ah, 0.02, soc_pct, TINY_OCV), {
        "preset": str(folder / "cell.toml"),
        "soc_pct": soc_pct,
    }


def warned(summary):
    return {one["code"]: one["message"] for one in summary["warnings"]}


def ended(summary):
    return summary["cause_code"], summary["off_confirmed"]


def a_frozen_voltage_stops_a_charge(folder):
    cell, table = tiny(folder, 0.004, 85)
    mock = Ea(cell)
    mock.spoil = lambda line, reply: "3.390 V" if line == "MEAS:VOLT?" and cell.soc_pct > 86 else reply
    summary = run(folder, ["charge at 2 A until 3.6 V"], mock, cell=table)
    assert (summary["status"], summary["off_confirmed"], cell.highest_v < 3.61) == ("fault", True, True)


def a_drifting_voltage_is_bounded_by_the_counted_charge(folder):
    """The instrument regulates by the same wrong voltage, so only the count is left."""
    cell, table = tiny(folder, 0.002, 85)
    cell.ocv = (-10, 0, 10, 90, 1000), (2.2, 2.55, 2.9, 3.4, 3.5)
    summary = run(folder, ["charge at 2 A until 3.6 V"], Ea(cell), cell=table)
    assert (ended(summary), cell.soc_pct < 175) == (("overcharge", True), True)


def a_charge_in_the_cold_is_held(folder):
    summary = run(
        folder, ["charge at 100 A for 0.6 s"], mock := Ea(Cell(ohm=0.03)), keys={"assumed_temperature_c": -25}
    )
    assert (summary["status"], "charge-held" in warned(summary)) == ("passed", True)
    assert max(current_a for _, current_a in mock.cell.history) == pytest.approx(0.54, abs=0.01)


def a_lead_acid_cell_fails_the_probe(folder):
    summary = run(
        folder, ["charge at 1C for 60 s"], mock := Ea(Cell(ohm=0.002, ocv=((0, 100), (2.13, 2.13))))
    )
    assert (ended(summary), mock.cell.in_as < 3.6 * 6) == (("wrong-cell", True), True)


def a_sign_that_is_wrong_both_ways_fails_the_probe(folder):
    summary = run(folder, LONG, mock := Itech(backwards=True))
    assert (ended(summary), "positive" in summary["cause"]) == (("voltage-implausible", True), True)
    assert max(abs(current_a) for _, current_a in mock.cell.history) <= 16


def a_closed_socket_ends_in_off_and_both_are_never_on(folder):
    supply, load = Supply(cell := Cell()), Load(cell)

    def pull_the_cable():
        load.hears = lambda line: load.hang_up()
        time.sleep(0.9)
        load.hears = bool

    summary = run(folder, LONG, supply, load, meanwhile=pull_the_cable)
    assert (ended(summary), load.on, cell.both_on) == (("link-dead", True), False, False)


def an_off_that_never_acts_is_the_headline(folder):
    mock = Itech()

    def go_deaf():
        mock.hears = lambda line: "?" in line

    summary = run(folder, ["discharge at 40 A for 1 s"], mock, meanwhile=go_deaf, keys={"off_wait_s": 0.3})
    assert (summary["status"], summary["off_confirmed"]) == ("fault", False)
    assert summary["cause"].startswith("Off not confirmed: 40.00 A still flows")


def a_current_at_the_start_is_switched_off_and_told(folder):
    mock = Ea()
    mock.settings |= {"SINK:CURR": 40.0, "SINK:POW": 500.0}
    mock.on = True
    summary = run(folder, ["rest for 0.1 s"], mock)
    assert (summary["status"], mock.on) == ("passed", False)
    assert warned(summary)["current-at-start"].startswith("40.00 A")


def a_silent_clamp_stops_a_step(folder):
    summary = run(folder, LONG, Ea(rating_a=30))
    assert (ended(summary), "max_current_a = 30" in summary["cause"]) == (
        ("current-not-following", True),
        True,
    )


def a_trip_of_the_instrument_is_named(folder):
    mock = Itech()
    summary = run(folder, LONG, mock, meanwhile=lambda: vars(mock).update(on=False, status=256))
    assert (ended(summary), "sense fault" in summary["cause"]) == (("bmu-fault", True), True)
    assert "failures" not in summary  # no CAN frames are shown for an instrument


def a_slow_instrument_stops_nothing_and_ends_no_step_by_the_one_before(folder):
    mock = Ea(Cell(ohm=0.01))
    mock.spoil = lambda line, reply: time.sleep(0.25 * (line == "MEAS:CURR?")) or reply
    steps = ["discharge at 40 A until 3 V", "discharge at 5 A for 1.5 s or until 3 V"]
    summary = run(folder, steps, mock)
    assert (summary["status"], set(warned(summary))) == (
        "passed",
        {"temperature-assumed", "step-ended-at-once"},
    )
    assert 1 < summary["instrument"]["commands_per_s"] < 4
    assert summary["simulated_s"] > 1.5


def a_second_start_is_refused_and_a_hung_run_loses_a_load_that_takes_one_client(folder):
    (folder / "scenario.toml").write_text(tomli_w.dumps({"steps": LONG}), encoding="utf-8")
    with closing(Supply(cell := Cell())) as supply, closing(Load(cell)) as load:
        bench, record = bench_for(folder / "bench.toml", supply, load), folder / "run" / "guardian.jsonl"
        with process("run", folder / "scenario.toml", "--bench", bench, "--out", folder / "run") as started:
            wait_for(lambda: cell.charge_a == -40)
            with pytest.raises(emulator.BenchError, match="another cellrig command is using it"):
                emulator.run(folder / "scenario.toml", folder / "second", bench=bench)
            wait_for(lambda: cell.charge_a == -40, 5)
            psutil.Process(started.pid).suspend()
            wait_for(lambda: record.is_file() and record.read_bytes().endswith(b"\n"), 60)
        said = json.loads(record.read_bytes())
        assert (said["cause_code"], said["off_confirmed"], load.on, cell.both_on) == (
            "hung",
            True,
            False,
            False,
        )


STORIES = (
    a_second_start_is_refused_and_a_hung_run_loses_a_load_that_takes_one_client,
    a_lead_acid_cell_fails_the_probe,
    a_slow_instrument_stops_nothing_and_ends_no_step_by_the_one_before,
    a_frozen_voltage_stops_a_charge,
    a_drifting_voltage_is_bounded_by_the_counted_charge,
    a_charge_in_the_cold_is_held,
    a_sign_that_is_wrong_both_ways_fails_the_probe,
    a_closed_socket_ends_in_off_and_both_are_never_on,
    an_off_that_never_acts_is_the_headline,
    a_current_at_the_start_is_switched_off_and_told,
    a_silent_clamp_stops_a_step,
    a_trip_of_the_instrument_is_named,
)


def test_the_stories(tmp_path, monkeypatch):
    monkeypatch.setattr(ScpiTester, "spare_switch", lambda tester: None)  # one story has a guardian
    monkeypatch.setattr("emulator.bench.scpi.driver._LEAVE_S", 60)  # one story may hold up the others
    run(tmp_path, ["rest for 0.1 s"], Ea())  # compiles all, before any is timed
    with ThreadPoolExecutor(3) as pool:
        told = {
            story.__name__: pool.submit(story, folder)
            for story in STORIES
            if not (folder := tmp_path / story.__name__).mkdir()
        }
    failed = {name: one.exception() for name, one in told.items() if one.exception()}
    if failed:
        raise ExceptionGroup(", ".join(failed), list(failed.values()))
