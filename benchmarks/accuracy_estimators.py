"""How well the estimators follow measured tests: python benchmarks/accuracy_estimators.py [DATA]

The reference is the laboratory's own count from a full cell, over the preset's capacity.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from emulator.analysis.estimation import estimate
from emulator.estimators.estimator import EstimatorSettings
from emulator.files.cell_file import read_cell
from emulator.files.tables.measurement import read_measurement
from emulator.fitting.recording import Recording
from vehicle_models.records import Floats

CELL = "lfp-a123-26650"
TUNED_ON = ("DYN_10_P45", "DYN_20_P25", "DYN_10_N05", "DYN_05_N25")
KEPT_OUT = ("DYN_10_P05", "DYN_20_N15")
OFFSETS_A = (0.025, -0.025)
FLAT_PCT = (65.0, 55.0, 45.0)
WRONG_BY_PCT = (20.0, -20.0)
KALMAN = EstimatorSettings(name="kalman")
VOLTAGE_ONLY = EstimatorSettings.model_validate({"name": "kalman", "kalman": {"zero_at_rest": False}})


@dataclass(frozen=True)
class Trial:
    error_pct: Floats
    sigma_pct: Floats

    @property
    def rms_pct(self) -> float:
        return float(np.sqrt(np.mean(self.error_pct**2)))

    @property
    def end_pct(self) -> float:
        return abs(float(self.error_pct[-1]))

    @property
    def covered_pct(self) -> float:
        return 100 * float(np.mean(np.abs(self.error_pct) <= 2 * self.sigma_pct))


@cache
def measured(data: Path, name: str) -> Recording:
    test = read_measurement(data / CELL / "dynamic" / f"A002_{name}.csv.gz")
    temperature_c = test.temperature_c
    if temperature_c is None:
        sign, degrees = re.findall(r"([NP])(\d\d)$", name)[0]
        temperature_c = np.full(len(test.time_s), float(degrees) * (-1 if sign == "N" else 1))
    return Recording(name, test.time_s, test.current_a, test.voltage_v, temperature_c=temperature_c)


def trial(
    test: Recording, settings: EstimatorSettings, offset_a: float, from_pct: float = 100, wrong_pct: float = 0
) -> Trial:
    """Follow a test that starts full, from where it first reaches `from_pct`."""
    cell = read_cell(CELL, Path())
    true_pct = 100 - 100 * test.drawn_ah / cell.capacity_ah
    rows = slice(int(np.argmax(true_pct <= from_pct)), None)
    seen = replace(
        test,
        time_s=test.time_s[rows],
        current_a=test.current_a[rows] + offset_a,
        voltage_v=test.voltage_v[rows],
        temperature_c=test.known_temperature_c[rows],
    )
    outputs = estimate(cell, seen, settings, true_pct[rows][0] + wrong_pct)
    return Trial(outputs["soc_pct"] - true_pct[rows], outputs.get("soc_sigma_pct", np.zeros(1)))


def drifting(test: Recording, settings: EstimatorSettings) -> list[Trial]:
    return [trial(test, settings, offset_a) for offset_a in OFFSETS_A]


def wrongly_started(test: Recording, settings: EstimatorSettings) -> list[Trial]:
    return [
        trial(test, settings, offset_a, from_pct, wrong_pct)
        for offset_a in (0.0, *OFFSETS_A)
        for from_pct in FLAT_PCT
        for wrong_pct in WRONG_BY_PCT
    ]


def details(data: Path) -> Iterator[str]:
    yield (
        "| Test | `coulomb` | `ocv-calibrated` | `kalman` | without zeroing "
        "| Wrong start, at the end | Within 2 sigma, worst run |"
    )
    yield "|---" * 7 + "|"
    for name in (*TUNED_ON, *KEPT_OUT, "UDDS_P25", "PeriodicPulseData"):
        test = measured(data, name)
        methods = (EstimatorSettings(name="coulomb"), EstimatorSettings(), KALMAN, VOLTAGE_ONLY)
        drifts = [drifting(test, settings) for settings in methods]
        starts = wrongly_started(test, KALMAN) if name != "PeriodicPulseData" else []
        cells = [f"{max(one.rms_pct for one in trials):.1f}" for trials in drifts]
        cells.append(f"{max(one.end_pct for one in starts):.1f}" if starts else "")
        cells.append(f"{min(one.covered_pct for one in drifts[2] + starts):.0f} %")
        yield f"| {name}{' (tuned on)' * (name in (*TUNED_ON, 'UDDS_P25'))} | {' | '.join(cells)} |"


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data"
    print("\n".join(details(folder)))
