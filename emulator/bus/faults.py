"""Faults on a bus: which frames they hit, and what they do to them."""

import random
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, get_args

from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.e2e import crc_of
from emulator.bus.frames import EXTENDED, Frame
from emulator.errors import hint

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

Way = Literal["to BMU", "from BMU", "truck", "to truck"]
# A truck's message is known by its parameter group, whatever its priority and source address.
_GROUP_BITS = EXTENDED | 0x03FFFF00
_ALL_BITS = (1 << 64) - 1
_CRC_BITS = 0xFF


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


class Tamperer:
    """One fault at work on the frames that pass it. It leaves them alone unless it is `active`."""

    def __init__(self, fault: BusFault, every: int = 1, seed: int = 0) -> None:
        self.fault, self.active, self.hits = fault, False, 0
        self._every, self._count, self._seed, self._random = every, 0, seed, random.Random(seed)
        self._id_bits = _GROUP_BITS if fault.way == "truck" else _ALL_BITS
        messages = [_messages()[name] for name in fault.messages]
        self._data_ids = {can_id_of(message) & self._id_bits: _data_id(message) for message in messages}
        self._shift, self._bits = 0, 0
        if fault.signal is not None:
            signal = messages[0].get_signal_by_name(fault.signal)
            self._shift, self._bits = signal.start, ((1 << signal.length) - 1) << signal.start
        self._last_data: dict[int, int] = {}
        self._held: deque[tuple[int, Frame]] = deque()
        # Loading compiled code takes longer than a tick, so it must not happen when the fault starts.
        crc_of(0, 0)

    def save(self) -> dict[str, Any]:
        """Give what a checkpoint keeps. Frames that a delay holds are lost."""
        return {"hits": self.hits, "count": self._count, "last_data": list(self._last_data.items())}

    def restore(self, saved: dict[str, Any]) -> None:
        self.hits, self._count = int(saved["hits"]), int(saved["count"])
        self._last_data = {int(can_id): int(data) for can_id, data in saved["last_data"]}
        self._random.seed(self._seed)
        for _ in range(self.hits if self.fault.verb == "randomise" else 0):
            self._random.getrandbits(64)

    def pass_on(self, frames: list[Frame], tick: int) -> list[Frame]:
        passed = []
        while self._held and (self._held[0][0] <= tick or not self.active):
            passed.append(self._held.popleft()[1])
        for frame in frames:
            if frame.can_id & self._id_bits not in self._data_ids:
                passed.append(frame)
                continue
            self._count = self._count + 1 if self.active else 0
            if self.active and self._count % self._every == 0:
                self.hits += 1
                passed += self._hit(frame, tick)
            else:
                self._last_data[frame.can_id] = frame.data
                passed.append(frame)
        return passed

    def _hit(self, frame: Frame, tick: int) -> list[Frame]:
        amount = self.fault.amount
        match self.fault.verb:
            case "duplicate":
                return [frame, frame]
            case "shorten":
                return [Frame.from_bytes(frame.can_id, frame.payload()[:amount])]
            case "corrupt":
                return [frame._replace(data=frame.data ^ _CRC_BITS)]
            case "randomise":
                return [self._rewritten(frame, _ALL_BITS, self._random.getrandbits(64))]
            case "freeze":
                last_data = self._last_data.setdefault(frame.can_id, frame.data)
                return [self._rewritten(frame, self._bits, last_data)]
            case "force":
                return [self._rewritten(frame, self._bits, amount << self._shift)]
            case "delay":
                self._held.append((tick + amount, frame))
        return []

    def _rewritten(self, frame: Frame, bits: int, source: int) -> Frame:
        """With `bits` taken from `source`. A CRC that was right stays right, and a wrong one wrong."""
        data = _signed((frame.data & ~bits) | (source & bits))
        data_id = self._data_ids[frame.can_id & self._id_bits]
        if data_id is not None and bits != _CRC_BITS:
            error = (frame.data & _CRC_BITS) ^ crc_of(data_id, frame.data)
            data = (data & ~_CRC_BITS) | (crc_of(data_id, data) ^ error)
        return frame._replace(data=data)


def _data_id(message: "Message") -> int | None:
    attributes = message.dbc.attributes if message.dbc else None
    return int(attributes["DataId"].value) if attributes and "DataId" in attributes else None


def _signed(data: int) -> int:
    return ((data + (1 << 63)) & _ALL_BITS) - (1 << 63)


class FrameFaults:
    """All of a run's bus faults. Once it is `stopping`, what the ECU sends is left alone."""

    def __init__(
        self, tamperers: Sequence[Tamperer], tick: Callable[[], int], stopping: Callable[[], bool]
    ) -> None:
        self._tick, self._stopping = tick, stopping
        self._by_way = {way: [one for one in tamperers if one.fault.way == way] for way in get_args(Way)}

    def __bool__(self) -> bool:
        return any(self._by_way.values())

    def passed(self, way: Way, frames: list[Frame]) -> list[Frame]:
        for tamperer in self._by_way[way]:
            if way != "to BMU" or not self._stopping():
                frames = tamperer.pass_on(frames, self._tick())
        return frames

    def passed_from_truck(self, due: list[tuple[int, Frame]], now_us: int) -> list[tuple[int, Frame]]:
        """Take one tick's frames, each with its time. One that a fault has changed comes at `now_us`."""
        if not self._by_way["truck"]:
            return due
        times_us = {id(frame): time_us for time_us, frame in due}
        passed = self.passed("truck", [frame for _, frame in due])
        return [(times_us.get(id(frame), now_us), frame) for frame in passed]
