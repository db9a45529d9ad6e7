"""Profiles and bench files for SCPI, and all that is said before a run."""

import re
from pathlib import Path

import pytest

from emulator import load_bench
from emulator.errors import InputError
from emulator.scenario.instrument_profile import read_instrument
from tests.instruments import Cell, Ea, Itech, Keithley, Load, Supply, bench_for
from vehicle_models.presets import preset_files

BENCH = """[bmu]
kind = "scpi"
resource = "TCPIP::127.0.0.1::5025::SOCKET"
profile = "mine.toml"
assumed_temperature_c = 25
"""
PROFILE = """positive = "charge"
setup = ["VOLT:PROT {over_voltage_v}"]
charge = ["VOLT {max_voltage_v}", "CURR {current_a}"]
discharge = ["VOLT {min_voltage_v}", "CURR -{current_a}"]
"""


def written(folder, bench=BENCH, profile=PROFILE):
    (folder / "mine.toml").write_text(profile, encoding="utf-8")
    (folder / "bench.toml").write_text(bench, encoding="utf-8")
    return folder / "bench.toml"


@pytest.mark.parametrize("name", preset_files("instruments"))
def test_a_bundled_profile_claims_no_device(name):
    text = read_instrument(name, Path()).file.read_text(encoding="utf-8")
    assert re.search("follows public drivers.*has not met the device", text)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("assumed_temperature_c = 25", "", "bench.toml:1: .*assumed_temperature_c = 25"),
        ("::5025::SOCKET", "::50250000::SOCKET", "bench.toml:3: .*not a TCP port"),
        ("TCPIP::127.0.0.1::5025::SOCKET", "127.0.0.1:5025", "bench.toml:3: .*Write it like"),
        ("mine.toml", "ea-pbs", 'bench.toml:4: .*Did you mean "ea-psb"'),
        ("mine.toml", "rigol-dp800", "bench.toml:4: .*only charges.*load_profile"),
        ('"mine.toml"', '"rigol-dp800"\nload_profile = "rigol-dl3000"', "needs both load_resource"),
        ('kind = "scpi"', "", 'needs kind = "scpi"'),
        ('positive = "charge"', "", "mine.toml.*positive"),
        ("{over_voltage_v}", "{over_voltage}", 'mine.toml:2: .*Did you mean "over_voltage_v"'),
        ("{over_voltage_v}", "{over_voltage_v", "mine.toml:2: .*one value in braces"),
        ("VOLT:PROT {over_voltage_v}", "OUTP ON", "mine.toml:2: .*switches the output on"),
        ("VOLT:PROT {over_voltage_v}", "*OPC?", "mine.toml:2: .*no reply"),
        ('"VOLT:PROT {over_voltage_v}"', '{ sned = "A" }', 'mine.toml:2: .*Did you mean "send"'),
        ('"VOLT:PROT {over_voltage_v}"', "3", "mine.toml:2: "),
        (', "CURR {current_a}"', "", "mine.toml:3: charge must end with"),
        ("CURR -{", "CURR \u2212{", "mine.toml:4: .*plain ASCII"),
        ('-{current_a}"]', '-{current_a}"]\n[read]\nvoltage_v = "MEAS:VOLT"', "mine.toml:6: .*query"),
    ],
)
def test_a_bad_file_names_its_line_and_the_fix(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        load_bench(written(tmp_path, BENCH.replace(old, new), PROFILE.replace(old, new)))


def test_without_pyvisa_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("emulator.bus.visa.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install \"cellrig\[scpi\]"):
        load_bench(written(tmp_path))


def test_a_low_rating_is_told_before_the_run_and_the_offer_works(cellrig, tmp_path, simulate):
    (tmp_path / "drive.toml").write_text('steps = ["drive for 3 min"]')
    check = "check", "drive.toml", "--bench", written(tmp_path, BENCH + "max_current_a = 20")
    strings = re.search(r"instrument-rating.*--set hybrid.parallel=(\d+)", cellrig(*check).out)[1]
    assert cellrig(*check, "--strict", "--set", f"hybrid.parallel={strings}").status == 0
    summary = simulate("drive for 3 min", hybrid__parallel=int(strings)).summary
    assert 10 < max(summary["max_current_a"], -summary["min_current_a"]) <= 20
    refused = cellrig(*check, "--set", 'steps=["discharge at 30 A for 1 s"]')
    assert (refused.status, "takes at most 20 A" in refused.err) == (2, True)


def test_the_limits_and_the_benchs_cell_bind_a_scenario(cellrig, tmp_path):
    (tmp_path / "plain.toml").write_text('steps = ["charge at 1C for 1 s"]')
    check = "check", "plain.toml", "--bench", written(tmp_path, BENCH + "[cell]\ncapacity_ah = 1.1")
    assert "1.1 Ah" in cellrig(*check).out
    for setting in (
        "cell.limits.max_voltage_v=3600",
        "cell.limits.max_voltage_v=3.7",
        "cell.capacity_ah=3.6",
    ):
        assert cellrig(*check, "--set", setting).status == 2


def test_bench_check_identifies_each_instrument_and_only_asks(cellrig, tmp_path, kept):
    mock = kept(Ea(identity="ACME,PSU 1,0,0", errors=['-100,"Command error"']))
    status, out, _ = cellrig("bench", "check", bench_for(tmp_path / "bench.toml", mock))
    assert (status, [line for line in mock.heard if "?" not in line]) == (0, [])
    assert re.search(r"(?s)ACME.*does not match the profile ea-psb.*Command error.*3\.302 V", out)

    supply, load = kept(Supply(cell := Cell())), kept(Load(cell))
    status, out, _ = cellrig("bench", "check", bench_for(tmp_path / "bench.toml", supply, load))
    assert (status, "DP811" in out, "SDL1020X" in out, out.count("no watchdog")) == (0, True, True, 2)
    assert {current_a for _, current_a in cell.history} == {0}


def test_bench_check_ends_the_keithleys_draining(cellrig, tmp_path, kept):
    mock = kept(Keithley())
    assert mock.cell.charge_a < 0
    status, out, _ = cellrig("bench", "check", bench_for(tmp_path / "bench.toml", mock))
    assert (status, mock.cell.charge_a, "OUTP ON" in mock.heard, "hybrid.parallel" in out) == (
        0,
        0,
        False,
        True,
    )


def test_bench_check_switches_a_current_off(cellrig, tmp_path, kept):
    mock = kept(Itech())
    mock.settings |= {"FUNC": "CURR", "CURR": -40.0}
    mock.on = True
    status, out, _ = cellrig("bench", "check", bench_for(tmp_path / "bench.toml", mock))
    assert (status, "40.00 A was flowing" in out, "switched off now" in out, mock.on) == (
        3,
        True,
        True,
        False,
    )


def test_an_instrument_that_is_not_there_is_named(cellrig, tmp_path):
    bench = bench_for(tmp_path / "bench.toml", mock := Ea())
    mock.close()
    for command in (
        ["bench", "check"],
        ["run", "city-delivery", "--set", 'steps=["rest for 1 s"]', "--bench"],
    ):
        status, out, err = cellrig(*command, bench)
        assert (status, f"{mock.resource} cannot be reached" in out + err) == (3, True)
