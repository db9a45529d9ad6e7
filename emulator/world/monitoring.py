"""What Python does for a run's estimators: it tells the judge their terms, and stops the run if one fails."""

from pathlib import Path

from emulator.estimators.method import Estimator
from emulator.user_code.loading import split_name
from emulator.world.monitor import watch
from emulator.world.stops import RunStopped
from emulator.world.world import World


def add_monitoring(world: World) -> None:
    given, cell = world.scenario.settings, world.scenario.cell
    if split_name(given.estimator.name):
        _stop_on_failure(world, world.ecu.bcon.estimator)
    if given.monitor is not None and "monitor" not in world.description:
        world.description["monitor"] = Path(given.monitor.name).name
        if split_name(given.monitor.name):
            _stop_on_failure(world, world.rig.monitor.estimator)
    if given.monitor is not None and given.starter is not None:
        # The first step may be a crank, and a monitor has seen the resting pack before that.
        pack = world.rig.electrics.state.condition
        watch(world.rig.monitor, 0.0, float(pack.voltage_v), float(pack.temperature_c), 0.0)
    if given.judge is not None:
        world.description["judge_setup"] = {
            "terms": given.judge.model_dump(exclude_none=True),
            "capacity_ah": cell.capacity_ah,
            "cells": cell.lead_acid.cells,
            "empty_v": world.plan.empty_voltage_v,
            "true_health_pct": given.cell.health_pct if world.rig.simulated else None,
        }


def _stop_on_failure(world: World, estimator: Estimator) -> None:
    from emulator.estimators.user_method import user_failure

    def look() -> None:
        if world.stop is None and (failure := user_failure(estimator)):
            world.stop = RunStopped("estimator", failure)

    world.watchers.append(look)
