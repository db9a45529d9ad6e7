"""Someone else's tester: which of its signals stand for ours, and how they go into frames."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from emulator.bus.bits import Bits
from emulator.bus.checksums import E2e
from emulator.bus.dbc import can_id_of
from emulator.bus.frames import Frame
from emulator.errors import hint

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

COMMAND_KEYS = (
    *("current_a", "charge_current_a", "discharge_current_a", "charging", "discharging"),
    *("min_voltage_v", "max_voltage_v", "voltage_v", "enable", "heater_pct"),
)
FEEDBACK_KEYS = (
    *("current_a", "charging", "discharging", "voltage_v"),
    *("temperature_c", "constant_voltage", "fault"),
)
FLAG_KEYS = ("enable", "charging", "discharging", "constant_voltage", "fault")
FRAME_BYTES = 8
_FLOAT_FORMATS = {16: "e", 32: "f", 64: "d"}
_LARGEST_FLOATS = {16: 65_504, 32: 3.4e38, 64: 1e308}
_DIGITS_OF_A_STEP = 8

Page = tuple[int, int | None]
"""A frame's identifier, and its multiplexer's value if it has one."""


class Mapped:
    """Our value is the signal's physical value × `scale` + `offset`.

    Signals go in and out one by one, because a maker's DBC file often has others that overlap them.
    """

    def __init__(self, message: "Message", signal: "Signal", scale: float = 1.0, offset: float = 0.0) -> None:
        self.message, self.signal = message, signal
        self.per_raw, self.at_zero = signal.scale * scale, signal.offset * scale + offset
        selector = next((s for s in message.signals if s.name == signal.multiplexer_signal), None)
        self.bits, self._selector = Bits(signal), Bits(selector) if selector else None
        self.page: Page = can_id_of(message), signal.multiplexer_ids[0] if signal.multiplexer_ids else None
        self._length, self._pages = message.length, frozenset(signal.multiplexer_ids or ())
        self._float = "<" + _FLOAT_FORMATS[signal.length] if signal.is_float else ""
        half, largest = 2 ** (signal.length - 1), _LARGEST_FLOATS.get(signal.length, 0)
        whole_range = (-half, half - 1) if signal.is_signed else (0, 2 * half - 1)
        self.raw_range = (-largest, largest) if signal.is_float else whole_range

    @property
    def name(self) -> str:
        return f"{self.message.name}.{self.signal.name}"

    @property
    def span(self) -> tuple[float, float]:
        ends = [raw * self.per_raw + self.at_zero for raw in self.raw_range]
        return min(ends), max(ends)

    @property
    def step(self) -> float:
        return 0.0 if self._float else abs(self.per_raw)

    @property
    def mask(self) -> int:
        """The bits that `write` sets."""
        return self.bits.mask | (self._selector.mask if self._selector else 0)

    def is_in(self, frame: Frame) -> bool:
        if frame.can_id != self.page[0] or frame.length < self._length:
            return False
        return self._selector is None or self._selector.read(frame.data) in self._pages

    def read(self, frame: Frame) -> float | None:
        """None for a frame that does not carry the signal."""
        return self.value_of(self.bits.read(frame.data)) if self.is_in(frame) else None

    def read_all(self, frames: list[Frame]) -> list[float]:
        return [value for frame in frames if (value := self.read(frame)) is not None and math.isfinite(value)]

    def value_of(self, bits: int) -> float:
        raw: float = bits
        if self._float:
            (raw,) = struct.unpack(self._float, bits.to_bytes(self.signal.length // 8, "little"))
        elif bits > self.raw_range[1]:
            raw -= self.bits.highest + 1
        return raw * self.per_raw + self.at_zero

    def bits_of(self, value: float) -> int:
        """A value beyond the signal's bits is held at their end, so that it never wraps round."""
        lowest, highest = self.raw_range
        raw = min(max((value - self.at_zero) / self.per_raw, lowest), highest)
        bits = int.from_bytes(struct.pack(self._float, raw), "little") if self._float else round(raw)
        return bits & self.bits.highest

    def write(self, data: int, value: float) -> int:
        return self.write_bits(data, self.bits_of(value))

    def write_bits(self, data: int, bits: int) -> int:
        """Set the signal, and its multiplexer if it has one."""
        if self._selector:
            data = self._selector.write(data, self.page[1] or 0)
        return self.bits.write(data, bits)


class Flag(Mapped):
    """A yes or no that is one of a signal's states, such as the fault among its modes."""

    def __init__(self, message: "Message", signal: "Signal", on: list[float], off: float) -> None:
        super().__init__(message, signal)
        self._on, self._off = list(map(super().bits_of, on)), super().bits_of(off)

    def value_of(self, bits: int) -> float:
        return float(bits in self._on)

    def bits_of(self, value: float) -> int:
        return self._on[0] if value else self._off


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
    e2e: dict[int, E2e]
    """By identifier."""
    file: Path
    dbc_file: Path

    @property
    def limits_voltage(self) -> bool:
        return "voltage_v" in self.command or "max_voltage_v" in self.command

    @property
    def sends_sign_bit(self) -> bool:
        """Whether the command has the current's size in one signal, and its direction in another."""
        return "charging" in self.command or "discharging" in self.command

    @property
    def sent(self) -> list[Mapped]:
        """Every signal that the tester is sent."""
        sequences = (one for item in (*self.connect, *self.start, *self.stop) for one in item.settings)
        return [*self.command.values(), *(one.target for one in (*self.fixed, *sequences))]

    @property
    def sent_ids(self) -> set[int]:
        return {target.page[0] for target in self.sent}


def check_readable(message: "Message", signal: "Signal") -> None:
    """Raise ValueError for a signal that `Mapped` cannot take."""
    first_bit = signal.start if signal.byte_order == "little_endian" else signal.start ^ 7
    if message.length > FRAME_BYTES or first_bit + signal.length > 8 * message.length:
        raise ValueError(f"{signal.name} must lie within a message of up to 8 bytes. Check the DBC file.")
    if signal.is_float and signal.length not in _FLOAT_FORMATS:
        raise ValueError(
            f"{signal.name} is a float of {signal.length} bits, not 32 or 64. Mend the DBC file."
        )
    if not signal.scale:
        raise ValueError(f"{signal.name} has the factor 0. Mend the DBC file.")
    for selector in (other for other in message.signals if other.name == signal.multiplexer_signal):
        if selector.multiplexer_signal:
            raise ValueError(f"{signal.name} is multiplexed twice over. Choose another signal.")


def tidy_value(signal: "Signal", value: float) -> float:
    """Take out what binary fractions have added, so that three steps of 0.1 equal 0.3."""
    if signal.is_float:
        return float(f"{value:.7g}") if signal.length < 64 else value
    return round(float(value), _DIGITS_OF_A_STEP - math.floor(math.log10(abs(signal.scale))))


def value_table(signal: "Signal") -> list[tuple[str, float]]:
    """Give each name of a signal's value table with its physical value."""
    half, named = 1 << signal.length - 1, signal.choices.items() if signal.choices else ()
    raws = ((name, raw - 2 * half * (signal.is_signed and raw >= half)) for raw, name in named)
    return [
        (" ".join(str(name).split()), tidy_value(signal, raw * signal.scale + signal.offset))
        for name, raw in raws
    ]


def named_value(signal: str, table: Sequence[Sequence[Any]], name: str) -> float:
    """Look a name up in a `value_table`, or raise ValueError."""
    values = [float(value) for known, value in table if known == name]
    if len(values) > 1:
        raise ValueError(f'{signal} has several values named "{name}". Write the number.')
    if not values:
        names = dict.fromkeys(known for known, _ in table)
        advice = hint(name, names) if names else "It has no value table: write a number with no unit."
        raise ValueError(f'{signal} is never "{name}". {advice}')
    return values[0]
