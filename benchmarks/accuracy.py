"""The LFP table of docs/validation.md: python -m benchmarks.accuracy DATA_FOLDER (about two minutes)"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.lfp_presets import tests_of_26650
from emulator.files.cell_file import read_cell
from emulator.files.tables.table import TableOptions
from emulator.fitting.circuit.fit import fit_circuit
from emulator.fitting.inputs import read_for_fit
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay, temperature_error_k, voltage_rms_v
from vehicle_models.cells.cell import CellParameters

Row = tuple[str, str]

TESTS = {
    "DYN_10_P45": "dynamic, 45 °C",
    "DYN_20_P25": "dynamic, 25 °C",
    "DYN_10_P05": "dynamic, 5 °C",
    "DYN_10_N05": "dynamic, −5 °C",
    "DYN_20_N15": "dynamic, −15 °C",
    "DYN_05_N25": "dynamic, −25 °C",
    "UDDS_P25": "UDDS to 12C, 25 °C",
    "CCCV_2C": "2C charge",
    "CCCV_4C": "4C charge",
    "PeriodicPulseData": "±8C pulses",
}
# Each group is left out of one fit.
FOLDS = (
    ("DYN_10_P45", "DYN_20_N15", "CCCV_4C"),
    ("DYN_10_P05", "DYN_05_N25", "UDDS_P25"),
    ("DYN_20_P25", "DYN_10_N05", "CCCV_2C", "PeriodicPulseData"),
)
FEW = ("OCV_P25_s1_discharge", "OCV_P25_s3_charge", "DYN_10_N05", "DYN_20_P25", "DYN_10_P45")
BETWEEN = "DYN_10_P05"


def errors(cell: CellParameters, test: Recording) -> tuple[float, float]:
    """In mV RMS and at worst in °C. A test starts full, or is a charge that ends full."""
    model = replay(cell, test, min(100, 100 + 100 * test.drawn_ah[-1] / cell.capacity_ah))
    return 1000 * voltage_rms_v(test, model), temperature_error_k(test, model)


def fitted(tests: list[Recording]) -> CellParameters:
    return fit_circuit(tests, "lfp", None, lambda stage: None).cell


def lfp_rows(data: Path) -> Iterator[Row]:
    recordings = read_for_fit(tests_of_26650(data), [], TableOptions()).recordings
    tests = {Path(one.name).name.removeprefix("A002_").removesuffix(".csv.gz"): one for one in recordings}
    preset, left_out = read_cell("lfp-a123-26650", Path()), {}
    for fold in FOLDS:
        cell = fitted([test for name, test in tests.items() if name not in fold])
        left_out |= {name: errors(cell, tests[name]) for name in fold}
    in_fit = {name: errors(preset, tests[name]) for name in TESTS}
    for name, what in TESTS.items():
        yield (
            f"LFP, {what}",
            f"{left_out[name][0]:.1f} mV left out; {in_fit[name][0]:.1f} in the preset",
        )
    out_k, in_k = (np.nanmax([error_k for _, error_k in found.values()]) for found in (left_out, in_fit))
    yield "LFP, surface temperature, at worst", f"{out_k:.1f} °C left out; {in_k:.1f} in the preset"
    began_s = time.process_time()
    error_mv, _ = errors(fitted([tests[name] for name in FEW]), tests[BETWEEN])
    measured = f"{error_mv:.1f} mV, in {time.process_time() - began_s:.0f} s of CPU"
    yield "`cell fit` on a slow pair and −5, 25 and 45 °C, tried at 5 °C", measured


if __name__ == "__main__":
    print("| What | Measured |\n|---|---|")
    for row in lfp_rows(Path(sys.argv[1])):
        print(f"| {' | '.join(row)} |", flush=True)
