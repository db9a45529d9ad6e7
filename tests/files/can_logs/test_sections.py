import pytest

from emulator.files.can_logs.can_log import CanLog
from tests.truck_logs import joined


def lines(channel, can_id, first_s):
    return [f"({first_s + step / 10:.3f}) {channel} {can_id:03X}#{step:04X}\n" for step in range(300)]


def read(path, text, encoding="utf-8"):
    path.write_text("".join(text), encoding=encoding)
    log = CanLog(path)
    return joined(log.frames()).tolist(), log


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_channels_one_after_the_other_give_the_frames_of_the_mixed_log(tmp_path, encoding):
    text = lines("can0", 1, 100.02) + lines("can1", 2, 100.01) + lines("can2", 3, 105.03)
    expected, _ = read(tmp_path / "mixed.log", sorted(text))
    frames, log = read(tmp_path / "joined.log", [*text[:400], "noise\n", *text[400:]], encoding)
    assert frames == expected
    assert (log.counts()["jumps"], log.counts()["unreadable"]) == (0, 1)
    assert "merged by time" in log.notes()[0]


def test_a_channel_from_another_time_follows_the_first(tmp_path):
    frames, log = read(tmp_path / "joined.log", lines("can0", 1, 1000) + lines("can1", 2, 0))
    assert [frame[1] for frame in frames] == [1] * 300 + [2] * 300
    assert log.counts()["jumps"] == 1
