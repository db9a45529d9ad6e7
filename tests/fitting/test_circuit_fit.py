from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import accuracy
from emulator.errors import InputError
from emulator.files.cell_file import read_cell
from emulator.files.output import write_csv
from emulator.files.tables.table import TableOptions
from emulator.fitting.circuit.fit import fit_circuit
from emulator.fitting.circuit.objective import Comparison, Objective
from emulator.fitting.circuit.recognition import survey_as
from emulator.fitting.circuit.unknowns import Unknowns
from emulator.fitting.inputs import read_for_fit, temperature_in_name
from emulator.fitting.replay import replay, replay_samples, samples_of, temperature_error_k, voltage_rms_v
from emulator.fitting.shorten import shorten
from emulator.fitting.thermal import fit_thermal
from tests.made_up_cells import (
    CAPACITY_AH,
    HIGH_VOLTAGE,
    OTHER_CELL,
    TITANATE,
    UNLISTED,
    drive,
    measured,
    slow,
)

pytestmark = pytest.mark.slow


def fitted(tests, capacity_ah=None, chemistry="lfp"):
    return fit_circuit(tests, chemistry, capacity_ah, lambda stage: None)


def error_mv(cell, recording, soc_pct=100):
    return 1000 * voltage_rms_v(recording, replay(cell, recording, soc_pct))


def public(data, *names):
    paths = [next((data / "lfp-a123-26650").glob(f"*/A002_{name}*")) for name in names]
    return read_for_fit(paths, [], TableOptions()).recordings


@pytest.fixture(scope="module")
def other_fit():
    return fitted([slow(1), slow(-1), drive(5), drive(25, 80, 66, thermometer=True), drive(45)])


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
        fitted([short])
    fit = fitted([short], CAPACITY_AH)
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


@pytest.mark.parametrize(("chemistry", "cell"), [("lfp", OTHER_CELL), ("lto", TITANATE)])
def test_the_gradient_matches_differences_of_the_cost(chemistry, cell):
    test = drive(10, thermometer=True, cell=cell)
    first = survey_as(chemistry, [test], None)
    unknowns = Unknowns(first.typical.cell, first.typical.prior, 0.05)
    comparison = Comparison(shorten([test], 40, 10_000)[0], first.typical, first.starts[0], 200)
    objective, random = Objective(unknowns, [comparison]), np.random.default_rng(0)
    vector, steps = random.normal(0, 0.3, objective.size), random.normal(0, 1e-6, (8, objective.size))
    replay_samples(unknowns.record(vector), test, samples := samples_of(test), 100)
    assert samples["voltage_v"] == pytest.approx(replay(unknowns.cell(vector), test, 100).voltage_v, abs=1e-9)
    _, gradient = objective.normal_equations(objective.slopes(vector), vector, objective.residuals(vector))
    before, *after = (
        np.sum(np.concatenate(objective.residuals(at)) ** 2) / 2 for at in (vector, *vector + steps)
    )
    change = np.array(after) - before
    assert np.linalg.norm(steps @ gradient - change) < 0.02 * np.linalg.norm(change)


@pytest.mark.parametrize(("cell", "highest_v"), [(TITANATE, 2.7), (HIGH_VOLTAGE, 4.35), (UNLISTED, 3.95)])
def test_other_chemistries_are_fitted_between_their_own_full_and_empty(cell, highest_v):
    fit = fitted([slow(1, cell), drive(20, cell=cell)], chemistry=cell.chemistry)
    left_pct = np.interp(cell.limits.min_voltage_v, fit.cell.circuit.ocv_v, fit.cell.circuit.soc_pct)
    assert fit.cell.capacity_ah * (1 - left_pct / 100) == pytest.approx(CAPACITY_AH, rel=0.02)
    assert [start.soc_pct for start in fit.starts] == pytest.approx([100, 100], abs=0.5)
    assert (fit.cell.limits.min_voltage_v, fit.cell.limits.max_voltage_v) == (
        cell.limits.min_voltage_v,
        highest_v,
    )
    assert error_mv(fit.cell, drive(21, cell=cell)) < 8
    assert ("no known chemistry matches" in " ".join(fit.undetermined)) == (cell is UNLISTED)


def test_a_refit_from_the_whole_fit_knows_nothing_of_the_file_left_out():
    odd = drive(26)
    odd = replace(odd, voltage_v=odd.voltage_v - 0.03 * np.linspace(0, 1, len(odd.time_s)))
    others = [slow(1), drive(25)]
    fit = fitted([*others, odd])
    assert error_mv(fit.without(2), odd) == pytest.approx(error_mv(fitted(others).cell, odd), rel=0.05)
    assert error_mv(fit.without(2), odd) > 1.3 * error_mv(fit.cell, odd)


@pytest.mark.parametrize(
    ("name", "stated_mv"),
    [
        *[("mixed1_25c", 7.2), ("us06_25c", 9.9), ("us06_0c", 13.0)],
        *[("mixed1_0c", 22.7), ("us06_m10c", 34.0), ("us06_m20c", 55.6)],
    ],
)
def test_the_nca_preset_has_its_stated_error_on_every_drive(data, name, stated_mv):
    (test,) = read_for_fit([data / "nca-panasonic-18650pf" / f"{name}.csv"], [], TableOptions()).recordings
    assert error_mv(read_cell("nca-panasonic-18650pf", Path()), test) == pytest.approx(stated_mv, rel=0.03)


def test_measured_nca_tests_predict_another_drive_despite_a_miscounted_charge(data):
    names = ("c20_charge_25c", "1c_discharge_25c", "us06_25c", "mixed1_25c")
    paths = [data / "nca-panasonic-18650pf" / f"{name}.csv" for name in names]
    *tests, left_out = read_for_fit(paths, [], TableOptions()).recordings
    fit = fitted(tests, chemistry="nca")
    assert fit.cell.capacity_ah == pytest.approx(2.9, rel=0.03)
    assert [start.soc_pct for start in fit.starts] == pytest.approx([0, 100, 100], abs=1.5)
    assert fit.starts[0].capacity_factor == pytest.approx(2.617 / 2.9, abs=0.03)
    assert error_mv(fit.cell, left_out) < 18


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
    ("name", "stated_mv"),
    [
        *[
            ("DYN_10_P45", 3.8),
            ("DYN_20_P25", 3.3),
            ("DYN_10_P05", 4.1),
            ("DYN_10_N05", 6.5),
            ("DYN_20_N15", 16.4),
        ],
        *[("DYN_05_N25", 54.1), ("UDDS", 8.6), ("CCCV_2C", 11.6), ("CCCV_4C", 15.2), ("Periodic", 21.6)],
    ],
)
def test_the_lfp_preset_has_its_stated_error_on_every_test(data, name, stated_mv):
    (test,) = public(data, name)
    assert accuracy.errors(read_cell("lfp-a123-26650", Path()), test)[0] == pytest.approx(stated_mv, rel=0.03)


@pytest.mark.parametrize(("name", "soc_pct"), [("UDDS", 100), ("Periodic", 100), ("CCCV_4C", 3)])
def test_the_preset_warms_as_the_cell_did(data, name, soc_pct):
    (test,) = public(data, name)
    assert temperature_error_k(test, replay(read_cell("lfp-a123-26650", Path()), test, soc_pct)) < 1


def test_a_cell_in_a_strong_draught_is_not_taken_for_a_huge_one_that_never_cools(data):
    paths = [data / "nmc-lg-hg2" / f"{name}.csv" for name in ("1c_discharge_25c", "us06_m10c")]
    tests = read_for_fit(paths, [], TableOptions()).recordings
    thermal = fit_thermal(survey_as("nmc", tests, None).typical.cell, tests, [100, 100])
    assert thermal.resistance_k_w < 4 and thermal.heat_capacity_j_k < 400


def test_four_measured_tests_predict_a_fifth(data):
    *tests, left_out = public(data, "OCV_P25_s1", "OCV_P25_s3", "DYN_10_P05", "DYN_10_P45", "DYN_20_P25")
    fit = fitted(tests)
    assert fit.cell.capacity_ah == pytest.approx(2.578, rel=0.03)
    assert error_mv(fit.cell, left_out) < 8
    assert min(fit.cell.limits.max_charge_a, fit.cell.limits.max_discharge_a) >= fit.cell.capacity_ah
