"""Records the DBC signals that a scenario names, from every frame that carries them."""

import math
from collections import deque
from typing import Any

import numpy as np

from emulator.bus.checksums import E2e
from emulator.bus.frames import Frame
from emulator.bus.wire import Wire
from emulator.results.bus_signals import header, keep_until
from emulator.results.run_folder import BUS_SIGNALS
from emulator.scenario.device import Mapped, tidy_value, value_table
from emulator.world.simulation import Simulation
from vehicle_models.records import as_rows
from vehicle_models.units import TICKS_PER_S

_MISSED_PERIODS, _LEAST_SILENCE_TICKS = 5, 10
_GAPS_OF_A_RHYTHM = 10
_RECENT_ROWS = 4096


class _Column:
    """A signal keeps its value between frames, but loses it when a message that came regularly has stopped."""

    def __init__(self, source: Mapped) -> None:
        self.source, self.value = source, math.nan
        self.fresh: list[float] = []
        """What this tick's frames have said."""
        self._age = self._gap = self._like_gaps = 0
        self._most_age = math.inf
        if source.message.cycle_time and source.page[1] is None:
            self._allow_for(source.message.cycle_time * TICKS_PER_S / 1000)

    def end_tick(self) -> list[float]:
        """Give the values that it has had in this tick."""
        self._age += 1
        if not self.fresh:
            self.value = math.nan if self._age > self._most_age else self.value
            return [self.value]
        if self._like_gaps < _GAPS_OF_A_RHYTHM:
            self._like_gaps = self._like_gaps + 1 if abs(self._age - self._gap) <= 1 else 0
            self._gap = self._age
            if self._like_gaps == _GAPS_OF_A_RHYTHM and self._most_age == math.inf:
                self._allow_for(self._gap)
        values, self.fresh, self._age = self.fresh, [], 0
        self.value = values[-1]
        return values

    def _allow_for(self, period_ticks: float) -> None:
        self._most_age = max(_MISSED_PERIODS * period_ticks, _LEAST_SILENCE_TICKS)


class BusRecorder:
    """Writes a row for each tick in which the tester is awake, and more if a message comes several times in it."""

    def __init__(self, world: Simulation, wire: Wire, signals: list[tuple[Mapped, E2e | None]]) -> None:
        self._world, self._columns = world, [_Column(source) for source, _ in signals]
        self._by_id: dict[int, tuple[E2e | None, list[_Column]]] = {}
        for column, (source, e2e) in zip(self._columns, signals, strict=True):
            self._by_id.setdefault(source.page[0], (e2e, []))[1].append(column)
        self._recent = deque[tuple[int, tuple[float, ...]]](maxlen=_RECENT_ROWS)
        rigs = as_rows(world.rig)
        self._tick, self._running = rigs["meter"]["tick"], rigs["meter"]["running"]
        self._awake, self._late = rigs["plant"]["awake"], rigs["ecu"]["safety"]["catching_up"]
        self._streams = world.recorder.writer.streams
        self._line = "%.2f" + ",%.15g" * len(signals) + "\n"
        wire.taps.append(self._hear)
        wire.after_tick.append(self._end_tick)
        world.started.callbacks.append(self._start)
        world.sections.append(lambda: {"bus_signals": self._figures()})

    def since(self, tick: float) -> dict[str, Any]:
        """Give each signal's values in the ticks after this one, or else its newest."""
        rows: list[tuple[float, ...]] = []
        for row_tick, row in reversed(self._recent):
            if rows and row_tick <= tick:
                break
            rows.append(row)
        return dict(zip((one.source.name for one in self._columns), np.array(rows).T, strict=True))

    def _figures(self) -> dict[str, Any]:
        return {
            one.source.name: {"unit": one.source.signal.unit or "", "names": value_table(one.source.signal)}
            for one in self._columns
        }

    def _start(self, _: object) -> None:
        world, names = self._world, [one.source.name for one in self._columns]
        keep_until(world.recorder.writer.folder / BUS_SIGNALS, header(names), world.now_s)
        self._streams.add(BUS_SIGNALS)
        self._write(world.start_tick, [tuple(one.value for one in self._columns)])

    def _hear(self, frame: Frame) -> None:
        if (found := self._by_id.get(frame.can_id)) and self._awake[0]:
            e2e, columns = found
            if not (e2e and e2e.error_in(frame.data)):
                for column in columns:
                    if (value := column.source.read(frame)) is not None:
                        column.fresh.append(tidy_value(column.source.signal, value))

    def _end_tick(self) -> None:
        if not self._awake[0] or self._late[0]:
            return
        values = [column.end_tick() for column in self._columns]
        if self._running[0]:
            places = range(max(map(len, values)))
            rows = [tuple(one[min(place, len(one) - 1)] for one in values) for place in places]
            self._write(int(self._tick[0]) + 1, rows)

    def _write(self, tick: int, rows: list[tuple[float, ...]]) -> None:
        for row in rows:
            self._recent.append((tick, row))
            self._streams.append(BUS_SIGNALS, (self._line % (tick / TICKS_PER_S, *row)).encode())
