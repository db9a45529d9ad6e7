"""A sweep from Python, and the tables that it gives."""

import csv
import math
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import emulator
from emulator import InputError, load_scenario
from emulator.studies import local, pool
from emulator.studies import sweep as study_module

pytestmark = pytest.mark.slow

SHORT = {"steps": ["drive for 20 s"], "strategy": {"compiled": False}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def steady(now, torque_nm=0.0):
    return torque_nm


def constant(torque_nm):
    return lambda now: torque_nm


def test_rows_are_those_of_single_runs_and_of_the_csv_file():
    vary = {"cell.soc_pct": np.array([50, 500]), "strategy.name": ["gentle", constant(20.0), constant(40.0)]}
    study = emulator.sweep(SHORT, vary, "out", overrides={"seed": 3}, jobs=1)
    assert [row["strategy.name"] for row in study.rows[:3]] == ["gentle", "strategy 2", "strategy 3"]
    assert [row["status"] for row in study.rows] == ["passed"] * 3 + ["invalid"] * 3
    alone = emulator.run(
        load_scenario(SHORT, {"seed": 3, "cell.soc_pct": 50, "strategy.name": constant(40.0)}), report=False
    )
    assert study.rows[2]["throughput_ah"] == alone.summary["throughput_ah"] > study.rows[1]["throughput_ah"]
    assert math.isnan(study.rows[3]["throughput_ah"]) and (study.folder / "report.html").is_file()
    with (study.folder / "results.csv").open(encoding="utf-8") as lines:
        assert next(csv.reader(lines)) == list(study.rows[0])
    assert (
        emulator.run("out/runs/0003", report=False).summary["throughput_ah"] == alone.summary["throughput_ah"]
    )

    pandas = pytest.importorskip("pandas")
    assert pandas.DataFrame(study.rows)["throughput_ah"].isna().tolist() == [False] * 3 + [True] * 3
    assert pandas.DataFrame(alone.signals())["current_a"].max() == alone.signals()["current_a"].max()
    assert "message" in pandas.DataFrame(alone.events())


def test_a_study_is_carried_on_only_with_the_same_function():
    def sweep(torque_nm, samples):
        loaded = load_scenario(SHORT, {"strategy.name": constant(torque_nm)})
        return emulator.sweep(
            loaded, {"cell.soc_pct": "uniform(50, 60)"}, "out", samples=samples, jobs=1, report=False
        )

    first = sweep(20.0, 1).rows
    written_ns = Path("out/runs/0001/summary.json").stat().st_mtime_ns
    assert sweep(20.0, 2).rows[0]["throughput_ah"] == first[0]["throughput_ah"]
    assert Path("out/runs/0001/summary.json").stat().st_mtime_ns == written_ns
    with pytest.raises(InputError, match="holds a study with"):
        sweep(30.0, 2)


class Fading:
    calls = 0

    def __call__(self, now):
        self.calls += 1
        return 1e5 / (2000 + self.calls)


@pytest.mark.skipif(pool.QUICKEST_START != "fork", reason="only a fork has the object")
def test_what_an_object_keeps_does_not_pass_from_run_to_run():
    def sweep():
        keys = {"overrides": {"strategy.name": Fading()}, "jobs": 1, "report": False}
        return emulator.sweep(SHORT, {"name": ["a", "b"]}, "out", **keys)

    first, second = sweep().rows
    assert first["throughput_ah"] == second["throughput_ah"] > 0
    with pytest.raises(InputError, match="cannot be compared"):
        sweep()


def test_without_a_fork_a_function_travels_as_its_file_or_is_refused(monkeypatch):
    for module in (local, study_module):
        monkeypatch.setattr(module, "QUICKEST_START", "spawn")
    functions = (partial(steady, torque_nm=torque_nm) for torque_nm in (20.0, 40.0))
    less, more = emulator.sweep(SHORT, {"strategy.name": functions}, jobs=1, report=False).rows
    assert more["strategy.name"] == "steady(torque_nm=40.0)"
    assert 0 < less["throughput_ah"] < more["throughput_ah"]
    with pytest.raises(InputError, match="Fading cannot be sent to another process"):
        emulator.sweep(SHORT, {"strategy.name": [Fading()]})


@pytest.mark.parametrize(
    ("vary", "said"),
    [
        ({"cell.soc_pct": 40}, "give a list"),
        ({"cell.soc_pct": []}, "a value is missing"),
        ({"cell.soc": [40]}, r'vary\["cell.soc"\].*unknown key'),
        (["cell.soc_pct=40"], "give a dictionary"),
        ({}, "nothing is varied"),
    ],
)
def test_a_study_that_cannot_run_is_refused_and_writes_nothing(vary, said):
    with pytest.raises(InputError, match=said):
        emulator.sweep(SHORT, vary, "out")
    assert not Path("out").exists()
