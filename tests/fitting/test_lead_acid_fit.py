from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy_lead_acid import errors_mv, recordings
from emulator.errors import InputError
from emulator.fitting.lead_acid import fit_lead_acid
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay, voltage_rms_v
from tests.batteries import SMALL, STARTER, TRACTION, Battery

pytestmark = pytest.mark.slow


def recorded(name, steps, soc_pct=100, temperature_c=25):
    """Each step is a rate in C and its hours; a discharge ends early at 1.75 V a cell."""
    battery = Battery(name, soc_pct, temperature_c)
    cells, rows = battery.parameters.lead_acid.cells, [(0, battery.condition.voltage_v)]
    for rate_c, hours in steps:
        for _ in range(round(hours * 30)):
            current_a = rate_c * battery.parameters.capacity_ah
            if not 1.75 < battery.trial(current_a, 120) / cells < 2.5 and rate_c:
                break
            rows.append((current_a, battery.step(current_a, 120)))
    current_a, voltage_v = np.array(rows).T
    voltage_v = voltage_v + np.random.default_rng(1).normal(0, 0.001 * cells, len(rows))
    time_s = 120.0 * np.arange(len(rows))
    return Recording("test.csv", time_s, current_a, voltage_v, None, np.full(len(rows), float(temperature_c)))


def fitted(recordings, capacity_ah=None):
    return fit_lead_acid(recordings, capacity_ah, lambda status: None)


@pytest.mark.parametrize("name", [STARTER, TRACTION])
def test_finds_an_unseen_battery_and_predicts_another_test(name):
    true = Battery(name).parameters
    slow = recorded(name, [(0.05, 30), (0, 3), (-0.1, 12), (0, 2)])
    fast = recorded(name, [(0, 0.2), (0.3, 1), (0, 2), (0.3, 5), (0, 2)], soc_pct=70)
    fit = fitted([slow, fast])
    assert fit.cell.nominal_voltage_v == true.nominal_voltage_v
    assert fit.cell.capacity_ah == pytest.approx(true.capacity_ah, rel=0.03)
    assert [start.soc_pct for start in fit.starts] == pytest.approx([100, 70], abs=3)
    assert [start.role for start in fit.starts] == ["discharge to empty and charge", "discharge to empty"]
    assert any("one temperature" in sentence for sentence in fit.undetermined)
    other = recorded(name, [(0.15, 3), (0, 1), (0.1, 10)])
    assert voltage_rms_v(other, replay(fit.cell, other, 100)) < 0.005 * true.lead_acid.cells


def test_learns_the_cold_from_a_cold_test():
    true = Battery(TRACTION).parameters
    fit = fitted([recorded(TRACTION, [(0.05, 30), (0, 2)], temperature_c=c) for c in (25, -15)])
    assert Battery(fit.cell, 100, 0).left_ah() == pytest.approx(Battery(true, 100, 0).left_ah(), rel=0.03)
    assert any("charge acceptance" in sentence for sentence in fit.undetermined)


def test_a_part_discharge_needs_the_capacity():
    part = recorded(STARTER, [(0, 0.2), (0.1, 3), (0, 1)])
    with pytest.raises(InputError, match=r"test\.csv: no file discharges .* --capacity-ah"):
        fitted([part])
    fit = fitted([part], 225)
    assert fit.cell.capacity_ah == 225
    assert voltage_rms_v(part, replay(fit.cell, part, fit.starts[0].soc_pct)) < 0.03


def test_another_chemistry_is_refused():
    test = recorded(TRACTION, [(0.2, 6)])
    with pytest.raises(InputError, match=r"cannot be of a lead-acid battery.*LFP"):
        fitted([replace(test, voltage_v=test.voltage_v + 1.3)])


def test_the_preset_follows_its_measurements(data):
    preset = Battery(SMALL).parameters
    # The battery had lost capacity by its slow tests, the first file, so the preset places their knee too late.
    assert [errors_mv(preset, test)[0] for test in recordings(data)] == pytest.approx([110, 43, 27], rel=0.03)


def test_the_command_makes_the_preset_and_names_the_drift(cellrig, data):
    outcome = cellrig(
        "cell", "fit", *sorted((data / SMALL).glob("*.csv")), "--chemistry", "lead-acid", "--out", "mine.toml"
    )
    assert "the battery changed between tests" in outcome.out
    mine, preset = Battery("mine.toml").parameters, Battery(SMALL).parameters
    for test in recordings(data):
        assert errors_mv(mine, test) == pytest.approx(errors_mv(preset, test), abs=2)
