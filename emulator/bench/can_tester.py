"""A real tester on a CAN bus: our BMU, or someone else's behind a device profile."""

import time

from emulator.bench.device_tester import Translation, with_assumed_temperature
from emulator.bus.frames import Frame
from emulator.scenario.bench import Abilities, Bench
from emulator.world.off import SpareSwitch
from emulator.world.simulation import Simulation
from emulator.world.stops import RunStopped
from emulator.world.tester import Setup, Tester


class CanTester(Tester):
    kind = "can"
    abilities = Abilities(real_cell=True)
    keys = (
        *("interface", "channel", "bitrate", "options", "profile"),
        *("wait_s", "off_wait_s", "assumed_temperature_c"),
    )
    required_keys = ("interface", "channel")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        given, profile = setup.bench.bmu, setup.bench.profile
        self.answer_s, self._bus = given.wait_s, setup.buses.open("bmu", given, setup.bench.commands)
        self._setup, self._device = setup, None
        if profile:
            self.translation = Translation(self, setup, profile, self._bus, time.perf_counter)
            self._device, self.has_timeout = self.translation.device, profile.has_timeout
        else:
            self._link = with_assumed_temperature(self._bus, self, setup)
        self._status_id = (
            profile.feedback["current_a"].page[0] if profile else int(setup.rig.port.status_layout.can_id)
        )
        self._bus.taps.append(self._note_arrival)

    @classmethod
    def describe(cls, bench: Bench) -> str:
        return f"on {bench.bmu}"

    def attach(self, world: Simulation) -> None:
        if self._device:
            self.translation.attach(world)

    def connect(self) -> None:
        if self._device:
            self.translation.connect()

    def enable(self) -> None:
        if self._device:
            self._device.sender.start()

    def command(self, frames: list[Frame]) -> None:
        if self._device:
            self.translation.command(frames)
            return
        for frame in frames:
            self._link.send(frame)

    def read(self) -> list[Frame]:
        return self.translation.read() if self._device else self._link.receive()

    def switch_off(self, again: bool = False) -> None:
        if again:
            self._bus.revive()
        if self._device:
            self._device.sender.switch_off(again)

    def let_go(self) -> None:
        if self._device:
            self._device.sender.let_go()

    def reopen(self) -> None:
        self._bus.reopen()

    def spare_switch(self) -> SpareSwitch | None:
        bench, adapter, envelope = self._setup.bench, self._bus.adapter, self._setup.rig.ecu.envelope
        # No other process can reach python-can's virtual bus.
        if self.has_timeout or bench.profile is None or adapter.interface == "virtual":
            return None
        from emulator.bench.device_switch import DeviceSwitch

        limits_v = float(envelope.min_voltage_v), float(envelope.max_voltage_v)
        return DeviceSwitch(adapter, str(adapter.lock_name(bench.commands)), bench.profile, limits_v)

    @property
    def busy(self) -> bool:
        return self._device is not None and self._device.sender.busy

    def failure(self, suspected: bool = False) -> RunStopped | None:
        return RunStopped(self._bus.cause_code, self._bus.death) if suspected and self._bus.broken else None

    def _note_arrival(self, time_s: float, frame: Frame) -> None:
        if frame.can_id == self._status_id:
            self.answered_s = time_s
