import json

import can
import numpy as np
import pytest

from emulator import InputError, load_scenario, run
from emulator.bus.dbc import bundled_dbc
from tests.benches import write_bench

pytestmark = pytest.mark.slow


def test_the_cabs_loads_take_their_power_from_the_pack(simulate):
    loads = {"standby_w": 0, "living_w": 100, "fridge_w": 0, "heater_w": 0}
    signals = simulate(
        "park for 1 h", "stay in the cab for 10 h", starter={"soc_pct": 80, "loads": loads}
    ).signals()
    living = (signals["time_s"] > 3700) & (signals["time_s"] < 39_000)
    np.testing.assert_allclose(
        (signals["starter_current_a"] * signals["starter_voltage_v"])[living], 100, rtol=0.001
    )
    drawn_ah = np.sum(signals["starter_current_a"][1:] * np.diff(signals["time_s"])) / 3600
    assert 80 - signals["starter_soc_pct"][-1] == pytest.approx(100 * drawn_ah / 225, abs=0.15)


@pytest.mark.parametrize(("verb", "sign"), [("charge", -1), ("discharge", 1)])
def test_the_bmu_draws_from_the_pack_and_feeds_it(simulate, verb, sign):
    signals = simulate(
        f"{verb} at 40 A for 10 s", starter={"soc_pct": 60, "loads": {"standby_w": 0}}
    ).signals()
    loss_w = 3.2 + 4 * 10 * (0.05 + 10 * 0.0045)
    pack_w = signals["starter_current_a"][-1] * signals["starter_voltage_v"][-1]
    assert pack_w == pytest.approx(loss_w - sign * 40 * signals["true_voltage_v"][-1], rel=0.005)
    assert signals["supply_v"][-1] == pytest.approx(signals["starter_voltage_v"][-1], abs=0.03)


def test_a_crank_starts_the_alternator_and_its_record_is_one_that_cellrig_crank_reads(simulate, cellrig):
    result = simulate("crank", "rest for 1 min", "park for 1 min", starter={})
    (crank,), signals = result.summary["cranks"], result.signals()
    assert crank["started"] and crank["mean_current_a"] == pytest.approx(250, rel=0.15)
    assert (
        signals["starter_current_a"][signals["mode"] == "rest"].max() < 0 < signals["starter_current_a"][-1]
    )
    record = np.genfromtxt(result.folder / crank["file"], delimiter=",", names=True)
    np.testing.assert_allclose(np.diff(record["time_s"]), 0.001)
    found = json.loads(cellrig("crank", result.folder / crank["file"], "--json").out)
    assert 0.003 < found["resistance_ohm"] < 0.015


def test_a_flat_cold_pack_strands_the_truck(simulate, short_route):
    keys = {"truck__route": short_route, "cell__temperature_c": -20}
    summary = simulate("crank", "drive", starter={"soc_pct": 30}, **keys).summary
    assert (summary["failed_starts"], summary["distance_km"]) == (1, 0)
    assert "had not started" in summary["notes"][-1]
    assert simulate("crank", "drive", starter={"soc_pct": 100}, **keys).summary["distance_km"] > 0.7


def test_vep1_carries_the_packs_voltage_and_current(simulate, short_route):
    result = simulate("drive for 20 s", truck__route=short_route, starter={"soc_pct": 50}, frames=True)
    vep1, signals = bundled_dbc("truck").get_message_by_name("VEP1"), result.signals()
    frames = [
        frame
        for frame in can.LogReader(result.folder / "frames.log")
        if frame.arbitration_id == vep1.frame_id
    ]
    assert len(frames) == 20
    for frame in frames:
        row, sent = round(10 * frame.timestamp), vep1.decode(frame.data)
        assert sent["BatteryVoltage"] == pytest.approx(signals["starter_voltage_v"][row], abs=0.03)
        assert sent["NetBatteryCurrent"] == pytest.approx(-signals["starter_current_a"][row], abs=0.51)


def test_the_winter_weekend_ends_in_a_failed_start_that_the_monitor_saw_coming(tmp_path, cellrig):
    result = run("winter-weekend", tmp_path / "long")
    assert [crank["started"] for crank in result.summary["cranks"]] == [True, False]
    assert result.summary["warned_in_time"] is True
    new, flat = (cellrig("crank", result.folder / one["file"], "--json") for one in result.summary["cranks"])
    assert "Warning" not in new.err + flat.err
    told = [
        [json.loads(one.out)[key] for key in ("temperature_c", "started", "verdict")] for one in (new, flat)
    ]
    assert told == [[-14, True, "inconclusive"], [pytest.approx(-11, abs=0.5), False, "recharge"]]
    one_night = load_scenario("winter-weekend", {"steps.3": "stay in the cab for 9 h"})
    result = run(one_night, tmp_path / "short", report=False)
    assert result.summary["failed_starts"] == 0
    assert result.summary["cranks"][1]["sensor_sof"] == 1


def test_a_crank_without_a_24_v_system_says_what_to_add(simulate):
    with pytest.raises(InputError, match=r"Add a \[starter\] table"):
        simulate("crank")


def test_a_real_bmu_is_refused_before_a_bus_is_opened_or_a_run_replaced(simulate, tmp_path):
    earlier = simulate("rest for 1 s")
    bench = write_bench(tmp_path / "bench.toml", bmu={"interface": "slcan", "channel": "unused"})
    with pytest.raises(InputError, match=r"Remove \[starter\]"):
        run("winter-weekend", earlier.folder, bench=bench, overwrite=True)
    assert json.loads((earlier.folder / "summary.json").read_bytes()) == earlier.summary


def test_a_supply_fault_lasts_its_time_against_the_starter_pack(simulate):
    fault = {"inject": "set supply to 16 V", "at_s": 1, "for_s": 4}
    keys = {"starter": {}, "safety__tolerate": ["bmu-fault", "current-not-following"]}
    signals = simulate("discharge at 5 A for 6 s", fault=[fault], **keys).signals()
    low = np.abs(signals["supply_v"] - 16) < 0.05
    assert signals["time_s"][low][[0, -1]] == pytest.approx([1.1, 5], abs=0.11)
    assert (low.sum(), signals["supply_v"][~low].min() > 24) == (40, True)
    np.testing.assert_allclose(signals["true_current_a"][low][1:], 0, atol=0.01)


def test_a_set_ambient_reaches_the_starter_pack_whatever_the_climate(simulate):
    def pack_c(**keys):
        result = simulate("park for 2 h", starter={"temperature_c": 0}, **keys)
        return result.signals()["starter_temperature_c"][-1]

    faulted_c = pack_c(
        climate={"ambient_c": 0, "daily_amplitude_c": 5}, fault=[{"inject": "set ambient to 30 degC"}]
    )
    assert 1 < faulted_c == pytest.approx(pack_c(climate={"ambient_c": 30}), abs=0.05)


def test_each_try_on_a_flat_pack_is_read_as_a_failed_start(simulate, cellrig):
    result = simulate(
        "crank", "crank", "park for 1 min", "crank", starter={"soc_pct": 5}, cell__temperature_c=-20
    )
    told = [cellrig("crank", result.folder / one["file"]) for one in result.summary["cranks"]]
    assert ["Last crank: failed start; recharge" in one.out for one in told] == [True] * 3, told
