"""Joining a bench's chamber and meters to a run."""

import math
import time
from collections.abc import Callable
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
    opinions = _opinions(world, lab.tables, instruments)
    watches: list[Opinion | RealChamber] = [*opinions.values()]
    air_c: Callable[[], float] = lambda: math.nan  # noqa: E731
    if (given := lab.tables.chamber) and lab.profile:
        driver, limits = ChamberDriver(instruments["chamber"], lab.profile, given.unit), world.scenario.limits
        chamber = RealChamber(driver, given, (limits.min_temperature_c, limits.max_temperature_c))
        world.chamber, air_c = Chamber(world, chamber), lambda: chamber.air_c
        world.endings.append(partial(_leave, world, chamber))
        watches.append(chamber)
    thermometer = opinions.get("thermometer")
    pace.amend = Temperatures(lambda: thermometer.feed.newest if thermometer else None, air_c)
    for watch in watches:
        world.failures.append(watch.failure)
        world.gates.append(watch)
        resources.enter_context(closing(watch.feed.poller)).start()
    readings = {name: one.feed for name, one in opinions.items()}
    world.sections.append(
        lambda: {"meter_readings": {k: v.count for k, v in readings.items()}} if readings else {}
    )

    def look() -> None:
        now_s = time.perf_counter()
        for watch in watches:
            watch.look(now_s)
        if world.rig.simulated and not math.isnan(air_c()):
            world.rig.plant.own_ambient_c = air_c()

    pace.chores.append(look)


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
