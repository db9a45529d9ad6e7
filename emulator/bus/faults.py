"""Faults on a bus: which frames they hit, and which of them are at work."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from emulator.bus.bits import signed_payload
from emulator.bus.dbc import bundled_dbc, can_id_of, data_id_of
from emulator.bus.frames import EXTENDED, Frame
from emulator.bus.stages import MOST_FRAMES, Callback, Carrier, Chain, Stage
from emulator.bus.tampering import DRAWS, MOST_SENDERS, NO_CRC, VERBS, Held, Seen, Tamper, Target, tamper_with
from emulator.errors import hint
from vehicle_models.records import dtype_of, new, new_rows

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

Way = Literal["to BMU", "from BMU", "truck", "to truck"]
# A truck's message is known by its parameter group, whatever its priority and source address.
_GROUP_BITS = EXTENDED | 0x03FFFF00


@dataclass(frozen=True)
class BusFault:
    verb: str
    way: Way
    messages: tuple[str, ...]
    signal: str | None = None
    amount: int = 0
    """The ticks of a delay, the bytes of a shortened frame, or the raw value that is forced."""

    @property
    def forced_value(self) -> float:
        signal = _messages()[self.messages[0]].get_signal_by_name(self.signal or "")
        wraps = signal.is_signed and self.amount >= 1 << (signal.length - 1)
        return float((self.amount - (wraps << signal.length)) * signal.scale + signal.offset)


@cache
def _messages() -> dict[str, "Message"]:
    files = map(bundled_dbc, ("bmu", "truck", "hybrid"))
    return {message.name: message for file in files for message in file.messages}


def bus_fault(
    verb: str, target: str, amount: int = 0, signal: str | None = None, value: str = ""
) -> BusFault:
    """`target` is a message or the node that sends it. Raises ValueError, in words for the scenario's author."""
    known = _messages()
    nodes = [] if signal else list(dict.fromkeys(message.senders[0] for message in known.values()))
    if target not in (*known, *nodes):
        kind = "message or node" if nodes else "message"
        raise ValueError(f'there is no {kind} "{target}". {hint(target, [*nodes, *known])}')
    chosen = [message for message in known.values() if target in (message.name, *message.senders)]
    ways: dict[str, Way] = {"ECU": "to BMU", "BMU": "from BMU", "HybridEcu": "to truck"}
    way = ways.get(chosen[0].senders[0], "truck")
    if verb == "corrupt" and way in ("truck", "to truck"):
        raise ValueError(f"{target} has no CRC to corrupt. Drop or shorten it, or force a signal.")
    if signal is not None:
        signals = {one.name: one for one in chosen[0].signals}
        if signal not in signals:
            raise ValueError(f'{target} has no signal "{signal}". {hint(signal, signals)}')
        amount = _raw_value(signals[signal], value) if verb == "force" else 0
    return BusFault(verb, way, tuple(message.name for message in chosen), signal, amount)


def _raw_value(signal: "Signal", text: str) -> int:
    names = {str(name): number for number, name in (signal.choices or {}).items()}
    if text in names:
        return names[text]
    is_raw, number = text.startswith("raw "), text.removeprefix("raw ")
    try:
        value = (int(number, 16) if "x" in number.lower() else int(number)) if is_raw else float(number)
    except ValueError:
        advice = hint(text, names) if names else 'Write a number with no unit, or one such as "raw 0xFF".'
        raise ValueError(f'"{text}" is not a value of {signal.name}. {advice}') from None
    if is_raw:
        lowest, highest = -(1 << (signal.length - 1)) * signal.is_signed, (1 << signal.length) - 1
        if not lowest <= value <= highest:
            raise ValueError(f"{signal.name} has {signal.length} bits: write raw {lowest} to {highest}.")
        return int(value)
    if not (signal.minimum or 0) <= value <= (signal.maximum or 0):
        span = f"{signal.minimum:g} to {signal.maximum:g} {signal.unit or ''}".strip()
        raise ValueError(f'{signal.name} goes from {span}. For bits outside that, write "raw" and a number.')
    return round((value - signal.offset) / signal.scale)


class Tamperer(Stage):
    """One fault at work on the frames that pass it. It leaves them alone unless it is `active`."""

    def __init__(self, fault: BusFault, every: int = 1, seed: int = 0) -> None:
        super().__init__(tamper_with, tamper := new(Tamper))
        self.fault, self._seed, self._random = fault, seed, random.Random(seed)
        self.on_switch: Callable[[], None] = lambda: None
        self.clock: Callable[[], int] = int
        self._restored: list[list[int]] = []
        messages = [_messages()[name] for name in fault.messages]
        tamper.verb, tamper.every, tamper.amount, tamper.bits = (
            VERBS.index(fault.verb),
            every,
            fault.amount,
            -1,
        )
        tamper.id_bits = id_bits = _GROUP_BITS if fault.way == "truck" else -1
        if fault.signal is not None:
            signal = messages[0].get_signal_by_name(fault.signal)
            tamper.bits = signed_payload(((1 << signal.length) - 1) << signal.start)
            tamper.amount = signed_payload(fault.amount << signal.start)
        self._targets = np.array(
            [(can_id_of(one) & id_bits, _data_id(one)) for one in messages], dtype_of(Target)
        )
        tamper.targets_at, tamper.target_count = self._targets.ctypes.data, len(messages)
        self._held = np.empty(MOST_FRAMES if fault.verb == "delay" else 0, dtype_of(Held))
        tamper.held_at = self._held.ctypes.data
        if fault.verb == "randomise":
            self._draws, self._callback = new_rows(Seen, DRAWS), Callback(lambda _: self._draw())
            tamper.draws_at, tamper.draw_at = self._draws.ctypes.data, self._callback.at

    @property
    def active(self) -> bool:
        return bool(self.record.active)

    @active.setter
    def active(self, active: bool) -> None:
        self.record.active, restored, self._restored = active, self._restored, []
        if restored:
            for place, (ticks, *frame) in enumerate(restored):
                self._held[place] = self.clock() + ticks, *frame
            self.record.first_held, self.record.held_count = 0, len(restored)
        self.on_switch()

    @property
    def hits(self) -> int:
        return int(self.record.hits)

    @property
    def is_idle(self) -> bool:
        """Whether frames may bypass it. A freeze must know the last value before it starts."""
        tamper = self.record
        return not (tamper.active or tamper["count"] or tamper.held_count or self.fault.verb == "freeze")

    def save(self) -> dict[str, Any]:
        """Give what a checkpoint keeps. A frame that is held has the ticks that it must still wait."""
        tamper = self.record
        seen = tamper.seen[: tamper.seen_count].tolist() if self.fault.verb == "freeze" else []
        saved = {"hits": self.hits, "count": int(tamper["count"]), "last_data": seen}
        if self.fault.verb == "delay":
            held = self._held[(tamper.first_held + np.arange(tamper.held_count)) % MOST_FRAMES].tolist()
            saved["held"] = self._restored or [[due - self.clock(), *frame] for due, *frame in held]
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        """Held frames wait until it is active again, so the handshake of a resumed run does not get them."""
        tamper, seen = self.record, saved["last_data"][:MOST_SENDERS]
        tamper.hits, tamper["count"], tamper.seen_count = int(saved["hits"]), int(saved["count"]), len(seen)
        for place, (can_id, data) in enumerate(seen):
            tamper.seen[place] = int(can_id), int(data)
        held = np.array(saved.get("held", [])[: len(self._held)], np.int64).reshape(-1, 4)
        held[:, 3] = held[:, 3].clip(0, 8)
        self._restored = held.tolist()
        self._random.seed(self._seed)
        for _ in range(0, self.hits if self.fault.verb == "randomise" else 0, DRAWS):
            self._draw()
        self.on_switch()

    def _draw(self) -> None:
        self._draws["data"] = [signed_payload(self._random.getrandbits(64)) for _ in range(DRAWS)]


def _data_id(message: "Message") -> int:
    return NO_CRC if (data_id := data_id_of(message)) is None else data_id


class FrameFaults:
    """All of a run's bus faults, as a stage for each way. Once it is `stopping`, what the ECU sends is left alone."""

    def __init__(
        self, tamperers: Sequence[Tamperer], tick: Callable[[], int], stopping: Callable[[], bool]
    ) -> None:
        self._tamperers, self._tick, self._stopping = tamperers, tick, stopping
        self._busy = set(range(len(tamperers)))
        self._switched, self._stopped = True, False
        for place, tamperer in enumerate(tamperers):
            tamperer.on_switch, tamperer.clock = partial(self._note_switch, place), tick

    def __bool__(self) -> bool:
        return bool(self._tamperers)

    @cached_property
    def carrier(self) -> Carrier:
        return Carrier()

    @cached_property
    def _chains(self) -> dict[Way, Chain]:
        return {way: Chain() for way in get_args(Way)}

    def stage(self, way: Way) -> Stage:
        return self._chains[way]

    def refresh(self) -> None:
        """Call before frames pass. Faults that are idle are left out, so that they cost nothing."""
        if self._switched or self._stopping() != self._stopped:
            self._switched, self._stopped = False, self._stopping()
            self._busy = {place for place in self._busy if not self._tamperers[place].is_idle}
            busy = [self._tamperers[place] for place in sorted(self._busy)]
            for way, chain in self._chains.items():
                is_spared = way == "to BMU" and self._stopped
                if (
                    stages := [one for one in busy if one.fault.way == way and not is_spared]
                ) != chain.stages:
                    chain.replace(stages)

    def passed(self, way: Way, frames: list[Frame]) -> list[Frame]:
        """Run the stage of one way from Python."""
        self.refresh()
        self.carrier.tick[0] = self._tick()
        return self.carrier.carry(self.stage(way), frames) if self._chains[way].stages else frames

    def _note_switch(self, place: int) -> None:
        self._busy.add(place)
        self._switched = True
