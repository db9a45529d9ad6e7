import threading
from pathlib import Path

import pytest

from emulator.results.streams import RESERVE, Streams


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_told_and_the_reserve_is_given_up(tmp_path):
    (tmp_path / "rows").symlink_to("/dev/full")
    streams = Streams(tmp_path, ["rows", "events"])
    streams.go_to_background()
    assert (tmp_path / RESERVE).exists()
    streams.append("rows", b"1")
    streams.append("events", b"2")
    streams.flush()
    streams.come_to_foreground()
    assert (streams.failure, (tmp_path / RESERVE).exists()) == ("No space left on device", False)
    assert (tmp_path / "events").read_bytes() == b"2"
    streams.close()


def test_a_disk_that_hangs_holds_nothing_up_and_loses_nothing(tmp_path):
    streams, disk = Streams(tmp_path, ["rows"]), threading.Event()
    streams.go_to_background()
    streams.flush(disk.wait)
    for byte in range(200):
        streams.append("rows", bytes([byte]))
        streams.flush()
    assert "does not answer" in streams.failure
    disk.set()
    streams.close()
    assert (tmp_path / "rows").read_bytes() == bytes(range(200))
