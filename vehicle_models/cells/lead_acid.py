"""A lead-acid battery: a voltage that follows its acid, behind a resistance."""

from vehicle_models.cells.condition import Condition
from vehicle_models.compiled import law
from vehicle_models.records import Parameters, Record
from vehicle_models.units import S_PER_H


class LeadAcidParameters(Parameters):
    empty_ocv_v: float
    full_ocv_v: float
    resistance_ohm: float


class LeadAcidState(Record):
    drop_v: float


@law
def lead_acid_ocv_v(battery: LeadAcidParameters, soc_pct: float, temperature_c: float) -> float:
    return battery.empty_ocv_v + (battery.full_ocv_v - battery.empty_ocv_v) * soc_pct / 100


@law
def step_lead_acid(battery: LeadAcidParameters, state: LeadAcidState, cell: Condition, dt_s: float) -> None:
    cell.soc_pct -= 100 * cell.current_a * dt_s / S_PER_H / cell.capacity_ah
    state.drop_v = cell.current_a * battery.resistance_ohm * cell.resistance_factor
    cell.ocv_v = lead_acid_ocv_v(battery, cell.soc_pct, cell.temperature_c)
    cell.voltage_v = cell.ocv_v - state.drop_v
    cell.heat_w = cell.current_a * state.drop_v
