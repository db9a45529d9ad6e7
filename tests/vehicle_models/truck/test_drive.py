from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator
from scipy.optimize import brentq

from emulator.files.route import read_route
from tests.truck_energy import energy_account, imbalance_pct
from tests.trucks import ROUTES, TRUCKS, bundled_drive, drive, make_truck
from vehicle_models.records import as_record
from vehicle_models.truck.drive import UndrivableError, drive_route, estimated_duration_s
from vehicle_models.truck.engine import drag_torque_nm
from vehicle_models.truck.route import Route

pytestmark = pytest.mark.slow

PUBLIC_ROUTES = [
    "HHDDTCruiseSmooth.csv",
    "LongHaul.vdri",
    "RegionalDelivery.vdri",
    "Regional_Delivery_1m.vdri",
    "Urban.vdri",
    "UrbanDelivery.vdri",
    "longHaulDriveCycle.csv",
]


def check_whole_drive(truck, route):
    """Gives the duration."""
    seen = {"ticks": 0, "metres": 0.0}

    def chunks():
        for chunk in drive_route(truck, route):
            assert 0 < len(chunk) <= 30_000
            assert len(chunk) % 100 == 0
            assert seen["ticks"] or chunk[0]["speed_kmh"] == 0
            assert chunk["engine_speed_rpm"].min() > truck.engine.idle_speed_rpm - 30
            assert chunk["engine_speed_rpm"].max() < truck.engine.full_load_speed_rpm[-1]
            seen["ticks"] += len(chunk)
            seen["metres"] += chunk["speed_kmh"].sum() / 360
            yield chunk
        assert chunk[-1]["speed_kmh"] == 0

    assert abs(imbalance_pct(energy_account(truck, chunks()))) < 0.01
    assert seen["metres"] == pytest.approx(route.distance_m, abs=1.5)
    return seen["ticks"] / 100


@pytest.mark.parametrize("truck", TRUCKS)
@pytest.mark.parametrize("name", ROUTES)
def test_bundled_routes_are_covered_and_the_energy_adds_up(truck, name):
    route = read_route(name, Path())
    assert check_whole_drive(make_truck(truck), route) == pytest.approx(estimated_duration_s(route), rel=0.1)


@pytest.mark.parametrize("truck", TRUCKS)
@pytest.mark.parametrize("name", PUBLIC_ROUTES)
def test_public_routes_are_covered_and_the_energy_adds_up(data, truck, name):
    check_whole_drive(make_truck(truck), read_route(name, data / "routes"))


@given(
    name=st.sampled_from(TRUCKS),
    load=st.floats(0.4, 1.5),
    timed=st.booleans(),
    legs=st.lists(
        st.tuples(st.integers(5, 200), st.sampled_from([0, 2, 15, 50, 90]), st.integers(-8, 12)),
        min_size=1,
        max_size=8,
    ),
)
def test_any_road_is_covered(name, load, timed, legs):
    truck = make_truck(name, mass_kg=make_truck(name).mass_kg * load)
    steps, speed_kmh, grade_pct = np.transpose([(0, 0, 0), (20, 30, 0), *legs, (20, 0, 0)])
    build = Route.by_time if timed else Route.by_distance
    check_whole_drive(truck, build("random", np.cumsum(steps), speed_kmh, grade_pct))


def test_the_city_takes_about_forty_minutes():
    assert len(bundled_drive("distribution-18t", "city")) / 6000 == pytest.approx(40, abs=2.5)


def wheel_power_w(speed_m_s, grade_pct):
    """For the 40 t truck."""
    angle = np.arctan(grade_pct / 100)
    return (
        40e3 * 9.81 * (0.0059 * np.cos(angle) + np.sin(angle)) + 1.19 / 2 * 6.3 * speed_m_s**2
    ) * speed_m_s


def test_cruising_takes_the_power_of_the_road_load_equation():
    truck = make_truck("long-haul-40t")
    end = drive(truck, Route.by_distance("rise", [0, 3000], 80, 0.5))[-1]
    combustion_nm = end["engine_torque_pct"] / 100 * truck.engine.reference_torque_nm
    net_nm = combustion_nm - drag_torque_nm(as_record(truck.engine), end["engine_speed_rpm"])
    assert end["speed_kmh"] == pytest.approx(80)
    assert net_nm * end["engine_speed_rpm"] * np.pi / 30 == pytest.approx(
        wheel_power_w(80 / 3.6, 0.5) / 0.94 + 4000
    )


@pytest.mark.parametrize("grade_pct", [4, 8, 15, 25])
def test_a_weak_truck_climbs_at_nearly_the_speed_of_its_rated_power(grade_pct):
    samples = drive(make_truck("long-haul-40t"), Route.by_distance("hill", [0, 5000], 85, grade_pct))
    best_kmh = 3.6 * brentq(lambda speed: wheel_power_w(speed, grade_pct) - 0.94 * (351e3 - 4e3), 0, 50)
    assert 0.75 * best_kmh < samples[-1]["speed_kmh"] < best_kmh
    assert samples[-1]["distance_m"] == pytest.approx(5000, rel=0.005)


def test_a_trace_waits_for_a_weak_truck():
    route = Route.by_time("hill", [0, 10, 200, 230], [0, 90, 90, 0], 6)
    assert check_whole_drive(make_truck("long-haul-40t"), route) > 400


@pytest.mark.parametrize("build", [Route.by_time, Route.by_distance])
def test_an_impossible_grade_ends_with_its_place(build):
    route = build("wall", [0, 10, 100, 900], [0, 20, 20, 0], [0, 0, 38, 38])
    with pytest.raises(
        UndrivableError, match=r"wall: city-bus, at 30000 kg, cannot climb the 38 % grade at \d+ m"
    ):
        drive(make_truck("city-bus", mass_kg=30e3), route)


def test_a_slide_on_ice_ends_too():
    with pytest.raises(UndrivableError, match="slides away on the -20 % grade"):
        drive(make_truck(brakes={"tyre_friction": 0.05}), Route.by_distance("ice", [0, 500], [40, 0], -20))


def test_the_account_finds_the_height_and_notices_a_wrong_truck():
    truck = make_truck()
    samples = drive(truck, Route.by_distance("ramp", [0, 1, 1000], [0, 40, 0], 5))
    height_m = 1000 * np.sin(np.arctan(0.05))
    assert energy_account(truck, [samples])["height_j"] == pytest.approx(18e3 * 9.81 * height_m, rel=1e-3)
    assert abs(imbalance_pct(energy_account(make_truck(mass_kg=18_050), [samples]))) > 0.1


def test_long_haul_fuel_agrees_with_the_public_map(data):
    truck = make_truck("long-haul-40t")
    samples, engine = (
        drive(truck, read_route("LongHaul.vdri", data / "routes"))[::10],
        as_record(truck.engine),
    )
    points = np.loadtxt(data / "trucks/40t_Long_Haul_Truck.vmap", delimiter=",", skiprows=1, encoding="utf-8")
    rpm = samples["engine_speed_rpm"].clip(560)
    net_nm = samples["engine_torque_pct"] / 100 * engine.reference_torque_nm - [
        drag_torque_nm(engine, n) for n in rpm
    ]
    # The fitted curves stray a few newton metres past the map's edges.
    edged = np.concatenate([points, points[points[:, 1] < 0] - [0, 30, 0]])
    mapped_g_h = LinearNDInterpolator(edged[:, :2], edged[:, 2])(rpm, net_nm * 0.997)
    assert samples["fuel_g_s"].sum() == pytest.approx(mapped_g_h.sum() / 3600, rel=0.015)
    assert 30 < samples["fuel_g_s"].sum() / 10 / 835 / 1.082 < 42
