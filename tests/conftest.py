import itertools
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from emulator.cli import main

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("CELLRIG_DATA") or ROOT.parent / "shared" / "data").absolute()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# Processes that tests start must run this checkout, from whichever folder.
os.environ["PYTHONPATH"] = str(ROOT)


def runs_in_real_time(item):
    return item.get_closest_marker("realtime") is not None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """With `--dist loadgroup`, one worker begins with all tests in real time, and a file's fixtures are made once."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("real-time" if runs_in_real_time(item) else item.path.stem))
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.data)


def pytest_runtest_setup(item):
    """The other workers give way to that one, which mostly sleeps but must wake on time."""
    if hasattr(item.config, "workerinput") and hasattr(os, "nice") and not runs_in_real_time(item):
        os.nice(max(10 - os.nice(0), 0))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements, logs and routes."""
    if not DATA.is_dir():
        assert "CELLRIG_DATA" not in os.environ, f"CELLRIG_DATA names {DATA}, which is no folder"
        pytest.skip("set CELLRIG_DATA to a copy of the public data: see docs/validation.md")
    return DATA


@pytest.fixture
def clock(monkeypatch):
    """From here on, time passes only while the test sleeps."""
    from tests.clock import Clock

    clock = Clock(monkeypatch)
    yield clock
    clock.end()


@pytest.fixture
def cellrig(capsys, tmp_path, monkeypatch):
    """Run the command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def simulate(tmp_path):
    """Run steps from Python, with other keys as `cell__soc_pct=40`. No report unless asked for."""
    from emulator import load_scenario, run

    numbers = itertools.count()

    def call(*steps, frames=False, report=False, **keys):
        overrides = {key.replace("__", "."): value for key, value in keys.items()}
        scenario = load_scenario({"steps": list(steps)}, overrides)
        return run(scenario, tmp_path / f"run-{next(numbers)}", frames=frames, report=report)

    return call


@pytest.fixture(scope="session")
def short_route(tmp_path_factory):
    """About 80 s: away from a stop, up through the gears, down a hill, and to a stop again."""
    path = tmp_path_factory.mktemp("route") / "short.vdri"
    path.write_text("<s>,<v>,<grad>,<stop>\n0,0,0,2\n1,55,0,0\n350,55,-4,0\n600,40,0,0\n750,0,0,2\n")
    return str(path)


@pytest.fixture(scope="session")
def plain_cell(tmp_path_factory):
    """A 2 Ah circuit with a straight OCV, whose every answer has a closed form."""
    path = tmp_path_factory.mktemp("cell") / "plain.toml"
    path.write_text(
        'chemistry = "lfp"\ncapacity_ah = 2\nnominal_voltage_v = 3.3\n'
        "limits = { min_voltage_v = 2.9, max_voltage_v = 3.7, max_discharge_a = 200, max_charge_a = 200 }\n"
        "thermal = { heat_capacity_j_k = 200, resistance_k_w = 2 }\n"
        "[circuit]\nsoc_pct = [-10, 110]\nocv_v = [2.82, 3.78]\nseries_resistance_ohm = 0.004\n"
        "pair_resistance_ohm = [0.002, 0.003, 0]\npair_time_constant_s = [1.5, 20, 100]\n"
    )
    return str(path)
