"""Truck frames in, `TruckSignals` out: frame by frame from a live bus, or in bulk from a drive or a log."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from emulator.bus.frames import Frame, TimedFrame
from emulator.bus.j1939.derivation import DerivationParameters
from emulator.bus.j1939.horizon import describe_horizon, is_horizon
from emulator.bus.j1939.inputs import INPUTS, STAND_INS, SignalMap, j1939_map
from emulator.bus.j1939.listener import Listener, hear, tick
from emulator.bus.j1939.notes import listener_notes
from emulator.bus.j1939.readings import Reading, describe_reading, is_wanted
from emulator.bus.j1939.signals import TruckSignals
from emulator.bus.stages import Bus, Stage, frame_at
from vehicle_models.records import Address, Record, Rows, dtype_of, fill, new, new_rows
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import address_of, call_at
from vehicle_models.runtime.pointers import rows_at
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import TICK_US

CHUNK_TICKS = 16_384
_LISTENER, _READING = dtype_of(Listener), dtype_of(Reading)


class _Ear(Record):
    memory_at: Address
    readings_at: Address
    reading_count: int
    hear_at: Address
    tick_at: Address


class TruckReceiver:
    """Looks only backwards in time, so a live bus and its log give the same signals."""

    def __init__(self, truck: TruckParameters, signal_map: SignalMap | None = None) -> None:
        self.signal_map = signal_map
        self._memory = silent_listener(truck, j1939_map() if signal_map is None else signal_map)
        self._at_start = self._memory.view("u1").copy()
        self._listener: Any = self._memory[0]
        self._readings = self._memory["readings"].view(dtype_of(Reading))
        self.signals: TruckSignals = self._listener.signals
        """Updated in place by `tick`."""

    def hear(self, frame: Frame, time_us: int) -> None:
        _hear(self._memory, self._readings, frame.can_id, frame.data, frame.length, time_us)

    def tick(self, time_us: int) -> None:
        """Call once a tick, after hearing that tick's frames."""
        _tick(self._memory, self._readings, time_us)

    def restart(self) -> None:
        """Forget all that was heard."""
        self._memory.view("u1")[:] = self._at_start

    def stage(self) -> Stage:
        """`hear` and `tick` for the frames on the bus, after which the lap's time moves on."""
        ear = new(_Ear)
        ear.memory_at, ear.readings_at = self._memory.ctypes.data, self._readings.ctypes.data
        ear.reading_count, (ear.hear_at, ear.tick_at) = len(self._readings), _addresses()
        return Stage(_listen, ear, self)

    def replay(self, frames: Iterable[Rows]) -> Iterator[Rows]:
        """Start afresh and give a row a tick, up to the tick that sees the last truck frame."""
        self.restart()
        for chunk in frames:
            while len(chunk):
                rows = new_rows(TruckSignals, min(CHUNK_TICKS, self._ticks_until(chunk[-1]) + 1))
                heard, ticks = _replay(self._memory, self._readings, chunk, rows)
                chunk = chunk[heard:]
                if ticks:
                    yield rows[:ticks]
        if self._listener.present_before_us:
            self.tick(self._listener.ticks.total * TICK_US)
            yield self._memory["signals"].copy()

    def has_heard_a_truck(self) -> bool:
        """Whether any signal of driving has been valid. A battery voltage alone is not one."""
        readings = self._listener.readings
        return any(readings[name].source_count for name in INPUTS | STAND_INS if name != "battery_v")

    def notes(self) -> list[str]:
        """What was derived, missing, stale or in error, and which senders were chosen."""
        return listener_notes(self._listener)

    def _ticks_until(self, frame: TimedFrame) -> int:
        return max(int(frame.time_us // TICK_US - self._listener.ticks.total) + 1, 0)


def silent_listener(truck: TruckParameters, signal_map: SignalMap) -> Rows:
    memory = new_rows(Listener, 1)
    listener = memory[0]
    fill(listener.truck, truck)
    fill(listener.tuning, DerivationParameters())
    describe_horizon(listener.horizon.layout)
    for name, wanted in (INPUTS | STAND_INS).items():
        describe_reading(listener.readings[name], wanted, signal_map.get(name))
    for name in listener.signals.dtype.names:
        if listener.signals.dtype[name].kind == "f":
            listener.signals[name] = float("nan")
    return memory


# From Python these take the listener as an array of one: Numba needs 60 µs to unwrap so large a record.
@compiled
def _hear(memory: Rows, readings: Rows, can_id: int, data: int, length: int, time_us: int) -> None:
    hear(memory[0], readings, can_id, data, length, time_us)


@compiled
def _tick(memory: Rows, readings: Rows, time_us: int) -> None:
    tick(memory[0], readings, time_us)


@cache
def _addresses() -> tuple[int, int]:
    """By address, so that so large a function is not compiled once more."""
    tables = new_rows(Listener, 1), new_rows(Reading, 1)
    return address_of(_hear, *tables, 0, 0, 0, 0), address_of(_tick, *tables, 0)


@compiled
def _listen(ear: _Ear, bus: Bus) -> None:
    memory = rows_at(ear.memory_at, 1, _LISTENER)
    readings = rows_at(ear.readings_at, ear.reading_count, _READING)
    for index in range(bus.count):
        frame = frame_at(bus, index)
        call_at(ear.hear_at, (memory, readings, frame.can_id, frame.data, frame.length, frame.time_us))
    call_at(ear.tick_at, (memory, readings, bus.lap_us))
    bus.lap_us += TICK_US


@compiled
def _replay(memory: Rows, readings: Rows, frames: Rows, rows: Rows) -> tuple[int, int]:
    """Hear frames until they end or `rows` is full. Returns the numbers of frames used and rows filled."""
    listener, filled = memory[0], 0
    for index in range(len(frames)):
        frame = frames[index]
        if frame.time_us > listener.ticks.total * TICK_US and not (
            is_wanted(readings, frame.can_id)
            or is_horizon(listener.horizon.layout, frame.can_id, frame.data, frame.length)
        ):
            continue
        while frame.time_us > listener.ticks.total * TICK_US:
            if filled == len(rows):
                return index, filled
            tick(listener, readings, listener.ticks.total * TICK_US)
            rows[filled] = listener.signals
            filled += 1
        hear(listener, readings, frame.can_id, frame.data, frame.length, frame.time_us)
    return len(frames), filled
