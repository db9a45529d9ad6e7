"""Simulated seconds per CPU second, side by side with FASTSim 3 and thevenin.

Run: pip install ".[benchmarks]" && python -m benchmarks.speed
Words choose races by their names, as in: python -m benchmarks.speed framed firmware
"""

import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import fastsim
import numpy as np
import thevenin

from emulator import load_scenario, run
from emulator.bundled import bundled_folder
from emulator.firmware.build import build_library
from emulator.firmware.process import close_spare_processes

ROUNDS = 5
CLOSED = {"loop": "closed"}


def cpu_s() -> float:
    """Of this process, and of its children that have ended. Windows does not tell the latter."""
    return time.process_time() + os.times().children_user + os.times().children_system


def pace(work: Callable[[], float]) -> float:
    """The firmware's process is started and ended within the time, so that all of it is counted."""
    close_spare_processes()
    start_s = cpu_s()
    simulated_s = work()
    close_spare_processes()
    return simulated_s / (cpu_s() - start_s)


def cellrig(step: str, frames: bool = False, bench: Path | None = None, **keys: Any) -> float:
    """All of a run but its report: set-up, the truck's lap, every 10 ms tick, and signals.parquet at 10 Hz."""
    scenario = load_scenario({"steps": [step], **keys})

    def work() -> float:
        result = run(scenario, folder, bench=bench, frames=frames, report=False)
        assert result.status == "passed", result.summary["cause"]
        return float(result.summary["simulated_s"])

    with tempfile.TemporaryDirectory() as folder:
        return pace(work)


def reference_firmware(folder: Path) -> Path:
    build_library([bundled_folder("firmware") / "reference"], folder / "bmu.so")
    return Path(shutil.copy(bundled_folder("firmware") / "project" / "bench.toml", folder))


def fastsim_hybrid() -> float:
    """One pass of its Prius over the UDDS at 10 Hz, recording every step. Set-up is not counted."""
    udds = fastsim.Cycle.from_resource("udds.csv").to_dict()
    times_s = np.arange(0, udds["time_seconds"][-1], 0.1)
    speeds = np.interp(times_s, udds["time_seconds"], udds["speed_meters_per_second"])
    cycle = fastsim.Cycle.from_dict(
        {"time_seconds": times_s.tolist(), "speed_meters_per_second": speeds.tolist()}
    )
    vehicle = fastsim.Vehicle.from_resource("2016_TOYOTA_Prius_Two.yaml")
    vehicle.set_save_interval(1)
    drive = fastsim.SimDrive(vehicle, cycle)
    return pace(lambda: (drive.run_once(), times_s[-1])[1])


def thevenin_cell(steps: int = 3000) -> float:
    """Its default cell, stepped every 10 ms."""
    cell = thevenin.Prediction()
    state = thevenin.TransientState(soc=0.5, T_cell=300.0, hyst=0.0, eta_j=np.zeros(cell.num_RC_pairs))

    def work(state: Any = state) -> float:
        for step in range(steps):
            state = cell.take_step(state, 20 * np.sin(step / 100), 0.01)
        return steps * 0.01

    return pace(work)


def main(bench: Path, words: list[str]) -> None:
    races = {
        "fast-forward, 20 h": (partial(cellrig, "drive for 20 h"), fastsim_hybrid),
        "fast-forward, 20 h, ageing": (partial(cellrig, "drive for 20 h", ageing={}), fastsim_hybrid),
        "fast-forward, one lap": (partial(cellrig, "drive"), fastsim_hybrid),
        "closed loop, 20 h": (partial(cellrig, "drive for 20 h", hybrid=CLOSED), fastsim_hybrid),
        "closed loop, one lap": (partial(cellrig, "drive", hybrid=CLOSED), fastsim_hybrid),
        "framed, 10 min": (partial(cellrig, "drive for 10 min", frames=True), thevenin_cell),
        "C firmware, 2 h": (partial(cellrig, "drive for 2 h", bench=bench), thevenin_cell),
    }
    races = {name: race for name, race in races.items() if not words or any(word in name for word in words)}
    cellrig("drive for 1 s", bench=bench)
    cellrig("drive for 1 s", hybrid=CLOSED)
    for frames in (False, True):
        cellrig("drive for 1 s", frames)
    print(f"{'median of ' + str(ROUNDS):30}{'cellrig':>10}{'other':>10}{'ratio':>8}")
    for name, (ours, other) in races.items():
        rounds = [(ours(), other()) for _ in range(ROUNDS)]
        own, others = (statistics.median(paces) for paces in zip(*rounds, strict=True))
        ratio = statistics.median(first / second for first, second in rounds)
        print(f"{name:30}{own:10,.0f}{others:10,.0f}{ratio:8.1f}  {other.__name__}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(reference_firmware(Path(scratch)), sys.argv[1:])
