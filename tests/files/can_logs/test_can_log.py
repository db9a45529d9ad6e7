import gzip
import struct
import tracemalloc

import can
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from emulator.bus.frames import EXTENDED, Frame
from emulator.errors import InputError
from emulator.files.can_logs import can_log
from emulator.files.can_logs.can_log import CanLog, check_truck_log
from tests.can_logs import all_frames
from tests.truck_logs import TRUCK, assert_same_rows, candump, cruising, joined, replay, timed, town_drive

pytestmark = pytest.mark.slow

FRAMES = timed(lambda time_s: [*cruising(CCVS1={"speed": 50 + time_s}), Frame(0x123, 0x0201, 2)], 10)
WRITTEN = ["log", "asc", "blf", "trc", "mf4"]


@pytest.fixture(params=[50, 16_384], ids=["small chunks", "one chunk"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(can_log, "_CHUNK_FRAMES", request.param)

    def read_lines(lines):
        (tmp_path / "drive.log").write_text("".join(lines))
        log = CanLog(tmp_path / "drive.log")
        return joined(log.frames()), log

    return read_lines


def write_with_python_can(path, frames=FRAMES, **options):
    if path.suffix == ".mf4":
        pytest.importorskip("asammdf")
    with can.Logger(path, **options) as writer:
        for time_us, can_id, data, length in frames.tolist():
            message = can.Message(
                timestamp=1.7e9 + time_us / 1e6,
                arbitration_id=can_id & ~EXTENDED,
                is_extended_id=bool(can_id & EXTENDED),
                data=Frame(can_id, data, length).payload(),
                channel=0,
            )
            writer.on_message_received(message)
    return path


def assert_nearly_the_frames(frames, expected):
    np.testing.assert_allclose(frames["time_us"], expected["time_us"], atol=1)
    assert_same_rows(frames, expected[["can_id", "data", "length"]])


@pytest.mark.parametrize("suffix", WRITTEN)
def test_what_python_can_writes_is_read_whatever_the_name(tmp_path, suffix):
    log = CanLog(write_with_python_can(tmp_path / f"drive.{suffix}").rename(tmp_path / "drive.txt"))
    assert_nearly_the_frames(joined(log.frames()), FRAMES)
    assert log.notes() == [] and log.counts()["frames"] == len(FRAMES)


@pytest.mark.parametrize(
    ("suffix", "lost_bytes"), [("log", 25), ("asc", 40), ("trc", 40), ("blf", 900), ("gz", 900)]
)
def test_a_cut_file_keeps_its_whole_frames_and_says_so(tmp_path, suffix, lost_bytes):
    path = tmp_path / f"drive.{suffix}"
    content = (
        gzip.compress("".join(candump(FRAMES)).encode())
        if suffix == "gz"
        else write_with_python_can(path).read_bytes()
    )
    path.write_bytes(content[:-lost_bytes])
    log = CanLog(path)
    frames = joined(log.frames())
    assert len(FRAMES) / 4 < len(frames) < len(FRAMES)
    assert_nearly_the_frames(frames, FRAMES[: len(frames)])
    assert log.counts()["cut"] == 1 and "cut short" in log.notes()[0]


def test_no_cut_in_a_last_line_gives_a_wrong_frame(read):
    *lines, last = candump(FRAMES[:7])
    for length in range(1, len(last) - 1):
        frames, log = read([*lines, last[:length]])
        assert (len(frames), log.counts()["cut"]) == (6, 1)
    frames, log = read([*lines, last.strip()])
    assert (len(frames), log.notes()) == (7, [])


def test_a_short_last_frame_of_its_usual_length_needs_no_line_end(read):
    frames, log = read(["".join(candump(FRAMES)).strip()])
    assert (len(frames), log.notes()) == (len(FRAMES), [])


def test_the_zeros_after_a_power_cut_lose_no_frames(read):
    frames, log = read([*candump(FRAMES), "\0" * 3_000_000])
    assert (len(frames), log.counts()["cut"]) == (len(FRAMES), 1)


def test_a_file_past_the_size_limit_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr(can_log, "MAX_LOG_BYTES", 1000)
    with pytest.raises(InputError, match="the limit"):
        read(candump(FRAMES))


def test_a_log_that_is_one_endless_line_is_not_called_empty(read):
    with pytest.raises(InputError, match="a line is longer"):
        read(["1" * 2_000_000])


def test_a_finished_mf4_file_with_its_index_first_keeps_the_frames_before_a_cut(tmp_path):
    path = write_with_python_can(tmp_path / "drive.mf4", FRAMES[:200], compression_level=0)
    content = bytearray(path.read_bytes())
    data_link_at = content.index(b"##DG") + 40
    (data_at,) = struct.unpack_from("<Q", content, data_link_at)
    kind, size = struct.unpack_from("<4s4xQ", content, data_at)
    assert kind == b"##DT"
    struct.pack_into("<Q", content, data_link_at, len(content))
    path.write_bytes(content + content[data_at : data_at + 24 + (size - 24) // 2 + 5])
    log = CanLog(path)
    assert_nearly_the_frames(joined(log.frames()), FRAMES[:100])
    assert log.counts()["cut"] == 1


def test_a_finished_mf4_file_that_was_cut_is_refused_quietly(tmp_path, capfd):
    path = write_with_python_can(tmp_path / "drive.mf4", FRAMES[:200])
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cut or damaged"):
        list(CanLog(path).frames())
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_log_saved_on_windows(tmp_path, encoding):
    text = "# Fahrt über Land\n\n" + "".join(candump(FRAMES))
    (tmp_path / "drive.log").write_text(text, encoding, newline="\r\n")
    log = CanLog(tmp_path / "drive.log")
    assert_same_rows(joined(log.frames()), FRAMES)
    assert log.notes() == []


def test_a_runs_own_log_replays_exactly(read):
    frames = town_drive()[1][:8000]
    bmu = timed(lambda _: [Frame(0x18FF10F4 | EXTENDED, 7)], 40, period_s=0.01)
    lines = sorted(
        candump(frames, "truck") + candump(bmu, "bmu"), key=lambda line: float(line[1:].split(")")[0])
    )
    got, log = read(lines)
    assert_same_rows(replay(got)[0], replay(frames)[0])
    assert log.notes() == []


def test_a_second_channel_with_the_same_frames_is_dropped(read):
    pairs = zip(candump(FRAMES), candump(FRAMES, "can1", 0.0002), strict=True)
    frames, log = read(line for pair in pairs for line in pair)
    assert_same_rows(frames, FRAMES)
    assert log.counts()["duplicates"] == len(FRAMES) and "808 duplicate frames" in " ".join(log.notes())


def test_the_second_channel_takes_over_before_signals_go_stale(read):
    first = candump(FRAMES[:400])
    frames, _ = read(sorted(first + candump(FRAMES, "can1"), key=lambda line: float(line[1:].split(")")[0])))
    signals, _ = replay(frames)
    assert signals["usable"].all() and signals["speed_kmh"][-1] == 60


def test_channels_written_in_blocks_are_sorted(read):
    truck, other = FRAMES[FRAMES["length"] == 8], FRAMES[FRAMES["length"] == 2]
    lines = []
    for second in range(11):
        lines += candump(truck[truck["time_us"] // 1e6 == second])
        lines += candump(other[other["time_us"] // 1e6 == second], "can1")
    frames, log = read(lines)
    assert_same_rows(
        np.sort(frames, order=["time_us", "can_id"]), np.sort(FRAMES, order=["time_us", "can_id"])
    )
    assert (np.diff(frames["time_us"]) >= 0).all()
    assert log.counts()["jumps"] == 0 and log.counts()["reordered"] == 90


@pytest.mark.parametrize("shift_s", [-0.5, -6.5, -1.6e9, 1.6e9])
def test_after_the_clock_is_set_time_runs_on(read, shift_s):
    frames, log = read(candump(FRAMES[:404], start_s=1.6e9) + candump(FRAMES[404:], start_s=1.6e9 + shift_s))
    assert_same_rows(frames, FRAMES[["can_id", "data"]])
    np.testing.assert_allclose(frames["time_us"], FRAMES["time_us"], atol=1001)
    assert (log.counts()["jumps"], log.counts()["gaps"]) == (1, 0)


@pytest.mark.parametrize("shift_s", [-6.55, 6.55, 1e8])
def test_one_stray_time_moves_no_other_frame(read, shift_s):
    lines = candump(FRAMES, start_s=100)
    lines[399:400] = candump(FRAMES[399:400], start_s=100 + shift_s)
    frames, log = read(lines)
    assert_same_rows(frames, FRAMES)
    assert (log.counts()["jumps"], log.counts()["gaps"]) == (1, 0)


def test_a_gap_stays_and_is_counted(read):
    frames, log = read(candump(FRAMES[:400]) + candump(FRAMES[400:], start_s=60))
    assert frames["time_us"][-1] == 70e6
    assert log.notes() == ["The log has 1 gap with no frames, 60.1 s in all."]


def test_bad_lines_are_skipped_and_the_first_is_named(read):
    lines = candump(FRAMES)
    lines[5:5] = ["(0.0) can0 18FEF100#GG\n", "(nan) can0 123#00\n", "(1e300) can0 123#00\n", "oops\n"]
    frames, log = read(lines)
    assert_same_rows(frames, FRAMES)
    assert log.notes() == ["Skipped 4 unreadable lines in the log, the first at line 6."]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time_s,speed_kmh\n0,1\n1,2\n", "not a CAN log.*time_s,speed_kmh"),
        ("  can0  18FEF100   [8]  00 00 00 00 00 00 00 00\n", "no times.*candump -L"),
        ("(0.0) can0 123#00\n(0.1) can0 123#01\n", "no truck signals.*2 frames.*123.*signal map"),
        ("(0.0) can0 18FEF100#FFFFFFFFFFFFFFFF\n", "no truck signals.*18FEF100"),
        ("(0.0) can0 123#00\n" + "words\n" * 2000, "drive.log:2: from here on"),
        ("(0.0) can0 123#00\n" + "\n" * 2000, "drive.log:2: from here on"),
        ("".join(f"({day * 86400}.0) can0 123#00\n" for day in range(500)), "limit of 400 days"),
        ("".join(candump(FRAMES) + candump(FRAMES, start_s=3 * 86400)), "1 gap of 3.0 days.*21 s of frames"),
        ("Logger 7\n" + "0.1 A 18FEF100 in 00 11\n" * 9, "taken for ASC.*save it as candump"),
    ],
    ids=range(10),
)
def test_a_log_that_cannot_drive_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "drive.log").write_text(text)
    with pytest.raises(InputError, match=message):
        check_truck_log(tmp_path / "drive.log", TRUCK)


def test_the_check_reads_only_the_start_of_a_log(tmp_path, monkeypatch):
    monkeypatch.setattr(can_log, "_CHUNK_FRAMES", 100)
    monkeypatch.setattr(can_log, "_CHECKED_FRAMES", 300)
    path = tmp_path / "drive.log"
    path.write_text("".join(candump(FRAMES)) + "words\n" * 2000)
    check_truck_log(path, TRUCK)
    with pytest.raises(InputError):
        list(CanLog(path).frames())


def test_memory_stays_flat_even_when_the_clock_stands_still(tmp_path, monkeypatch):
    monkeypatch.setattr(can_log, "_CHUNK_FRAMES", 200)
    monkeypatch.setattr("emulator.files.can_logs.timeline._MOST_FRAMES_HELD", 500)
    peaks = []
    for count in (2000, 2000, 20_000):
        (tmp_path / "drive.log").write_text("(1.0) can0 123#00\n" * count)
        frames = CanLog(tmp_path / "drive.log").frames()
        next(frames)
        tracemalloc.start()
        assert max(map(len, frames)) < 1000
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 300_000


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    contents = [
        write_with_python_can(folder / f"a.{kind}", FRAMES[:12]).read_bytes() for kind in WRITTEN[:-1]
    ]
    with can.BLFWriter(folder / "plain.blf", compression_level=0) as writer:
        for message in all_frames(folder / "a.log"):
            writer.on_message_received(message)
    screen = (
        b" (2024-03-01 10:00:00.5)  can1  18FEF100   [2]  00 01\n (3.5)  can1  123   [1]  remote request\n"
    )
    cl3000 = b"# Time: 20171211T082554\nTimestamp;Type;ID;Data\n11T082554602;1;cf00203;cd402800043828ff\n"
    return [*contents, (folder / "plain.blf").read_bytes(), screen * 15, cl3000 * 3]


PIECES = [
    b"",
    b"\n",
    b" ",
    b"-",
    b"nan",
    b"inf",
    b"9" * 30,
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"#",
    b";",
    "²".encode(),
]


@settings(max_examples=500, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, 6),
    st.lists(
        st.tuples(st.integers(0, 2000), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=4)),
        min_size=1,
        max_size=6,
    ),
)
def test_a_mangled_log_gives_ordered_frames_or_an_input_error(tmp_path, samples, kind, edits):
    content = bytearray(samples[kind])
    for at, removed, piece in edits:
        at %= len(content)
        content[at : at + (len(piece) if content.startswith(b"LOGG") else removed)] = piece
    (tmp_path / "mangled").write_bytes(content)
    log = CanLog(tmp_path / "mangled")
    try:
        chunks = list(log.frames())
    except InputError as error:
        assert "mangled" in str(error)
        return
    times_us = [time_us for chunk in chunks for time_us in chunk["time_us"]]
    assert times_us == sorted(times_us) and times_us[:1] in ([], [0])
    assert len(times_us) == log.counts()["frames"] and all(note.endswith(".") for note in log.notes())


def test_a_night_in_a_log_is_played_if_the_whole_log_has_enough_beside_it(tmp_path, monkeypatch):
    monkeypatch.setattr(can_log, "_FREE_SILENCE_S", 100)
    monkeypatch.setattr(can_log, "_CHUNK_FRAMES", 50)
    path = tmp_path / "drive.log"
    path.write_text("".join(candump(FRAMES[:8]) + candump(FRAMES, start_s=1000)))
    check_truck_log(path, TRUCK)
    path.write_text("".join(candump(FRAMES[:8]) + candump(FRAMES[:100], start_s=1000)))
    with pytest.raises(InputError, match="split the file at the gaps"):
        check_truck_log(path, TRUCK)


def test_a_blf_file_whose_containers_have_no_checksum_is_whole(tmp_path):
    content = write_with_python_can(tmp_path / "drive.blf", max_container_size=4000).read_bytes()
    (at,) = struct.unpack_from("<L", content, 4)
    stripped = bytearray(content[:at])
    while at < len(content):
        (size,) = struct.unpack_from("<L", content, at + 8)
        stripped += content[at : at + 8] + struct.pack("<L", size - 4) + content[at + 12 : at + size - 4]
        stripped += bytes(size % 4)
        at += size + size % 4
    struct.pack_into("<Q", stripped, 16, len(stripped))
    (tmp_path / "drive.blf").write_bytes(stripped)
    log = CanLog(tmp_path / "drive.blf")
    assert_nearly_the_frames(joined(log.frames()), FRAMES)
    assert log.notes() == []


@pytest.mark.parametrize("start_s", [12, 1.7e9])
@pytest.mark.parametrize(("unit", "per_s"), [("milli", 10**3), ("micro", 10**6), ("nano", 10**9)])
def test_candump_lines_with_whole_numbers_of_a_smaller_unit(read, start_s, unit, per_s):
    stamps = [int(start_s) * per_s + time_us * per_s // 10**6 for time_us in FRAMES["time_us"].tolist()]
    frames, log = read(
        f"({stamp}){line.split(')')[1]}" for stamp, line in zip(stamps, candump(FRAMES), strict=True)
    )
    assert_nearly_the_frames(frames, FRAMES)
    assert log.notes() == [f"The log's times were read as {unit}seconds."]
