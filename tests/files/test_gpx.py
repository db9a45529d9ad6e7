"""GPX tracks and altitude columns, against the drive that they were made from."""

import gzip
from datetime import UTC, datetime

import numpy as np
import pytest

from emulator.errors import InputError
from emulator.files.route import read_route

# Ten minutes with two minutes of standing, over hills of 30 m: 3.1 % at the steepest.
TIME_S = np.arange(721.0)
SPEED_M_S = np.interp(
    TIME_S, [0, 20, 50, 280, 305, 425, 455, 670, 700, 720], [0, 0, 20, 20, 0, 0, 22, 22, 0, 0]
)
WAY_M = np.r_[0, np.cumsum((SPEED_M_S[1:] + SPEED_M_S[:-1]) / 2)]


def height_m(way_m):
    return 200 + 15 * np.sin(way_m / 480)


def grade_error_pct(route):
    at_m = route.waypoints["distance_m"]
    return np.sqrt(np.mean((route.waypoints["grade_pct"] - 100 * 15 / 480 * np.cos(at_m / 480)) ** 2))


def gpx(east_m, north_m, heights_m=None, times_s=None, point="trkpt", from_deg=10.0):
    """At 60° north, where a degree is 111,412 m northward and 55,800 m eastward."""
    rows = []
    for row, (east, north) in enumerate(zip(east_m, north_m, strict=True)):
        inner = "" if heights_m is None else f"<ele>{heights_m[row]:.1f}</ele>"
        if times_s is not None:
            inner += f"<time>{datetime.fromtimestamp(1.7e9 + times_s[row], UTC).isoformat()}</time>"
        longitude = (from_deg + east / 55_800 + 180) % 360 - 180
        rows.append(f'<{point} lat="{60 + north / 111_412:.7f}" lon="{longitude:.7f}">{inner}</{point}>')
    body = "".join(rows)
    body = (
        f"<rte>{body}</rte>"
        if point == "rtept"
        else f"<trk><name>Väg & bro</name><trkseg>{body}</trkseg></trk>"
    )
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">{body}</gpx>'
    )


def recorded(noise_m=0.0, rows=slice(None), timed=True, **how):
    east, north, up = np.random.default_rng(1).normal(0, noise_m, (3, len(WAY_M)))
    return gpx(
        (WAY_M + east)[rows],
        north[rows],
        (height_m(WAY_M) + up)[rows],
        TIME_S[rows] if timed else None,
        **how,
    )


@pytest.fixture
def read(tmp_path):
    def call(text, name="trip.gpx"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return read_route(name, tmp_path)

    return call


@pytest.mark.parametrize(
    ("noise_m", "every", "speed_m_s", "grade_pct"), [(0, 1, 0.1, 0.15), (3, 1, 0.4, 0.5), (2, 5, 0.5, 0.7)]
)
def test_a_recording_gives_the_drive(read, noise_m, every, speed_m_s, grade_pct):
    route = read(recorded(noise_m, slice(None, None, every)))
    found_m_s = route.waypoints["speed_m_s"]
    assert route.timed
    assert not route.warnings
    assert route.distance_m == pytest.approx(WAY_M[-1], rel=0.003)
    assert np.sqrt(np.mean((found_m_s - SPEED_M_S) ** 2)) < speed_m_s
    assert not found_m_s[320:410].any()
    assert grade_error_pct(route) < grade_pct


def test_jumps_and_lost_fixes_are_left_out(read):
    north, up = np.zeros(len(WAY_M)), height_m(WAY_M)
    north[[100, 360]], north[500:505], up[150], up[200:215] = 60, 4000, 900, 0
    route = read(gpx(WAY_M, north, up, TIME_S))
    assert abs(route.waypoints["speed_m_s"] - SPEED_M_S).max() < 0.7
    assert grade_error_pct(route) < 0.2


def test_a_pause_is_stood_and_a_tunnel_is_driven_with_a_warning(read):
    paused = read(recorded(rows=np.r_[:305, 430:721]))
    assert not paused.warnings
    assert not paused.waypoints["speed_m_s"][315:415].any()
    tunnel = read(recorded(rows=np.r_[:100, 200:721]))
    assert [code for code, _ in tunnel.warnings] == ["data-gap"]
    assert tunnel.waypoints["speed_m_s"][150] == pytest.approx(20, abs=0.1)


def test_without_times_the_bends_set_the_speed(read):
    turn = np.linspace(0, np.pi, 30)
    east, north = np.r_[-2000, 100 * np.sin(turn), -2000], np.r_[0, 100 - 100 * np.cos(turn), 200]
    route = read(gpx(east, north, point="rtept"))
    speed_kmh = route.waypoints["speed_m_s"] * 3.6
    assert route.distance_m == pytest.approx(4000 + 100 * np.pi, rel=0.002)
    assert (speed_kmh.max(), speed_kmh.min()) == pytest.approx((85, 40))  # √(1.5 m/s² · 100 m) is 44 km/h
    assert np.flatnonzero(route.waypoints["stops"]).tolist() == [0, len(speed_kmh) - 1]
    wandering = read(recorded(3, timed=False))
    assert wandering.distance_m == pytest.approx(WAY_M[-1], rel=0.01)
    assert grade_error_pct(wandering) < 0.6


def test_a_file_as_it_may_be_saved(read):
    text = recorded()
    length_m = read(text).distance_m
    for content in (text.encode("utf-16"), text.encode("cp1252"), f"\n{text}", recorded(from_deg=179.95)):
        assert read(content).distance_m == pytest.approx(length_m, abs=0.1)
    assert read(gzip.compress(text.encode()), "trip.GPX.gz").distance_m == length_m
    assert "cut short" in read(text[:30_000]).notes[0]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no track or route"),
        ('<gpx><wpt lat="1" lon="2"/></gpx>', "no track or route"),
        ('<gpx>\n<trkpt lat="91" lon="2"/></gpx>', "trip.gpx:2: lat is '91'"),
        ('<gpx><trkpt lat="9" lon="2"><time>noon</time></trkpt></gpx>', "the time 'noon'"),
        ("<gpx>\n\n<trk></gpx>", "trip.gpx:3: this is not sound XML"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "entity"),
        (gpx([0, 1, 2], [0, 0, 0], times_s=[0, 1, 2]), "nothing to drive"),
        (gpx(WAY_M, 0 * WAY_M, times_s=TIME_S / 10), "km/h. Correct its times"),
        (gpx([0, 900], [0, 0], times_s=[0, 4e6]), "46 days"),
    ],
    ids=range(9),
)
def test_a_file_that_is_no_route_says_why(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


def test_an_altitude_column(read):
    drawn = read(
        "distance_m,speed_kmh,Elevation (ft)\n0,50,0\n1000,50,100\n1000,0,100\n1500,50,50\n", "drawn.csv"
    )
    assert drawn.waypoints["grade_pct"] == pytest.approx([3.05, -3.05, -3.05, -3.05], abs=0.01)
    rows = zip(TIME_S, SPEED_M_S, np.round(height_m(WAY_M)), strict=True)
    text = "time_s,speed [m/s],altitude_m\n" + "".join(f"{t},{v},{h if t % 7 else ''}\n" for t, v, h in rows)
    assert grade_error_pct(read(text, "rounded.csv")) < 0.3
    both = read("distance_m,speed_kmh,grade_pct,height\n0,50,2,high\n900,50,2,low\n", "both.csv")
    assert both.waypoints["grade_pct"].tolist() == [2, 2]
    with pytest.raises(InputError, match=r"steep.csv:2: the altitude gives a grade"):
        read("distance_m,speed_kmh,altitude_m\n0,50,0\n500,50,400\n", "steep.csv")
