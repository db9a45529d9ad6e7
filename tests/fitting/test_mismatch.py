from pathlib import Path

import numpy as np
import pytest

from emulator.files.cell_file import read_cell
from emulator.files.tables.table import TableOptions
from emulator.fitting.inputs import read_for_replay
from emulator.fitting.mismatch import mismatch_warnings
from emulator.fitting.recording import Recording

LFP = read_cell("lfp-a123-26650", Path())


def signs(hours, current_a, *voltages_v, cell=LFP):
    time_s = np.linspace(0, hours * 3600, 200)
    voltage_v = np.interp(time_s, np.linspace(0, time_s[-1], len(voltages_v)), voltages_v)
    found = mismatch_warnings(
        Recording("test", time_s, np.full(200, current_a), voltage_v, np.full(200, 25.0)), cell, ""
    )
    return " ".join(warning.message for warning in found)


@pytest.mark.parametrize(
    ("test", "said"),
    [
        ((2, 1.0, 4.15, 3.7, 3.3), "reaches 4.15 V"),
        ((2, 1.0, 2.6, 2.3, 1.8), "works near 2.3 V"),
        ((0.001, 800.0, 3.3, 3.28), "800 A"),
        ((5, 2.0, 3.35, 3.2), "moves by 10 Ah"),
        ((2, 0.001, 3.55, 3.3, 3.2, 2.1), "full to empty with 0.002 Ah"),
    ],
)
def test_data_of_another_cell_is_named(test, said):
    assert said in signs(*test)


def test_a_plateau_cannot_be_of_a_cell_that_has_none():
    nca = read_cell("nca-panasonic-18650pf", Path())
    assert "moves by 2" in signs(5, 0.5, 3.32, 3.26, cell=nca)
    assert not signs(5, 0.5, 4.1, 3.3, cell=nca) and not signs(4.5, 0.5, 3.3, 3.3)


def test_each_measured_cell_passes_as_itself_and_no_other_as_lfp(data):
    def is_doubted(path, cell):
        return bool(mismatch_warnings(read_for_replay(path, None, TableOptions())[0], cell, ""))

    own = [
        *data.glob("lfp*/dynamic/*N[12]5*"),
        *data.glob("lfp*/dynamic/*UDDS*"),
        *data.glob("lfp*/ocv/*N25_s[123]*"),
    ]
    others = [*data.glob("n*/*discharge_25c.csv"), *data.glob("n*/us06_25c.csv")]
    assert (len(own), len(others)) == (6, 5)
    assert not any(is_doubted(path, LFP) for path in own)
    assert all(is_doubted(path, LFP) for path in others)
    lead = read_cell("lead-acid-17ah", Path())
    assert [is_doubted(path, lead) for path in data.glob("lead-acid-17ah/*.csv")] == [False] * 3
