"""The one interface to a tester. The world asks what a tester can do, and never which kind it is."""

import math
from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, ClassVar

from emulator.bmu.node import BmuNode
from emulator.bus.buses import Buses
from emulator.bus.frames import Frame
from emulator.errors import RunWarning
from emulator.scenario.bench import Abilities, Bench
from emulator.scenario.scenario import Scenario
from emulator.world.off import SpareSwitch
from emulator.world.output import Output
from emulator.world.rig import Rig
from emulator.world.stops import RunStopped
from vehicle_models.units import TICK_S


@dataclass(frozen=True)
class Setup:
    """What a tester is opened with. What must be closed when the run has ended goes into `resources`."""

    bench: Bench
    scenario: Scenario
    rig: Rig
    buses: Buses
    resources: ExitStack


class Tester(ABC):
    """Whatever it speaks itself, it takes and gives the frames of dbc/bmu.dbc.

    A simulated one drives `rig.plant`, for one tick with each `command`.
    """

    kind: ClassVar[str]
    """Its name in a bench file's [bmu]."""
    abilities: ClassVar[Abilities] = Abilities()
    keys: ClassVar[tuple[str, ...]] = ()
    required_keys: ClassVar[tuple[str, ...]] = ()

    def __init__(self, setup: Setup) -> None:
        """Open it. No current may flow yet."""
        self.warnings: list[RunWarning] = []
        self.answer_s = 3.0
        """How long it may take to answer, at the start and after each sleep."""
        self.answered_s = 0.0
        """When a real one's newest status came, by `time.perf_counter`."""
        self.feedback_period_s, self.off_wait_s = TICK_S, setup.bench.bmu.off_wait_s
        self.has_timeout = True
        """Whether it switches itself off when commands stop. One that does not gives a `spare_switch`."""
        self.output = Output()
        """Kept by the world."""
        self._replies: list[Frame] = []

    @classmethod
    def describe(cls, bench: Bench) -> str:
        """Name what is tested, for a result."""
        return cls.kind

    @classmethod  # noqa: B027
    def verify(cls, bench: Bench, scenario: Scenario) -> None:
        """Raise InputError for whatever can be known to be wrong without opening hardware."""

    def attach(self, world: Any) -> None:  # noqa: B027
        """Join the world, whose folder is open by now."""

    def save(self) -> dict[str, Any]:
        """Give what a checkpoint must keep of it."""
        return {}

    def restore(self, saved: dict[str, Any]) -> None:  # noqa: B027
        """Take back what `save` gave."""

    def warn_of_assumed_temperature(self, assumed_c: float) -> None:
        said = f"The cell's temperature is not measured. It is taken to be {assumed_c:g} °C."
        self.warnings.append(RunWarning("temperature-assumed", said))

    def connect(self) -> None:  # noqa: B027
        """Begin to talk, with the output off: at the start, and after each sleep."""

    def enable(self) -> None:  # noqa: B027
        """Let commands act, now that the feedback has been found sound."""

    @abstractmethod
    def command(self, frames: list[Frame]) -> None:
        """Take the ECU's frames of one tick."""

    def read(self) -> list[Frame]:
        """Give the frames that have come since the last call, without waiting."""
        replies, self._replies = self._replies, []
        return replies

    def switch_off(self, again: bool = False) -> None:  # noqa: B027
        """Begin whatever it needs besides Off commands, and keep it answering: the world confirms it by that.

        `again` says that it was let go of without a confirmation. Mend the connection then, and do it all anew.
        """

    def let_go(self) -> None:  # noqa: B027
        """End switching off with whatever may silence it, such as leaving remote control."""

    def reopen(self) -> None:  # noqa: B027
        """Open its connection anew, without waiting: the guardian has used it."""

    def spare_switch(self) -> SpareSwitch | None:
        """Give a guardian its own way to switch it off, if it needs one."""
        return None

    @property
    def busy(self) -> bool:
        """Whether `enable`, `switch_off` or `let_go` needs more commands to finish."""
        return False

    @property
    def seen_s(self) -> float:
        """How much of the present step its readings have seen: 0 while they still show the one before.

        Infinite for a tester that answers within a few ticks.
        """
        return math.inf

    def failure(self, suspected: bool = False) -> RunStopped | None:
        """Tell why it cannot go on, if it cannot. `suspected` says that its feedback has gone wrong."""
        return None


class VirtualTester(Tester):
    kind = "virtual"
    abilities = Abilities(runs_in_tick=True, independent_phases=True)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._node = BmuNode(setup.rig.bmu, setup.rig.plant)

    def command(self, frames: list[Frame]) -> None:
        self._replies += self._node.exchange(frames)
