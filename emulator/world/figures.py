"""The totals of a run so far, as run.json keeps them and the summary shows them."""

from typing import Any

from emulator.ecu.strategy import PURPOSES
from emulator.ecu.strategy_setup import strategy_figures
from emulator.scenario.scenario import Scenario
from emulator.world.lifetime import lifetime_figures
from emulator.world.recording.duty import duty_figures
from emulator.world.recording.ledger import fuel_figures
from emulator.world.recording.loop_ledger import loop_figures
from emulator.world.rig import Rig
from vehicle_models.records import as_dict
from vehicle_models.units import S_PER_H, TICKS_PER_S


def describe(scenario: Scenario) -> dict[str, Any]:
    given, cell = scenario.settings, scenario.cell
    return {
        "seed": given.seed,
        **({"starter": scenario.starter_battery.name} if scenario.starter_battery else {}),
        **(
            {"phase": scenario.phase.name, "phase_count": 1 + len(scenario.other_phases)}
            if scenario.phase
            else {}
        ),
        "cell": cell.name,
        "truck": given.truck.label(),
        "route": scenario.route.name if scenario.route else scenario.path_of(given.truck.log or "").name,
        "strategy": given.strategy.label(),
        "estimator": given.estimator.name,
        "pack_cells": given.hybrid.pack_cells(cell),
        "pack_energy_kwh": given.hybrid.built_energy_kwh(cell),
        **({"hybrid_mass_kg": given.hybrid.added_mass_kg(cell)} if given.hybrid.loop == "closed" else {}),
        "limits": scenario.limits.model_dump(exclude_none=True),
        "soc_window_pct": [given.strategy.min_soc_pct, given.strategy.max_soc_pct],
        "start_soc_pct": given.cell.soc_pct if given.estimator.soc_pct is None else given.estimator.soc_pct,
    }


def totals(rig: Rig, scenario: Scenario) -> dict[str, Any]:
    ledger, bcon = rig.ledger, rig.ecu.bcon
    counters = as_dict(bcon.counters)
    throughput_ah = counters["charge_ah"] + counters["discharge_ah"]
    figures = {
        "simulated_s": rig.meter.tick / TICKS_PER_S,
        "driving_s": round(ledger.driving_s, 2),
        "distance_km": ledger.distance_m / 1000,
        "shifts": ledger.shifts,
        "assisted_shifts": ledger.assisted_shifts,
        "throughput_ah": throughput_ah,
        "drive_throughput_ah": ledger.drive_throughput_ah,
        **counters,
        "equivalent_cycles": throughput_ah / 2 / scenario.cell.capacity_ah,
        **fuel_figures(ledger, rig.ecu.hybrid),
        **strategy_figures(rig.ecu.hybrid.strategy),
        "energy_wh": dict(zip(PURPOSES, (ledger.purpose_j / S_PER_H).tolist(), strict=True)),
        "window_excess_pct": ledger.window_excess_pct,
        "end_soc_pct": bcon.estimator.soc_pct,
        "end_capacity_ah": bcon.estimator.capacity_ah,
    }
    for name in ("current_a", "voltage_v", "temperature_c"):
        extremes = getattr(ledger, name)
        figures[f"min_{name}"], figures[f"max_{name}"] = extremes.lowest, extremes.highest
    if scenario.settings.hybrid.loop == "closed":
        figures |= loop_figures(rig.loop, ledger)
    if rig.simulated:
        figures["max_soc_error_pct"] = ledger.max_soc_error_pct
        figures["heater_wh"], figures["bmu_loss_wh"] = ledger.heater_j / S_PER_H, ledger.bmu_loss_j / S_PER_H
        if rig.lifetime.enabled:
            figures |= lifetime_figures(rig.lifetime, rig.plant, rig.duty, scenario)
    return figures | {"duty": duty_figures(rig.duty)}
