import math
from pathlib import Path

import pytest

import emulator
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.files.can_logs.can_log import CanLog
from tests.truck_logs import TRUCK, candump, cruising, j1939, joined, timed

pytestmark = pytest.mark.slow


def counters(time_s):
    """At 60 km/h, on 18 l/h for a minute and 36 l/h after it, over midnight."""
    litres = 0.005 * time_s + 0.005 * max(time_s - 60, 0)
    clock_s = (86_370 + int(time_s)) % 86_400
    return {
        "LFE1": {"l_h": 18 if time_s < 60 else 36},
        "HRLFC": {"litres": 700 + litres},
        "LFC1": {"litres": 700 + litres // 0.5 * 0.5},
        "VDHR": {"km": 5000 + time_s / 60},
        "VD": {"km": 5000 + time_s / 60},
        "TD": {"hour": clock_s // 3600, "minute": clock_s // 60 % 60, "second": clock_s % 60},
    }


def drive(names, pace=1.0, **changes):
    def frames_at(time_s):
        return cruising(**changes) + [j1939(name, **counters(time_s * pace)[name]) for name in names]

    return timed(frames_at, 120, period_s=0.4)


def played(path, frames, ending=""):
    path.write_text("".join(candump(frames)) + ending)
    log = CanLog(path)
    list(log.signals(TruckReceiver(TRUCK)))
    return log


def codes(log, until_s=math.inf):
    return [warning.code for warning in log.warnings(until_s)]


@pytest.mark.parametrize("names", [["LFE1"], ["HRLFC"], list(counters(0))])
def test_the_trucks_own_fuel_over_any_laps(tmp_path, names):
    log = played(tmp_path / "log", drive(names))
    assert log.fuel_l() == pytest.approx(0.9, abs=0.002) and log.warnings() == []
    assert log.fuel_l({120: 2, 30: 1}) == pytest.approx(1.95, abs=0.005)


@pytest.mark.parametrize("names", [[], ["LFC1"]])
def test_no_counter_or_too_coarse_a_one_gives_no_fuel(tmp_path, names):
    assert played(tmp_path / "log", drive(names)).fuel_l() is None


@pytest.mark.parametrize(
    ("names", "code"),
    [
        (["TD"], "log-clock"),
        (["VDHR"], "log-distance"),
        (["VD"], "log-distance"),
        (["LFE1", "HRLFC"], "log-fuel-counter"),
    ],
)
def test_a_log_played_at_half_its_pace_is_given_away(tmp_path, names, code):
    assert codes(played(tmp_path / "log", drive(names, pace=0.5))) == [code]


def test_a_counter_that_stands_still_says_nothing(tmp_path):
    assert codes(played(tmp_path / "log", drive(["TD", "VDHR"], pace=0))) == []


@pytest.mark.parametrize(
    ("speed", "names", "expected"),
    [(60, ["TD", "VDHR"], ["log-gap"]), (0, [], []), (0, ["VDHR"], ["log-gap"])],
)
def test_a_gap_matters_if_the_truck_drove_through_it(tmp_path, speed, names, expected):
    frames = drive(names, CCVS1={"speed": speed})
    log = played(tmp_path / "log", frames[(frames["time_us"] < 0.5e6) | (frames["time_us"] > 119.5e6)])
    assert codes(log) == expected and codes(log, until_s=0.5) == []


def test_a_damaged_log_and_one_that_cannot_drive_the_hybrid(tmp_path):
    path, frames = tmp_path / "log", drive([])
    assert codes(played(path, frames, "(120.1) can0 18F")) == ["log-cut"]
    assert codes(played(path, frames, "oops\n")) == []
    assert codes(played(path, frames, "oops\n" * 50)) == ["log-unreadable"]
    assert codes(played(path, drive([], without=["EEC2"]))) == ["log-signals-missing"]
    frames["time_us"] %= 20_000_000
    assert codes(played(path, frames)) == ["log-time-jumps"]


@pytest.mark.parametrize(
    ("steps", "litres"),
    [(["drive for 30 s"], 0.15), (["drive for 30 s", "rest for 5 s", "drive for 150 s"], 1.2)],
)
def test_a_run_reports_the_fuel_of_what_it_drove(tmp_path, steps, litres):
    played(tmp_path / "drive.log", drive(["LFE1"]))
    (tmp_path / "run.toml").write_text(f'steps = {steps}\n[truck]\nlog = "drive.log"\n')
    summary = emulator.run(tmp_path / "run.toml", out=tmp_path / "out").summary
    assert summary["log_fuel_l"] == pytest.approx(litres, abs=0.002)


def test_decode_prints_the_fuel_and_the_warnings(cellrig):
    played(Path("drive.log"), drive(["LFE1", "TD"], pace=0.4))
    said = cellrig("decode", "drive.log", "--out", "out.csv").out
    assert "burnt 0.60" in said and "\nWarning [log-clock]: 120.0 s of the log's time are 48.0 s" in said


def test_the_real_highway_drive_agrees_with_its_counters_unless_it_is_stretched(data, tmp_path):
    log = CanLog(data / "j1939-logs" / "drive-eu-highway.log")
    list(log.signals(TruckReceiver(TRUCK)))
    assert log.warnings() == [] and log.fuel_l() == pytest.approx(69 * 26.1 / 3600, rel=0.02)
    frames = joined(log.frames())
    frames["time_us"] *= 2
    assert codes(played(tmp_path / "log", frames)) == ["log-clock", "log-distance"]
