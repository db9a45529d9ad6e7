"""Stages that play frames which are known beforehand, and fill in what is not."""

from collections.abc import Callable, Iterator

import numpy as np

from emulator.bus.frames import Frame, TimedFrame
from emulator.bus.stages import Bus, Callback, Carrier, Stage, frame_at, pass_on
from vehicle_models.records import Address, Record, Rows, dtype_of, new
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import call_c
from vehicle_models.runtime.pointers import rows_at

_FRAME = dtype_of(TimedFrame)


class _Playback(Record):
    frames_at: Address
    frame_count: int
    played: int
    ended: bool
    fetch_at: Address


class _Hook(Record):
    can_id: int
    at: Address


def playback_stage(chunks: Iterator[Rows]) -> Stage:
    """Put on the bus those `TimedFrame` rows that are due by the lap's time."""
    playback, playing = new(_Playback), list[Rows]()

    def fetch(_: Carrier) -> None:
        playback.ended, chunk = True, next(chunks, None)
        if chunk is not None:
            playing[:] = [np.ascontiguousarray(chunk)]
            playback.frames_at, playback.frame_count = playing[0].ctypes.data, len(chunk)
            playback.played, playback.ended = 0, False

    callback = Callback(fetch)
    playback.fetch_at = callback.at
    return Stage(_play, playback, callback)


@compiled
def _play(playback: _Playback, bus: Bus) -> None:
    bus.count = 0
    while not (playback.ended or bus.halted):
        if playback.played == playback.frame_count:
            call_c(playback.fetch_at, (bus,))
            continue
        frame = rows_at(playback.frames_at, playback.frame_count, _FRAME)[playback.played]
        if frame.time_us > bus.lap_us:
            return
        pass_on(bus, frame)
        playback.played += 1


def hook_stage(can_id: int, rewrite: Callable[[Frame], Frame]) -> Stage:
    """Have Python rewrite the frames of one identifier. Ticks without one stay in compiled code."""

    def rewrite_all(carrier: Carrier) -> None:
        for place, (time_us, *fields) in enumerate(carrier.rows.tolist()):
            if fields[0] == can_id:
                carrier.rows[place] = time_us, *rewrite(Frame(*fields))

    hook, callback = new(_Hook), Callback(rewrite_all)
    hook.can_id, hook.at = can_id, callback.at
    return Stage(_call_hook, hook, callback)


@compiled
def _call_hook(hook: _Hook, bus: Bus) -> None:
    for index in range(bus.count):
        if frame_at(bus, index).can_id == hook.can_id:
            call_c(hook.at, (bus,))
            return
