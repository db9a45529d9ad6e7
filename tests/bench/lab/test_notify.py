"""Notifications, sent to a web server of the test's own."""

import logging
from types import SimpleNamespace

import pytest

from emulator.bench.lab.notify import Notifier
from tests.benches import wait_for, write_bench
from tests.lab_devices import Inbox

pytestmark = pytest.mark.realtime

SECRET = "hunter2-s3cr3t"


@pytest.fixture
def inbox(devices, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return devices(Inbox())


def test_a_lost_link_is_told_at_once_past_a_hung_server_and_no_output_has_the_secret(
    lab, inbox, tmp_path, monkeypatch, capfd, caplog
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("TELL", inbox.url(SECRET))
    monkeypatch.setattr(Notifier.__init__, "__defaults__", (lab.perf_counter,))
    notify = {
        "urls": [inbox.url(SECRET, "hang"), inbox.url(SECRET, "refuse")],
        "urls_env": "TELL",
        "wait_s": 1,
    }
    seen = SimpleNamespace(day=False, fault=False)

    def script():
        lab.cable_is_out = lab.run_s >= 1
        if lab.run_s >= 0.9 and not seen.day:
            seen.day = wait_for(lambda: inbox.messages, 60)
        if lab.world and lab.world.stop and not seen.fault:  # while Off is still being repeated
            seen.fault = wait_for(lambda: "fault, feedback-lost" in inbox.headlines, 60)

    lab.script = script
    run = lab.run(["discharge at 9 A for 5 s"], {"notify": notify | {"every_h": 1.6 / 3600}}, report=True)
    wait_for(lambda: "Off not confirmed" in inbox.headlines, 1)
    day, fault = (inbox.messages[inbox.headlines.index(name)] for name in ("running", "fault, feedback-lost"))
    assert ("discharge at 9 A" in day["message"], "°C" in day["message"], fault["type"]) == (
        True,
        True,
        "failure",
    )
    assert {one["code"] for one in run.summary["warnings"]} == {"notify-failed"}
    outputs = [path.read_bytes() for path in run.folder.rglob("*") if path.is_file()]
    outputs += [text.encode() for text in (*capfd.readouterr(), caplog.text, repr(inbox.messages), repr(run))]
    assert (len(outputs) > 10, [output for output in outputs if SECRET.encode() in output]) == (True, [])


def test_the_end_of_a_test_is_told_and_junit_has_no_secret(cellrig, inbox, tmp_path):
    write_bench(tmp_path / "bench.toml", notify={"urls": inbox.url(SECRET), "wait_s": 60})
    (tmp_path / "mine.toml").write_text('steps = ["rest for 1 s"]\n')
    outcome = cellrig(
        "test", "mine.toml", "--bench", "bench.toml", "--out", "out", "--junit", "out/junit.xml"
    )
    assert (outcome.status, [message["title"] for message in inbox.messages]) == (0, ["cellrig mine: ended"])
    written = [path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert SECRET.encode() not in b"".join(written) + repr(outcome).encode()


def test_a_url_that_apprise_does_not_know_is_refused_unseen(cellrig, inbox, tmp_path):
    write_bench(tmp_path / "bench.toml", notify={"urls": [inbox.url(SECRET), f"no-such-service://{SECRET}"]})
    outcome = cellrig("bench", "check", "bench.toml")
    assert (outcome.status, "URL number 2" in outcome.err, SECRET in repr(outcome)) == (2, True, False)
    assert inbox.messages == []
