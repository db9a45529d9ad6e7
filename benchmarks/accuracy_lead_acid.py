"""How well the lead-acid model follows the 17 Ah battery: python -m benchmarks.accuracy_lead_acid DATA"""

import sys
from pathlib import Path

import numpy as np

from emulator.files.cell_file import read_cell
from emulator.files.tables.table import TableOptions
from emulator.fitting.inputs import read_for_fit
from emulator.fitting.lead_acid import fit_lead_acid
from emulator.fitting.recording import Recording
from emulator.fitting.replay import JUDGED_SOC_PCT, replay
from vehicle_models.cells.cell import CellParameters

NAME = "lead-acid-17ah"
RESTING_A = 0.05


def recordings(data: Path) -> list[Recording]:
    return list(read_for_fit(sorted((data / NAME).glob("*.csv")), [], TableOptions()).recordings)


def errors_mv(cell: CellParameters, test: Recording) -> tuple[float, float, float]:
    """RMS in discharge and rest: from 10 to 95 % of the model's SOC, of what the test gave, and throughout."""
    model, unfed = replay(cell, test, 100), test.current_a > -RESTING_A
    depth_ah = test.drawn_ah - np.minimum.accumulate(test.drawn_ah)
    counted_pct = 100 * (1 - depth_ah / depth_ah.max())
    counted = (counted_pct >= JUDGED_SOC_PCT[0]) & (counted_pct <= JUDGED_SOC_PCT[1])
    squares = (1000 * (model.voltage_v - test.voltage_v)) ** 2
    by_model, by_count, whole = (
        squares[unfed & span].mean() ** 0.5 for span in (model.judged, counted, True)
    )
    return by_model, by_count, whole


def rows(data: Path) -> list[tuple[str, str]]:
    tests, preset, found = recordings(data), read_cell(NAME, Path()), []
    for test in tests:
        others = fit_lead_acid([other for other in tests if other is not test], None, lambda status: None)
        for how, cell in (("in the fit", preset), ("left out", others.cell)):
            measured = "{:.0f} mV ({:.0f} by the test's own SOC, {:.0f} at any)".format(
                *errors_mv(cell, test)
            )
            found.append((f"Lead-acid, {Path(test.name).stem}, {how}", measured))
    return found


if __name__ == "__main__":
    for row in rows(Path(sys.argv[1])):
        print(" | ".join(row))
