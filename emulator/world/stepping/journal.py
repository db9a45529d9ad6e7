"""Notes the frames as they pass, and hands them on in bulk."""

from collections.abc import Callable

import numpy as np

from emulator.bus.frames import BEFORE_START_US, NOTED_FRAME
from emulator.bus.stages import Bus, Callback, Stage, frame_at
from emulator.world.recording.meter import Meter
from vehicle_models.records import Address, Record, Rows, as_rows, dtype_of, new, new_rows
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import call_c
from vehicle_models.runtime.pointers import rows_at
from vehicle_models.units import TICK_US

_ROWS = 8192


class _Book(Record):
    rows_at: Address
    count: int
    meter_at: Address
    flush_at: Address


class _Pen(Record):
    book_at: Address
    channel: int


_BOOK, _METER = dtype_of(_Book), dtype_of(Meter)


class Journal:
    def __init__(self, meter: Meter) -> None:
        self.taps: list[Callable[[Rows], None]] = []
        """Each gets `NOTED_FRAME` rows, which are written over afterwards."""
        self._rows, self._books = np.zeros(_ROWS, NOTED_FRAME), new_rows(_Book, 1)
        self._flush, self._count = Callback(lambda _: self.flush()), self._books["count"]
        self._books[0] = self._rows.ctypes.data, 0, as_rows(meter).ctypes.data, self._flush.at

    def stage(self, channel: int) -> Stage:
        pen = new(_Pen)
        pen.book_at, pen.channel = self._books.ctypes.data, channel
        return Stage(_note, pen, self)

    def flush(self) -> None:
        count, self._count[0] = self._count[0], 0
        for tap in self.taps if count else ():
            tap(self._rows[:count])


@compiled
def _note(pen: _Pen, bus: Bus) -> None:
    book = rows_at(pen.book_at, 1, _BOOK)[0]
    meter, rows = rows_at(book.meter_at, 1, _METER)[0], rows_at(book.rows_at, _ROWS, NOTED_FRAME)
    for index in range(bus.count):
        if book.count == _ROWS:
            call_c(book.flush_at, (bus,))
            book.count = 0
        frame, row = frame_at(bus, index), rows[book.count]
        row.time_us, row.channel = meter.tick * TICK_US if meter.running else BEFORE_START_US, pen.channel
        row.can_id, row.data, row.length = frame.can_id, frame.data, frame.length
        book.count += 1
