"""C firmware as the BMU: a node that runs a library in lockstep with the world."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from emulator.bmu.plant import Plant
from emulator.bmu.ratings import Ratings
from emulator.bus.frames import Frame
from emulator.bus.links import Link
from emulator.errors import InputError
from emulator.world.firmware import board
from emulator.world.firmware.interface import FUNCTIONS, IN_FRAME_IN, IN_LOADING, OUTSIDE, ratings_struct
from emulator.world.firmware.process import FirmwareEnded, FirmwareProcess, firmware_process
from emulator.world.stops import RunStopped
from emulator.world.world import World
from vehicle_models.records import as_rows

_BREACHES = {
    board.FLOOD: "sent more than {} frames in 10 ms, which no bus can carry,",
    board.BAD_LENGTH: "sent a frame with a length of {}, where 8 is the most,",
    board.BAD_ID: "sent a frame with the identifier 0x{:X}, which has too many bits,",
    board.BAD_DUTY: "set heater_permille to {}, outside 0 to 1000,",
}


class FirmwareNode:
    """After a crash, a hang or a breach of the interface, it tells `on_failure` and stays off."""

    def __init__(
        self,
        process: FirmwareProcess,
        library: Path,
        ratings: Ratings,
        plant: Plant,
        link: Link,
        on_failure: Callable[[str, str], None],
    ) -> None:
        self._process, self._link, self._on_failure = process, link, on_failure
        self._library, self._code, self._ratings = library, library.read_bytes(), ratings_struct(ratings)
        self._plants, boards = as_rows(plant), process.boards
        # Views, because copying bytes and reading an array are much faster than a record's fields.
        self._plant_bytes = self._plants.view(np.uint8)
        self._shared_plant_bytes = boards["plant"].view(np.uint8)
        self._power_cut, self._breach = self._plants["power_cut"], boards["breach"]
        self._frames_in, self._inbox = boards["frames_in"], boards["inbox"][0]
        self._frames_out, self._outbox = boards["frames_out"], boards["outbox"][0]
        self._waiting: list[Frame] = []
        self._powered = self._failed = False
        self._guarded(self._power_up)

    def power_down(self) -> None:
        """The next tick with power starts the firmware afresh."""
        self._powered, self._waiting = False, []

    def tick(self) -> None:
        self._waiting += self._link.receive()
        if self._failed or self._power_cut[0] or not self._guarded(self._run):
            self.power_down()
            board.run_dead_board(self._plants)

    def _power_up(self) -> None:
        if problem := self._process.power_up(self._code, self._ratings):
            raise InputError(f"{self._library}: {problem}")
        self._powered = True

    def _run(self) -> None:
        if not self._powered:
            self._power_up()
        arrived, self._waiting = self._waiting[: board.MOST_FRAMES], self._waiting[board.MOST_FRAMES :]
        self._frames_in[0] = len(arrived)
        self._inbox[: len(arrived)] = arrived
        self._shared_plant_bytes[:] = self._plant_bytes
        self._process.run()
        if breach := self._breach[0]:
            how = _BREACHES[breach].format(self._process.boards["breach_value"][0])
            raise FirmwareEnded("firmware-breach", how)
        self._plant_bytes[:] = self._shared_plant_bytes
        for frame in self._outbox[: self._frames_out[0]].tolist():
            self._link.send(Frame(*frame))

    def _guarded(self, act: Callable[[], None]) -> bool:
        try:
            act()
        except FirmwareEnded as ended:
            self._failed = True
            self._on_failure(ended.cause, f"The firmware {ended} {self._where()}")
        return not self._failed

    def _where(self) -> str:
        place, tick = self._process.boards[["place", "tick"]][0].tolist()
        if place == IN_LOADING:
            return "while it was loaded, at tick 0"
        if place == OUTSIDE:
            return f"at tick {tick}"
        return f"in {FUNCTIONS[place]} at tick {tick}" + (", before the first" if place < IN_FRAME_IN else "")


class _InWorld:
    """A firmware in a run. While the truck is parked the world skips its ticks, and it has no power."""

    def __init__(self, world: World, process: FirmwareProcess, library: Path, link: Link) -> None:
        self._world, self._next_tick = world, world.env.now
        self._node = FirmwareNode(
            process, library, world.scenario.settings.tester, world.rig.plant, link, self._fail
        )

    def tick(self) -> None:
        now = self._world.env.now
        if now > self._next_tick:
            self._node.power_down()
        self._next_tick = now + 1
        self._node.tick()

    def _fail(self, cause: str, message: str) -> None:
        world = self._world
        when = f", {world.now_s:.2f} s into the run." if world.started.triggered else "."
        world.stop = world.stop or RunStopped(cause, message + when, "failed")
        world.ecu.attention = True


def firmware_node(world: World, library: Path, link: Link, resources: ExitStack) -> _InWorld:
    """Raises InputError for a library that cannot be used."""
    return _InWorld(world, resources.enter_context(firmware_process()), library, link)
