"""What `bench check` finds out about a SCPI tester. It sets no current and switches nothing on."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing

from emulator.bench.findings import BusFindings, stop_current
from emulator.bench.scpi.device import Device
from emulator.bench.scpi.session import InstrumentError
from emulator.bench.scpi.source import locked_source, other_identity
from emulator.bench.scpi.switch import InstrumentSwitch
from emulator.scenario.bench import Bench
from emulator.scenario.instrument_rating import rating_warnings
from emulator.scenario.real_cell import fit_to_real_cell
from emulator.scenario.scenario import Scenario
from emulator.world.off import OffWatch
from vehicle_models.units import TICK_S


def check_instruments(bench: Bench, scenario: Scenario) -> Iterator[BusFindings]:
    if not bench.instruments:
        return
    scenario = fit_to_real_cell(scenario, bench)[0]
    zero_a = scenario.current_floor_a
    with ExitStack() as resources:
        source = locked_source(bench.instruments, zero_a, bench.rating_a, resources)
        found = [BusFindings(f"Instrument {device.profile}") for device in source.devices]
        currents_a = [_look_at(*pair) for pair in zip(source.devices, found, strict=True)]
        if abs(current_a := max(currents_a, key=abs)) > zero_a:
            with closing(switch := InstrumentSwitch(bench.instruments, zero_a)):
                switch.take_over(source)
                watch = OffWatch(switch, zero_a, TICK_S, in_touch=False)
                stop_current(found[currents_a.index(current_a)], current_a, watch, _paced(switch), bench)
    found[0].facts += map(str, rating_warnings(scenario, source.ratings_a))
    yield from found


def _paced(switch: InstrumentSwitch) -> Callable[[], list[float]]:
    def cycle() -> list[float]:
        time.sleep(TICK_S)
        return switch.cycle()

    return cycle


def _look_at(device: Device, found: BusFindings) -> float:
    """Give the current that it measures."""
    profile, current_a = device.profile, 0.0
    try:
        found.facts.append(f"It calls itself {(identity := device.identify())[:100]!a}.")
        if not profile.fits(identity):
            found.facts.append(str(other_identity(profile, identity)))
        status = device.status()
        found.facts += [f"Its error queue held {error}." for error in device.errors()]
        device.set_up(profile.first + tuple(one for one in profile.remote if not one.send), {})
        is_on = device.is_on()
        if profile.blind_when_off and not is_on:
            found.facts.append("Its output is off, so it cannot measure the cell.")
            current_a = device.idle_current_a()
        else:
            began_s = time.perf_counter()
            current_a = device.current_a()
            took_ms = 1000 * (time.perf_counter() - began_s)
            output = {True: ", with its output on", False: ", with its output off", None: ""}[is_on]
            found.facts.append(f"It measures {device.voltage_v():.3f} V and {current_a:z.3f} A{output}.")
            found.facts.append(f"A reading takes {took_ms:.0f} ms.")
        found.problems += [f"It reports {fault}." for fault in device.faults(status)]
    except InstrumentError as error:
        found.problems.append(f"{error} Check its power, its cable, the resource and the profile.")
    if not profile.has_watchdog:
        found.facts.append("It has no watchdog: if this computer or the cable fails, its current goes on.")
    return current_a
