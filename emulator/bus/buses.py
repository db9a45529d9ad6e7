"""The real buses of a bench, each opened once."""

from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

from pydantic import Field

from emulator.bus.locks import SERVER_KEYS, adapter_lock
from vehicle_models.records import Parameters

if TYPE_CHECKING:
    from emulator.bus.can_link import CanLink


class BusSection(Parameters):
    interface: str = ""
    """As python-can names it. Its own configuration files and variables are ignored."""
    channel: str | int = ""
    """As python-can names it."""
    bitrate: int = Field(default=250_000, ge=10_000, le=1_000_000)
    """In bit/s."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed to the python-can driver as they are."""

    def __str__(self) -> str:
        return f"{self.interface} {self.channel}"

    def is_same_bus(self, other: "BusSection") -> bool:
        same_server = all(self.options.get(key) == other.options.get(key) for key in SERVER_KEYS)
        return same_server and str(self) == str(other)


class Buses:
    def __init__(self, resources: ExitStack) -> None:
        self.links: dict[str, CanLink] = {}
        """By the role that opened each: "bmu", "truck" or "sensor"."""
        self._resources, self._sections = resources, dict[str, BusSection]()

    def open(self, role: str, bus: BusSection, purpose: str, listen_only: bool = False) -> "CanLink":
        """Lock and open a bus, unless an earlier role has. That role then empties its queue.

        `purpose` names what will be sent, which no second process may send too. It is empty for nothing.
        """
        for earlier, section in self._sections.items():
            if bus.is_same_bus(section):
                return self.links[earlier]
        # Here, because python-can takes longer to import than a virtual run takes.
        from emulator.bus.adapter import Adapter
        from emulator.bus.can_link import CanLink

        adapter = Adapter(bus.interface, bus.channel, bus.bitrate, bus.options, listen_only)
        if lock_name := adapter.lock_name(purpose):
            self._resources.enter_context(adapter_lock(lock_name, adapter.name))
        link = CanLink(adapter)
        self.links[role], self._sections[role] = self._resources.enter_context(closing(link)), bus
        return link
