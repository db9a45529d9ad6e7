"""The latest valid value of each input, taken from the best of the ECUs that send it."""

import math
import re
from typing import Annotated

from emulator.bus.codec import SignalLayout, describe_signal, read_raw, value_of
from emulator.bus.dbc import can_id_of
from emulator.bus.j1939.identifiers import ADDRESS_MASK, is_j1939, pgn_mask, special_raws
from emulator.bus.j1939.inputs import MAX_SELECTORS, Input, MappedSignal, Selection
from vehicle_models.records import Record, Rows, Shape
from vehicle_models.runtime import compiled

MAX_SOURCES = 6
AGEING_TICKS = 10
_MOST_RUNS = 8
_NEVER_US = 2**62
_NO_VALUE_LABEL = re.compile(r"sna\b|not.?avail|invalid|error|fehler|\binit", re.IGNORECASE)

# A value is stale after three of its periods, held between these two times.
_PERIODS_TO_STALE = 3
_SOONEST_STALE_US = 500_000
_LATEST_STALE_US = 3_500_000


class Source(Record):
    """One ECU that has sent a valid value."""

    address: int
    value: float
    last_valid: float
    varies: bool
    heard_us: int
    interval_us: int
    fresh_until_us: int
    times_chosen: int


class Selector(Record):
    """A multiplexer, and the runs of its raw values that select a signal."""

    layout: SignalLayout
    run_count: int
    firsts: Annotated[list[int], Shape(_MOST_RUNS)]
    lasts: Annotated[list[int], Shape(_MOST_RUNS)]


class Reading(Record):
    id_mask: int
    masked_id: int
    address_mask: int
    usual_address: int
    bytes_needed: int
    layout: SignalLayout
    selector_count: int
    first_error_raw: int
    first_unavailable_raw: int
    lowest: float
    highest: float
    strongest_wins: bool
    stale_after_us: int

    value: float
    fresh_until_us: int
    source_count: int
    """Above zero once any value has been valid. From then on the input is expected."""
    sources: Annotated[list[Source], Shape(MAX_SOURCES)]
    frames: int
    errors: int
    lost_ticks: int
    selectors: Annotated[list[Selector], Shape(MAX_SELECTORS)]


class Readings(Record):
    """One for each of `INPUTS` and `STAND_INS`. Compiled code that treats them alike takes them as rows."""

    speed_kmh: Reading
    accelerator_pct: Reading
    brake_pct: Reading
    brake_switch: Reading
    ebs_brake_switch: Reading
    clutch_switch: Reading
    abs_active: Reading
    retarder_pct: Reading
    engine_torque_pct: Reading
    engine_speed_rpm: Reading
    input_speed_rpm: Reading
    gear: Reading
    selected_gear: Reading
    shifting: Reading
    engaged: Reading
    battery_v: Reading
    tachograph_kmh: Reading
    front_axle_kmh: Reading


def describe_reading(reading: Reading, wanted: Input, mapped: MappedSignal | None) -> None:
    """Set up an empty `reading`. With nothing mapped, it matches no frame."""
    reading.value, reading.fresh_until_us, reading.masked_id = math.nan, _NEVER_US, -1
    if mapped is None:
        return
    _describe_identifier(reading, mapped)
    _describe_payload(reading, mapped)
    reading.first_error_raw, reading.first_unavailable_raw = _special_raws(mapped)
    reading.lowest, reading.highest = wanted.lowest, wanted.highest
    reading.strongest_wins = wanted.strongest_wins
    periods_us = _PERIODS_TO_STALE * round((mapped.message.cycle_time or 0) * 1000)
    reading.stale_after_us = min(max(periods_us, _SOONEST_STALE_US), _LATEST_STALE_US)


def _describe_identifier(reading: Reading, mapped: MappedSignal) -> None:
    can_id = can_id_of(mapped.message)
    reading.id_mask = -1
    if is_j1939(mapped.message):
        reading.id_mask = pgn_mask(can_id) | (0 if mapped.any_source else ADDRESS_MASK)
        reading.address_mask, reading.usual_address = ADDRESS_MASK, can_id & ADDRESS_MASK
    reading.masked_id = can_id & reading.id_mask


def _describe_payload(reading: Reading, mapped: MappedSignal) -> None:
    layout = reading.layout
    describe_signal(layout, mapped.signal)
    layout.scale, layout.offset = layout.scale * mapped.scale, layout.offset * mapped.scale + mapped.offset
    reading.bytes_needed = _bytes_needed(layout)
    reading.selector_count = len(mapped.selections)
    for selector, selection in zip(reading.selectors, mapped.selections, strict=False):
        _describe_selector(selector, selection)
        reading.bytes_needed = max(reading.bytes_needed, _bytes_needed(selector.layout))


def _describe_selector(selector: Selector, selection: Selection) -> None:
    """Pages beyond the first runs are not read, which makes a signal slower but never wrong."""
    describe_signal(selector.layout, selection.selector)
    raws = {raw for raw in selection.raws if raw < 2**selection.selector.length}
    firsts = sorted(raw for raw in raws if raw - 1 not in raws)[:_MOST_RUNS]
    lasts = sorted(raw for raw in raws if raw + 1 not in raws)[:_MOST_RUNS]
    selector.run_count = len(firsts)
    selector.firsts[: len(firsts)], selector.lasts[: len(lasts)] = firsts, lasts


def _bytes_needed(layout: SignalLayout) -> int:
    return 8 - layout.shift // 8 if layout.big_endian else (layout.shift + layout.bits + 7) // 8


def _special_raws(mapped: MappedSignal) -> tuple[int, int]:
    """The lowest raw values that mean an error and "not available"."""
    signal = mapped.signal
    if raws := special_raws(mapped.message, signal):
        return raws
    # Other DBC files give ranges that cannot be trusted, but they label their top values.
    labels = {raw: str(label).replace("_", " ") for raw, label in (signal.choices or {}).items()}
    first = 2 ** (signal.length - signal.is_signed)
    while _NO_VALUE_LABEL.search(labels.get(first - 1, "")):
        first -= 1
    return first, first


@compiled
def is_wanted(readings: Rows, can_id: int) -> bool:
    for reading in readings:  # noqa: SIM110 (Numba has no generators)
        if can_id & reading.id_mask == reading.masked_id:
            return True
    return False


@compiled
def read_frame(readings: Rows, can_id: int, data: int, length: int, time_us: int) -> bool:
    """Update the readings that the frame carries, and say whether there are any."""
    wanted = False
    for reading in readings:
        if can_id & reading.id_mask == reading.masked_id:
            wanted = True
            if length >= reading.bytes_needed and _is_selected(reading, data):
                _take(reading, can_id & reading.address_mask, _checked_value(reading, data), time_us)
    return wanted


@compiled
def age_readings(readings: Rows, time_us: int) -> None:
    """Every `AGEING_TICKS`: let go of what has gone stale."""
    for reading in readings:
        if time_us > reading.fresh_until_us:
            _choose(reading, time_us)
        if is_lost(reading):
            reading.lost_ticks += AGEING_TICKS


@compiled
def is_sent(reading: Reading) -> bool:
    return reading.source_count > 0


@compiled
def is_lost(reading: Reading) -> bool:
    return math.isnan(reading.value) and is_sent(reading)


@compiled
def is_on(reading: Reading) -> bool:
    return reading.value > 0


@compiled
def _is_selected(reading: Reading, data: int) -> bool:
    for level in range(reading.selector_count):
        selector, selected = reading.selectors[level], False
        raw = read_raw(selector.layout, data)
        for run in range(selector.run_count):
            selected |= selector.firsts[run] <= raw <= selector.lasts[run]
        if not selected:
            return False
    return True


@compiled
def _checked_value(reading: Reading, data: int) -> float:
    reading.frames += 1
    raw = read_raw(reading.layout, data)
    value = value_of(reading.layout, raw)
    if raw < reading.first_error_raw and reading.lowest <= value <= reading.highest:
        return value
    if raw < reading.first_unavailable_raw:
        reading.errors += 1
    return math.nan


@compiled
def _take(reading: Reading, address: int, value: float, time_us: int) -> None:
    slot = 0
    while slot < reading.source_count and reading.sources[slot].address != address:
        slot += 1
    if slot == reading.source_count:
        if math.isnan(value) or slot == MAX_SOURCES:
            return
        reading.source_count += 1
        newcomer = reading.sources[slot]
        newcomer.address, newcomer.last_valid, newcomer.heard_us = address, value, time_us
    _update(reading.sources[slot], value, time_us, reading.stale_after_us)
    _choose(reading, time_us)


@compiled
def _update(source: Source, value: float, time_us: int, stale_after_us: int) -> None:
    # Some loggers keep a frame a second. The shorter of two intervals tells that from a gap.
    interval_us = time_us - source.heard_us
    periods_us = min(_PERIODS_TO_STALE * min(interval_us, source.interval_us), _LATEST_STALE_US)
    source.fresh_until_us = time_us + max(stale_after_us, periods_us)
    source.value, source.heard_us, source.interval_us = value, time_us, interval_us
    if not math.isnan(value):
        source.varies |= value != source.last_valid
        source.last_valid = value


@compiled
def _choose(reading: Reading, time_us: int) -> None:
    best = -1
    for slot in range(reading.source_count):
        source = reading.sources[slot]
        valid = time_us <= source.fresh_until_us and not math.isnan(source.value)
        if valid and (best < 0 or _outranks(reading, source, reading.sources[best])):
            best = slot
    if best < 0:
        reading.value, reading.fresh_until_us = math.nan, _NEVER_US
        return
    chosen = reading.sources[best]
    chosen.times_chosen += 1
    reading.value, reading.fresh_until_us = chosen.value, chosen.fresh_until_us


@compiled
def _outranks(reading: Reading, source: Source, other: Source) -> bool:
    if reading.strongest_wins and source.value != other.value:
        return source.value > other.value
    # An ECU that lacks a signal may send a constant in place of "not available".
    if source.varies != other.varies:
        return source.varies
    if reading.usual_address in (source.address, other.address):
        return source.address == reading.usual_address
    return source.address < other.address
