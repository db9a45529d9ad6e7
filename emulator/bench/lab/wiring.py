"""Joining a bench's chamber and meters to a run."""

import math
import time
from contextlib import ExitStack, closing
from functools import partial

from emulator.bench.lab.chamber_driver import ChamberDriver
from emulator.bench.lab.instruments import Instrument, open_instruments
from emulator.bench.lab.real_chamber import RealChamber
from emulator.bench.lab.second_opinion import Opinion, StopInputOpinion, ThermometerOpinion, VoltmeterOpinion
from emulator.bench.lab.temperatures import Temperatures
from emulator.scenario.lab import Lab, LabTables
from emulator.world.chamber import Chamber
from emulator.world.stepping.real_time import RealTime
from emulator.world.world import World


def wire_lab(world: World, pace: RealTime, lab: Lab, resources: ExitStack) -> None:
    instruments = open_instruments(lab, resources)
    opinions, chamber = _opinions(world, lab.tables, instruments), _chamber(world, lab, instruments)
    watches: list[Opinion | RealChamber] = [*opinions.values(), *([chamber] if chamber else [])]
    thermometer = opinions.get("thermometer")
    pace.amend = Temperatures(
        lambda: thermometer.feed.newest if thermometer else None,
        lambda: chamber.air_c if chamber else math.nan,
    )
    for watch in watches:
        world.failures.append(watch.failure)
        world.gates.append(watch)
        resources.enter_context(closing(watch.feed.poller)).start()
    if opinions:
        world.sections.append(
            lambda: {"meter_readings": {name: one.feed.count for name, one in opinions.items()}}
        )

    def look() -> None:
        now_s = time.perf_counter()
        for watch in watches:
            watch.look(now_s)
        if chamber:
            _surround_cell(world, chamber)
            if warning := chamber.new_warning():
                world.warn(*warning)

    pace.chores.append(look)


def _chamber(world: World, lab: Lab, instruments: dict[str, Instrument]) -> RealChamber | None:
    if not ((given := lab.tables.chamber) and lab.profile):
        return None
    driver, limits = ChamberDriver(instruments["chamber"], lab.profile, given.unit), world.scenario.limits
    chamber = RealChamber(driver, given, (limits.min_temperature_c, limits.max_temperature_c))
    world.chamber = Chamber(world, chamber)
    world.endings.append(partial(_leave, world, chamber))
    return chamber


def _surround_cell(world: World, chamber: RealChamber) -> None:
    if world.rig.simulated and not math.isnan(chamber.air_c):
        world.rig.plant.own_ambient_c = chamber.air_c
    # A small cell in a fast chamber warms faster than the protection allows for plain air.
    if chamber.explains(world.ecu.feedback.conditions.cell_temperature_c):
        world.ecu.protection.warming_k = 0.0


def _opinions(world: World, given: LabTables, instruments: dict[str, Instrument]) -> dict[str, Opinion]:
    found: dict[str, Opinion] = {}
    if given.voltmeter:
        ask = partial(instruments["voltmeter"].read, given.voltmeter, "voltage")
        found["voltmeter"] = VoltmeterOpinion(world, given.voltmeter, ask)
    if given.thermometer:
        ask = partial(
            instruments["thermometer"].read, given.thermometer, "temperature", given.thermometer.unit
        )
        found["thermometer"] = ThermometerOpinion(world, given.thermometer, ask)
    if given.stop_input:
        ask = partial(instruments["stop_input"].read, given.stop_input, "state")
        found["stop_input"] = StopInputOpinion(world, given.stop_input, ask)
    return found


def _leave(world: World, chamber: RealChamber) -> None:
    if warning := chamber.leave():
        world.warn(*warning)
    else:
        world.log("chamber", f"The chamber is left {chamber.figures()['left']}.")
