from contextlib import ExitStack
from typing import Annotated

import typer

from emulator.cli.scenario_options import SetOption
from emulator.errors import InputError


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="The BMU on its own.", no_args_is_help=True, rich_markup_mode=None)
    group.command()(serve)
    app.add_typer(group, name="bmu")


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
    from emulator.cli.live_view import live_view
    from emulator.formats.bench import BusTable, bus_problem
    from emulator.formats.scenario import read_scenario
    from emulator.formats.toml_file import TomlFile
    from emulator.world.bench.buses import open_bus
    from emulator.world.bench.serve import ServedBmu
    from emulator.world.bench.snapshots import served_snapshot

    for_driver = TomlFile.from_data({}, "--option")
    for option in options or ():
        if "=" not in option:
            raise InputError(f"--option {option}: write KEY=VALUE, as in --option port=29536.")
        for_driver.override(option)
    number_or_name = int(channel) if channel.isdecimal() else channel
    bus = BusTable(interface=interface, channel=number_or_name, bitrate=bitrate, options=for_driver.data)
    if problem := bus_problem(bus):
        raise InputError(f"--interface {interface}: {problem}")
    scenario = read_scenario({"cell": {"preset": cell}} if cell else {}, settings or ())
    with ExitStack() as resources:
        link = open_bus(bus, resources)
        watcher = resources.enter_context(live_view(served_snapshot))
        served = ServedBmu(scenario, link)
        served.serve(lambda: typer.echo(f"Serving {served.title}. Ctrl-C stops."), watcher)
