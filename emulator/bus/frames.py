"""A classic CAN frame, alone and in arrays."""

from typing import NamedTuple, Protocol

import numpy as np

from vehicle_models.records import Record

EXTENDED = 1 << 31
"""Set in `can_id` for a 29-bit identifier, as DBC files and SocketCAN do."""


def id_digits(can_id: int) -> str:
    """The identifier as candump writes it: 8 hexadecimal digits for 29 bits, and 3 for 11."""
    return f"{can_id ^ EXTENDED:08X}" if can_id & EXTENDED else f"{can_id:03X}"


def id_text(can_id: int) -> str:
    """The identifier as a message to the user names it."""
    return f"0x{id_digits(can_id)}"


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

    def as_candump(self) -> str:
        return f"{id_digits(self.can_id)}#{self.payload().hex().upper()}"


class Link(Protocol):
    """A node's connection to a bus."""

    def send(self, frame: Frame) -> None: ...

    def receive(self) -> list[Frame]:
        """Give the frames that have come since the last call, without waiting."""


class TimedFrame(Record):
    """One row of a frame array. Times never fall, and count from the start of the drive or log."""

    time_us: int
    can_id: int
    data: int
    length: int


NOTED_FRAME = np.dtype(
    [("time_us", "<i8"), ("data", "<i8"), ("can_id", "<u4"), ("length", "<u2"), ("channel", "<u2")],
    align=True,
)
"""A frame as a run notes it: at the start of its tick, in the run's time."""
TRUCK_BUS, BMU_BUS = range(2)
"""Its channels."""
BEFORE_START_US = -10_000
"""The time of all frames before the tester has first answered."""
