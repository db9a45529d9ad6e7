"""The processes that run beside a scenario's steps, on any bench."""

from typing import Any

from emulator.procedures.station import Procedure
from emulator.scenario.climate import CLIMATE_STEP_S
from emulator.world.chamber import Chamber, ModelledAir
from emulator.world.lifetime import wear_figures
from emulator.world.monitoring import add_monitoring
from emulator.world.recording.duty import start_day
from emulator.world.recording.ledger import fuel_figures
from emulator.world.world import World
from vehicle_models.units import S_PER_DAY


def add_surroundings(world: World) -> None:
    add_monitoring(world)
    climate, chamber = world.scenario.climate, world.scenario.settings.chamber
    if world.chamber is None and world.rig.simulated and chamber and chamber.enabled:
        world.chamber = Chamber(world, ModelledAir(world, chamber.rate_k_min))
    if world.chamber is None:
        world.rig.plant.own_ambient_c = climate.ambient_c(0.0)
        if world.rig.simulated and not climate.is_steady:
            world.env.process(_follow_climate(world))
    if (starter := world.scenario.settings.starter) is not None:
        from emulator.world.starter import StarterSystem

        world.starter = StarterSystem(world, starter.engine)
    if world.scenario.settings.days:
        world.env.process(_close_days(world))


def _follow_climate(world: World) -> Procedure:
    """Each step holds the temperature of its middle."""
    yield world.started
    plant = world.rig.plant
    while True:
        middle_s = (world.now_s // CLIMATE_STEP_S + 0.5) * CLIMATE_STEP_S
        plant.own_ambient_c = world.scenario.climate.ambient_c(middle_s)
        yield world.env.timeout(world.ticks_to_next(CLIMATE_STEP_S))


def _close_days(world: World) -> Procedure:
    yield world.started
    while True:
        yield world.env.timeout(world.ticks_to_next(S_PER_DAY))
        day = round(world.now_s / S_PER_DAY)
        world.log("day", f"End of day {day}.", day=day, **_day_figures(world))
        start_day(world.rig.duty)


def _day_figures(world: World) -> dict[str, Any]:
    """Totals since the start of the run, and the day's own extremes."""
    rig = world.rig
    counters, duty = rig.ecu.bcon.counters, rig.duty
    fuel = fuel_figures(rig.ledger, rig.ecu.hybrid)
    return {
        "distance_km": rig.ledger.distance_m / 1000,
        "throughput_ah": counters.charge_ah + counters.discharge_ah,
        "fuel_l": fuel["fuel_l"],
        "fuel_conventional_l": fuel["fuel_conventional_l"],
        "soc_pct": rig.ecu.bcon.estimator.soc_pct,
        "min_current_a": duty.day_current_a.lowest,
        "max_current_a": duty.day_current_a.highest,
        "min_temperature_c": duty.day_temperature_c.lowest,
        "max_temperature_c": duty.day_temperature_c.highest,
        **(wear_figures(rig.lifetime, rig.plant) if rig.lifetime.enabled and rig.simulated else {}),
    }
