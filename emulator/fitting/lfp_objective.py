"""What an LFP fit minimises: each recording's weighted errors, and the distance from the typical cell."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.fitting.lfp_survey import DRIVE_CYCLE, PULSES, evident_start_pct, is_slow, role_of
from emulator.fitting.lfp_typical import SOC_PCT
from emulator.fitting.lfp_unknowns import VOLTAGE_TABLES, Unknowns, interpolation_weights
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay_samples, samples_of
from emulator.fitting.shorten import Shortened
from vehicle_models.cells.cell import CellParameters
from vehicle_models.cells.circuit_parameters import REFERENCE_C
from vehicle_models.records import Floats, as_record

# A recording that is off by its tolerance throughout costs as much as an unknown off by this many spreads.
_RECORDING_WEIGHT = 11.0
# By a recording's RMS distance from the OCV: the harder it drives the cell, the less exact any model is.
_TOLERANCES_V = {0.03: 0.004, 0.08: 0.005, 0.2: 0.01, 0.6: 0.07}
_SLOW_TOLERANCE_FACTOR = 2.0
_OUTLIER_TOLERANCES = 6.0
_KNEE_WEIGHTS = {3.0: 0.25, 10.0: 1.0, 95.0: 1.0, 98.0: 0.25}
_PLATEAU_PCT = (12.0, 88.0)
_SOC_BIN_PCT, _MOST_WEIGHT_A_BIN = 5.0, 0.1
_FALLING_OCV_V = 0.0005
_FULL_ABOVE_V, _FULL_BELOW_C = 3.58, 0.02
_EMPTY_BELOW_V, _EMPTY_BELOW_C, _EMPTY_PCT = 2.55, 0.06, 0.4
_LANDMARK_WARMER_THAN_C, _LANDMARK_WITHIN_PCT = 20.0, 0.2
_LONGEST_COUNTED_ROW_S = 30.0
_UNKNOWN_START_PCT = 10.0
_START_SPREADS_PCT = {0.0: 0.4, 5.0: 2.0, 100.0: 0.1}
_GAIN_SPREAD, _SLOW_GAIN_SPREAD = 0.003, 0.015
_MOST_CONTACT_SHARE = 0.5
# Where tests disagree on the resistance, a drive cycle is most like the cell's use, and pulses least.
_SAY_IN_RESISTANCE, _USUAL_SAY = {DRIVE_CYCLE: 0.3, PULSES: 0.08}, 0.18
_NUDGE = 1e-3


class Quirks(NamedTuple):
    """What belongs to one test and not to the cell: the leads' contact, the sensor's gain, the start."""

    start_pct: float
    capacity_change: float
    contact_ohm: float


_QUIRKS = len(Quirks._fields)


class Comparison:
    """One recording beside the model."""

    def __init__(self, short: Shortened, cell: CellParameters, start_pct: float, most_rows: int) -> None:
        recording = short.recording
        if recording.temperature_c is not None:
            recording = replace(recording, ambient_c=None)
        self.recording, self.start_pct, self.samples = recording, start_pct, samples_of(recording)
        self.rows, shares = _spread_over_time(short, most_rows)
        self.current_a, self.voltage_v = recording.current_a[self.rows], recording.voltage_v[self.rows]
        slow = is_slow(recording, cell.capacity_ah)
        self._weigh(cell, shares, _SLOW_TOLERANCE_FACTOR if slow else 1.0)
        self.landmarks = _landmarks(recording, cell.capacity_ah)
        self.spreads = self._spreads(cell, slow)

    def _spreads(self, cell: CellParameters, slow: bool) -> Quirks:
        start_pct = _UNKNOWN_START_PCT
        if evident_start_pct(self.recording, cell.capacity_ah) is not None:
            start_pct = float(
                np.interp(self.start_pct, list(_START_SPREADS_PCT), list(_START_SPREADS_PCT.values()))
            )
        # The more a test's errors would grow by it, the less of its resistance is put down to the leads.
        felt_per_ohm = float(np.linalg.norm(self.weights * self.current_a / self.tolerance_v))
        felt_per_ohm *= _SAY_IN_RESISTANCE.get(role_of(self.recording, cell.capacity_ah), _USUAL_SAY)
        contact_ohm = 1 / (felt_per_ohm + 1 / (_MOST_CONTACT_SHARE * cell.circuit.series_resistance_ohm))
        return Quirks(start_pct, _SLOW_GAIN_SPREAD if slow else _GAIN_SPREAD, contact_ohm)

    def _weigh(self, cell: CellParameters, shares: Floats, tolerance_factor: float) -> None:
        soc_pct = self.start_pct - 100 * self.recording.drawn_ah[self.rows] / cell.capacity_ah
        soc_pct = np.clip(soc_pct, 0, 100)
        between_knees = np.interp(soc_pct, list(_KNEE_WEIGHTS), list(_KNEE_WEIGHTS.values()))
        loss_v = self.voltage_v - np.interp(soc_pct, cell.circuit.soc_pct, cell.circuit.ocv_v)
        on_plateau = (soc_pct > _PLATEAU_PCT[0]) & (soc_pct < _PLATEAU_PCT[1])
        typical_loss_v = np.sqrt(
            np.average(loss_v**2, weights=shares * on_plateau if on_plateau.any() else shares)
        )
        tolerance_v = np.interp(typical_loss_v, list(_TOLERANCES_V), list(_TOLERANCES_V.values()))
        self.tolerance_v = tolerance_factor * float(tolerance_v)
        bins = (soc_pct // _SOC_BIN_PCT).astype(int)
        shares = shares * np.minimum(1, _MOST_WEIGHT_A_BIN / np.bincount(bins, shares)[bins])
        self.weights = _RECORDING_WEIGHT * between_knees * np.sqrt(shares)

    def quirks(self, own: Floats) -> Quirks:
        start_pct, capacity_change, contact_ohm = (own * self.spreads).tolist()
        return Quirks(self.start_pct + start_pct, capacity_change, contact_ohm)

    def errors(self, record: CellParameters, own: Floats) -> Floats:
        quirks = self.quirks(own)
        replay_samples(record, self.recording, self.samples, quirks.start_pct, 1 + quirks.capacity_change)
        error_v = self.samples["voltage_v"][self.rows] - quirks.contact_ohm * self.current_a - self.voltage_v
        self.outlying = error_v / (_OUTLIER_TOLERANCES * self.tolerance_v)
        misplaced = [
            (self.samples["soc_pct"][row] - soc_pct) / _LANDMARK_WITHIN_PCT for row, soc_pct in self.landmarks
        ]
        return np.append(self.weights * _OUTLIER_TOLERANCES * np.arcsinh(self.outlying), misplaced)

    def table_slopes(self) -> dict[str, Floats]:
        """How the voltage errors of the last call of `errors` change with each knot of each voltage table."""
        samples = self.samples[self.rows]
        per_v = self.weights / (self.tolerance_v * np.hypot(1, self.outlying))
        knots = interpolation_weights(samples["surface_soc_pct"], SOC_PCT) * per_v[:, None]
        return {
            "ocv_v": knots,
            "ocv_v_per_k": knots * (samples["temperature_c"] - REFERENCE_C)[:, None],
            "hysteresis_v": knots * samples["hysteresis_share"][:, None],
        }


def _landmarks(recording: Recording, capacity_ah: float) -> list[tuple[int, float]]:
    """Rows that define the SOC: where a warm cell's held charge dies away, or its slow discharge ends."""
    warm = recording.known_temperature_c > _LANDMARK_WARMER_THAN_C
    rate_c, voltage_v = recording.current_a / capacity_ah, recording.voltage_v
    full = np.flatnonzero(warm & (rate_c < 0) & (rate_c > -_FULL_BELOW_C) & (voltage_v > _FULL_ABOVE_V))
    empty = np.flatnonzero(warm & (rate_c > 0) & (rate_c < _EMPTY_BELOW_C) & (voltage_v < _EMPTY_BELOW_V))
    empty = empty if is_slow(recording, capacity_ah) else empty[:0]
    return [*((int(row), 100.0) for row in full[-1:]), *((int(row), _EMPTY_PCT) for row in empty[:1])]


def _spread_over_time(short: Shortened, count: int) -> tuple[NDArray[np.intp], Floats]:
    """At most `count` rows, and the share of the time that each stands for."""
    counted_s = np.cumsum(np.minimum(short.recording.step_s, _LONGEST_COUNTED_ROW_S) * short.faithful)
    # Jittered, since a regular stride could fall in step with a test's pulses.
    moments = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    rows, hits = np.unique(np.searchsorted(counted_s, moments * counted_s[-1]), return_counts=True)
    return rows, hits / count


class Objective:
    """The vector holds the cell's unknowns, then each recording's quirks, all in standard deviations."""

    def __init__(self, unknowns: Unknowns, comparisons: Sequence[Comparison]) -> None:
        self.unknowns, self.comparisons = unknowns, comparisons
        self.size = unknowns.size + _QUIRKS * len(comparisons)
        self.own_parts = [slice(first, first + _QUIRKS) for first in range(unknowns.size, self.size, _QUIRKS)]

    def residuals(self, vector: Floats) -> Floats:
        record = self._record(vector)
        pairs = zip(self.comparisons, self.own_parts, strict=True)
        errors = [comparison.errors(record, vector[part]) for comparison, part in pairs]
        return np.concatenate([*errors, self._falling(vector), vector])

    def jacobian(self, vector: Floats) -> Floats:
        nudges = _NUDGE * np.eye(self.size)
        nudged = [self._record(vector + nudge) for nudge in nudges[: self.unknowns.simulated]]
        pairs = zip(self.comparisons, self.own_parts, strict=True)
        blocks = [self._block(comparison, part, vector, nudged) for comparison, part in pairs]
        falling = np.column_stack([self._falling(vector + nudge) for nudge in nudges])
        return np.vstack([*blocks, (falling - self._falling(vector)[:, None]) / _NUDGE, np.eye(self.size)])

    def _block(
        self, comparison: Comparison, part: slice, vector: Floats, nudged: list[CellParameters]
    ) -> Floats:
        record, own = self._record(vector), vector[part]
        errors = comparison.errors(record, own)
        block = np.zeros((len(errors), self.size))
        slopes = comparison.table_slopes()
        for key in VOLTAGE_TABLES:
            unknown = self.unknowns.by_key[key]
            block[: len(comparison.rows), unknown.part] = slopes[key] @ unknown.slopes(vector)
        changed = [comparison.errors(other, own) for other in nudged]
        changed += [comparison.errors(record, own + nudge) for nudge in _NUDGE * np.eye(_QUIRKS)]
        block[:, np.r_[: len(nudged), part]] = (np.array(changed) - errors).T / _NUDGE
        return block

    def _record(self, vector: Floats) -> CellParameters:
        return as_record(self.unknowns.cell(vector))

    def _falling(self, vector: Floats) -> Floats:
        return self.unknowns.shortfall_v(vector) / _FALLING_OCV_V
