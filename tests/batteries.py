"""Small test benches for the lead-acid presets."""

from pathlib import Path

from scipy.optimize import brentq

from emulator.files.cell_file import read_cell
from vehicle_models.cells.cell import CellState, start_cell, step_cell
from vehicle_models.records import as_record, new_rows

STARTER, TRACTION, SMALL = "lead-acid-starter-225ah", "lead-acid-traction-240ah", "lead-acid-17ah"


class Battery:
    def __init__(self, cell=STARTER, soc_pct=100, temperature_c=25):
        self.parameters = read_cell(cell, Path()) if isinstance(cell, str) else cell
        self.cell, self.rows = as_record(self.parameters), new_rows(CellState, 1)
        self.state = self.rows[0]
        self.condition = self.state.condition
        start_cell(self.cell, self.state, float(soc_pct), float(temperature_c))

    def step(self, current_a, dt_s):
        return step_cell(self.cell, self.state, float(current_a), float(dt_s))

    def trial(self, current_a, dt_s):
        return step_cell(self.cell, self.rows.copy()[0], float(current_a), float(dt_s))

    def left_ah(self, hours=20):
        """What a discharge to 1.75 V a cell would give, at the rate that should take `hours`."""
        state, steps = self.rows.copy()[0], 0
        current_a, end_v = self.parameters.capacity_ah / hours, 1.75 * self.parameters.lead_acid.cells
        while step_cell(self.cell, state, current_a, hours * 3.6) > end_v:
            steps += 1
        return self.parameters.capacity_ah * steps / 1000

    def charge(self, voltage_v, limit_a, hours, dt_s=120):
        """The charging current of each step."""
        currents_a = []
        for _ in range(round(hours * 3600 / dt_s)):
            held = self.trial(-limit_a, dt_s) > voltage_v
            current_a = brentq(lambda a: self.trial(-a, dt_s) - voltage_v, 0, limit_a) if held else limit_a
            self.step(-current_a, dt_s)
            currents_a.append(current_a)
        return currents_a
