"""Reading a resting cell: whether it rests, and the charge that its voltage stands for."""

import numpy as np

from vehicle_models.cells.cell import CellParameters, open_circuit_voltage_v
from vehicle_models.cells.lead_acid import specific_gravity
from vehicle_models.records import Floats, as_record
from vehicle_models.runtime import compiled

HALVINGS = 20
_REST_C_RATE = 0.005
_SENSOR_FLOOR_A = 0.04


def default_rest_current_a(cell: CellParameters) -> float:
    """C/200, but no less than the offset of a tester's current sensor."""
    return max(_REST_C_RATE * cell.capacity_ah, _SENSOR_FLOOR_A)


@compiled
def soc_at_ocv_pct(cell: CellParameters, ocv_v: float, temperature_c: float) -> float:
    """The cell's OCV table, read backwards."""
    low_pct, high_pct = 0.0, 100.0
    for _ in range(HALVINGS):
        middle_pct = (low_pct + high_pct) / 2
        if open_circuit_voltage_v(cell, middle_pct, temperature_c) < ocv_v:
            low_pct = middle_pct
        else:
            high_pct = middle_pct
    return (low_pct + high_pct) / 2


def soc_at_gravity_pct(cell: CellParameters, gravity: Floats, temperature_c: Floats) -> Floats:
    """The charge that hydrometer readings stand for; NaN where there is none."""
    battery, soc_pct = as_record(cell.lead_acid), np.full(len(gravity), np.nan)
    for row in np.flatnonzero(np.isfinite(gravity)):
        empty, full = (specific_gravity(battery, end_pct, temperature_c[row]) for end_pct in (0.0, 100.0))
        soc_pct[row] = 100 * (gravity[row] - empty) / (full - empty)
    return soc_pct
