"""What one call of `update_estimate` costs at 10 Hz in compiled code: python benchmarks/estimators.py"""

import time
from pathlib import Path

import numpy as np

from emulator.estimators.estimator import METHODS, EstimatorSettings, start_estimator, update_estimate
from emulator.estimators.method import Estimator
from emulator.files.cell_file import read_cell
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay
from vehicle_models.cells.cell import CellParameters
from vehicle_models.records import Floats, new
from vehicle_models.runtime import compiled

DT_S = 0.1
CALLS = 360_000


@compiled
def follow(estimator: Estimator, current_a: Floats, voltage_v: Floats) -> None:
    for row in range(len(current_a)):
        update_estimate(estimator, current_a[row], voltage_v[row], 25.0, DT_S)


def cost_ns(cell: CellParameters, name: str) -> float:
    time_s = np.arange(CALLS) * DT_S
    current_a = cell.limits.max_charge_a / 5 * np.sin(time_s / 10) * (time_s % 1200 < 900)
    duty = Recording("duty", time_s, current_a, 0 * time_s, temperature_c=np.full(CALLS, 25.0))
    voltage_v, costs_s = replay(cell, duty, 55).voltage_v, []
    for _ in range(5):
        estimator = new(Estimator)
        start_estimator(estimator, EstimatorSettings(name=name), cell, 55, 25)
        began_s = time.process_time()
        follow(estimator, current_a, voltage_v)
        costs_s.append(time.process_time() - began_s)
    return min(costs_s) / CALLS * 1e9


if __name__ == "__main__":
    for preset in ("lfp-ahr32113", "lead-acid-traction-240ah"):
        costs_ns = {name: cost_ns(read_cell(preset, Path()), name) for name in METHODS}
        for name, ns in costs_ns.items():
            print(f"{preset:26}{name:18}{ns:6.0f} ns {ns / costs_ns['coulomb']:6.1f} × coulomb")
