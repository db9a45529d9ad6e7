"""A link that makes someone else's tester look like our BMU."""

import time
from typing import cast

from emulator.bench.device_feedback import DeviceFeedback
from emulator.bench.device_sender import DeviceSender
from emulator.bus.bmu_messages import MODE_OFF, BmuCommand, MessageCodec
from emulator.bus.frames import Frame, Link
from emulator.scenario.device import DeviceProfile


class DeviceLink:
    """Each `send` of a command is one tick of its `sender`."""

    def __init__(self, link: Link, profile: DeviceProfile) -> None:
        self._link, self._command = link, MessageCodec(BmuCommand)
        self.sender, self.feedback = (
            DeviceSender(link.send, profile),
            DeviceFeedback(profile, time.perf_counter),
        )

    def send(self, frame: Frame) -> None:
        if frame.can_id != self._command.can_id or not self._command.decode(frame):
            return
        command = cast(BmuCommand, self._command.record)
        on, limits_v = (
            self.sender.live and command.mode != MODE_OFF,
            (command.min_voltage_v, command.max_voltage_v),
        )
        current_a = self.feedback.follow(on, command.current_a if on else 0.0, *limits_v)
        self.sender.set_values(on, current_a, limits_v, self.feedback.voltage_v)
        self.sender.tick()

    def receive(self) -> list[Frame]:
        return [ours for frame in self._link.receive() for ours in self.feedback.hear(frame)]
