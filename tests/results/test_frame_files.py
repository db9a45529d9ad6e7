import io

import can
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.bus.frames import BEFORE_START_US, BMU_BUS, EXTENDED, NOTED_FRAME, Frame
from emulator.results import frame_log, frame_spool
from emulator.results.run_folder import FRAME_SPOOL

IDS = st.integers(0, 2**11 - 1) | st.integers(EXTENDED, EXTENDED + 2**29 - 1)


def noted(ticks, frame=Frame(0x123, 0), channel=BMU_BUS):  # noqa: B008
    return np.array(
        [(n * 10_000, frame.data, frame.can_id, frame.length, channel) for n in ticks], NOTED_FRAME
    )


@given(st.integers(0, 10**11), IDS, st.binary(max_size=8), st.integers(0, 1))
def test_python_can_reads_a_line_and_both_writers_agree(tick, can_id, payload, channel):
    frame = Frame.from_bytes(can_id, payload)
    line = frame_log.log_lines(noted([-1, tick], frame, channel))
    assert line == frame_log.log_line(tick / 100, f"can{channel}", frame)
    [read] = can.CanutilsLogReader(io.StringIO(line.decode()))
    assert (read.timestamp, read.channel, bytes(read.data)) == (tick / 100, f"can{channel}", payload)
    assert read.arbitration_id | EXTENDED * read.is_extended_id == can_id


@pytest.mark.parametrize("tick", [0, 1, 37, 99, 100])
def test_a_log_is_cut_at_a_time_across_blocks(tmp_path, monkeypatch, tick):
    monkeypatch.setattr(frame_log, "_BLOCK_BYTES", 111)
    (tmp_path / "log").write_bytes(frame_log.log_lines(noted(range(100))))
    frame_log.cut_log_at(tmp_path / "log", tick / 100)
    assert (tmp_path / "log").read_bytes() == frame_log.log_lines(noted(range(tick)))


def test_the_frames_before_a_time_are_those_of_the_run_that_was_carried_on(tmp_path, monkeypatch):
    monkeypatch.setattr(frame_spool, "_BLOCK_FRAMES", 7)
    assert frame_spool.frames_before(tmp_path, 1.0, 3) == []
    killed, resumed = noted([-1, *range(30)], Frame(1, 0)), noted([-1, -1, *range(20, 40)], Frame(2, 0))
    (tmp_path / FRAME_SPOOL).write_bytes(killed.tobytes() + resumed.tobytes() + b"torn")

    def before(time_s):
        return [(at_s, frame.can_id) for at_s, frame in frame_spool.frames_before(tmp_path, time_s, 2)]

    assert before(0.0) == [(BEFORE_START_US / 1e6, 1), (0.0, 1)]
    assert before(0.1) == [(0.09, 1), (0.1, 1)]
    assert before(0.29) == [(0.28, 2), (0.29, 2)]
