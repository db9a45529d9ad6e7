"""cellrig deletes only what it wrote, and only once the replacement has a result."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import emulator
from emulator import api
from emulator.errors import BenchError, InputError
from emulator.files import output
from emulator.files.folders import claim_folder
from tests.benches import write_bench
from tests.runs import simulate, stop_after

pytestmark = pytest.mark.slow

SAMPLES = Path(__file__).parents[1] / "release/samples"


def scenario(*steps, **keys):
    return emulator.load_scenario({"steps": list(steps or ["rest for 1 s"]), **keys})


def run(folder, *steps, **keys):
    return emulator.run(scenario(*steps, **keys), folder, overwrite=True, report=False)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def add_files(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    return {name: name.encode() for name in names}


@pytest.fixture
def old(tmp_path):
    return run(tmp_path / "run", "rest for 2 s").folder


def test_only_what_the_old_run_wrote_goes(tmp_path, short_route):
    keys = {"truck": {"route": short_route}, "phase": [{}, {}], "days": 1, "timing": {"slow_tick_s": 0.1}}
    folder = run(tmp_path / "run", "pulse test", **keys).folder
    assert {"phase-2/tests/01-pulse.csv", "inputs/truck.route/short.vdri"} <= contents(folder).keys()
    names = "notes.txt", "tests/02-pulse.csv", "phase-2/tests/mine.py", "phase-3/run.json", "inputs/a.csv"
    mine = add_files(folder, *names, "phase-2/inputs/truck.route/short.vdri")
    assert contents(run(folder).folder) == contents(run(tmp_path / "fresh").folder) | mine
    assert not (folder / "inputs/truck.route").exists()


def test_a_users_file_that_is_in_the_new_runs_way_is_kept(old):
    add_files(old, "tests/01-pulse.csv")
    run(old, "pulse test", timing={"slow_tick_s": 0.1})
    assert (old / "tests/01-pulse.old.csv").read_text() == "tests/01-pulse.csv"


@pytest.mark.parametrize("name", ["finished", "killed", "paused-days"])
def test_a_folder_of_the_release_is_overwritten_around_the_users_files(tmp_path, name):
    folder = shutil.copytree(SAMPLES / "runs" / name, tmp_path / "run")
    mine = add_files(folder, "tests/test_mine.py", "inputs.json")
    assert contents(run(folder).folder) == contents(run(tmp_path / "fresh").folder) | mine


@pytest.mark.parametrize("text", ['{"name": "x", "status": "passed"}', '{"format": 1}', "[]", "{"])
@pytest.mark.parametrize("flag", ["overwrite", "resume"])
def test_another_programs_run_json_is_no_run(tmp_path, text, flag):
    add_files(tmp_path, "scenario.toml", "summary.json", "tests/a.py")
    (tmp_path / "run.json").write_text(text)
    before = contents(tmp_path)
    with pytest.raises(InputError):
        emulator.run(scenario(), tmp_path, **{flag: True})
    assert contents(tmp_path) == before


def test_the_old_run_stays_when_the_new_one_breaks_off_or_is_refused(old, tmp_path):
    before = contents(old)
    (tmp_path / "s.py").write_text("def decide(now):\n    assert now.time_s < 1\n    return 0.0\n")
    broken = run(old, "drive for 5 s", strategy={"name": f"{tmp_path / 's.py'}:decide", "compiled": False})
    unanswered = run(old, fault=[{"inject": "drop BmuStatus"}])
    assert [one.folder.name for one in (broken, unanswered)] == ["unfinished-run", "unfinished-run-2"]
    assert (broken.status, broken.signals()["time_s"][-1] > 0.9) == ("fault", True)
    assert contents(old).items() >= before.items()
    assert contents(run(old).folder) == contents(run(tmp_path / "fresh").folder)


def test_a_safety_stop_is_a_result_but_the_old_run_is_kept(old):
    before = contents(old)
    stopped = run(old, "rest for 15 s", fault=[{"inject": "drop BmuStatus", "at_s": 11}])
    assert (stopped.status, stopped.folder) == ("fault", old)
    assert contents(old / "overwritten-run") == before


def test_a_stopped_overwrite_is_resumed_with_its_own_scenario_and_then_takes_the_place(cellrig, old):
    before = contents(old)
    simulate(scenario("rest for 1 min", "rest for 1 min"), old, overwrite=True, watcher=stop_after(60))
    assert contents(old).items() >= before.items()
    assert cellrig("run", old, "--resume", "--no-report", "--set", "name=second").status == 0
    summary = json.loads((old / "summary.json").read_bytes())
    assert (summary["name"], summary["simulated_s"]) == ("second", pytest.approx(120, abs=0.5))
    assert contents(old).keys() == before.keys()


KILLED = """
import os, pathlib, sys, emulator
from emulator.world import recorder
from tests.runs import simulate
recorder._LONGEST_REST_S = recorder._SHORTEST_REST_S = 0  # so that it has saved by then, on any computer
scenario = emulator.load_scenario({"steps": ["rest for 1 h"], "days": 30, "timing": {"slow_tick_s": 0.1}})
simulate(scenario, pathlib.Path(sys.argv[1]), overwrite=True,
         watcher=lambda world: world.now_s > 200_000 and os._exit(9))
"""


def test_a_kill_loses_neither_run_and_the_summary_agrees_with_the_signals(old):
    before = contents(old)
    assert subprocess.run([sys.executable, "-c", KILLED, old], cwd=SAMPLES.parents[2]).returncode == 9
    assert contents(old).items() >= before.items()
    killed = api.finish(old / "unfinished-run", report=False)
    assert killed.summary["simulated_s"] > 3600
    assert killed.signals()["time_s"][-1] == pytest.approx(killed.summary["simulated_s"], abs=10)
    assert max(event["time_s"] for event in killed.events()) <= killed.summary["simulated_s"]
    assert run(old).folder == old  # the dead process holds no lock


def test_a_file_that_is_held_for_good_leaves_both_runs_whole(old, monkeypatch):
    before, replace = contents(old), Path.replace

    def held(path, target):
        if path == old / "summary.json":
            raise PermissionError(13, "Access is denied", str(path))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(output, "_WAITS_S", ())
    with pytest.raises(InputError, match="The old run stays"):
        run(old)
    assert contents(old).items() >= before.items()
    assert api.finish(old / "unfinished-run", report=False).status == "passed"


def test_a_scanner_that_holds_each_file_for_a_moment_ends_nothing(old, monkeypatch):
    refused = []

    def scanned(action):
        def call(path, *arguments, **options):
            refused.append(path.name)
            if len(refused) % 2 and path.name != ".cellrig-lock":
                raise PermissionError(13, "Access is denied", str(path))
            return action(path, *arguments, **options)

        return call

    monkeypatch.setattr(Path, "replace", scanned(Path.replace))
    monkeypatch.setattr(Path, "unlink", scanned(Path.unlink))
    assert run(old, "rest for 3 s").summary["simulated_s"] == 3
    assert {"run.json", "signals.spool", "summary.json"} <= set(refused)


def test_the_folder_is_locked_before_any_adapter_is_opened(old, monkeypatch):
    monkeypatch.setattr(api, "build_world", lambda *_: pytest.fail("the adapter was opened"))
    with claim_folder(old):
        for flags in ({}, {"overwrite": True}, {"resume": True}):
            with pytest.raises(InputError, match="writing here now"):
                emulator.run(scenario(), old, **flags)


def test_a_run_that_cannot_be_opened_leaves_nothing(old, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench = write_bench(tmp_path / "b.toml", bmu={"interface": "slcan", "channel": str(tmp_path / "none")})
    before = sorted(tmp_path.rglob("*"))
    for out in (None, tmp_path / "a/b", old):
        with pytest.raises(BenchError):
            emulator.run(scenario(), out, bench=bench, overwrite=True)
    assert sorted(tmp_path.rglob("*")) == before


def test_runs_that_start_at_once_each_get_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def start(number):
        with claim_folder(None, "my run") as folder:
            (folder / "result").write_text(str(number))

    with ThreadPoolExecutor(16) as threads:
        list(threads.map(start, range(64)))
    assert len(set(contents("runs").values())) == 64


def test_a_study_stays_until_the_new_one_has_a_result(cellrig):
    folder = shutil.copytree(SAMPLES / "study", Path("study"))
    mine = add_files(
        folder, "runs/notes.txt", "runs/0001/plot.png", "runs/0004/a.txt", "runs/0009/summary.json"
    )
    before = contents(folder)
    Path("s.py").write_text("def decide(now, ok: bool = False):\n    assert ok\n    return 0.0\n")
    Path("s.toml").write_text('steps = ["drive for 1 s"]\n[strategy]\nname = "s.py:decide"\ncompiled = false')
    sweep = "sweep", "s.toml", "--vary", "seed=1,2", "--jobs", 1, "--no-report", "--out", folder
    broken = cellrig(*sweep, "--overwrite")
    assert (broken.status, "unfinished-study" in broken.err) == (1, True)
    assert contents(folder).items() >= before.items()
    assert "2 of 2 runs had finished before" in cellrig(*sweep).err
    assert cellrig(*sweep, "--overwrite", "--set", "strategy.parameters.ok=true").status == 0
    assert cellrig(*sweep[:-1], "fresh", "--set", "strategy.parameters.ok=true").status == 0
    assert contents(folder) == contents("fresh") | mine
