"""A cell's heat capacity and cooling, from recordings of both its own and the air's temperature."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay_samples, samples_of
from vehicle_models.cells.cell import CellParameters, Thermal
from vehicle_models.records import Floats, as_record, fill

_LEAST_WARMING_K = 0.5
_TOLERANCE_K = 0.02
_SPREAD = 1.5
_WIDEST = 5.0
_LEAST_EXPLAINED = 0.5
# No cell cools so slowly. A fit ends there if the air is colder than its column says, as a chamber's setting may be.
_SLOWEST_COOLING_S = 86_400.0
# From too much insulation the search slides to a huge cell that never cools. None is zero, as steps are relative.
_FIRST_TRIES = np.array([(0.2, 0.2), (1.0, 1.0), (1.0, -1.4), (-0.9, 1.0), (0.2, -1.4)])


def fit_thermal(
    cell: CellParameters, recordings: Sequence[Recording], starts_pct: Sequence[float]
) -> Thermal | None:
    """None if no recording shows the cell warming by its own losses."""
    pairs = zip(recordings, starts_pct, strict=True)
    warming = [(one, start_pct) for one, start_pct in pairs if warms(one)]
    if not warming:
        return None

    def thermal(changes: Floats) -> Thermal:
        heat_capacity, resistance = np.exp(changes).tolist()
        return Thermal(
            heat_capacity_j_k=cell.thermal.heat_capacity_j_k * heat_capacity,
            resistance_k_w=cell.thermal.resistance_k_w * resistance,
        )

    record, samples = as_record(cell), [samples_of(one) for one, _ in warming]

    def errors_k(changes: Floats) -> Floats:
        fill(record.thermal, thermal(changes))
        errors = []
        for (one, start_pct), rows in zip(warming, samples, strict=True):
            replay_samples(record, one, rows, start_pct)
            errors.append((rows["temperature_c"] - one.known_temperature_c) / np.sqrt(len(rows)))
        return np.concatenate(errors)

    found = least_squares(
        lambda changes: np.append(errors_k(changes) / _TOLERANCE_K, changes / _SPREAD),
        min(_FIRST_TRIES, key=lambda changes: float(np.sum(errors_k(changes) ** 2))),
        bounds=(-_WIDEST, _WIDEST),
        diff_step=1e-2,
        ftol=1e-3,
        max_nfev=20,
    )
    unexplained = np.sum(errors_k(found.x) ** 2) / sum(np.mean(_rise_k(one) ** 2) for one, _ in warming)
    best = thermal(found.x)
    cools = best.heat_capacity_j_k * best.resistance_k_w < _SLOWEST_COOLING_S
    return best if cools and unexplained < 1 - _LEAST_EXPLAINED else None


def warms(recording: Recording) -> bool:
    return bool(np.ptp(_rise_k(recording)) > _LEAST_WARMING_K)


def _rise_k(recording: Recording) -> Floats:
    if recording.ambient_c is None or recording.temperature_c is None:
        return np.zeros(1)
    return recording.temperature_c - recording.ambient_c
