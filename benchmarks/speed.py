"""Simulated seconds per CPU second, side by side with FASTSim 3 and thevenin.

Run: pip install ".[benchmarks]" && python -m benchmarks.speed
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import fastsim
import numpy as np
import thevenin

from emulator import load_scenario, run

ROUNDS = 5


def pace(work: Callable[[], float]) -> float:
    start_s = time.process_time()
    return work() / (time.process_time() - start_s)


def cellrig(step: str, frames: bool = False, **keys: Any) -> float:
    """All of a run but its report: set-up, the truck's lap, every 10 ms tick, and signals.parquet at 10 Hz."""
    scenario = load_scenario({"steps": [step], **keys})
    with tempfile.TemporaryDirectory() as folder:
        return pace(lambda: run(scenario, folder, frames=frames, report=False).summary["simulated_s"])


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


def main() -> None:
    races = {
        "fast-forward, 20 h": (partial(cellrig, "drive for 20 h"), fastsim_hybrid),
        "fast-forward, 20 h, ageing": (partial(cellrig, "drive for 20 h", ageing={}), fastsim_hybrid),
        "fast-forward, one lap": (partial(cellrig, "drive"), fastsim_hybrid),
        "framed, 10 min": (partial(cellrig, "drive for 10 min", frames=True), thevenin_cell),
    }
    for frames in (False, True):
        cellrig("drive for 1 s", frames)
    print(f"{'median of ' + str(ROUNDS):30}{'cellrig':>10}{'other':>10}{'ratio':>8}")
    for name, (ours, other) in races.items():
        rounds = [(ours(), other()) for _ in range(ROUNDS)]
        own, others = (statistics.median(paces) for paces in zip(*rounds, strict=True))
        ratio = statistics.median(first / second for first, second in rounds)
        print(f"{name:30}{own:10,.0f}{others:10,.0f}{ratio:8.1f}  {other.__name__}")


if __name__ == "__main__":
    main()
