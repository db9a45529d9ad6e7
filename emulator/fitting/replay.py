"""Driving a cell model, open loop, with a recorded current."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emulator.fitting.recording import Recording
from vehicle_models.cells.cell import CellParameters, CellState, start_cell, step_cell, step_temperature
from vehicle_models.records import Floats, Record, Rows, as_record, new, new_rows
from vehicle_models.runtime import compiled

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
    def judged(self) -> NDArray[np.bool_]:
        """The rows between the knees, over which accuracy is stated."""
        return (self.soc_pct >= JUDGED_SOC_PCT[0]) & (self.soc_pct <= JUDGED_SOC_PCT[1])


class Sample(Record):
    """A row of a recording, and the model's answer to it."""

    step_s: float
    current_a: float
    outside_c: float
    """The air's temperature, or the cell's own if the air's is not known."""
    voltage_v: float
    soc_pct: float
    temperature_c: float
    surface_soc_pct: float
    hysteresis_share: float
    """The hysteresis voltage over its half-width at 25 °C."""


def replay(
    cell: CellParameters, recording: Recording, soc_pct: float, capacity_factor: float = 1.0
) -> Replay:
    """In air of a known temperature the cell warms itself; otherwise it follows its measured temperature."""
    samples = samples_of(recording)
    replay_samples(as_record(cell), recording, samples, soc_pct, capacity_factor)
    return Replay(*(np.array(samples[name]) for name in ("voltage_v", "soc_pct", "temperature_c")))


def samples_of(recording: Recording) -> Rows:
    samples = new_rows(Sample, len(recording.time_s))
    samples["step_s"], samples["current_a"] = recording.step_s, recording.current_a
    samples["outside_c"] = recording.temperature_c if recording.ambient_c is None else recording.ambient_c
    return samples


def replay_samples(
    record: CellParameters, recording: Recording, samples: Rows, soc_pct: float, capacity_factor: float = 1.0
) -> None:
    """Fill in the model's answers. A fit calls this thousands of times, so it converts nothing."""
    start = float(soc_pct), float(recording.known_temperature_c[0]), float(capacity_factor)
    _replay(record, new(CellState), samples, recording.ambient_c is not None, *start)


def voltage_rms_v(recording: Recording, model: Replay, whole: bool = False) -> float:
    """The error over the judged rows, or over all; NaN if there are none."""
    error_v = (model.voltage_v - recording.voltage_v)[model.judged | whole]
    error_v = error_v[np.isfinite(error_v)]
    return float(np.sqrt(np.mean(error_v**2))) if error_v.size else math.nan


def temperature_error_k(recording: Recording, model: Replay) -> float:
    """The largest error; NaN unless the temperature was both measured and predicted."""
    if recording.temperature_c is None or recording.ambient_c is None:
        return math.nan
    return float(np.abs(model.temperature_c - recording.temperature_c).max())


@compiled
def _replay(
    cell: CellParameters,
    state: CellState,
    samples: Rows,
    in_air: bool,
    soc_pct: float,
    temperature_c: float,
    capacity_factor: float,
) -> None:
    start_cell(cell, state, soc_pct, temperature_c)
    condition, circuit = state.condition, state.circuit
    condition.capacity_ah *= capacity_factor
    for sample in samples:
        steps = min(max(math.ceil(sample.step_s / _LONGEST_STEP_S), 1), _MOST_STEPS_A_ROW)
        for _ in range(steps):
            if not in_air:
                condition.temperature_c = sample.outside_c
            step_cell(cell, state, sample.current_a, sample.step_s / steps)
            if in_air:
                step_temperature(cell, state, sample.outside_c, 0.0, sample.step_s / steps)
        sample.voltage_v, sample.soc_pct = condition.voltage_v, condition.soc_pct
        sample.temperature_c, sample.surface_soc_pct = condition.temperature_c, circuit.surface_soc_pct
        sample.hysteresis_share = circuit.hysteresis * circuit.coefficients.hysteresis_factor
