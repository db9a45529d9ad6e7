"""One lap of a modelled truck, as the ECU's signals. The truck does not depend on the hybrid, so they are kept."""

from collections.abc import Iterator

import numpy as np

from emulator.bus.j1939.direct import pass_directly
from emulator.bus.j1939.sender import described_sender
from emulator.bus.j1939.signals import NO_TRUCK
from vehicle_models.records import Rows
from vehicle_models.runtime import compiled
from vehicle_models.truck.drive import CHUNK_TICKS, Drive
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.truck.route import Route

MOST_KEPT_TICKS = 900_000
"""2.5 hours, or 100 MB."""
LONG_CHUNK_TICKS = 100_000
"""Longer chunks mean fewer returns to Python."""


class ModelledLap:
    """It is driven only as far as it is asked for. What lies beyond `MOST_KEPT_TICKS` is driven anew each time."""

    def __init__(self, truck: TruckParameters, route: Route, battery_v: float) -> None:
        self._drive, self._points, self._battery_v = Drive(truck, route), route.waypoints, float(battery_v)
        self._sender, self._latest = described_sender().copy(), NO_TRUCK.copy()
        # One block, so that the system may give it in large pages. Only what is written takes memory.
        self._kept, self._ticks = np.empty(MOST_KEPT_TICKS, NO_TRUCK.dtype), 0

    def try_out(self) -> Iterator[Rows]:
        """Drive a new lap, and yield its `TruckSample` rows as a `Drive` does."""
        while (samples := self._keep_more()) is not None:
            yield samples
        yield from self._drive.fork()

    def signals(self) -> Iterator[Rows]:
        """Yield the lap from its start, as `TruckSignals` rows."""
        tick = 0
        while tick < self._ticks or self._keep_more() is not None:
            chunk = self._kept[tick : min(tick + LONG_CHUNK_TICKS, self._ticks)]
            tick += len(chunk)
            yield chunk
        sender, latest = self._sender.copy(), self._latest.copy()
        for samples in self._drive.fork():
            chunk = np.empty(len(samples), NO_TRUCK.dtype)
            _pass_all(sender, samples, self._points, self._battery_v, latest, chunk)
            yield chunk

    def _keep_more(self) -> Rows | None:
        room = self._kept[self._ticks :]
        samples = next(self._drive, None) if len(room) >= CHUNK_TICKS else None
        if samples is not None:
            _pass_all(self._sender, samples, self._points, self._battery_v, self._latest, room)
            self._ticks += len(samples)
        return samples


@compiled
def _pass_all(senders: Rows, samples: Rows, points: Rows, battery_v: float, latest: Rows, rows: Rows) -> None:
    for tick in range(len(samples)):
        pass_directly(senders[0], samples[tick], points, battery_v, latest[0])
        rows[tick] = latest[0]
