"""A lap worked out before the first frame is sent, so that no model or log is computed between deadlines."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from emulator.bus.frames import TimedFrame
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.bus.j1939.signals import NO_TRUCK
from emulator.procedures.programme import longest_drive_s
from emulator.scenario.scenario import Scenario
from emulator.world.stepping.truck_source import TruckSource, truck_source
from vehicle_models.records import Rows, dtype_of
from vehicle_models.units import TICK_US, TICKS_PER_S

_FRAMES_AT_ONCE = 64


class PreparedTruck(TruckSource):
    """Its frames wait in `store`, a temporary file, so a long log costs no memory."""

    def __init__(self, scenario: Scenario, store: IO[bytes]) -> None:
        super().__init__(scenario)
        self._store, self._ticks, self._spare = store, 0, super().new_receiver()
        self._figures: dict[str, Any] = {"notes": []}
        self._source = TruckSource(scenario)
        if most_s := longest_drive_s(scenario.settings.steps):
            self._prepare(truck_source(scenario), most_s * TICKS_PER_S)

    def frames(self) -> Iterator[Rows]:
        row, place = dtype_of(TimedFrame), 0
        while True:
            self._store.seek(place)
            if not (data := self._store.read(_FRAMES_AT_ONCE * row.itemsize)):
                return
            place += len(data)
            yield np.frombuffer(data, row)

    def signals(self) -> Iterator[Rows]:
        """Only their number matters: the ECU makes its own from the frames."""
        yield np.broadcast_to(NO_TRUCK, self._ticks)

    def new_receiver(self) -> TruckReceiver:
        """The same one, started afresh, because making one takes longer than a tick can spare."""
        list(self._spare.replay([]))
        return self._spare

    def figures(self) -> dict[str, Any]:
        return self._figures | self._source.driven_figures(self.driven)

    def _prepare(self, source: TruckSource, most_ticks: float) -> None:
        self._source = source
        for chunk in source.signals():
            self._ticks += len(chunk)
            if self._ticks > most_ticks:
                break
        self._figures, self.expected_lap_s = source.figures(), self._ticks / TICKS_PER_S
        for chunk in source.frames():
            self._store.write(chunk.tobytes())
            if len(chunk) and chunk["time_us"][-1] > self._ticks * TICK_US:
                break
        self._store.flush()
