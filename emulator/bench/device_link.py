"""A link that makes someone else's tester look like our BMU."""

import time
from collections.abc import Callable

from emulator.bench.device_feedback import DeviceFeedback
from emulator.bench.device_sender import DeviceSender
from emulator.bus.bmu_messages import MODE_OFF, BmuCommand, BmuHeater, MessageCodec
from emulator.bus.frames import Frame, Link
from emulator.scenario.device import DeviceProfile
from vehicle_models.records import as_floats


class DeviceLink:
    """Each `send` of a command is one tick of its `sender`."""

    def __init__(
        self, link: Link, profile: DeviceProfile, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._link, self._profile, self._clock = link, profile, clock
        self._command, self._heater = MessageCodec(BmuCommand), MessageCodec(BmuHeater)
        self._commanded, self._heating = as_floats(self._command.record), as_floats(self._heater.record)
        self.command, self.was_live = self._command.record, False
        """The last command, and whether it set the values, as it does outside a sequence."""
        self.sender, self.feedback = DeviceSender(link.send, profile, clock), DeviceFeedback(profile, clock)

    def reset(self) -> None:
        """Begin anew, with a tester that has just been powered up."""
        self.sender = DeviceSender(self._link.send, self._profile, self._clock)
        self.feedback.forget()

    def send(self, frame: Frame) -> None:
        if frame.can_id == self._command.can_id and self._command.decode(frame):
            self._set_values(self.sender.live)
            self.sender.tick()
        elif (
            frame.can_id == self._heater.can_id
            and "heater_pct" in self._profile.command
            and self._heater.decode(frame)
        ):
            _, self.sender.heater_pct = self._heating.tolist()

    def send_off(self) -> None:
        """Take a tick without a command."""
        self._set_values(False)
        self.sender.tick()

    def catch_up(self, current_a: float, sent: list[Frame]) -> None:
        """Note the current last commanded, and the frames that were sent for it by a shortcut."""
        self._commanded[2] = current_a
        self._set_values(True)
        self.sender.catch_up(sent)

    def receive(self) -> list[Frame]:
        return [ours for frame in self._link.receive() for ours in self.feedback.hear(frame)]

    def _set_values(self, is_live: bool) -> None:
        _, mode, asked_a, lowest_v, highest_v = self._commanded.tolist()
        self.was_live, on, limits_v = is_live, is_live and mode != MODE_OFF, (lowest_v, highest_v)
        current_a = self.feedback.follow(on, asked_a if on else 0.0, *limits_v)
        self.sender.set_values(on, current_a, limits_v, self.feedback.voltage_v)
