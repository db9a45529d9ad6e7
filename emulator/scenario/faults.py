"""A scenario's [[fault]] tables, and the sentences that say what they inject."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Annotated, Self

from pydantic import Field, PlainSerializer, model_validator

from emulator.bus.bmu_messages import PHASES
from emulator.bus.faults import BusFault, bus_fault
from emulator.errors import hint
from emulator.procedures.quantities import parse_duration_s
from emulator.scenario.conditions import SIGNED, tidied
from emulator.scenario.protocol import Protocol, our_messages
from emulator.scenario.window import Window, sentence
from emulator.scenario.wire_faults import MessageFault, Sending, message_fault, parse_send, sending
from vehicle_models.units import TICKS_PER_S

THERMISTORS = ("temperature_c", "ambient_c", "housing_c")
SENSORS = ("voltage_v", "current_a", *(f"phase{place + 1}_a" for place in range(PHASES)), *THERMISTORS)

_BUS_FORMS = (
    "drop FRAMES",
    "silence FRAMES",
    "delay FRAMES by DURATION",
    "duplicate FRAMES",
    "shorten FRAMES to NUMBER bytes",
    "corrupt FRAMES",
    "randomise FRAMES",
    "freeze MESSAGE.SIGNAL",
    "force MESSAGE.SIGNAL to VALUE",
)
# Each with the lowest and highest number that it takes.
_PLANT_FORMS = {
    "offset SENSOR by NUMBER": (-1e4, 1e4),
    "scale SENSOR by NUMBER": (-100, 100),
    "drift SENSOR by NUMBER per s": (-1e3, 1e3),
    "freeze SENSOR": (0, 0),
    "force SENSOR to NUMBER": (-1e4, 1e4),
    "open SENSOR": (0, 0),
    "short SENSOR": (0, 0),
    "kill phase NUMBER": (1, PHASES),
    "loosen terminal to NUMBER ohm": (0, 1000),
    "set supply to NUMBER V": (0, 80),
    "set ambient to NUMBER degC": (-60, 150),
    "heat cell with NUMBER W": (0, 10_000),
    "cut power": (0, 0),
    "cut power after NUMBER bytes written": (0, 1_000_000),
    "cut wake-up": (0, 0),
}
_SLOTS = {
    "FRAMES": r"(?P<target>\w+)",
    "MESSAGE.SIGNAL": r"(?P<target>\w+)\.(?P<signal>\w+)",
    "SENSOR": r"(?P<target>\w+)",
    "DURATION": r"(?P<value>.+)",
    "VALUE": r"(?P<value>.+)",
    "NUMBER": rf"(?P<value>{SIGNED})",
    "degC": "(?:degC|°C)",
    "bytes": "bytes?",
    "ohm": "(?:ohms?|Ω)",
}
_MOST_DELAY_S = 60.0


@dataclass(frozen=True)
class PlantFault:
    """Of a sensor, or of anything else that only a simulation lets one touch."""

    verb: str
    target: str
    value: float


@dataclass(frozen=True)
class Injection:
    text: str
    effect: BusFault | MessageFault | Sending | PlantFault | None = field(compare=False)
    """None while it names a message that only a bench's profile can know."""
    slots: dict[str, str] | None = None
    """The parts of a sentence about frames."""

    def bound(self, protocol: Protocol) -> "Injection":
        """Look its names up. Raises ValueError for one that this protocol does not have."""
        if self.slots is None:
            return self
        if self.slots["verb"] == "send":
            return replace(self, effect=sending(protocol, self.slots))
        verb, target, signal = self.slots["verb"], self.slots["target"], self.slots.get("signal")
        amount, value = _amount(self.slots), self.slots.get("value", "")
        if protocol.is_own(target):
            return replace(self, effect=message_fault(protocol, verb, target, amount, signal, value))
        if not any(target in (name, *one.senders) for name, one in our_messages().items()):
            raise protocol.unknown(target, "message" if signal else "message or node")
        return replace(self, effect=bus_fault(verb, target, amount, signal, value))

    def __str__(self) -> str:
        return self.text


@lru_cache(maxsize=1024)
def parse_injection(text: str) -> Injection:
    text = tidied(text)
    verb, forms = text.partition(" ")[0].lower(), (*_BUS_FORMS, *_PLANT_FORMS)
    if verb == "send":
        return _on_bus(text, {"verb": verb, **parse_send(text)})
    fitting = [form for form in forms if form.split()[0] == verb]
    if not fitting:
        verbs = dict.fromkeys(form.split()[0] for form in (*forms, "send"))
        raise ValueError(f'no fault begins with "{verb}". {hint(verb, verbs)}')
    for form in fitting:
        pattern = " ".join(_SLOTS.get(word, word) for word in form.split())
        if found := re.fullmatch(pattern.replace(f"{SIGNED}) ", f"{SIGNED}) ?"), text, re.I | re.ASCII):
            if form in _BUS_FORMS:
                return _on_bus(text, {"verb": verb, **found.groupdict()})
            return Injection(text, _on_plant(form, found.groupdict()))
    written = " or ".join(f'"{form}"' for form in fitting)
    raise ValueError(f'"{text}" is not a fault. Write it as {written}.')


def _on_bus(text: str, slots: dict[str, str]) -> Injection:
    """Take its names for ours, if they are. A bench's DBC file may have others, so the check decides."""
    _amount(slots)
    injection = Injection(text, None, slots)
    with suppress(ValueError):
        return injection.bound(Protocol())
    return injection


def _amount(slots: dict[str, str]) -> int:
    verb, value = slots["verb"], slots.get("value", "")
    amount = 0
    if verb == "delay":
        delay_s = parse_duration_s(value)
        if not 1 / TICKS_PER_S <= delay_s <= _MOST_DELAY_S:
            raise ValueError(f"a delay must be from 10 ms to {_MOST_DELAY_S:g} s.")
        amount = round(delay_s * TICKS_PER_S)
    elif verb == "shorten":
        if float(value) not in range(8):
            raise ValueError("a frame can be shortened to a whole number of bytes from 0 to 7.")
        amount = int(float(value))
    return amount


def _on_plant(form: str, slots: dict[str, str]) -> PlantFault:
    verb, noun = form.split()[:2]
    target, value = slots.get("target", noun), float(slots.get("value", 0))
    sensors = THERMISTORS if verb in ("open", "short") else SENSORS
    if noun == "SENSOR" and target not in sensors:
        on_bus = " A signal on the bus is written MESSAGE.SIGNAL." if verb in ("force", "freeze") else ""
        raise ValueError(f'there is no sensor "{target}" to {verb}. {hint(target, sensors)}{on_bus}')
    lowest, highest = _PLANT_FORMS[form]
    whole = "whole and " if verb in ("kill", "cut") else ""
    if not lowest <= value <= highest or (whole and not value.is_integer()):
        raise ValueError(f'the number in "{form}" must be {whole}from {lowest:g} to {highest:g}.')
    return PlantFault(verb, "storage" if form.endswith("written") else target, value)


class Fault(Window):
    inject: Annotated[Injection, sentence(parse_injection, "drop BmuCommand"), PlainSerializer(str)]
    """The fault, as a sentence."""
    every: int | None = Field(default=None, ge=1)
    """Of the frames that a bus fault names, only the last of each so many is hit."""

    @property
    def on_bus(self) -> bool:
        return not isinstance(self.inject.effect, PlantFault)

    def __str__(self) -> str:
        every = f"1 frame in {self.every}" if self.every else ""
        return ", ".join(filter(None, (self.inject.text, every, self.window_text)))

    @model_validator(mode="after")
    def _counts_frames(self) -> Self:
        if self.every and not self.on_bus:
            raise ValueError('"every" counts frames, and this is not a bus fault. Remove it.')
        if self.every and self.inject.slots and self.inject.slots["verb"] == "send":
            raise ValueError(
                'a frame\'s period is part of its sentence, as in "every 100 ms". Remove this key.'
            )
        return self
