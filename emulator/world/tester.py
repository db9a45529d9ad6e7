"""The one interface to a tester. The world asks what a tester can do, and never which kind it is."""

from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from typing import ClassVar

from emulator.bmu.node import BmuNode
from emulator.bus.buses import Buses
from emulator.bus.frames import Frame
from emulator.errors import RunWarning
from emulator.scenario.bench import Abilities, Bench
from emulator.scenario.scenario import Scenario
from emulator.world.rig import Rig
from emulator.world.stops import RunStopped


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
        """When a real one's newest status came, on the monotonic clock."""
        self._replies: list[Frame] = []

    @classmethod
    def describe(cls, bench: Bench) -> str:
        """Name what is tested, for a result."""
        return cls.kind

    @classmethod  # noqa: B027
    def verify(cls, bench: Bench, scenario: Scenario) -> None:
        """Raise InputError for whatever can be known to be wrong without opening hardware."""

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

    def switch_off(self) -> None:  # noqa: B027
        """Begin whatever it needs besides Off commands. The world confirms it by the feedback."""

    @property
    def busy(self) -> bool:
        """Whether `enable` or `switch_off` needs more commands to finish."""
        return False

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
