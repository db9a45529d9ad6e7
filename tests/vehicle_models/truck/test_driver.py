from pathlib import Path

import numpy as np
import pytest

from emulator.files.route import read_route
from tests.trucks import TRUCKS, bundled_drive, drive, make_truck, spells
from vehicle_models.truck.route import Route


@pytest.mark.parametrize("name", TRUCKS)
def test_limits_are_kept_and_every_stop_is_made_at_its_line(name):
    samples, points = bundled_drive(name, "city"), read_route("city", Path()).waypoints
    limit_kmh = (
        3.6 * points["speed_m_s"][np.searchsorted(points["distance_m"], samples["distance_m"], "right") - 1]
    )
    assert (samples["speed_kmh"] - limit_kmh).max() < 5
    halts, stops = spells(samples["speed_kmh"] == 0), points[points["stops"]]
    assert samples["distance_m"][halts[:, 0]] == pytest.approx(stops["distance_m"], abs=1)
    assert (halts[:, 1] - halts[:, 0]) / 100 == pytest.approx(stops["stop_s"] + 0.6, abs=0.6)


@pytest.mark.parametrize("name", TRUCKS)
def test_pedals_move_smoothly_one_at_a_time(name):
    samples = bundled_drive(name, "city")
    assert not (samples["accelerator_pct"] * (samples["brake_pct"] + samples["retarder_pct"])).any()
    for pedal in ("accelerator_pct", "brake_pct"):
        assert np.abs(np.diff(samples[pedal])).max() < 4
        assert np.diff(spells(samples[pedal] > 0)).min() > 50
        assert len(spells(samples[pedal] > 0)) < 40


def test_the_driver_coasts_and_then_brakes_for_a_lower_limit():
    samples = drive(make_truck(), Route.by_distance("village", [0, 2000, 2500], [80, 30, 30]))
    braking = spells(samples["brake_pct"] > 0)[0]
    lifted = np.flatnonzero(samples["accelerator_pct"][: braking[0]])[-1]
    assert braking[0] - lifted > 400
    assert not samples["fuel_g_s"][lifted + 1 : lifted + 300].any()
    assert np.ptp(samples["speed_kmh"][braking]) / 3.6 / np.ptp(braking) * 100 == pytest.approx(0.9, abs=0.15)
    assert np.interp(2000, samples["distance_m"], samples["speed_kmh"]) == pytest.approx(30, abs=2)


def test_the_retarder_holds_a_descent_and_the_pedal_does_without_one():
    route = Route.by_distance("descent", [0, 3000], 70, -4)
    fitted, bare = (
        drive(make_truck("long-haul-40t", brakes={"retarder_torque_nm": nm}), route) for nm in (3500, 0)
    )
    assert fitted[-1]["retarder_pct"] > 30
    assert not fitted["brake_pct"].any()
    assert bare[-1]["brake_pct"] > 3
    assert not bare["retarder_pct"].any()
    assert [fitted[-1]["speed_kmh"], bare[-1]["speed_kmh"]] == pytest.approx([73, 73], abs=0.1)


def test_the_parking_brake_is_for_long_stops():
    samples = drive(
        make_truck(), Route.by_distance("stops", [0, 200, 400, 600], [30, 30, 30, 0], 0, [1, 10, 90, 1])
    )
    ((start, end),) = spells(samples["parking_brake"])
    assert samples["distance_m"][start:end] == pytest.approx(400, abs=0.5)
    assert end - start > 8000


def test_a_trace_within_the_trucks_power_is_followed_on_time():
    time_s = np.arange(601)
    speed_kmh = 25 - 25 * np.cos(2 * np.pi * time_s / 200)
    samples = drive(make_truck(), Route.by_time("waves", time_s, speed_kmh))
    assert len(samples) / 100 == pytest.approx(600, abs=6)
    assert np.abs(samples["speed_kmh"][99:60_000:100] - speed_kmh[1:]).max() < 2
