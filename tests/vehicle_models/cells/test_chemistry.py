"""A new chemistry is one file."""

import shutil
from pathlib import Path

import pytest

from vehicle_models import presets
from vehicle_models.cells.chemistry import read_chemistry

SODIUM = """
title = "sodium-ion"
model = "circuit"
ageing = "lfp"
nominal_voltage_v = 3.1
lowest_mean_v = 1.5
highest_mean_v = 4.0
rates = { discharge_c = 0.5, charge_c = 2 }
calibration = { window_s = 10, period_s = 100 }
"""


@pytest.fixture
def sodium_cell(tmp_path, monkeypatch, plain_cell):
    copy = shutil.copytree(Path(presets.__file__).parent, tmp_path / "presets")
    (copy / "chemistries" / "sodium.toml").write_text(SODIUM)
    monkeypatch.setattr(presets, "__file__", str(copy / "__init__.py"))
    (tmp_path / "cell.toml").write_text(Path(plain_cell).read_text().replace('"lfp"', '"sodium"'))
    yield str(tmp_path / "cell.toml")
    read_chemistry.cache_clear()


@pytest.mark.parametrize("estimator", ["ocv-calibrated", "kalman"])
def test_its_defaults_reach_the_tests_the_estimators_and_the_ageing(simulate, sodium_cell, estimator):
    keys = {"cell__preset": sodium_cell, "estimator__name": estimator, "estimator__soc_pct": 30}
    result = simulate("rest for 5 min", "drive for 1 min", "capacity test", ageing__enabled=True, **keys)
    assert result.status == "passed"
    assert result.summary["capacity_tests"][0]["current_a"] == 0.5 * 2
    assert result.summary["capacity_loss_pct"] > 0
    # It has no flat span, so a rest at half charge finds the SOC.
    assert result.signals()["soc_pct"][3000] == pytest.approx(55, abs=2)


def test_it_is_listed_and_offered(cellrig, sodium_cell):
    assert "sodium" in cellrig("list").out
    assert "sodium" in cellrig("cell", "fit", "none.csv", "--out", "a.toml", "--chemistry", "zinc").err


@pytest.mark.parametrize("name", presets.preset_files("chemistries"))
def test_a_bundled_one_says_where_its_values_come_from(name):
    chemistry = read_chemistry(name)
    assert chemistry.origin
    assert chemistry.ageing in presets.preset_files("ageing")
    assert chemistry.lowest_mean_v < chemistry.nominal_voltage_v < chemistry.highest_mean_v
