from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emulator.cli.options import SetOption
from emulator.errors import InputError

if TYPE_CHECKING:
    from emulator.bus.buses import BusSection
    from emulator.scenario.instrument import Instrument


def serve(
    interface: Annotated[str | None, typer.Option(help="A python-can interface, such as socketcan.")] = None,
    channel: Annotated[str | None, typer.Option(help="Its channel, such as can0 or /dev/ttyACM0.")] = None,
    scpi: Annotated[
        str | None, typer.Option(metavar="PROFILE", help="Be this SCPI instrument instead, on this computer.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65_534, help="Its TCP port; 0 takes a free one.")] = 5025,
    load: Annotated[
        str | None, typer.Option(metavar="PROFILE", help="A load beside that supply, on the next port.")
    ] = None,
    cell: Annotated[str | None, typer.Option(help="A cell preset or file.  [default: lfp-ahr32113]")] = None,
    bitrate: Annotated[int, typer.Option(min=10_000, max=1_000_000, help="In bit/s.")] = 250_000,
    options: Annotated[
        list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="For the driver. Repeatable.")
    ] = None,
    chamber: Annotated[
        str | None,
        typer.Option(metavar="PROFILE", help="Also be a chamber round the cell: a bundled one, or a file."),
    ] = None,
    chamber_port: Annotated[
        int,
        typer.Option(
            min=0,
            max=65_535,
            help="Its TCP port on this computer.  [default: a free one]",
            show_default=False,
        ),
    ] = 0,
    meter_port: Annotated[
        int | None,
        typer.Option(min=0, max=65_535, help="Also be a voltmeter, a thermometer and a stop input there."),
    ] = None,
    settings: SetOption = None,
) -> None:
    """Be the BMU and its cell on a bus, or a SCPI instrument. --set takes a scenario's cell and tester keys."""
    from emulator.bench.lab.stand_ins import serve_lab
    from emulator.bench.scpi.stand_in import ServedInstruments
    from emulator.bench.serve import ServedBmu
    from emulator.bench.snapshots import served_snapshot
    from emulator.bus.buses import Buses
    from emulator.cli.live_view import live_view
    from emulator.scenario.scenario import read_scenario

    if bool(scpi) == (interface is not None or channel is not None) or (load and not scpi):
        raise InputError("Give --interface and --channel for a CAN bus, or --scpi for an instrument.")
    bus = None if scpi else _bus(interface, channel, bitrate, options)
    profiles = _profiles(scpi, load) if scpi else []
    scenario = read_scenario({"cell": {"preset": cell}} if cell else {}, settings or ())
    with ExitStack() as resources:
        link = Buses(resources).open("bmu", bus, "status") if bus else None
        watcher = resources.enter_context(live_view(served_snapshot))
        served = ServedBmu(scenario, link)
        if profiles:
            ports, rating_a = (port, port and port + 1), scenario.settings.tester.max_current_a
            instruments = ServedInstruments(profiles, ports, served.bmu, rating_a, resources)
            served.chores.append(instruments.tick)
            served.title += f" behind {instruments.title}"
        serve_lab(served, scenario, resources, chamber, chamber_port, meter_port)
        served.serve(lambda: typer.echo(f"Serving {served.title}. Ctrl-C stops."), watcher)


def _bus(interface: str | None, channel: str | None, bitrate: int, options: list[str] | None) -> "BusSection":
    from emulator.bus.buses import BusSection
    from emulator.files.toml.file import TomlFile
    from emulator.scenario.bench import bus_problem

    if interface is None or channel is None:
        raise InputError("A CAN bus needs both --interface and --channel.")
    for_driver = TomlFile.from_data({}, "--option")
    for option in options or ():
        if "=" not in option:
            raise InputError(f"--option {option}: write KEY=VALUE, as in --option port=29536.")
        for_driver.override(option)
    number_or_name = int(channel) if channel.isdecimal() else channel
    bus = BusSection(interface=interface, channel=number_or_name, bitrate=bitrate, options=for_driver.data)
    if problem := bus_problem(bus):
        raise InputError(f"--interface {interface}: {problem}")
    return bus


def _profiles(name: str, load_name: str | None) -> list["Instrument"]:
    from emulator.scenario.instrument_profile import pairing_problem, read_instrument

    profiles = [read_instrument(one, Path()) for one in (name, load_name) if one]
    if problem := pairing_problem(profiles, "--load"):
        raise InputError(f"--scpi {name}: {problem}")
    return profiles
