"""A node's connection to a bus, and the bus that lives in virtual time."""

from collections.abc import Callable
from typing import Protocol

from emulator.bus.frames import Frame


class Link(Protocol):
    def send(self, frame: Frame) -> None: ...

    def receive(self) -> list[Frame]:
        """The frames that have come since the last call, without waiting."""


class VirtualBus:
    """Every frame reaches every other node at once, and every tap."""

    def __init__(self) -> None:
        self.links: list[VirtualLink] = []
        self.taps: list[Callable[[Frame], None]] = []

    def connect(self) -> "VirtualLink":
        self.links.append(VirtualLink(self))
        return self.links[-1]


class VirtualLink:
    def __init__(self, bus: VirtualBus) -> None:
        self._bus = bus
        self._waiting: list[Frame] = []

    def send(self, frame: Frame) -> None:
        for tap in self._bus.taps:
            tap(frame)
        for link in self._bus.links:
            if link is not self:
                link._waiting.append(frame)

    def receive(self) -> list[Frame]:
        frames, self._waiting = self._waiting, []
        return frames
