"""An FMU as the strategy, against the same rule in Python."""

import shutil
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pytest

import emulator
from emulator import InputError, load_scenario
from emulator.api import finish
from emulator.ecu.fmu_runner import FmuRunner
from emulator.user_code.fmu import process
from emulator.user_code.fmu.archive import read_fmu
from tests import fmus, runs
from tests.fmus import write_fmu

pytestmark = pytest.mark.slow

TUNED = {"share": 0.4, "shares": [0.5, 1.5], "least_gear": 3}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, request):
    if "is_refused" not in request.node.name:  # elsewhere the trial start would only double the time
        monkeypatch.setattr(FmuRunner, "try_out", lambda runner: None)
    monkeypatch.chdir(tmp_path)
    Path("rule.py").write_text(fmus.RULE)
    Path("hill.vdri").write_text("<s>,<v>,<grad>,<stop>\n0,0,0,1\n1,40,0,0\n90,40,-6,0\n170,0,-6,1\n")


def scenario(name, parameters=(), variables=None, steps=("drive",), **keys):
    strategy = {"name": name, "parameters": dict(parameters), "variables": variables}
    timing = {"record_every_s": 0.1}
    return load_scenario(
        {"steps": list(steps), "truck": {"route": "hill.vdri"}, "timing": timing, "strategy": strategy}, keys
    )


def run(*arguments, **keys):
    return emulator.run(scenario(*arguments, **keys), report=False)


def assert_same(result, wanted, scale=1.0):
    got, expected = result.signals(), wanted.signals()
    assert (result.status, result.summary["warnings"]) == ("passed", [])
    assert expected["current_a"].max() > 3 and expected["current_a"].min() < -3
    np.testing.assert_allclose(got["current_a"], expected["current_a"], atol=0.011)
    np.testing.assert_allclose(got["strategy.mean_nm"], expected["strategy.mean_nm"] * scale, rtol=1e-6)


@pytest.mark.parametrize(("version", "step_s"), [(2, 0.1), (3, 0.002)])
def test_it_drives_as_the_same_rule_in_python(version, step_s):
    parameters = TUNED | {"step_s": step_s}
    result = run(write_fmu("c.fmu", version, step_s=step_s), parameters)
    assert_same(result, run("rule.py:decide", parameters))
    assert result.signals()["strategy.Debug.steps"][-1] == pytest.approx(
        result.summary["driving_s"] / step_s, rel=0.02
    )
    assert result.summary["strategy"] == "c.fmu"
    assert not [child for child in psutil.Process().children() if "cellrig-fmu-" in " ".join(child.cmdline())]


def test_other_names_units_and_constants_are_mapped():
    changed = {
        0: ("Bus.v", "input", "Real", 'start="0"'),
        1: ("Te", "input", "Real", 'start="0" unit="lbf.ft"'),
        2: ("Tb", "input", "Real", 'start="0" unit="lbf.ft"'),
        6: ("Out1", "output", "Real", 'unit="lbf.ft"'),
    }
    variables = {"Bus": {"v": "speed_kmh in m/s"}, "Te": "engine_torque_nm", "Tb": "brake_request_nm"}
    variables |= {"gear": 9, "Out1": "torque_nm", "Debug.steps": "unused"}
    result = run(
        write_fmu("c.fmu", 2, changed),
        {"Tuning": {"share": 0.4, "shares": [0.5, 1.5]}, "least_gear": 9},
        variables,
    )
    assert_same(result, run("rule.py:decide", TUNED | {"least_gear": 0}), scale=0.73756215)
    assert "strategy.Debug.steps" not in result.signals()


def test_the_engine_decision_has_its_own_name_whatever_the_port_is_called():
    def recorded(port, variables=None):
        name = write_fmu("c.fmu", 2, {9: (port, "output", "Boolean", "")})
        return scenario(name, (), variables).settings.strategy.recorded()

    assert (
        recorded("Out.EngineOn")
        == recorded("Ice", {"Ice": "engine_on"})
        == ("mean_nm", "Debug.steps", "engine_on")
    )
    with pytest.raises(InputError, match="is obeyed"):
        recorded("engine_on", {"engine_on": "recorded"})


def test_an_array_takes_the_road_ahead():
    changed = {
        5: ("grades", "input", "Float32", 'start="0 0 0"><Dimension start="3"/'),
        10: ("seen_pct", "output", "Float64", ""),
    }
    variables = {"grades": ["grade_pct", 0, "grade_pct at 60 m"]}
    signals = run(write_fmu("c.fmu", 3, changed), (), variables).signals()
    seen, here = (
        signals["time_s"][np.argmax(signals[name] < -5)] for name in ("strategy.seen_pct", "grade_pct")
    )
    assert np.nanmin(signals["strategy.seen_pct"]) == pytest.approx(-6, abs=0.1)
    assert 3 < here - seen < 12


@pytest.mark.parametrize("version", [2, 3])
def test_sources_are_built_where_the_binary_is_for_another_platform(version, monkeypatch, tmp_path):
    monkeypatch.setattr("emulator.user_code.fmu.archive.cache_folder", lambda: tmp_path / "cache")
    files = {f"sources\\{name}": text for name, text in fmus.sources(version, prefix="controller_").items()}
    name = write_fmu("c.fmu", version, files=files | {"binaries/sparc-solaris/controller.so": "?"})
    assert_same(run(name, TUNED), run("rule.py:decide", TUNED))


@pytest.mark.parametrize(
    ("version", "fault", "said"),
    [
        (2, "error", 'at its time 6 s, fmi2DoStep returned Error. It said: "the table ran out"'),
        (3, "nan", 'its output "Out.torque_nm" is nan'),
        (3, "end", "it asked to end the simulation"),
        (2, "crash", "at its time 6 s, it crashed with"),
        (3, "hang", "it gave no answer for 1 s"),
    ],
)
def test_a_failure_halfway_is_a_safe_stop(version, fault, said, monkeypatch):
    monkeypatch.setattr(process, "HANG_S", 1.0)
    result = run(write_fmu("c.fmu", version), {"fault": fault, "fault_s": 5.995})
    assert (result.status, result.summary["cause_code"]) == ("fault", "strategy")
    assert said in result.summary["cause"]
    current_a = result.signals()["current_a"]
    assert current_a.max() > 3 and abs(current_a[-1]) < 0.5


def test_a_warning_of_the_model_is_one_of_the_run():
    result = run(write_fmu("c.fmu"), {"fault": "warning", "fault_s": 1}, steps=["drive for 2 s"])
    (said,) = [one["message"] for one in result.summary["warnings"] if one["code"] == "fmu-warning"]
    assert result.status == "passed" and "outside the map" in said


def test_a_value_that_a_port_cannot_hold_stops_the_run():
    name = write_fmu("c.fmu", 3, {3: ("gear", "input", "UInt8", 'start="0"')})
    assert 'input "gear" is -1, which the type UInt8' in run(name, (), {"gear": -1}).summary["cause"]


def real(name, causality="input", unit=""):
    return (name, causality, "Real", f'unit="{unit}"' if unit else "")


@pytest.mark.parametrize(
    ("options", "keys", "said"),
    [
        ({"changed": {0: real("sped_kmh")}}, {}, 'like the input "sped_kmh".*Did you mean "speed_kmh"'),
        ({"changed": {0: real("target_speed_kmh")}}, {}, 'like the input "target_speed_kmh"'),
        ({"changed": {0: real("speed")}}, {}, 'like the input "speed"'),
        (
            {"changed": {0: real("speed_kmh", unit="m/s")}},
            {},
            "in km/h by its name, but its declared unit is m/s",
        ),
        ({"changed": {0: real("speed_kmh", unit="rpm")}}, {}, "rpm, which cannot be converted to the km/h"),
        ({"changed": {6: real("torque_nm", "output", "N/m")}}, {}, "N/m, which cannot be converted"),
        ({"changed": {1: real("Limit.speed_kmh")}}, {}, 'both "Truck.speed" and "Limit.speed_kmh"'),
        ({"changed": {6: real("engine_torque_nm", "output")}}, {}, "no output named torque_nm"),
        ({}, {"variables": {"Truck.sped": 1}}, 'no input or output "Truck.sped". Did you mean'),
        ({}, {"variables": {"gear": "gears"}}, 'cannot be "gears". Did you mean "gear"'),
        ({}, {"variables": {"gear": "soc_pct at 5 m"}}, "not known for the road ahead"),
        ({}, {"parameters": {"shar": 1}}, 'no parameter "shar"'),
        ({}, {"parameters": {"share": 40}}, "share must be from 0 to 1, not 40"),
        ({}, {"parameters": {"shares": [1]}}, "a list of 2 values"),
        ({}, {"parameters": {"least_gear": 1.5}}, "of the type Integer"),
        ({}, {"parameters": {"regenerates": 2}}, "true or false"),
        ({"edit": lambda xml: xml.replace("CoSimulation", "ModelExchange")}, {}, "model exchange only"),
        ({"edit": lambda xml: xml.replace('value="3"', "")}, {}, "an item of its type Fault"),
        ({"step_s": 86400}, {}, "its step is 86400 s"),
        ({"edit": lambda xml: xml[:300]}, {}, "modelDescription.xml cannot be read"),
        ({"edit": lambda xml: xml.replace("{controller}", "{other}")}, {}, "does not start"),
        ({"step_s": 0.02}, {"parameters": {"fault": "no_start"}}, 'does not start.*It said: "no licence"'),
        ({"files": {"binaries/win32/controller.dll": "MZ"}}, {}, "only binaries for win32, and no C sources"),
        ({"files": {"sources/a.c": '#include "simstruc.h"'}}, {}, "(?s)do not compile.*simstruc.h"),
    ],
)
def test_an_fmu_that_cannot_be_used_is_refused(options, keys, said):
    with pytest.raises(InputError, match=said):
        scenario(write_fmu("c.fmu", **options), **keys)


def test_a_file_that_is_no_fmu_is_refused(monkeypatch):
    whole = Path(write_fmu("c.fmu")).read_bytes()
    Path("cut.fmu").write_bytes(whole[: len(whole) // 2])
    with zipfile.ZipFile("nested.fmu", "w") as archive:
        archive.writestr("c/modelDescription.xml", "")
    with zipfile.ZipFile("c.fmu") as archive:
        write_fmu("text.fmu", files={archive.namelist()[1]: "no library"})
    for name, said in {
        "cut": "no whole zip",
        "nested": "at the top",
        "none": "Check the file",
        "text": "cannot be loaded",
    }.items():
        with pytest.raises(InputError, match=f"{name}.fmu: .*{said}"):
            scenario(f"{name}.fmu")
    with pytest.raises(InputError, match="is for an FMU"):
        scenario("gentle", (), {"a": 1})
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(InputError, match="pip install fmpy"):
        scenario("c.fmu")


@pytest.mark.parametrize(
    ("tool", "declared_s", "used_s"),
    [("Simulink (R2024a)", 0.1, 0.1), ("Simulink", 0.001, 0.01), ("Other", 2, 0.01)],
)
def test_a_simulink_model_keeps_its_step_though_it_offers_a_variable_one(tool, declared_s, used_s):
    def edit(xml):
        return xml.replace('Size="false"', 'Size="true"').replace(
            "modelName", f'generationTool="{tool}" modelName'
        )

    assert read_fmu(Path(write_fmu("c.fmu", step_s=declared_s, edit=edit))).step_s(0.01) == used_s


def test_a_moved_folder_repeats_the_run_and_takes_other_values():
    first = run(write_fmu("c.fmu"), TUNED, steps=["drive for 8 s"])
    Path("c.fmu").unlink()
    shutil.move(first.folder, "moved")
    kept = tomllib.loads(Path("moved/scenario.toml").read_text("utf-8"))["strategy"]
    assert kept["variables"]["Truck.speed"] == "speed_kmh"
    assert emulator.run("moved", report=False).summary["throughput_ah"] == first.summary["throughput_ah"]
    changed = load_scenario("moved", {"strategy.parameters.share": 0.1})
    assert changed.settings.strategy.parameters["Tuning.share"] == 0.1
    assert load_scenario("moved", {"strategy.name": "gentle"}).settings.strategy.variables is None


@pytest.mark.parametrize(("version", "saves_state"), [(2, True), (3, True), (2, False)])
def test_a_resumed_run_has_the_state_or_says_that_it_is_lost(version, saves_state):
    loaded = scenario(
        write_fmu("c.fmu", version, saves_state=saves_state),
        steps=["drive for 3 s", "drive for 3 s", "drive for 3 s"],
    )
    assert (
        finish(runs.simulate(loaded, Path("out"), watcher=runs.stop_after(3)), False).status == "interrupted"
    )
    result = emulator.run("out", resume=True, report=False)
    codes, steps = (
        [one["code"] for one in result.summary["warnings"]],
        result.signals()["strategy.Debug.steps"],
    )
    assert (result.status, codes) == ("passed", [] if saves_state else ["fmu-restarted"])
    assert (np.nanmax(steps) > 850) == saves_state


def test_a_sweep_varies_its_parameters_and_outlives_a_crash():
    base = scenario(write_fmu("c.fmu", 3), {"fault_s": 7}, steps=["drive for 8 s"])
    vary = {"strategy.parameters": [{"share": 0.2}, {"share": 0.4}, {"fault": "crash"}]}
    less, more, crashed = emulator.sweep(base, vary, jobs=1, report=False).rows
    assert [row["status"] for row in (less, more, crashed)] == ["passed", "passed", "fault"]
    assert 0 < less["throughput_ah"] < more["throughput_ah"]


def test_in_the_closed_loop_it_decides_on_the_engine():
    changed = {
        9: ("Out.EngineOn", "output", "Boolean", ""),
        19: ("stop_below_nm", "parameter", "Real", 'start="0"'),
    }
    name = write_fmu("c.fmu", 2, changed)
    always, never = (
        run(name, {"stop_below_nm": nm}, **{"hybrid.loop": "closed"}).summary for nm in (-1e6, 1e6)
    )
    assert (always["status"], never["status"]) == ("passed", "passed")
    assert always["engine_off_pct"] == 0 and never["engine_off_pct"] > 5
