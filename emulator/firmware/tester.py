"""C firmware as the BMU: a tester that runs a library in lockstep with the world."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from emulator.firmware import board
from emulator.firmware.exchange import Exchange
from emulator.firmware.installed import installed_firmware
from emulator.firmware.interface import FirmwareEnded
from emulator.results.printed import PRINTED
from emulator.scenario.bench import Bench
from emulator.scenario.scenario import Scenario
from emulator.world.stepping.staged_tester import StagedTester
from emulator.world.stops import RunStopped
from emulator.world.tester import Setup
from vehicle_models.records import as_rows
from vehicle_models.units import TICKS_PER_S

_BREACHES = {
    board.FLOOD: "sent more than {} frames in 10 ms, which no bus can carry,",
    board.BAD_LENGTH: "sent a frame with a length of {}, where 8 is the most,",
    board.BAD_ID: "sent a frame with the identifier 0x{:X}, which has too many bits,",
    board.BAD_DUTY: "set heater_permille to {}, outside 0 to 1000,",
}


class FirmwareTester(StagedTester):
    """After a crash, a hang or a breach of the interface it stays off. While the truck is parked it has no power."""

    kind = "firmware"
    keys, required_keys = ("library", "profile", "assumed_temperature_c"), ("library",)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._firmware = setup.resources.enter_context(installed_firmware(setup.bench, setup.scenario))
        self._process, self._rig = self._firmware.process, setup.rig
        self.stage = self._exchange = Exchange(self._process, setup.rig, self._start, self._note_ending)
        self._asleep = False
        self._failure: RunStopped | None = None

    def attach(self, world: Any) -> None:
        self._process.log = world.recorder.writer.folder / PRINTED
        self._process.boards["time_s"] = self._rig.meter.tick / TICKS_PER_S
        world.sections.append(self._firmware.figures)
        self._start()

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
            self._asleep = False
            self._exchange.note_power(False)

    def failure(self, suspected: bool = False) -> RunStopped | None:
        return self._failure

    def _start(self) -> None:
        try:
            self._firmware.power_up(as_rows(self._rig.plant))
        except FirmwareEnded as ended:
            self._fail(ended)
        else:
            self._process.begin_ticks()
            self._exchange.note_power(True)

    def _note_ending(self) -> None:
        breach, value = self._process.boards[["breach", "breach_value"]][0].tolist()
        if breach in _BREACHES:
            self._fail(FirmwareEnded("firmware-breach", _BREACHES[breach].format(value)))
        elif isinstance(ended := self._process.ended(), FirmwareEnded):
            self._fail(ended)
        else:
            raise ended

    def _fail(self, ended: FirmwareEnded) -> None:
        meter = self._rig.meter
        said = self._firmware.explain(ended, meter.tick / TICKS_PER_S if meter.running else None)
        self._failure = RunStopped(ended.cause, said, "failed")
        self._exchange.give_up()
        self._rig.ecu.attention = True
