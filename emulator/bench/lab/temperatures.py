"""The temperatures that other instruments measure, put among a real tester's frames."""

import math
from collections.abc import Callable
from typing import cast

from emulator.bench.device_feedback import Speaker
from emulator.bus.bmu_messages import SLOW_PERIOD_TICKS, BmuConditions, MessageCodec
from emulator.bus.frames import Frame


class Temperatures:
    """A thermometer speaks for the cell until the tester does so itself. A chamber's air is the ambient."""

    def __init__(self, cell_c: Callable[[], float | None], air_c: Callable[[], float]) -> None:
        self._cell_c, self._air_c = cell_c, air_c
        self._codec, self._speaker = MessageCodec(BmuConditions), Speaker(BmuConditions)
        self._tester_measures, self._ticks = False, 0

    def __call__(self, frames: list[Frame]) -> list[Frame]:
        self._ticks += 1
        self._tester_measures = self._tester_measures or any(
            one.can_id == self._codec.can_id for one in frames
        )
        is_due = not self._tester_measures and self._ticks % SLOW_PERIOD_TICKS == 0
        if is_due and (cell_c := self._cell_c()) is not None:
            frames = [*frames, self._speaker.say_temperature(cell_c)]
        return list(map(self._with_air, frames))

    def _with_air(self, frame: Frame) -> Frame:
        codec = self._codec
        if frame.can_id != codec.can_id or math.isnan(air_c := self._air_c()) or not codec.decode(frame):
            return frame
        cast(BmuConditions, codec.record).ambient_temperature_c = air_c
        return codec.encode()
