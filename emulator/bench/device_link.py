"""A link that makes someone else's tester look like our BMU."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable

from emulator.bench.device_feedback import DeviceFeedback
from emulator.bus.bmu_messages import MODE_OFF, BmuCommand, MessageCodec
from emulator.bus.frames import Frame, Link
from emulator.scenario.device import DeviceProfile, Mapped, Page, SequenceFrame, Setting

_REFRESH_S = 0.05
_CONNECT_EVERY_S = 1.0


class DeviceLink:
    """Each `send` of a command lets out the tester's frames that are due, which is one if it needs a gap."""

    def __init__(
        self, link: Link, profile: DeviceProfile, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._link, self._profile, self._clock = link, profile, clock
        self._command, self.feedback = MessageCodec(BmuCommand), DeviceFeedback(profile, clock)
        self._payloads: dict[Page, bytes] = {}
        """A signal keeps its value until it is set again."""
        self._lengths: dict[Page, int] = {}
        self._set([*profile.fixed, *(Setting(target, 0.0) for target in profile.command.values())])
        self._cyclic = list(self._payloads)
        self._last_sent = dict.fromkeys(self._cyclic, (-math.inf, b""))
        self._script = deque[SequenceFrame | Page]()
        self._started, self._touched = False, True  # a run that was killed may have left it on
        self._quiet_until_s = self._connect_due_s = -math.inf
        self._wanted_a = 0.0

    @property
    def busy(self) -> bool:
        """In a sequence, during which every set value is zero."""
        return bool(self._script) or self._clock() < self._quiet_until_s - self._profile.frame_gap_s

    def start(self) -> None:
        """Zero set values go before the last frame, which is taken to switch the output on."""
        start = self._profile.start
        self._script = deque([*start[:-1], *self._cyclic, *start[-1:], *self._cyclic])
        self._started = self._touched = True

    def stop(self) -> None:
        if self._touched:
            self._script = deque([*self._currents_first(), *self._profile.stop])
        self._started = self._touched = False
        self._quiet_until_s = min(self._quiet_until_s, self._clock() + self._profile.frame_gap_s)
        self._connect_due_s = math.inf

    def connect(self) -> None:
        self._connect_due_s = -math.inf
        self.feedback.forget()

    def send(self, frame: Frame) -> None:
        if frame.can_id != self._command.can_id or not self._command.decode(frame):
            return
        now_s, connect = self._clock(), self._profile.connect
        if connect and now_s >= self._connect_due_s and not (self._started or self._script):
            self._script, self._touched = deque(connect), True
            self._connect_due_s = now_s + _CONNECT_EVERY_S + sum(item.wait_s for item in connect)
        self._translate(self._command.record, self._started and not self.busy)  # type: ignore[arg-type]
        if now_s < self._quiet_until_s:
            return
        if self._script:
            self._play(self._script.popleft())
        elif self._started:
            for page in self._due(now_s)[: 1 if self._profile.frame_gap_s else None]:
                self._put(page)

    def receive(self) -> list[Frame]:
        return [ours for frame in self._link.receive() for ours in self.feedback.hear(frame)]

    def _translate(self, command: BmuCommand, live: bool) -> None:
        on = live and command.mode != MODE_OFF
        lowest_v, highest_v = command.min_voltage_v, command.max_voltage_v
        asked_a = command.current_a if on else 0.0
        self._wanted_a = current_a = self.feedback.follow(on, asked_a, lowest_v, highest_v)
        has_sign_bit = "charging" in self._profile.command or "discharging" in self._profile.command
        resting_v = min(max(self.feedback.voltage_v, lowest_v), highest_v)
        values = {
            "current_a": abs(current_a) if has_sign_bit else current_a,
            "charge_current_a": max(-current_a, 0.0),
            "discharge_current_a": max(current_a, 0.0),
            "charging": float(current_a < 0),
            "discharging": float(current_a > 0),
            "min_voltage_v": lowest_v,
            "max_voltage_v": highest_v,
            "voltage_v": lowest_v if current_a > 0 else highest_v if current_a < 0 else resting_v,
            "enable": float(on),
        }
        self._set(Setting(target, values[key]) for key, target in self._profile.command.items())

    def _due(self, now_s: float) -> list[Page]:
        """A current that falls to zero goes first, so that source and sink are never both set."""
        idle = self._profile.command.get("charge_current_a" if self._wanted_a >= 0 else "discharge_current_a")

        def changed(page: Page) -> bool:
            return self._payloads[page] != self._last_sent[page][1]

        def urgency(page: Page) -> tuple[bool, float]:
            return not (idle and page == idle.page and changed(page)), self._last_sent[page][0]

        refresh_s = _REFRESH_S if self._profile.frame_gap_s else 0.0
        due = (
            page for page in self._cyclic if changed(page) or now_s - self._last_sent[page][0] >= refresh_s
        )
        return sorted(due, key=urgency)

    def _currents_first(self) -> list[Page]:
        pages = {target.page for key, target in self._profile.command.items() if key.endswith("current_a")}
        return sorted(self._cyclic, key=lambda page: page not in pages)

    def _play(self, item: SequenceFrame | Page) -> None:
        if isinstance(item, SequenceFrame):
            self._set(item.settings)
            self._put(item.settings[0].target.page)
            self._quiet_until_s += item.wait_s
        else:
            self._put(item)

    def _set(self, settings: Iterable[tuple[Mapped, float]]) -> None:
        for target, value in settings:
            self._payloads[target.page] = target.write(self._payloads.get(target.page, bytes(8)), value)
            self._lengths[target.page] = target.message.length

    def _put(self, page: Page) -> None:
        self._link.send(Frame.from_bytes(page[0], self._payloads[page][: self._lengths[page]]))
        now_s = self._clock()
        self._last_sent[page] = now_s, self._payloads[page]
        self._quiet_until_s = now_s + self._profile.frame_gap_s
