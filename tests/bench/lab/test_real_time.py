"""What needs the true clock, threads and processes. The stories mostly sleep, so they go side by side."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import emulator
from tests.benches import Hub, MockBmu, PlainSupply, process, wait_for, write_bench
from tests.instruments import Ea
from tests.lab_devices import Inbox, Multimeter, SimServ

pytestmark = pytest.mark.realtime

SECRET = "hunter2-s3cr3t"


def run(folder, step, tables, **keys):
    scenario = emulator.load_scenario({"steps": [step], **keys})
    return emulator.run(
        scenario, folder / "run", bench=write_bench(folder / "bench.toml", **tables), report=False
    )


def an_adapter_that_comes_back_is_opened_again_beside_a_chamber(folder):
    def drop(bmu):
        for member in list(hub._members):
            member.close()
            del hub._members[member]

    with Hub() as hub, SimServ(air_c=25) as chamber:
        hub.devices = [MockBmu(drop)]
        tables = {"bmu": hub.socketcand() | {"off_wait_s": 30}, "pause": {}}
        tables["chamber"] = {"profile": "weiss-simserv", "resource": chamber.resource, "stop_at_end": True}
        summary = run(
            folder, "discharge at 20 A for 0.8 s", tables, safety={"feedback_timeout_s": 2, "follow_s": 3}
        ).summary
    assert (summary["status"], summary["pauses"] > 0, summary["off_confirmed"]) == ("passed", True, True)
    assert (summary["chamber"]["left"], chamber.heard[:2], chamber.running) == (
        "stopped",
        [25, "start"],
        False,
    )


def a_scpi_instrument_whose_watchdog_has_tripped_is_armed_again(folder):
    def hears(line):
        """Deaf from the step's current until its watchdog has ended that."""
        if not outage and supply.cell.charge_a == -40:
            outage.append(time.perf_counter())
        return not outage or time.perf_counter() > outage[0] + 3

    outage = []
    with closing(Ea(hears=hears)) as supply, Multimeter(replies={"T?": "31"}) as meter:
        tables = {"bmu": {"kind": "scpi", "resource": supply.resource, "profile": "ea-psb"}, "pause": {}}
        tables["thermometer"] = {"resource": meter.resource, "query": "T?"}
        result = run(folder, "discharge at 40 A for 4 s", tables)
    assert (result.status, result.summary["pauses"], result.summary["off_confirmed"]) == ("passed", 1, True)
    (resumed,), signals = [event for event in result.events() if event["kind"] == "resumed"], result.signals()
    assert signals["current_a"][signals["time_s"] > resumed["time_s"]].max() == pytest.approx(40, abs=0.1)
    assert (supply.heard.count("SYST:COMM:MON:ACT ON") > 1, signals["temperature_c"][-1]) == (True, 31)


def a_kill_is_told_and_so_is_the_guardians_failure_to_confirm_off(folder):
    if sys.platform == "win32":
        return
    (folder / "long.toml").write_text(
        'steps = ["discharge at 40 A for 60 s"]\nsafety.feedback_timeout_s = 2\n'
    )
    with Hub() as hub, Inbox() as inbox:
        hub.devices = [supply := PlainSupply()]
        bmu = hub.join() | {"profile": supply.profile, "options": {"sleep_after_open": 0}}
        bench = write_bench(folder / "bench.toml", bmu=bmu, notify={"urls": [inbox.url(SECRET)]})
        with process("run", folder / "long.toml", "--bench", bench, "--out", folder / "run") as started:
            wait_for(lambda: supply.charge_a == -40 or started.poll() is not None)
            hub.passes = lambda frame, sender: False
            started.kill()
            wait_for(lambda: len(inbox.messages) == 2, 60)
            assert SECRET not in "".join(started.communicate())
    said = dict(zip(inbox.headlines, inbox.messages, strict=True))
    assert (set(said), "Cut the power" in said["Off not confirmed"]["message"]) == (
        {"killed", "Off not confirmed"},
        True,
    )


STORIES = (
    a_kill_is_told_and_so_is_the_guardians_failure_to_confirm_off,
    a_scpi_instrument_whose_watchdog_has_tripped_is_armed_again,
    an_adapter_that_comes_back_is_opened_again_beside_a_chamber,
)


def test_the_stories(lab, tmp_path, monkeypatch):
    lab.run(["discharge at 1 A for 0.1 s"], {})  # compiles all, before any is timed
    monkeypatch.undo()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("emulator.bench.scpi.tester.ScpiTester.spare_switch", lambda tester: None)
    for story in STORIES:
        (tmp_path / story.__name__).mkdir()
    with ThreadPoolExecutor() as pool:
        for told in [pool.submit(story, tmp_path / story.__name__) for story in STORIES]:
            told.result()
