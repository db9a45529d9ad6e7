"""Someone else's tester: which of its signals stand for ours, and how they go into frames."""

import math
import struct
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from emulator.bus.dbc import can_id_of
from emulator.bus.frames import Frame

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

COMMAND_KEYS = (
    *("current_a", "charge_current_a", "discharge_current_a", "charging", "discharging"),
    *("min_voltage_v", "max_voltage_v", "voltage_v", "enable"),
)
FEEDBACK_KEYS = (
    *("current_a", "charging", "discharging", "voltage_v"),
    *("temperature_c", "constant_voltage", "fault"),
)
_FLOAT_FORMATS = {16: "e", 32: "f", 64: "d"}
_LARGEST_FLOAT = 65_504

Page = tuple[int, int | None]
"""A frame's identifier, and its multiplexer's value if it has one."""


class Mapped:
    """Our value is the signal's physical value × `scale` + `offset`.

    Signals go in and out one by one, because a maker's DBC file often has others that overlap them.
    """

    def __init__(self, message: "Message", signal: "Signal", scale: float = 1.0, offset: float = 0.0) -> None:
        self.message, self.signal = message, signal
        self._per_raw, self._at_zero = signal.scale * scale, signal.offset * scale + offset
        self._selector = next((s for s in message.signals if s.name == signal.multiplexer_signal), None)
        self.page: Page = can_id_of(message), signal.multiplexer_ids[0] if signal.multiplexer_ids else None
        half = 2 ** (signal.length - 1)
        whole_range = (-half, half - 1) if signal.is_signed else (0, 2 * half - 1)
        self._raw_range = (-_LARGEST_FLOAT, _LARGEST_FLOAT) if signal.is_float else whole_range

    @property
    def span(self) -> tuple[float, float]:
        ends = [raw * self._per_raw + self._at_zero for raw in self._raw_range]
        return min(ends), max(ends)

    def read(self, frame: Frame) -> float | None:
        """None for a frame that does not carry the signal."""
        if frame.can_id != self.page[0] or frame.length < self.message.length:
            return None
        payload, signal = frame.payload().ljust(8, b"\0"), self.signal
        if self._selector and _read_bits(self._selector, payload) not in (signal.multiplexer_ids or ()):
            return None
        raw: float = (bits := _read_bits(signal, payload))
        if signal.is_float:
            (raw,) = struct.unpack(
                "<" + _FLOAT_FORMATS[signal.length], bits.to_bytes(signal.length // 8, "little")
            )
        elif raw > self._raw_range[1]:
            raw -= 1 << signal.length
        return raw * self._per_raw + self._at_zero

    def read_all(self, frames: list[Frame]) -> list[float]:
        return [value for frame in frames if (value := self.read(frame)) is not None and math.isfinite(value)]

    def write(self, payload: bytes, value: float) -> bytes:
        """A value beyond the signal's bits is held at their end, so that it never wraps round."""
        signal, (lowest, highest) = self.signal, self._raw_range
        raw = min(max((value - self._at_zero) / self._per_raw, lowest), highest)
        if signal.is_float:
            bits = int.from_bytes(struct.pack("<" + _FLOAT_FORMATS[signal.length], raw), "little")
        else:
            bits = round(raw)
        if self._selector:
            payload = _write_bits(self._selector, payload, self.page[1] or 0)
        return _write_bits(signal, payload, bits)


class Setting(NamedTuple):
    target: Mapped
    value: float


class SequenceFrame(NamedTuple):
    settings: list[Setting]
    wait_s: float
    """After the frame."""


@dataclass(frozen=True)
class DeviceProfile:
    command: dict[str, Mapped]
    feedback: dict[str, Mapped]
    fixed: list[Setting]
    connect: list[SequenceFrame]
    start: list[SequenceFrame]
    stop: list[SequenceFrame]
    frame_gap_s: float
    feedback_period_s: float
    has_timeout: bool

    @property
    def limits_voltage(self) -> bool:
        return "voltage_v" in self.command or "max_voltage_v" in self.command


def _place(signal: "Signal") -> tuple[int, int]:
    """The shift and mask of a signal, in the 8 bytes read in its own order."""
    top_bit = (7 - signal.start // 8) * 8 + signal.start % 8
    shift = top_bit - signal.length + 1 if signal.byte_order == "big_endian" else signal.start
    return shift, (1 << signal.length) - 1


def _read_bits(signal: "Signal", payload: bytes) -> int:
    shift, mask = _place(signal)
    return int.from_bytes(payload, "big" if signal.byte_order == "big_endian" else "little") >> shift & mask


def _write_bits(signal: "Signal", payload: bytes, bits: int) -> bytes:
    (shift, mask), step = _place(signal), -1 if signal.byte_order == "big_endian" else 1
    data = int.from_bytes(payload[::step], "little") & ~(mask << shift) | (bits & mask) << shift
    return data.to_bytes(8, "little")[::step]
