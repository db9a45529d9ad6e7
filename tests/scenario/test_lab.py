"""A bench file's chamber, meters and notifying, and a chamber's profile, as people get them wrong."""

import pytest

from emulator import InputError, load_bench, load_scenario
from emulator.scenario.chamber_profile import read_chamber_profile
from emulator.scenario.check import check_run
from vehicle_models.presets import preset_files

AT = 'resource = "TCPIP::127.0.0.1::5::SOCKET"\n'
CAN = '[bmu]\nkind = "can"\ninterface = "virtual"\nchannel = "none"\n'
F4T = f'[chamber]\nprofile = "watlow-f4t"\n{AT}'
URL = "json://user:hunter2@127.0.0.1:9/hunter2"
TEXT = 'air = { query = "T?" }\nset_point = { query = "S?" }\n'


@pytest.fixture
def read(tmp_path):
    def call(text):
        (tmp_path / "bench.toml").write_text(text, encoding="utf-8")
        return load_bench(tmp_path / "bench.toml")

    return call


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f'[chamber]\nprofile = "watlow"\n{AT}', r':2: .*Did you mean "watlow-f4t"'),
        ('[chamber]\nprofile = "watlow-f4t"\nresource = "127.0.0.1:5"', ":3: .*Write it like"),
        (f"{F4T}min_temperature_c = 80", "must be below"),
        (f"{F4T}period_s = 10", "twice period_s"),
        (f"{CAN}assumed_temperature_c = 25\n{F4T}", r":5: .*Replace this key with a \[thermometer\]"),
        (f"{CAN}assumed_temperature_c = 25\n[thermometer]\n{AT}register = 1", ":5: .*Remove this key"),
        (f'{F4T}[thermometer]\n{AT}query = "T?"', ":5: .*is read by a register"),
        (f"[voltmeter]\n{AT}", "either a query or a Modbus register"),
        (f'[voltmeter]\n{AT}query = "V?"\ntype = "float32"', '"type" needs a register'),
        (f'[voltmeter]\n{AT}query = "V?"\nfield = 2', "needs the separator"),
        (f'[voltmeter]\n{AT}query = "V€"', "cannot be sent as one byte"),
        (f"[stop_input]\n{AT}register = 1", "ok_value in .* is missing"),
        ("[notify]", "nobody to tell"),
        ('[notify]\nurls_env = "NOBODY_SETS_THIS"', ":2: .*is not set"),
        ("[pause]", "no link to lose"),
    ],
)
def test_a_mistake_is_named_with_its_line(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        f"[notify]\nurls = {URL}",
        f'[notify]\nurls = ["{URL}]',
        f"[notify]\nurls = [“{URL}”]",
        '[notify]\nurls = ["json://user:\\\nhunter2"]',
        "[notify]\nurls = hunter2",
        f"[notify]\n{URL}",
        f'[notify]\n"{URL}" = 1',
        f'[notify]\nurls = [["{URL}"], 1]',
        f'[notify]\nurl = "{URL}"',
        f'[notify]\nurls_env = "{URL}"',
        '[notify]\nurls_env = "hunter2"',
        f'[notify]\nurls_env = ["{URL}"]',
        f'[notify]\nwait_s = "{URL}"',
        f'[[notify]]\nurls = "{URL}"',
        f'notify = "{URL}"',
        f'[notfy]\nurls = "{URL}"',
    ],
)
def test_no_error_quotes_a_secret(read, tmp_path, text):
    for reader in (lambda: read(text), lambda: load_scenario(tmp_path / "bench.toml")):
        with pytest.raises(InputError, match=r"bench\.toml:\d") as raised:
            reader()
        assert "hunter2" not in str(raised.value)


def test_a_bench_that_is_printed_shows_no_secret(read):
    assert "hunter2" not in repr(read(f'[notify]\nurls = "{URL}"'))


@pytest.mark.parametrize(
    ("module", "text", "extra"),
    [("scenario.lab", f'[notify]\nurls = "{URL}"', "notify"), ("bus.modbus", F4T, "modbus")],
)
def test_a_missing_library_is_named_with_its_extra(read, monkeypatch, module, text, extra):
    monkeypatch.setattr(f"emulator.{module}.find_spec", lambda name: None)
    with pytest.raises(InputError, match=rf"cellrig\[{extra}\]"):
        read(text)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f'{TEXT}set = [{{ command = "S 25" }}]', ":3: nothing in set takes the temperature"),
        (f'{TEXT}set = [{{ command = "S {{value}}" }}]', ":3: .*one place for its number"),
        (f"{TEXT}set = [{{ register = 3 }}]", ":3: .*speaks one way"),
        (
            f'{TEXT}set = [{{ command = "S {{}}" }}]\nstart = [{{ command = "GO {{}}" }}]',
            ":4: start is given no",
        ),
    ],
)
def test_a_mistake_in_a_profile_is_named_with_its_line(tmp_path, text, said):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=said):
        read_chamber_profile(tmp_path / "own.toml")


def test_each_bundled_profile_says_that_it_is_untried():
    origins = [read_chamber_profile(path).origin for path in preset_files("chambers").values()]
    assert ["has not met the device" in origin for origin in origins] == [True, True]


def test_a_climate_acts_on_a_real_cell_only_through_a_chamber(read):
    scenario = load_scenario({"steps": ["rest for 1 s"], "climate": {"daily_amplitude_c": 5}, "chamber": {}})
    assert check_run(scenario, read(CAN + F4T)).warnings == ()
    assert "[climate] and [chamber] cannot act" in check_run(scenario, read(CAN)).warnings[0].message
