"""A message's counter and checksum for compiled code, as tables that are learnt from its `E2e`."""

import random
from typing import Annotated

from emulator.bus.bits import Bits
from emulator.bus.checksums import E2e
from emulator.bus.codec import SignalLayout, read_raw, write_raw
from vehicle_models.records import Record, Shape
from vehicle_models.runtime import compiled

_TRIALS = 64


class Seal(Record):
    """A layout of no bits stands for a counter or checksum that the message lacks."""

    counter: SignalLayout
    first_count: int
    last_count: int
    checksum: SignalLayout
    adds: bool
    final_xor: int
    of_zeros: int
    shares: Annotated[list[int], Shape(8 * 256)]
    """What each value of each byte brings to the checksum, by addition or else by XOR."""


def place_bits(layout: SignalLayout, bits: Bits) -> None:
    layout.shift, layout.bits, layout.big_endian = bits.shift, bits.highest.bit_length(), bits.swapped


def learn_seal(seal: Seal, e2e: E2e) -> bool:
    """False if the checksum is not made of a share for each byte."""
    if e2e.counter:
        place_bits(seal.counter, e2e.counter)
        seal.first_count, seal.last_count = e2e.counts[0], e2e.counts[-1]
    if not e2e.checksum:
        return True
    place_bits(seal.checksum, e2e.checksum)
    adds, final_xor = "sum" in e2e.method.kind, e2e.method.final_xor
    of_zeros = e2e.due_checksum(0) ^ final_xor
    totals = [e2e.due_checksum(byte << 8 * at) ^ final_xor for at in range(e2e.length) for byte in range(256)]
    shares = [total - of_zeros if adds else total ^ of_zeros for total in totals]
    seal.adds, seal.final_xor, seal.of_zeros, seal.shares[: len(shares)] = adds, final_xor, of_zeros, shares
    draw = random.Random(0).getrandbits
    return all(_due_checksum(seal, data) == e2e.due_checksum(data) for data in map(draw, [63] * _TRIALS))


@compiled
def restamped(seal: Seal, data: int) -> int:
    """Move a payload's counter on, and give it its checksum."""
    if seal.counter.bits:
        count = read_raw(seal.counter, data)
        data = write_raw(seal.counter, data, count + 1 if count < seal.last_count else seal.first_count)
    return write_raw(seal.checksum, data, _due_checksum(seal, data)) if seal.checksum.bits else data


@compiled
def count_in(seal: Seal, data: int) -> int:
    return read_raw(seal.counter, data) if seal.counter.bits else -1


@compiled
def is_sound(seal: Seal, data: int, last_count: int) -> bool:
    count = count_in(seal, data)
    if seal.counter.bits and (count == last_count or not seal.first_count <= count <= seal.last_count):
        return False
    return seal.checksum.bits == 0 or read_raw(seal.checksum, data) == _due_checksum(seal, data)


@compiled
def _due_checksum(seal: Seal, data: int) -> int:
    total = seal.of_zeros
    for at in range(8):
        share = seal.shares[256 * at + ((data >> 8 * at) & 0xFF)]
        total = total + share if seal.adds else total ^ share
    return (total ^ seal.final_xor) & ((1 << seal.checksum.bits) - 1)
