"""Streams a run's rows, events and totals into its folder."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from emulator.results.run_folder import RunWriter
from emulator.results.signals import SignalRow
from emulator.world.rig import Rig
from emulator.world.stops import RunStopped
from vehicle_models.records import new_rows

_ROWS_IN_MEMORY = 8192
_SPARE_ROWS = 3
_SAVE_EVERY_S, _SHORTEST_REST_S = 0.5, 0.1
# With many faults a save takes long, and is then made less often.
_REST_PER_SAVE, _LONGEST_REST_S = 10, 3.0


class Recorder:
    def __init__(self, rig: Rig, writer: RunWriter) -> None:
        self.rows = new_rows(SignalRow, _ROWS_IN_MEMORY)
        self.writer, self._meter = writer, rig.meter
        self.state: Callable[[], dict[str, Any]] = dict
        self.checkpoint: Callable[[], dict[str, Any] | None] = lambda: None
        """These give what goes into run.json and resume.json."""
        self.before_saving: list[Callable[[], None]] = []
        self._save_due_s = self._early_save_s = 0.0
        self._first_save_s: float | None = None

    def keep_up(self) -> None:
        now_s, is_full = time.monotonic(), self._meter.row_count >= len(self.rows) - _SPARE_ROWS
        if now_s >= self._save_due_s or (is_full and now_s >= self._early_save_s):
            self.save()
        elif is_full:
            self._write_rows()

    def save(self) -> None:
        start_s = time.thread_time()
        self._write_rows()
        for flush in self.before_saving:
            flush()
        state = self.state()
        self.writer.save(state, None if state.get("status") == "passed" else self.checkpoint())
        now_s = time.monotonic()
        self._first_save_s = self._first_save_s or now_s
        # Fast-forward does days in its first half second, so it saves whenever its time so far has doubled.
        rest_s = min(_REST_PER_SAVE * (time.thread_time() - start_s), _LONGEST_REST_S)
        self._save_due_s = now_s + max(_SAVE_EVERY_S, rest_s)
        self._early_save_s = now_s + max(now_s - self._first_save_s, rest_s, _SHORTEST_REST_S)

    def newest_row(self) -> Any:
        count = self._meter.row_count
        return self.rows[count - 1 if count else np.argmax(self.rows["time_s"])]

    def newest_signals(self) -> Any:
        """The newest row, with the strategy's own values by name."""
        return np.frombuffer(self.newest_row().tobytes(), self.writer.row, 1)[0]

    def failure(self) -> RunStopped | None:
        reason = self.writer.streams.failure
        return (
            RunStopped("disk-full", f"{self.writer.folder} cannot be written: {reason}.") if reason else None
        )

    def _write_rows(self) -> None:
        count, self._meter.row_count = self._meter.row_count, 0
        self.writer.add_rows(self.rows[:count])
