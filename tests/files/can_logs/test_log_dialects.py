import can
import pytest

from emulator.files.can_logs.can_log import CanLog
from tests.can_logs import all_frames

pytestmark = pytest.mark.slow

SPEED = (0x18FEF100, True, "f38057dcffffffff")
BYTES = "F3 80 57 DC FF FF FF FF"
ASC = f"1  18FEF100x  Rx   d 8 {BYTES}"

DIALECTS = {
    "candump with a direction": ("(1.5) can0 18FEF100#F38057DCFFFFFFFF R", 1.5),
    "candump with a length code": ("(1.5) can0 18FEF100#F38057DCFFFFFFFF_C", 1.5),
    "candump FD": ("(1.5) can0 18FEF100##1F38057DCFFFFFFFF", 1.5),
    "screen with text": (f" (001.500000)  can0  18FEF100   [8]  {BYTES}   '..W#) ...'", 1.5),
    "screen with flags": (f" (1.5)  can0  RX - -  18FEF100   [8]  {BYTES}", 1.5),
    "screen with a date": (f" (1970-01-02 00:00:01.500000)  can0  18FEF100  [08]  {BYTES}", 86_401.5),
    "ASC with no header": (f"1.5 {ASC}", 1.5),
    "ASC with no events line": (
        f"date Mon Jan 1 10:00:00 2024\nbase hex  timestamps absolute\n1.5 {ASC}",
        1.5,
    ),
    "ASC with a French date": (
        f"date mer. févr. 7 10:00:00 2024\nBegin Triggerblock mer. févr.\n1.5 {ASC}",
        1.5,
    ),
    "ASC before the trigger": (f"base hex timestamps absolute\n  -1.5 {ASC}", -1.5),
    "ASC with a decimal comma": (f"1,5 {ASC}", 1.5),
    "ASC relative": (
        f"base hex timestamps relative\n1.0 CAN 1 Status:chip status error active\n0.5 {ASC}",
        1.5,
    ),
    "ASC decimal": (
        "base dec timestamps absolute\n1.5 1 419361024x Rx d 8 243 128 87 220 255 255 255 255",
        1.5,
    ),
    "ASC with names": (f"1.5 1  EEC1  Rx  d 8 {BYTES}  Length = 5 BitCount = 141 ID = 419361024x", 1.5),
    "ASC FD": (f"1.5 CANFD 1 Rx 18FEF100x CCVS1 1 0 8 8 {BYTES} 102203 133 303000 0 0 0 0 0", 1.5),
    "TRC 1.0": (f";####\n  1)  1500  18FEF100  8  {BYTES}", 1.5),
    "TRC 1.2": (f";$FILEVERSION=1.2\n  1)  1500.000 1 Rx 18FEF100  8  {BYTES}", 1.5),
    "TRC 1.3": (f";$FILEVERSION=1.3\n  1)  1500.000 1 Rx 18FEF100 - 8  {BYTES}", 1.5),
    "TRC 2.0": (f";$FILEVERSION=2.0\n;$COLUMNS=O,T,I,d,l,D\n  1500.000 DT 18FEF100 Rx 8  {BYTES}", 1.5),
    "Kvaser": (f"Kvaser Memorator Log\n=====\n  1.500000  1    18FEF100x   Rx     8  {BYTES}      17", 1.5),
    "Kvaser decimal": (
        "   Format of data field: DEC\n   Format of id field:   DEC\n"
        "  1.500000  1   419361024x   Rx     8  243 128  87 220 255 255 255 255     17",
        1.5,
    ),
    "CL3000 with more columns": (
        "Timestamp,Lost,Type,ID,Length,Data\n2000/01/01T00:01:01.500,0,1,18fef100,8,f38057dcffffffff",
        86_461.5,
    ),
}


def contents(message):
    return message.arbitration_id, message.is_extended_id, message.data.hex()


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialect(tmp_path, dialect):
    text, time_s = DIALECTS[dialect]
    (tmp_path / "log").write_text(text + "\n", "utf-8")
    (message,) = all_frames(tmp_path / "log")
    assert (message.timestamp, contents(message)) == (time_s, SPEED)


def test_candump_steps_are_added_up(tmp_path):
    steps_s = [0.001, 0.004, 0.005] * 20
    (tmp_path / "log").write_text("".join(f" ({step:010.6f})  can0  123   [1]  00\n" for step in steps_s))
    assert list(all_frames(tmp_path / "log"))[-1].timestamp == pytest.approx(0.2)


def test_cl3000_runs_over_midnight(tmp_path):
    (tmp_path / "log").write_text("Timestamp;Type;ID;Data\n11T235959900;0;123;00\n12T000000100;0;123;01\n")
    first, second = all_frames(tmp_path / "log")
    assert second.timestamp - first.timestamp == pytest.approx(0.2) and not first.is_extended_id


def test_error_and_remote_frames_are_counted_and_left_out(tmp_path):
    (tmp_path / "log").write_text(
        "(0.0) can0 20000004#0004000000000000\n(0.1) can0 123#R8\n(0.2) can0 123#\n"
    )
    log = CanLog(tmp_path / "log")
    assert [chunk.tolist() for chunk in log.frames()] == [[(0, 0x123, 0, 0)]]
    assert (log.counts()["error_frames"], log.counts()["remote_frames"]) == (1, 1)


def test_a_blf_object_of_size_zero_ends_the_reading(tmp_path):
    with can.BLFWriter(tmp_path / "log.blf", compression_level=0) as writer:
        for time_s in range(3):
            writer.on_message_received(can.Message(timestamp=time_s, data=b"12345678"))
    content = bytearray((tmp_path / "log.blf").read_bytes())
    size_at = content.rindex(b"LOBJ") + 8
    content[size_at : size_at + 4] = bytes(4)
    (tmp_path / "log.blf").write_bytes(content)
    log = CanLog(tmp_path / "log.blf")
    assert (sum(map(len, log.frames())), log.counts()["cut"]) == (2, 1)


def test_every_sample_agrees_with_python_can(data):
    paths = [*(data / "can-formats").iterdir(), data / "j1939-logs" / "parked-paccar-mx.trc"]
    assert len(paths) > 10
    for path in paths:
        theirs = list(can.LogReader(path))
        expected = [message for message in theirs if not (message.is_error_frame or message.is_remote_frame)]
        ours, log = list(all_frames(path)), CanLog(path)
        assert list(map(contents, ours)) == list(map(contents, expected)), path.name
        offsets_s = [mine.timestamp - other.timestamp for mine, other in zip(ours, expected, strict=True)]
        assert max(offsets_s, default=0) - min(offsets_s, default=0) < 1e-6, path.name
        list(log.frames())
        assert log.counts()["remote_frames"] == sum(message.is_remote_frame for message in theirs), path.name
        assert (log.counts()["unreadable"], log.counts()["cut"]) == (0, 0), path.name


def test_the_mf4_sample_agrees_with_python_can(data):
    pytest.importorskip("asammdf")
    path = data / "j1939-logs" / "parked-canedge.mf4"
    with can.LogReader(path) as reader:
        for _, mine, other in zip(range(5000), all_frames(path), reader, strict=False):
            assert (contents(mine), mine.channel) == (contents(other), str(other.channel))


def test_half_a_loggers_mf4_file_gives_its_first_half(data, tmp_path):
    pytest.importorskip("asammdf")
    content = (data / "j1939-logs" / "parked-canedge.mf4").read_bytes()
    (tmp_path / "half.mf4").write_bytes(content[: len(content) // 2])
    log = CanLog(tmp_path / "half.mf4")
    assert list(log.frames())[-1]["time_us"][-1] == pytest.approx(200e6, rel=0.1)
    assert "unfinalised" in log.notes()[0]


@pytest.mark.parametrize(
    "text",
    [
        '"Timestamp";"Type";"ID";"Data"\n"11T082554602";"1";"cf00203";"cd40"\n',
        "Data;ID;Type;Timestamp\ncd40;cf00203;1;11T082554602\n",
    ],
)
def test_a_cl3000_log_that_a_spreadsheet_saved(tmp_path, text):
    (tmp_path / "log.txt").write_text(text)
    assert [(one.arbitration_id, one.data.hex()) for one in all_frames(tmp_path / "log.txt")] == [
        (0xCF00203, "cd40")
    ]
