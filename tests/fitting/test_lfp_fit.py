from pathlib import Path

import numpy as np
import pytest

from emulator.errors import InputError
from emulator.files.cell_file import read_cell
from emulator.files.output import write_csv
from emulator.files.tables.table import TableOptions
from emulator.fitting.inputs import read_for_fit, temperature_in_name
from emulator.fitting.lfp import fit_lfp
from emulator.fitting.lfp_objective import Comparison, Objective
from emulator.fitting.lfp_survey import survey
from emulator.fitting.lfp_unknowns import Unknowns
from emulator.fitting.replay import replay, temperature_error_k, voltage_rms_v
from emulator.fitting.shorten import shorten
from tests.lfp_tests import CAPACITY_AH, OTHER_CELL, drive, measured, slow


def quiet(stage):
    pass


def error_mv(cell, recording, soc_pct=100):
    return 1000 * voltage_rms_v(recording, replay(cell, recording, soc_pct))


def public(data, *names):
    paths = [next((data / "lfp-a123-26650").glob(f"*/A002_{name}*")) for name in names]
    return read_for_fit(paths, [], TableOptions()).recordings


@pytest.fixture(scope="module")
def other_fit():
    return fit_lfp([slow(1), slow(-1), drive(5), drive(25, 80, 66, thermometer=True), drive(45)], None, quiet)


def test_the_fit_finds_capacity_roles_starts_and_heat_of_another_cell(other_fit):
    assert other_fit.cell.capacity_ah == pytest.approx(CAPACITY_AH, rel=0.02)
    assert [start.role for start in other_fit.starts] == [
        "slow discharge",
        "slow charge",
        *["drive cycle"] * 3,
    ]
    assert [start.soc_pct for start in other_fit.starts] == pytest.approx([100, 0, 100, 80, 100], abs=1.5)
    assert other_fit.cell.thermal.model_dump() == pytest.approx(OTHER_CELL.thermal.model_dump(), rel=0.1)


@pytest.mark.parametrize("ambient_c", [15, 35])
def test_the_fit_predicts_temperatures_in_between(other_fit, ambient_c):
    assert error_mv(other_fit.cell, drive(ambient_c)) < 8


def test_it_says_only_what_is_open(other_fit):
    said = " ".join(other_fit.undetermined)
    assert "outside 5 to 45 °C" in said
    assert not any(word in said for word in ("Heat", "Hysteresis", "The capacity", "The voltage below"))


def test_a_short_test_needs_the_capacity_and_leaves_much_open():
    short = drive(25, soc_pct=55, drawn_pct=11)
    with pytest.raises(InputError, match=r"too little to fit.*--capacity-ah"):
        fit_lfp([short], None, quiet)
    fit = fit_lfp([short], CAPACITY_AH, quiet)
    assert fit.cell.capacity_ah == CAPACITY_AH
    assert error_mv(fit.cell, short, fit.starts[0].soc_pct) < 4
    said = " ".join(fit.undetermined)
    for gap in ("The capacity", "The voltage below", "The voltage above", "Hysteresis", "near 25 °C", "Heat"):
        assert gap in said


def test_a_pack_is_not_taken_for_a_cell(cellrig, tmp_path):
    test = slow(1)
    write_csv(
        tmp_path / "pack.csv",
        {"time_s": test.time_s, "current_a": test.current_a, "voltage_v": 4 * test.voltage_v},
    )
    assert (
        "one LFP cell" in cellrig("cell", "fit", "pack.csv", "--out", "cell.toml", "--temperature-c", 25).err
    )


def test_the_jacobian_matches_differences_of_the_residuals():
    test = drive(10, thermometer=True)
    cell = survey([test], None).cell
    objective = Objective(Unknowns(cell, 0.05), [Comparison(shorten([test], 40, 10_000)[0], cell, 100, 200)])
    random = np.random.default_rng(0)
    vector, step = random.normal(0, 0.1, objective.size), random.normal(0, 1e-5, objective.size)
    change = objective.residuals(vector + step) - objective.residuals(vector)
    assert np.linalg.norm(objective.jacobian(vector) @ step - change) < 0.02 * np.linalg.norm(change)


def test_a_long_recording_is_shortened_without_losing_charge_or_fidelity():
    rate_c = np.repeat(np.random.default_rng(0).normal(0, 0.5, 2000), 50)
    long = measured("long", rate_c + np.random.default_rng(1).normal(0, 0.03, len(rate_c)), 0.1, 55, 25)
    short = shorten([long], CAPACITY_AH, 10_000)[0]
    assert len(short.recording.time_s) < 11_000 and short.faithful.sum() > 5000
    rows = np.searchsorted(long.time_s, short.recording.time_s)
    assert short.recording.drawn_ah == pytest.approx(long.drawn_ah[rows], abs=1e-9)
    error_v = replay(OTHER_CELL, short.recording, 55).voltage_v - short.recording.voltage_v
    assert np.sqrt(np.mean(error_v[short.faithful] ** 2)) < 5e-4


@pytest.mark.parametrize(
    ("name", "expected_c"),
    [
        ("A002_DYN_10_N05.csv.gz", -5),
        ("udds-P25.csv", 25),
        ("hppc_-10degC.csv", -10),
        ("cell-25degC.csv", 25),
        ("n20degC_US06.csv", -20),
        ("test 40°C.xlsx", 40),
        ("CCCV_4C.csv", None),
        ("cell_SN12.csv", None),
        ("P25_to_P45.csv", None),
    ],
)
def test_a_name_may_give_the_temperature(name, expected_c):
    assert temperature_in_name(name) == expected_c


@pytest.mark.parametrize(
    ("name", "most_mv"),
    [
        *[(name, 8) for name in ("DYN_10_P05", "DYN_20_P25", "DYN_10_P45")],
        *[(name, 15) for name in ("UDDS", "DYN_10_N05")],
        *[("DYN_20_N15", 30), ("CCCV_2C", 35), ("CCCV_4C", 35)],
    ],
)
def test_the_preset_follows_the_tests_it_was_fitted_to(data, name, most_mv):
    (test,) = public(data, name)
    assert error_mv(read_cell("lfp-a123-26650", Path()), test, 3 if "CCCV" in name else 100) < most_mv


@pytest.mark.parametrize(("name", "soc_pct"), [("UDDS", 100), ("Periodic", 100), ("CCCV_4C", 3)])
def test_the_preset_warms_as_the_cell_did(data, name, soc_pct):
    (test,) = public(data, name)
    assert temperature_error_k(test, replay(read_cell("lfp-a123-26650", Path()), test, soc_pct)) < 1


def test_four_measured_tests_predict_a_fifth(data):
    *tests, left_out = public(data, "OCV_P25_s1", "OCV_P25_s3", "DYN_10_P05", "DYN_10_P45", "DYN_20_P25")
    fit = fit_lfp(tests, None, quiet)
    assert fit.cell.capacity_ah == pytest.approx(2.578, rel=0.03)
    assert error_mv(fit.cell, left_out) < 8
