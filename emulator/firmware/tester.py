"""C firmware as the BMU: a tester that runs a library in lockstep with the world."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from emulator.bus.frames import Frame
from emulator.firmware import board
from emulator.firmware.installed import installed_firmware
from emulator.firmware.interface import FirmwareEnded
from emulator.results.printed import PRINTED
from emulator.scenario.bench import Bench
from emulator.scenario.scenario import Scenario
from emulator.world.stops import RunStopped
from emulator.world.tester import Setup, Tester
from vehicle_models.records import as_rows
from vehicle_models.runtime.calls import compile_for
from vehicle_models.units import TICKS_PER_S

_BREACHES = {
    board.FLOOD: "sent more than {} frames in 10 ms, which no bus can carry,",
    board.BAD_LENGTH: "sent a frame with a length of {}, where 8 is the most,",
    board.BAD_ID: "sent a frame with the identifier 0x{:X}, which has too many bits,",
    board.BAD_DUTY: "set heater_permille to {}, outside 0 to 1000,",
}


class FirmwareTester(Tester):
    """After a crash, a hang or a breach of the interface it stays off. While the truck is parked it has no power."""

    kind = "firmware"
    keys, required_keys = ("library", "profile", "assumed_temperature_c"), ("library",)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._firmware = setup.resources.enter_context(installed_firmware(setup.bench, setup.scenario))
        self._process, self._rig = self._firmware.process, setup.rig
        self._plants, boards = as_rows(setup.rig.plant), self._process.boards
        compile_for(board.run_dead_board, self._plants)
        # Views, because copying bytes and reading an array are much faster than a record's fields.
        self._plant_bytes = self._plants.view(np.uint8)
        self._shared_plant_bytes = boards["plant"].view(np.uint8)
        self._power_cut, self._breach = self._plants["faults"]["power_cut"], boards["breach"]
        self._frames_in, self._inbox = boards["frames_in"], boards["inbox"][0]
        self._frames_out, self._outbox = boards["frames_out"], boards["outbox"][0]
        self._waiting: list[Frame] = []
        self._powered = self._asleep = False
        self._failure: RunStopped | None = None
        self._time_s = boards["time_s"]

    def attach(self, world: Any) -> None:
        self._process.log = world.recorder.writer.folder / PRINTED
        world.sections.append(self._firmware.figures)
        self._guarded(self._start)

    def save(self) -> dict[str, Any]:
        return self._firmware.save()

    def restore(self, saved: dict[str, Any]) -> None:
        self._firmware.restore(saved)

    @classmethod
    def describe(cls, bench: Bench) -> str:
        return f"firmware {Path(bench.bmu.library).name}"

    @classmethod
    def verify(cls, bench: Bench, scenario: Scenario) -> None:
        # A firmware that crashes as it starts is valid input, and fails its run.
        with suppress(FirmwareEnded), installed_firmware(bench, scenario) as firmware:
            firmware.power_up()

    def switch_off(self, again: bool = False) -> None:
        self._asleep = True

    def connect(self) -> None:
        if self._asleep:
            self._powered, self._asleep, self._waiting = False, False, []

    def command(self, frames: list[Frame]) -> None:
        self._waiting += frames
        if self._failure or self._power_cut[0] or not self._guarded(self._run):
            self._powered, self._waiting = False, []
            board.run_dead_board(self._plants)

    def failure(self, suspected: bool = False) -> RunStopped | None:
        return self._failure

    def _start(self) -> None:
        self._firmware.power_up(self._plants)
        self._powered = True

    def _run(self) -> None:
        self._time_s[0] = self._rig.meter.tick / TICKS_PER_S
        if not self._powered:
            self._start()
        arrived, self._waiting = self._waiting[: board.MOST_FRAMES], self._waiting[board.MOST_FRAMES :]
        self._frames_in[0] = len(arrived)
        self._inbox[: len(arrived)] = arrived
        self._shared_plant_bytes[:] = self._plant_bytes
        self._process.run()
        if breach := self._breach[0]:
            how = _BREACHES[breach].format(self._process.boards["breach_value"][0])
            raise FirmwareEnded("firmware-breach", how)
        self._plant_bytes[:] = self._shared_plant_bytes
        self._powered = not self._power_cut[0]  # which a write to its storage may have set
        self._replies += [Frame(*frame) for frame in self._outbox[: self._frames_out[0]].tolist()]

    def _guarded(self, act: Callable[[], None]) -> bool:
        try:
            act()
        except FirmwareEnded as ended:
            meter = self._rig.meter
            said = self._firmware.explain(ended, meter.tick / TICKS_PER_S if meter.running else None)
            self._failure = RunStopped(ended.cause, said, "failed")
            self._rig.ecu.attention = True
        return not self._failure
