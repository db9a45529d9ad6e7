"""A cell of each chemistry in the truck and its tests, with no key but its name."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from emulator.analysis.estimation import estimate
from emulator.estimators.estimator import EstimatorSettings
from emulator.files.cell_file import read_cell, write_cell
from emulator.files.tables.table import TableOptions
from emulator.fitting.inputs import read_for_replay
from emulator.scenario.presets import fitting_tester
from tests.made_up_cells import TITANATE, UNLISTED
from vehicle_models.cells.cell import scaled

NCA, NMC = "nca-panasonic-18650pf", "nmc-lg-hg2"


@pytest.fixture(params=[NCA, NMC, TITANATE, UNLISTED], ids=["nca", "nmc", "lto", "generic"])
def cell(request, tmp_path):
    if isinstance(request.param, str):
        return request.param
    small = scaled(request.param, 4.0)
    cold = {"charge_temperature_c": [0, 20], "charge_current_a": [1, 8]}
    limits = small.limits.model_copy(update={**cold, "max_voltage_v": small.circuit.ocv_v[-1]})
    write_cell(tmp_path / "cell.toml", small.model_copy(update={"limits": limits}))
    return str(tmp_path / "cell.toml")


def test_it_drives_and_is_tested_with_no_trip_and_no_warning(simulate, cell, short_route):
    steps = ("drive", "capacity test", "drive")
    run = simulate(*steps, cell__preset=cell, truck__route=short_route, timing__slow_tick_s=1)
    assert (run.summary["status"], run.summary["warnings"]) == ("passed", [])
    rated_ah = read_cell(cell, Path()).capacity_ah
    assert run.summary["capacity_tests"][0]["capacity_ah"] == pytest.approx(rated_ah, rel=0.06)


def test_a_test_begun_at_the_lower_limit_returns_there_without_giving_up(simulate):
    steps = ("discharge at 1C for 2 h", "rest for 10 min", "pulse test")
    run = simulate(*steps, cell__preset=NMC, timing__slow_tick_s=1)
    assert run.summary["warnings"] == []
    assert run.summary["end_soc_pct"] < 3


def test_the_tester_is_the_smallest_that_spans_the_cell_and_lfp_keeps_its_own():
    nca = read_cell(NCA, Path())
    cells = [nca, scaled(nca, 30), TITANATE, scaled(nca, 300), read_cell("lfp-a123-26650", Path())]
    assert [fitting_tester(cell)[5:] for cell in cells] == ["25a", "160a", "400a", "400a", "160a"]


@pytest.mark.parametrize(
    ("method", "name", "told_pct", "most_pct"),
    [
        ("kalman", "us06_0c", 100, 3),
        ("kalman", "mixed1_25c", 70, 3),
        ("ocv-calibrated", "pulses_10c", 100, 3),
        ("ocv-calibrated", "pulses_25c", 70, 3),
    ],
)
def test_a_measured_nca_cell_is_estimated(data, method, name, told_pct, most_pct):
    test, cell = read_for_replay(data / NCA / f"{name}.csv", None, TableOptions())[0], read_cell(NCA, Path())
    soc_pct = estimate(cell, test, EstimatorSettings(name=method), told_pct)["soc_pct"]
    error_pct = soc_pct - (100 - 100 * test.drawn_ah / cell.capacity_ah)
    assert np.abs(error_pct[test.time_s > (told_pct < 100) * 1800]).max() < most_pct


@pytest.mark.parametrize("name", ["us06_0c", "us06_m10c"])
def test_kalman_leaves_a_low_start_in_a_cold_drive_with_no_rest(data, name):
    test, cell = read_for_replay(data / NCA / f"{name}.csv", None, TableOptions())[0], read_cell(NCA, Path())
    true_pct = 100 - 100 * test.drawn_ah / cell.capacity_ah
    rows = true_pct < 70
    columns = ("time_s", "current_a", "voltage_v", "ambient_c", "temperature_c")
    part = replace(test, **{column: getattr(test, column)[rows] for column in columns})
    found = estimate(cell, part, EstimatorSettings(name="kalman"), 45)
    assert abs(found["soc_pct"][-1] - true_pct[-1]) < min(2 * found["soc_sigma_pct"][-1], 5)
