import re
from pathlib import Path

import numpy as np
import pytest

from emulator.files.cell_file import read_cell, write_cell
from tests.browser import open_page
from tests.made_up_cells import CAPACITY_AH, OTHER_CELL, drive, measured, saved, slow

pytestmark = pytest.mark.slow


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.fixture
def simulate(cellrig):
    write_cell(Path("other.toml"), OTHER_CELL)

    def call(path, *flags):
        return cellrig("cell", "simulate", "other.toml", path, "--soc-pct", 100, "--out", "out.csv", *flags)

    return call


def test_simulate_writes_a_row_for_each_row(simulate):
    test = drive(5, thermometer=True)
    outcome = simulate(saved(test, Path("drive.csv")))
    assert outcome.status == 0 and "Voltage error: 0.3 mV" in outcome.out
    written = columns("out.csv")
    assert written["time_s"] == pytest.approx(test.time_s)
    assert written["model_voltage_v"] == pytest.approx(test.voltage_v, abs=2e-3)
    assert written["model_temperature_c"] == pytest.approx(test.temperature_c, abs=1e-3)
    assert written["model_soc_pct"] == pytest.approx(100 - 100 * test.drawn_ah / CAPACITY_AH, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "has_column", "flags", "expected_c", "said"),
    [
        ("a_P45.csv", True, ["--temperature-c", 30], 5, "in place of --temperature-c"),
        ("a_P45.csv", False, ["--temperature-c", -10], -10, "name suggests 45"),
        ("a_P45.csv", False, [], 45, "from its name"),
        ("a.csv", False, [], 25, "assumed"),
    ],
)
def test_the_temperature_comes_from_column_flag_or_name(simulate, name, has_column, flags, expected_c, said):
    path = saved(drive(5), Path(name), **({} if has_column else {"ambient_c": None}))
    assert said in simulate(path, *flags).out
    assert columns("out.csv")["model_temperature_c"][0] == expected_c


def test_a_followed_temperature_is_not_passed_off_as_a_prediction(simulate):
    outcome = simulate(saved(drive(5, thermometer=True), Path("a.csv"), ambient_c=None))
    assert "Voltage error: 0.4 mV" in outcome.out and "Temperature error" not in outcome.out
    assert "model_temperature_c" not in columns("out.csv").dtype.names


def test_simulate_needs_no_voltage_and_doubts_a_wrong_start(simulate):
    outcome = simulate(saved(drive(25), Path("a.csv"), voltage_v=None), "--soc-pct", 50)
    assert outcome.status == 0 and "Check --soc-pct" in outcome.out
    assert np.isfinite(columns("out.csv")["model_voltage_v"]).all()


def test_simulate_gives_the_whole_error_and_the_time_to_cut_off(simulate):
    said = simulate(saved(measured("", np.ones(360), 10.0, 100, 25), Path("a.csv"))).out
    assert "Over the whole test: 0.3 mV" in said
    assert re.search(r"cut-off at 2.50 V: (3,5\d\d) s measured, \1 s in the model \([+-]0.0 %\)", said)


def test_simulate_warns_of_another_chemistry(simulate):
    test = slow(1)
    outcome = simulate(saved(test, Path("a.csv"), voltage_v=test.voltage_v - 1))
    assert outcome.status == 0 and outcome.out.startswith("Warning [other-cell]: a.csv cannot be")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--soc-pct", 120], "from 0 to 100"),
        (["--soc-pct", "nan"], "from 0 to 100"),
        (["--temperature-c", 298], "from -50 to 100"),
        (["--out", "a.csv"], "also an input"),
        (["--out", "other.toml"], "also an input"),
    ],
)
def test_simulate_refuses(simulate, flags, message):
    outcome = simulate(saved(slow(1), Path("a.csv")), *flags)
    assert outcome.status == 2 and message in outcome.err


def test_fit_writes_a_cell_and_a_report(cellrig):
    saved(slow(1), Path("slow.csv"), ambient_c=None)
    saved(drive(10), Path("&lt;cold.csv"), ambient_c=None)
    saved(measured("", np.zeros(100), 1.0, 50, 25), Path("rest.csv"))
    temperatures = ["--temperature-c", 24, "--temperature-c", "&lt;cold.csv=10"]
    Path("my.toml").write_text("# edited by its owner\n")
    outcome = cellrig(
        "cell", "fit", "slow.csv", "&lt;cold.csv", "rest.csv", *temperatures, "--out", "my.toml"
    )
    assert outcome.status == 0 and "round 1" in outcome.err
    assert "rest.csv: too little to fit: no current flows. It is left out." in outcome.out
    assert "could not determine" in outcome.out
    in_fit_mv, whole_mv, _, left_out_mv, *_ = re.search(r"cold.csv +drive cycle +10 +\S+(.*)", outcome.out)[
        1
    ].split()
    assert float(in_fit_mv) < 3 and float(whole_mv) < 6 and float(left_out_mv) > 3 * float(in_fit_mv)
    cell = read_cell("my.toml", Path())
    assert cell.name == "my" and cell.capacity_ah == pytest.approx(CAPACITY_AH, rel=0.02)
    assert "Warning" not in outcome.out
    assert (
        "kept as my.old.toml" in outcome.out and Path("my.old.toml").read_text() == "# edited by its owner\n"
    )
    assert cell.limits.currents_are_placeholders and "# Enter the data sheet's" in Path("my.toml").read_text(
        "utf-8"
    )
    at_zero_a = np.interp(0, cell.limits.charge_temperature_c, cell.limits.charge_current_a)
    assert at_zero_a == pytest.approx(CAPACITY_AH, rel=0.02)
    with open_page(Path("my.html")) as page:
        rows = [row.split("\t") for row in page.locator("tbody tr").all_inner_texts()]
    assert rows[1][-3] == left_out_mv
    assert [row[:3] for row in rows] == [
        ["slow.csv", "slow discharge", "24"],
        ["&lt;cold.csv", "drive cycle", "10"],
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["reversed.csv"], "sign"),
        (["few.csv"], "too little to fit: it has only 8 rows"),
        (["good.csv", "--chemistry", "lead"], 'Did you mean "lead-acid"'),
        (["good.csv", "--capacity-ah", 0], "from 0.001"),
        (["good.csv", "--temperature-c", "warm"], "FILE=NUMBER"),
        (["good.csv", "--temperature-c", "god.csv=5"], 'Did you mean "good.csv"'),
        (["good.csv", "--temperature-c", 5, "--temperature-c", 25], "several values"),
        (["good.csv", "--out", "few.csv"], "ends in .toml"),
        (["missing.csv"], "missing.csv"),
    ],
)
def test_fit_refuses(cellrig, arguments, message):
    test = drive(25)
    saved(test, Path("good.csv"))
    saved(test, Path("reversed.csv"), current_a=-test.current_a)
    saved(measured("", np.ones(5), 10.0, 50, 25), Path("few.csv"))
    outcome = cellrig("cell", "fit", "--out", "my.toml", *arguments)
    assert outcome.status == 2 and message in outcome.err
    assert not Path("my.toml").exists()
