import csv
from pathlib import Path

import numpy as np
import pytest

from emulator.estimators.estimator import METHODS
from emulator.files.output import write_csv
from tests.estimators.duties import LFP, TRACTION, Duty

READINGS = ["time_s", "current_a", "voltage_v", "temperature_c"]
OUTPUTS = {
    "coulomb": ["soc_pct"],
    "ocv-calibrated": ["soc_pct", "calibrations"],
    "kalman": ["soc_pct", "soc_sigma_pct", "current_offset_a"],
    "improved-coulomb": ["soc_pct", "time_left_s", "calibrations"],
}


@pytest.fixture
def estimate(cellrig):
    """Run the command on a file of 10 points drawn from 80 %, with these columns changed."""
    test = Duty(TRACTION, 80, [(0, 600), (24, 3600), (0, 600)], dt_s=60).recording

    def call(*flags, **changes):
        columns = {name: changes.pop(name, lambda same: same)(getattr(test, name)) for name in READINGS}
        write_csv(Path("in.csv"), {name: it for name, it in (columns | changes).items() if it is not None})
        return cellrig("estimate", "in.csv", "--cell", TRACTION, "--soc-pct", 80, "--out", "out.csv", *flags)

    return call


def written():
    return list(csv.DictReader(Path("out.csv").read_text().splitlines()))


@pytest.mark.parametrize("method", OUTPUTS)
def test_one_row_per_row_with_what_the_method_has(estimate, method):
    assert estimate("--method", method)[::2] == (0, "")
    rows = written()
    assert (len(rows), list(rows[0])) == (81, READINGS + OUTPUTS[method])
    assert [float(rows[place]["soc_pct"]) for place in (0, -1)] == pytest.approx([80, 70], abs=0.3)


def test_the_help_names_every_method(cellrig):
    text = "".join(cellrig("estimate", "--help").out.split())
    assert all(method in text for method in METHODS)


def test_set_reaches_the_estimator(estimate):
    estimate("--method", "coulomb", "--set", "capacity_factor=0.5")
    assert float(written()[-1]["soc_pct"]) == pytest.approx(60)


def test_a_temperature_in_the_name_is_used_as_the_cell_commands_use_it(estimate, cellrig):
    estimate(temperature_c=lambda _: None)
    named = Path("in.csv").rename("drive_N05.csv")
    outcome = cellrig("estimate", named, "--cell", TRACTION, "--soc-pct", 80, "--out", "out.csv")
    assert "-5 °C is taken from the name" in outcome.err
    assert written()[7]["temperature_c"] == "-5"


def test_a_missing_temperature_is_told(estimate):
    assert "25 °C is assumed" in estimate(temperature_c=lambda _: None).err
    assert written()[7]["temperature_c"] == "25"
    estimate("--temperature-c", -5)
    assert written()[7]["temperature_c"] == "-5"


def test_hydrometer_readings_give_a_reference(estimate):
    estimate("--temperature-c", 30, specific_gravity=[1.25, *[None] * 79, 1.23])
    assert [row["gravity_soc_pct"][:5] for row in written()[::40]] == ["80", "", "70"]


@pytest.mark.parametrize(
    ("flags", "changes", "words"),
    [
        (["--method", "kalmann"], {}, 'Did you mean "kalman"?'),
        (["--soc-pct", "nan"], {}, "from 0 to 100"),
        (["--soc-pct", "101"], {}, "from 0 to 100"),
        (["--temperature-c", "298"], {}, "--temperature-c"),
        (["--set", "kalman.zero_at_res=false"], {}, "zero_at_rest"),
        (["--cell", LFP], {"voltage_v": lambda read: 6 * read}, "Check --cell"),
        (["--out", "in.csv"], {}, "also an input"),
        ([], {"current_a": np.negative}, "sign=charge-positive"),
        ([], {"voltage_v": lambda _: None}, "voltage"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(estimate, flags, changes, words):
    outcome = estimate(*flags, **changes)
    assert (outcome.status, words in outcome.err, Path("out.csv").exists()) == (2, True, False), outcome.err
