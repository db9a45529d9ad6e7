"""What a real bench is spared. No bus is opened here."""

import pytest

from emulator import InputError, load_bench, load_scenario, run
from emulator.scenario import binding
from tests.runs import checked

REAL = '[cell]\npreset = "lfp-a123-26650"\n'
SERVED = REAL + "simulated = true\n"
STEPS = {"steps": ["discharge at 2 A for 3 s"]}


@pytest.fixture
def bench(tmp_path):
    def write(cell):
        path = tmp_path / "bench.toml"
        path.write_text(f'[bmu]\nkind = "can"\ninterface = "virtual"\nchannel = "unopened"\n{cell}')
        return load_bench(path)

    return write


def brief(sentence, **keys):
    return {"fault": [{"inject": sentence, "for_s": 1, **keys}]}


@pytest.mark.parametrize(
    ("keys", "on_real", "on_served"),
    [
        (brief("drop BmuCommand"), None, None),
        (brief("freeze BmuStatus.Counter"), None, None),
        (brief("force BmuCommand.Current to 3"), None, None),
        (brief("force BmuCommand.MaxVoltage to 3.4"), None, None),
        ({"fault": [{"inject": "drop EEC2"}]}, None, None),
        (brief("force BmuCommand.Current to 150"), "the cell's limits are", None),
        (brief("force BmuCommand.Current to raw 0x200000"), "the cell's limits are", None),
        (brief("force BmuCommand2.Current to -150"), "the cell's limits are", None),
        (brief("force BmuCommand.MaxVoltage to 4.2"), "the cell's limits are", None),
        (brief("force BmuCommand.MinVoltage to 0"), "the cell's limits are", None),
        (brief("force BmuStatus.Voltage to 3.3"), "hides the cell's state", None),
        (brief("randomise ECU"), "may say anything", None),
        (brief("drop BmuCommand", for_s=6), "at most 5", None),
        (brief("drop BmuCommand", **{"while": "current_a > 1"}), "no while", None),
        ({"cell": {"limits": {"max_voltage_v": 3.8}}}, "widens the cell's max_voltage_v", None),
        (
            {"cell": {"limits": {"charge_temperature_c": [0], "charge_current_a": [10]}}},
            "widens the cell's charge_current_a",
            None,
        ),
        (brief("kill phase 1"), *["cannot be injected"] * 2),
        (brief("drop ECU", when="true_soc_pct < 50"), *["waits for true_soc_pct"] * 2),
        ({"expect": [{"always": "current_a = true_current_a"}]}, *["judges true_current_a"] * 2),
        ({"virtual_only": "it starts full"}, *["it starts full"] * 2),
        ({"cell": {"preset": "lfp-ahr32113"}}, *["another cell"] * 2),
        ({"cell": {"preset": "lfp-a123-26650", "capacity_ah": 1}}, *["another cell"] * 2),
        ({"cell": {"preset": "lfp-a123-26650"}}, None, None),
        ({"steps": ["charge at 60 A for 1 s"]}, *["does not suit"] * 2),
    ],
)
def test_what_is_skipped_and_why(bench, keys, on_real, on_served):
    for cell, said in ((REAL, on_real), (SERVED, on_served)):
        fitted = checked(STEPS | keys, bench(cell))
        if said:
            assert said in fitted.refusal
        else:
            assert (fitted.refusal, fitted.scenario.settings.cell.preset) == (None, "lfp-a123-26650")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('steps = ["discharge at 5 A for 1 s"]', None),
        ('steps = ["discharge at 6 A for 1 s"]', "more than 5 A"),
        ('steps = ["rest for 1 s"]\ncell.preset = "lfp-ahr32113"', "Name the cell"),
        (
            'steps = ["rest for 1 s"]\nfault = [{inject = "force BmuCommand.Current to 6", for_s = 1}]',
            "-5 to 5 A",
        ),
    ],
)
def test_the_bundled_suite_is_gentle_with_an_unknown_cell(bench, tmp_path, monkeypatch, text, said):
    path = tmp_path / "bundled.toml"
    path.write_text(text)
    monkeypatch.setattr(binding, "conformance_files", lambda: [path])
    reason = checked(path, bench("")).refusal
    assert said in reason if said else reason is None


def test_a_plain_run_refuses_a_dangerous_fault_too(bench, tmp_path):
    scenario = load_scenario(
        STEPS | {"cell": {"preset": "lfp-a123-26650"}} | brief("force BmuCommand.Current to 150")
    )
    with pytest.raises(InputError, match="could endanger a real cell"):
        run(scenario, tmp_path / "run", bench=bench(REAL))
