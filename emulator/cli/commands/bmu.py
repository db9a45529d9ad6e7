from contextlib import ExitStack
from typing import Annotated

import typer

from emulator.cli.options import SetOption
from emulator.errors import InputError


def serve(
    interface: Annotated[str, typer.Option(help="A python-can interface, such as socketcan or slcan.")],
    channel: Annotated[str, typer.Option(help="Its channel, such as can0 or /dev/ttyACM0.")],
    cell: Annotated[str | None, typer.Option(help="A cell preset or file.  [default: lfp-ahr32113]")] = None,
    bitrate: Annotated[int, typer.Option(min=10_000, max=1_000_000, help="In bit/s.")] = 250_000,
    options: Annotated[
        list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="For the driver. Repeatable.")
    ] = None,
    settings: SetOption = None,
) -> None:
    """Be the BMU and its cell on a bus, for someone else's ECU. --set takes a scenario's cell and tester keys."""
    from emulator.bench.serve import ServedBmu
    from emulator.bench.snapshots import served_snapshot
    from emulator.bus.buses import Buses, BusSection
    from emulator.cli.live_view import live_view
    from emulator.files.toml.file import TomlFile
    from emulator.scenario.bench import bus_problem
    from emulator.scenario.scenario import read_scenario

    for_driver = TomlFile.from_data({}, "--option")
    for option in options or ():
        if "=" not in option:
            raise InputError(f"--option {option}: write KEY=VALUE, as in --option port=29536.")
        for_driver.override(option)
    number_or_name = int(channel) if channel.isdecimal() else channel
    bus = BusSection(interface=interface, channel=number_or_name, bitrate=bitrate, options=for_driver.data)
    if problem := bus_problem(bus):
        raise InputError(f"--interface {interface}: {problem}")
    scenario = read_scenario({"cell": {"preset": cell}} if cell else {}, settings or ())
    with ExitStack() as resources:
        link = Buses(resources).open("bmu", bus, "status")
        watcher = resources.enter_context(live_view(served_snapshot))
        served = ServedBmu(scenario, link)
        served.serve(lambda: typer.echo(f"Serving {served.title}. Ctrl-C stops."), watcher)
