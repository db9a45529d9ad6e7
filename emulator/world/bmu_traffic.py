"""How regularly a simulated BMU sends: what the ECU forgives, and a conformance test must not."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.e2e import COUNTER_VALUES
from emulator.bus.frames import Frame
from emulator.world.simulation import Simulation
from vehicle_models.units import TICKS_PER_S

_MESSAGES = {"status": "BmuStatus", "conditions": "BmuConditions", "phases": "BmuPhases"}


@dataclass
class Traffic:
    count: int = 0
    counter_jumps: int = 0
    wrong_padding: int = 0
    """Frames in which an unused bit is not 1."""
    shortest_gap_s: float | None = None
    longest_gap_s: float | None = None


class _Tally:
    def __init__(self, message: str) -> None:
        self.traffic = Traffic()
        layout = bundled_dbc("bmu").get_message_by_name(message)
        self._counter = layout.get_signal_by_name("Counter")
        used = sum(((1 << signal.length) - 1) << signal.start for signal in layout.signals)
        self._unused_bits = (1 << 8 * layout.length) - 1 - used
        self._due_counter, self._last_tick, self._last_gap = 0, 0.0, -1.0

    def add(self, frame: Frame, tick: float) -> None:
        traffic, gap = self.traffic, tick - self._last_tick
        counter = (frame.data >> self._counter.start) & ((1 << self._counter.length) - 1)
        if traffic.count:
            traffic.counter_jumps += counter != self._due_counter
            if gap != self._last_gap:
                self._note_gap(gap)
        traffic.count += 1
        traffic.wrong_padding += ~frame.data & self._unused_bits != 0
        self._due_counter, self._last_tick = (counter + 1) % COUNTER_VALUES, tick

    def _note_gap(self, gap: float) -> None:
        traffic, self._last_gap = self.traffic, gap
        ends = (traffic.shortest_gap_s, traffic.longest_gap_s, gap / TICKS_PER_S)
        known_s = [gap_s for gap_s in ends if gap_s is not None]
        traffic.shortest_gap_s, traffic.longest_gap_s = min(known_s), max(known_s)


def traffic_tap(world: Simulation) -> Callable[[Frame], None]:
    """A tap for the BMU's bus, which adds `bmu_frames` to the summary."""
    tallies = {key: _Tally(message) for key, message in _MESSAGES.items()}
    by_id = {
        can_id_of(bundled_dbc("bmu").get_message_by_name(_MESSAGES[key])): tallies[key] for key in tallies
    }
    world.sections.append(lambda: {"bmu_frames": {key: asdict(one.traffic) for key, one in tallies.items()}})

    def tap(frame: Frame) -> None:
        if tally := by_id.get(frame.can_id):
            tally.add(frame, world.env.now)

    return tap
