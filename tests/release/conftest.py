"""Files as release 0.1.0 (commit 9925c4b) wrote them. Never edit `samples`: users hold the same."""

import json
import shutil
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """A copy to work in. Where the release wrote the folder's full path, the stored file says SAMPLES."""
    copy = shutil.copytree(SAMPLES, tmp_path / "samples").resolve()
    for path in (*copy.glob("runs/*/scenario.toml"), *copy.glob("runs/*/resume.json")):
        path.write_text(path.read_text("utf-8").replace("SAMPLES", copy.as_posix()), "utf-8")
    monkeypatch.chdir(copy)
    return copy


@pytest.fixture(scope="session")
def figures():
    """What the release made of the sample scenarios."""
    return json.loads((SAMPLES / "figures.json").read_text("utf-8"))
