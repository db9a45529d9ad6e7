from pathlib import Path

import pytest

from emulator.errors import InputError
from emulator.files.cell_file import cell_data, read_cell, write_cell
from vehicle_models.cells.cell import CellParameters
from vehicle_models.presets import preset_files

DOCS = Path(__file__).parents[2] / "docs/models/cells.md"
BY_HAND = DOCS.read_text(encoding="utf-8").split("```toml\n")[1].split("```")[0]


@pytest.mark.parametrize("name", preset_files("cells"))
def test_a_preset_round_trips_and_says_where_it_is_from(name, tmp_path):
    cell = read_cell(name, tmp_path)
    write_cell(tmp_path / "copy.toml", cell)
    assert read_cell("copy.toml", tmp_path) == cell == CellParameters.model_validate(cell_data(cell))
    assert (tmp_path / "copy.toml").read_text(encoding="utf-8").startswith("format = 1\n")
    assert cell.name == name and "assumed" in cell.origin.lower()


def test_the_manuals_example_is_a_cell_named_after_its_file(tmp_path):
    (tmp_path / "mine.toml").write_text(BY_HAND)
    cell = read_cell("mine.toml", tmp_path)
    assert (cell.name, cell.circuit.hysteresis_v, cell.limits.end_of_charge_v) == ("mine", [0.015], 3.6)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("format = 1", "format = 2", "this version reads cell format 1, not 2"),
        ("series_resistance_ohm", "series_resistance", 'Did you mean "series_resistance_ohm"'),
        ("[2, 60]", "[2]", "pair_resistance_ohm has 2 values and pair_time_constant_s has 1"),
        ("[2, 60]", "[2, 0]", "must be above 0"),
        ("3.29, 3.34", "3.34, 3.29", "falls from 3.34 to 3.29"),
        ("[0, 10, 50, 90, 100]", "[0, 0.1, 0.5, 0.9, 1]", "in percent"),
        ("[0, 10, 50, 90, 100]", "[100, 90, 50, 10, 0]", "from empty to full"),
        ("0.015", "[0.015, 0.02]", "soc_pct has 5 values and hysteresis_v has 2"),
        ("hysteresis_v = 0.015", "charge_factor = [1, 1, 1, 2, 3]", "need pair_factor_exponent"),
        ('"lfp"', '"lead-acid"', "needs a [lead_acid] table"),
        ("min_voltage_v = 2.0", "min_voltage_v = 4.0", "must be below max_voltage_v"),
        ("min_voltage_v = 2.0", "min_voltage_v = 2.0\ncharge_voltage_v = 3.7", "both from 2 to 3.6 V"),
    ],
)
def test_a_mistake_is_named(right, wrong, message, tmp_path):
    assert right in BY_HAND
    (tmp_path / "mine.toml").write_text(BY_HAND.replace(right, wrong))
    with pytest.raises(InputError) as refusal:
        read_cell("mine.toml", tmp_path)
    assert message in str(refusal.value) and "mine.toml" in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "message"), [("lfp-ahr3211", 'Did you mean "lfp-ahr32113"'), ("no.toml", "no such cell file")]
)
def test_a_missing_cell_is_named(name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_cell(name, tmp_path)
