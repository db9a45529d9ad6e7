"""The guardian's way to someone else's tester on a CAN bus. It must not lead to Numba."""

from emulator.bench.device_sender import DeviceSender
from emulator.bus.adapter import Adapter
from emulator.bus.can_link import CanLink
from emulator.bus.checksums import SOUND, E2eReceiver
from emulator.scenario.device import DeviceProfile


class DeviceSwitch:
    def __init__(
        self, adapter: Adapter, lock_name: str, profile: DeviceProfile, limits_v: tuple[float, float]
    ) -> None:
        self._adapter, self.lock_name, self._profile, self._limits_v = adapter, lock_name, profile, limits_v

    def open(self) -> None:
        self._link = CanLink(self._adapter)
        self._sender = DeviceSender(self._link.send, self._profile)
        self._receiver = E2eReceiver(self._profile.e2e)
        self._present_v = sum(self._limits_v) / 2

    def switch_off(self, again: bool = False) -> None:
        if again:
            self._link.revive()
        self._sender.switch_off(again)

    def let_go(self) -> None:
        self._sender.let_go()

    @property
    def busy(self) -> bool:
        return self._sender.busy

    def cycle(self) -> list[float]:
        frames = [frame for frame in self._link.receive() if self._receiver.judge(frame) == SOUND]
        feedback = self._profile.feedback
        self._present_v = [self._present_v, *feedback["voltage_v"].read_all(frames)][-1]
        self._sender.set_values(False, 0.0, self._limits_v, self._present_v)
        self._sender.tick()
        return feedback["current_a"].read_all(frames)

    def close(self) -> None:
        self._link.close()
