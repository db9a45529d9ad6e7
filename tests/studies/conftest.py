import csv
import shutil
import time

import pytest

# It leaves a mark for each run that calls it, and then does what its parameter says.
STRATEGY = """
import os
import time
from pathlib import Path

from beside import TORQUE_NM

MARKS = Path({marks!r})
seen = []


def decide(now, act: str = "drive", scale: float = 1.0):
    if not seen:
        seen.append(act)
        with (MARKS / "calls").open("a") as calls:
            calls.write(f"{{act}} {{scale}} {{os.getpid()}} {{os.getppid()}} {{__file__}}\\n")
        if act == "raise":
            raise ValueError("no torque today")
        if act == "die":
            os._exit(7)
        while act == "wait" and not (MARKS / "go").exists():
            time.sleep(0.02)
    return scale * TORQUE_NM
"""


class Project:
    """A user's folder: a scenario with its own route, cell and strategy."""

    def __init__(self, folder, route, cell):
        self.folder, self.scenario = folder, folder / "own.toml"
        folder.mkdir()
        shutil.copy(route, folder / "short.vdri")
        shutil.copy(cell, folder / "plain.toml")
        (folder / "mine.py").write_text(STRATEGY.format(marks=str(folder)))
        (folder / "beside.py").write_text("TORQUE_NM = 100.0\n")
        self.scenario.write_text(
            'steps = ["drive for 8 s"]\n[truck]\nroute = "short.vdri"\n[cell]\npreset = "plain.toml"\n'
            '[strategy]\nname = "mine.py:decide"\ncompiled = false\n[ageing]\n'
        )

    def calls(self):
        path = self.folder / "calls"
        return [line.split() for line in path.read_text().splitlines()] if path.exists() else []

    def waiting_call(self):
        """The mark of the first run that waits."""
        return self.until(lambda: next((call for call in self.calls() if call[0] == "wait"), None))

    def go(self):
        (self.folder / "go").touch()

    @staticmethod
    def until(found, most_s=600):
        end_s = time.monotonic() + most_s
        while not (result := found()):
            assert time.monotonic() < end_s
            time.sleep(0.05)
        return result


@pytest.fixture
def project(tmp_path, short_route, plain_cell):
    return Project(tmp_path / "project", short_route, plain_cell)


@pytest.fixture
def rows():
    def read(folder, name="results.csv"):
        with open(f"{folder}/{name}", encoding="utf-8", newline="") as stream:  # noqa: PTH123
            return list(csv.DictReader(stream))

    return read
