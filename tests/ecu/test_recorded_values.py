"""A strategy's own signals, and those that tell what the hybrid did."""

import csv
from pathlib import Path

import numpy as np
import pytest

from emulator import InputError, load_scenario, run
from emulator.api import as_bench
from emulator.api import simulate as simulate_until
from emulator.results.export import export
from emulator.scenario.check import check_run
from tests.report.test_report import report
from vehicle_models.truck.engine import DIESEL_G_PER_L

pytestmark = pytest.mark.slow

COUNTING = """
from __future__ import annotations
import emulator

class Memory:
    soc_pct: emulator.Recorded = 0
    hidden: float = 0.0
    {name}: emulator.Recorded = 0.0

def decide(now, memory: Memory):
    memory.soc_pct += 1
    memory.{name} = now.horizon_m
    return 0.0
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scenario(source=None, compiled=False, **keys):
    Path("mine.py").write_text(source or COUNTING.format(name="größe_km"), encoding="utf-8")
    strategy = {"name": "mine.py:decide", "compiled": compiled}
    return load_scenario({"steps": ["drive for 4 s", "rest for 1 s"], "strategy": strategy, **keys})


@pytest.mark.parametrize("compiled", [True, False])
def test_they_reach_signals_conditions_export_and_report(compiled):
    expect = [{"reaches": "strategy.soc_pct >= 400"}, {"never": "limit = abs"}]
    fault = [{"inject": "force EBC1.BrakePedal to 40", "when": "strategy.soc_pct >= 200"}]
    result = run(scenario(compiled=compiled, expect=expect, fault=fault), "out", report=False)
    signals = result.signals()
    assert (result.status, result.summary["strategy_compiled"]) == ("passed", compiled)
    assert [name for name in signals if "." in name] == ["strategy.soc_pct", "strategy.größe_km"]
    assert signals["strategy.soc_pct"][1:41].tolist() == list(range(10, 401, 10))
    assert np.isnan(signals["strategy.soc_pct"][41:]).all()
    assert signals["soc_pct"] == pytest.approx(55, abs=0.5)
    assert signals["time_s"][np.argmax(signals["brake_pct"] == 40)] == pytest.approx(2.1, abs=0.11)
    export(result.folder, Path("out.csv"))
    with Path("out.csv").open(encoding="utf-8") as stream:
        assert float(list(csv.DictReader(stream))[40]["strategy.größe_km"]) == pytest.approx(2000, abs=30)
    assert any(
        "strategy.größe_km" in one.get("hovertemplate", "") for one in report(result.folder)[1][0]["data"]
    )


def test_a_run_resumed_with_other_names_keeps_both():
    def stop(world):
        if world.now_s >= 4:
            world.ask_to_stop("SIGINT")

    steps = ["drive for 4 s", "drive for 4 s"]
    simulate_until(check_run(scenario(steps=steps), as_bench(None)), Path("out"), watcher=stop)
    signals = run(
        scenario(COUNTING.format(name="other"), steps=steps), "out", resume=True, report=False
    ).signals()
    before, after = signals["strategy.größe_km"], signals["strategy.other"]
    assert before[20] > 0 < after[-2]
    assert np.isnan([before[-2], after[20]]).all()
    assert set(signals["limit"]) <= {"none", "driveline"}


@pytest.mark.parametrize(
    ("fields", "keys", "said"),
    [
        ("a: Recorded = [1.0]", {}, "only one number can be Recorded"),
        ("; ".join(f"a{n}: Recorded = 0.0" for n in range(17)), {}, "17 fields are Recorded"),
        ("price: Recorded = 0.0", {"expect": [{"always": "strategy.prize > 0"}]}, 'no "prize".*price'),
    ],
)
def test_a_mistake_is_named_before_the_run(fields, keys, said):
    source = (
        f"from emulator import Recorded\nclass M:\n    {fields}\ndef decide(now, m: M):\n    return 0.0\n"
    )
    with pytest.raises(InputError, match=said):
        scenario(source, **keys)


def test_fuel_rate_adds_up_and_the_engine_gives_what_the_motor_does_not(simulate, short_route):
    result = simulate("drive", truck__route=short_route, hybrid__gms__torque_nm=0)
    signals, alone = (
        result.signals(),
        simulate("drive", truck__route=short_route, strategy__parameters__assist_share=0),
    )
    burnt_l = (signals["fuel_rate_g_s"][1:] * np.diff(signals["time_s"])).sum() / DIESEL_G_PER_L
    assert burnt_l == pytest.approx(result.summary["fuel_uncorrected_l"], rel=1e-3)
    assisting = (signals["em_torque_nm"] > 50) & (signals["shifting"] == 0)
    together_nm = signals["engine_torque_nm"] + signals["em_torque_nm"]
    assert assisting.sum() > 50
    assert together_nm[assisting] == pytest.approx(alone.signals()["engine_torque_nm"][assisting], abs=0.01)
    assert (signals["brake_request_nm"][(signals["brake_pct"] > 0) & (signals["speed_kmh"] > 6)] > 0).all()
    assert set(signals["grade_pct"][1:]) == {0, -4}


@pytest.mark.parametrize(
    ("limit", "keys"),
    [
        ("motor", {"hybrid__motor__max_torque_nm": 100}),
        ("soc-window", {"cell__soc_pct": 69.5}),
        ("temperature", {"cell__temperature_c": -10}),
        ("cell-current", {"cell__limits__max_charge_a": 10}),
        ("cell-voltage", {"cell__limits__max_voltage_v": 3.4}),
    ],
)
def test_the_limit_that_cuts_the_braking_is_named(simulate, short_route, limit, keys):
    signals = simulate(
        "drive", truck__route=short_route, strategy__parameters__assist_share=0, **keys
    ).signals()
    braking = (signals["torque_request_nm"] < 0) & ~np.isin(
        signals["limit"], ["shift", "driveline", "tester"]
    )
    cut = signals["em_torque_nm"] > signals["torque_request_nm"] + 0.01
    names, counts = np.unique(signals["limit"][braking & cut], return_counts=True)
    assert names[counts.argmax()] == limit
    assert "none" not in names
    assert (signals["limit"][signals["shifting"] == 1] == "shift").all()
