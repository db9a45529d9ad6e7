"""What a scenario does on the tester's own bus: faults on the user's messages, and frames that it sends."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING

from emulator.bus.bits import ALL_BITS
from emulator.bus.checksums import E2e
from emulator.bus.dbc import can_id_of
from emulator.bus.frames import EXTENDED, Frame
from emulator.procedures.quantities import parse_duration_s
from emulator.scenario.device import FRAME_BYTES, Mapped, check_readable
from emulator.scenario.protocol import Protocol, bits_for
from vehicle_models.units import TICKS_PER_S

if TYPE_CHECKING:
    from cantools.database.can import Message

_SEND = re.compile(
    r"send (?:(?P<raw_id>\w+) ?#(?P<bytes>[^#]*?)|(?P<message>\w+)(?: as (?P<as_id>\w+))?(?: with (?P<values>.+?))?)"
    r"(?:,? every (?P<period>[^=]+))?",
    re.I | re.ASCII,
)
_FORMS = (
    '"send 123#A1B2" or "send MESSAGE with SIGNAL = VALUE, SIGNAL = VALUE", and if need be "every 100 ms"'
)
_SHORT_ID_DIGITS, _LONG_ID_DIGITS = 3, 8


@dataclass(frozen=True)
class MessageFault:
    verb: str
    messages: dict[int, E2e | None]
    """By identifier."""
    signal: Mapped | None = None
    amount: int = 0
    """The ticks of a delay, the bytes of a shortened frame, or the bits that are forced."""


@dataclass(frozen=True)
class Sending:
    can_id: int
    data: int
    length: int
    period_ticks: int
    """Zero for a frame that is sent once."""
    message: str = ""
    e2e: E2e | None = None
    """Without what the scenario has given a value itself."""
    counts: bool = False


def message_fault(
    protocol: Protocol, verb: str, target: str, amount: int, signal_name: str | None, value: str
) -> MessageFault:
    """`target` is a message of the user's, or the node that sends it."""
    signal = protocol.signal(f"{target}.{signal_name}") if signal_name else None
    messages = {can_id_of(one): protocol.e2e(one) for one in protocol.sent_by(target)}
    if verb == "corrupt":
        messages = {can_id: e2e for can_id, e2e in messages.items() if e2e and e2e.checksum}
        if not messages:
            raise ValueError(
                f"the profile gives {target} no checksum to corrupt. Add an [e2e] table for it there; "
                "or drop, shorten or randomise it."
            )
    return MessageFault(
        verb, messages, signal, bits_for(signal, value) if signal and verb == "force" else amount
    )


def parse_send(text: str) -> dict[str, str]:
    """Give the parts of a sentence, having checked all that no DBC file decides."""
    if not (found := _SEND.fullmatch(text)):
        raise ValueError(f'"{text}" is not a frame to send. Write it as {_FORMS}.')
    slots = {key: value for key, value in found.groupdict().items() if value is not None}
    _period_ticks(slots)
    _values(slots)
    if "as_id" in slots:
        _identifier(slots["as_id"])
    if "raw_id" in slots:
        sending(Protocol(), slots)
    return slots


def sending(protocol: Protocol, slots: dict[str, str]) -> Sending:
    if "raw_id" in slots:
        return Sending(
            *Frame.from_bytes(_identifier(slots["raw_id"]), _payload(slots["bytes"])), _period_ticks(slots)
        )
    message = protocol.message(slots["message"])
    if message.length > FRAME_BYTES:
        raise ValueError(
            f"{message.name} has {message.length} bytes, and a frame has up to 8. Choose another."
        )
    texts = [(protocol.signal(f"{message.name}.{name}"), text) for name, text in _values(slots).items()]
    given = [(target, bits_for(target, text)) for target, text in texts]
    data = _filled(message, given, 0 if protocol.is_own(message.name) else ALL_BITS)
    can_id, e2e = can_id_of(message), protocol.e2e(message)
    for target, _ in given:
        if not target.is_in(Frame(can_id, data, message.length)):
            raise ValueError(f"{target.name} is not in the same frame as the others. Send it by itself.")
    masks = [target.bits.mask for target, _ in given]
    if e2e and e2e.checksum and e2e.checksum.mask in masks:
        e2e = replace(e2e, checksum=None)
    counts = bool(e2e and e2e.counter and e2e.counter.mask not in masks)
    can_id = _identifier(slots["as_id"]) if "as_id" in slots else can_id
    return Sending(can_id, data, message.length, _period_ticks(slots), message.name, e2e, counts)


def _filled(message: "Message", given: list[tuple[Mapped, int]], data: int) -> int:
    """A signal that is not given has its start value, or else zero in its unit: raw zero may be a large current."""
    for target, bits in given:
        data = target.write_bits(data, bits)
    taken = reduce(or_, (target.mask for target, _ in given), 0)
    for signal in sorted(message.signals, key=lambda one: not one.is_multiplexer):
        with suppress(ValueError):
            check_readable(message, signal)
            other, start = Mapped(message, signal), signal.raw_initial
            if other.is_in(Frame(other.page[0], data, message.length)) and not other.bits.mask & taken:
                data = other.bits.write(
                    data, other.bits_of(start * signal.scale + signal.offset if start else 0.0)
                )
    return data


def _identifier(text: str) -> int:
    digits = text.lower().removeprefix("0x")
    if not re.fullmatch("[0-9a-f]+", digits) or len(digits) not in (1, 2, _SHORT_ID_DIGITS, _LONG_ID_DIGITS):
        raise ValueError(
            f'"{text}" is not an identifier. Write 3 hexadecimal digits for 11 bits, or 8 for 29.'
        )
    bits, flag = (29, EXTENDED) if len(digits) == _LONG_ID_DIGITS else (11, 0)
    if int(digits, 16) >> bits:
        raise ValueError(f"{text} has more than {bits} bits. Write 000 to 7FF, or 00000000 to 1FFFFFFF.")
    return int(digits, 16) | flag


def _payload(text: str) -> bytes:
    with suppress(ValueError):
        if len(payload := bytes.fromhex(text.replace(".", " "))) <= FRAME_BYTES:
            return payload
    raise ValueError(f'"{text}" is not a payload. Write up to 8 bytes, each as two hexadecimal digits.')


def _values(slots: dict[str, str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for part in re.split(r"(?:,| and) ?(?=\w+ ?=)", slots["values"]) if "values" in slots else ():
        if not (found := re.fullmatch(r"(\w+) ?= ?([^=]+)", part.strip(), re.ASCII)):
            raise ValueError(f'"{part}" gives no signal a value. Write SIGNAL = VALUE, with commas between.')
        if found[1] in values:
            raise ValueError(f"{found[1]} is given twice. Remove one.")
        values[found[1]] = found[2]
    return values


def _period_ticks(slots: dict[str, str]) -> int:
    if "period" not in slots:
        return 0
    ticks = parse_duration_s(slots["period"]) * TICKS_PER_S
    if not 1 - 1e-9 <= ticks < 1e12 or abs(ticks - round(ticks)) > 1e-6:
        raise ValueError("the bus moves every 10 ms, so a period is a multiple of that. Write such a one.")
    return round(ticks)
