"""What `bench check` finds of a chamber, meters and notifying. It only reads."""

from collections.abc import Iterator
from contextlib import ExitStack, closing

from emulator.bench.findings import BusFindings
from emulator.bench.lab.chamber_driver import ChamberDriver
from emulator.bench.lab.instruments import Instrument, open_instruments
from emulator.bench.lab.notify import Messenger
from emulator.bench.scpi.session import InstrumentError
from emulator.scenario.bench import Bench
from emulator.scenario.lab import Meter, StopInput, Thermometer
from emulator.scenario.scenario import Scenario


def check_lab(bench: Bench, scenario: Scenario) -> Iterator[BusFindings]:
    lab = bench.lab
    with ExitStack() as resources:
        for name, instrument in open_instruments(lab, resources).items():
            found = BusFindings(f"{name.replace('_', ' ').capitalize()}, {instrument.resource}")
            try:
                if name in lab.meters:
                    _check_meter(found, instrument, lab.meters[name])
                elif (given := lab.tables.chamber) and lab.profile:
                    _check_chamber(found, ChamberDriver(instrument, lab.profile, given.unit), given.profile)
            except InstrumentError as error:
                found.problems.append(str(error))
            yield found
    if lab.urls:
        with closing(Messenger(bench)) as messenger:
            services = ", ".join(messenger.services)
        yield BusFindings("Notifications", facts=[f"A run would tell: {services}. Nothing was sent."])


def _check_chamber(found: BusFindings, driver: ChamberDriver, profile: str) -> None:
    air_c, set_point_c = driver.air_c(), driver.set_point_c()
    found.facts.append(f"It answers as {profile}, and works in °{driver.unit}.")
    if name := driver.identity():
        found.facts.append(f"It calls itself {name}.")
    told = (
        "it does not tell its set point" if set_point_c is None else f"its set point is {set_point_c:.1f} °C"
    )
    found.facts.append(f"Its air is at {air_c:.1f} °C, and {told}.")
    if driver.doubt:
        found.facts.append(str(driver.doubt))


def _check_meter(found: BusFindings, instrument: Instrument, given: Meter) -> None:
    if isinstance(given, StopInput):
        value = instrument.read(given, "state")
        if given.is_ok(value):
            found.facts.append(f"It reads {value:g}, which lets a run go on.")
        else:
            found.problems.append(f"It reads {value:g}, not {given.ok_value:g}, which would stop a run.")
    elif isinstance(given, Thermometer):
        found.facts.append(f"It measures {instrument.read(given, 'temperature', given.unit):.1f} °C.")
    else:
        found.facts.append(f"It measures {instrument.read(given, 'voltage'):.3f} V.")
    # Only an instrument that speaks SCPI is sure to take this for a question.
    if given.query.endswith("?") or "? " in given.query:
        found.facts[:0] = [f"It calls itself {name}." for name in [instrument.identity("*IDN?")] if name]
