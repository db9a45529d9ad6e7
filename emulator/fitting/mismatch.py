"""Whether a recording can be that of a given cell at all. The bounds are wide, so that a worn or cold cell passes."""

from collections.abc import Iterator

import numpy as np

from emulator.errors import RunWarning
from emulator.fitting.recording import Recording
from vehicle_models.cells.cell import CellParameters
from vehicle_models.cells.chemistry import read_chemistry

_OVER_HIGHEST_VOLTAGE, _SHARE_OF_ROWS = 1.05, 0.05
_LOW_SHARE_OF_NOMINAL_V, _MOST_SHARE_WHILE_LOW = 0.8, 0.25
_OVER_LIMIT, _FASTEST_C = 2.0, 50.0
_MOST_OVER_CAPACITY, _LEAST_OF_CAPACITY = 1.5, 0.3
_GENTLE_C = 0.2
_BIN_PCT, _LEAST_BINS, _LEAST_OF_RISE, _PLATEAU_NOISE_V = 10.0, 5, 0.4, 0.03
_SLOPE_BELOW_C, _SLOPE_ABOVE_DEGREES_C = 1.1, 10.0


def mismatch_warnings(recording: Recording, cell: CellParameters, advice: str) -> list[RunWarning]:
    """One warning with every sign that the data is of another cell or chemistry, or none."""
    signs = [
        *_voltage_signs(recording, cell),
        *_current_signs(recording, cell),
        *_slope_signs(recording, cell),
    ]
    if not signs:
        return []
    kind = f"{cell.capacity_ah:.3g} Ah {read_chemistry(cell.chemistry).title} cell"
    return [
        RunWarning("other-cell", f"{recording.name} cannot be of this {kind}: {'; '.join(signs)}. {advice}")
    ]


def _voltage_signs(recording: Recording, cell: CellParameters) -> Iterator[str]:
    voltage_v, highest_v = recording.voltage_v, cell.limits.max_voltage_v
    low_v = _LOW_SHARE_OF_NOMINAL_V * cell.nominal_voltage_v
    if np.mean(voltage_v > _OVER_HIGHEST_VOLTAGE * highest_v) > _SHARE_OF_ROWS:
        yield f"its voltage reaches {voltage_v.max():.3g} V, where the cell's ends at {highest_v:.3g} V"
    # Only an empty cell is so low under a mild current.
    is_low = (voltage_v < low_v) & (np.abs(recording.current_a) < cell.capacity_ah)
    moved_ah = recording.moved_ah
    works_low = moved_ah[is_low].sum() > max(_MOST_SHARE_WHILE_LOW * cell.capacity_ah, moved_ah.sum() / 2)
    if works_low or np.median(voltage_v) < cell.nominal_voltage_v / 2:
        yield f"it works near {np.median(voltage_v):.3g} V, and the cell near {cell.nominal_voltage_v:.3g} V"


def _slope_signs(recording: Recording, cell: CellParameters) -> Iterator[str]:
    """A plateau, where the cell has none. A cold cell that warms itself may show one."""
    if not cell.is_circuit or np.median(recording.known_temperature_c) < _SLOPE_ABOVE_DEGREES_C:
        return
    mild = (np.abs(recording.current_a) < _SLOPE_BELOW_C * cell.capacity_ah) & np.isfinite(
        recording.voltage_v
    )
    bins = (100 * recording.drawn_ah[mild] / cell.capacity_ah) // _BIN_PCT
    inner = np.unique(bins)[1:-1]
    if not _LEAST_BINS <= len(inner) <= 100 / _BIN_PCT:
        return
    levels_v = [np.median(recording.voltage_v[mild][bins == one]) for one in inner]
    moves_v = min(np.ptp(levels_v[at : at + _LEAST_BINS]) for at in range(len(inner) - _LEAST_BINS + 1))
    ocv_v = np.interp(np.arange(0.0, 101.0, _BIN_PCT), cell.circuit.soc_pct, cell.circuit.ocv_v)
    rises_v = (ocv_v[_LEAST_BINS - 1 :] - ocv_v[: 1 - _LEAST_BINS]).min()
    if moves_v < _LEAST_OF_RISE * rises_v - _PLATEAU_NOISE_V:
        yield (
            f"over {(_LEAST_BINS - 1) * _BIN_PCT:g} % of the charge its voltage moves by {1000 * moves_v:.0f} mV, "
            f"and the cell's by at least {1000 * rises_v:.0f}"
        )


def _current_signs(recording: Recording, cell: CellParameters) -> Iterator[str]:
    peak_a, limit_a = float(np.abs(recording.current_a).max()), cell.limits.max_discharge_a
    if peak_a > max(_OVER_LIMIT * limit_a, _FASTEST_C * cell.capacity_ah):
        yield f"its current reaches {peak_a:,.0f} A, which is {peak_a / cell.capacity_ah:,.0f}C"
    drawn_ah = recording.drawn_ah
    # Lead-acid takes any overcharge, as gas.
    swing_ah = float(
        np.ptp(drawn_ah) if cell.is_circuit else np.max(drawn_ah - np.minimum.accumulate(drawn_ah))
    )
    if swing_ah > _MOST_OVER_CAPACITY * cell.capacity_ah:
        yield f"its charge moves by {swing_ah:.3g} Ah"
    elif cell.is_circuit and swing_ah < _LEAST_OF_CAPACITY * cell.capacity_ah:
        empty_v, full_v = np.interp([1, 99], cell.circuit.soc_pct, cell.circuit.ocv_v)
        gentle_v = recording.voltage_v[np.abs(recording.current_a) < _GENTLE_C * cell.capacity_ah]
        if (gentle_v < empty_v).any() and (gentle_v > full_v).any():
            yield f"it spans full to empty with {swing_ah:.3g} Ah"
