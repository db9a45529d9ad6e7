"""One test, as each cycler would export it: 10 minutes of rest, then half an hour at 2 A, which is 1 Ah."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from emulator.files.tables.measurement import read_measurement
from emulator.files.tables.table import TableOptions

START = datetime(2025, 2, 3, 23, 40)  # it passes midnight, on a date that reads both ways


def clock(seconds):
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


def export(header, row, step_s=20):
    lines = [header]
    for s in np.arange(0, 2400 + step_s / 2, step_s):
        a, step = (2.0, s - 600) if s > 600 else (0.0, s)
        values = {
            "s": s,
            "min": s / 60,
            "h": s / 3600,
            "hms": clock(s),
            "step": clock(step),
            "a": a,
            "ma": 1000 * a,
        }
        values |= {"ah": a * step / 3600, "mah": a * step / 3.6, "date": START + timedelta(seconds=int(s))}
        lines.append(row.format(**values, rest=2 - a, sign="-" if a else "", mode="D" if a else "R"))
    return "\n".join(lines) + "\n"


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, **settings):
        (tmp_path / "m.csv").write_text(text, encoding="utf-8")
        return read_measurement(tmp_path / "m.csv", TableOptions(**settings))

    return save_and_read


def drawn_ah(found):
    return found.current_a[1:] @ np.diff(found.time_s) / 3600


LAYOUTS = {
    "Maccor, in minutes": (
        "Rec\tCycle C\tTestTime\tCurrent [A]\tVoltage [V]\tMd\tDPT Time",
        "1\t0\t{min:.5f}\t{a}\t3.3\t{mode}\t{date:%m/%d/%Y %I:%M:%S %p}",
    ),
    "Digatron": (
        "Time Stamp,Status,Prog Time,Step Time,Voltage,Current,AhAccu,\n,,,,[V],[A],[Ah],",
        "{date:%m/%d/%Y %I:%M %p},x,{hms},{step},3.3,{sign}{a},{sign}{ah:.5f},",
    ),
    "Digatron, with the time's form as its unit": (
        "Time Stamp,Prog Time,Voltage,Current\n[],[hh:mm:ss.xxx],[V],[A]",
        "{date:%m/%d/%Y %H:00},{hms},3.3,{sign}{a}",
    ),
    "Digatron, in seconds": ("Status,Prog Time,Voltage,Current\n[],[ss.xxx],[V],[A]", "x,{s},3.3,{sign}{a}"),
    "Digatron, newer": (
        "Program Duration#s,Voltage#V,Current#A,AhAccu#Ah",
        "{s},3.3,{sign}{a},{sign}{ah:.4f}",
    ),
    "Neware, in Chinese": ("总时间,电流(mA),电压(V)", "{hms},{sign}{ma},3.3"),
    "Neware": (
        "DataPoint,Cycle Index,Step Index,Step Type,Time,Total Time,Current(mA),Voltage(V),Capacity(mAh),Date",
        "1,1,1,x,{step},{hms},{sign}{ma},3.3,{mah:.2f},{date}",
    ),
    "Neware, with only the step's time": (
        "DataPoint,Step Type,Time,Current(A),Voltage(V),Date",
        "1,x,{step},{sign}{a},3.3,{date}",
    ),
    "Neware, older": (
        "Record Index,Status,Cur(mA),Voltage(V),CapaCity(mAh),Relative Time(h:min:s.ms),Absolute Time",
        "1,x,{sign}{ma},3.3,{mah:.2f},{step},{date}",
    ),
    "Bitrode": (
        "Total Time,Cycle,Loop Counter #1,Step,Step time,Current,Voltage,Amp-Hours,Mode,Data Acquisition Flag",
        "{s},1,1,1,0,{sign}{a},3.3,{sign}{ah:.2f},x, ,",
    ),
    "Bitrode, newer": (
        '"Total Time, S","Loop Counter #1","Current, A","Voltage, V","Amp-Hours, AH"',
        "{s},1,{sign}{a},3.3,{sign}{ah:.2f}",
    ),
    "Battery Data Format": ("Test Time / s,Voltage / V,Current / A", "{s},3.3,{sign}{a}"),
    "Battery Data Format, with its units repeated": (
        "Test Time / s,Voltage / V,Current / A\ns,V,A",
        "{s},3.3,{sign}{a}",
    ),
    "Battery Data Format, by machine names": (
        "test_time_second,voltage_volt,current_ampere",
        "{s},3.3,{sign}{a}",
    ),
    "hours, by the counter": ("time,current_a,voltage_v,Capacity (Ah)", "{h:.7f},{a},3.3,{ah:.4f}"),
    "mA, by the counter": ("time_s,current,voltage_v,Capacity (mAh)", "{s},{ma},3.3,{mah:.0f}"),
    "a broken clock and counter": (
        "time_s,current_a,voltage_v,Date,Capacity (Ah)",
        "{s},{a},3.3,day {mode},?",
    ),
    "a capacity that is no counter": ("time_s,current_a,voltage_v,Capacity (Ah)", "{s},{a},3.3,2.5{ah:.0f}"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_charge_with_no_option(read, name):
    found = read(export(*LAYOUTS[name]))
    assert (drawn_ah(found), np.ptp(found.time_s)) == pytest.approx((1, 2400), rel=1e-4)
    assert not found.warnings


@pytest.mark.parametrize(
    ("header", "row", "code", "said"),
    [
        ("time_s,current_a,voltage_v,Date", "{min},{a},3.3,{date}", "clocks-disagree", "60 times"),
        ("time_s,current_a,voltage_v,Capacity/Ah", "{s},{ma},3.3,{ah}", "counter-disagrees", "0.001 times"),
        ("time,current,voltage_v,Capacity/Ah", "{s},{ma},3.3,{ah}", "counter-disagrees", "0.001 times"),
        (
            "time_s,current_a,voltage_v,Q discharge/mA.h",
            "{s},{sign}{a},3.3,{mah}",
            "counter-disagrees",
            "sign",
        ),
    ],
)
def test_a_mismatch_that_no_single_missing_unit_explains_is_a_warning(read, header, row, code, said):
    (warning,) = read(export(header, row)).warnings
    assert warning.code == code
    assert said in warning.message


@pytest.mark.parametrize("step_s", [0.4, 1.5, 75])
def test_a_coarse_clock_and_a_pause_are_no_mismatch(read, step_s):
    text = export("time,current_a,voltage_v,Date", "{s},{a},3.3,{date}", step_s).replace(
        "02-04 00", "02-04 09"
    )
    found = read(text)
    assert (found.time_s[-1], found.warnings) == (pytest.approx(2400), ())


def test_a_gap_under_current_is_a_warning_unless_the_counter_bears_it_out(read):
    def with_gap(header, row, first=40, last=100):
        lines = export(header, row).splitlines()
        return read("\n".join(lines[:first] + lines[last:])).warnings

    (warning,) = with_gap("time_s,current_a,voltage_v", "{s},{a},3.3")
    assert warning.code == "data-gap"
    assert "m.csv:41: no rows for 1,220 s" in warning.message
    assert not with_gap("time_s,current_a,voltage_v,Capacity/Ah", "{s},{a},3.3,{ah}")
    assert not with_gap("time_s,current_a,voltage_v", "{s},{rest},3.3")
