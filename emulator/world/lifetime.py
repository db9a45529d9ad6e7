"""Ageing in a run: the cell under test, and an uncycled companion in the same housing."""

from typing import Any

from emulator.bmu.plant import Plant
from emulator.scenario.scenario import Scenario
from vehicle_models.cells.ageing import (
    AgeingParameters,
    Wear,
    age_by_cycling,
    age_by_time,
    apply_wear,
    calendar_loss,
    cycle_loss,
    repeats_until,
)
from vehicle_models.records import Record, fill
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_DAY, S_PER_H

S_PER_YEAR = 365.25 * S_PER_DAY
# SOC and temperature move slowly, and so does the wear that is fed back.
_CALENDAR_STEP_S = 10.0


class Lifetime(Record):
    enabled: bool
    ageing: AgeingParameters
    earlier_loss: float
    wear: Wear
    waiting_s: float
    companion: Wear
    companion_soc_pct: float


def start_lifetime(lifetime: Lifetime, plant: Plant, scenario: Scenario) -> None:
    given = scenario.settings
    fill(lifetime.ageing, given.ageing)
    lifetime.enabled = bool(given.ageing.enabled)
    lifetime.earlier_loss, lifetime.companion_soc_pct = 1 - given.cell.health_pct / 100, given.cell.soc_pct
    apply_wear(
        lifetime.ageing, lifetime.wear, plant.state.condition, plant.cell.capacity_ah, lifetime.earlier_loss
    )


@compiled
def step_lifetime(lifetime: Lifetime, plant: Plant, passed_ah: float, dt_s: float) -> None:
    ageing, cell, rated_ah = lifetime.ageing, plant.state.condition, plant.cell.capacity_ah
    if passed_ah > 0:
        c_rate = passed_ah * S_PER_H / (dt_s * rated_ah)
        age_by_cycling(ageing.cycle, lifetime.wear, passed_ah, c_rate, cell.temperature_c, rated_ah)
    lifetime.waiting_s += dt_s
    if lifetime.waiting_s >= _CALENDAR_STEP_S - 1e-6:
        waited_s, lifetime.waiting_s = lifetime.waiting_s, 0.0
        age_by_time(ageing.calendar, lifetime.wear, cell.soc_pct, cell.temperature_c, waited_s)
        age_by_time(
            ageing.calendar, lifetime.companion, lifetime.companion_soc_pct, plant.housing_c, waited_s
        )
        apply_wear(ageing, lifetime.wear, cell, rated_ah, lifetime.earlier_loss)


def wear_figures(lifetime: Lifetime, plant: Plant) -> dict[str, float]:
    """Losses are those of this run, in percent of the rated capacity."""
    ageing, cell = lifetime.ageing, plant.state.condition
    cycle_pct, calendar_pct = (100 * loss(ageing, lifetime.wear) for loss in (cycle_loss, calendar_loss))
    return {
        "true_capacity_ah": cell.capacity_ah,
        "capacity_loss_pct": cycle_pct + calendar_pct,
        "cycle_loss_pct": cycle_pct,
        "calendar_loss_pct": calendar_pct,
        "companion_loss_pct": 100 * calendar_loss(ageing, lifetime.companion),
        "resistance_growth_pct": 100 * (cell.resistance_factor - 1),
    }


def lifetime_figures(lifetime: Lifetime, plant: Plant, scenario: Scenario) -> dict[str, Any]:
    wear, given = lifetime.wear, scenario.settings.ageing
    repeats = repeats_until(given, wear, 1 - given.end_of_life_pct / 100 - lifetime.earlier_loss)
    return {
        **wear_figures(lifetime, plant),
        "projected_life_years": repeats and repeats * wear.elapsed_s / S_PER_YEAR,
        "end_of_life_pct": given.end_of_life_pct,
        "untested_charge_pct": 100 * wear.untested_ah / wear.discharged_ah if wear.discharged_ah else 0.0,
        "untested_time_pct": 100 * wear.untested_s / wear.elapsed_s if wear.elapsed_s else 0.0,
        "ageing_model": given.origin,
    }
