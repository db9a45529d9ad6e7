"""What a set of tests leaves open, in sentences that name the test that would settle it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from emulator.fitting.circuit.survey import DRIVE_CYCLE, PULSES, Survey, is_slow, role_of
from emulator.fitting.recording import Recording, Start
from vehicle_models.cells.cell import CellParameters

_ONE_TEMPERATURE_K = 8.0
_KNEES_PCT = (4.0, 97.0)
_WHOLE_CURVE = 0.7
_LEAST_LOAD_C = 0.3
_FAST_SAMPLING_S = 0.2
_TYPICAL = "that of a typical cell"


def undetermined(
    cell: CellParameters,
    recordings: Sequence[Recording],
    starts: Sequence[Start],
    first: Survey,
    shows_heat: bool,
) -> list[str]:
    loaded = [recording for recording in recordings if not is_slow(recording, cell.capacity_ah)]
    sentences, capacity_from = [], first.capacity_from
    if source := first.typical.read_from:
        sentences.append(
            f"Full and empty: no known chemistry matches, so {Path(source.name).name} is taken to "
            f"{'start full' if capacity_from == 'user' else 'span them'}. If it does not, add a test that does."
        )
    if capacity_from == "user":
        sentences.append(f"The capacity: {cell.capacity_ah:g} Ah is taken as given.")
    elif capacity_from == "guess":
        sentences.append(
            f"The capacity: {cell.capacity_ah:g} Ah is a rough guess from the voltage's course. "
            "Add a test from full to empty, or give --capacity-ah."
        )
    sentences += [
        f"The charge in {Path(one.name).name}: it is {100 * start.capacity_factor:.0f} % of what its voltage stands "
        "for, so it is scaled, for its errors too. Check the tester's reading of so small a current."
        for one, start in zip(recordings, starts, strict=True)
        if start.capacity_factor != 1
    ]
    sentences += _soc_gaps(cell, recordings, [start.soc_pct for start in starts])
    sentences += _current_gaps(cell, loaded)
    sentences.append(_temperature_gap(loaded or recordings))
    if not shows_heat:
        sentences.append(
            "Heat capacity and cooling: they are assumed from the cell's size. "
            "Add a test that warms the cell, with both temperature_c and ambient_c."
        )
    sentences.append(
        "The limits: the currents are the largest in the tests, and at least 1C; voltages and temperatures "
        "are usual ones. Set [limits] from the data sheet."
    )
    return sentences


def _soc_gaps(
    cell: CellParameters, recordings: Sequence[Recording], starts_pct: Sequence[float]
) -> Iterator[str]:
    pairs = zip(recordings, starts_pct, strict=True)
    soc_pct = np.concatenate([start_pct - 100 * one.drawn_ah / cell.capacity_ah for one, start_pct in pairs])
    if soc_pct.min() > _KNEES_PCT[0]:
        yield f"The voltage below {soc_pct.min():.0f} % SOC: it is {_TYPICAL}. Add a discharge to empty."
    if soc_pct.max() < _KNEES_PCT[1]:
        yield f"The voltage above {soc_pct.max():.0f} % SOC: it is {_TYPICAL}. Add a charge to full."
    whole = [one for one in recordings if one.swing_ah > _WHOLE_CURVE * cell.capacity_ah]
    roles = {role_of(one, cell.capacity_ah) for one in whole}
    missing = [role for role in ("slow discharge", "slow charge") if role not in roles]
    if missing and "slow cycle" not in roles:
        wanted = " and a ".join(missing)
        yield f"Hysteresis apart from the OCV: it leans on {_TYPICAL}. Add a {wanted}, at C/10 or less."


def _current_gaps(cell: CellParameters, loaded: Sequence[Recording]) -> Iterator[str]:
    if not loaded:
        yield f"The resistance: it is mostly {_TYPICAL} of this size. Add pulses or a drive cycle."
        return
    dynamic = [one for one in loaded if role_of(one, cell.capacity_ah) in (DRIVE_CYCLE, PULSES)]
    if not dynamic:
        yield f"The time constants: each leans on {_TYPICAL}. Add pulses or a drive cycle."
    elif (step_s := min(float(np.median(one.step_s)) for one in dynamic)) > _FAST_SAMPLING_S:
        yield f"The response faster than the tests' {step_s:.2g} s between samples: its shape is assumed."
    for direction, sign in (("discharge", 1), ("charge", -1)):
        peak_a = max(float((sign * one.current_a).max()) for one in loaded)
        if peak_a < _LEAST_LOAD_C * cell.capacity_ah:
            yield f"The resistance on {direction}: it leans on {_TYPICAL}. Add a {direction} at 1C or more."
        else:
            yield f"A {direction} above {peak_a:.3g} A: it is extrapolated."


def _temperature_gap(recordings: Sequence[Recording]) -> str:
    usual_c = [float(np.median(one.known_temperature_c)) for one in recordings]
    if np.ptp(usual_c) < _ONE_TEMPERATURE_K:
        return (
            f"The effect of temperature: the tests are all near {np.mean(usual_c):.0f} °C, so it is "
            f"{_TYPICAL}. Add a colder and a warmer one."
        )
    return f"Temperatures outside {min(usual_c):.0f} to {max(usual_c):.0f} °C: they are extrapolated."
