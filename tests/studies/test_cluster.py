import json
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from emulator import load_scenario
from emulator.bundled import bundled_folder
from emulator.studies import cluster
from emulator.studies.job import run_one
from emulator.studies.parcel import content, pack, run_parcel

pytestmark = pytest.mark.slow

# Unlike "dask scheduler" and "dask worker", these serve no pages.
SCHEDULER = """
import asyncio, distributed
async def serve():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0") as it:
        it.http_server.stop()
        print(it.address, flush=True)
        await it.finished()
asyncio.run(serve())
"""
WORKER = """
import asyncio, distributed, sys
async def serve():
    where = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0", "local_directory": "."}
    async with distributed.Worker(sys.argv[1], nthreads=1, **where) as it:
        it.http_server.stop()
        print("ready", flush=True)
        await it.finished()
asyncio.run(serve())
"""


@pytest.fixture
def dask(tmp_path):
    """The address, the scheduler's process and those of two workers, by their ids."""
    pytest.importorskip("distributed")
    with ExitStack() as processes:

        def start(name, code, *arguments):
            (tmp_path / name).mkdir()
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
            process = subprocess.Popen([sys.executable, "-c", code, *arguments], cwd=tmp_path / name, **pipes)
            processes.enter_context(process)
            processes.callback(process.kill)
            return process

        scheduler = start("scheduler", SCHEDULER)
        address = scheduler.stdout.readline().strip()
        workers = [start(name, WORKER, address) for name in ("worker-1", "worker-2")]
        assert [worker.stdout.readline() for worker in workers] == ["ready\n"] * 2
        yield address, scheduler, {worker.pid: worker for worker in workers}


def test_dask_gives_the_same_files_though_a_worker_is_killed(cellrig, project, dask, rows):
    address, scheduler, workers = dask
    grid = ("--vary", "strategy.parameters.act=drive,wait,raise", "--vary", "cell.soc_pct=50,60,140")
    sweep = ("sweep", project.scenario, *grid, "--no-report", "--out")

    def kill_a_worker():
        workers[int(project.waiting_call()[3])].kill()
        project.go()

    with ThreadPoolExecutor() as threads:
        killing = threads.submit(kill_a_worker)
        assert cellrig(*sweep, "dask", "--scheduler", address).status == 1
        killing.result()
    calls = project.calls()
    assert {int(call[3]) for call in calls} == set(workers) and [call[0] for call in calls].count("wait") > 2
    assert all("/worker-" in call[4] for call in calls)
    assert [row["status"] for row in rows("dask")][2:7] == ["invalid", "passed", "passed", "invalid", "fault"]
    assert cellrig(*sweep, "local", "--jobs", 1).status == 1
    for name in (
        "results.csv",
        "runs/0004/scenario.toml",
        "runs/0004/summary.json",
        "runs/0007/summary.json",
    ):
        assert Path("dask", name).read_text() == Path("local", name).read_text()

    def kill_the_scheduler():
        project.waiting_call()
        scheduler.kill()

    for mark in ("go", "calls"):
        (project.folder / mark).unlink()
    with ThreadPoolExecutor() as threads:
        threads.submit(kill_the_scheduler)
        status, _, error = cellrig(*sweep, "lost", "--scheduler", address)
    assert status == 3 and "the scheduler was lost" in error
    assert "pending" in [row["status"] for row in rows("lost")]


def test_a_parcel_runs_where_none_of_its_files_are(project, tmp_path, simulate, short_route):
    folder, scratch = project.folder, tmp_path / "scratch"
    recorded = simulate("drive for 5 s", frames=True, truck__route=short_route)
    shutil.copy(recorded.folder / "frames.log", folder / "drive.log")
    shutil.copy(bundled_folder("dbc") / "truck.dbc", folder / "own.dbc")
    (folder / "maps").mkdir()
    (folder / "maps" / "map.toml").write_text(
        f"dbc = {json.dumps(str(folder / 'own.dbc'))}\n"
        '[signals]\nspeed_kmh = "VehicleSpeed"\naccelerator_pct = "Accelerator"\n'
    )
    (folder / "air.csv").write_text("time_s,ambient_c\n0,5\n3600,9\n")
    files = {"truck.log": "drive.log", "truck.signal_map": "maps/map.toml", "climate.file": "air.csv"}
    changes = {key: str(folder / name) for key, name in files.items()} | {
        "strategy.name": "charge-sustaining"
    }
    scenario = load_scenario(project.scenario, changes | {"strategy.compiled": True})
    scratch.mkdir()
    here = run_one(1, lambda: scenario, False, scratch, lambda: None)
    parcel = pack(1, scenario, False)
    contents = [content(Path(path), scenario) for path in parcel.places]
    shutil.rmtree(folder)
    assert here.row.status == "passed" and here.row.figures["distance_km"] > 0
    assert run_parcel((parcel, contents), scratch, lambda: None) == here
    assert not list(scratch.iterdir())


def test_a_scheduler_that_does_not_answer_is_refused(cellrig, project, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    sweep = ("sweep", project.scenario, "--vary", "seed=1,2", "--out", "study", "--scheduler")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{deaf.getsockname()[1]}", ""):
            status, _, error = cellrig(*sweep, address)
            assert status == 2 and f"--scheduler {address}: cannot connect" in error
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "pip install distributed" in cellrig(*sweep, f"tcp://127.0.0.1:{deaf.getsockname()[1]}").err
    assert not Path("study").exists()
