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
        self.shift = shift_of(signal)
        self.mask = _swap(self.highest << self.shift) if self.swapped else self.highest << self.shift

    def read(self, data: int) -> int:
        return (_swap(data) if self.swapped else data) >> self.shift & self.highest

    def write(self, data: int, raw: int) -> int:
        placed = (raw & self.highest) << self.shift
        return data & ~self.mask | (_swap(placed) if self.swapped else placed)


def shift_of(signal: "Signal") -> int:
    """The place of the signal's lowest bit. For a big-endian signal, that is after the payload's bytes are swapped."""
    top_bit = (7 - signal.start // 8) * 8 + signal.start % 8
    return top_bit - signal.length + 1 if signal.byte_order == "big_endian" else signal.start


def signed_payload(data: int) -> int:
    """The lowest 64 bits of `data`, with the sign that a `Frame` gives them."""
    data &= ALL_BITS
    return data - (data >> 63 << 64)


def frame_of(can_id: int, data: int, length: int) -> Frame:
    """Make a frame of the first `length` bytes of `data`."""
    return Frame(can_id, signed_payload(data & (1 << 8 * length) - 1), length)


def _swap(data: int) -> int:
    return int.from_bytes((data & ALL_BITS).to_bytes(8, "little"), "big")
