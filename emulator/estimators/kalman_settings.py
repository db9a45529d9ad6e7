"""How far `kalman` doubts its sensors, its start and its model. Every error is one standard deviation."""

from pydantic import Field

from emulator.estimators.rest import cells_in_series
from vehicle_models.cells.cell import CellParameters
from vehicle_models.records import Parameters
from vehicle_models.units import S_PER_H


class KalmanSettings(Parameters):
    """What is left out follows the cell. Voltages are of the whole battery."""

    current_offset_a: float | None = Field(default=None, gt=0)
    voltage_offset_v: float | None = Field(default=None, gt=0)
    ocv_error_v: float | None = Field(default=None, gt=0)
    capacity_error: float | None = Field(default=None, gt=0, le=0.5)
    resistance_error: float | None = Field(default=None, gt=0, le=2)
    wrong_start_chance: float = Field(default=0.3, ge=0, le=1)
    zero_at_rest: bool = True
    """Whether a small, steady current may be taken for the sensor's offset."""


class Doubts(Parameters):
    """The settings, completed by what suits an LFP cell."""

    period_s: float = 20.0
    period_pct: float = 1.0
    """A correction is due after so long, or so much charge."""

    wrong_start_chance: float
    right_start_pct: float = 1.5
    wrong_start_pct: float = 25.0
    first_hysteresis: float = 0.7
    first_relaxation_v: float = 0.01

    current_offset_a: float
    offset_lasts_s: float = 200 * S_PER_H
    current_noise_a: float = 0.02
    noise_lasts_s: float = 0.1
    voltage_offset_v: float = 0.002
    voltage_noise_v: float = 0.001

    zero_at_rest: bool
    small_load_chance: float = 0.1
    rest_within_sigmas: float = 2.5
    rest_error_a: float = 0.002
    rest_after_s: float = 30.0
    taper_above_pct: float = 95.0
    """Above this charge a small, steady charging current may be the end of a charge."""

    capacity_error: float = 0.02
    efficiency_error: float = 0.3
    """Of the charge that the model loses to side reactions."""
    hysteresis: float = 0.2
    ocv_error_v: float = 0.003
    table_shift_pct: float = 1.0
    table_lasts_pct: float = 15.0
    resistance_error: float = 0.15
    resistance_lasts_pct: float = 50.0
    relaxation_error: float = 0.2
    relaxation_lasts_s: float = 900.0
    fast_error: float = 0.1
    """The last two errors are shares of the voltage that the current takes."""
    evidence: float = 0.5
    """Successive surprises are not independent, so each counts for less."""
    least_sigma_pct: float = 0.5


def doubts_for(cell: CellParameters, settings: KalmanSettings) -> Doubts:
    values = {"current_offset_a": 0.03 + 0.0005 * cell.capacity_ah}
    if cell.is_lead_acid:
        cells = cells_in_series(cell)
        values |= {
            "first_relaxation_v": 0.02 * cells,
            "voltage_offset_v": 0.002 * cells,
            "voltage_noise_v": 0.001 * cells,
            "ocv_error_v": 0.004 * cells,
            "current_offset_a": 0.03 + 0.002 * cell.capacity_ah,
            "capacity_error": 0.05,
            "table_lasts_pct": 40.0,
            "relaxation_error": 0.3,
            "relaxation_lasts_s": 2 * S_PER_H,
            "period_s": 60.0,
        }
    return Doubts.model_validate(values | settings.model_dump(exclude_none=True))
