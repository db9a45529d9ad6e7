"""Ageing in a run: the cell under test, and an uncycled companion in the same housing."""

from pathlib import Path
from typing import Any

import numpy as np

from emulator.bmu.plant import Plant
from emulator.files.law_file import LawFile, is_simple_preset, read_law
from emulator.results.life import rounded_range
from emulator.scenario.ageing_section import SIMPLE_LFP
from emulator.scenario.scenario import Scenario
from emulator.world.recording.duty import Duty, exposure_of
from vehicle_models.cells import ageing
from vehicle_models.cells import simple_ageing as simple
from vehicle_models.cells.ageing import (
    LEAST_CAPACITY_SHARE,
    S_PER_YEAR,
    Ages,
    cycling_loss,
    resistance_growth,
    storage_loss,
)
from vehicle_models.cells.cell import CellParameters
from vehicle_models.cells.condition import Condition
from vehicle_models.cells.exposure import Exposure, ages_of, early_loss
from vehicle_models.cells.simple_ageing import SimpleLaw, Wear, age_by_cycling, age_by_time, apply_wear
from vehicle_models.cells.wear import Age, Wearing, ages, pass_charge, pass_time, settle, start_wearing
from vehicle_models.presets import preset_data
from vehicle_models.records import Record, fill
from vehicle_models.runtime import compiled, outlined
from vehicle_models.units import S_PER_H

# SOC and temperature move slowly, and so does the wear that is fed back.
_SETTLE_EVERY_S = 10.0


class Lifetime(Record):
    enabled: bool
    is_simple: bool
    earlier_loss: float
    """What the cell had lost before the run. It raises the resistance as cycling does."""
    waiting_s: float
    companion_soc_pct: float
    wearing: Wearing
    companion_age: Age
    ageing: SimpleLaw
    wear: Wear
    companion: Wear
    """These three are the simple law's."""


def start_lifetime(lifetime: Lifetime, plant: Plant, scenario: Scenario) -> None:
    given, law = scenario.settings, scenario.ageing_law
    lifetime.enabled, lifetime.is_simple = given.ageing.enabled, law is None
    lifetime.earlier_loss, lifetime.companion_soc_pct = 1 - given.cell.health_pct / 100, given.cell.soc_pct
    if law is None:
        fill(lifetime.ageing, given.ageing)
        per_loss = lifetime.ageing.cycle.resistance_per_loss
    else:
        start_wearing(lifetime.wearing, law, given.cell.soc_pct, given.cell.temperature_c)
        per_loss = law.resistance.per_cycling_loss
    _wear_down(plant.state.condition, plant.cell.capacity_ah, lifetime.earlier_loss, per_loss)


def keep_simple_law(lifetime: Lifetime) -> None:
    """Go on by the simple law, for a run that began with it when it was the default."""
    lifetime.is_simple = True
    fill(lifetime.ageing, SimpleLaw.model_validate(preset_data("ageing", SIMPLE_LFP)))


def start_worn(condition: Condition, cell: CellParameters, health_pct: float) -> None:
    """Set the health of a cell that ages no further, by its chemistry's law."""
    if is_simple_preset(name := cell.defaults.ageing):
        per_loss = preset_data("ageing", name)["cycle"]["resistance_per_loss"]
    else:
        per_loss = read_law(name, Path()).resistance.per_cycling_loss
    _wear_down(condition, cell.capacity_ah, 1 - health_pct / 100, per_loss)


def _wear_down(condition: Condition, rated_ah: float, loss: float, resistance_per_loss: float) -> None:
    condition.capacity_ah, condition.resistance_factor = rated_ah * (1 - loss), 1 + resistance_per_loss * loss


@compiled
def step_lifetime(lifetime: Lifetime, plant: Plant, passed_ah: float, dt_s: float) -> None:
    cell, rated_ah = plant.state.condition, plant.cell.capacity_ah
    rate_c = passed_ah * S_PER_H / (dt_s * rated_ah)
    if not lifetime.is_simple:
        pass_charge(lifetime.wearing, rate_c, cell.soc_pct, dt_s)
    elif passed_ah > 0:
        age_by_cycling(lifetime.ageing.cycle, lifetime.wear, passed_ah, rate_c, cell.temperature_c, rated_ah)
    lifetime.waiting_s += dt_s
    if lifetime.waiting_s >= _SETTLE_EVERY_S - 1e-6:
        _settle(lifetime, cell, plant.housing_c, rated_ah)


@outlined
def _settle(lifetime: Lifetime, cell: Condition, housing_c: float, rated_ah: float) -> None:
    waited_s, lifetime.waiting_s = lifetime.waiting_s, 0.0
    if lifetime.is_simple:
        calendar = lifetime.ageing.calendar
        age_by_time(calendar, lifetime.wear, cell.soc_pct, cell.temperature_c, waited_s)
        age_by_time(calendar, lifetime.companion, lifetime.companion_soc_pct, housing_c, waited_s)
        apply_wear(lifetime.ageing, lifetime.wear, cell, rated_ah, lifetime.earlier_loss)
        return
    law, age = lifetime.wearing.law, lifetime.wearing.age
    settle(lifetime.wearing, cell.temperature_c, waited_s)
    pass_time(law, lifetime.companion_age, lifetime.companion_soc_pct, housing_c, waited_s)
    cycled = lifetime.earlier_loss + cycling_loss(law.cycling, age.cycles)
    left = 1 - cycled - storage_loss(law.storage, age.storage_years, age.steady_years)
    cell.capacity_ah = rated_ah * max(left, LEAST_CAPACITY_SHARE)
    cell.resistance_factor = 1 + resistance_growth(law.resistance, age.resistance_years, min(cycled, 1.0))


def wear_figures(lifetime: Lifetime, plant: Plant) -> dict[str, float]:
    """Losses are those of this run, in percent of the rated capacity."""
    if lifetime.is_simple:
        cycled = simple.cycle_loss(lifetime.ageing, lifetime.wear)
        stored, companion = (
            simple.calendar_loss(lifetime.ageing, wear) for wear in (lifetime.wear, lifetime.companion)
        )
    else:
        law, own = lifetime.wearing.law, lifetime.wearing.age
        cycled = cycling_loss(law.cycling, own.cycles)
        stored, companion = (
            storage_loss(law.storage, age.storage_years, age.steady_years)
            for age in (own, lifetime.companion_age)
        )
    return {
        "true_capacity_ah": plant.state.condition.capacity_ah,
        "capacity_loss_pct": 100 * cycled + 100 * stored,
        "cycle_loss_pct": 100 * cycled,
        "calendar_loss_pct": 100 * stored,
        "companion_loss_pct": 100 * companion,
        "resistance_growth_pct": 100 * (plant.state.condition.resistance_factor - 1),
    }


def lifetime_figures(lifetime: Lifetime, plant: Plant, duty: Duty, scenario: Scenario) -> dict[str, Any]:
    given, law = scenario.settings.ageing, scenario.ageing_law
    loss = 1 - given.end_of_life_pct / 100 - lifetime.earlier_loss
    figures = {**wear_figures(lifetime, plant), "end_of_life_pct": given.end_of_life_pct}
    if law is None or lifetime.is_simple:
        origin = given.origin if law is None else preset_data("ageing", SIMPLE_LFP)["origin"]
        return figures | _simple_figures(lifetime, loss) | {"ageing_model": origin}
    exposure = exposure_of(duty, scenario.cell.capacity_ah)
    stays, flows = exposure.stays, exposure.flows
    return figures | {
        **_life_figures(law, lifetime.wearing.age, exposure, loss),
        **({"early_loss_pct": 100 * early_loss(law.early, exposure.cycles)} if law.early else {}),
        "untested_charge_pct": _pct(
            flows.full_cycles @ ~law.tested.covers_flows(flows), sum(flows.full_cycles)
        ),
        "untested_time_pct": _pct(stays.years @ ~law.tested.covers_stays(stays), sum(stays.years)),
        "ageing_model": given.origin,
    }


def _simple_figures(lifetime: Lifetime, loss: float) -> dict[str, Any]:
    wear = lifetime.wear
    repeats = simple.repeats_until(lifetime.ageing, wear, loss)
    return {
        "projected_life_years": repeats and repeats * wear.elapsed_s / S_PER_YEAR,
        "untested_charge_pct": _pct(wear.untested_ah, wear.discharged_ah),
        "untested_time_pct": _pct(wear.untested_s, wear.elapsed_s),
    }


def _life_figures(law: LawFile, age: Age, exposure: Exposure, loss: float) -> dict[str, Any]:
    """The run's own ages are exact. The duty, which is kept in bins, tells how each variant's differ from them."""
    if loss <= 0:
        return {"projected_life_years": 0.0}
    laws, years = law.with_variants, age.elapsed_s / S_PER_YEAR
    binned = ages_of(laws, exposure)
    if years:
        ratios = (one / one[0] if one[0] > 0 else np.ones_like(one) for one in binned)
        binned = Ages(*(own * ratio for own, ratio in zip(ages(age), ratios, strict=True)))
    else:  # A run of a few seconds has settled no wear yet.
        years = exposure.stays.years.sum()
    lives = ageing.repeats_until(laws, Ages(*(one[:, None] for one in binned)), loss)[:, 0] * years
    if not (np.isfinite(lives).all() and lives.min() > 0):
        return {"projected_life_years": None}
    figures: dict[str, Any] = {"projected_life_years": float(lives[0])}
    if len(lives) > 1:
        low, high = rounded_range(lives.min(), lives.max(), 2)
        variants = {"law": law.variants_digest(), "years": [float(f"{life:.4g}") for life in lives[1:]]}
        figures |= {"life_low_years": low, "life_high_years": high, "life_variants": variants}
    return figures


def _pct(part: float, whole: float) -> float:
    return float(100 * part / whole) if whole else 0.0
