import json
import math
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from emulator import load_scenario, run
from emulator.studies import pool
from tests.benches import posix_only

pytestmark = pytest.mark.slow

KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # which on Windows cannot be caught either
SCALES = ("--vary", "strategy.parameters.scale=0.5,1,2")


@pytest.fixture
def sweep(cellrig, project):
    return lambda *flags, out="study": cellrig("sweep", project.scenario, "--out", out, "--no-report", *flags)


def test_a_row_is_what_the_run_alone_gives(sweep, project, rows, tmp_path):
    assert sweep(*SCALES, "--vary", "cell.soc_pct=50,60").status == 0
    found = rows("study")
    assert [row["run"] for row in found] == list("123456") and len({row["fuel_l"] for row in found}) == 6
    alone = run(
        load_scenario(project.scenario, {"strategy.parameters.scale": 1, "cell.soc_pct": 60}),
        tmp_path / "alone",
        report=False,
    )
    assert (found[3]["strategy.parameters.scale"], found[3]["cell.soc_pct"]) == ("1", "60")
    for key in ("fuel_saving_pct", "projected_life_years", "throughput_ah", "distance_km"):
        assert float(found[3][key]) == pytest.approx(alone.summary[key], rel=1e-14)
    assert sorted(path.name for path in Path("study/runs/0004").iterdir()) == [
        "inputs",
        "inputs.json",
        "scenario.toml",
        "summary.json",
    ]
    again = run("study/runs/0004", tmp_path / "again", report=False)
    assert again.summary["fuel_l"] == json.loads(Path("study/runs/0004/summary.json").read_text())["fuel_l"]


def test_traits_agree_with_the_signals(cellrig, rows, short_route):
    from emulator.api import Result

    flags = ("--vary", f"truck.route={short_route}", "--set", 'steps=["drive"]', "--keep-signals")
    assert cellrig("sweep", "city-delivery", *flags, "--out", "study", "--no-report").status == 0
    row, signals = rows("study")[0], Result(Path("study/runs/0001"), {}).signals()
    assert float(row["rms_current_a"]) == pytest.approx(
        math.sqrt((signals["current_a"] ** 2).mean()), rel=0.05
    )
    assert float(row["mean_speed_kmh"]) == pytest.approx(signals["speed_kmh"][1:].mean(), rel=0.01)
    assert float(row["mean_temperature_c"]) == pytest.approx(signals["temperature_c"].mean(), abs=1)


def test_the_number_of_workers_changes_no_byte(sweep):
    flags = (*SCALES, "--vary", "truck.mass_kg=uniform(9000,18000)", "--samples", 2)
    assert sweep(*flags, "--jobs", 1, out="one").status == sweep(*flags, "--jobs", 3, out="three").status == 0
    for name in ("results.csv", "fleet.csv"):
        assert Path("one", name).read_bytes() == Path("three", name).read_bytes()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (
            ["--vary", "cell.soc=40,50"],
            '--vary cell.soc=40: unknown key "soc" in [cell]. Did you mean "soc_pct"?',
        ),
        (["--vary", "cell.soc_pct=140,150"], "--vary cell.soc_pct=140: soc_pct in [cell] is 140"),
        ([*SCALES, "--set", "cell.soc_pct=140"], "--set cell.soc_pct=140: "),
        ([*SCALES, *SCALES], "is given twice"),
        ([*SCALES, "--jobs", 0], "--jobs 0: give at least 1."),
        ([*SCALES, "--samples", 0], "--samples 0: give at least 1."),
        ([*SCALES, "--resume"], "--resume needs the folder of a study"),
        ([], "nothing is varied"),
    ],
)
def test_a_study_that_is_wholly_wrong_is_refused_and_writes_nothing(sweep, flags, said):
    status, _, error = sweep(*flags)
    assert status == 2 and said in error and not Path("study").exists()


def test_each_kind_of_failure_is_a_row_with_its_cause(sweep, rows):
    status, out, _ = sweep(
        "--vary", "cell.soc_pct=140,50", "--vary", "strategy.parameters.act=die,raise,drive"
    )
    found = rows("study")
    assert status == 1 and "1 passed, 1 fault, 3 invalid, 1 crashed" in out
    assert [row["status"] for row in found] == ["invalid"] * 3 + ["crashed", "fault", "passed"]
    assert "soc_pct in [cell] is 140" in found[0]["cause"] and found[0]["fuel_l"] == ""
    assert found[3]["cause"] == "The run's process ended with the status 7."
    assert "mine.py:18: ValueError: no torque today" in found[4]["cause"]


def test_a_run_that_hangs_is_a_row(sweep, rows, monkeypatch):
    monkeypatch.setattr(pool, "MOST_SILENT_S", 2)
    assert sweep("--vary", "strategy.parameters.act=wait").status == 1
    assert "stood still for 2 s" in rows("study")[0]["cause"]


@pytest.mark.parametrize("killer", [KILL, signal.SIGTERM])
def test_a_worker_that_is_killed_costs_no_result(sweep, project, killer):
    def kill():
        os.kill(int(project.waiting_call()[2]), killer)
        project.go()

    flags = ("--vary", "strategy.parameters.act=drive,wait", "--jobs", 2)
    with ThreadPoolExecutor() as threads:
        killing = threads.submit(kill)
        assert sweep(*flags).status == 0
        killing.result()
    assert [call[0] for call in project.calls()].count("wait") == 2
    assert sweep(*flags, out="calm").status == 0
    assert Path("study/results.csv").read_bytes() == Path("calm/results.csv").read_bytes()


@pytest.mark.parametrize("stopper", [pytest.param(signal.SIGINT, marks=posix_only), KILL])
def test_a_stopped_study_resumes_without_repeating(sweep, project, rows, stopper):
    flags = ("--vary", "strategy.parameters.act=drive,wait", *SCALES, "--jobs", "1")
    command = [sys.executable, "-m", "emulator", "sweep", project.scenario, "--out", "study", "--no-report"]
    with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as study:
        try:
            project.waiting_call()
            project.until(lambda: Path("study/finished.jsonl").read_text().count("\n") == 3)
            assert "is writing here now" in sweep(*flags).err
        finally:
            study.send_signal(stopper)
        # The pipe closes only when the worker has gone too.
        assert b"Traceback" not in study.communicate(timeout=60)[0]
    if stopper == signal.SIGINT:
        assert study.returncode == 130
        assert [row["status"] for row in rows("study")] == ["passed"] * 3 + ["pending"] * 3
    with Path("study/finished.jsonl").open("a") as journal:
        journal.write('{"number": 4, "sta')
    project.go()
    status, _, error = sweep(*flags, "--resume")
    assert status == 0 and "3 of 6 runs had finished before" in error
    assert [call[0] for call in project.calls()] == ["drive"] * 3 + ["wait"] * 4
    assert sweep(*flags, out="calm").status == 0
    assert Path("study/results.csv").read_bytes() == Path("calm/results.csv").read_bytes()


def test_more_samples_add_to_a_study(sweep, project, rows):
    flags = ("--vary", "truck.mass_kg=uniform(9000,18000)", "--samples")
    sweep(*flags, 2)
    first = rows("study")
    assert sweep(*flags, 3).status == 0 and rows("study")[:2] == first and len(project.calls()) == 3
    assert "holds a study with 3 samples" in sweep(*flags, 2).err


def test_another_study_is_replaced_only_when_asked(sweep, project, rows):
    sweep(*SCALES)
    Path("study/notes.txt").write_text("mine")
    before = Path("study/results.csv").read_bytes()
    assert "other varied keys or values" in sweep("--vary", "cell.soc_pct=50").err
    assert "other --set values" in sweep(*SCALES, "--set", "seed=2").err
    (project.folder / "beside.py").write_text("TORQUE_NM = 50.0\n")
    assert f"an earlier {project.folder / 'beside.py'}" in sweep(*SCALES).err
    project.scenario.write_text("seed = 3\n" + project.scenario.read_text())
    assert "another scenario" in sweep(*SCALES).err
    assert Path("study/results.csv").read_bytes() == before
    assert sweep("--vary", "cell.soc_pct=50", "--overwrite").status == 0
    assert len(rows("study")) == len(list(Path("study/runs").iterdir())) == 1
    assert Path("study/notes.txt").read_text() == "mine"


def test_a_file_that_changes_midway_stops_the_study(sweep, project):
    def edit():
        project.waiting_call()
        (project.folder / "beside.py").write_text("TORQUE_NM = 50.0\n")
        project.go()

    with ThreadPoolExecutor() as threads:
        threads.submit(edit)
        status, _, error = sweep("--vary", "strategy.parameters.act=wait,drive", "--jobs", 1)
    assert status == 2 and "beside.py: this file changed while the study ran" in error


def test_foreign_files_and_inputs_are_never_overwritten(sweep, cellrig, project):
    assert "not a cellrig study" in sweep(*SCALES, "--overwrite", out=project.folder).err
    assert "this is a file" in sweep(*SCALES, out=project.scenario).err
    sweep(*SCALES)
    status, _, error = cellrig("sweep", "study/runs/0001", *SCALES, "--out", "study", "--overwrite")
    assert status == 2 and "this study reads the file" in error and Path("study/runs/0003").is_dir()
