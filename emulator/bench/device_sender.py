"""The frames that someone else's tester is sent: its set values and its sequences, at the pace that it needs.

The guardian imports this, so it must not lead to Numba.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable

from emulator.bus.bits import frame_of
from emulator.bus.frames import Frame
from emulator.scenario.device import DeviceProfile, Mapped, Page, SequenceFrame, Setting

_REFRESH_S = 0.05
_CONNECT_EVERY_S = 1.0
# A clock of whole ticks misses a time that is due by its rounding.
_ROUNDING_S = 1e-6


class DeviceSender:
    """Each `tick` lets out the frames that are due, which is one if the tester needs a gap."""

    def __init__(
        self,
        send: Callable[[Frame], None],
        profile: DeviceProfile,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._send, self._profile, self._clock = send, profile, clock
        self._has_sign_bit = profile.sends_sign_bit
        self._counts: dict[int, int] = {}
        self._values: dict[str, float] = {}
        self._given: tuple[object, ...] = ()
        """What they were worked out from. Firmware is spoken to a hundred times faster than a bench."""
        self.heater_pct = 0.0
        self._payloads: dict[Page, int] = {}
        """A signal keeps its value until it is set again."""
        self._lengths: dict[Page, int] = {}
        self._set([*profile.fixed, *(Setting(target, 0.0) for target in profile.command.values())])
        self._cyclic = list(self._payloads)
        self._last_sent = dict.fromkeys(self._cyclic, (-math.inf, -1))
        self._script = deque[SequenceFrame | Page]()
        self._held_back: list[SequenceFrame] | None = None
        """The end of the stop sequence, between `switch_off` and `let_go`."""
        self._started, self._touched = False, True  # a run that was killed may have left it on
        self._quiet_until_s = self._connect_due_s = -math.inf
        self._wanted_a = 0.0

    @property
    def busy(self) -> bool:
        """In a sequence, during which every set value is zero."""
        return bool(self._script) or self._clock() < self._quiet_until_s - self._profile.frame_gap_s

    @property
    def live(self) -> bool:
        return self._started and not self.busy

    def connect(self) -> None:
        self._connect_due_s, self._held_back = -math.inf, None

    def start(self) -> None:
        """Zero set values go before the last frame, which is taken to switch the output on."""
        start = self._profile.start
        self._script = deque([*start[:-1], *self._cyclic, *start[-1:], *self._cyclic])
        self._started = self._touched = True

    def switch_off(self, again: bool = False) -> None:
        """Send zero set values and the stop sequence, but for its end, after which the tester may fall silent."""
        profile, stop = self._profile, self._profile.stop
        if again or self._touched:
            if again:
                self._set_all(stop)  # so that no frame of `connect` carries the output's old state
            elif self._connect_due_s == -math.inf and not self._started:
                self._set_all(profile.connect)  # as whoever left it on has
            end = self._end_of_stop(again)
            self._script = deque([*(profile.connect if again else ()), *self._currents_first(), *stop[:end]])
            self._held_back = stop[end:]
        self._started = self._touched = False
        self._quiet_until_s = min(self._quiet_until_s, self._clock() + profile.frame_gap_s)
        self._connect_due_s = math.inf

    def let_go(self) -> None:
        self._script += self._held_back or ()
        self._held_back = None

    def set_values(self, on: bool, current_a: float, limits_v: tuple[float, float], present_v: float) -> None:
        self._wanted_a, (lowest_v, highest_v) = current_a, limits_v
        resting_v = min(max(present_v, lowest_v), highest_v) if "voltage_v" in self._profile.command else 0.0
        heater_pct = self.heater_pct if self.heater_pct and self.live else 0.0
        given = on, current_a, limits_v, resting_v, heater_pct
        if self._values and given == self._given:
            return
        self._given = given
        values = {
            "current_a": abs(current_a) if self._has_sign_bit else current_a,
            "charge_current_a": max(-current_a, 0.0),
            "discharge_current_a": max(current_a, 0.0),
            "charging": float(current_a < 0),
            "discharging": float(current_a > 0),
            "min_voltage_v": lowest_v,
            "max_voltage_v": highest_v,
            "voltage_v": lowest_v if current_a > 0 else highest_v if current_a < 0 else resting_v,
            "enable": float(on),
            "heater_pct": heater_pct,
        }
        for key, target in self._profile.command.items():
            if values[key] != self._values.get(key):
                self._payloads[target.page] = target.write(self._payloads[target.page], values[key])
        self._values = values

    def tick(self) -> None:
        now_s, connect = self._clock(), self._profile.connect
        if connect and now_s >= self._connect_due_s and not (self._started or self._script):
            self._script, self._touched = deque(connect), True
            self._connect_due_s = now_s + _CONNECT_EVERY_S + sum(item.wait_s for item in connect)
        if now_s < self._quiet_until_s - _ROUNDING_S:
            return
        if self._script:
            self._play(self._script.popleft())
        elif self._started or self._held_back is not None:
            for page in self._due(now_s)[: 1 if self._profile.frame_gap_s else None]:
                self._put(page)

    def steady_gains(self, sent: list[Frame]) -> dict[int, tuple[Mapped, float]] | None:
        """Say how the next ticks differ from that which has just `sent` these, if only the current's size changes.

        By a frame's place, that is the signal which follows the current, and its ratio to it. None if more may differ.
        """
        command = self._profile.command
        if not (self.live and self._values) or self._profile.frame_gap_s:
            return None
        if [frame.can_id for frame in sent] != [page[0] for page in self._cyclic]:
            return None
        if self._values["heater_pct"] != self.heater_pct or ("voltage_v" in command and not self._wanted_a):
            return None
        keys = [key for key in command if key.endswith("current_a") and self._values[key]]
        if len(keys) > 1:
            return None
        return {
            self._cyclic.index(command[key].page): (command[key], self._values[key] / self._wanted_a)
            for key in keys
        }

    def catch_up(self, sent: list[Frame]) -> None:
        """Note that these, with the present set values, were sent for it."""
        for page, frame in zip(self._cyclic, sent, strict=True):
            self._last_sent[page] = self._last_sent[page][0], self._payloads[page]
            if (e2e := self._profile.e2e.get(frame.can_id)) and e2e.counter:
                self._counts[frame.can_id] = e2e.counter.read(frame.data)

    def _end_of_stop(self, again: bool) -> int:
        """Find the first frame that undoes `connect`. If that has not led to an answer, take the last to."""
        profile = self._profile
        connecting = _signals(profile.connect) - _signals(profile.start)
        undoing = (place for place, item in enumerate(profile.stop) if _signals([item]) & connecting)
        return next(undoing, len(profile.stop) - bool(again and profile.connect and profile.stop))

    def _due(self, now_s: float) -> list[Page]:
        """A current that falls to zero goes first, so that source and sink are never both set."""
        if len(self._cyclic) == 1 and not self._profile.frame_gap_s:
            return self._cyclic
        idle = self._profile.command.get("charge_current_a" if self._wanted_a >= 0 else "discharge_current_a")

        def changed(page: Page) -> bool:
            return self._payloads[page] != self._last_sent[page][1]

        def urgency(page: Page) -> tuple[bool, float]:
            return not (idle and page == idle.page and changed(page)), self._last_sent[page][0]

        refresh_s = _REFRESH_S - _ROUNDING_S if self._profile.frame_gap_s else 0.0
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

    def _set_all(self, sequence: list[SequenceFrame]) -> None:
        self._set(setting for item in sequence for setting in item.settings)

    def _set(self, settings: Iterable[tuple[Mapped, float]]) -> None:
        self._values = {}  # a sequence may write over a set value
        for target, value in settings:
            self._payloads[target.page] = target.write(self._payloads.get(target.page, 0), value)
            self._lengths[target.page] = target.message.length

    def _put(self, page: Page) -> None:
        can_id, data = page[0], self._payloads[page]
        if e2e := self._profile.e2e.get(can_id):
            self._counts[can_id] = e2e.next_count(self._counts.get(can_id))
            data = e2e.stamped(data, self._counts[can_id])
        self._send(frame_of(can_id, data, self._lengths[page]))
        now_s = self._clock()
        self._last_sent[page] = now_s, self._payloads[page]
        self._quiet_until_s = now_s + self._profile.frame_gap_s


def _signals(sequence: list[SequenceFrame]) -> set[tuple[Page, str]]:
    return {(target.page, target.signal.name) for item in sequence for target, _ in item.settings}
