"""Fitting a lead-acid battery: least squares on the replayed voltage, held near usual values."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from emulator.errors import InputError
from emulator.fitting.circuit.recognition import refuse_lithium
from emulator.fitting.lead_acid_unknowns import (
    EMPTY_CELL_V,
    RATED_H,
    TEMPERATURE_UNKNOWNS,
    UNKNOWNS,
    Unknown,
    battery_from,
)
from emulator.fitting.lead_acid_weights import Weights
from emulator.fitting.recording import Fit, Progress, Recording, Start
from emulator.fitting.replay import replay
from emulator.fitting.rounding import rounded
from emulator.fitting.thermal import fit_thermal
from vehicle_models.cells.cell import CellParameters
from vehicle_models.cells.lead_acid_parameters import REFERENCE_C
from vehicle_models.records import Floats
from vehicle_models.units import S_PER_H

_USUAL_CELL_COUNTS = (1, 2, 3, 4, 6, 12, 18, 24, 36, 40)
_MIDDLE_CELL_V = 2.05
_RESTED_CELL_V = (1.85, 2.3)
_FULL_CELL_V = 2.11
_AT_EMPTY_CELL_V = 1.82
_LEAST_SWING = 0.05
"""Of the capacity: less tells nothing of the OCV or the knee."""
_LEAST_TEMPERATURE_SPAN_K = 15.0
_SAME_WITHIN_K = 5.0

_CELL_NOISE_V = 0.008
_RATED_WITHIN_CELL_V = 0.001
_CAPACITY_DRIFT = 0.03
_TRIALS_A_REPORT = 200
_DIGITS = 5
_MOST_SPREADS = 5.0
_DETERMINED_WITHIN_SPREADS = 0.7


def fit_lead_acid(recordings: Sequence[Recording], capacity_ah: float | None, progress: Progress) -> Fit:
    search = _Search.of(recordings, capacity_ah)
    result = _solve(search, {}, progress)
    values = search.values(result.x)
    starts = [
        Start(_role(recording, search.cells), search.start_pct(values, index))
        for index, recording in enumerate(recordings)
    ]
    battery, undetermined = search.battery(values), _undetermined(search, values, result.jac)
    if thermal := fit_thermal(battery, recordings, [start.soc_pct for start in starts]):
        battery = battery.model_copy(update={"thermal": thermal})
    else:
        undetermined.append(
            "No file shows the battery warmer than its air, so its heat and cooling are assumed."
        )

    def without(index: int) -> CellParameters:
        others = _Search.of([*recordings[:index], *recordings[index + 1 :]], capacity_ah)
        # The capacity and the starts are counted from other usual values now.
        found = {name: at for name, at in zip(search.unknowns, result.x, strict=True) if name in UNKNOWNS}
        values = others.values(_solve(others, found, lambda stage: None).x)
        starts_pct = [others.start_pct(values, at) for at in range(len(others.recordings))]
        refitted = others.battery(values)
        thermal = fit_thermal(refitted, others.recordings, starts_pct) or refitted.thermal
        return refitted.model_copy(update={"thermal": thermal})

    return Fit(_readable(battery), starts, undetermined, without)


def _solve(search: "_Search", first: dict[str, float], progress: Progress) -> OptimizeResult:
    """`first` says at how many spreads from their usual values some unknowns begin."""
    trials = itertools.count()

    def errors(spreads: Floats) -> Floats:
        if (trial := next(trials)) % _TRIALS_A_REPORT == 0:
            progress(f"fitting the lead-acid model: {trial} trials")
        return np.concatenate([search.errors(search.values(spreads)), spreads])

    spreads, settled = np.array([first.get(name, 0.0) for name in search.unknowns]), 1e-3 if first else 1e-5
    return least_squares(errors, spreads, bounds=(-_MOST_SPREADS, _MOST_SPREADS), ftol=settled, max_nfev=80)


def _readable(battery: CellParameters) -> CellParameters:
    numbers = battery.model_dump(include={"capacity_ah", "limits", "thermal", "lead_acid"})
    return CellParameters.model_validate(battery.model_dump(exclude={"circuit"}) | rounded(numbers, _DIGITS))


@dataclass(frozen=True)
class _Search:
    recordings: Sequence[Recording]
    cells: int
    stated_capacity_ah: float | None
    unknowns: dict[str, Unknown]
    weights: list[Weights]

    @classmethod
    def of(cls, recordings: Sequence[Recording], stated_ah: float | None) -> "_Search":
        cells = _cell_count(recordings)
        capacity_ah = stated_ah or _rough_capacity_ah(recordings, cells)
        unknowns = dict(UNKNOWNS)
        if np.ptp([np.mean(each.known_temperature_c) for each in recordings]) >= _LEAST_TEMPERATURE_SPAN_K:
            unknowns |= TEMPERATURE_UNKNOWNS
        if stated_ah is None:
            unknowns["capacity_ah"] = Unknown(capacity_ah, 0.3, "the capacity")
        for index, recording in enumerate(recordings):
            if not _starts_full(recording, cells, capacity_ah):
                topic = f"the starting charge of {recording.name}"
                unknowns[f"start {index}"] = Unknown(_rough_start_pct(recording, cells), 15, topic, False)
        weights = [Weights.of(recording, capacity_ah) for recording in recordings]
        return cls(recordings, cells, stated_ah, unknowns, weights)

    def values(self, spreads: Floats) -> dict[str, float]:
        return {
            name: unknown.at(at) for (name, unknown), at in zip(self.unknowns.items(), spreads, strict=True)
        }

    def battery(self, values: dict[str, float]) -> CellParameters:
        return battery_from(values, self.cells, self.stated_capacity_ah or values["capacity_ah"])

    def start_pct(self, values: dict[str, float], index: int) -> float:
        return min(values.get(f"start {index}", 100.0), 100.0)

    def errors(self, values: dict[str, float]) -> Floats:
        battery, parts = self.battery(values), []
        for index, recording in enumerate(self.recordings):
            error_v = (
                replay(battery, recording, self.start_pct(values, index)).voltage_v - recording.voltage_v
            )
            parts.append(self.weights[index].applied(error_v / (self.cells * _CELL_NOISE_V)))
        if self.stated_capacity_ah is None:
            parts.append(np.array([_rated_miss_v(battery) / _RATED_WITHIN_CELL_V]))
        return np.concatenate(parts)


def _rated_miss_v(battery: CellParameters) -> float:
    """Zero if the battery is empty after 20 hours at C/20, which is what its capacity means."""
    current_a, room_c = np.full(2, battery.capacity_ah / RATED_H), np.full(2, REFERENCE_C)
    rated = Recording("rated", np.array([0.0, RATED_H * S_PER_H]), current_a, np.zeros(2), None, room_c)
    return float(replay(battery, rated, 100.0).voltage_v[-1]) / battery.lead_acid.cells - EMPTY_CELL_V


def _cell_count(recordings: Sequence[Recording]) -> int:
    calmest_v = [_calm_voltage_v(recording) for recording in recordings]
    voltage_v = float(np.median(calmest_v))
    cells = min(_USUAL_CELL_COUNTS, key=lambda count: abs(voltage_v / count - _MIDDLE_CELL_V))
    refuse_lithium(recordings, cells)
    for recording, own_v in zip(recordings, calmest_v, strict=True):
        if not _RESTED_CELL_V[0] <= own_v / cells <= _RESTED_CELL_V[1]:
            raise InputError(
                f"{recording.name}: about {own_v:.3g} V does not suit a lead-acid battery of {2 * cells} V. "
                "Check --chemistry and the voltage's unit, and that all the files are of one battery."
            )
    return cells


def _calm_voltage_v(recording: Recording) -> float:
    """The voltage least moved by the current: that of the calmest rows, or the first of a steady test."""
    known = np.isfinite(recording.voltage_v)
    size_a, voltage_v = np.abs(recording.current_a[known]), recording.voltage_v[known]
    resting = size_a <= 0.05 * size_a.max()
    return float(np.median(voltage_v[resting] if resting.any() else voltage_v))


def _first_cell_v(recording: Recording, cells: int) -> float:
    return float(recording.voltage_v[np.isfinite(recording.voltage_v)][0]) / cells


def _rough_start_pct(recording: Recording, cells: int) -> float:
    below_full_v = UNKNOWNS["full_ocv_v"].usual - _first_cell_v(recording, cells)
    return float(np.clip(100 - 100 * below_full_v / UNKNOWNS["ocv_span_v"].usual, 0.0, 95.0))


def _starts_full(recording: Recording, cells: int, capacity_ah: float) -> bool:
    """Whether it starts at a full battery's voltage, and does not begin by taking much charge."""
    moved_ah = recording.drawn_ah[np.abs(recording.drawn_ah) > _LEAST_SWING * capacity_ah]
    return _first_cell_v(recording, cells) >= _FULL_CELL_V and not np.any(moved_ah[:1] < 0)


def _deepest_discharge_ah(recording: Recording) -> float:
    drawn_ah = recording.drawn_ah
    return float(np.max(drawn_ah - np.minimum.accumulate(drawn_ah)))


def _reaches_empty(recording: Recording, cells: int) -> bool:
    """Whether the voltage gave way under a current that the battery had carried for some minutes."""
    low = recording.voltage_v / cells <= _AT_EMPTY_CELL_V
    return bool(np.any(low & (recording.current_a < 6 * _deepest_discharge_ah(recording))))


def _rough_capacity_ah(recordings: Sequence[Recording], cells: int) -> float:
    guesses = []
    for recording in recordings:
        fall_v = _first_cell_v(recording, cells) - np.nanmin(recording.voltage_v) / cells
        share = float(np.clip(fall_v / (UNKNOWNS["full_ocv_v"].usual - EMPTY_CELL_V), _LEAST_SWING, 1.0))
        if _reaches_empty(recording, cells):
            guesses.append(_deepest_discharge_ah(recording) / share)
    if not guesses:
        raise InputError(
            f"{recordings[0].name}: no file discharges the battery to empty ({EMPTY_CELL_V * cells:g} V), "
            "so its capacity is unknown. Add such a test, or state the capacity with --capacity-ah."
        )
    return max(guesses)


def _role(recording: Recording, cells: int) -> str:
    out_ah = float(np.maximum(recording.current_a, 0) @ recording.step_s) / S_PER_H
    in_ah = out_ah - float(recording.drawn_ah[-1])
    discharge = "discharge to empty" if _reaches_empty(recording, cells) else "part discharge"
    if in_ah < _LEAST_SWING * out_ah:
        return discharge
    return "charge" if out_ah < _LEAST_SWING * in_ah else f"{discharge} and charge"


def _undetermined(search: _Search, values: dict[str, float], jacobian: Floats) -> list[str]:
    doubts = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))
    best: dict[str, float] = {}
    for unknown, doubt in zip(search.unknowns.values(), doubts, strict=True):
        best[unknown.topic] = min(doubt, best.get(unknown.topic, 1.0))
    sentences = [
        f"The data says little of {topic}; it stays near a usual value."
        for topic, doubt in best.items()
        if doubt > _DETERMINED_WITHIN_SPREADS
    ]
    if not TEMPERATURE_UNKNOWNS.keys() <= search.unknowns.keys():
        sentences.append("The tests are at one temperature, so the effect of temperature is assumed.")
    largest_a = max(float(recording.current_a.max()) for recording in search.recordings)
    capacity_ah = search.battery(values).capacity_ah
    if largest_a < capacity_ah:
        sentences.append(f"No discharge exceeds {largest_a:.3g} A, so the voltage when cranking is assumed.")
    sentences += _drift(search.recordings, search.cells)
    return [*sentences, "Self-discharge, specific gravity and the limits are assumed."]


def _drift(recordings: Sequence[Recording], cells: int) -> list[str]:
    """A slower discharge gives more charge, unless the battery changed in between."""
    tests = [each for each in recordings if _reaches_empty(each, cells)]
    tests.sort(key=lambda test: float(np.median(test.current_a[test.current_a > 0.1 * test.current_a.max()])))
    if len(tests) < 2 or np.ptp([np.mean(test.known_temperature_c) for test in tests]) > _SAME_WITHIN_K:
        return []
    slow_ah, fast_ah = _deepest_discharge_ah(tests[0]), _deepest_discharge_ah(tests[-1])
    if slow_ah > fast_ah * (1 - _CAPACITY_DRIFT):
        return []
    return [
        f"The slowest discharge gave less ({slow_ah:.3g} Ah) than the fastest ({fast_ah:.3g} Ah), so the "
        "battery changed between tests. The fit is a compromise, and understates the loss at high rates."
    ]
