"""A simulated tester that the compiled tick calls without Python."""

from emulator.bus.frames import Frame
from emulator.bus.stages import Carrier, Stage, python_stage
from emulator.world.tester import Setup, Tester


class StagedTester(Tester):
    stage: Stage
    """It takes one tick's commands off the bus, and puts the replies on it."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._carrier = Carrier()

    def command(self, frames: list[Frame]) -> None:
        self._replies += self._carrier.carry(self.stage, frames)


def stage_of(tester: Tester) -> Stage:
    """Its own, unless it has a `command` that does more than to run that."""
    if isinstance(tester, StagedTester) and type(tester).command is StagedTester.command:
        return tester.stage

    def exchange(frames: list[Frame]) -> list[Frame]:
        tester.command(frames)
        return tester.read()

    return python_stage(exchange)
