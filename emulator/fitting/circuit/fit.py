"""Fitting a lithium cell to whatever tests there are of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulator.errors import InputError
from emulator.fitting.circuit.gaps import undetermined
from emulator.fitting.circuit.objective import Comparison, Objective, Slopes
from emulator.fitting.circuit.recognition import survey_as
from emulator.fitting.circuit.solver import minimise
from emulator.fitting.circuit.survey import SLOW_CHARGE, Beginning, Survey, is_slow
from emulator.fitting.circuit.typical import Typical
from emulator.fitting.circuit.unknowns import Unknowns
from emulator.fitting.recording import Fit, Progress, Recording, Start
from emulator.fitting.rounding import rounded
from emulator.fitting.shorten import shorten
from emulator.fitting.thermal import fit_thermal, warms
from vehicle_models.cells.cell import CellLimits, CellParameters, Thermal
from vehicle_models.records import Floats

_CAPACITY_SPREADS = {"data": 0.05, "guess": 0.2, "user": 0.0}
_KNEE_PCT = 15.0
_MOST_SIMULATED_ROWS = 170_000
_MOST_COMPARED_ROWS = 40_000
_MOST_COMPARED_ROWS_EACH = 4000
_MOST_ROUNDS = 40
# All the refits together may work out the slopes of about so many rows. One round alone would flatter a file.
_REFIT_ROWS, _LEAST_REFIT_ROUNDS, _MOST_REFIT_ROUNDS = 2_000_000, 2, 3
_ALONE_SO_WIDE = 0.7
_MISCOUNTED_FROM = 0.04
_ADD_A_TEST = "Add a test that runs from full to nearly empty"


def fit_circuit(
    recordings: Sequence[Recording], chemistry: str, capacity_ah: float | None, progress: Progress
) -> Fit:
    """`capacity_ah` is used only where the recordings do not show the capacity."""
    progress("finding the capacity and each file's start")
    first = survey_as(chemistry, recordings, capacity_ah)
    _refuse_unknown_capacity(recordings, first)
    found_ah, pairs = first.typical.cell.capacity_ah, list(zip(recordings, first.starts, strict=True))
    used = [
        index
        for index, (one, start) in enumerate(pairs)
        if not _stays_in_a_knee(one, start.soc_pct, found_ah)
    ]
    if not used:
        raise InputError(
            f"{_names(recordings)}: too little to fit: only the ends of the charge. {_ADD_A_TEST}."
        )
    fitted = [recordings[index] for index in used]
    solved = _Solved.of(first, fitted, [first.starts[index] for index in used], progress)
    progress("fitting the heat")
    cell, shows_heat = solved.cell(solved.objective, solved.vector)
    starts = [Start("left out: stays in a knee", start.soc_pct, used=False) for start in first.starts]
    for index, start in zip(used, solved.starts(), strict=True):
        starts[index] = start
    cell = cell.model_copy(update={"limits": _limits(cell, fitted, first.typical), "chemistry": chemistry})
    gaps = undetermined(cell, fitted, [starts[index] for index in used], first, shows_heat)

    def without(index: int) -> CellParameters | None:
        return None if _set_the_scene(first, recordings, index) else solved.without(used.index(index))

    return Fit(cell, starts, gaps, without)


@dataclass(frozen=True)
class _Solved:
    short: list[Recording]
    objective: Objective
    vector: Floats
    slopes: Slopes

    @classmethod
    def of(
        cls, first: Survey, recordings: list[Recording], starts: list[Beginning], progress: Progress
    ) -> "_Solved":
        typical = first.typical
        shortened = shorten(recordings, typical.cell.capacity_ah, _MOST_SIMULATED_ROWS)
        short, cell = [one.recording for one in shortened], typical.cell
        cell = _with_thermal(cell, fit_thermal(cell, short, [start.soc_pct for start in starts]))
        most_rows = min(_MOST_COMPARED_ROWS // len(recordings), _MOST_COMPARED_ROWS_EACH)
        pairs = zip(shortened, starts, strict=True)
        comparisons = [Comparison(one, typical, start, most_rows) for one, start in pairs]
        objective = Objective(
            Unknowns(cell, typical.prior, _CAPACITY_SPREADS[first.capacity_from]), comparisons
        )

        def on_round(number: int) -> None:
            progress(f"fitting {objective.size} unknowns, round {number} of at most {_MOST_ROUNDS}")

        return cls(short, objective, *minimise(objective, np.zeros(objective.size), _MOST_ROUNDS, on_round))

    def starts(self) -> list[Start]:
        starts = []
        for comparison, part in zip(self.objective.comparisons, self.objective.own_parts, strict=True):
            quirks, role = comparison.quirks(self.vector[part]), comparison.role
            miscounted = role == SLOW_CHARGE and abs(quirks.capacity_change) > _MISCOUNTED_FROM
            factor = 1 + quirks.capacity_change if miscounted else 1.0
            starts.append(Start(role, float(np.clip(quirks.start_pct, 0, 100)), capacity_factor=factor))
        return starts

    def cell(self, objective: Objective, vector: Floats) -> tuple[CellParameters, bool]:
        """With the heat that the objective's recordings show, and whether they show it."""
        cell, starts, used = objective.unknowns.finished_cell(vector), self.starts(), objective.used
        thermal = fit_thermal(cell, [self.short[at] for at in used], [starts[at].soc_pct for at in used])
        return _with_thermal(cell, thermal), thermal is not None

    def without(self, index: int) -> CellParameters:
        objective = Objective(self.objective.unknowns, self.objective.comparisons, index)
        rows = len(self.short) * sum(len(one.time_s) for one in self.short)
        rounds = min(max(_REFIT_ROWS // rows, _LEAST_REFIT_ROUNDS), _MOST_REFIT_ROUNDS)
        return self.cell(objective, minimise(objective, self.vector, rounds, slopes=self.slopes)[0])[0]


def _set_the_scene(first: Survey, recordings: Sequence[Recording], index: int) -> bool:
    """Whether the cell that the fit started from owes its capacity, resistance, OCV or heat to this one alone."""
    test, others = recordings[index], [*recordings[:index], *recordings[index + 1 :]]
    return (
        max(one.swing_ah for one in others) < _ALONE_SO_WIDE * test.swing_ah
        or (first.shows_resistance[index] and sum(first.shows_resistance) == 1)
        or first.typical.read_from is test
        or (warms(test) and not any(map(warms, others)))
    )


def _with_thermal(cell: CellParameters, thermal: Thermal | None) -> CellParameters:
    return cell.model_copy(update={"thermal": Thermal(**rounded((thermal or cell.thermal).model_dump(), 3))})


def _limits(cell: CellParameters, recordings: list[Recording], typical: Typical) -> CellLimits:
    """The largest currents that the tests show the cell to bear, and at least 1C; and a slow test's own cut-off."""
    currents_a = np.concatenate([one.current_a for one in recordings])
    seen = rounded({"max_discharge_a": currents_a.max(), "max_charge_a": -currents_a.min()}, 3)
    changes = {key: max(current_a, cell.capacity_ah) for key, current_a in seen.items()}
    lowest_v, knee_v = (
        min(one.voltage_v.min() for one in recordings),
        typical.ocv_v(typical.prior.marks.well_empty_pct),
    )
    slow = (one for one in recordings if is_slow(one, cell.capacity_ah) and one.drawn_ah[-1] > 0)
    if any(one.voltage_v.min() < knee_v for one in slow):
        changes["min_voltage_v"] = max(cell.limits.min_voltage_v, math.floor(10 * lowest_v + 0.2) / 10)
    return cell.limits.model_copy(update=changes)


def _stays_in_a_knee(recording: Recording, start_pct: float, capacity_ah: float) -> bool:
    """Such as the top-up after a slow charge, often run at another temperature than its name says."""
    if not is_slow(recording, capacity_ah) or 100 * recording.swing_ah > _KNEE_PCT * capacity_ah:
        return False
    soc_pct = start_pct - 100 * recording.drawn_ah / capacity_ah
    return bool(soc_pct.min() < _KNEE_PCT / 3 or soc_pct.max() > 100 - _KNEE_PCT / 3)


def _refuse_unknown_capacity(recordings: Sequence[Recording], first: Survey) -> None:
    swing_ah = max(recording.swing_ah for recording in recordings)
    if first.capacity_from == "nothing":
        raise InputError(
            f"{_names(recordings)}: too little to fit: the charge moves by {swing_ah:.3g} Ah at most, which "
            f"does not show the capacity. {_ADD_A_TEST}, or give --capacity-ah."
        )
    if first.capacity_from == "user" and swing_ah > first.typical.cell.capacity_ah * (
        1 + _CAPACITY_SPREADS["data"]
    ):
        raise InputError(
            f"{_names(recordings)}: the charge moves by {swing_ah:.3g} Ah, more than the capacity of "
            f"{first.typical.cell.capacity_ah:g} Ah. Check --capacity-ah and the current's unit."
        )


def _names(recordings: Sequence[Recording]) -> str:
    return recordings[0].name + (f" and {len(recordings) - 1} more" if len(recordings) > 1 else "")
