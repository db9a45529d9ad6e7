import pytest

from emulator import InputError, load_scenario
from emulator.api import as_bench
from emulator.files.toml.syntax import write_toml
from emulator.scenario.check import check_run

ALWAYS = 'always = "gear = 0"'


@pytest.mark.parametrize(
    ("table", "lines", "line", "said"),
    [
        ("fault", 'inject = "dorp BmuCommand"', 3, 'Did you mean "drop"?'),
        ("fault", 'inject = "drop BmuComand"', 3, 'Did you mean "BmuCommand"?'),
        ("fault", 'inject = "delay BMU"', 3, '"delay FRAMES by DURATION"'),
        ("fault", 'inject = "delay BMU by 1 ms"', 3, "from 10 ms"),
        ("fault", 'inject = "shorten BMU to 8 bytes"', 3, "0 to 7"),
        ("fault", 'inject = "corrupt EBC1"', 3, "no CRC"),
        ("fault", 'inject = "force BmuCommand.Curent to 1"', 3, 'Did you mean "Current"?'),
        ("fault", 'inject = "force BmuCommand.Current to 2001"', 3, "-2000 to 2000 A"),
        ("fault", 'inject = "force BmuCommand.Current to nan"', 3, "-2000 to 2000 A"),
        ("fault", 'inject = "force BmuCommand.Current to 5 A"', 3, "no unit"),
        ("fault", 'inject = "force BmuCommand.Mode to raw 4"', 3, "raw 0 to 3"),
        ("fault", 'inject = "force BmuCommand.Mode to On"', 3, "OnePhase"),
        ("fault", 'inject = "open voltage_v"', 3, "temperature_c, ambient_c, housing_c"),
        ("fault", 'inject = "kill phase 1.5"', 3, "whole and from 1 to 4"),
        ("fault", "inject = 3", 3, "in quotes"),
        ("fault", "at_s = 3", 2, "inject in [[fault]] number 1 is missing"),
        ("fault", 'inject = "cut power"\nevery = 2', 2, "not a bus fault"),
        ("fault", 'inject = "cut power"\nwhile = "soc > 3"', 4, 'no signal "soc"'),
        ("fault", 'inject = "cut power"\nwhiel = "gear > 3"', 4, 'Did you mean "while"?'),
        ("fault", 'inject = "cut power"\nwhen = "gear > 3"\nwhile = "gear > 3"', 2, "not both"),
        ("fault", 'inject = "drop Setpoint"', 3, "needs a --bench whose profile"),
        ("fault", 'inject = "send 800#00"', 3, "000 to 7FF"),
        ("fault", 'inject = "send 1234#00"', 3, "or 8 for 29"),
        ("fault", 'inject = "send 123#0"', 3, "two hexadecimal digits"),
        ("fault", 'inject = "send 123#000102030405060708"', 3, "up to 8 bytes"),
        ("fault", 'inject = "send 123#00 every 15 ms"', 3, "a multiple of that"),
        ("fault", 'inject = "send 123#00"\nevery = 2', 2, "part of its sentence"),
        ("fault", 'inject = "send BmuHeater with Duty"', 3, "SIGNAL = VALUE"),
        ("fault", 'inject = "send BmuHeater with Dutty = 1"', 3, 'Did you mean "Duty"?'),
        ("fault", 'inject = "send BmuHeater with Duty = 101"', 3, "0 to 100 %"),
        ("fault", 'inject = "cut power"\nwhen = "BmuStatus.Stat = 1"', 4, 'Did you mean "State"?'),
        ("expect", 'always = "BmuStats.Current < 1"', 3, 'Did you mean "BmuStatus"?'),
        ("expect", 'always = "BmuStatus.State = Faults"', 3, 'Did you mean "Fault"?'),
        ("expect", 'always = "BmuStatus.Current = comand_a"', 3, 'Did you mean "command_a"?'),
        ("expect", 'always = "BmuStatus.Current < 5 A"', 3, "no unit"),
        ("expect", 'always = "EEC1.EngineSpeed > 0"', 3, "truck's bus"),
        ("expect", "at_s = 1", 2, "always, never"),
        ("expect", f'{ALWAYS}\nnever = "gear = 1"', 2, "of their own"),
        ("expect", f"{ALWAYS}\nwithin_s = 1", 2, "goes with reaches"),
        ("expect", f"{ALWAYS}\ndelay_s = 1", 2, "a signal to follow"),
        ("expect", f"{ALWAYS}\nfor_s = 0", 4, "at least 0.01"),
        ("expect", 'settles = "gear = 0"', 2, "within_s = 0.5"),
        ("expect", 'reaches = "gear = 0"\nwithin_s = 2\nfor_s = 1', 2, "after the window"),
        ("expect", 'event = "feedback_lost"', 3, 'Did you mean "feedback-lost"?'),
        ("expect", 'summary = "fuel_l < 1"\nat_s = 1', 2, "whole run"),
        ("expect", 'reference = "a.toml"', 3, ".parquet"),
        ("expect", 'reference = "a.parquet"', 2, "tolerance = {"),
        ("expect", 'reference = "a.parquet"\ntolerance = { current = 1 }', 4, '"current_a"'),
    ],
)
def test_a_mistake_names_its_line_and_its_fix(tmp_path, table, lines, line, said):
    path = tmp_path / "a.toml"
    path.write_text(f'steps = ["rest for 1 s"]\n[[{table}]]\n{lines}\n')
    with pytest.raises(InputError) as refused:
        check_run(load_scenario(path), as_bench(None))
    assert str(refused.value).startswith(f"{path}:{line}: ")
    assert said in str(refused.value)


def test_the_resolved_scenario_reads_back_the_same_from_another_folder(tmp_path):
    given = {
        "fault": [{"inject": "set ambient to -5°C", "while": "gear ≥ 3", "for_s": 2}],
        "expect": [{"reference": "a.parquet", "tolerance": {"gear": 0}}, {"summary": "fuel_l < 3"}],
    }
    (tmp_path / "a.toml").write_text(write_toml(given), encoding="utf-8")
    first = load_scenario(tmp_path / "a.toml")
    (tmp_path / "run").mkdir()
    (tmp_path / "run/b.toml").write_text(write_toml(first.resolved()), encoding="utf-8")
    again = load_scenario(tmp_path / "run/b.toml").settings
    assert (again.fault, again.expect) == (first.settings.fault, first.settings.expect)
    assert str(again.fault[0]) == "set ambient to -5°C, while gear >= 3, for 2 s"
    assert again.expect[0].reference == str(tmp_path / "a.parquet")
