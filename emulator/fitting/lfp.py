"""Fitting an LFP cell to whatever tests there are of it."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from emulator.errors import InputError
from emulator.fitting.lfp_gaps import undetermined
from emulator.fitting.lfp_objective import Comparison, Objective
from emulator.fitting.lfp_survey import Survey, is_slow, role_of, survey, swing_of_ah
from emulator.fitting.lfp_unknowns import Unknowns, rounded
from emulator.fitting.recording import Fit, Progress, Recording, Start
from emulator.fitting.shorten import shorten
from emulator.fitting.thermal import fit_thermal
from vehicle_models.cells.cell import CellLimits, CellParameters, Thermal
from vehicle_models.records import Floats

_CAPACITY_SPREADS = {"data": 0.05, "guess": 0.2, "user": 0.0}
_KNEE_PCT = 15.0
_MOST_SIMULATED_ROWS = 170_000
_MOST_COMPARED_ROWS = 40_000
_MOST_COMPARED_ROWS_EACH = 4000
_MOST_SPREADS = 8.0
_MOST_TRIES = 40
_SETTLED = 1e-3
_ADD_A_TEST = "Add a test that runs from full to nearly empty"


def fit_lfp(recordings: Sequence[Recording], capacity_ah: float | None, progress: Progress) -> Fit:
    """`capacity_ah` is used only where the recordings do not show the capacity."""
    progress("finding the capacity and each file's start")
    first = survey(recordings, capacity_ah)
    _refuse_unknown_capacity(recordings, first)
    pairs = list(zip(recordings, first.starts_pct, strict=True))
    used = [index for index, pair in enumerate(pairs) if not _stays_in_a_knee(*pair, first.cell.capacity_ah)]
    if not used:
        raise InputError(
            f"{_names(recordings)}: too little to fit: only the ends of the charge. {_ADD_A_TEST}."
        )
    fitted = [recordings[index] for index in used]
    cell, found_pct, shows_heat = _fit_cell(
        first, fitted, [first.starts_pct[index] for index in used], progress
    )
    starts = [Start("left out: stays in a knee", start_pct, used=False) for start_pct in first.starts_pct]
    for index, start_pct in zip(used, found_pct, strict=True):
        starts[index] = Start(role_of(recordings[index], cell.capacity_ah), start_pct)
    cell = cell.model_copy(update={"limits": _limits(cell, fitted)})
    return Fit(cell, starts, undetermined(cell, fitted, found_pct, first.capacity_from, shows_heat))


def _fit_cell(
    first: Survey, recordings: list[Recording], starts_pct: list[float], progress: Progress
) -> tuple[CellParameters, list[float], bool]:
    """The cell, each recording's start, and whether the heat could be fitted."""
    shortened = shorten(recordings, first.cell.capacity_ah, _MOST_SIMULATED_ROWS)
    short = [one.recording for one in shortened]
    cell = _with_thermal(first.cell, fit_thermal(first.cell, short, starts_pct))
    most_rows = min(_MOST_COMPARED_ROWS // len(recordings), _MOST_COMPARED_ROWS_EACH)
    pairs = zip(shortened, starts_pct, strict=True)
    comparisons = [Comparison(one, cell, start_pct, most_rows) for one, start_pct in pairs]
    objective = Objective(Unknowns(cell, _CAPACITY_SPREADS[first.capacity_from]), comparisons)
    vector = _minimise(objective, progress)
    cell = objective.unknowns.finished_cell(vector)
    quirks = [one.quirks(vector[part]) for one, part in zip(comparisons, objective.own_parts, strict=True)]
    starts_pct = [float(np.clip(own.start_pct, 0, 100)) for own in quirks]
    progress("fitting the heat")
    thermal = fit_thermal(cell, short, starts_pct)
    return _with_thermal(cell, thermal), starts_pct, thermal is not None


def _minimise(objective: Objective, progress: Progress) -> Floats:
    rounds = iter(range(1, _MOST_TRIES + 2))

    def jacobian(vector: Floats) -> Floats:
        progress(f"fitting {objective.size} unknowns, round {next(rounds)} of at most {_MOST_TRIES}")
        return objective.jacobian(vector)

    found = least_squares(
        objective.residuals,
        np.zeros(objective.size),
        jacobian,
        bounds=(-_MOST_SPREADS, _MOST_SPREADS),
        ftol=_SETTLED,
        max_nfev=_MOST_TRIES,
    )
    return np.asarray(found.x)


def _with_thermal(cell: CellParameters, thermal: Thermal | None) -> CellParameters:
    return cell.model_copy(update={"thermal": Thermal(**rounded((thermal or cell.thermal).model_dump(), 3))})


def _limits(cell: CellParameters, recordings: list[Recording]) -> CellLimits:
    """The largest currents that the tests show the cell to bear, and at least 1C."""
    discharge_a = max(cell.capacity_ah, *(float(one.current_a.max()) for one in recordings))
    charge_a = max(cell.capacity_ah, *(-float(one.current_a.min()) for one in recordings))
    return cell.limits.model_copy(
        update=rounded({"max_discharge_a": discharge_a, "max_charge_a": charge_a}, 3)
    )


def _stays_in_a_knee(recording: Recording, start_pct: float, capacity_ah: float) -> bool:
    """Such as the top-up after a slow charge, often run at another temperature than its name says."""
    if not is_slow(recording, capacity_ah) or 100 * swing_of_ah(recording) > _KNEE_PCT * capacity_ah:
        return False
    soc_pct = start_pct - 100 * recording.drawn_ah / capacity_ah
    return bool(soc_pct.min() < _KNEE_PCT / 3 or soc_pct.max() > 100 - _KNEE_PCT / 3)


def _refuse_unknown_capacity(recordings: Sequence[Recording], first: Survey) -> None:
    swing_ah = max(swing_of_ah(recording) for recording in recordings)
    if first.capacity_from == "nothing":
        raise InputError(
            f"{_names(recordings)}: too little to fit: the charge moves by {swing_ah:.3g} Ah at most, which "
            f"does not show the capacity. {_ADD_A_TEST}, or give --capacity-ah."
        )
    if first.capacity_from == "user" and swing_ah > first.cell.capacity_ah * (1 + _CAPACITY_SPREADS["data"]):
        raise InputError(
            f"{_names(recordings)}: the charge moves by {swing_ah:.3g} Ah, more than the capacity of "
            f"{first.cell.capacity_ah:g} Ah. Check --capacity-ah and the current's unit."
        )


def _names(recordings: Sequence[Recording]) -> str:
    return recordings[0].name + (f" and {len(recordings) - 1} more" if len(recordings) > 1 else "")
