"""Signals in and out of a payload, by layouts taken from a DBC file."""

from typing import TYPE_CHECKING

import numpy as np

from emulator.bus.bits import shift_of
from vehicle_models.numerics import clamp
from vehicle_models.records import Record
from vehicle_models.runtime import compiled

if TYPE_CHECKING:
    from cantools.database.can import Signal


class SignalLayout(Record):
    shift: int
    """Position of the lowest bit, in the payload read in the signal's own byte order."""
    bits: int
    big_endian: bool
    signed: bool
    scale: float
    offset: float
    per_scale: float
    lowest_raw: float
    highest_raw: float


def describe_signal(layout: SignalLayout, signal: "Signal") -> None:
    """Fill `layout` from an integer signal of a DBC file."""
    layout.bits = bits = signal.length
    layout.big_endian = signal.byte_order == "big_endian"
    layout.shift = shift_of(signal)
    layout.signed = signal.is_signed
    layout.scale, layout.offset, layout.per_scale = signal.scale, signal.offset, 1 / signal.scale
    lowest, highest = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signal.is_signed else (0, 2**bits - 1)
    if signal.minimum is not None and signal.maximum is not None and signal.minimum < signal.maximum:
        ends = sorted(round((end - signal.offset) / signal.scale) for end in (signal.minimum, signal.maximum))
        lowest, highest = max(lowest, ends[0]), min(highest, ends[1])
    layout.lowest_raw, layout.highest_raw = lowest, highest


@compiled
def raw_of(layout: SignalLayout, value: float) -> int:
    """The nearest raw value, held to the signal's range so that it never wraps round."""
    return int(_rounded(layout, value))


@compiled
def value_of(layout: SignalLayout, raw: int) -> float:
    return raw * layout.scale + layout.offset


@compiled
def on_wire(layout: SignalLayout, value: float) -> float:
    """What the receiver gets when `value` is sent."""
    return _rounded(layout, value) * layout.scale + layout.offset


@compiled
def read_raw(layout: SignalLayout, data: int) -> int:
    ordered = _swap_bytes(data) if layout.big_endian else data
    at_top = ordered << (64 - layout.shift - layout.bits)
    raw = at_top >> (64 - layout.bits)
    return raw if layout.signed else raw & _mask(layout.bits)


@compiled
def write_raw(layout: SignalLayout, data: int, raw: int) -> int:
    mask = _mask(layout.bits) << layout.shift
    ordered = _swap_bytes(data) if layout.big_endian else data
    written = (ordered & ~mask) | ((raw << layout.shift) & mask)
    return _swap_bytes(written) if layout.big_endian else written


@compiled
def _rounded(layout: SignalLayout, value: float) -> float:
    return float(
        np.rint(clamp((value - layout.offset) * layout.per_scale, layout.lowest_raw, layout.highest_raw))
    )


@compiled
def _mask(bits: int) -> int:
    return -1 if bits == 64 else (1 << bits) - 1


@compiled
def _swap_bytes(data: int) -> int:
    swapped = 0
    for byte in range(8):
        swapped = (swapped << 8) | ((data >> (8 * byte)) & 0xFF)
    return swapped
