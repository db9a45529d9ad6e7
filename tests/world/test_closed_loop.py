"""The closed loop, against the conventional truck, closed forms and its own frames."""

import json
from pathlib import Path

import can
import numpy as np
import pytest

import emulator
from emulator.analysis.review import review
from emulator.bus.dbc import bundled_dbc
from emulator.errors import InputError
from emulator.world.recording.loop_ledger import imbalance_pct
from tests import runs
from vehicle_models.truck.drive import drive_route

pytestmark = pytest.mark.slow

NO_FUNCTIONS = {f"hybrid__{key}": False for key in ("stop_start", "electric_driving", "regeneration")}
ENGINE_BY_TIME = """
from emulator import Recorded

class Memory:
    engine_on: Recorded = 1.0

def decide(now, memory: Memory):
    memory.engine_on = now.time_s < 30 or now.time_s > 40
    return -now.brake_request_nm
"""


@pytest.fixture
def closed(simulate, short_route):
    def call(*steps, **keys):
        return simulate(
            *(steps or ["drive"]), **{"truck__route": short_route, "hybrid__loop": "closed"} | keys
        )

    return call


def codes(summary):
    return {warning["code"] for warning in summary["warnings"]}


def test_the_bundled_scenario_saves_fuel_in_the_same_time_with_no_warning(cellrig):
    outcome = cellrig("run", "city-hybrid", "--out", "run", "--strict")
    summary = json.loads(Path("run/summary.json").read_bytes())
    assert (outcome.status, summary["strategy_compiled"]) == (0, True)
    assert summary["fuel_saving_pct"] > 15
    assert summary["driving_s"] == pytest.approx(summary["driving_conventional_s"], rel=0.005)
    assert summary["hybrid_mass_kg"] == pytest.approx(100 + 1.2 * 130 + 20 * summary["pack_energy_kwh"])
    assert 0 < summary["electric_km"] < summary["distance_km"]
    assert f"against {summary['driving_conventional_s']:,.0f} s" in outcome.out
    assert "Trip time" in Path("run/report.html").read_text(encoding="utf-8")

    energy = summary["energy_balance_kwh"]
    assert abs(summary["energy_balance_error_pct"]) < 0.01
    assert abs(imbalance_pct(energy | {"motor": 0.0})) > 0.1
    # The ECU's counters know nothing of the truck's books.
    cell_kwh = (summary["discharge_wh"] - summary["charge_wh"]) * summary["pack_cells"] / 1000
    assert energy["pack_out"] - energy["pack_in"] == pytest.approx(cell_kwh, abs=0.02 * energy["pack_out"])
    weight_n = (18_000 + summary["hybrid_mass_kg"]) * 9.81
    assert energy["rolling"] == pytest.approx(0.0068 * weight_n * summary["distance_km"] / 3600, rel=0.002)


@pytest.mark.parametrize("step", ["drive", "drive for 37 s"])
def test_with_no_torque_and_no_mass_it_is_the_conventional_truck(closed, short_route, step):
    result = closed(step, **NO_FUNCTIONS, hybrid__mass__total_kg=0, strategy__parameters={"assist_share": 0})
    scenario, summary = emulator.load_scenario({"truck": {"route": short_route}}), result.summary
    samples = np.concatenate(list(drive_route(scenario.settings.truck, scenario.route)))
    samples = samples if step == "drive" else samples[:3700]
    assert summary["driving_s"] == summary["driving_conventional_s"] == len(samples) / 100
    assert summary["distance_km"] == pytest.approx(samples["distance_m"][-1] / 1000, rel=1e-12)
    assert summary["fuel_l"] == pytest.approx(samples["fuel_g_s"].sum() / 100 / 835, rel=1e-9)
    assert summary["fuel_saving_pct"] == pytest.approx(0, abs=1e-7)


def test_frames_give_the_same_signals_and_tell_the_torque(closed):
    fast, framed = closed(), closed(frames=True)
    signals = fast.signals()
    assert fast.summary["electric_km"] > 0.1
    np.testing.assert_equal(framed.signals(), signals)
    command = bundled_dbc("hybrid").get_message_by_name("HybridCommand")
    with can.CanutilsLogReader(framed.folder / "frames.log") as log:
        asked = [
            command.decode(one.data)["MotorTorque"] for one in log if one.arbitration_id == command.frame_id
        ]
    assert len(asked) == round(100 * fast.summary["driving_s"])
    assert np.mean(abs(np.array(asked[9::10]) - signals["em_torque_nm"][1:])) < 5


def test_the_brakes_take_only_what_the_motor_leaves(closed):
    without, regenerating = (
        closed(**NO_FUNCTIONS | {"hybrid__regeneration": on}).summary["energy_balance_kwh"]
        for on in (False, True)
    )
    spared = sum(without[key] - regenerating[key] for key in ("brakes", "retarder"))
    assert without["pack_in"] == 0
    # Gears and motor lie between the wheels and the pack.
    assert 0.82 * spared < regenerating["pack_in"] < 0.93 * 0.96 * spared


def test_a_stop_feeds_the_auxiliaries_from_the_pack_and_a_start_has_its_cost(closed, tmp_path):
    (route := tmp_path / "stop.vdri").write_text("<s>,<v>,<grad>,<stop>\n0,0,0,60\n1,30,0,0\n200,30,0,0\n")
    keys = NO_FUNCTIONS | {"hybrid__stop_start": True, "strategy__parameters": {"assist_share": 0}}
    summary = closed(truck__route=str(route), **keys).summary
    energy, off_s = summary["energy_balance_kwh"], summary["engine_off_pct"] / 100 * summary["driving_s"]
    assert (summary["engine_starts"], summary["electric_km"]) == (1, pytest.approx(0, abs=1e-3))
    assert off_s == pytest.approx(55.5, abs=1)
    assert energy["pack_out"] == pytest.approx(1.1 * 3.5 * off_s / 3600, rel=0.03)
    idle_rad_s = 20 * np.pi
    work_j = 3.8 * idle_rad_s**2 / 2 + 110 * idle_rad_s / 2 * 0.5
    assert 3.6e6 * energy["starter"] == pytest.approx(work_j * (1 / 0.49 - 1), rel=0.06)


def test_a_cell_that_gives_less_than_the_ecu_asks_slows_the_truck(closed, tmp_path):
    (route := tmp_path / "hill.vdri").write_text("<s>,<v>,<grad>,<stop>\n0,0,5,1\n1,80,5,0\n2000,80,5,0\n")
    keys = {"truck__route": str(route), "cell__soc_pct": 68}
    warm, cold, unboosted = (
        closed("drive for 30 s", **keys, **more).summary
        for more in ({}, {"cell__temperature_c": -29}, {"hybrid__boost": False})
    )
    assert warm["distance_km"] > 1.02 * max(cold["distance_km"], unboosted["distance_km"])
    assert warm["driving_conventional_s"] > 30
    # The ECU asks as before, but the tester never hears it.
    deaf = closed(
        "drive for 30 s",
        **keys,
        fault=[{"inject": "force BmuCommand.Current to 0"}],
        safety__tolerate=["current-not-following"],
    )
    assert np.nanmax(deaf.signals()["torque_request_nm"]) > 100
    assert np.nanmax(deaf.signals()["em_torque_nm"]) == 0


@pytest.mark.parametrize("message", ["HybridCommand", "HybridStatus"])
def test_without_its_frames_the_truck_drives_on_its_engine(closed, message):
    result = closed("drive for 30 s", fault=[{"inject": f"drop {message}", "at_s": 10}])
    signals = result.signals()
    later = signals["time_s"] > 12
    assert result.status == "passed"
    assert abs(signals["em_torque_nm"][~later]).max() > 100
    assert not signals["em_torque_nm"][later].any()
    assert abs(signals["true_current_a"][later]).max() == 0
    assert signals["speed_kmh"][-1] > 40


def test_a_strategy_can_decide_on_the_engine(closed, tmp_path):
    (path := tmp_path / "mine.py").write_text(ENGINE_BY_TIME)
    signals = closed(strategy__name=f"{path}:decide", strategy__compiled=False).signals()
    stopped_s = signals["time_s"][(signals["engine_speed_rpm"] == 0) & (signals["time_s"] > 0)]
    assert 30 < stopped_s[0] < 38
    assert stopped_s[-1] == pytest.approx(40, abs=0.2)


def test_a_resumed_run_of_days_ends_as_one_that_never_stopped(tmp_path, short_route):
    keys = {"days": 2, "steps": ["drive for 100 s", "park for 1 h"], "truck": {"route": short_route}}
    scenario = emulator.load_scenario(keys | {"hybrid": {"loop": "closed"}})
    whole = emulator.run(scenario, tmp_path / "whole", report=False).summary
    folder = runs.simulate(scenario, tmp_path / "parts", watcher=runs.stop_after(86_450))
    assert json.loads((folder / "run.json").read_bytes())["status"] == "interrupted"
    with pytest.raises(InputError, match=r'hybrid\.loop was "closed"'):
        emulator.run(emulator.load_scenario(keys), folder, resume=True)
    resumed = emulator.run(scenario, folder, resume=True, report=False).summary
    for key in ("fuel_l", "fuel_conventional_l", "driving_conventional_s", "electric_km", "engine_starts"):
        assert resumed[key] == pytest.approx(whole[key], rel=1e-6), key


def test_it_runs_in_real_time(tmp_path, short_route):
    (bench := tmp_path / "bench.toml").write_text(
        '[truck]\ninterface = "virtual"\nchannel = "loop"\nkind = "send"\n'
    )
    keys = {"steps": ["drive for 3 s"], "truck": {"route": short_route}, "hybrid": {"loop": "closed"}}
    scenario = emulator.load_scenario(keys)
    timed = emulator.run(scenario, tmp_path / "timed", bench=bench, report=False).summary
    fast = emulator.run(scenario, tmp_path / "fast", report=False).summary
    assert timed["timing"]["cycles"] >= 300
    assert timed["energy_balance_kwh"] == fast["energy_balance_kwh"]
    assert fast["energy_balance_kwh"]["pack_out"] > 0


def test_a_log_is_refused(closed, tmp_path):
    log = closed("drive for 1 s", frames=True).folder / "frames.log"
    with pytest.raises(InputError, match="cannot change a recorded drive"):
        emulator.run(
            emulator.load_scenario({"truck": {"log": str(log)}, "hybrid": {"loop": "closed"}}), tmp_path / "x"
        )


def test_keys_of_the_other_loop_are_told_of(closed):
    summary = closed("drive for 1 s", strategy__optimum=True).summary
    assert "no-effect" in codes(summary)
    assert "optimum_saving_pct" not in summary
    (warning,) = runs.checked({"hybrid": {"stop_start": False}}).warnings
    assert 'hybrid.stop_start can act only with hybrid.loop = "closed"' in warning.message


@pytest.mark.parametrize(
    ("changed", "code"),
    [
        ({"driving_s": 1011}, "arrives-later"),
        ({"fuel_correction_pct": 11}, "charge-not-sustained"),
        ({"energy_balance_error_pct": -0.11}, "energy-not-balanced"),
        ({"stalled_laps": 1}, "route-not-followed"),
    ],
)
def test_a_doubtful_saving_is_remarked(changed, code):
    sound = {
        "driving_s": 1009,
        "driving_conventional_s": 1000,
        "fuel_saving_pct": 20,
        "fuel_correction_pct": 9,
    }
    assert review(sound) == []
    assert [warning.code for warning in review(sound | changed)] == [code]
