"""The virtual BMU and its cell in real time: on a real bus, for someone else's ECU, or behind an instrument."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from emulator.bmu.controller import Bmu, start_bmu
from emulator.bmu.node import BmuNode
from emulator.bmu.plant import Plant, start_plant
from emulator.bus.bmu_messages import NO_COUNTER_YET, BmuCommand, MessageCodec
from emulator.errors import BenchError
from emulator.scenario.scenario import Scenario
from emulator.world.interrupts import stopping_on_signals
from emulator.world.stepping.metronome import Backlog, Metronome, punctual_interpreter
from vehicle_models.records import as_rows, new
from vehicle_models.units import TICK_S, TICKS_PER_S

if TYPE_CHECKING:
    from emulator.bus.can_link import CanLink


class ServedBmu:
    """Compiles all that it needs when it is made, and sends nothing until `serve`."""

    def __init__(self, scenario: Scenario, link: "CanLink | None") -> None:
        """Without a link, one of its `chores` must command it."""
        given, self.links = scenario.settings, {"bmu": link} if link else {}
        self.title = f"{scenario.cell.name} on {link.name}" if link else scenario.cell.name
        self.bmu, self.plant, self.metronome = new(Bmu), new(Plant), Metronome()
        start = given.cell.soc_pct, given.cell.temperature_c, given.seed, given.tester.ideal_sensors
        start_plant(self.plant, given.tester, scenario.cell, *start)
        start_bmu(self.bmu)
        self.plant.own_ambient_c = scenario.ambient_c
        BmuNode(as_rows(self.bmu).copy()[0], as_rows(self.plant).copy()[0]).exchange([])
        self._backlog = Backlog(
            link.receive if link else list, self.metronome, MessageCodec(BmuCommand).can_id
        )
        self._node = BmuNode(self.bmu, self.plant)
        self.chores: list[Callable[[], None]] = []
        """Called in every tick: whatever else is served around the same `plant`."""

    @property
    def now_s(self) -> float:
        return self.metronome.cycles * TICK_S

    @property
    def commanded(self) -> bool:
        return bool(self.bmu.command.counter != NO_COUNTER_YET and self.bmu.command_age_ticks < TICKS_PER_S)

    def serve(self, ready: Callable[[], None], watcher: Callable[["ServedBmu"], None]) -> None:
        """Until a signal comes. The cell lives through every tick, also those of a stall."""
        signals: list[str] = []
        with stopping_on_signals(signals.append, on_a_bench=False), punctual_interpreter():
            ready()
            if link := self.links.get("bmu"):
                link.receive()
                link.traffic.restart()
            while not signals:
                on_time = self.metronome.begin_tick()
                for frame in self._node.exchange(self._backlog.receive(), sending=on_time):
                    if link:
                        link.send(frame)
                for chore in self.chores:
                    chore()
                if on_time:
                    self.metronome.note_lateness()
                    watcher(self)
                if link and link.dead:
                    raise BenchError(link.death)
