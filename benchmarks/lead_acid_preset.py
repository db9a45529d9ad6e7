"""Make lead-acid-17ah from the public tests: python -m benchmarks.lead_acid_preset DATA_FOLDER"""

import sys
import tempfile
from pathlib import Path

from benchmarks.accuracy_lead_acid import NAME
from emulator.files.cell_file import read_cell, write_cell
from emulator.fitting.fit import FitRequest, fit_files
from vehicle_models.presets import preset_files

ORIGIN = (
    "Fitted to four discharges at 0.5 to 3 A, and their recharges, of one 12 V battery rated at 17 Ah, at room "
    "temperature (V. Sulzer et al., arXiv:1902.01774, BSD-3-Clause). It gave 18 to 20 Ah, less in each later "
    "test, so the loss at high rates is understated. Assumed: the effect of temperature, the voltage when "
    "cranking, self-discharge, specific gravity, heat and the limits."
)

if __name__ == "__main__":
    paths = sorted((Path(sys.argv[1]) / NAME).glob("*.csv"))
    with tempfile.TemporaryDirectory() as folder:
        cell = fit_files(FitRequest(paths, Path(folder) / f"{NAME}.toml", "lead-acid"), print).fit.cell
    limits = read_cell(NAME, Path()).limits
    write_cell(preset_files("cells")[NAME], cell.model_copy(update={"origin": ORIGIN, "limits": limits}))
