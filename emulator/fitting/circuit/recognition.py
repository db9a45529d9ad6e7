"""Which chemistry a recording can be of, by sliding it along the typical OCV of each."""

from collections.abc import Sequence

import numpy as np

from emulator.errors import InputError
from emulator.fitting.circuit.survey import Survey, survey
from emulator.fitting.circuit.typical import typical_of, voltages_of
from emulator.fitting.recording import Recording
from vehicle_models.cells.chemistry import read_chemistry
from vehicle_models.presets import preset_files

# Mean distances from a typical cell: of a match, a close and a loose likeness, and by how much another must be nearer.
_MATCH_V, _CLOSE_V, _LIKE_V, _CLEARLY_NEARER = 0.02, 0.03, 0.045, 2.5
# A test that moves less, as a share of the widest, may lie in a knee, where any chemistry looks like any other.
_TELLING_SWING = 0.2
_TELLING_SHARE_OF_CELL = 0.45
_LEAD_ACID_CELLS = (1, 2, 3, 4, 6, 12, 24)
_LEAD_ACID_WORKS_V, _LEAD_ACID_MOST_V, _LEAD_ACID_RESTS_FROM_V = (1.88, 2.15), 2.25, 2.05


def survey_as(chemistry: str, recordings: Sequence[Recording], capacity_ah: float | None) -> Survey:
    """Raises InputError for a recording that cannot be of this chemistry."""
    for recording in recordings:
        _refuse_other_voltage(chemistry, recording)
    if voltages_of(chemistry).ocv_v is None:
        return _survey_as_any(chemistry, recordings, capacity_ah)
    first = _survey(chemistry, recordings, capacity_ah)
    widest_ah = max(recording.swing_ah for recording in recordings)
    for recording, misfit_v in zip(recordings, first.misfits_v, strict=True):
        doubtful = misfit_v > _MATCH_V or first.capacity_from in ("guess", "nothing")
        if doubtful and recording.swing_ah > _TELLING_SWING * widest_ah:
            _refuse_other_shape(chemistry, recording, first if len(recordings) == 1 else None, capacity_ah)
    return first


def refuse_lithium(recordings: Sequence[Recording], cells: int) -> None:
    """For the fit of a lead-acid battery of so many cells."""
    for recording in recordings:
        works_v = _mean_v(recording, recording.current_a > 0) / cells
        # Two cells in series work near the voltage of one NMC cell, so only a close match tells them apart.
        plausible = _LEAD_ACID_WORKS_V[0] <= works_v <= _LEAD_ACID_WORKS_V[1]
        if alike := _alike(recording, _CLOSE_V if plausible else _LIKE_V):
            raise InputError(
                f"{recording.name} cannot be of a lead-acid battery: its voltage follows a lithium cell's. "
                f"{_advice(alike)}"
            )


def _survey(chemistry: str, recordings: Sequence[Recording], capacity_ah: float | None) -> Survey:
    return survey(recordings, typical_of(chemistry, recordings, capacity_ah), capacity_ah)


def _survey_as_any(chemistry: str, recordings: Sequence[Recording], capacity_ah: float | None) -> Survey:
    """As the known chemistry that matches the tests, or else with an OCV read off them."""
    swings_ah = [recording.swing_ah for recording in recordings]

    def misfit_v(found: Survey) -> float:
        return float(np.average(found.misfits_v, weights=swings_ah))

    surveys = (_survey(name, recordings, capacity_ah) for name in _candidates(recordings))
    matches = [one for one in surveys if one.capacity_from in ("data", "user") and misfit_v(one) < _MATCH_V]
    return min(matches, key=misfit_v) if matches else _survey(chemistry, recordings, capacity_ah)


def _candidates(recordings: Sequence[Recording]) -> list[str]:
    return [
        name
        for name in preset_files("chemistries")
        if read_chemistry(name).model == "circuit" and voltages_of(name).ocv_v
        if all(_works_at(name, recording) for recording in recordings)
    ]


def _works_at(chemistry: str, recording: Recording) -> bool:
    usual = read_chemistry(chemistry)
    return usual.lowest_mean_v <= _mean_v(recording) <= usual.highest_mean_v


def _mean_v(recording: Recording, rows: np.typing.ArrayLike = True) -> float:
    """By the charge moved in these rows; NaN if there is none."""
    moved_ah = recording.moved_ah * np.asarray(rows)
    return float(moved_ah @ recording.voltage_v / moved_ah.sum()) if moved_ah.any() else np.nan


def _tells(recording: Recording, found: Survey) -> bool:
    return recording.swing_ah > _TELLING_SHARE_OF_CELL * found.typical.cell.capacity_ah


def _alike(recording: Recording, nearer_than_v: float = _LIKE_V) -> list[str]:
    """The chemistries of whose OCV the recording follows a good part, nearest first."""
    found = {name: _survey(name, [recording], None) for name in _candidates([recording])}
    misfits_v = {name: one.misfits_v[0] for name, one in found.items() if _tells(recording, one)}
    if min(misfits_v.values(), default=np.inf) > nearer_than_v:
        return []
    return sorted((name for name in misfits_v if misfits_v[name] < _LIKE_V), key=misfits_v.__getitem__)


def _looks_like_lead_acid(recording: Recording) -> bool:
    if (recording.current_a <= 0).all():
        return False
    works_v, highest_v = (
        _mean_v(recording, recording.current_a > 0),
        recording.voltage_v[recording.current_a >= 0],
    )
    return any(
        _LEAD_ACID_WORKS_V[0] <= works_v / cells <= _LEAD_ACID_WORKS_V[1]
        and _LEAD_ACID_RESTS_FROM_V <= np.percentile(highest_v, 99) / cells <= _LEAD_ACID_MOST_V
        for cells in _LEAD_ACID_CELLS
    )


def _refuse_other_voltage(chemistry: str, recording: Recording) -> None:
    if _works_at(chemistry, recording):
        return
    usual = read_chemistry(chemistry)
    advice = "Check --chemistry and the voltage's unit; divide a pack's voltage by its cells in series."
    if alike := _alike(recording):
        advice = _advice(alike)
    elif _looks_like_lead_acid(recording):
        advice = f"It may be of a lead-acid battery. {advice}"
    raise InputError(
        f"{recording.name}: the voltage averages {_mean_v(recording):.3g} V, but one {usual.title} cell works "
        f"near {usual.nominal_voltage_v:g} V. {advice}"
    )


def _refuse_other_shape(
    chemistry: str, recording: Recording, own: Survey | None, capacity_ah: float | None
) -> None:
    own = own or _survey(chemistry, [recording], capacity_ah)
    misfit_v = own.misfits_v[0]
    # A plateau passes for a sliver of a huge cell of any chemistry.
    sliver = own.capacity_from != "user" and not _tells(recording, own)
    if misfit_v < _MATCH_V and not sliver:
        return
    alike = _alike(recording, _LIKE_V if sliver else min(misfit_v / _CLEARLY_NEARER, _LIKE_V))
    alike = [name for name in alike if not sliver or _survey(name, [recording], None).capacity_from == "data"]
    # A chemistry that is among the alike has a twin, from which no voltage tells it.
    if chemistry in alike or not (
        alike or ((sliver or misfit_v > _LIKE_V) and _looks_like_lead_acid(recording))
    ):
        return
    raise InputError(
        f"{recording.name} cannot be of one {read_chemistry(chemistry).title} cell: its voltage does not follow "
        f"that chemistry's. {_advice(alike or ['lead-acid'])}"
    )


def _advice(alike: list[str]) -> str:
    titles = " or ".join(read_chemistry(name).title for name in alike)
    return (
        f"It looks like {titles}: give --chemistry {' or '.join(alike)}. "
        "For a lithium cell of no listed chemistry, give --chemistry generic."
    )
