"""Someone else's feedback as our status frames, and what stands in for a channel that a tester lacks."""

import math
from collections.abc import Callable
from typing import cast

from emulator.bus import bmu_messages as bmu
from emulator.bus.bmu_messages import BmuConditions, BmuStatus, MessageCodec
from emulator.bus.checksums import REPEATED, SOUND, E2eReceiver
from emulator.bus.e2e import COUNTER_VALUES
from emulator.bus.frames import Frame, Link
from emulator.scenario.device import FLAG_KEYS, DeviceProfile, Mapped
from vehicle_models.records import as_floats, dtype_of

_STALE_PERIODS, _LEAST_STALE_S = 10, 0.2
# Shares of the voltage limit, and of the current.
_AT_LIMIT, _FAR_BEYOND, _HELD_BACK = 0.003, 0.003, 0.97
_TAPER, _STEEP_TAPER, _RECOVERY = 0.9, 0.6, 1.02
_GROWTH_PER_HEADROOM, _STEEP_RECOVERY = 15.0, 1.3
_NEAR, _SOFT_START = 0.05, 0.02
_CONDITIONS_EVERY = 2


class Speaker:
    """Makes frames of one of our messages, with their counter and CRC."""

    def __init__(self, kind: type[BmuStatus | BmuConditions]) -> None:
        self._codec, self._has_spoken = MessageCodec(kind), False
        self.can_id, self.record = self._codec.can_id, self._codec.record
        # A vector is written to much faster than a record's fields.
        self._fields = as_floats(self._codec.record)
        self._places = {name: place for place, name in enumerate(dtype_of(cast(type, kind)).names or ())}

    def say(self, **values: float) -> Frame:
        self._has_spoken, values["counter"] = True, (self._fields.item(0) + 1) % COUNTER_VALUES
        for name, value in values.items():
            self._fields[self._places[name]] = value
        return self._codec.encode()

    def say_again(self) -> list[Frame]:
        """Repeat the last frame, if there was one, with its counter."""
        return [self._codec.encode()] if self._has_spoken else []

    def say_temperature(self, temperature_c: float) -> Frame:
        return self.say(
            **{f"{place}_temperature_c": temperature_c for place in ("cell", "ambient", "housing")}
        )


class DeviceFeedback:
    """A status follows each reading of the current, as long as all else that it needs is fresh."""

    def __init__(self, profile: DeviceProfile, clock: Callable[[], float]) -> None:
        self._profile, self._clock = profile, clock
        self.status, self.conditions = Speaker(BmuStatus), Speaker(BmuConditions)
        self.stale_s = max(_STALE_PERIODS * profile.feedback_period_s, _LEAST_STALE_S)
        self._needed = [key for key in profile.feedback if key != "temperature_c"]
        self.values: dict[str, float] = {}
        self._heard_s: dict[str, float] = {}
        self._frames: dict[str, Frame] = {}
        self._said_s, self._said_flags = -math.inf, self._flags
        self._on, self._asked_a, self._limit_v, self._ceiling_a = False, 0.0, 0.0, math.inf
        self._tapered = False
        self._receiver = E2eReceiver(profile.e2e)
        self._sources: dict[int, list[tuple[str, Mapped]]] = {}
        for key, source in profile.feedback.items():
            self._sources.setdefault(source.page[0], []).append((key, source))
        self.complaints: dict[int, str] = {}
        """Why the newest frame of a message was ignored, by its identifier."""
        self.first_complaint = ""

    @property
    def voltage_v(self) -> float:
        return self.values.get("voltage_v", 0.0)

    @property
    def _flags(self) -> list[float | None]:
        return list(map(self.values.get, FLAG_KEYS))

    def forget(self) -> None:
        self._heard_s.clear()
        self._receiver.forget()

    @property
    def is_complete(self) -> bool:
        """Whether all that a status needs has come since `forget`."""
        return all(key in self._heard_s for key in self._needed)

    def missing(self) -> list[Mapped]:
        return [source for key, source in self._profile.feedback.items() if key not in self._heard_s]

    def follow(self, on: bool, asked_a: float, lowest_v: float, highest_v: float) -> float:
        """Note the command, and give the current to set: less than asked when we taper for the tester."""
        limit_v = lowest_v if asked_a > 0 else highest_v
        is_new = limit_v != self._limit_v or asked_a * self._asked_a <= 0
        self._on, self._asked_a, self._limit_v = on, asked_a, limit_v
        if is_new:
            softly = not self._profile.limits_voltage and self._headroom < _NEAR
            self._ceiling_a, self._tapered = _SOFT_START * abs(asked_a) if softly else math.inf, False
        return math.copysign(min(abs(asked_a), self._ceiling_a), asked_a)

    def hear(self, frame: Frame) -> list[Frame]:
        if (sources := self._sources.get(frame.can_id)) is None:
            return []
        verdict = self._receiver.judge(frame)
        if verdict != SOUND or frame.length < sources[0][1].message.length:
            return self._ignore(frame, sources, verdict == REPEATED)
        self.complaints.pop(frame.can_id, None)
        now_s, ours, has_current = self._clock(), [], False
        for key, source in sources:
            if (value := source.read(frame)) is not None and math.isfinite(value):
                self.values[key], self._heard_s[key], self._frames[key] = value, now_s, frame
                has_current |= key == "current_a"
                if key == "temperature_c":
                    ours.append(self.conditions.say_temperature(value))
        if has_current and self._is_fresh(now_s):
            ours.append(self._as_status())
            self._said_s, self._said_flags = now_s, self._flags
        return ours

    def steady_span_v(self) -> tuple[float, float] | None:
        """The voltages at which the next status has the state of this tick's, if no flag changes. None if unsure."""
        if self.complaints or self.missing() or not self._profile.limits_voltage:
            return None
        if self._said_s != self._clock() or self._flags != self._said_flags:
            return None
        if "constant_voltage" in self.values or not self._asked_a:
            return -math.inf, math.inf
        edge_v = self._limit_v * (1 + math.copysign(2 * _AT_LIMIT, self._asked_a))
        span_v = (edge_v, math.inf) if self._asked_a > 0 else (-math.inf, edge_v)
        is_held = cast(BmuStatus, self.status.record).state == bmu.STATE_CONSTANT_VOLTAGE
        return span_v if span_v[0] < self.voltage_v < span_v[1] and not is_held else None

    def last_of(self, key: str) -> tuple[Frame, float, int]:
        """The last frame with a value, its time, and the last count of its message or -1."""
        frame = self._frames[key]
        return frame, self._heard_s[key], self._receiver.counts.get(frame.can_id, -1)

    def catch_up(self, key: str, frame: Frame, time_s: float, count: int) -> None:
        """Take back what `last_of` gave, once a shortcut has moved it on."""
        self.values[key] = cast(float, self._profile.feedback[key].read(frame))
        self._frames[key], self._heard_s[key], self._receiver.counts[frame.can_id] = frame, time_s, count

    def _is_fresh(self, now_s: float) -> bool:
        return now_s - min([self._heard_s.get(key, -math.inf) for key in self._needed]) < self.stale_s

    def _ignore(self, frame: Frame, sources: list[tuple[str, Mapped]], is_repeated: bool) -> list[Frame]:
        """Give a status with the same flaw, from which the ECU learns why its feedback has stopped."""
        message, e2e = sources[0][1].message, self._profile.e2e.get(frame.can_id)
        if frame.length < message.length:
            flaw = f"has {frame.length} bytes, and the DBC file gives it {message.length}"
        elif is_repeated:
            flaw = f"has a counter that stands still, or is outside the range in [e2e.{message.name}]"
        else:
            assert e2e and e2e.checksum
            flaw = (
                f"has the checksum 0x{e2e.checksum.read(frame.data):02X}, and [e2e.{message.name}] "
                f"gives 0x{e2e.due_checksum(frame.data):02X}"
            )
        self.complaints[frame.can_id] = f"{message.name} ({frame.payload().hex(' ').upper()}) {flaw}."
        self.first_complaint = self.first_complaint or self.complaints[frame.can_id]
        if not any(key in self._needed for key, _ in sources):
            return []
        return self.status.say_again() if is_repeated else [Frame(self.status.can_id, 0, 0)]

    def _as_status(self) -> Frame:
        values, current_a = self.values, self.values["current_a"]
        if "charging" in values or "discharging" in values:
            charging = values["charging"] != 0 if "charging" in values else values["discharging"] == 0
            current_a = -abs(current_a) if charging else abs(current_a)
        fault = bmu.DEVICE_FAULT if values.get("fault") else bmu.NO_FAULT
        state = bmu.STATE_FAULT if fault else bmu.STATE_CONSTANT_CURRENT if self._on else bmu.STATE_OFF
        if state == bmu.STATE_CONSTANT_CURRENT and self._asked_a and self._is_limited(current_a):
            state = bmu.STATE_CONSTANT_VOLTAGE
        return self.status.say(state=state, fault=fault, current_a=current_a, voltage_v=self.voltage_v)

    @property
    def _headroom(self) -> float:
        return math.copysign(1, self._asked_a) * (self.voltage_v / max(self._limit_v, 1e-3) - 1)

    def _is_limited(self, current_a: float) -> bool:
        headroom = self._headroom
        if not self._profile.limits_voltage:
            self._taper(abs(current_a), headroom)
            return self._tapered and self._ceiling_a < abs(self._asked_a)
        if "constant_voltage" in self.values:
            return self.values["constant_voltage"] != 0
        return headroom < _AT_LIMIT and abs(current_a) < _HELD_BACK * abs(self._asked_a)

    def _taper(self, flowing_a: float, headroom: float) -> None:
        """By shares of the current, so that it is stable whatever the cell's resistance."""
        if headroom < 0:
            share = _STEEP_TAPER if headroom < -_FAR_BEYOND else _TAPER
            self._ceiling_a = min(self._ceiling_a, share * min(flowing_a, abs(self._asked_a)))
            self._tapered = True
        else:
            growth = min(_RECOVERY + _GROWTH_PER_HEADROOM * headroom, _STEEP_RECOVERY)
            self._ceiling_a = max(self._ceiling_a * growth, abs(self._asked_a) / 1000)


class AssumedTemperature:
    """For a BMU that measures none: its conditions are made up, for as long as it sends its status."""

    def __init__(self, link: Link, temperature_c: float) -> None:
        self._link, self._temperature_c = link, temperature_c
        self._conditions, self._status_id = Speaker(BmuConditions), MessageCodec(BmuStatus).can_id
        self._statuses = 0

    def send(self, frame: Frame) -> None:
        self._link.send(frame)

    def receive(self) -> list[Frame]:
        frames = []
        for frame in self._link.receive():
            if frame.can_id == self._status_id:
                if self._statuses % _CONDITIONS_EVERY == 0:
                    frames.append(self._conditions.say_temperature(self._temperature_c))
                self._statuses += 1
            if frame.can_id != self._conditions.can_id:
                frames.append(frame)
        return frames
