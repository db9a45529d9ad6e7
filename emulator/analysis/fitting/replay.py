"""Driving a cell model, open loop, with a recorded current."""

import math
from dataclasses import dataclass

import numpy as np

from emulator.analysis.fitting.recording import Recording
from vehicle_models.cells.cell import CellParameters, CellState, start_cell, step_cell, step_temperature
from vehicle_models.compiled import law
from vehicle_models.records import Floats, as_record, new

JUDGED_SOC_PCT = (10.0, 95.0)
_LONGEST_STEP_S = 30.0  # short against the time a cell takes to warm
_MOST_STEPS_A_ROW = 1000


@dataclass(frozen=True)
class Replay:
    """The model at each row of a recording."""

    voltage_v: Floats
    soc_pct: Floats
    temperature_c: Floats

    @property
    def judged(self) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
        """The rows between the knees, over which accuracy is stated."""
        return (self.soc_pct >= JUDGED_SOC_PCT[0]) & (self.soc_pct <= JUDGED_SOC_PCT[1])


def replay(cell: CellParameters, recording: Recording, soc_pct: float) -> Replay:
    """In air of a known temperature the cell warms itself; otherwise it follows its measured temperature."""
    record, state = as_record(cell), new(CellState)
    start_cell(record, state, float(soc_pct), float(recording.known_temperature_c[0]))
    in_air = recording.ambient_c is not None
    outside_c = recording.known_temperature_c if recording.ambient_c is None else recording.ambient_c
    given = (np.array(column, float) for column in (recording.step_s, recording.current_a, outside_c))
    step_s, current_a, outside_c = given
    model = Replay(*np.empty((3, len(step_s))))
    _replay(
        record,
        state,
        step_s,
        current_a,
        outside_c,
        in_air,
        model.voltage_v,
        model.soc_pct,
        model.temperature_c,
    )
    return model


def voltage_rms_v(recording: Recording, model: Replay) -> float:
    """The error over the judged rows; NaN if there are none."""
    error_v = (model.voltage_v - recording.voltage_v)[model.judged]
    error_v = error_v[np.isfinite(error_v)]
    return float(np.sqrt(np.mean(error_v**2))) if error_v.size else math.nan


@law
def _replay(
    cell: CellParameters,
    state: CellState,
    step_s: Floats,
    current_a: Floats,
    outside_c: Floats,
    in_air: bool,
    voltage_v: Floats,
    soc_pct: Floats,
    temperature_c: Floats,
) -> None:
    condition = state.condition
    for row in range(len(step_s)):
        steps = min(max(math.ceil(step_s[row] / _LONGEST_STEP_S), 1), _MOST_STEPS_A_ROW)
        for _ in range(steps):
            if not in_air:
                condition.temperature_c = outside_c[row]
            step_cell(cell, state, current_a[row], step_s[row] / steps)
            if in_air:
                step_temperature(cell, state, outside_c[row], 0.0, step_s[row] / steps)
        voltage_v[row], soc_pct[row] = condition.voltage_v, condition.soc_pct
        temperature_c[row] = condition.temperature_c
