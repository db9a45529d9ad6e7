"""What the check makes of a scenario behind a profile. No bus is opened here."""

import shutil

import pytest

from emulator import InputError, load_bench
from emulator.bundled import bundled_folder, conformance_files
from emulator.bus.frames import EXTENDED
from tests.runs import checked

pytestmark = pytest.mark.slow

EXAMPLE = bundled_folder("firmware") / "own-protocol"
STEPS = {"steps": ["discharge at 2 A for 3 s"]}


@pytest.fixture
def bench(tmp_path):
    def write(old="", new="", simulated=True):
        shutil.copy(EXAMPLE / "charger.dbc", tmp_path)
        profile = (EXAMPLE / "profile.toml").read_text()
        assert old in profile
        (tmp_path / "profile.toml").write_text(profile.replace(old, new))
        (tmp_path / "bench.toml").write_text(
            '[bmu]\nkind = "can"\ninterface = "virtual"\nchannel = "unopened"\nprofile = "profile.toml"\n'
            f'[cell]\npreset = "lfp-a123-26650"\nsimulated = {str(simulated).lower()}\n'
        )
        return load_bench(tmp_path / "bench.toml")

    return write


def brief(sentence, **keys):
    return {"fault": [{"inject": sentence, "for_s": 1, **keys}]}


def expecting(**keys):
    return {"expect": [keys]}


def assert_refusal(refusal, said):
    assert refusal is None if said is None else said in (refusal or "")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (brief("drop BMU"), None),
        (brief("force BmuCommand.Current to 3"), None),
        (brief("force BmuCommand.Mode to Off"), None),
        (brief("randomise Host"), None),
        (brief("send 201#00"), None),
        (expecting(always="bmu_fault = None and bmu_state != Fault"), None),
        (expecting(reaches="bmu_state = Fault"), None),
        (brief("corrupt BmuCommand"), "is about its frames"),
        (brief("freeze BmuStatus.Counter"), "is about its frames"),
        (brief("force BmuCommand.Mode to OnePhase"), "is about its frames"),
        (brief("drop BmuPhases"), "is about its frames"),
        (brief("send BmuHeater with Duty = 1"), "is about its frames"),
        (brief("send 0CFF1027#00"), "is about its frames"),
        (brief("drop Setpoint", when="supply_v < 20"), "uses supply_v"),
        (expecting(always="BmuStatus.Current < 3"), "uses BmuStatus.Current"),
        (expecting(never="bmu_fault = SupplyLow"), "the fault code SupplyLow"),
        (expecting(summary="bmu_frames.status.count > 1"), "bmu_frames"),
    ],
)
def test_what_a_test_uses_decides_whether_it_needs_our_protocol(bench, keys, said):
    assert_refusal(checked(STEPS | keys, bench()).refusal, said)


def test_a_fault_cannot_be_awaited_from_a_profile_that_has_none(bench):
    without = bench("\nfault =", "\n# fault =")
    assert checked(STEPS | expecting(never="bmu_fault != None"), without).refusal is None
    for keys in ({"reaches": "bmu_state = Fault"}, {"always": "bmu_fault != None"}, {"event": "bmu-fault"}):
        assert "carries none" in checked(STEPS | expecting(**keys), without).refusal


def test_a_bundled_test_is_skipped_where_the_protocol_is_too_slow_for_it(bench):
    (test,) = (file for file in conformance_files() if file.stem == "bus-discharge")
    assert checked(test, bench()).refusal is None
    assert "ms later" in checked(test, bench("= 0.02", "= 0.5")).refusal


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (brief("drop Setpoint"), None),
        (brief("corrupt Actual"), None),
        (brief("freeze Setpoint.Alive"), None),
        (brief("force Setpoint.Current to -30"), None),
        (brief("force Setpoint.Ceiling to 3.4"), None),
        ({"fault": [{"inject": "send 555#01 every 100 ms"}]}, None),
        (brief("force Setpoint.Current to 30"), "sets current_a outside"),
        (brief("force Setpoint.Ceiling to 4.2"), "sets max_voltage_v outside"),
        (brief("force Control.Request to Run"), "which of its values are safe"),
        (brief("freeze Setpoint.Floor"), "a limit wide"),
        (brief("freeze Actual.Voltage"), "hides the cell's state"),
        (brief("force Health.Page to 0"), "hides the cell's state"),
        (brief("randomise Host"), "may say anything"),
        (brief("drop Charger", for_s=6), "at most 5"),
        (brief("send Control with Request = Run"), "take it for 0x200"),
        (brief("send 00000201#00"), "take it for 0x201"),
        (brief("send 0CFF5001#00"), "take it for 0x18FF50E5"),
        (brief("send 555#01") | {"safety": {"tolerate": ["feedback-lost"]}}, "nothing might stop"),
    ],
)
def test_what_could_endanger_a_real_cell_is_refused(bench, keys, said):
    assert_refusal(checked(STEPS | keys, bench(simulated=False)).refusal, said)
    assert checked(STEPS | keys, bench()).refusal is None


@pytest.mark.parametrize("sentence", ["send BmuCommand as 555 with Current = 1", "send 18FF1001#00"])
def test_nothing_like_our_own_frames_is_sent_to_a_real_bmu(tmp_path, sentence):
    (tmp_path / "a.toml").write_text('[bmu]\nkind = "can"\ninterface = "virtual"\nchannel = "unopened"\n')
    assert "endanger a real cell" in checked(STEPS | brief(sentence), tmp_path / "a.toml").refusal


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (expecting(always="Actuel.Current < 1"), 'Did you mean "Actual"?'),
        (expecting(always="Actual.CURENT < 1"), 'Did you mean "Current"?'),
        (expecting(always="current_a = Actual.Curent"), 'Did you mean "Current"?'),
        (expecting(always="Actual.State = 'Timed Out'"), 'Did you mean "Timed out"?'),
        (expecting(reference="a.parquet", tolerance={"Actual": {"Volts": 1}}), 'has no signal "Volts"'),
        (brief("drop Chargr"), 'Did you mean "Charger"?'),
        (brief("corrupt Health"), "no checksum to corrupt"),
        (brief("force Setpoint.Current to 321"), "-320 to 320 A"),
        (brief("send Health with Temperature = 1, Refused = 2"), "not in the same frame"),
    ],
)
def test_a_wrong_name_or_value_is_bad_input_and_no_skip(bench, keys, said):
    with pytest.raises(InputError) as refused:
        checked(STEPS | keys, bench())
    assert said in str(refused.value)


def test_a_message_is_sent_with_zero_in_its_unit_for_what_is_not_given(bench):
    scenario = checked(STEPS | brief("send Health with Page = 0 every 1 s"), bench()).scenario
    sent = scenario.settings.fault[0].inject.effect
    assert (sent.can_id, sent.period_ticks) == (EXTENDED | 0x18FF50E5, 100)
    assert sent.data.to_bytes(sent.length, "little") == b"\0" + (500).to_bytes(2, "big")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"Run"', '"Ran"', 'is never "Ran"'),
        ('on = "Tripped"', 'on = "Tripped", off = 0', "on alone"),
        ('"Actual.Voltage"', '{ signal = "Actual.Voltage", on = 1 }', "on and off go with"),
        ("[command]", '[command]\nenable = { signal = "Control.Request", on = "Run" }', "one for off"),
        (
            "[command]",
            '[command]\nenable = { signal = "Control.Request", on = "Run", off = 1 }',
            "the same value",
        ),
    ],
)
def test_a_profiles_names_of_values_are_checked(bench, old, new, said):
    with pytest.raises(InputError, match=r"profile\.toml:\d+: ") as refused:
        bench(old, new)
    assert said in str(refused.value)
