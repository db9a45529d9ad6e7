"""What a fault does to the frames that pass it, as a stage of the compiled tick."""

from typing import Annotated

from emulator.bus.e2e import crc_of
from emulator.bus.frames import TimedFrame
from emulator.bus.stages import MOST_FRAMES, Bus, frame_at, pass_on, push, take_frames
from vehicle_models.records import Address, Record, Shape, dtype_of
from vehicle_models.runtime import compiled, outlined
from vehicle_models.runtime.calls import call_c
from vehicle_models.runtime.pointers import rows_at

VERBS = ("drop", "silence", "delay", "duplicate", "shorten", "corrupt", "randomise", "freeze", "force")
_DELAY, _DUPLICATE, _SHORTEN, _CORRUPT, _RANDOMISE, _FREEZE, _FORCE = range(2, len(VERBS))
NO_CRC = -1
DRAWS = 256
MOST_SENDERS = 32
_CRC_BITS = 0xFF


class Target(Record):
    can_id: int
    data_id: int


class Seen(Record):
    can_id: int
    data: int


class Held(Record):
    due_tick: int
    can_id: int
    data: int
    length: int


class Tamper(Record):
    verb: int
    active: bool
    every: int
    count: int
    hits: int
    amount: int
    """The ticks of a delay, the bytes of a shortened frame, or the payload from which bits are forced."""
    bits: int
    id_bits: int
    targets_at: Address
    target_count: int
    held_at: Address
    first_held: int
    held_count: int
    """A ring of the frames that a delay holds."""
    draws_at: Address
    draw_at: Address
    """Random payloads, and the Python that draws the next lot."""
    seen_count: int
    seen: Annotated[list[Seen], Shape(MOST_SENDERS)]
    """What a freeze holds on to."""


_TARGET, _HELD, _SEEN = map(dtype_of, (Target, Held, Seen))


@compiled
def tamper_with(tamper: Tamper, bus: Bus) -> None:
    (first, end), targets = take_frames(bus), rows_at(tamper.targets_at, tamper.target_count, _TARGET)
    while tamper.held_count:
        held = rows_at(tamper.held_at, MOST_FRAMES, _HELD)[tamper.first_held]
        if tamper.active and held.due_tick > bus.tick:
            break
        push(bus, held.can_id, held.data, held.length)
        tamper.first_held, tamper.held_count = (tamper.first_held + 1) % MOST_FRAMES, tamper.held_count - 1
    for index in range(first, end):
        frame, place = frame_at(bus, index), 0
        while place < len(targets) and targets[place].can_id != frame.can_id & tamper.id_bits:
            place += 1
        if place < len(targets):
            tamper.count = tamper.count + 1 if tamper.active else 0
            if tamper.active and tamper.count % tamper.every == 0:
                _hit(tamper, bus, frame, targets[place].data_id)
                tamper.hits += 1
                continue
            if tamper.verb == _FREEZE:
                _last_seen(tamper, frame).data = frame.data
        pass_on(bus, frame)


@compiled
def _hit(tamper: Tamper, bus: Bus, frame: TimedFrame, data_id: int) -> None:
    verb, data, length = tamper.verb, frame.data, frame.length
    if verb == _DUPLICATE:
        for _ in range(2):
            pass_on(bus, frame)
    elif verb == _DELAY and tamper.held_count < MOST_FRAMES:
        place = (tamper.first_held + tamper.held_count) % MOST_FRAMES
        held = rows_at(tamper.held_at, MOST_FRAMES, _HELD)[place]
        held.due_tick, held.can_id, held.data, held.length = (
            bus.tick + tamper.amount,
            frame.can_id,
            data,
            length,
        )
        tamper.held_count += 1
    elif verb >= _SHORTEN:
        if verb == _SHORTEN:
            length = min(length, tamper.amount)
            data &= (1 << 8 * length) - 1
        elif verb == _CORRUPT:
            data ^= _CRC_BITS
        else:
            data = _rewritten(data, tamper.bits, _source(tamper, bus, frame), data_id)
        push(bus, frame.can_id, data, length)


@compiled
def _source(tamper: Tamper, bus: Bus, frame: TimedFrame) -> int:
    if tamper.verb == _FORCE:
        return tamper.amount
    if tamper.verb == _FREEZE:
        return _last_seen(tamper, frame).data
    if tamper.hits % DRAWS == 0:
        call_c(tamper.draw_at, (bus,))
    drawn: int = rows_at(tamper.draws_at, DRAWS, _SEEN)[tamper.hits % DRAWS].data
    return drawn


@outlined
def _last_seen(tamper: Tamper, frame: TimedFrame) -> Seen:
    """Of a sender that is new, that is this frame."""
    for place in range(tamper.seen_count):
        if tamper.seen[place].can_id == frame.can_id:
            return tamper.seen[place]
    tamper.seen_count = min(tamper.seen_count + 1, MOST_SENDERS)
    seen = tamper.seen[tamper.seen_count - 1]
    seen.can_id, seen.data = frame.can_id, frame.data
    return seen


@compiled
def _rewritten(data: int, bits: int, source: int, data_id: int) -> int:
    """With `bits` taken from `source`. A CRC that was right stays right, and a wrong one wrong."""
    changed = (data & ~bits) | (source & bits)
    if data_id == NO_CRC or bits == _CRC_BITS:
        return changed
    error = (data & _CRC_BITS) ^ crc_of(data_id, data)
    return (changed & ~_CRC_BITS) | (crc_of(data_id, changed) ^ error)
