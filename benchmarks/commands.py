"""Whole commands by the clock, with their peak memory, side by side with another checkout.

Run: git worktree add ../release 9925c4b && python -m benchmarks.commands ../release [--year]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

LONG_DRIVE = """
import tempfile, time
from emulator import load_scenario, run
for step in ("drive for 1 s", "drive for 20 h"):
    scenario = load_scenario({"steps": [step]})
    with tempfile.TemporaryDirectory() as folder:
        start_s = time.process_time()
        run(scenario, folder, report=False)
        spent_s = time.process_time() - start_s
print(spent_s)
"""


class Checkout:
    """It has a compile cache of its own, which is empty at first."""

    def __init__(self, folder: Path, cache: Path) -> None:
        self._where = {"cwd": folder, "env": os.environ | {"CELLRIG_CACHE_DIR": str(cache), "PYTHONPATH": ""}}

    def run(self, *arguments: str) -> tuple[float, float]:
        """Give seconds by the clock, and megabytes."""
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "emulator", "run", *arguments, "--out", folder]
            start_s = time.perf_counter()
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, **self._where)
            _, status, usage = os.wait4(process.pid, 0)
            elapsed_s = time.perf_counter() - start_s
        if status:
            sys.exit(f"cellrig run {' '.join(arguments)} failed")
        return elapsed_s, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)

    def long_drive(self) -> tuple[float]:
        """Give the CPU seconds of a run as benchmarks/speed.py counts them."""
        return (float(subprocess.check_output([sys.executable, "-c", LONG_DRIVE], **self._where)),)


def race(pair: list[Checkout], name: str, work: Callable[[Checkout], tuple[float, ...]], rounds: int) -> None:
    """Print the medians of alternating rounds."""
    results = zip(*([work(one) for one in pair] for _ in range(rounds)), strict=True)
    ours, theirs = ([statistics.median(figure) for figure in zip(*own, strict=True)] for own in results)
    for own, other, unit in zip(ours, theirs, ("s", "MB"), strict=False):
        print(f"{name:32}{own:8.2f}{other:8.2f} {unit:3}{own / other:7.2f}", flush=True)


def main(other: Path, caches: Path) -> None:
    pair = [Checkout(Path(__file__).parent.parent, caches / "own"), Checkout(other, caches / "other")]
    show = partial(race, pair)
    print(f"{'':32}{'this':>8}{'other':>8}{'ratio':>11}")
    show("city-delivery, empty cache", lambda one: one.run("city-delivery"), 1)
    show("city-delivery", lambda one: one.run("city-delivery"), 9)
    show("20 h drive, CPU", Checkout.long_drive, 7)
    if "--year" in sys.argv:
        for one in pair:
            one.run("field-year", "--set", "days=4")
        show("field-year", lambda one: one.run("field-year"), 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).absolute(), Path(scratch))
