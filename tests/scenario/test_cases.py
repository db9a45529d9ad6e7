"""[[case]] tables: how they are laid out in time, and what is said of a mistake."""

import pytest

from emulator import InputError, load_scenario

CASES = """fault = [{ inject = "duplicate BMU" }]
[values]
amperes = [5, -5]
supply = [
    { name = "low", volts = 16, after_s = 0.1, says = "{amperes} A" },
    { name = "high", volts = 35, after_s = 0.2, says = "", fault = [{ inject = "drop BmuHeater" }] },
]
[[case]]
each = ["amperes", "supply"]
at_s = 1
for_s = 0.5
fault = [{ inject = "set supply to {supply.volts} V", at_s = "{supply.after_s}", for_s = 0.1 }]
expect = [{ name = "{supply.says}", always = "current_a != {amperes}", at_s = 0.3 }]
[[case]]
name = "the last {one}"
for_s = 2
"""


def load(tmp_path, text=CASES, **overrides):
    (tmp_path / "cases.toml").write_text(text)
    return load_scenario(tmp_path / "cases.toml", overrides)


def test_every_combination_gets_its_own_stretch_of_one_run(tmp_path):
    given = load(tmp_path).settings
    assert [(one.name, one.at_s) for one in given.case] == [
        ("5, low", 1),
        ("5, high", 1.5),
        ("-5, low", 2),
        ("-5, high", 2.5),
        ("the last {one}", 3),
    ]
    assert list(map(str, given.steps)) == ["rest for 5 s"]
    assert list(map(str, given.fault[:4])) == [
        "duplicate BMU",
        "set supply to 16 V, from 1.1 s, for 0.1 s",
        "drop BmuHeater, from 1.5 s, for 0.5 s",
        "set supply to 35 V, from 1.7 s, for 0.1 s",
    ]
    third = given.expect[2]
    assert (third.name, str(third)) == ("-5, low: -5 A", "always current_a != -5, from 2.3 s, for 0.2 s")


def test_a_run_folders_copy_is_not_expanded_twice(tmp_path):
    scenario = load(tmp_path)
    assert load_scenario(scenario.resolved()).resolved() == scenario.resolved()


def test_an_override_replaces_a_list(tmp_path):
    assert len(load(tmp_path, **{"values.amperes": [1, 2, 3]}).settings.case) == 7


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("{supply.volts}", "{supply.volt}", r':12: there is no value "supply.volt". Did you mean'),
        ("volts = 35", "volts = 350", r':12: .* from 0 to 80. The case is "5, high"'),
        ('"amperes", "supply"', '"amps", "supply"', r':9: \[values\] has no list "amps"'),
        ('"amperes", "supply"', '"amperes", "amperes"', r":9: .* stands twice"),
        ("[5, -5]", "[]", r":3: amperes is empty"),
        ("[5, -5]", "[[5]]", r":3: .* not a list"),
        ("[5, -5]", str(list(range(1001))), r":9: this makes 2,002 cases"),
        ('name = "low", ', "", r":5: name .* is missing"),
        ("at_s = 0.3", "at_s = 0.5", r":13: this lasts beyond its case's 0.5 s"),
        ("at_s = 0.3", 'when = "gear = 1"', r":13: a case goes by the clock"),
        ("for_s = 2", "", r":14: for_s .* is missing"),
        ("for_s = 2", "for_s = 2\nfaults = []", r':17: unknown key "faults"'),
    ],
)
def test_a_mistake_is_shown_where_it_was_written(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        load(tmp_path, CASES.replace(old, new))
