"""A run's frames.log as ASC or BLF, on the same time base as its signals."""

import io
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import can
from can.util import channel2int

from emulator.errors import InputError
from emulator.files.output import replacing

# Later times are dates, which both formats keep in their header.
_LONGEST_RUN_S = 1e9


def write_asc(folder: Path, out: Path) -> int:
    start_s, frames = _frames(folder)
    with replacing(out) as draft, can.ASCWriter(draft) as writer:
        # The first event sets the writer's time zero.
        writer.log_event("Start of measurement", start_s)
        return _copy(frames, writer)


def write_blf(folder: Path, out: Path) -> int:
    start_s, frames = _frames(folder)
    with replacing(out) as draft, can.BLFWriter(draft) as writer:
        writer.start_timestamp = start_s
        return _copy(frames, writer)


def _frames(folder: Path) -> tuple[float, Iterator[can.Message]]:
    """The log's time zero, which python-can would put at the first frame, and its frames."""
    path = folder / "frames.log"
    frames = _read(path) if path.is_file() else iter(())
    first = next(frames, None)
    if first is None:
        raise InputError(f'{folder}: this run has no frames. Run it again with "--frames" to record them.')
    return (int(first.timestamp) if first.timestamp > _LONGEST_RUN_S else 0.0), chain([first], frames)


def _read(path: Path) -> Iterator[can.Message]:
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        for place, line in enumerate(stream, 1):
            # A run that was killed leaves its last line unfinished, with too few bytes of data.
            if line.endswith("\n"):
                try:
                    yield from can.CanutilsLogReader(io.StringIO(line))
                except (ValueError, IndexError):
                    fix = "Remove the line, or run again."
                    raise InputError(f"{path}:{place}: this is not a frame of a candump log. {fix}") from None


def _copy(frames: Iterator[can.Message], writer: can.Listener) -> int:
    """Both formats number their channels, so buses with names get numbers as they first appear."""
    channels: dict[object, int] = {}
    count = 0
    for frame in frames:
        if frame.channel not in channels:
            number = channel2int(frame.channel)
            if number is None or number in channels.values():
                number = max(channels.values(), default=-1) + 1
            channels[frame.channel] = number
        frame.channel = channels[frame.channel]
        writer.on_message_received(frame)
        count += 1
    return count
