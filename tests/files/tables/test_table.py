import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.cli.options import table_options
from emulator.errors import InputError
from emulator.files import limits
from emulator.files.tables.table import Column, read_table

pytestmark = pytest.mark.slow

COLUMNS = [
    Column("time_s"),
    Column("current_a", required=False),
    Column("voltage_v", required=False),
    Column("temperature_c", required=False, blanks="interpolate"),
    Column("speed_kmh", required=False),
    Column("grade_pct", required=False),
    Column("sensor_soc_pct", required=False, blanks="keep"),
    Column("sensor_soc_ah", required=False, blanks="keep"),
    Column("sensor_sof", required=False, blanks="keep", words={"yes": 1, "no": 0}),
]
CLEAN = {"time_s": [0, 90], "current_a": [-1.5, 2], "voltage_v": [3.25, 3.5]}
HEAD = "time_s,current_a,voltage_v\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "t.csv"

    def save_and_read(content, *settings):
        if callable(content):
            content(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, COLUMNS, table_options(list(settings)))

    return save_and_read


def holds(table, expected):
    assert set(table.columns) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, rtol=1e-12, atol=1e-9)


def workbook(**sheets):
    def save(path):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)

    return save


@pytest.mark.parametrize(
    "content",
    [
        HEAD + "0,-1.5,3.25\n90,2,3.5",
        "sep=;\nTIME_S;Current_A;voltage_v;\n0;-1,5;3,25;\n;;;\n90;2;3,5;\n",
        "Test of current, time and voltage\n\nt\tI\tU\n[min]\t[mA]\t[mV]\n0\t-1500\t3250\n1.5\t2000\t3500",
        "Time,Current,Voltage\nsince start,shunt,terminals\nh,mA,V\n0,-1500,3.25\n0.025,2000,3.5",
        "T,I,V\ns,A,V\n0,-1.5,3.25\n90,2,3.5",
        "# time [s]  current [A] voltage [V]\n  0  -1.5 3.25\n 90   2   3.5\n",
        "Test Time (s)   Cell Current (A)   Cell Voltage (V)\n0   -1,5   3,25\n90   2   3,5\n",
        "| time_s | current_a | voltage_v |\n|---|---|---|\n| 0 | -1.5 | 3.25 |\n| 90 | 2 | 3.5 |\n",
        '"Time\n(ms)",currentMa,"Voltage in mV"\n0,"-1,500.0","3,250"\n"90,000",2000,3500\n',
        HEAD + "0,−１.５,3.25 V\n# paused\n" + HEAD + '\'90,+2,="3.5"\nTotal,0.5,6.75\nEnd of data\n',
        'note,voltage_v,current_a,time_s\n"two\nlines",3.25,(1.5),0\n5" pipe,3.5,2e0,90\n',
        "Date;Time;I/A;U/V\n31.12.2023;23:59:00;-1,5;3,25\n01.01.2024;00:00:30;2;3,5\n",
        "t,I,U\nc [s],[A],[V]\n0,-1.5,3.25\nc paused, then, resumed\n90,2,3.5",
        "A title\tof two cells\nRun Time, secs Cell Current, A Voltage, V\n0\t-1.5\t3.25\n90\t2\t3.5",
        "Time, s\tCurrent, A\tVoltage, V\n0\t-1.5\t3.25\n90\t2\t3.5",
        "time/s;|I|/A;I/mA;U/V\n0;1.5;-1500;3.25\n90;2;2000;3.5",
        "Date,current_a,voltage_v\n45000.5,-1.5,3.25\n45000.50104167,2,3.5",
        gzip.compress((HEAD + "0,-1.5,3.25\r90,2,3.5").encode("utf-16")),
        workbook(Log=[["Title"], [], ["Time (s)", "I (A)", "U (V)"], [0, -1.5, "3,25"], [90, 2, 3.5]]),
        workbook(Log=[list(CLEAN), [datetime.timedelta(0), -1.5, 3.25], [datetime.time(0, 1, 30), 2, 3.5]]),
        lambda path: pq.write_table(pa.table(CLEAN), path),
        lambda path: pq.write_table(pa.table(CLEAN | {"time_s": np.array([0, 90], "datetime64[s]")}), path),
        lambda path: pq.write_table(pa.table(CLEAN | {"time_s": np.array([0, 90], "timedelta64[s]")}), path),
    ],
    ids=range(23),
)
def test_every_way_of_saving_gives_the_clean_result(read, content):
    holds(read(content), CLEAN)


@pytest.mark.parametrize(
    ("header", "cell", "name", "value"),
    [
        ("Temp (°F)", "212", "temperature_c", 100),
        ("T/K", "273.15", "temperature_c", 0),
        ("Temperature/\ufffdC", "20", "temperature_c", 20),
        ("T1[ï¿½C]", "20", "temperature_c", 20),
        (f"T1({'°C'.encode('gbk').decode('cp1252')})", "20", "temperature_c", 20),
        (f"T1({'℃'.encode('gbk').decode('cp1252')})", "20", "temperature_c", 20),
        ("I/\ufffdA", "20", "current_a", 2e-5),
        ("speed_mph", "100", "speed_kmh", 160.9344),
        ("v [m/s]", "10", "speed_kmh", 36),
        ("<v>", "10", "speed_kmh", 10),
        ("cycGrade", "0.02", "grade_pct", 2),
        ("grade", "0.5%", "grade_pct", 0.5),
        ("grade", "4", "grade_pct", 4),
        ("Sensor SOC (mAh)", "500", "sensor_soc_ah", 0.5),
        ("Sensor SOC (%)", "1", "sensor_soc_pct", 1),
        ("Sensor SOF", "YES", "sensor_sof", 1),
    ],
)
def test_units(read, header, cell, name, value):
    holds(read(f"time_s,{header}\n0,{cell}"), {"time_s": [0], name: [value]})


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("2024-02-28T23:59:59.5", "2024-03-01 00:00:00", 86_400.5),
        ("2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+02:00", 60),
        ("2024-03-31T00:00:00Z", "2024-03-31T00:00:00-03:30", 12_600),
        ("01/12/2024 11:59:00 PM", "01/13/2024 12:01:00 AM", 120),
        ("01/02/2024 10:00", "01/02/2024 10:01", 60),
        ("30-Nov-23 3:56:11 PM", "1-Dec-23 3:56:11 PM", 86_400),
        ("23:59:59", "00:00:01", 2),
        ("0:00:00", "100:00:00,25", 360_000.25),
        ("0d 00:00:00", "1d 00:00:01", 86_401),
        ("00:00.0", "01:30.5", 90.5),
    ],
)
def test_times(read, first, second, seconds):
    assert np.diff(read(f"time;current_a\n{first};1\n{second};1")["time_s"]) == [seconds]


@pytest.mark.parametrize(
    ("content", "setting", "name", "last"),
    [
        ("time_s,speed\n0,20", "speed=km/h", "speed_kmh", 20),
        ("time_s,grade\n0,0.5", "grade=%", "grade_pct", 0.5),
        ("time_s,voltage\n0,3300", "voltage=mV", "voltage_v", 3.3),
        ("time_s,current (Å)\n0,3", "current=A", "current_a", 3),
        ("time_s,sensor_soc\n0,80", "sensor_soc=Ah", "sensor_soc_ah", 80),
        ("date,current_a\n450.5,1", "time=s", "time_s", 450.5),
        ("time_s,grade\n0,-0.03", "grade=fraction", "grade_pct", -3),
        ("time_s,temperature\n0,273.15", "temperature=K", "temperature_c", 0),
        ("time_s,I (raw),I (zeroed),I (trimmed)\n0,1,2,3", "current=I (trimmed) [A]", "current_a", 3),
        ("time_s\tcurrent_a\n0\t1,234", "decimal=point", "current_a", 1234),
        ("time_s\tcurrent_a\n0\t1,234", "decimal=comma", "current_a", 1.234),
        ("time_s;current_a\n5;1\n1.234;1", "decimal=comma", "time_s", 1234),
        ("time\n01/02/2024 0:00\n02/02/2024 0:00", "dates=day-first", "time_s", 86_400),
        ("time\n01/02/2024 0:00\n02/02/2024 0:00", "dates=month-first", "time_s", 31 * 86_400),
        ("time_s,I [A],I [mA]\n0,1,2", "current=I [mA]", "current_a", 0.002),
        ("Uptime (min),current_a\n2,1", "time=Uptime (min)", "time_s", 120),
        (workbook(A=[["time_s"], [1]], B=[["time_s"], [2]]), "sheet=A", "time_s", 1),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, setting, name, last):
    with pytest.raises(InputError) as caught:
        read(content)
    assert setting in str(caught.value)
    assert read(content, setting)[name][-1] == last


def test_all_that_is_unclear_is_asked_at_once(read):
    with pytest.raises(InputError) as caught:
        read("clock,I [A],I [mA],speed,voltage\n0,1,2,30,3300")
    assert len(str(caught.value).splitlines()) == 4
    for setting in ("time=HEADER", "current=I [A]", "current=I [mA]", "speed=km/h", "voltage=mV"):
        assert setting in str(caught.value)


@pytest.mark.parametrize(
    ("step", "step_s"), [(1 / 24, 3600), (1 / 86_400, 1), (0.01, 0.01), (1 / 30, 1 / 30), (1, 1)]
)
def test_a_spreadsheets_dates_are_told_from_seconds_since_midnight(read, step, step_s):
    table = read("timestamp\n" + "".join(f"{45_000 + row * step:.8f}\n" for row in range(5)))
    assert np.diff(table["time_s"]) == pytest.approx([step_s] * 4, rel=2e-3)


def test_options_rename_convert_and_ignore(read):
    content = "time_s,ch1,current_a,temperature_c\n0,1500,9,broken"
    holds(read(content, "current=ch1 [mA]", "temperature=none"), {"time_s": [0], "current_a": [1.5]})


@pytest.mark.parametrize(
    ("setting", "message"),
    [("curent=x", 'mean "current"'), ("sign=up", "either"), ("sign", "KEY=VALUE"), ("speed=x", 'column "x"')],
)
def test_bad_options(read, setting, message):
    with pytest.raises(InputError, match=message):
        read(HEAD + "0,1,2", setting)


def test_marks_are_settled_by_the_rest_of_the_file(read):
    assert read("time_s\tcurrent_a\n" + "1\t1,234\n" * 1000 + "2\t0,5")["current_a"][0] == 1.234
    holds(read("time_s;current_a\n0;0,5\n1.200;1"), {"time_s": [0, 1200], "current_a": [0.5, 1]})
    assert read("time_s;voltage_v\n0;3,668")["voltage_v"] == [3.668]


def test_slow_readings_on_their_own_rows_are_interpolated_in_time(read):
    table = read("time_s,current_a,temperature_c,sensor_sof\n0,1,,no\n10,,20,\n15,2,,\n30,,24,\n40,3,,1")
    expected = {"current_a": [1, 2, 3], "temperature_c": [20, 21, 24], "sensor_sof": [0, np.nan, 1]}
    holds(table, {"time_s": [0, 15, 40], **expected})
    assert str(table.error(1, "no.")).endswith("t.csv:4: no.")
    assert "Skipped 2 rows, from line 3, with no main reading." in table.notes


def test_notes_say_what_was_assumed_and_left_out(read):
    assert read(HEAD + "0,1,2").notes == ()
    notes = " ".join(read("time_s,Current,temprature_c\n0,1,2\nStopped").notes)
    for part in ('"Current" has no unit and is read as A', "--read temperature=temprature_c", "line 3"):
        assert part in notes


def test_a_percent_format_is_a_unit(read):
    def save(path):
        book = openpyxl.Workbook()
        book.active.append(["time_s", "sensor_soc_pct"])
        book.active.append([0, 0.8])
        book.active["B2"].number_format = "0%"
        book.save(path)

    assert read(save)["sensor_soc_pct"] == [80]


def test_arbins_continued_sheets_are_joined_without_its_statistics(read):
    rows = {"Channel_1": 1, "Channel_1_1": 2, "Statistics_1": 9}
    assert list(read(workbook(**{name: [["time_s"], [at]] for name, at in rows.items()}))["time_s"]) == [1, 2]


@pytest.mark.parametrize("rows_before", [1, 500])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,inf,3", "overflow"),
        ("1,9.9E37,3", "overflow"),
        ("1,nan,3", "missing"),
        ("1,,3", "missing"),
        (",1,3", "missing"),
        ("1,1", "missing"),
        ("1,1_0,3", "not a number"),
        ("1,1.2.3,3", "not a number"),
        ("#DIV/0!,1,3", "not a number"),
        ("1,1,5,3,2", "5 cells"),
        ('1,"1,3', "quote is not closed"),
        ("time_s,voltage_v,current_a", "neither data nor the header"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(read, row, message, rows_before):
    with pytest.raises(InputError, match=f"t.csv:{rows_before + 2}: .*{message}"):
        read(HEAD + "0,1.5,3\n" * rows_before + row + "\n2,1,3\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEAD, "no data"),
        ("0,1,3\n1,1,3\n", "no names"),
        ("a,b\n1,2", 'no column for time_s among "a", "b"'),
        ("time_s,time_s\n1,2", "Rename one"),
        ("time_s\nms\n1", "two units"),
        ("time\n12:30", "hours and minutes"),
        ("time\n2023-02-30 10:00", "not a date"),
        ("time_s,current\n0,1 A\n1,1 mA", "one unit"),
        ("time_s,sensor_sof\n0,maybe", "Choose from: yes, no"),
        ("time_s,voltage_v,temperature_c\n0,3.25,20\n1,3.", ":3: the file ends in the middle"),
        ("time_s" + ",x" * 2001 + "\n1", "2,000 columns"),
        (b"PK\x03\x04junk", "not a whole .xlsx"),
        (b"PAR1junk", "Parquet file is cut"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_bombs_are_refused(read):
    def packed_workbook(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
            book.writestr("xl/sharedStrings.xml", "<si/>" * 2_000_000)

    with pytest.raises(InputError, match="20,000,000 rows"):
        read(gzip.compress(b"time_s\n" + b"\n" * limits.MAX_TABLE_ROWS, 1))
    with pytest.raises(InputError, match="100 times its size"):
        read(packed_workbook)


@given(
    st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=8),
    st.sampled_from([(",", ".", ""), (";", ",", "."), ("\t", ",", " "), ("\t", ".", ","), (";", ".", "'")]),
    st.sampled_from([1, 2, 4]),
    st.sampled_from([1, 150]),
)
def test_numbers_read_back_in_every_locale(read, values, locale, decimals, repeats):
    delimiter, point, group = locale
    cells = [f"{value:,.{decimals}f}".translate({ord("."): point, ord(","): group}) for value in values]
    table = read(f"time_s{delimiter}current_a\n" + "".join(f"0{delimiter}{c}\n" for c in cells) * repeats)
    assert list(table["current_a"]) == [round(value, decimals) for value in values] * repeats


PIECES = [
    *",,,;\t\n\n\n\"'#-.: e()[]%/\0²٣",
    "1",
    "23",
    "1,234",
    "1e999",
    "nan",
    "12:30:00",
    "1/2/24",
    "mA",
    "PM",
]


@settings(max_examples=400)
@given(
    st.sampled_from(["", HEAD, "date;time;T;sensor_sof\n", "time speed_kmh\n", "time\n", "t,I\n0,1\n"]),
    st.lists(st.sampled_from(PIECES), max_size=14),
)
def test_any_text_gives_finite_columns_or_an_input_error(read, head, pieces):
    try:
        table = read(head + "".join(pieces))
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        assert len(table) > 0
        for name, values in table.columns.items():
            assert len(values) == len(table)
            assert name.startswith("sensor") or np.isfinite(values).all()


def test_a_long_run_of_spaces_is_split_once(read):
    with pytest.raises(InputError, match="has 2 cells"):
        read("time_s current_a voltage_v\n0" + " " * 900_000 + "(1 2\n")
