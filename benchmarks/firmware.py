"""The speed of C firmware in the loop, and of the conformance suite. Run: python -m benchmarks.firmware

CPU time is that of the run and of the firmware's process together. The exit status is 1 if a suite takes too long.
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from emulator import load_scenario, run
from emulator.api import as_bench
from emulator.bundled import bundled_folder, conformance_files
from emulator.firmware.build import build_library
from emulator.firmware.process import close_spare_processes
from emulator.scenario.check import check_run
from emulator.testing.suite import run_tests

MOST_SUITE_S = 30


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """CPU and wall time. The firmware's process is started and ended within both, so that it is counted."""
    close_spare_processes()
    cpu_s, wall_s = sum(os.times()[:4]), time.perf_counter()
    work()
    close_spare_processes()
    return sum(os.times()[:4]) - cpu_s, time.perf_counter() - wall_s


def speed(step: str, simulated_s: int, bench: Path, out: Path) -> None:
    def simulate(duration_s: int) -> None:
        scenario = load_scenario({"steps": [f"{step} for {duration_s} s"]})
        assert run(scenario, out, bench=bench, report=False, overwrite=True).status == "passed"

    simulate(1)
    cpu_s, wall_s = timed(lambda: simulate(simulated_s))
    print(
        f"{step:18} {simulated_s / cpu_s:5.0f} × real time by CPU, {simulated_s / wall_s:4.0f} × by the clock"
    )


def suite_s(name: str, bench: Path | None, out: Path) -> float:
    def test() -> None:
        for outcome in run_tests(
            [check_run(load_scenario(file), as_bench(bench)) for file in conformance_files()], out
        ):
            assert outcome.status in ("passed", "skipped"), f"{outcome.name}: {outcome.message}"

    test()
    cpu_s, wall_s = timed(test)
    print(f"{len(conformance_files())} tests, {name:9}{cpu_s:5.1f} s of CPU, {wall_s:5.1f} s by the clock")
    return cpu_s


def main(folder: Path) -> bool:
    build_library([bundled_folder("firmware") / "reference"], folder / "bmu.so")
    bench = Path(shutil.copy(bundled_folder("firmware") / "project" / "bench.toml", folder))
    for step in ("rest", "drive"):
        speed(step, 7200, bench, folder / "run")
    times_s = [suite_s("virtual", None, folder / "virtual"), suite_s("firmware", bench, folder / "firmware")]
    return max(times_s) < MOST_SUITE_S


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if main(Path(scratch)) else 1)
