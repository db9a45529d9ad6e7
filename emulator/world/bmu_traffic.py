"""How regularly a simulated BMU sends: what the ECU forgives, and a conformance test must not."""

from typing import Annotated, Any

from emulator.bus.bits import signed_payload
from emulator.bus.codec import SignalLayout, describe_signal, read_raw
from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.e2e import COUNTER_VALUES
from emulator.bus.stages import Bus, Stage, frame_at
from vehicle_models.records import Record, Shape, new
from vehicle_models.runtime import compiled
from vehicle_models.units import TICKS_PER_S

_MESSAGES = {"status": "BmuStatus", "conditions": "BmuConditions", "phases": "BmuPhases"}


class _Tally(Record):
    can_id: int
    counter: SignalLayout
    used_bits: int
    frames: int
    counter_jumps: int
    wrong_padding: int
    """Frames in which an unused bit is not 1."""
    shortest_gap_ticks: int
    longest_gap_ticks: int
    due_counter: int
    last_tick: int


class _Tallies(Record):
    messages: Annotated[list[_Tally], Shape(len(_MESSAGES))]


class BmuTraffic(Stage):
    """A stage for the frames that the BMU sends."""

    def __init__(self) -> None:
        super().__init__(_count, new(_Tallies))
        for tally, name in zip(self.record.messages, _MESSAGES.values(), strict=True):
            message = bundled_dbc("bmu").get_message_by_name(name)
            describe_signal(tally.counter, message.get_signal_by_name("Counter"))
            used = sum(((1 << signal.length) - 1) << signal.start for signal in message.signals)
            tally.can_id, tally.used_bits = can_id_of(message), signed_payload(used)

    def figures(self) -> dict[str, Any]:
        return {"bmu_frames": dict(zip(_MESSAGES, map(_figures, self.record.messages), strict=True))}


def _figures(tally: _Tally) -> dict[str, float | None]:
    return {
        "count": int(tally.frames),
        "counter_jumps": int(tally.counter_jumps),
        "wrong_padding": int(tally.wrong_padding),
        "shortest_gap_s": int(tally.shortest_gap_ticks) / TICKS_PER_S if tally.frames > 1 else None,
        "longest_gap_s": int(tally.longest_gap_ticks) / TICKS_PER_S if tally.frames > 1 else None,
    }


@compiled
def _count(tallies: _Tallies, bus: Bus) -> None:
    for index in range(bus.count):
        for place in range(len(tallies.messages)):
            if frame_at(bus, index).can_id == tallies.messages[place].can_id:
                _add(tallies.messages[place], frame_at(bus, index).data, bus.tick)


@compiled
def _add(tally: _Tally, data: int, tick: int) -> None:
    counter, gap_ticks = read_raw(tally.counter, data), tick - tally.last_tick
    if tally.frames:
        tally.counter_jumps += counter != tally.due_counter
        tally.shortest_gap_ticks = min(tally.shortest_gap_ticks, gap_ticks) if tally.frames > 1 else gap_ticks
        tally.longest_gap_ticks = max(tally.longest_gap_ticks, gap_ticks)
    tally.frames += 1
    tally.wrong_padding += data | tally.used_bits != -1
    tally.due_counter, tally.last_tick = (counter + 1) % COUNTER_VALUES, tick
