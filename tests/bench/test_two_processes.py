"""`cellrig run` against `cellrig bmu serve`, through real drivers."""

import json
import signal
import time
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import emulator
from emulator.api import finish
from emulator.results.signals import named_row
from emulator.results.spool import spool_header
from tests.benches import BMU_DBC, Hub, MockBmu, process, serve, wait_for, write_bench

pytestmark = pytest.mark.realtime

TINY_CELL = str(Path(__file__).parents[1] / "bench_files" / "tiny-cell.toml")
RATES = {"current": "6 A", "charge_current": "6 A", "rest_min": 0.005, "restore_soc": False}
EVERYTHING = {
    "name": "everything",
    "steps": ["drive for 3 s", "capacity test", "pulse test", "park for 1.2 s", "hold at 3.3 V for 0.3 s"],
    "cell": {"preset": TINY_CELL},
    "truck": {"route": str(Path(TINY_CELL).with_name("short-route.csv"))},
    "capacity_test": RATES | {"full_current": "0.3 A"},
    "pulse_test": RATES
    | {"soc_pct": [50], "pulse_current": "4 A", "measure_after_s": [0.5]}
    | dict.fromkeys(("discharge_s", "rest_s", "charge_s"), 0.5),
    "safety": {"feedback_timeout_s": 3, "follow_s": 3, "limit_s": 1},
}
# Lists what is imported or compiled, or loaded from the cache, between the first frame and the last.
WATCHED = """
import atexit, json, sys
from numba.core import dispatcher, event
from emulator.bus.can_link import CanLink
from emulator.cli import main

since_first, until_last, send, compile = None, [], CanLink.send, dispatcher.Dispatcher.compile
def note(what):
    if since_first is not None:
        since_first.append(what)
def watched_send(link, frame):
    global since_first
    since_first = since_first or []
    send(link, frame)
    until_last[:] = since_first
class Imports:
    def find_spec(self, name, *rest):
        note("import " + name)
class Compiles(event.Listener):
    def on_start(self, started):
        note("compile " + started.data["dispatcher"].py_func.__name__)
    def on_end(self, ended):
        pass
CanLink.send = watched_send
dispatcher.Dispatcher.compile = lambda law, types: (note("load " + law.py_func.__name__), compile(law, types))[1]
sys.meta_path.insert(0, Imports())
event.register("numba:compile", Compiles())
atexit.register(lambda: print("LATE", json.dumps(since_first if since_first is None else until_last)))
main(sys.argv[1:])
"""


def late_work(out):
    return json.loads(out.rpartition("LATE")[2])


def start_run(folder, member, scenario, *more, **options):
    (folder / "scenario.toml").write_text(tomli_w.dumps({"name": "test", **scenario}))
    bench = write_bench(folder / "bench.toml", bmu=member | {"wait_s": 300})
    arguments = folder / "scenario.toml", "--bench", bench, "--out", folder / "run", "--no-report", *more
    return process("run", *arguments, **options)


def flowing(hub, since_s=0.0):
    return [status for status in hub.decoded("BmuStatus", since_s) if abs(status["Current"]) > 10]


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """The same scenario in virtual time and, at once, through both drivers."""
    virtual = emulator.run(
        emulator.load_scenario(EVERYTHING), tmp_path_factory.mktemp("virtual"), report=False
    )
    started, ended = {}, {}
    with ExitStack() as stack:
        for driver in ("slcan", "socketcand"):
            hub, folder = stack.enter_context(Hub()), tmp_path_factory.mktemp(driver)
            join = getattr(hub, driver)
            more = "--cell", TINY_CELL, "--set", "tester.command_timeout_s=3"
            bmu = stack.enter_context(serve(join(), *more, script=WATCHED))
            ecu = stack.enter_context(start_run(folder, join(), EVERYTHING, "--frames", script=WATCHED))
            started[driver] = folder / "run", ecu, bmu, hub
        for driver, (folder, ecu, bmu, hub) in started.items():
            out, err = ecu.communicate(timeout=600)
            bmu.terminate()
            served = bmu.communicate(timeout=60)
            assert (ecu.returncode, bmu.returncode) == (0, 0), (out, err, served)
            ended[driver] = finish(folder, report=False), out, err, served[0], hub
    return virtual, ended


def passed_over(ours, theirs):
    """How many of their frames lie between ours, which must all be among them, in order."""
    ahead = enumerate(theirs)
    last = [next(at for at, other in ahead if other == one) for one in ours][-1]
    back = enumerate(theirs[last::-1], 1)
    return [next(at for at, other in back if other == one) for one in ours[::-1]][-1] - len(ours)


@pytest.mark.parametrize("driver", ["slcan", "socketcand"])
def test_a_driver_carries_every_step_and_every_frame(everything, driver):
    """The figures depend on how punctual this computer is, so `test_own_clock.py` holds them."""
    virtual, (real, *_, hub) = everything[0].summary, everything[1][driver]
    assert real.summary["distance_km"] == pytest.approx(virtual["distance_km"], rel=0.01)
    assert len(real.summary["capacity_tests"]) == 1
    assert len(real.summary["pulse_tests"][0]["pulses"]) == len(virtual["pulse_tests"][0]["pulses"])
    logged = [line.split()[2].upper() for line in (real.folder / "frames.log").read_text().splitlines()]
    on_bus = [f"{frame.can_id:08X}#{frame.data.hex().upper()}" for frame in hub.seen]
    # A process that is held up takes a frame that went for unsent, and lets its input overflow.
    unlogged = {
        "BmuCommand": real.summary["timing"]["buses"]["bmu"]["unsent"],
        "BmuStatus": 2 * hub.overflows,
    }
    for name, most in unlogged.items():
        start = f"{BMU_DBC.get_message_by_name(name).frame_id:08X}"
        ours, theirs = ([one for one in frames if one.startswith(start)] for frames in (logged, on_bus))
        assert len(ours) > 100
        assert passed_over(ours, theirs) <= most


@pytest.mark.parametrize("driver", ["slcan", "socketcand"])
def test_nothing_is_compiled_or_imported_after_the_first_frame(everything, driver):
    _, ecu_out, _, bmu_out, _ = everything[1][driver]
    assert (late_work(ecu_out), late_work(bmu_out)) == ([], [])


def test_without_a_terminal_the_view_is_plain_lines(everything):
    err = everything[1]["slcan"][2]
    assert "capacity test" in err
    assert " V " in err
    assert "\x1b" not in err


def test_timing_and_frames_are_recorded(everything):
    result = everything[1]["slcan"][0]
    timing = result.summary["timing"]
    assert (
        sum(item["count"] for item in timing["lateness_histogram"])
        == timing["cycles"] - timing["missed_cycles"]
    )
    assert timing["round_trip_ms"]["median"] > 0
    # 230 frames a second, of 131 bits each, at 250 kbit/s; fewer when parked or held up.
    assert 6 < timing["buses"]["bmu"]["peak_load_pct"] < 20
    times_s = [
        float(line[1 : line.index(")")]) for line in (result.folder / "frames.log").read_text().splitlines()
    ]
    assert min(times_s) < 0.5 < result.summary["simulated_s"] - 0.5 < max(times_s)


def test_a_stall_then_a_kill_then_a_resume(hub, tmp_path):
    """One story, because starting a process takes longer than all three."""
    scenario = {"steps": ["rest for 0.2 s", "discharge at 20 A for 6 s"], "safety": {"feedback_timeout_s": 3}}
    member = hub.slcan()
    with serve(hub.slcan()):
        with start_run(tmp_path, member, scenario) as ecu:
            wait_for(lambda: len(flowing(hub)) > 50)
            ecu.send_signal(signal.SIGSTOP)
            time.sleep(1)
            resumed_s = time.perf_counter()
            ecu.send_signal(signal.SIGCONT)
            wait_for(lambda: len(flowing(hub, resumed_s)) > 150, 30)
            ecu.kill()
            ecu.wait()
        wait_for(
            lambda: (
                hub.decoded("BmuStatus")[-1]["Fault"] == 1 and not flowing(hub, time.perf_counter() - 0.3)
            ),
            30,
        )
        commands, statuses = hub.decoded("BmuCommand"), hub.decoded("BmuStatus")
        first = finish(tmp_path / "run", report=False)
        recorded_s = first.signals()["time_s"][-1]

        resumed = emulator.run(tmp_path / "run", tmp_path / "run", bench=tmp_path / "bench.toml", resume=True)

    # No burst: a second's commands were never sent, and the counter does not show it.
    flow = [command for command in commands if command["Current"] > 10]
    lasted_s = flow[-1]["time_s"] - flow[0]["time_s"]
    assert len(flow) < 100 * (lasted_s - 0.7)
    assert {(later["Counter"] - earlier["Counter"]) % 15 for earlier, later in pairwise(flow)} == {1}
    assert "stall" in [event["kind"] for event in first.events()]

    # The BMU sends a status every 10 ms, so their number is a clock that a busy machine cannot slow.
    after = [status for status in statuses if status["time_s"] > commands[-1]["time_s"]]
    assert sum(abs(status["Current"]) > 0.1 for status in after) < 15

    # The stall is in the run's time but not in its charge, and the kill has cost under a second.
    assert first.status == "interrupted"
    assert lasted_s + 0.2 - 1 < recorded_s < lasted_s + 0.5
    assert 20 * (recorded_s - 2) < 3600 * first.summary["discharge_ah"] < 20 * (recorded_s - 0.9)

    signals = resumed.signals()
    assert resumed.status == "passed"
    assert (np.diff(signals["time_s"]) > 0).all()
    assert np.count_nonzero(signals["command_a"] > 10) == pytest.approx(60, abs=2)
    assert resumed.summary["discharge_ah"] > first.summary["discharge_ah"]
    assert resumed.summary["end_soc_pct"] == pytest.approx(
        55 - 100 * resumed.summary["discharge_ah"] / signals["capacity_ah"][-1], abs=0.02
    )


def test_a_full_disk_ends_in_zero_current_and_can_be_recovered(hub, tmp_path):
    resource = pytest.importorskip("resource", reason="only POSIX limits a file's size")

    def fill_disk(bmu):
        resource.prlimit(ecu.pid, resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))

    hub.devices = [bmu := MockBmu(fill_disk)]
    scenario = {"steps": ["discharge at 5 A for 1 min"], "timing": {"record_every_s": 0.01}}
    with start_run(
        tmp_path, hub.slcan(), scenario | {"safety": {"feedback_timeout_s": 3}}, script=WATCHED
    ) as ecu:
        out, err = ecu.communicate(timeout=300)
    assert (ecu.returncode, "Traceback" in err, bmu.on, late_work(out)) == (3, False, False, [])
    result = finish(tmp_path / "run", report=False)
    assert result.summary["cause_code"] == "disk-full"
    assert len(result.signals()["time_s"]) == (20_000 - len(spool_header())) // named_row().itemsize


def test_a_real_cell_moves_the_closed_loop_with_nothing_compiled_on_the_way(tmp_path):
    scenario = {"steps": ["drive for 3 s"], "hybrid": {"loop": "closed"}}
    scenario |= {key: EVERYTHING[key] for key in ("truck", "safety")}
    virtual = emulator.run(emulator.load_scenario(scenario), tmp_path / "virtual", report=False).summary
    with (
        Hub() as hub,
        serve(hub.socketcand(), "--set", "tester.command_timeout_s=3"),
        start_run(tmp_path, hub.socketcand(), scenario, script=WATCHED) as ecu,
    ):
        out, err = ecu.communicate(timeout=600)
    assert (ecu.returncode, late_work(out)) == (0, []), (out, err)
    real = finish(tmp_path / "run", report=False).summary
    assert real["energy_balance_kwh"]["motor"] > 0
    assert real["distance_km"] == pytest.approx(virtual["distance_km"], rel=0.05)
    assert abs(real["energy_balance_error_pct"]) < 0.1
