"""A sweep on two cores against one, by the clock. Run, on a quiet machine: python -m benchmarks.sweep"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_TARGET = 1.7
_REPEATS = 3
_STUDY = [
    *("city-delivery", "--set", "days=1", "--set", 'steps=["drive for 8 h"]'),
    *("--vary", "strategy.max_soc_pct=55,60,65,70", "--vary", "cell.temperature_c=10,20,30"),
    *("--vary", "truck.mass_kg=12000,14000,16000,18000"),
]


def sweep(folder: Path, jobs: int, study: list[str]) -> tuple[float, float]:
    """Seconds by the clock, and of CPU time."""
    command = [sys.executable, "-m", "emulator", "sweep", *study, "--jobs", str(jobs), "--out", str(folder)]
    start_s, before = time.perf_counter(), os.times()
    subprocess.run([*command, "--overwrite"], check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return time.perf_counter() - start_s, cpu_s


def main(folder: Path) -> bool:
    least = ["city-delivery", "--vary", 'steps=["drive for 1 s"]']
    sweep(folder / "least", 1, least)  # compiles
    print(f"A study of one tiny run: {sweep(folder / 'least', 1, least)[0]:.1f} s")
    times = [[sweep(folder / str(jobs), jobs, _STUDY) for jobs in (1, 2)] for _ in range(_REPEATS)]
    one, two = (sorted(repeats)[_REPEATS // 2] for repeats in zip(*times, strict=True))
    for name, (clock_s, cpu_s) in (("one core", one), ("two cores", two)):
        print(f"48 runs of a working day on {name}: {clock_s:.1f} s, with {cpu_s:.1f} s of CPU time")
    same = (folder / "1/results.csv").read_bytes() == (folder / "2/results.csv").read_bytes()
    print(f"Two cores are {one[0] / two[0]:.2f} × as fast (target {_TARGET}), by the medians of {_REPEATS}")
    print(f"results.csv is {'the same' if same else 'DIFFERENT'}")
    return same and one[0] / two[0] >= _TARGET


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(not main(Path(name)))
