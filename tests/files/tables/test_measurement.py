from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from emulator.errors import InputError
from emulator.files.tables.measurement import (
    Measurement,
    current_looks_reversed,
    read_measurement,
    refuse_reversed_current,
)
from emulator.files.tables.table import Column, TableOptions

pytestmark = pytest.mark.slow

HEAD = "time_s,current_a,voltage_v\n"


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, **settings):
        (tmp_path / "m.csv").write_text(text)
        return read_measurement(tmp_path / "m.csv", TableOptions(**settings))

    return save_and_read


def reversed_copy(measurement):
    return replace(measurement, current_a=-measurement.current_a)


# Rows, and the last row's time, current, voltage and temperature, as they stand in each file.
EXPORTS = {
    "arbin.csv": (13, 301.214, -2.650138, 3.599601, 24.68785),
    "arbin_A002_OCV_N25_S4.xlsx": (39, 96.565988, -0.2500544, 3.3461099, 19.48332),
    "arbin_example.csv": (2142, 6308.4823, 0, 2.4080653, 29.30785),
    "basytec.txt": (74, 70.235804, -0.4496017, 3.5328501, 25.47953),
    "biologic_ca1.txt": (1397, 139.524007, 0.89982635, 3.4854481, 23.029291),
    "biologic_no_header.mpt": (13, 281792.50213, 0, 2.9814022, 24.506462),
    "maccor.csv": (15, 13.06, -28.798, 3.716, 22.2591),
    "maccor_example.001": (8, 1.1667 * 60, 0, 3.30617227, None),
    "novonix.csv": (207, 3.4131889 * 3600, -0.49999387, 4.12864581, 24.792),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_cycler_exports_are_read_as_they_are(data, name):
    found = read_measurement(data / "cycler-exports" / name)
    temperature_c = None if found.temperature_c is None else found.temperature_c[-1]
    last = (len(found.time_s), found.time_s[-1], found.current_a[-1], found.voltage_v[-1], temperature_c)
    assert last == pytest.approx(EXPORTS[name])
    assert "counts charge as positive" in found.notes[-1]
    assert not found.warnings
    assert not current_looks_reversed(found)
    assert current_looks_reversed(reversed_copy(found)) == found.current_a.any()


def test_raw_telemetry_matches_its_separately_converted_copy(data):
    raw = read_measurement(data / "cycler-exports" / "telemetry_leadacid_3A.csv")
    converted = np.loadtxt(data / "lead-acid-17ah" / "3.0A_and_recharge.csv", delimiter=",", skiprows=1)
    ours = np.column_stack([raw.time_s, raw.current_a, raw.voltage_v, raw.temperature_c])
    assert len(ours) == 415
    assert (np.abs(ours - converted[:415]).max(axis=0) < [1e-6, 1e-5, 1e-5, 0.006]).all()


def test_converted_sets_match_numpy_and_none_looks_reversed(data):
    paths = [*data.glob("l*/**/*.csv*"), *data.glob("cranking/*.csv")]
    assert len(paths) > 40
    for path in paths:
        found = read_measurement(path)
        plain = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 2))
        assert np.array_equal(np.column_stack([found.time_s, found.current_a, found.voltage_v]), plain)
        assert not found.warnings
        assert not current_looks_reversed(found), path
        # The files that only top up or drain the last percent have too little current to tell.
        assert "_to_" in path.name or current_looks_reversed(reversed_copy(found)), path


def test_the_sign_option_overrules_maker_and_default(read):
    arbin = "Data_Point,Test_Time(s),Current(A),Voltage(V)\n1,0,2,3.3\n"
    assert read(arbin).current_a == [-2]
    assert read(arbin, sign="discharge-positive").current_a == [2]
    assert read(HEAD + "0,2,3.3", sign="charge-positive").current_a == [-2]
    with pytest.raises(InputError, match='sign = "charge-positive"'):
        read(arbin.replace("Current(A)", "current_a"))


@pytest.mark.parametrize("discharge", ["2", "-2"])
def test_maccor_current_with_or_without_a_sign(read, discharge):
    head = "Rec#\tCyc#\tTest (Min)\tAmps\tVolts\tState\n1\t0\t0\t0\t3.3\tR\n"
    rows = f"2\t0\t1\t{discharge}\t3.2\tD\n"
    assert list(read(head + rows).current_a) == [0, 2]
    assert list(read(head + rows + "3\t0\t2\t1\t3.4\tC\n").current_a) == [0, 2, -1]


def test_time_may_repeat_or_swap_but_not_go_back(read):
    found = read(HEAD + "0,0,3\n60,1,3\n60,2,3\n120.1,4,3\n120,3,3\n180,5,3\n240,6,3")
    assert list(found.current_a) == list(range(7))
    with pytest.raises(InputError, match=r"m.csv:4: time goes back, from 2 s to 1.5 s"):
        read(HEAD + "1,0,3\n2,0,3\n1.5,0,3\n3,0,3")


def test_kelvin_under_a_celsius_header_is_refused_until_stated(read):
    text = "time_s,current_a,voltage_v,temperature_c\n0,0,3,298.15"
    with pytest.raises(InputError, match=r"m.csv:2: temperature_c is 298.15"):
        read(text)
    assert read(text, temperature="K").temperature_c == pytest.approx([25])


def test_a_run_folder_is_a_measurement(tmp_path):
    with pytest.raises(InputError, match="cellrig report"):
        read_measurement(tmp_path)
    signals = {"time_s": [0, 0.1], "mode": ["drive"] * 2, "current_a": [1.0, -1], "soc_pct": [50.0, None]}
    pq.write_table(pa.table(signals), tmp_path / "signals.parquet")
    found = read_measurement(tmp_path, None, [Column("soc_pct", blanks="keep")], require_voltage=False)
    assert list(found.current_a) == [1, -1]
    np.testing.assert_equal(found.extra["soc_pct"], [50, np.nan])
    assert not current_looks_reversed(found)


def test_reversed_current_shows_in_a_resistor_but_not_in_noise(tmp_path):
    random = np.random.default_rng(1)
    time_s, current_a = np.arange(600.0), np.repeat(random.normal(0, 5, 60), 10)
    right = Measurement(tmp_path, time_s, current_a, 3.3 - 0.01 * current_a + random.normal(0, 1e-3, 600))
    refuse_reversed_current(right)
    refuse_reversed_current(reversed_copy(right), TableOptions(sign="discharge-positive"))
    with pytest.raises(InputError, match="charge-positive"):
        refuse_reversed_current(reversed_copy(right))
    at_rest = replace(
        right, current_a=random.normal(0, 0.01, 600), voltage_v=3.3 - 0.3 * np.exp(-time_s / 99)
    )
    assert not current_looks_reversed(at_rest)
    assert not current_looks_reversed(reversed_copy(at_rest))


def test_a_label_alone_does_not_reverse_our_own_column(read):
    assert read("time_s,mode,current_a,voltage_v\n0,charge-sustaining,2,3.3").current_a == [2]


def test_a_broken_thermometer_can_be_left_to_the_caller(tmp_path):
    (tmp_path / "m.csv").write_text("time_s,current_a,voltage_v,temperature_c\n0,0,12,-127")
    assert read_measurement(tmp_path / "m.csv", check_temperatures=False).temperature_c == [-127]
