"""The errors that `kalman` expects of its sensors, its start and its model, each one standard deviation."""

import math

from pydantic import Field

from emulator.estimators.method import Estimator
from vehicle_models.cells.cell import CellParameters, CellState, start_cell, step_cell
from vehicle_models.records import Parameters, as_dict, new
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H

_FLAT_BELOW = 1.03
# Where the OCV is sloped, so much more doubt of a cold cell's resistance would hide any wrong start.
_ON_A_SLOPE = {"poor_model_factor": 2.0, "has_slope": True, "most_excess_v": 0.12}
# Its expected errors are those of a poor model already, and its corrections are slow.
_LEAD_ACID = {"poor_model_factor": 1.0, "loyalty": 1.0}


class KalmanSettings(Parameters):
    """What is left out follows the cell. Voltages are of the whole battery."""

    current_offset_a: float | None = Field(default=None, gt=0)
    """Of the current sensor: 0.03 A plus C/2000, or C/500 for lead-acid. Raise it for a worse one."""
    voltage_offset_v: float | None = Field(default=None, gt=0)
    """Of the voltage sensor: 2 mV."""
    ocv_error_v: float | None = Field(default=None, gt=0)
    """Of the table: 3 mV for LFP, 4 mV for lead-acid, else 8 mV. Raise it for a cell that was not fitted."""
    capacity_error: float | None = Field(default=None, gt=0, le=0.5)
    """As a share: 0.015 for LFP, 0.05 for lead-acid, else 0.03. The capacity shown does not change."""
    resistance_error: float | None = Field(default=None, gt=0, le=2)
    """As a share: 0.12, or 0.2 for lead-acid."""
    wrong_start_chance: float = Field(default=0.5, ge=0, le=1)
    """That the stated start is far off: 0.5. Otherwise it is good to 1.5 points."""
    zero_at_rest: bool = True
    """A small, steady current may be the sensor's offset. False for a cell with a standing small load."""


class NoiseParameters(Parameters):
    """The settings, completed by the chemistry's defaults."""

    period_s: float
    period_pct: float = 1.0
    """A correction is due after so long, or so much charge."""

    wrong_start_chance: float
    right_start_pct: float = 1.5
    wrong_start_pct: float = 25.0
    poor_model_chance: float = 0.5
    poor_model_factor: float = 4.0
    """Each charge is also tried with a model whose OCV and resistance have errors so many times as large."""
    loyalty: float = 30.0
    """The estimate is halfway from the stated start to another charge when that is so many times as likely."""
    first_hysteresis: float = 0.7
    first_relaxation_v: float
    first_surface_pct: float = 0.0
    past_c_rate: float = 0.1
    past_share: float = 0.4
    past_s: float = 3 * S_PER_H
    """What the cell may have been through just before the start, and the share of it expected."""

    current_offset_a: float
    offset_lasts_s: float = 200 * S_PER_H
    current_noise_a: float = 0.02
    noise_lasts_s: float = 0.1
    voltage_offset_v: float
    voltage_noise_v: float

    zero_at_rest: bool
    small_load_chance: float = 0.1
    rest_within_sigmas: float = 2.5
    rest_error_a: float = 0.005
    doubtful_c_rate: float = 0.02
    rest_after_s: float = 90.0
    taper_above_pct: float = 95.0
    """Above this charge a small, steady charging current may be the end of a charge."""

    capacity_error: float
    efficiency_error: float = 0.3
    """Of the charge that the model loses to side reactions."""
    hysteresis: float = 0.15
    ocv_error_v: float
    table_shift_pct: float
    knee_error_pct: float = 0.4
    """The same, from moment to moment: else a knee would turn a slight drift into a large current offset."""
    table_lasts_pct: float
    surface_error: float = 0.1
    """Of the modelled lag between surface and bulk."""
    surface_lasts_s: float = S_PER_H
    resistance_error: float
    resistance_lasts_pct: float = 70.0
    relaxation_error: float = 0.3
    relaxation_lasts_s: float
    fast_error: float = 0.2
    lasting_error: float = 0.15
    """The last three errors are shares of the voltage that the current takes."""
    has_slope: bool = False
    most_excess_v: float = math.inf
    """A model that lies further below the measured voltage has run out at a wrong charge. Its drop is no guide."""
    evidence: float = 0.65
    """Successive surprises are not independent, so each counts for less."""
    longest_log_odds: float = 40.0
    """Past these a hypothesis is ruled out."""
    least_sigma_pct: float = 0.5

    lost_sigmas: float = 3.0
    lost_after_s: float = 900.0
    lost_chance: float = 0.5
    """After so long with a voltage so far out, the bank starts afresh with this chance of being wrong."""


@compiled
def surface_play(soc_pct: float) -> float:
    """The surface can differ most from the bulk at half charge, and not at all when full or empty."""
    return 4 * (soc_pct / 100) * (1 - soc_pct / 100)


@compiled
def surface_lag_pct(cell: CellParameters, state: CellState) -> float:
    return state.condition.soc_pct - state.circuit.surface_soc_pct if cell.is_circuit else 0.0


def _with_unknown_past(noise: NoiseParameters, cell: CellParameters, temperature_c: float) -> NoiseParameters:
    """Ask the model how much of a recent discharge the cell would remember, and for how long."""
    state = new(CellState)
    start_cell(cell, state, 80.0, temperature_c)
    loaded_v = step_cell(cell, state, noise.past_c_rate * cell.capacity_ah, noise.past_s)
    lag_pct = surface_lag_pct(cell, state)
    changes = {"first_surface_pct": noise.past_share * lag_pct}
    rise_v = step_cell(cell, state, 0.0, S_PER_H) - loaded_v
    changes["first_relaxation_v"] = math.hypot(noise.first_relaxation_v, noise.past_share * rise_v)
    if 0 < surface_lag_pct(cell, state) < lag_pct:
        changes["surface_lasts_s"] = S_PER_H / math.log(lag_pct / surface_lag_pct(cell, state))
    return noise.model_copy(update=changes)


def _has_plateau(cell: CellParameters) -> bool:
    low, high = new(CellState), new(CellState)
    start_cell(cell, low, 30.0, 25.0)
    start_cell(cell, high, 80.0, 25.0)
    return bool(high.condition.ocv_v < _FLAT_BELOW * low.condition.ocv_v)


def noise_for(estimator: Estimator, settings: KalmanSettings) -> NoiseParameters:
    cell, usual = estimator.cell, as_dict(estimator.cell.defaults.kalman)
    values = {"current_offset_a": 0.03 + usual.pop("current_offset_c") * cell.capacity_ah}
    values |= {
        name: error * (cell.cells_in_series if name.endswith("_v") else 1) for name, error in usual.items()
    }
    if not cell.is_circuit:
        values |= _LEAD_ACID
    elif not _has_plateau(cell):
        values |= _ON_A_SLOPE
    noise = NoiseParameters.model_validate(values | settings.model_dump(exclude_none=True))
    return _with_unknown_past(noise, cell, estimator.model.condition.temperature_c)
