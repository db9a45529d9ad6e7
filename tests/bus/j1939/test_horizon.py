"""From a route to the ECU's picture of the road ahead, through the two frames."""

import math

import cantools
import numpy as np
import pytest

from emulator.bundled import bundled_folder
from emulator.bus.frames import EXTENDED, Frame
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.bus.j1939.sender import TruckSender
from emulator.ecu.situation import Situation, follow_road, road_ahead
from tests.truck_logs import TRUCK, assert_same_rows, joined
from vehicle_models.records import Rows, as_rows, new, new_rows
from vehicle_models.runtime import compiled
from vehicle_models.truck.drive import TruckSample
from vehicle_models.truck.route import Route

POSITION, SEGMENT = 0x18FF701C | EXTENDED, 0x18FF711C | EXTENDED
HILL = Route.by_distance("hill", [0, 110, 1010, 1011, 12_000], [50, 80, 0, 60, 0], [2, -3, 1, 1, 0], 0)


def frames_at(distances_m, route=HILL):
    samples = new_rows(TruckSample, len(distances_m))
    samples["distance_m"], samples["grade_pct"] = distances_m, -1.5
    return TruckSender(20.0, route=route).frames(samples)


@compiled
def follow(situations: Rows, trucks: Rows, least_m: Rows) -> None:
    for tick in range(len(trucks)):
        follow_road(situations[0], trucks[tick])
        least_m[tick] = situations[0].horizon_m


def situation_after(frames):
    """With the horizon's reach in each tick."""
    now, trucks = new(Situation), joined(TruckReceiver(TRUCK).replay([frames]))
    reach_m = np.zeros(len(trucks))
    follow(as_rows(now), trucks, reach_m)
    return now, reach_m


def test_plain_cantools_reads_the_map():
    database = cantools.database.load_file(bundled_folder("dbc") / "truck.dbc")
    frames = frames_at(np.full(1600, 30.0))
    told = [
        database.decode_message(can_id ^ EXTENDED, Frame(can_id, data).payload())
        for _, can_id, data, _ in frames[np.isin(frames["can_id"], [POSITION, SEGMENT])].tolist()
    ]
    assert told[0] == {"RouteDistance": 30, "Grade": -1.5, "PositionSignature": 0xCE11}
    road = {one["Segment"]: (one["SegmentGrade"], one["TargetSpeed"]) for one in told if "Segment" in one}
    assert sorted(road) == list(range(1, 321))
    assert [road[one] for one in (1, 4, 5, 41)] == [(2, 50), (-1, 50), (-3, 80), (1, 60)]
    assert [one for one, (_, speed_kmh) in road.items() if speed_kmh == 0] == [40]


def test_the_other_frames_are_as_without_a_map():
    frames = frames_at(np.arange(300.0))
    assert_same_rows(
        frames[~np.isin(frames["can_id"], [POSITION, SEGMENT])], frames_at(np.arange(300.0), None)
    )


def test_the_horizon_moves_with_the_truck_and_ends_at_the_destination():
    now, reach_m = situation_after(frames_at(np.arange(4000) * 0.25))
    assert reach_m[1600:].min() >= 7600 - 25 and reach_m.max() <= 8025
    assert now.destination_m == math.inf
    assert (road_ahead(now, 10), road_ahead(now, 5000)) == ((pytest.approx(-0.6, abs=0.01), 0), (1, 60))
    assert np.isnan([road_ahead(now, ahead_m) for ahead_m in (-1, now.horizon_m, math.nan, math.inf)]).all()

    now, _ = situation_after(frames_at(np.full(1700, 9000.0)))
    assert now.horizon_m == now.destination_m == 3000
    assert road_ahead(now, 2999) == (1, 0)


def test_a_lost_segment_shortens_the_horizon_until_it_comes_again():
    frames = frames_at(np.zeros(2000))
    _, reach_m = situation_after(np.delete(frames, np.flatnonzero(frames["can_id"] == SEGMENT)[10]))
    assert (reach_m[1600], reach_m[-1]) == (250, 8000)


@pytest.mark.parametrize("trouble", ["never sent", "silent", "another maker's", "cut short"])
def test_with_no_position_there_is_plainly_no_preview(trouble):
    frames = frames_at(np.zeros(300), None if trouble == "never sent" else HILL)
    ours = np.isin(frames["can_id"], [POSITION, SEGMENT])
    if trouble == "silent":
        frames = frames[~ours | (frames["time_us"] < 2e6)]
    elif trouble == "another maker's":
        frames["data"][ours] &= (1 << 48) - 1
    elif trouble == "cut short":
        frames["length"][ours] = 6
    now, _ = situation_after(frames)
    assert (now.horizon_m, now.destination_m) == (0, math.inf)
    assert np.isnan([now.distance_m, now.grade_pct, *road_ahead(now, 0)]).all()


def test_a_speed_trace_is_told_no_finer_than_by_signs():
    trace = Route.by_time("trace", np.arange(200), 43 + 9 * np.sin(np.arange(200) / 9))
    now, _ = situation_after(frames_at(np.zeros(600), trace))
    assert {road_ahead(now, ahead_m)[1] for ahead_m in range(0, 2000, 25)} == {30, 40, 50}
