"""A scenario's sent frames, and its faults on the user's messages, at work on the wire."""

import random
from collections import deque
from typing import Any

from emulator.bus.bits import ALL_BITS, frame_of
from emulator.bus.frames import Frame
from emulator.bus.wire import Wire
from emulator.scenario.wire_faults import MessageFault, Sending


class Sender:
    def __init__(self, sending: Sending, wire: Wire) -> None:
        self.hits, self._sending, self._wire = 0, sending, wire
        self._due_tick, self._is_resumed = 0, False
        self._count: int | None = None
        wire.place(self, False)

    def switch(self, on: bool) -> None:
        was_sent, self._is_resumed = self._is_resumed and not self._sending.period_ticks, False
        self._due_tick = self._wire.tick
        self._wire.place(self, on and not was_sent)

    def save(self) -> dict[str, Any]:
        return {"hits": self.hits}

    def restore(self, saved: dict[str, Any]) -> None:
        self.hits = int(saved["hits"])
        self._is_resumed = saved["start_tick"] is not None and self.hits >= saved["starts"]

    def discard(self, to_tester: bool) -> None:
        """It holds nothing back."""

    def pass_on(self, frames: list[Frame], to_tester: bool) -> list[Frame]:
        if not to_tester:
            return frames
        sending, e2e, data = self._sending, self._sending.e2e, self._sending.data
        counter = e2e.counter if e2e and sending.counts else None
        for frame in frames:
            if counter and frame.can_id == sending.can_id:
                self._count = counter.read(frame.data)
        if self._wire.tick < self._due_tick:
            return frames
        self.hits, self._due_tick = self.hits + 1, self._wire.tick + sending.period_ticks
        if not sending.period_ticks:
            self._wire.place(self, False)
        if e2e and counter:
            self._count = e2e.next_count(self._count)
            data = counter.write(data, self._count)
        return [*frames, frame_of(sending.can_id, e2e.sealed(data) if e2e else data, sending.length)]


class MessageTamperer:
    """It acts on a message whichever way that goes."""

    def __init__(self, fault: MessageFault, wire: Wire, every: int, seed: int) -> None:
        self.hits, self._fault, self._wire, self._every, self._seed = 0, fault, wire, every, seed
        self._active, self._count = False, 0
        self._frozen: int | None = None
        self._held = {way: deque[tuple[int, Frame]]() for way in (True, False)}
        # To freeze a signal, it must have seen the last value.
        wire.place(self, fault.verb == "freeze")

    def switch(self, on: bool) -> None:
        self._active, self._count = on, self._count if on else 0
        self._take_place()

    def save(self) -> dict[str, Any]:
        """Give what a checkpoint keeps. Frames that a delay holds are lost."""
        return {"hits": self.hits, "count": self._count, "frozen": self._frozen}

    def restore(self, saved: dict[str, Any]) -> None:
        self.hits, self._count, self._frozen = int(saved["hits"]), int(saved["count"]), saved["frozen"]

    def discard(self, to_tester: bool) -> None:
        self._held[to_tester].clear()

    def pass_on(self, frames: list[Frame], to_tester: bool) -> list[Frame]:
        held, signal, passed = self._held[to_tester], self._fault.signal, []
        while held and (held[0][0] <= self._wire.tick or not self._active):
            passed.append(held.popleft()[1])
        for frame in frames:
            if frame.can_id not in self._fault.messages or (signal and not signal.is_in(frame)):
                passed.append(frame)
                continue
            self._count += self._active
            is_hit = self._active and self._count % self._every == 0
            if signal and (not is_hit or self._frozen is None):
                self._frozen = signal.bits.read(frame.data)
            self.hits += is_hit
            passed += self._hit(frame, held) if is_hit else [frame]
        if not self._active:
            self._take_place()
        return passed

    def _take_place(self) -> None:
        self._wire.place(self, self._active or self._fault.verb == "freeze" or any(self._held.values()))

    def _hit(self, frame: Frame, held: deque[tuple[int, Frame]]) -> list[Frame]:
        fault, e2e = self._fault, self._fault.messages[frame.can_id]
        if fault.signal:
            data = fault.signal.bits.write(
                frame.data, fault.amount if fault.verb == "force" else self._frozen or 0
            )
            return [self._rewritten(frame, data, fault.signal.bits.mask)]
        if fault.verb == "randomise":
            return [
                self._rewritten(frame, random.Random(f"{self._seed} {self.hits}").getrandbits(64), ALL_BITS)
            ]
        if fault.verb == "corrupt" and e2e and e2e.checksum:
            return [frame_of(frame.can_id, frame.data ^ e2e.checksum.mask, frame.length)]
        if fault.verb == "shorten":
            return [frame_of(frame.can_id, frame.data, min(fault.amount, frame.length))]
        if fault.verb == "delay":
            held.append((self._wire.tick + fault.amount, frame))
        return [frame, frame] if fault.verb == "duplicate" else []

    def _rewritten(self, frame: Frame, data: int, mask: int) -> Frame:
        """A checksum that was right stays right, and a wrong one wrong, unless the fault is about it."""
        e2e = self._fault.messages[frame.can_id]
        if e2e and e2e.checksum and e2e.checksum.mask != mask:
            data = e2e.sealed(data, e2e.error_in(frame.data))
        return frame_of(frame.can_id, data, frame.length)
