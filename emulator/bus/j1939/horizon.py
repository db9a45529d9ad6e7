"""The road ahead on the bus: what a map says of it, and the two frames that carry that.

HPOS tells where the truck is. HSEG tells of one segment of the road, and goes round all that lie within
the horizon, so a receiver that starts late or loses a frame is whole again after one round.
"""

import math
from typing import Annotated

from emulator.bus.codec import SignalLayout, describe_signal, raw_of, read_raw, value_of, write_raw
from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.j1939.signals import TruckSignals
from vehicle_models.records import Record, Rows, Shape
from vehicle_models.runtime import compiled, outlined
from vehicle_models.units import KMH_PER_M_S

SEGMENT_M, SEGMENTS = 25.0, 320
_SIGNATURE = 0xCE11
_STALE_US = 500_000
_SIGN_STEP_KMH = 10.0
_ALL_ONES = -1


class HorizonLayout(Record):
    position_id: int
    segment_id: int
    signature: SignalLayout
    """The same in both. Makers use proprietary groups as they like, so the identifier is no proof."""
    distance: SignalLayout
    grade: SignalLayout
    segment: SignalLayout
    last_segment: SignalLayout
    segment_grade: SignalLayout
    target_speed: SignalLayout


class HorizonRound(Record):
    """The segments that go round. Each is sent dozens of times, so its payload is kept."""

    turn: int
    segments: Annotated[list[int], Shape(SEGMENTS)]
    payloads: Annotated[list[int], Shape(SEGMENTS)]
    """0, which no payload is, until its first turn."""


class HorizonListener(Record):
    layout: HorizonLayout
    fresh_until_us: int


def describe_horizon(layout: HorizonLayout) -> None:
    position, segment = (bundled_dbc("truck").get_message_by_name(name) for name in ("HPOS", "HSEG"))
    layout.position_id, layout.segment_id = can_id_of(position), can_id_of(segment)
    for field, message, name in (
        (layout.signature, position, "PositionSignature"),
        (layout.distance, position, "RouteDistance"),
        (layout.grade, position, "Grade"),
        (layout.segment, segment, "Segment"),
        (layout.last_segment, segment, "LastSegment"),
        (layout.segment_grade, segment, "SegmentGrade"),
        (layout.target_speed, segment, "TargetSpeed"),
    ):
        describe_signal(field, message.get_signal_by_name(name))


@compiled
def position_data(layout: HorizonLayout, distance_m: float, grade_pct: float) -> int:
    data = _put(_put(_ALL_ONES, layout.distance, distance_m), layout.grade, grade_pct)
    return write_raw(layout.signature, data, _SIGNATURE)


@compiled
def next_segment_data(layout: HorizonLayout, sent: HorizonRound, points: Rows, distance_m: float) -> int:
    """Give the payload for the segment whose turn it is."""
    here, turn = int(distance_m / SEGMENT_M), sent.turn
    segment, sent.turn = here + (turn - here) % SEGMENTS, (turn + 1) % SEGMENTS
    if sent.segments[turn] != segment or sent.payloads[turn] == 0:
        sent.segments[turn], sent.payloads[turn] = segment, _segment_data(layout, points, segment)
    return sent.payloads[turn]


@outlined
def _segment_data(layout: HorizonLayout, points: Rows, segment: int) -> int:
    """Beyond the route's end, all is "not available"."""
    end_m = points[len(points) - 1].distance_m
    data, from_m = write_raw(layout.signature, _ALL_ONES, _SIGNATURE), segment * SEGMENT_M
    if from_m >= end_m:
        return data
    grade_pct, speed_kmh = _mapped(points, from_m, min(from_m + SEGMENT_M, end_m))
    data = _put(data, layout.segment, float(segment))
    data = _put(data, layout.last_segment, 1.0 if from_m + SEGMENT_M >= end_m else 0.0)
    return _put(_put(data, layout.segment_grade, grade_pct), layout.target_speed, speed_kmh)


@compiled
def _mapped(points: Rows, from_m: float, to_m: float) -> tuple[float, float]:
    """Give a stretch's mean grade and its lowest target speed, which is 0 if it holds or ends at a stop."""
    row, beyond, last = 0, len(points) - 1, len(points) - 1
    while beyond - row > 1:
        middle = (row + beyond) // 2
        row, beyond = (middle, beyond) if points[middle].distance_m <= from_m else (row, middle)
    climb, speed_m_s, stops = 0.0, math.inf, False
    while row < last and points[row].distance_m < to_m:
        point, following = points[row], points[row + 1]
        climb += point.grade_pct * (min(following.distance_m, to_m) - max(point.distance_m, from_m))
        speed_m_s = min(speed_m_s, point.speed_m_s)
        stops |= following.stops and following.distance_m <= to_m
        row += 1
    speed_kmh = max(speed_m_s * KMH_PER_M_S, 1.0)
    if points[last].time_s > 0:
        # A map would know a trace's speeds no better than signs do.
        speed_kmh = _SIGN_STEP_KMH * max(math.floor(speed_kmh / _SIGN_STEP_KMH + 0.5), 1)
    return climb / (to_m - from_m), 0.0 if stops else speed_kmh


@compiled
def is_horizon(layout: HorizonLayout, can_id: int, data: int, length: int) -> bool:
    if can_id != layout.position_id and can_id != layout.segment_id:
        return False
    return length == 8 and read_raw(layout.signature, data) == _SIGNATURE


@compiled
def hear_horizon(
    listener: HorizonListener, signals: TruckSignals, can_id: int, data: int, time_us: int
) -> None:
    """Take a frame for which `is_horizon` holds."""
    if can_id == listener.layout.position_id:
        read_position(listener.layout, data, signals)
        listener.fresh_until_us = time_us + _STALE_US
    else:
        read_segment(listener.layout, data, signals)


@compiled
def read_position(layout: HorizonLayout, data: int, signals: TruckSignals) -> None:
    signals.distance_m, signals.grade_pct = _read(layout.distance, data), _read(layout.grade, data)


@compiled
def read_segment(layout: HorizonLayout, data: int, signals: TruckSignals) -> None:
    signals.segment, signals.last_segment = _read(layout.segment, data), _read(layout.last_segment, data) > 0
    signals.segment_grade_pct = _read(layout.segment_grade, data)
    signals.segment_speed_kmh = _read(layout.target_speed, data)


@compiled
def age_horizon(listener: HorizonListener, signals: TruckSignals, time_us: int) -> None:
    if time_us > listener.fresh_until_us:
        signals.distance_m = signals.grade_pct = math.nan


@compiled
def _put(data: int, layout: SignalLayout, value: float) -> int:
    return write_raw(layout, data, raw_of(layout, value))


@compiled
def _read(layout: SignalLayout, data: int) -> float:
    raw = read_raw(layout, data)
    return value_of(layout, raw) if layout.lowest_raw <= raw <= layout.highest_raw else math.nan
