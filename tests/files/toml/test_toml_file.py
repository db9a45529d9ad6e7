import re
import tomllib
from contextlib import suppress
from typing import Annotated, Literal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Field, field_validator

from emulator.errors import InputError
from emulator.files.tables.table import TableOptions
from emulator.files.toml.file import TomlFile, deep_merge, read_toml
from emulator.files.toml.syntax import key_lines, write_toml


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Cell(Strict):
    soc_pct: float = Field(50, ge=0, le=100)
    chemistry: Literal["lfp", "lead-acid"] = "lfp"
    ocv_v: tuple[float, ...] = Field((3.0, 3.5), min_length=2)


class Drop(Strict):
    kind: Literal["drop"]
    at_s: float


class Noise(Strict):
    kind: Literal["noise"]
    noise: float = 0


class Scenario(Strict):
    name: str = ""
    seed: int = 0
    cell: Cell = Cell()
    spare: str | Cell | None = None
    ambient: float | list[float] = 20
    faults: list[Annotated[Drop | Noise, Field(discriminator="kind")]] = []
    read: TableOptions = TableOptions()

    @field_validator("name")
    @classmethod
    def _no_slash(cls, name):
        if "/" in name:
            raise ValueError("a name cannot hold a slash.")
        return name


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("toml") / "city.toml"

    def save_and_read(text, *settings):
        path.write_text(text, encoding="utf-8")
        file = read_toml(path)
        for setting in settings:
            file.override(setting)
        return file

    return save_and_read


def refusal(load, text, *settings):
    with pytest.raises(InputError) as caught:
        load(text, *settings).validate(Scenario)
    return re.sub(r"^\S*[/\\](?=city)", "", str(caught.value))


DROP = '[[faults]]\nkind = "drop"\nat_s = 1\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n[cell]\nsoc = 5", '3: unknown key "soc" in [cell]. Did you mean "soc_pct"?'),
        ("[cel]\nsoc_pct = 5", '1: unknown key "cel". Did you mean "cell"?'),
        ("chemistry = 'lfp'", '1: unknown key "chemistry". It belongs in [cell].'),
        ("[cell]\nseed = 1", '2: unknown key "seed" in [cell]. It belongs above the first [table].'),
        ("cell.soc_pct = 120", "1: soc_pct in [cell] is 120, but must be at least 0 and at most 100."),
        ("cell = { soc_pct = true }", "1: soc_pct in [cell] is true, but must be a number."),
        ("ambient = [1,\nfalse]", "2: item 2 of ambient is false, but must be a number."),
        ("ambient = 'nan'", '1: ambient is "nan", but must be a number.'),
        ("ambient = 'hot'", '1: ambient is "hot", but must be a number or a list'),
        ("ambient = [1,\n'x']", '2: item 2 of ambient is "x", but must be a number.'),
        ("\nambient = -inf", "2: ambient must be a finite number"),
        ("seed = 1.5", "1: seed is 1.5, but must be a whole number."),
        ("cell = 'lfp'", '1: cell is "lfp", but must be a table of keys.'),
        ("cell.ocv_v = [3]", "1: ocv_v in [cell] has 1 items, but must have at least 2."),
        ("cell.chemistry = 'nmc'", '1: chemistry in [cell] cannot be "nmc". Choose from: lfp, lead-acid.'),
        ("[spare]\nsoc = 1", '2: unknown key "soc" in [spare]. Did you mean "soc_pct"?'),
        ("name = 'a/b'", "1: name: a name cannot hold a slash."),
        (
            DROP + DROP.replace("at_s", "at"),
            '6: unknown key "at" in [[faults]] number 2. Did you mean "at_s"?',
        ),
        (DROP + "[[faults]]\nkind = 'drop'", "4: at_s in [[faults]] number 2 is missing."),
        (
            "[[faults]]\nkind = 'dorp'",
            '2: kind in [[faults]] number 1 cannot be "dorp". Did you mean "drop"?',
        ),
        ("[[faults]]\nat_s = 1", "1: kind in [[faults]] number 1 is missing. Choose from: drop, noise."),
        ("[[faults]]\nkind = 'noise'\nnoise = 'x'", '3: noise in [[faults]] number 1 is "x"'),
        ("read.speed = 3", "1: read: speed must be a column's header or unit"),
    ],
)
def test_an_error_names_line_key_and_fix(load, text, message):
    assert refusal(load, text).startswith(f"city.toml:{message}")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("name = “city”", "curly quotes"),
        ("ambient = 21,5", "with a point"),
        ("ambient = .5", "digit on each side"),
        ("ambient = −5", "minus sign"),
        ("ambient = 20 °C", "without its unit"),
        (r'name = "C:\Users\me\a.blf"', "with /"),
        (r'name = "logs\new.blf"', "with /"),
        ("name = city", "needs quotes"),
        ('name = "city', "not closed"),
        ("name = True", "lower case"),
        ("name:  city", "colon"),
        ("name\u00a0= 'a'", "no-break"),
        ("seed = 2", "twice"),
        ("ambient = [1 2]", "lacks a comma"),
        ("```", "code fence"),
    ],
)
def test_a_syntax_error_gets_cause_and_fix(load, line, cause):
    message = refusal(load, f"seed = 1\n{line}\n")
    assert "city.toml:2: " in message
    assert cause in message


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 40 + "]" * 40, "a = " + "[" * 99_999, "a." * 400_000 + "a = 1"],
    ids=["list", "endless list", "dotted key"],
)
def test_deep_nesting_is_refused(load, text):
    assert "nested more than 32 deep" in refusal(load, text)


def test_overrides_are_toml_or_else_text(load):
    settings = ["cell.soc_pct=40", "name=rest for 1 h", "cell.ocv_v=[2, 3]", "faults.1.at_s = 9"]
    scenario = load(DROP + "[cell]\nchemistry = 'lead-acid'", *settings).validate(Scenario)
    assert scenario.cell == Cell(soc_pct=40, chemistry="lead-acid", ocv_v=(2, 3))
    assert (scenario.name, scenario.faults[0].at_s) == ("rest for 1 h", 9)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("cell.soc_pct=140", "at most 100"),
        ("cell.soc_pct=40,5", "decimal point"),
        ("cell.soc_pct=nan", "finite"),
        ("cell.soc=1", 'mean "soc_pct"'),
        ("cel.soc_pct=1", 'mean "cell"'),
        ("seed.x=1", "one value"),
        ("faults.2.at_s=1", "list of 1"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_a_bad_override_is_named_as_the_place(load, setting, message):
    error = refusal(load, f"seed = 1\n{DROP}[cell]\nsoc_pct = 1", setting)
    assert error.startswith(f"--set {setting}: ")
    assert message in error


def test_an_override_is_not_blamed_for_its_neighbour(load):
    assert refusal(load, "[cell]\nsoc = 1", "cell.soc_pct=4").startswith("city.toml:2: ")


def test_a_table_merged_over_a_preset_keeps_its_lines(load):
    file = load("\n[cell]\nsoc_pct = -1")
    preset = {"chemistry": "lead-acid", "soc_pct": 10}
    with pytest.raises(InputError, match=r"city.toml:3: soc_pct in \[cell\] is -1"):
        file.validate(Cell, deep_merge(preset, file.data["cell"]), under=("cell",))
    assert file.validate(Cell, under=("spare",)) == Cell()


def test_deep_merge_changes_neither_side():
    base, over = {"a": {"b": 1, "c": [1, 2]}}, {"a": {"c": [3]}, "d": 4}
    assert deep_merge(base, over) == {"a": {"b": 1, "c": [3]}, "d": 4}
    assert (base, over) == ({"a": {"b": 1, "c": [1, 2]}}, {"a": {"c": [3]}, "d": 4})


def test_data_from_python_is_checked_too():
    assert TomlFile.from_data({"ambient": np.ones(2)}, "mine").validate(Scenario).ambient == [1, 1]
    with pytest.raises(InputError, match="mine: item 2 of ambient must be a finite"):
        TomlFile.from_data({"ambient": np.array([1, np.nan])}, "mine")


def test_lines_are_not_fooled_by_strings_and_comments():
    text = (
        'a = """\n[x]\nb = 1"""\n# c = 1\n"d.e" . f = [\n "]", # ]\n {g = 1},\n]\n[[h]]\n[[h]]\n[h.i]\nj = 1'
    )
    lines = key_lines(text)
    assert (lines["d.e", "f", 1, "g"], lines["h", 1], lines["h", 1, "i", "j"]) == (7, 10, 12)
    assert not {("x",), ("b",), ("c",)} & set(lines)


def test_written_numbers_are_wrapped_and_options_keep_only_what_was_given():
    data = {"t": {"grid": np.full((2, 40), 3.125)}, "read": TableOptions(speed="mph").model_dump(), "x": None}
    text = write_toml(data)
    assert tomllib.loads(text) == {"t": {"grid": [[3.125] * 40] * 2}, "read": {"speed": "mph"}}
    assert text.count("\n") < 20
    assert max(map(len, text.split("\n"))) <= 100


names = st.text(max_size=4)
values = st.recursive(
    st.booleans() | st.integers(-99, 99) | st.floats(-1e9, 1e9) | st.text(max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=3),
    max_leaves=10,
)


def all_keys(value, keys=()):
    pairs = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return {found for key, item in pairs for found in {(*keys, key)} | all_keys(item, (*keys, key))}


@given(st.dictionaries(names, values, max_size=4))
def test_what_is_written_reads_back_and_every_key_has_a_line(data):
    text = write_toml(data)
    assert tomllib.loads(text) == data
    assert set(key_lines(text)) == all_keys(data)


KEYS = st.sampled_from([*Scenario.model_fields, *Cell.model_fields, "kind", "at_s", "1"])
shaped = st.recursive(
    st.sampled_from([True, 1, -2.5, "drop", "noise", "inf", ""]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@settings(max_examples=200)
@given(st.dictionaries(KEYS, shaped, max_size=2), st.lists(KEYS, min_size=1, max_size=3), st.text(max_size=3))
def test_any_file_and_override_give_a_model_or_an_input_error(load, data, keys, noise):
    text = write_toml(data)
    for attempt in [(text,), (text, f"{'.'.join(keys)}={noise}"), (text[:5] + noise + text[5:],)]:
        with suppress(InputError):
            assert np.isfinite(load(*attempt).validate(Scenario).ambient).all()
