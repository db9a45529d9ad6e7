"""Streams a run's rows, events and totals into its folder."""

import time
from collections.abc import Callable
from typing import Any

from emulator.formats.run_folder import RunWriter
from emulator.formats.signals import SignalRow
from emulator.world.rig import Rig
from vehicle_models.records import new_rows

_ROWS_IN_MEMORY = 8192
_SPARE_ROWS = 3
_CHECKPOINT_EVERY_S = 0.5


class Recorder:
    def __init__(
        self,
        rig: Rig,
        writer: RunWriter,
        state: Callable[[], dict[str, Any]],
        memory: Callable[[], dict[str, Any] | None],
    ) -> None:
        self.rows = new_rows(SignalRow, _ROWS_IN_MEMORY)
        self.writer = writer
        self._meter, self._state, self._memory = rig.meter, state, memory
        self._checkpoint_due_s = 0.0

    def keep_up(self) -> None:
        if time.monotonic() >= self._checkpoint_due_s:
            self.checkpoint()
        elif self._meter.row_count >= len(self.rows) - _SPARE_ROWS:
            self._write_rows()

    def checkpoint(self) -> None:
        self._write_rows()
        self.writer.checkpoint(self._state(), self._memory())
        self._checkpoint_due_s = time.monotonic() + _CHECKPOINT_EVERY_S

    def _write_rows(self) -> None:
        count, self._meter.row_count = self._meter.row_count, 0
        self.writer.add_rows(self.rows[:count])
