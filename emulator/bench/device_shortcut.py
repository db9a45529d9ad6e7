"""Carries a translation on without Python, for as long as nothing but numbers changes.

It decides nothing. It repeats the last frames of the sender and of the feedback with a new current, voltage and
temperature. At anything else (a sign, a limit, a state, a flaw, a silence) it hands all back to them.
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np

from emulator.bench.device_link import DeviceLink
from emulator.bmu.plant import Plant
from emulator.bus.bits import frame_of
from emulator.bus.bmu_messages import BmuCommand, BmuConditions, BmuStatus, Port, decode, encode, start_port
from emulator.bus.codec import SignalLayout, read_raw, value_of, write_raw
from emulator.bus.e2e import next_counter
from emulator.bus.frames import Frame, TimedFrame
from emulator.bus.seals import Seal, count_in, is_sound, learn_seal, place_bits, restamped
from emulator.bus.stages import (
    Bus,
    Entry,
    Stage,
    frame_at,
    pass_on,
    push,
    python_stage,
    run_stage,
    take_frames,
)
from emulator.scenario.device import FEEDBACK_KEYS, DeviceProfile, Mapped
from vehicle_models.numerics import clamp
from vehicle_models.records import Address, Record, Shape, as_rows, dtype_of, new
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import floats_of
from vehicle_models.runtime.pointers import rows_at
from vehicle_models.units import TICK_S

_MOST_SENT, _MOST_HEARD = 4, len(FEEDBACK_KEYS)
_FLAG, _CURRENT, _VOLTAGE, _TEMPERATURE = range(4)
_ROLES = {"current_a": _CURRENT, "voltage_v": _VOLTAGE, "temperature_c": _TEMPERATURE}
_WORTH_TICKS, _WAIT_TICKS = 4, 10
"""After a stay that was too short to pay for taking over, it waits."""
_FIRST_TICK = 50
_PLANT, _STATUS, _CONDITIONS = map(dtype_of, (Plant, BmuStatus, BmuConditions))


class _Sent(Record):
    frame: TimedFrame
    seal: Seal
    current: SignalLayout
    gain: float
    """The signal is our current times this, which is 0 for a frame without it."""


class _Heard(Record):
    """A signal of the feedback."""

    role: int
    can_id: int
    length: int
    page_mask: int
    page_bits: int
    layout: SignalLayout
    seal: Seal
    last_count: int
    data: int
    tick: int
    """Those of the last frame that carried it."""


class _Course(Record):
    ticks: int
    is_on: bool
    to_python: Entry
    from_python: Entry
    plant_at: Address
    status_at: Address
    conditions_at: Address
    port: Port
    command: BmuCommand
    heater_pct: float
    """NaN if the profile does not carry it."""
    sent_count: int
    sent: Annotated[list[_Sent], Shape(_MOST_SENT)]
    heard_count: int
    heard: Annotated[list[_Heard], Shape(_MOST_HEARD)]
    fresh_ticks: int
    lowest_v: float
    highest_v: float
    has_sign_bit: bool
    translated: int
    """So many frames at the front of the bus are ours already."""


class Shortcut:
    """Its two stages call `to_tester` and `from_tester` in the ticks that it cannot do itself."""

    def __init__(
        self,
        device: DeviceLink,
        profile: DeviceProfile,
        plant: Plant,
        to_tester: Callable[[list[Frame]], list[Frame]],
        from_tester: Callable[[list[Frame]], list[Frame]],
        is_free: Callable[[], bool],
    ) -> None:
        self._device, self._profile, self._is_free = device, profile, is_free
        self._to_tester, self._from_tester = to_tester, from_tester
        self._course = course = new(_Course)
        rows = as_rows(course)
        self._ticks, self._is_on, self._translated = rows["ticks"], rows["is_on"], rows["translated"]
        self._sent, self._heard = rows["sent"][0], rows["heard"][0]
        self._posted: list[Frame] = []
        self._fits: bool | None = None
        self._began, self._not_before = 0, _FIRST_TICK
        there, back = python_stage(self._send_in_python), python_stage(self._hear_in_python)
        rows["to_python"], rows["from_python"] = there.entry, back.entry
        course.plant_at = as_rows(plant).ctypes.data
        course.status_at = as_rows(device.feedback.status.record).ctypes.data
        course.conditions_at = as_rows(device.feedback.conditions.record).ctypes.data
        self.to_tester, self.from_tester = Stage(_send, course, there, plant), Stage(_hear, course, back)

    @property
    def ticks(self) -> int:
        return int(self._ticks[0])

    def hand_back(self) -> None:
        """Bring the sender and the feedback up to date. Call this before anything else changes them."""
        self._posted = []
        if not self._is_on[0]:
            return
        self._is_on[0] = False
        if self.ticks - self._began < _WORTH_TICKS:
            self._not_before = self.ticks + _WAIT_TICKS
        sent = self._sent["frame"][: self._course.sent_count].tolist()
        self._device.catch_up(float(self._course.command.current_a), [Frame(*one[1:]) for one in sent])
        heard = self._heard[["can_id", "data", "length", "tick", "last_count"]].tolist()
        for key, (can_id, data, length, tick, count) in zip(self._profile.feedback, heard, strict=False):
            self._device.feedback.catch_up(key, Frame(can_id, data, length), tick * TICK_S, count)

    def _send_in_python(self, frames: list[Frame]) -> list[Frame]:
        self.hand_back()
        self._posted = self._to_tester(frames)
        return self._posted

    def _hear_in_python(self, frames: list[Frame]) -> list[Frame]:
        posted, translated = self._posted, int(self._translated[0])
        self.hand_back()
        ours = self._from_tester(frames[translated:])
        if posted and ours and self._device.was_live and self.ticks >= self._not_before and self._is_free():
            self._take_over(posted)
        return frames[:translated] + ours

    def _take_over(self, posted: list[Frame]) -> None:
        course, sender, feedback = self._course, self._device.sender, self._device.feedback
        if (gains := sender.steady_gains(posted)) is None or (span_v := feedback.steady_span_v()) is None:
            return
        if self._fits is None:
            self._fits = self._learn(posted)
        if not self._fits:
            return
        self._sent["frame"][: len(posted)], self._sent["gain"] = [(0, *frame) for frame in posted], 0.0
        for place, (target, gain) in gains.items():
            _describe(course.sent[place].current, target)
            course.sent[place].gain = gain
        for place, key in enumerate(self._profile.feedback):
            (frame, time_s, count), heard = feedback.last_of(key), course.heard[place]
            heard.data, heard.tick, heard.last_count = frame.data, round(time_s / TICK_S), count
        as_rows(course)["command"] = as_rows(self._device.command)
        course.heater_pct = sender.heater_pct if "heater_pct" in self._profile.command else math.nan
        course.lowest_v, course.highest_v = span_v
        course.port.status.voltage_v = feedback.voltage_v
        self._is_on[0], self._began = True, self.ticks

    def _learn(self, posted: list[Frame]) -> bool:
        """Fill in what never changes. False for a profile that it cannot follow."""
        course, profile = self._course, self._profile
        currents = [target for key, target in profile.command.items() if key.endswith("current_a")]
        signals = [one.signal for one in (*currents, *profile.feedback.values())]
        if any(one.is_float or one.length > 32 or len(one.multiplexer_ids or ()) > 1 for one in signals):
            return False
        if not len({frame.can_id for frame in posted}) == len(posted) <= _MOST_SENT:
            return False
        start_port(course.port, 0)
        course.sent_count, course.heard_count = len(posted), len(profile.feedback)
        course.fresh_ticks = int(self._device.feedback.stale_s / TICK_S) - 1
        course.has_sign_bit = "charging" in profile.feedback or "discharging" in profile.feedback
        seals = [(course.sent[place].seal, frame.can_id) for place, frame in enumerate(posted)]
        for place, (key, source) in enumerate(profile.feedback.items()):
            heard = course.heard[place]
            heard.role, heard.can_id, heard.length = (
                _ROLES.get(key, _FLAG),
                source.page[0],
                source.message.length,
            )
            heard.page_mask = frame_of(0, source.mask & ~source.bits.mask, 8).data
            heard.page_bits = frame_of(0, source.write_bits(0, 0), 8).data
            _describe(heard.layout, source)
            seals.append((heard.seal, source.page[0]))
        return all(learn_seal(seal, profile.e2e[can_id]) for seal, can_id in seals if can_id in profile.e2e)


def _describe(layout: SignalLayout, mapped: Mapped) -> None:
    place_bits(layout, mapped.bits)
    layout.signed, layout.scale, layout.offset = mapped.signal.is_signed, mapped.per_raw, mapped.at_zero
    layout.lowest_raw, layout.highest_raw = mapped.raw_range


@compiled
def _send(course: _Course, bus: Bus) -> None:
    faults = rows_at(course.plant_at, 1, _PLANT)[0].faults
    course.ticks += 1
    if not course.is_on or faults.power_cut or faults.wake_up_cut or not _is_as_before(course, bus):
        run_stage(course.to_python, bus)
        return
    course.command.current_a, bus.count = course.port.command.current_a, 0
    for place in range(course.sent_count):
        sent = course.sent[place]
        frame, layout = sent.frame, sent.current
        if sent.gain:
            # Divided as `Mapped` does, so that a half rounds the same way.
            raw = (sent.gain * course.command.current_a - layout.offset) / layout.scale
            frame.data = write_raw(
                layout, frame.data, int(np.rint(clamp(raw, layout.lowest_raw, layout.highest_raw)))
            )
        frame.data = restamped(sent.seal, frame.data)
        push(bus, frame.can_id, frame.data, frame.length)


@compiled
def _is_as_before(course: _Course, bus: Bus) -> bool:
    """Whether there is one command, in which only the size of the current is new."""
    port, commands = course.port, 0
    for index in range(bus.count):
        frame = frame_at(bus, index)
        if decode(port.command_layout, frame, floats_of(port.command)):
            commands += 1
        is_heater = decode(port.heater_layout, frame, floats_of(port.heater))
        if is_heater and abs(port.heater.duty_pct - course.heater_pct) > 0:
            return False
    now, before = port.command, course.command
    return bool(
        commands == 1
        and now.mode == before.mode
        and np.sign(now.current_a) == np.sign(before.current_a)
        and now.min_voltage_v == before.min_voltage_v
        and now.max_voltage_v == before.max_voltage_v
    )


@compiled
def _hear(course: _Course, bus: Bus) -> None:
    course.translated = 0
    if course.is_on:
        first, end = take_frames(bus)
        while first < end and _is_plain(course, frame_at(bus, first)):
            _translate(course, frame_at(bus, first), bus)
            first += 1
        if first == end:
            return
        course.translated = bus.count
        for index in range(first, end):
            pass_on(bus, frame_at(bus, index))
    run_stage(course.from_python, bus)


@compiled
def _carries(frame: TimedFrame, heard: _Heard) -> bool:
    return frame.can_id == heard.can_id and frame.data & heard.page_mask == heard.page_bits


@compiled
def _is_plain(course: _Course, frame: TimedFrame) -> bool:
    """Whether a frame is sound, comes in time and changes no state."""
    for place in range(course.heard_count):
        heard = course.heard[place]
        if heard.role != _TEMPERATURE and course.ticks - heard.tick >= course.fresh_ticks:
            return False
        if frame.can_id == heard.can_id and (
            frame.length < heard.length or not is_sound(heard.seal, frame.data, heard.last_count)
        ):
            return False
        if _carries(frame, heard):
            raw = read_raw(heard.layout, frame.data)
            if heard.role == _FLAG and raw != read_raw(heard.layout, heard.data):
                return False
            if (
                heard.role == _VOLTAGE
                and not course.lowest_v < value_of(heard.layout, raw) < course.highest_v
            ):
                return False
    return True


@compiled
def _translate(course: _Course, frame: TimedFrame, bus: Bus) -> None:
    status, conditions = (
        rows_at(course.status_at, 1, _STATUS)[0],
        rows_at(course.conditions_at, 1, _CONDITIONS)[0],
    )
    port, has_current = course.port, False
    for place in range(course.heard_count):
        heard = course.heard[place]
        if frame.can_id == heard.can_id:
            heard.last_count = count_in(heard.seal, frame.data)
        if not _carries(frame, heard):
            continue
        heard.data, heard.tick = frame.data, course.ticks
        value = value_of(heard.layout, read_raw(heard.layout, frame.data))
        if heard.role == _CURRENT:
            has_current = True
            status.current_a = math.copysign(value, status.current_a) if course.has_sign_bit else value
        elif heard.role == _VOLTAGE:
            port.status.voltage_v = value
        elif heard.role == _TEMPERATURE:
            conditions.counter = next_counter(conditions.counter)
            conditions.cell_temperature_c = conditions.ambient_temperature_c = value
            conditions.housing_temperature_c = value
            push(bus, port.conditions_layout.can_id, encode(port.conditions_layout, floats_of(conditions)), 8)
    if has_current:
        status.counter, status.voltage_v = next_counter(status.counter), port.status.voltage_v
        push(bus, port.status_layout.can_id, encode(port.status_layout, floats_of(status)), 8)
