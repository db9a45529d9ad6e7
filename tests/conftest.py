import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from emulator.cli import main

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# Processes that tests start must run this checkout, from whichever folder.
os.environ["PYTHONPATH"] = str(ROOT)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements, logs and routes."""
    if not DATA.is_dir():
        pytest.skip("the public data is not at ../shared/data")
    return DATA


@pytest.fixture
def cellrig(capsys, tmp_path, monkeypatch):
    """Run the command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return call
