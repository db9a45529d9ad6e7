"""A log's frames on one clock that starts at zero and never falls, each frame once."""

from collections.abc import Iterable, Iterator
from typing import Annotated

import numpy as np

from emulator.files.limits import MAX_LOG_CHANNELS
from vehicle_models.records import Record, Rows, Shape, new, new_rows
from vehicle_models.runtime import compiled

_GAP_US = 1_500_000
_LONGEST_GAP_US = 7 * 86_400 * 1_000_000
"""A longer step is a clock being set, not a truck standing."""

# Loggers stamp frames a little out of order, and write their channels in blocks.
_JITTER_US = 100_000
_CHANNEL_LAG_US = 2_000_000
_MOST_FRAMES_HELD = 100_000
_LOOK_AHEAD_FRAMES = 8
_STEP_AFTER_JUMP_US = 1000
# Shorter than a signal stays fresh, so a second channel takes over in time when the first falls silent.
_OWNERSHIP_US = 300_000
_OWNER_SLOTS = 65_521


class ChannelFrame(Record):
    time_us: int
    can_id: int
    data: int
    length: int
    channel: int


class Clock(Record):
    started: bool
    offset_us: int
    latest_us: int
    channel_latest_us: Annotated[list[int], Shape(MAX_LOG_CHANNELS)]
    reordered: int
    jumps: int
    gaps: int
    gaps_us: int


class _Owner(Record):
    can_id: int
    channel: int
    until_us: int


class Timeline:
    def __init__(self) -> None:
        self.clock = new(Clock)
        self.duplicates = 0
        self._owners = new_rows(_Owner, _OWNER_SLOTS)

    def arrange(self, chunks: Iterable[Rows]) -> Iterator[Rows]:
        """Takes and gives `ChannelFrame` rows."""
        origin_us = floor_us = -1
        for chunk in self._sorted(self._mended(chunks)):
            if not len(chunk):
                continue
            if origin_us < 0:
                origin_us = floor_us = chunk["time_us"][0]
            times_us = np.maximum(chunk["time_us"], floor_us)
            floor_us, chunk["time_us"] = times_us[-1], times_us - origin_us
            kept = _drop_duplicates(self._owners, chunk)
            self.duplicates += len(chunk) - kept
            yield chunk[:kept]

    def _mended(self, chunks: Iterable[Rows]) -> Iterator[Rows]:
        waiting = new_rows(ChannelFrame, 0)
        for chunk in chunks:
            frames = _joined(waiting, chunk)
            ready = max(len(frames) - _LOOK_AHEAD_FRAMES, 0)
            _mend_times(self.clock, frames, ready)
            yield frames[:ready]
            waiting = frames[ready:]
        _mend_times(self.clock, waiting, len(waiting))
        yield waiting

    def _sorted(self, chunks: Iterable[Rows]) -> Iterator[Rows]:
        held = new_rows(ChannelFrame, 0)
        for chunk in chunks:
            frames = _joined(held, chunk)
            frames = frames.take(np.argsort(frames["time_us"], kind="stable"))
            settled = int(np.searchsorted(frames["time_us"], self.clock.latest_us - _CHANNEL_LAG_US))
            settled = max(settled, len(frames) - _MOST_FRAMES_HELD)
            yield frames[:settled]
            held = frames[settled:]
        yield held


def _joined(first: Rows, second: Rows) -> Rows:
    return np.concatenate([first, second], dtype=first.dtype)


@compiled
def _mend_times(clock: Clock, frames: Rows, count: int) -> None:
    """Mend the first `count` times. The frames after them only show whether a jump lasts."""
    for index in range(count):
        frame = frames[index]
        if not clock.started:
            clock.started, clock.offset_us = True, _CHANNEL_LAG_US - frame.time_us
            clock.latest_us = _CHANNEL_LAG_US
        earliest_us = max(
            clock.channel_latest_us[frame.channel] - _JITTER_US, clock.latest_us - _CHANNEL_LAG_US
        )
        time_us = frame.time_us + clock.offset_us
        if not earliest_us <= time_us <= clock.latest_us + _JITTER_US:
            following = frames[index + 1 : index + 1 + _LOOK_AHEAD_FRAMES]
            time_us = _after_step(clock, time_us, earliest_us, following)
        clock.reordered += time_us < clock.latest_us
        clock.latest_us = max(clock.latest_us, time_us)
        clock.channel_latest_us[frame.channel] = max(clock.channel_latest_us[frame.channel], time_us)
        frame.time_us = time_us


@compiled
def _after_step(clock: Clock, time_us: int, earliest_us: int, following: Rows) -> int:
    """The time to give a frame whose own is far from the frames before it."""
    step_us = time_us - clock.latest_us
    for frame in following:
        next_us = frame.time_us + clock.offset_us
        if next_us >= earliest_us and (step_us < 0 or next_us < time_us - _JITTER_US):
            clock.jumps += 1  # One stray stamp: the clock itself ran on.
            return clock.latest_us
    if step_us < 0 or step_us > _LONGEST_GAP_US:
        clock.jumps += 1
        clock.offset_us += _STEP_AFTER_JUMP_US - step_us
        return clock.latest_us + _STEP_AFTER_JUMP_US
    if step_us > _GAP_US:
        clock.gaps += 1
        clock.gaps_us += step_us
    return time_us


@compiled
def _drop_duplicates(owners: Rows, frames: Rows) -> int:
    """An identifier belongs to the channel that carried it first. Moves the frames kept to the front."""
    kept = 0
    for frame in frames:
        owner = owners[frame.can_id % len(owners)]
        if owner.can_id == frame.can_id and owner.channel != frame.channel and frame.time_us < owner.until_us:
            continue
        owner.can_id, owner.channel = frame.can_id, frame.channel
        owner.until_us = frame.time_us + _OWNERSHIP_US
        frames[kept] = frame
        kept += 1
    return kept
