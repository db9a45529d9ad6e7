"""Stages: what is done to a tick's frames on their way. The compiled tick calls each by its address.

So a run compiles only the stages that it has, and a stage may as well be Python.
"""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from emulator.bus.frames import Frame, TimedFrame
from vehicle_models.records import Address, Record, Rows, as_rows, dtype_of, new, new_rows
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import CALLBACK, address_of, call_at, call_c
from vehicle_models.runtime.pointers import rows_at

MOST_FRAMES = 1 << 17
"""On their way at once: more than a bus carries during the longest delay that a fault may have."""


class Bus(Record):
    """The frames that are on their way, as `TimedFrame` rows."""

    frames_at: Address
    count: int
    tick: int
    """SimPy's, whose own clock stands still while the compiled tick runs."""
    lap_us: int
    """The time in the truck's lap, which a frame is given when it is pushed."""
    halted: bool
    """Python has raised an exception."""


class Entry(Record):
    """A stage as compiled code knows it: a function, and the record that is its first argument."""

    at: Address
    record_at: Address


class _Table(Record):
    at: Address
    count: int


_FRAME, _ENTRY = dtype_of(TimedFrame), dtype_of(Entry)


@compiled
def frame_at(bus: Bus, index: int) -> TimedFrame:
    frame: TimedFrame = rows_at(bus.frames_at, 2 * MOST_FRAMES, _FRAME)[index]
    return frame


@compiled
def take_frames(bus: Bus) -> tuple[int, int]:
    """Empty the bus. Until the next call, `frame_at` finds what was on it in the range that this gives."""
    count, bus.count = bus.count, 0
    room = rows_at(bus.frames_at, 2 * MOST_FRAMES, _FRAME)
    for index in range(count):
        room[MOST_FRAMES + index] = room[index]
    return MOST_FRAMES, MOST_FRAMES + count


@compiled
def push(bus: Bus, can_id: int, data: int, length: int) -> None:
    if bus.count < MOST_FRAMES:
        frame = frame_at(bus, bus.count)
        frame.time_us, frame.can_id, frame.data, frame.length = bus.lap_us, can_id, data, length
        bus.count += 1


@compiled
def pass_on(bus: Bus, frame: TimedFrame) -> None:
    """Push a frame as it is, with its own time."""
    if bus.count < MOST_FRAMES:
        rows_at(bus.frames_at, MOST_FRAMES, _FRAME)[bus.count] = frame
        bus.count += 1


@compiled
def run_stage(entry: Entry, bus: Bus) -> None:
    if not bus.halted:
        call_at(entry.at, (entry.record_at, bus))


class Stage:
    """A `@compiled` function of a record and a `Bus`, with that record and whatever its addresses lead to."""

    def __init__(self, function: Callable[[Any, Bus], None], record: Any, *kept: object) -> None:
        self.record, self._kept = record, kept
        self.entry = _address(function, record.dtype), as_rows(record).ctypes.data


_addresses: dict[object, int] = {}


def _address(function: Callable[[Any, Bus], None], kind: np.dtype[Any]) -> int:
    if function not in _addresses:
        _addresses[function] = address_of(function, np.zeros(1, kind)[0], new(Bus))
    return _addresses[function]


def entries(stages: Sequence[Stage]) -> Rows:
    return np.array([stage.entry for stage in stages], np.uint64).reshape(-1).view(_ENTRY)


class Chain(Stage):
    """Stages one after the other. They may be replaced between two ticks."""

    def __init__(self, stages: Sequence[Stage] = ()) -> None:
        super().__init__(_run_chain, new(_Table))
        self.replace(stages)

    def replace(self, stages: Sequence[Stage]) -> None:
        self.stages, self._table = list(stages), entries(stages)
        self.record.at, self.record["count"] = self._table.ctypes.data, len(self._table)


@compiled
def _run_chain(table: _Table, bus: Bus) -> None:
    chain = rows_at(table.at, table.count, _ENTRY)
    for index in range(len(chain)):
        run_stage(chain[index], bus)


class Carrier:
    """A `Bus` as Python sees it."""

    def __init__(self) -> None:
        self.buses, self._room = new_rows(Bus, 1), np.empty(2 * MOST_FRAMES, _FRAME)
        self.buses["frames_at"] = self._room.ctypes.data
        # Views, because an array is read much faster than a record's field.
        self.tick, self.lap_us, self._count = (self.buses[name] for name in ("tick", "lap_us", "count"))
        self._fields = self._room.view(np.int64).reshape(len(self._room), -1)[:, 1:]
        self._raised: BaseException | None = None
        _carriers[self.buses.ctypes.data] = self

    @property
    def rows(self) -> Rows:
        return self._room[: self._count[0]]

    @property
    def frames(self) -> list[Frame]:
        return list(map(Frame._make, self._fields[: self._count[0]].tolist()))

    @frames.setter
    def frames(self, frames: Sequence[Frame]) -> None:
        self._count[0] = count = min(len(frames), MOST_FRAMES)
        for index in range(count):
            self._room[index] = (self.lap_us[0], *frames[index])

    def run(self, stage: Stage) -> None:
        _run_from_python(*stage.entry, self.buses)
        self.check()

    def carry(self, stage: Stage, frames: Sequence[Frame]) -> list[Frame]:
        """Give what a stage makes of these frames."""
        self.frames = frames
        self.run(stage)
        return self.frames

    def halt(self, error: BaseException) -> None:
        self._raised, self.buses["halted"] = self._raised or error, True

    def check(self) -> None:
        """Raise what Python has raised within a stage, as that cannot pass through compiled code."""
        if self._raised is not None:
            error, self._raised, self.buses["halted"] = self._raised, None, False
            raise error


_carriers = WeakValueDictionary[int, Carrier]()


@compiled
def _run_from_python(at: int, record_at: int, buses: Rows) -> None:
    call_at(at, (record_at, buses[0]))


class Callback:
    """Python for a stage to call, as `call_c(at, (bus,))`."""

    def __init__(self, function: Callable[[Carrier], object]) -> None:
        def called_back(bus_at: int) -> None:
            try:
                function(_carriers[bus_at])
            except BaseException as error:
                _carriers[bus_at].halt(error)

        self._function = CALLBACK(called_back)
        self.at = ctypes.cast(self._function, ctypes.c_void_p).value or 0


class _Python(Record):
    at: Address


@compiled
def _run_python(python: _Python, bus: Bus) -> None:
    call_c(python.at, (bus,))


def python_stage(function: Callable[[list[Frame]], list[Frame]]) -> Stage:
    """A stage that hands the frames to Python, and carries on those that it gets back."""

    def exchange(carrier: Carrier) -> None:
        given = carrier.frames
        if (frames := function(given.copy())) != given:
            carrier.frames = frames

    callback, python = Callback(exchange), new(_Python)
    python.at = callback.at
    return Stage(_run_python, python, callback)
