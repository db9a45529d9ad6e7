"""The adaptive monitor on the measured 17 Ah battery: python -m benchmarks.accuracy_monitors DATA"""

import sys
from pathlib import Path

from benchmarks.accuracy_lead_acid import NAME, recordings
from emulator.analysis.estimation import estimate
from emulator.analysis.judging.trial import Trial
from emulator.analysis.judging.verdict import judge
from emulator.estimators.estimator import EstimatorSettings
from emulator.files.cell_file import read_cell
from emulator.fitting.lead_acid import fit_lead_acid
from emulator.fitting.recording import Recording
from emulator.scenario.judge_section import JudgeSection
from vehicle_models.cells.cell import CellParameters

RATED_AH, WRONG_START_PCT = 17.0, 50.0


def figures(cell: CellParameters, test: Recording) -> str:
    said = estimate(cell, test, EstimatorSettings(name="adaptive"), WRONG_START_PCT)
    measured = (test.time_s, test.current_a, test.voltage_v, test.known_temperature_c)
    battery = (RATED_AH, cell.lead_acid.cells, cell.limits.end_of_discharge_v)
    trial = Trial(
        *measured, said["soc_ah"], said["soh_pct"], said["sof"], *battery, JudgeSection(after="30 min")
    )
    wording = "amplitude {smallest_amplitude_ah:.2f} Ah ({rms_error_ah:.2f} RMS, {max_error_ah:.2f} at most)"
    return wording.format_map(judge(trial).findings["soc"].figures)


def rows(data: Path) -> list[tuple[str, str, str]]:
    tests, preset, found = recordings(data), read_cell(NAME, Path()), []
    for test in tests:
        others = fit_lead_acid([other for other in tests if other is not test], None, lambda status: None)
        for how, cell in (("in the fit", preset), ("left out", others.cell)):
            found.append((f"Adaptive monitor, {Path(test.name).stem}, {how}", figures(cell, test), "0.76 Ah"))
    return found


if __name__ == "__main__":
    for row in rows(Path(sys.argv[1])):
        print(" | ".join(row))
