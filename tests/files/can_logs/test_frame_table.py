import csv
import datetime
import gzip

import can
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from emulator.bus.frames import EXTENDED, Frame
from emulator.errors import InputError
from emulator.files.can_logs import frame_table
from emulator.files.can_logs.can_log import CanLog
from tests.files.can_logs.test_can_log import assert_nearly_the_frames, write_with_python_can
from tests.truck_logs import cruising, joined, timed

FRAMES = timed(lambda time_s: [*cruising(CCVS1={"speed": 50 + time_s}), Frame(0x1A3, 0x0201, 2)], 3)
CAR = timed(lambda _: [Frame(0x100, 0x0201, 2)], 3)
SPY = "Line,Abs Time(Sec),Rel Time (Sec),Status,Er,Tx,Description,Network,Node,"
MIDNIGHT = datetime.datetime(2024, 12, 31, 23, 59, 59)


def cells(data, form="{:02X}", count=8, blank=""):
    return ",".join([form.format(byte) for byte in data] + [blank] * (count - len(data)))


def moment(time_s):
    return MIDNIGHT + datetime.timedelta(seconds=time_s)


# The header, and a row from the time, the identifier, whether that is extended, and the data.
LAYOUTS = {
    "plain": ("Timestamp,ID,DLC,Data", lambda t, i, x, d: f"{t:.4f},{i:X},{len(d)},{d.hex(' ')}"),
    "with CL3000's names": ("Timestamp;Type;ID;Data", lambda t, i, x, d: f"{t + 99:.3f};{x:d};{i:x};{d.hex()}"),
    "SavvyCAN": (
        "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8",
        lambda t, i, x, d: f"{t * 1e6 + 5e7:.0f},{i:08X},{str(x).lower()},Rx,0,{len(d)},{cells(d, blank='00')},",
    ),
    "CANedge": (
        "TimestampEpoch;BusChannel;ID;IDE;DLC;DataLength;Dir;EDL;BRS;ESI;RTR;DataBytes",
        lambda t, i, x, d: f"{t + 1.7e9:.6f};1;{i:X};{x:d};{len(d)};{len(d)};0;0;0;0;0;{d.hex().upper()}",
    ),
    "Vehicle Spy": (
        "Vehicle Spy 3 Bus Traffic File\nSave Date,1/2/2025\nStart Time,2:52:41 pm\n\n"
        "Network Description,Hardware,Network,Protocol,Baud Rate\nHS CAN,Default,HS CAN,CAN,250000,\n\n"
        f"{SPY}ID,Cycle,Ch,B1-256,Dyn,Symbol Type,Strt-PPI-NULL-Sync-Res,CRC,Value,Trigger,Signals\n"
        f"{SPY}Arb ID,Remote/EDL-BRS-ESI,Xtd,B1,B2,B3,B4,B5,B6,B7,B8,Value,Trigger,Signals\n"
        f"{SPY}PT,Trgt,Src,B1,B2,B3,B4,B5,B6,B7,B8,Value,Trigger,Signals",
        lambda t, i, x, d: f"1,{t + 2550},0.001,0,F,F,HS CAN ${i:X},HS CAN,,{i:X},F,{'FT'[x]},{cells(d)},,,V,5,mph",
    ),
    "decimal numbers": (
        "time [ms],can_id,Byte0,Byte1,Byte2,Byte3,Byte4,Byte5,Byte6,Byte7",
        lambda t, i, x, d: f"{t * 1e3:.1f},{i},{cells(d, '{}')}",
    ),
    "milliseconds unsaid": ("Data\tTime\tIdentifier", lambda t, i, x, d: f"{d.hex('-')}\t{t * 1e3:.0f}\t{i:#x}"),
    "a decimal comma": ("Zeit;ID;Data", lambda t, i, x, d: f"{t:.3f};{i:X}h;{d.hex(' ')}".replace(".", ",")),
    "spaces": ("Time ID DLC Data", lambda t, i, x, d: f"{t:.3f} {i:X} {len(d)} {d.hex(' ')}"),
    "dates": ("Timestamp,ID,DLC,Data", lambda t, i, x, d: f"{moment(t):%Y-%m-%dT%H:%M:%S.%f},{i:X},{len(d)},{d.hex()}"),
    "times of day": ("Time,ID,Data", lambda t, i, x, d: f"{moment(t):%H:%M:%S.%f},{i:X},{d.hex()}"),
}  # fmt: skip


def text_of(layout, frames=FRAMES):
    header, row = LAYOUTS[layout]
    rows = [
        row(time_us / 1e6, can_id & ~EXTENDED, can_id >= EXTENDED, Frame(can_id, data, length).payload())
        for time_us, can_id, data, length in frames.tolist()
    ]
    return "\n".join([header, *rows, ""])


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(frame_table, "FRAMES_SAMPLED", 60)

    def read_table(content):
        (tmp_path / "frames").write_bytes(content.encode() if isinstance(content, str) else content)
        log = CanLog(tmp_path / "frames")
        return joined(log.frames()), log

    return read_table


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(read, layout):
    frames, log = read(text_of(layout))
    assert_nearly_the_frames(frames, FRAMES)
    assert log.warnings() == [] and log.counts()["unreadable"] == 0


def test_python_cans_own_table(tmp_path):
    path = write_with_python_can(tmp_path / "drive.csv", FRAMES)
    with can.CSVWriter(path, append=True) as writer:
        writer.on_message_received(can.Message(timestamp=1.7e9 + 3, is_error_frame=True))
        writer.on_message_received(can.Message(timestamp=1.7e9 + 3, is_remote_frame=True, dlc=8))
    log = CanLog(path)
    assert_nearly_the_frames(joined(log.frames()), FRAMES)
    assert (log.counts()["error_frames"], log.counts()["remote_frames"]) == (1, 1)


def test_a_workbook_a_parquet_file_and_a_packed_file(read, tmp_path):
    header, *rows = csv.reader(text_of("plain").splitlines())
    rows = [[float(time), can_id, int(length), data] for time, can_id, length, data in rows]
    book = openpyxl.Workbook()
    for row in [header, *rows]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    pq.write_table(pa.table(dict(zip(header, zip(*rows, strict=True), strict=True))), tmp_path / "table")
    for content in (
        (tmp_path / "book.xlsx").read_bytes(),
        (tmp_path / "table").read_bytes(),
        gzip.compress(text_of("plain").encode()),
    ):
        assert_nearly_the_frames(read(content)[0], FRAMES)


@pytest.mark.parametrize("layout", ["plain", "CANedge", "times of day"])
def test_no_cut_in_a_last_row_gives_a_wrong_frame(read, layout):
    text = text_of(layout, FRAMES[:19]).strip()
    assert read(text)[1].counts()["cut"] == 0
    for lost in range(1, len(text.splitlines()[-1])):
        frames, log = read(text[:-lost])
        assert (len(frames), log.counts()["cut"]) == (18, 1)


def test_a_bad_row_is_counted_and_a_repeated_header_is_not(read):
    lines = text_of("plain").splitlines(keepends=True)
    lines[9:9] = ["0.1,18FEF100,8,00 11\n", lines[0], "\n"]
    frames, log = read("".join(lines))
    assert_nearly_the_frames(frames, FRAMES)
    assert log.notes() == ["Skipped 1 unreadable line in the log, the first at line 10."]


def test_a_unit_that_nothing_shows_is_asked_for(read):
    assert_nearly_the_frames(read(text_of("SavvyCAN", CAR))[0], CAR)
    assert_nearly_the_frames(read(text_of("plain", CAR))[0], CAR)
    with pytest.raises(InputError, match=r'frames:1: the unit of "Time" is unclear.*"Time \[ms\]"'):
        read(text_of("milliseconds unsaid", CAR))
    assert_nearly_the_frames(read(text_of("milliseconds unsaid", CAR).replace("Time", "Time [ms]"))[0], CAR)


def test_a_table_that_a_spreadsheet_or_a_script_saved_again(read):
    assert_nearly_the_frames(read(text_of("CANedge").replace(";", "\t"))[0], FRAMES)
    assert_nearly_the_frames(read(text_of("plain").replace(",8,", ",8.0,"))[0], FRAMES)
    header, *rows = text_of("SavvyCAN").replace(",", ";").splitlines(keepends=True)
    grouped = [f"{int(row[:8]):,}".replace(",", ".") + row[8:] for row in rows]
    assert_nearly_the_frames(read("".join([header, *grouped, "nan" + rows[0][8:]]))[0], FRAMES)
