"""The wheel, unpacked and used from a folder outside the checkout."""

import os
import subprocess
import sys
import zipfile
from contextlib import chdir

import pytest

from tests.manual import ROOT, write_files

pytestmark = pytest.mark.slow

HOMES = {"emulator": "", "vehicle_models": ""} | dict.fromkeys(
    ("dbc", "firmware", "scenarios"), "emulator/_bundled/"
)
COMMAND = """
import sys
from importlib.metadata import distribution
import emulator, vehicle_models
assert all(package.__file__.startswith(sys.argv[1]) for package in (emulator, vehicle_models))
distribution("cellrig").entry_points.select(group="console_scripts")["cellrig"].load()(sys.argv[2:])
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    backend = pytest.importorskip("hatchling.build")
    folder = tmp_path_factory.mktemp("wheel")
    with chdir(ROOT):
        name = backend.build_wheel(str(folder))
    with zipfile.ZipFile(folder / name) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


@pytest.fixture
def python(site, tmp_path):
    def call(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return call


def files_in(folder):
    return {path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts}


def test_it_holds_every_source_and_data_file_and_nothing_else(site):
    wanted = {
        site / place / path.relative_to(ROOT)
        for name, place in HOMES.items()
        for path in files_in(ROOT / name)
    }
    assert {path for path in files_in(site) if ".dist-info" not in str(path)} == wanted


def test_its_command_runs_a_scenario_and_starts_a_firmware(python, site, tmp_path):
    def cellrig(*arguments):
        return python("-c", COMMAND, str(site), *arguments)

    assert "city-delivery: passed" in cellrig("run", "city-delivery", "--set", 'steps=["drive for 1 min"]')
    assert "Plotly" in (tmp_path / "runs/city-delivery/report.html").read_text(encoding="utf-8")
    cellrig("firmware", "new", ".")
    assert cellrig("firmware", "build") == "Wrote bmu.so.\n"


def test_its_entry_point_gives_pytest_the_plugin(python, tmp_path):
    write_files(ROOT / "docs/how-to/testing.md", tmp_path)
    chosen = "test_bmu or bus-idle or (timeout.toml and not -timeout)"
    said = python("-m", "pytest", "test_bmu.py", "timeout.toml", "--cellrig-conformance", "-k", chosen)
    assert "3 passed" in said
