"""Off is confirmed, against a supply that has no time-out, whatever happens to the cable or the run."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

import emulator
from emulator.api import finish
from emulator.world.off import OffWatch
from tests import runs
from tests.bench.test_device_link import FILES, MockSupply
from tests.bench.test_two_processes import start_run
from tests.benches import MockBmu, PlainSupply, posix_only, wait_for, write_bench

pytestmark = pytest.mark.slow

LONG = ["discharge at 40 A for 1 min"]
SCENARIO = {"steps": LONG, "safety": {"feedback_timeout_s": 3, "follow_s": 3}}
PLAIN = {"profile": PlainSupply.profile, "off_wait_s": 20}


class Tripping(PlainSupply):
    """Calls `trouble` once, when 40 A has flowed for a while."""

    def __init__(self, trouble):
        super().__init__()
        self._trouble, self._flowed = trouble, count()

    def tick(self, hub):
        if self.charge_a == -40 and next(self._flowed) == 10:
            self._trouble()
        super().tick(hub)


def assert_off(supply):
    wait_for(lambda: not supply.remote, 10)
    assert (supply.output, supply.set_a) == (False, 0)


@pytest.mark.realtime
def test_off_is_repeated_until_the_cable_is_back(run_on, hub):
    """It returns for the last frame of the first round, which alone would leave the supply on and deaf."""

    def until_the_last_frame(frame, sender):
        if (frame.can_id, frame.data) == (0x300, b"\0"):
            hub.passes = lambda *_: True
            return True
        return False

    supply = Tripping(lambda: setattr(hub, "passes", until_the_last_frame))
    summary = run_on(LONG, supply, bmu=PLAIN).summary
    assert (summary["cause_code"], summary["off_confirmed"]) == ("feedback-lost", True)
    assert_off(supply)


@pytest.mark.realtime
def test_an_adapter_that_was_unplugged_is_opened_again(run_on, hub, tmp_path):
    def plug_in():
        port.unlink(missing_ok=True)
        port.symlink_to(hub.slcan()["channel"])

    def unplug():
        hub.unplug()
        port.unlink()
        threading.Timer(0.5, plug_in).start()

    port, supply = tmp_path / "adapter", Tripping(unplug)
    plug_in()
    summary = run_on(LONG, supply, bmu=PLAIN | {"interface": "slcan", "channel": str(port)}).summary
    assert (summary["cause_code"], summary["off_confirmed"]) == ("link-dead", True)
    assert_off(supply)


@pytest.mark.parametrize("lost", [3, 10_000])
@pytest.mark.realtime
def test_ctrl_c_with_the_stop_frames_lost(cellrig, hub, tmp_path, lost):
    """Each lost frame brings another Ctrl-C."""
    numbers = count()

    def passes(frame, sender):
        if sender is supply or supply.charge_a != -40 or (frame.can_id == 0x302 and any(frame.data[:2])):
            return True
        if (number := next(numbers)) < min(lost, 20):
            signal.raise_signal(signal.SIGINT)
        return number >= lost

    hub.devices, hub.passes = [supply := Tripping(lambda: signal.raise_signal(signal.SIGINT))], passes
    bench = write_bench(tmp_path / "bench.toml", bmu=hub.join() | PLAIN | {"off_wait_s": 2})
    settings = "--set", f"steps={LONG}", "--set", "safety.feedback_timeout_s=3", "--no-report"
    status = cellrig("run", "city-delivery", *settings, "--bench", bench, "--out", "run").status
    summary = json.loads((tmp_path / "run" / "summary.json").read_bytes())
    assert summary["cause_code"] == "SIGINT"
    if lost == 3:
        assert (status, summary["status"], summary["off_confirmed"]) == (130, "interrupted", True)
        assert_off(supply)
    else:
        assert (status, summary["status"], summary["off_confirmed"]) == (3, "fault", False)
        assert summary["cause"].startswith("Off not confirmed: 40.00 A still flows")
        assert "Ctrl-C cannot end this" in (tmp_path / "run" / "events.jsonl").read_text(encoding="utf-8")


@pytest.mark.parametrize(("then", "cause"), [([], "off-not-confirmed"), (["park for 2 s"], "feedback-lost")])
def test_silence_is_no_confirmation_at_a_normal_end_or_before_sleep(run_on, then, cause):
    class SilentOnceOff(MockBmu):
        def hear(self, frame):
            super().hear(frame)
            self.silent |= bool(self._flowed_ticks) and not self.on

    steps = ["discharge at 5 A for 0.2 s", *then]
    summary = run_on(steps, SilentOnceOff()).summary
    assert (summary["status"], summary["cause_code"], summary["off_confirmed"]) == ("fault", cause, False)
    assert summary["cause"].startswith("Off not confirmed")


def test_a_tester_that_never_answered_holds_nobody_up(run_on, hub):
    summary = run_on(LONG, MockBmu(silent=True), bmu={"wait_s": 0.2, "off_wait_s": 600}).summary
    assert (summary["cause_code"], summary["off_confirmed"]) == ("no-answer", None)


def watched(clock, reading_at, most_s):
    rounds, began_s = [], clock.now_s
    switch = SimpleNamespace(switch_off=lambda again: rounds.append(clock.now_s), let_go=bool, busy=False)
    watch = OffWatch(switch, 0.24, 0.02, in_touch=True)
    for _ in watch.cycles(most_s):
        clock.now_s += 0.01
        if (current_a := reading_at(clock.now_s - began_s)) is not None:
            watch.note(current_a)
    return watch, rounds


@pytest.mark.parametrize("back_s", [29.5, 99])
def test_by_default_off_is_repeated_for_30_s(clock, tmp_path, back_s):
    (tmp_path / "bench.toml").write_text('[bmu]\nkind = "can"\ninterface = "slcan"\nchannel = "none"\n')
    most_s = emulator.load_bench(tmp_path / "bench.toml").bmu.off_wait_s
    began_s = clock.now_s
    watch, rounds = watched(clock, lambda now_s: 0.0 if now_s > back_s else None, most_s)
    assert (watch.confirmed, len(rounds) > 30) == (back_s < 30, True)
    assert min(back_s, 30) <= clock.now_s - began_s < 31


@pytest.mark.parametrize("later_a", [40.0, -0.3, float("nan"), None])
def test_zeros_from_before_the_current_began_confirm_nothing(clock, later_a):
    assert not watched(clock, lambda now_s: 0.0 if now_s < 0.12 else later_a, 2)[0].confirmed


def left_on(kind):
    if kind == "plain":
        return PlainSupply(left_at_a=-40), PLAIN
    supply = MockSupply()  # its connect frame also switches the output off
    supply.remote = supply.output = True
    supply.sets = {
        "SourceSet": {"Voltage": 0, "Current": 0, "Power": 0xCCCC},
        "SinkSet": {"Current": 0xCCCC // 3, "Power": 0xCCCC},
    }
    return supply, {"profile": str(FILES / "supply.toml")}


@pytest.mark.parametrize("kind", ["plain", "split"])
def test_a_current_that_flows_before_the_start_is_switched_off_and_reported(run_on, hub, kind):
    supply, keys = left_on(kind)
    summary = run_on(["rest for 0.1 s"], supply, bmu=hub.join() | keys).summary
    (message,) = (one["message"] for one in summary["warnings"] if one["code"] == "current-at-start")
    assert message.startswith("40.00 A")
    assert (summary["status"], summary["off_confirmed"], bool(supply.output)) == ("passed", True, False)


@pytest.mark.parametrize("kind", ["plain", "split"])
def test_bench_check_switches_a_current_off(cellrig, hub, kind):
    supply, keys = left_on(kind)
    hub.devices = [supply]
    status, out, _ = cellrig("bench", "check", write_bench(Path("bench.toml"), bmu=hub.join() | keys))
    assert (status, "40.00 A was flowing" in out, "switched off now" in out) == (3, True, True)
    assert not supply.output


def guardian_said(folder):
    record = folder / "run" / "guardian.jsonl"
    wait_for(lambda: record.is_file() and record.read_bytes().endswith(b"\n"), 60)
    return json.loads(record.read_text(encoding="utf-8").splitlines()[-1])


@pytest.mark.realtime
def test_a_second_start_is_refused_and_a_kill_ends_in_zero_current(cellrig, hub, tmp_path):
    """One story, because starting a process takes longer than both."""
    hub.devices = [supply := PlainSupply()]
    with start_run(tmp_path, hub.join() | PLAIN, SCENARIO, start_new_session=True) as run:
        wait_for(lambda: supply.charge_a == -40)
        opened_with = getattr(hub, "opened_with", None)
        for command in (["bench", "check"], ["run", "scenario.toml", "--out", "other", "--bench"]):
            status, _, err = cellrig(*command, "bench.toml")
            assert (status, "another cellrig command is using it" in err) == (3, True)
        assert (getattr(hub, "opened_with", None), supply.charge_a) == (opened_with, -40)

        hub.passes = lambda *_: False
        run.kill() if sys.platform == "win32" else os.killpg(run.pid, signal.SIGKILL)
        run.wait()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("emulator.bus.locks._GUARDIAN_WAIT_S", 0.3)
            assert "guardian" in cellrig("bench", "check", "bench.toml").err
        hub.passes = lambda *_: True
        assert guardian_said(tmp_path)["off_confirmed"]
        assert "switched the tester off" in run.communicate(timeout=60)[1]
    assert_off(supply)
    summary = finish(tmp_path / "run", report=False).summary
    assert (summary["status"], summary["cause_code"], summary["off_confirmed"]) == (
        "interrupted",
        "killed",
        True,
    )


@posix_only
@pytest.mark.realtime
def test_a_run_that_comes_back_from_a_hang_does_not_switch_on_again(hub, tmp_path):
    hub.devices = [supply := PlainSupply()]
    with start_run(tmp_path, hub.slcan() | PLAIN, SCENARIO) as run:
        wait_for(lambda: supply.charge_a == -40)
        run.send_signal(signal.SIGSTOP)
        assert guardian_said(tmp_path)["cause_code"] == "hung"
        assert_off(supply)
        since = len(hub.seen)
        run.send_signal(signal.SIGCONT)
        run.communicate(timeout=60)
    summary = json.loads((tmp_path / "run" / "summary.json").read_bytes())
    assert (run.returncode, summary["cause_code"], summary["off_confirmed"]) == (3, "hung", True)
    assert not any(frame.data[0] for frame in hub.seen[since:] if frame.can_id == 0x301)
    assert not any(current_a for time_s, current_a in supply.history if time_s >= hub.seen[since].time_s)


@pytest.mark.realtime
def test_an_endless_loop_on_an_adapter_that_only_one_process_can_open(hub, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def decide(now):\n    while now.speed_kmh > 4:\n        pass\n    return 100.0\n", encoding="utf-8"
    )
    scenario = SCENARIO | {
        "steps": ["drive"],
        "strategy": {"name": "mine.py:decide", "compiled": False},
        "truck": {"route": str(FILES / "short-route.csv")},
    }
    hub.devices, hub.exclusive = [supply := PlainSupply()], True
    with start_run(tmp_path, hub.socketcand() | PLAIN, scenario) as run:
        run.communicate(timeout=300)
    assert "was ended" in guardian_said(tmp_path)["cause"]
    assert min(current_a for _, current_a in supply.history) < -1
    assert_off(supply)


def test_the_guardian_loads_no_numba():
    code = "import sys, emulator.world.guardian_process, emulator.bench.device_switch; exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", "from sys import exit; " + code]).returncode == 0


@pytest.mark.realtime
def test_a_run_whose_guardian_is_gone_stops(run_on, monkeypatch):
    started, start = [], emulator.world.guardian._start_apart
    monkeypatch.setattr("emulator.world.guardian._start_apart", lambda: started.append(start()) or started[0])
    summary = run_on(LONG, Tripping(lambda: started[0].kill()), bmu=PLAIN).summary
    assert (summary["cause_code"], summary["off_confirmed"]) == ("guardian-lost", True)


def test_a_current_that_is_found_on_waking_leaves_the_charge_unknown(hub, tmp_path):
    class Wayward(MockBmu):
        def tick(self, hub):
            if self._heard_s and time.perf_counter() - self._heard_s > 0.8:
                self.stuck_a, self.until_s = 20.0, time.perf_counter() + 0.3
            elif self.stuck_a and time.perf_counter() > self.until_s:
                self.stuck_a = None
            super().tick(hub)

    def watch(world):
        least_pct.append(float(world.ecu.protection.count.least_pct))

    hub.devices, least_pct = [Wayward(voltage_v=3.34)], []
    keys = {
        "steps": ["park for 2 s", "rest for 1 s"],
        "cell": {"soc_pct": 80},
    }
    bench = write_bench(tmp_path / "bench.toml", bmu=hub.join())
    runs.simulate(emulator.load_scenario(keys), tmp_path / "run", bench, watcher=watch)
    assert max(one for one in least_pct if one >= 0) > 20 and least_pct[-1] < 1
