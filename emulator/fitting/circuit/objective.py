"""What a fit minimises: each recording's weighted errors, and the distance from the typical cell."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.fitting.circuit.survey import Beginning, is_slow, role_of
from emulator.fitting.circuit.typical import Typical, along
from emulator.fitting.circuit.unknowns import VOLTAGE_TABLES, Unknowns, interpolation_weights
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay_samples, samples_of
from emulator.fitting.shorten import Shortened
from vehicle_models.cells.cell import CellParameters
from vehicle_models.cells.circuit_parameters import REFERENCE_C
from vehicle_models.records import Floats

# A recording that is off by its tolerance throughout costs as much as an unknown off by this many spreads.
_RECORDING_WEIGHT = 11.0
_TEMPERATURE_STEP_K = 0.2
_KNEE_WEIGHTS = {3.0: 0.25, 10.0: 1.0, 95.0: 1.0, 98.0: 0.25}
_PLATEAU_PCT = (12.0, 88.0)
_SOC_BIN_PCT, _MOST_WEIGHT_A_BIN = 5.0, 0.1
_FALLING_OCV_V = 0.0005
_FULL_BELOW_C, _EMPTY_BELOW_C = 0.02, 0.06
_LANDMARK_WARMER_THAN_C, _LANDMARK_WITHIN_PCT = 20.0, 0.2
_LONGEST_COUNTED_ROW_S = 30.0
_UNKNOWN_START_PCT = 10.0
_MOST_CONTACT_SHARE = 0.5
_NUDGE = 1e-3


class Quirks(NamedTuple):
    """What belongs to one test and not to the cell: the leads' contact, the sensor's gain, the start."""

    start_pct: float
    capacity_change: float
    contact_ohm: float


_QUIRKS = len(Quirks._fields)


class Comparison:
    """One recording beside the model."""

    def __init__(self, short: Shortened, typical: Typical, start: Beginning, most_rows: int) -> None:
        recording, cell, weights = short.recording, typical.cell, typical.prior.weights
        if recording.temperature_c is not None:
            # In steps, so that the model seldom has to work out its coefficients anew.
            stepped_c = _TEMPERATURE_STEP_K * np.round(recording.temperature_c / _TEMPERATURE_STEP_K)
            recording = replace(recording, ambient_c=None, temperature_c=stepped_c)
        self.recording, self.start_pct, self.samples = recording, start.soc_pct, samples_of(recording)
        self.role, self.outlier_tolerances = role_of(recording, cell.capacity_ah), weights.outlier_tolerances
        per_a = self._for_role(weights.per_c) / cell.capacity_ah
        self.rows, shares = _spread_over_time(short, most_rows, per_a)
        self.current_a, self.voltage_v = recording.current_a[self.rows], recording.voltage_v[self.rows]
        self._weigh(typical, shares, self._for_role(weights.tolerance_factors))
        self.landmarks = _landmarks(recording, typical)
        self.spreads = self._spreads(typical, start.evident)

    def _for_role(self, by_role: dict[str, float]) -> float:
        """A "slow charge" takes that entry, or else the one for "slow", or else the one for "other"."""
        return next(by_role[key] for key in (self.role, self.role.split()[0], "other") if key in by_role)

    def _spreads(self, typical: Typical, evident: bool) -> Quirks:
        cell, weights, start_pct = typical.cell, typical.prior.weights, _UNKNOWN_START_PCT
        if evident:
            start_pct = float(along(weights.start_spreads_pct, self.start_pct))
        # The more a test's errors would grow by it, the less of its resistance is put down to the leads.
        felt_per_ohm = float(np.linalg.norm(self.weights * self.current_a / self.tolerance_v))
        felt_per_ohm *= self._for_role(weights.say_in_resistance)
        contact_ohm = 1 / (felt_per_ohm + 1 / (_MOST_CONTACT_SHARE * cell.circuit.series_resistance_ohm))
        return Quirks(start_pct, self._for_role(weights.gain_spreads), contact_ohm)

    def _weigh(self, typical: Typical, shares: Floats, tolerance_factor: float) -> None:
        cell = typical.cell
        soc_pct = self.start_pct - 100 * self.recording.drawn_ah[self.rows] / cell.capacity_ah
        soc_pct = np.clip(soc_pct, 0, 100)
        between_knees = np.interp(soc_pct, list(_KNEE_WEIGHTS), list(_KNEE_WEIGHTS.values()))
        loss_v = self.voltage_v - np.interp(soc_pct, cell.circuit.soc_pct, cell.circuit.ocv_v)
        on_plateau = (soc_pct > _PLATEAU_PCT[0]) & (soc_pct < _PLATEAU_PCT[1])
        typical_loss_v = np.sqrt(
            np.average(loss_v**2, weights=shares * on_plateau if on_plateau.any() else shares)
        )
        tolerance_v = along(typical.prior.weights.tolerance_v, typical_loss_v)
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
        self.outlying = error_v / (self.outlier_tolerances * self.tolerance_v)
        misplaced = [
            (self.samples["soc_pct"][row] - soc_pct) / _LANDMARK_WITHIN_PCT for row, soc_pct in self.landmarks
        ]
        return np.append(self.weights * self.outlier_tolerances * np.arcsinh(self.outlying), misplaced)

    def table_slopes(self, knots_pct: Floats) -> dict[str, Floats]:
        """How the voltage errors of the last call of `errors` change with each knot of each voltage table."""
        samples = self.samples[self.rows]
        per_v = self.weights / (self.tolerance_v * np.hypot(1, self.outlying))
        knots = interpolation_weights(samples["surface_soc_pct"], knots_pct) * per_v[:, None]
        return {
            "ocv_v": knots,
            "ocv_v_per_k": knots * (samples["temperature_c"] - REFERENCE_C)[:, None],
            "hysteresis_v": knots * samples["hysteresis_share"][:, None],
        }


def _landmarks(recording: Recording, typical: Typical) -> list[tuple[int, float]]:
    """Rows that define the SOC: where a warm cell's held charge dies away, or its slow discharge ends."""
    capacity_ah, marks = typical.cell.capacity_ah, typical.prior.marks
    full_v, empty_v = typical.ocv_v(marks.held_full_pct), typical.ocv_v(marks.slow_end_pct)
    warm = recording.known_temperature_c > _LANDMARK_WARMER_THAN_C
    rate_c, voltage_v = recording.current_a / capacity_ah, recording.voltage_v
    full = np.flatnonzero(warm & (rate_c < 0) & (rate_c > -_FULL_BELOW_C) & (voltage_v > full_v))
    landmarks = [(int(row), 100.0) for row in full[-1:]]
    emptying = warm & (rate_c > 0) & (rate_c < _EMPTY_BELOW_C)
    if emptying.any() and is_slow(recording, capacity_ah):
        # A cut-off above the usual one still lies in the knee, where every cell is nearly empty.
        end_v, circuit = max(empty_v, voltage_v[emptying].min()), typical.cell.circuit
        if end_v < typical.ocv_v(marks.well_empty_pct):
            row = int(np.argmax(emptying & (voltage_v <= end_v)))
            landmarks.append((row, float(np.interp(end_v, circuit.ocv_v, circuit.soc_pct))))
    return landmarks


def _spread_over_time(short: Shortened, count: int, per_a: float) -> tuple[NDArray[np.intp], Floats]:
    """At most `count` rows, and the share of the time that each stands for."""
    counts = short.faithful * (1 + per_a * np.abs(short.recording.current_a))
    counted_s = np.cumsum(np.minimum(short.recording.step_s, _LONGEST_COUNTED_ROW_S) * counts)
    # Jittered, since a regular stride could fall in step with a test's pulses.
    moments = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    rows, hits = np.unique(np.searchsorted(counted_s, moments * counted_s[-1]), return_counts=True)
    return rows, hits / count


class Block(NamedTuple):
    """How one recording's errors change with the cell's unknowns and its own quirks."""

    jacobian: Floats
    curvature: Floats


Slopes = dict[int, Block]


class Objective:
    """The vector holds the cell's unknowns, then each recording's quirks, all in standard deviations."""

    def __init__(
        self, unknowns: Unknowns, comparisons: Sequence[Comparison], without: int | None = None
    ) -> None:
        self.unknowns, self.comparisons = unknowns, comparisons
        self.size = unknowns.size + _QUIRKS * len(comparisons)
        self.own_parts = [slice(first, first + _QUIRKS) for first in range(unknowns.size, self.size, _QUIRKS)]
        self.used = [index for index in range(len(comparisons)) if index != without]

    def residuals(self, vector: Floats) -> list[Floats]:
        """Of each recording in use, then of an OCV that falls, then of the distance from the typical cell."""
        record = self.unknowns.record(vector)
        errors = [
            self.comparisons[index].errors(record, vector[self.own_parts[index]]) for index in self.used
        ]
        return [*errors, self._falling(vector), vector]

    def slopes(self, vector: Floats) -> Slopes:
        nudges = _NUDGE * np.eye(self.unknowns.simulated, self.size)
        record, *nudged = (self.unknowns.record(one) for one in (vector, *(vector + nudges)))
        return {index: self._block(index, vector, record, nudged) for index in self.used}

    def normal_equations(self, slopes: Slopes, vector: Floats, errors: list[Floats]) -> tuple[Floats, Floats]:
        """Half the cost's curvature and half its gradient, at a vector with these residuals."""
        curvature, gradient = np.eye(self.size), vector.copy()
        for index, own_errors in zip(self.used, errors, strict=False):
            columns = np.r_[: self.unknowns.size, self.own_parts[index]]
            curvature[np.ix_(columns, columns)] += slopes[index].curvature
            gradient[columns] += own_errors @ slopes[index].jacobian
        falling, cell = self.unknowns.shortfall_slopes(vector) / _FALLING_OCV_V, slice(self.unknowns.size)
        curvature[cell, cell] += falling.T @ falling
        gradient[cell] += self._falling(vector) @ falling
        return curvature, gradient

    def _block(
        self, index: int, vector: Floats, record: CellParameters, nudged: list[CellParameters]
    ) -> Block:
        comparison, own, size = self.comparisons[index], vector[self.own_parts[index]], self.unknowns.size
        errors = comparison.errors(record, own)
        block = np.zeros((len(errors), size + _QUIRKS))
        slopes = comparison.table_slopes(self.unknowns.knots)
        for key in VOLTAGE_TABLES:
            unknown = self.unknowns.by_key[key]
            block[: len(comparison.rows), unknown.part] = slopes[key] @ unknown.slopes(vector)
        changed = [comparison.errors(other, own) for other in nudged]
        changed += [comparison.errors(record, own + nudge) for nudge in _NUDGE * np.eye(_QUIRKS)]
        block[:, np.r_[: len(nudged), size : size + _QUIRKS]] = (np.array(changed) - errors).T / _NUDGE
        return Block(block, block.T @ block)

    def _falling(self, vector: Floats) -> Floats:
        return self.unknowns.shortfall_v(vector) / _FALLING_OCV_V
