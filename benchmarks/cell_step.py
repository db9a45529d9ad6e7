"""The cost of a cell's 10 ms tick, beside a plain circuit's: python -m benchmarks.cell_step"""

import time
from pathlib import Path

import numba
import numpy as np

from emulator.files.cell_file import read_cell
from vehicle_models.cells.cell import CellState, start_cell, step_cell, step_temperature
from vehicle_models.cells.circuit_parameters import CircuitParameters
from vehicle_models.records import as_record, new
from vehicle_models.units import TICK_S

TICKS = 1_000_000


@numba.njit(_nrt=False)
def drive(cell, state, currents_a):
    for current_a in currents_a:
        step_cell(cell, state, current_a, TICK_S)
        step_temperature(cell, state, 25.0, 0.0, TICK_S)


def tick_ns(cell):
    """The best of several runs, swinging at 12C with a period of a minute."""
    currents_a = 12 * cell.capacity_ah * np.sin(np.arange(TICKS) * TICK_S * 2 * np.pi / 60)
    times_s = []
    for _ in range(8):
        record, state = as_record(cell), new(CellState)
        start_cell(record, state, 55.0, 25.0)
        began_s = time.process_time()
        drive(record, state, currents_a)
        times_s.append(time.process_time() - began_s)
    return 1e9 * min(times_s) / TICKS


if __name__ == "__main__":
    full = read_cell("lfp-ahr32113", Path())
    plain = CircuitParameters(soc_pct=[0, 100], ocv_v=[3.2, 3.4], series_resistance_ohm=0.003)
    full_ns, plain_ns = tick_ns(full), tick_ns(full.model_copy(update={"circuit": plain}))
    print(f"{full.name}: {full_ns:.0f} ns a tick, {full_ns / plain_ns:.1f} times a plain circuit's")
