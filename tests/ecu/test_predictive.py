import numpy as np
import pytest

from emulator import load_scenario, run, situation_at
from emulator.world.rig import build_rig
from tests.report.test_report import report, trace

pytestmark = pytest.mark.slow

PREDICTIVE = {"steps": ["drive"], "strategy.name": "predictive"}


@pytest.mark.parametrize("scenario", ["city-delivery", "city-bus", "regional-delivery", "long-haul"])
def test_it_takes_nine_tenths_of_the_optimum(tmp_path, scenario):
    keys = PREDICTIVE | {"strategy.optimum": True, "timing.record_every_s": 10}
    summary = run(load_scenario(scenario, keys), tmp_path / "out", report=False).summary
    assert 90 <= summary["optimum_share_pct"] < 100
    assert summary["strategy_compiled"]


def test_like_the_optimum_it_empties_the_pack_before_a_long_descent(tmp_path):
    route = tmp_path / "pass.vdri"
    route.write_text("<s>,<v>,<grad>,<stop>\n0,70,0,0\n3000,70,-5,0\n6000,70,0,0\n6100,70,0,0\n")
    keys = PREDICTIVE | {"strategy.optimum": True, "truck.route": str(route)}
    result = run(load_scenario("regional-delivery", keys), tmp_path / "out", report=False)
    signals, optimum = result.signals(), trace(report(result.folder)[1][0], "optimum")
    crest = np.argmax(signals["grade_pct"] < 0)
    assert signals["soc_pct"][[crest, -1]] == pytest.approx([41, 69], abs=1.5)
    at_s = [0, signals["time_s"][crest], optimum["x"][-1]]
    assert np.interp(at_s, optimum["x"], optimum["y"]) == pytest.approx([55, 41, 69], abs=0.8)
    assert optimum["x"][-1] == pytest.approx(result.summary["driving_s"])
    run(load_scenario({"steps": ["rest for 20 s"]}), result.folder, report=False, overwrite=True)
    assert not (result.folder / "optimum.csv").exists()


def test_frames_and_their_log_carry_the_preview_and_it_copes_without(simulate, short_route, tmp_path):
    keys = {"strategy__name": "predictive"}
    fast = simulate("drive", truck__route=short_route, **keys)
    framed = simulate("drive", truck__route=short_route, frames=True, **keys)
    replayed = simulate("drive", truck__log=str(framed.folder / "frames.log"), **keys)
    for name in ("strategy.price", "grade_pct", "em_torque_nm"):
        np.testing.assert_array_equal(framed.signals()[name], fast.signals()[name])
    np.testing.assert_array_equal(replayed.signals()["grade_pct"][:700], fast.signals()["grade_pct"][:700])
    assert replayed.summary["fuel_l"] == pytest.approx(fast.summary["fuel_l"], rel=1e-3)

    lines = (framed.folder / "frames.log").read_text().splitlines(keepends=True)
    (tmp_path / "blind.log").write_text("".join(line for line in lines if " 18FF7" not in line))
    blind = simulate("drive", truck__log=str(tmp_path / "blind.log"), **keys)
    rules = simulate("drive", truck__log=str(tmp_path / "blind.log"))
    assert np.isnan(blind.signals()["grade_pct"]).all()
    assert blind.summary["fuel_l"] < rules.summary["fuel_l"]


@pytest.mark.parametrize("grade_pct", [1.5, 0, -4])
def test_a_forecast_is_what_the_truck_then_does(simulate, tmp_path, grade_pct):
    route = tmp_path / "steady.vdri"
    route.write_text(f"<s>,<v>,<grad>,<stop>\n0,80,{grade_pct},0\n1500,80,{grade_pct},0\n")
    idle = {"strategy__parameters__assist_share": 0, "cell__soc_pct": 70}
    driven = {
        name: rows[-20] for name, rows in simulate("drive", truck__route=str(route), **idle).signals().items()
    }
    now = build_rig(load_scenario({})).ecu.hybrid.strategy.situation
    expected = situation_at(now, driven["speed_kmh"], grade_pct, 0, 0)
    assert expected.motor_speed_rpm == pytest.approx(driven["em_speed_rpm"], rel=0.01)
    assert expected.engine_torque_nm == pytest.approx(driven["engine_torque_nm"], abs=20)
    assert expected.brake_request_nm == pytest.approx(driven["brake_request_nm"], rel=0.06)


def test_in_the_closed_loop_it_saves_more_than_the_rules_do(tmp_path):
    keys = {"steps": ["drive"], "hybrid.loop": "closed", "timing.record_every_s": 10}
    rules, predictive = (
        run(load_scenario("city-bus", keys | {"strategy.name": name}), tmp_path / name, report=False).summary
        for name in ("charge-sustaining", "predictive")
    )
    assert predictive["fuel_saving_pct"] > rules["fuel_saving_pct"]
    assert predictive["warnings"] == []
