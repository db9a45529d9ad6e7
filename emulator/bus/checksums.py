"""The counters and checksums of other people's messages. The guardian imports this, so it has no Numba."""

from dataclasses import dataclass, field
from functools import cached_property

from emulator.bus.bits import ALL_BITS, Bits
from emulator.bus.frames import Frame


@dataclass(frozen=True)
class Checksum:
    kind: str
    """One of "crc", "xor", "sum", "nibble-xor" and "nibble-sum"."""
    bits: int = 8
    polynomial: int = 0
    initial: int = 0
    final_xor: int = 0
    reflected: bool = False
    negated: bool = False

    def of(self, covered: bytes) -> int:
        """A sum is not cut to any length here."""
        if self.kind == "crc":
            return self._crc(covered) ^ self.final_xor
        parts = [half for byte in covered for half in divmod(byte, 16)] if "nibble" in self.kind else covered
        total = self.initial
        if "xor" in self.kind:
            for part in parts:
                total ^= part
        else:
            total += sum(parts)
        return (-total if self.negated else total) ^ self.final_xor

    def _crc(self, covered: bytes) -> int:
        table, crc, top, mask = self._table, self.initial, self.bits - 8, (1 << self.bits) - 1
        for byte in covered.translate(_MIRRORED) if self.reflected else covered:
            crc = table[crc >> top ^ byte] ^ (crc << 8 & mask)
        return _mirrored(crc, self.bits) if self.reflected else crc

    @cached_property
    def _table(self) -> list[int]:
        table = []
        for byte in range(256):
            crc = byte << self.bits - 8
            for _ in range(8):
                crc = (crc << 1 ^ (self.polynomial if crc >> self.bits - 1 else 0)) & (1 << self.bits) - 1
            table.append(crc)
        return table


def _mirrored(number: int, bits: int) -> int:
    return int(f"{number:0{bits}b}"[::-1], 2)


_MIRRORED = bytes(_mirrored(byte, 8) for byte in range(256))
METHODS = {
    **{kind: Checksum(kind) for kind in ("xor", "sum", "nibble-xor", "nibble-sum")},
    "crc8": Checksum("crc", 8, 0x07),
    "crc8-sae-j1850": Checksum("crc", 8, 0x1D, 0xFF, 0xFF),
    "crc8-autosar": Checksum("crc", 8, 0x2F, 0xFF, 0xFF),
    "crc8-maxim": Checksum("crc", 8, 0x31, reflected=True),
    "crc16-ccitt": Checksum("crc", 16, 0x1021, 0xFFFF),
    "autosar-p01": Checksum("crc", 8, 0x1D),
    "autosar-p02": Checksum("crc", 8, 0x2F, 0xFF, 0xFF),
    "autosar-p05": Checksum("crc", 16, 0x1021, 0xFFFF),
}


@dataclass(frozen=True)
class E2e:
    """A message's end-to-end protection: a counter, a checksum, or both."""

    length: int
    counter: Bits | None = None
    counts: range = range(1)
    checksum: Bits | None = None
    method: Checksum = METHODS["xor"]
    covers: range = range(8)
    """The bytes that count. Those that the checksum fills are left out, and its bits in any other are zero."""
    before: bytes = b""
    after: list[bytes] = field(default_factory=lambda: [b""])
    """These count too, though they are not sent. The counter chooses among several."""

    def next_count(self, last: int | None) -> int:
        return last + 1 if last is not None and last + 1 in self.counts else self.counts[0]

    def stamped(self, data: int, count: int) -> int:
        return self.sealed(self.counter.write(data, count) if self.counter else data)

    def sealed(self, data: int, error: int = 0) -> int:
        """Give a payload its checksum, in which the bits of `error` are wrong."""
        return self.checksum.write(data, self.due_checksum(data) ^ error) if self.checksum else data

    def error_in(self, data: int) -> int:
        return self.checksum.read(data) ^ self.due_checksum(data) if self.checksum else 0

    def due_checksum(self, data: int) -> int:
        assert self.checksum is not None
        payload = (data & ~self.checksum.mask & ALL_BITS).to_bytes(8, "little")
        after = self.after[self.counter.read(data) if self.counter and len(self.after) > 1 else 0]
        first, rest = self._covered
        covered = self.before + payload[first] + payload[rest] + after
        return self.method.of(covered) & self.checksum.highest

    @cached_property
    def _covered(self) -> tuple[slice, slice]:
        """The bytes before those that the checksum fills, and after them."""
        own, start, stop = (
            self.checksum.mask if self.checksum else 0,
            self.covers.start,
            min(self.covers.stop, self.length),
        )
        filled = [place for place in range(start, stop) if own >> 8 * place & 0xFF == 0xFF] or [stop]
        return slice(start, filled[0]), slice(filled[-1] + 1, stop)


SOUND, CORRUPT, REPEATED = range(3)


class E2eReceiver:
    """Tells sound frames from others. A counter may jump, as frames get lost, but it never stands still."""

    def __init__(self, by_id: dict[int, E2e]) -> None:
        self._by_id, self.counts = by_id, dict[int, int]()

    def forget(self) -> None:
        self.counts.clear()

    def judge(self, frame: Frame) -> int:
        if (e2e := self._by_id.get(frame.can_id)) is None:
            return SOUND
        if frame.length < e2e.length or e2e.error_in(frame.data):
            return CORRUPT
        if e2e.counter:
            count = e2e.counter.read(frame.data)
            if count == self.counts.get(frame.can_id) or count not in e2e.counts:
                return REPEATED
            self.counts[frame.can_id] = count
        return SOUND
