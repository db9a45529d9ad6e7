"""Opening the real buses that a bench file names."""

from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from emulator.formats.bench import Bench, BusTable

if TYPE_CHECKING:
    from emulator.bus.can_link import CanLink


def open_buses(bench: Bench, resources: ExitStack) -> dict[str, "CanLink"]:
    """By role: "bmu" and "truck". A rest bus may share the BMU's."""
    links = {}
    if bench.bmu.kind == "can":
        links["bmu"] = open_bus(bench.bmu, resources)
    if bench.truck is not None:
        shared = "bmu" in links and bench.truck.is_same_bus(bench.bmu)
        links["truck"] = (
            links["bmu"] if shared else open_bus(bench.truck, resources, bench.truck.kind == "listen")
        )
    return links


def open_bus(bus: BusTable, resources: ExitStack, listen_only: bool = False) -> "CanLink":
    from emulator.bus.can_link import CanLink

    link = CanLink(bus.interface, bus.channel, bus.bitrate, bus.options, listen_only)
    return resources.enter_context(closing(link))
