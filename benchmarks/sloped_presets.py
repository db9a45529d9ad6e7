"""Make the NCA and NMC presets from public tests: python -m benchmarks.sloped_presets DATA_FOLDER

Each is one plain `cell fit` of all the cell's files, whose table of errors is printed. Only the limits are then set.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.lfp_presets import fitted
from emulator.files.cell_file import write_cell
from vehicle_models.presets import preset_files

ASSUMED = "The heat includes the test's holder and air. The limits on current and temperature are assumed."
PRESETS = {
    "nca-panasonic-18650pf": (
        "Fitted to 14 tests of one Panasonic 18650PF from -20 to 25 °C and up to 6C (P. Kollmeyer, "
        "doi:10.17632/wykht8y7tg.1, CC BY 4.0). The cell aged while the colder tests were run, and it was "
        "charged only at 25 °C.",
        {"min_voltage_v": 2.5, "max_discharge_a": 10.0, "max_charge_a": 5.8},
    ),
    "nmc-lg-hg2": (
        "Fitted to only 6 tests of one LG 18650HG2 from -20 to 25 °C (P. Kollmeyer, C. Vidal, M. Naguib and "
        "M. Skells, doi:10.17632/cp3473x7xv.3, CC BY 4.0). With no pulses, no warm drive and no charge above C/20, "
        "its quick response when warm and its charging are mostly assumed.",
        {"min_voltage_v": 2.8, "max_discharge_a": 20.0, "max_charge_a": 6.0},
    ),
}


def write_preset(name: str, data: Path) -> None:
    origin, limits = PRESETS[name]
    cell = fitted(sorted((data / name).glob("*.csv")), name.partition("-")[0])
    cold_a = np.minimum(cell.limits.charge_current_a or [], limits["max_charge_a"]).tolist()
    usual = {"charge_current_a": cold_a, "currents_are_placeholders": False}
    changes = {
        "name": name,
        "origin": f"{origin} {ASSUMED}",
        "limits": cell.limits.model_copy(update=limits | usual),
    }
    folder = next(iter(preset_files("cells").values())).parent
    write_cell(folder / f"{name}.toml", cell.model_copy(update=changes))


if __name__ == "__main__":
    for preset in sys.argv[2:] or PRESETS:
        write_preset(preset, Path(sys.argv[1]))
