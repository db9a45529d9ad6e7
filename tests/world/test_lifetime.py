import math

import can
import numpy as np
import pytest

from emulator import InputError, api, cell_current_a, load_scenario, run
from emulator.bus.dbc import bundled_dbc
from emulator.scenario.doubts import doubts
from tests import runs

pytestmark = pytest.mark.slow


def naumann_pct(temperature_c, soc_pct, time_s):
    by_temperature = math.exp(-17126 / 8.314 * (1 / (temperature_c + 273.15) - 1 / 298.15))
    return (
        100 * 1.2571e-5 * by_temperature * (2.8575 * (soc_pct / 100 - 0.5) ** 3 + 0.60225) * math.sqrt(time_s)
    )


@pytest.mark.parametrize(("temperature_c", "soc_pct"), [(25, 50), (45, 90)])
def test_a_parked_cell_ages_by_naumanns_closed_form(simulate, temperature_c, soc_pct):
    keys = {"cell__temperature_c": temperature_c, "cell__soc_pct": soc_pct, "timing__parked_tick_s": 600}
    summary = simulate("park for 1 h", days=100, ageing__preset="lfp", **keys).summary
    expected_pct = naumann_pct(temperature_c, soc_pct, 100 * 86_400)
    assert summary["capacity_loss_pct"] == pytest.approx(expected_pct, rel=0.001)
    assert summary["companion_loss_pct"] == pytest.approx(expected_pct, rel=0.001)
    assert summary["true_capacity_ah"] == pytest.approx(3.6 * (1 - expected_pct / 100), rel=1e-4)
    by_temperature = math.exp(-71827 / 8.314 * (1 / (temperature_c + 273.15) - 1 / 298.15))
    assert summary["resistance_growth_pct"] == pytest.approx(3.4194e-8 * by_temperature * 8.64e6, rel=0.001)
    assert summary["projected_life_years"] == pytest.approx(
        (20 / expected_pct) ** 2 * 100 / 365.25, rel=0.002
    )


def test_a_cycled_cell_ages_by_wangs_closed_form(simulate, plain_cell):
    steps = ["discharge at 2C for 5 min", "charge at 2C for 5 min"] * 12
    wang = {"ageing__cycle__factor_pct": [31630, 21681, 12934, 15512]}
    summary = simulate(*steps, cell__preset=plain_cell, cell__temperature_c=35, **wang).summary
    expected_pct = 21681 * math.exp(-(31700 - 370.3 * 2) / (8.314 * 308.3)) * (2 * 2.2) ** 0.55
    assert summary["cycle_loss_pct"] == pytest.approx(expected_pct, rel=0.01)


def test_long_parked_steps_agree_with_10_ms_ticks(simulate):
    keys = {"ageing__enabled": True, "climate": {"ambient_c": 10, "daily_amplitude_c": 10}}
    long, short = (
        simulate("discharge at 8C for 1 min", "park for 6 h", timing__parked_tick_s=tick_s, **keys)
        for tick_s in (10, 0.01)
    )
    assert long.summary["capacity_loss_pct"] == pytest.approx(short.summary["capacity_loss_pct"], rel=1e-3)
    for name, tolerance in (("true_voltage_v", 2e-4), ("true_temperature_c", 0.02)):
        assert long.signals()[name][-1] == pytest.approx(short.signals()[name][-1], abs=tolerance)


def test_the_tests_measure_the_wear_that_the_model_has(simulate):
    new, worn = (simulate("capacity test", "pulse test", cell__health_pct=pct).summary for pct in (100, 80))
    capacities = [run["capacity_tests"][0]["capacity_ah"] for run in (new, worn)]
    ohms = [run["pulse_tests"][0]["pulses"][0]["resistance_ohm"] for run in (new, worn)]
    assert capacities[1] / capacities[0] == pytest.approx(0.8, abs=0.01)
    assert ohms[1] / ohms[0] == pytest.approx(1.2, abs=0.03)


def test_the_calendar_decides_which_days_are_driven_and_tests_stay_in_full(simulate, short_route):
    calendar = {"working_days_per_week": 5, "holidays": [2], "start_hour": 7}
    keys = {"truck__route": short_route, "calendar": calendar, "pulse_test__first_h": 30}
    result = simulate("drive for 10 min", days=15, report=True, **keys)
    drives_s = [event["time_s"] for event in result.events() if event["message"].startswith("drive")]
    assert drives_s == [day * 86_400 + 7 * 3600 for day in (0, 2, 3, 4, 7, 8, 9, 10, 11, 14)]
    days = np.genfromtxt(result.folder / "days.csv", delimiter=",", names=True)
    assert days["day"].tolist() == list(range(1, 16))
    assert (days["max_current_a"] > 50).sum() == 10
    signals = result.signals()
    gaps_s = np.diff(signals["time_s"])
    assert np.median(gaps_s[signals["mode"][1:] == "drive"]) == 10
    assert gaps_s[signals["mode"][1:] == "pulse test"].max() == pytest.approx(0.1)
    assert "Projected life" in (result.folder / "report.html").read_text("utf-8")


def test_the_air_follows_the_day_and_a_temperature_file(simulate, tmp_path):
    daily = simulate(
        "park for 1 day", climate={"ambient_c": 5, "daily_amplitude_c": 8}, tester__ideal_sensors=True
    )
    time_h, ambient_c = daily.signals()["time_s"] / 3600, daily.signals()["ambient_c"]
    np.testing.assert_allclose(ambient_c[2:], 5 - 8 * np.cos((time_h[2:] - 4) * math.tau / 24), atol=0.2)

    path = tmp_path / "air.csv"
    path.write_text("Time (h);Temperature (°F)\n0;32\n1;50,0\n", encoding="cp1252")
    signals = simulate("park for 4 h", climate__file=str(path), tester__ideal_sensors=True).signals()
    at_c = np.interp(np.array([5, 55, 115, 175]) * 60, signals["time_s"], signals["ambient_c"])
    np.testing.assert_allclose(at_c, np.array([1, 11, 1, 11]) * 10 / 12, atol=0.01)


def test_a_climate_beyond_the_sensors_is_refused(simulate):
    with pytest.raises(InputError, match="swing from -50 to 10"):
        simulate("rest for 1 s", climate={"ambient_c": -20, "seasonal_amplitude_c": 30})


def stop_at(time_s, phase=None):
    def watcher(world):
        if world.now_s >= time_s and (phase is None or world.scenario.phase.name == phase):
            world.ask_to_stop("SIGTERM")

    return watcher


@pytest.mark.parametrize("estimator", ["ocv-calibrated", "kalman"])
def test_a_run_of_days_resumes_to_the_very_same_result(tmp_path, short_route, estimator):
    keys = {
        "days": 4,
        "steps": ["drive for 20 min"],
        "truck": {"route": short_route},
        "climate": {"ambient_c": 2, "daily_amplitude_c": 6},
        "heater": {"temperature_c": 15},
        "estimator": {"name": estimator},
        "pulse_test": {"first_h": 60},
        "timing": {"record_every_s": 10},
    }
    scenario = load_scenario(keys)
    whole = run(scenario, tmp_path / "whole", report=False)
    for time_s in (500, 87_000, 61 * 3600):
        runs.simulate(scenario, tmp_path / "parts", watcher=stop_at(time_s), resume=True)
    assert api.finish(tmp_path / "parts", report=False).status == "interrupted"
    resumed = run(scenario, tmp_path / "parts", resume=True, report=False)
    assert resumed.summary == whole.summary
    np.testing.assert_equal(resumed.signals(), whole.signals())
    assert (resumed.folder / "days.csv").read_bytes() == (whole.folder / "days.csv").read_bytes()


PHASES = [{"name": "usual"}, {"name": "worn", "cell": {"health_pct": 90}}, {"name": "spare", "cycled": False}]


def test_independent_phases_separate_calendar_from_cycle_ageing(simulate, short_route, tmp_path):
    result = simulate("drive for 30 min", days=2, truck__route=short_route, phase=PHASES, report=True)
    usual, worn, spare = result.summary["phases"]
    assert [phase["phase"] for phase in (usual, worn, spare)] == ["usual", "worn", "spare"]
    assert 35 < result.summary["max_current_a"] < 40.1
    assert spare["throughput_ah"] == 0
    assert spare["capacity_loss_pct"] == pytest.approx(result.summary["companion_loss_pct"], rel=0.001)
    assert worn["projected_life_years"] < usual["projected_life_years"] < spare["projected_life_years"]
    assert "phase-3/report.html" in (result.folder / "report.html").read_text("utf-8")
    assert run(result.folder, tmp_path / "again", report=False).summary["phases"] == result.summary["phases"]


def test_a_stop_in_a_later_phase_is_resumed_there(tmp_path):
    scenario = load_scenario({"steps": ["charge at 1C for 1 min"], "days": 2, "phase": PHASES})
    runs.simulate(scenario, tmp_path, watcher=stop_at(90_000, "worn"))
    assert api.finish(tmp_path, report=False).status == "interrupted"
    assert [phase["status"] for phase in run(tmp_path, resume=True, report=False).summary["phases"]] == [
        "passed"
    ] * 3


def test_a_phase_sends_its_own_messages(simulate):
    result = simulate("discharge at 30 A for 1 s", phase=PHASES, frames=True)
    database = bundled_dbc("bmu")
    frames = list(can.LogReader(result.folder / "phase-2" / "frames.log"))
    decoded = {
        database.get_message_by_frame_id(f.arbitration_id).name: database.decode_message(
            f.arbitration_id, f.data
        )
        for f in frames
    }
    assert decoded["BmuCommand2"]["Mode"] == "OnePhase" and "BmuCommand" not in decoded
    assert [decoded["BmuPhases"][f"Phase{number}"] for number in (1, 2, 3, 4)] == [0, 30, 0, 0]


def test_a_mistake_in_a_phase_names_its_line(tmp_path):
    (tmp_path / "s.toml").write_text("[cell]\nsoc_pct = 50\n[[phase]]\n[[phase]]\ncell.soc = 4\n")
    with pytest.raises(InputError, match=r's\.toml:5: unknown key "soc"'):
        load_scenario(tmp_path / "s.toml")


def test_just_under_6c_gains_no_more_than_its_neighbours_suggest(simulate):
    def capped(now, most_c: float = 6):
        if now.brake_request_nm > 0 or now.engine_torque_nm < 30:
            return -now.brake_request_nm
        current_a = cell_current_a(now, now.max_torque_nm)
        return now.max_torque_nm * min(1.0, most_c * now.cell_capacity_ah / max(current_a, 1e-9))

    lives = [
        simulate(
            "drive for 10 min",
            strategy={"name": capped, "compiled": False, "parameters": {"most_c": most_c}},
            ageing={},
        ).summary["projected_life_years"]
        for most_c in (5, 5.9, 7)
    ]
    assert lives[1] == pytest.approx((lives[0] + lives[2]) / 2, rel=0.05)


def test_a_run_that_began_with_the_simple_law_keeps_it_when_resumed_by_default(tmp_path):
    keys = {"steps": ["discharge at 2C for 5 min", "charge at 2C for 5 min"], "days": 3}
    whole = run(load_scenario(keys, {"ageing.preset": "lfp"}), tmp_path / "whole", report=False).summary

    def stop(world):
        if world.now_s > 1.5 * 86_400:
            world.ask_to_stop("SIGINT")

    for name, first in (("simple", {"ageing.preset": "lfp"}), ("new", {})):
        runs.simulate(load_scenario(keys, first), tmp_path / name, watcher=stop)
    resumed = run(load_scenario(keys), tmp_path / "simple", report=False, resume=True).summary
    assert resumed["projected_life_years"] == pytest.approx(whole["projected_life_years"], rel=1e-9)
    assert resumed["ageing_model"] == whole["ageing_model"] and "life_low_years" not in resumed
    with pytest.raises(InputError, match="aged by another law"):
        run(load_scenario(keys, {"ageing.preset": "lfp"}), tmp_path / "new", resume=True)


def test_a_cell_is_told_that_its_law_is_another_chemistrys():
    for preset, is_borrowed in (("nmc-isu", True), ("lfp-sony-26650", False)):
        found = doubts(load_scenario({"ageing": {"preset": preset}}))
        assert any(one.code == "ageing-law-borrowed" for one in found) == is_borrowed
