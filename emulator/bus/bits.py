"""Where a signal's bits lie in a payload, for code that runs without Numba."""

from typing import TYPE_CHECKING

from emulator.bus.frames import Frame

if TYPE_CHECKING:
    from cantools.database.can import Signal

ALL_BITS = (1 << 64) - 1


class Bits:
    """A payload is a number here, as in a `Frame`, with or without its sign."""

    def __init__(self, signal: "Signal") -> None:
        self.swapped, self.highest = signal.byte_order == "big_endian", (1 << signal.length) - 1
        top_bit = (7 - signal.start // 8) * 8 + signal.start % 8
        self.shift = top_bit - signal.length + 1 if self.swapped else signal.start
        self.mask = _swap(self.highest << self.shift) if self.swapped else self.highest << self.shift

    def read(self, data: int) -> int:
        return (_swap(data) if self.swapped else data) >> self.shift & self.highest

    def write(self, data: int, raw: int) -> int:
        placed = (raw & self.highest) << self.shift
        return data & ~self.mask | (_swap(placed) if self.swapped else placed)


def frame_of(can_id: int, data: int, length: int) -> Frame:
    """Make a frame of the first `length` bytes of `data`."""
    data &= (1 << 8 * length) - 1
    return Frame(can_id, data - (data >> 63 << 64), length)


def _swap(data: int) -> int:
    return int.from_bytes((data & ALL_BITS).to_bytes(8, "little"), "big")
