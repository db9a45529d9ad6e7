"""A classic CAN frame, alone and in arrays."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from vehicle_models.records import Record

EXTENDED = 1 << 31
"""Set in `can_id` for a 29-bit identifier, as DBC files and SocketCAN do."""


class Frame(NamedTuple):
    can_id: int
    data: int
    """The payload as one signed little-endian 64-bit number, which is how compiled code takes it."""
    length: int = 8

    @classmethod
    def from_bytes(cls, can_id: int, payload: bytes | bytearray) -> "Frame":
        padded = bytes(payload[:8]).ljust(8, b"\0")
        return cls(can_id, int.from_bytes(padded, "little", signed=True), min(len(payload), 8))

    def payload(self) -> bytes:
        return self.data.to_bytes(8, "little", signed=True)[: self.length]


class Link(Protocol):
    """A node's connection to a bus."""

    def send(self, frame: Frame) -> None: ...

    def receive(self) -> list[Frame]:
        """Give the frames that have come since the last call, without waiting."""


FrameRows = NDArray[np.int64]
"""Frames for compiled code: a row each, with the fields of a `Frame`."""


def frame_rows(frames: Sequence[Frame]) -> FrameRows:
    return np.array([field for frame in frames for field in frame], np.int64).reshape(-1, 3)


def frames_of(rows: FrameRows, count: int) -> list[Frame]:
    return [Frame(*row) for row in rows[:count].tolist()]


class TimedFrame(Record):
    """One row of a frame array. Times never fall, and count from the start of the drive or log."""

    time_us: int
    can_id: int
    data: int
    length: int
