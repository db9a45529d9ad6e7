"""frames.log, in candump's log format: the only one that survives a writer that is killed."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator.bus.frames import EXTENDED, Frame
from vehicle_models.records import Rows
from vehicle_models.runtime import compiled

_Text = NDArray[np.uint8]
_LONGEST_LINE = 64
_BLOCK_BYTES = 1 << 20
_ZERO, _TEN = ord("0"), ord("A") - 10
_OPEN, _POINT, _SPACE, _HASH, _END = b"(. #\n"
_AFTER_TIME = tuple(b") can")


def log_line(time_s: float, channel: str, frame: Frame) -> bytes:
    return f"({time_s:.6f}) {channel} {frame.as_candump()}\n".encode()


def log_lines(frames: Rows) -> bytes:
    """The `log_line` of each `NOTED_FRAME` row from time zero on."""
    text = np.empty(len(frames) * _LONGEST_LINE, np.uint8)
    return text[: _write_lines(frames, text)].tobytes()


@compiled
def _write_lines(frames: Rows, text: _Text) -> int:
    end = 0
    for index in range(len(frames)):
        frame = frames[index]
        if frame.time_us < 0:
            continue
        text[end] = _OPEN
        end = _write_number(text, end + 1, frame.time_us // 1_000_000, 10, 1)
        text[end] = _POINT
        end = _write_number(text, end + 1, frame.time_us % 1_000_000, 10, 6)
        for letter in _AFTER_TIME:
            text[end] = letter
            end += 1
        text[end], text[end + 1] = _ZERO + frame.channel, _SPACE
        can_id = int(np.int64(frame.can_id))
        end = _write_number(text, end + 2, can_id & ~EXTENDED, 16, 8 if can_id & EXTENDED else 3)
        text[end] = _HASH
        end += 1
        for byte in range(min(int(np.int64(frame.length)), 8)):
            value = frame.data >> (8 * byte)
            text[end], text[end + 1] = _digit((value >> 4) & 0xF), _digit(value & 0xF)
            end += 2
        text[end] = _END
        end += 1
    return end


@compiled
def _write_number(text: _Text, start: int, number: int, base: int, least_digits: int) -> int:
    digits, rest = 1, number // base
    while rest or digits < least_digits:
        digits, rest = digits + 1, rest // base
    for place in range(digits):
        text[start + digits - 1 - place] = _digit(number % base)
        number //= base
    return start + digits


@compiled
def _digit(value: int) -> int:
    return value + (_ZERO if value < 10 else _TEN)


def cut_log_at(path: Path, time_s: float) -> None:
    """Remove the lines at the end that are from this time or later."""
    with path.open("r+b") as file:
        end = file.seek(0, 2)
        while end:
            start = file.seek(max(end - _BLOCK_BYTES, 0))
            # The first line of a block may have begun before it.
            lines = file.read(end - start).splitlines(keepends=True)[bool(start) :]
            while lines and _is_from(lines[-1], time_s):
                end -= len(lines.pop())
            if lines or end >= start + _BLOCK_BYTES:
                break
        file.truncate(end)


def _is_from(line: bytes, time_s: float) -> bool:
    with suppress(ValueError):
        return float(line[1:].partition(b")")[0]) >= time_s
    return False
