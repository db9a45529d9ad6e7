import re

import pytest

from emulator.errors import InputError
from emulator.files.route import read_route
from emulator.files.tables.table import TableOptions

VDRI = "<s>,<v>,<grad>,<stop>\n"
TRACE = "time_s,speed_kmh\n"


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8", options=None):
        (tmp_path / "road.csv").write_text(text, encoding=encoding)
        return read_route("road.csv", tmp_path, options)

    return call


def test_a_stop_takes_up_the_next_target_speed(read):
    route = read(VDRI + "100,0,1,2\n110,36,2,0\n300,72,0,15\n500,0,-1,0\n")
    assert (route.name, route.timed, route.distance_m) == ("road", False, 400)
    assert route.waypoints["speed_m_s"][:3].tolist() == [10, 10, 20]
    assert route.waypoints["stops"].tolist() == [True, False, True, True]
    assert route.waypoints["stop_s"].tolist() == [2, 0, 15, 0]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_s,speed_kmh,grade_pct\n5,0,0\n15,36,1.5\n35,0,0\n", "utf-8"),
        ("cycSecs,cycMps,cycGrade,cycRoadType\n0,0,0,0\n10,10,0.015,0\n30,0,0,0\n", "utf-8-sig"),
        ("Time (s);Speed (km/h);Grade (%)\r\n0;0;0\r\n10;36;1,5\r\n30;0;0\r\n", "utf-16"),
        ("time_s,distance_m,speed_kmh,grade_pct\n0,0,0,0\n10,50,36,1.5\n30,150,0,0\n", "utf-8"),
    ],
)
def test_a_trace_reads_the_same_however_it_is_saved(read, text, encoding):
    route = read(text, encoding)
    assert route.timed
    assert route.waypoints["time_s"].tolist() == [0, 10, 30]
    assert route.waypoints["distance_m"] == pytest.approx([0, 50, 150])
    assert route.waypoints["grade_pct"] == pytest.approx([0, 1.5, 0])


def test_options_give_a_unit_and_a_level_road_is_noted(read):
    route = read("time_s,speed\n0,0\n10,10\n", options=TableOptions(speed="m/s"))
    assert route.distance_m == pytest.approx(50)
    assert "No grade_pct column: the road is level." in route.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRACE + "0,10\n", "at least two rows"),
        (TRACE + "0,0\n9,0\n", "nothing to drive"),
        (TRACE + "0,0\n5,9\n5,8\n", r"road.csv:4: the time goes from 5 to 5 s"),
        (TRACE + "0,0\n5,-9\n", r"road.csv:3: the speed is -9 km/h"),
        (TRACE + "0,0\n1e13,9\n", "Check the unit of its time"),
        (VDRI + "0,30,0,0\n4e13,0,0,0\n", "Check the unit of its distance"),
        ("speed_kmh,grade_pct\n0,0\n5,1\n", "needs a time_s column"),
        (VDRI + "0,30,0,0\n50,30,0,0\n40,0,0,0\n", r"road.csv:4: the distance goes from 50 to 40 m"),
        (VDRI + "0,30,0,0\n0,0,0,0\n", "ends where it starts"),
        (VDRI + "0,30,150,0\n50,0,0,0\n", r"road.csv:2: the grade is 150 %"),
        (VDRI + "0,30,0,0\n50,0,0,-1\n", r"road.csv:3: the stop is -1 s"),
        (VDRI + "0,0.01,0,0\n50,0,0,0\n", "too slow to drive"),
    ],
)
def test_a_bad_route_is_refused_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_noise_just_below_zero_is_a_standstill(read):
    route = read(TRACE + "0,-0.2\n10,36\n20,-0.003\n")
    assert (route.distance_m, route.waypoints["stops"].tolist()) == (100, [True, False, True])


def seconds_at(speed_kmh, *starts_s):
    return TRACE + "".join(f"{start + row},{speed_kmh}\n" for start in starts_s for row in range(12))


@pytest.mark.parametrize(
    ("text", "code", "said"),
    [
        (seconds_at(36, 0, 911), "data-gap", "road.csv:14: no rows for 900 s .* 9 km"),
        (VDRI + "0,60,0,0\n12.5,80,0,0\n95,0,0,0\n", "other-unit", 'distance = "km"'),
        (VDRI + "0,60,0.01,0\n900,80,-0.04,0\n2000,0,0,0\n", "other-unit", 'grade = "fraction"'),
        ("time_s,speed_kmh,distance_m\n0,20,0\n600,20,12000\n", "counter-disagrees", "3.333 km.* 12 km"),
    ],
)
def test_a_doubtful_route_is_read_with_a_warning(read, text, code, said):
    (warning,) = read(text).warnings
    assert warning.code == code
    assert re.search(said, warning.message)


def test_corners_and_a_pause_at_a_standstill_are_no_gap(read):
    assert not read(TRACE + "0,0\n1,2\n30,60\n3000,60\n3030,0\n").warnings
    assert not read(seconds_at(0, 0, 911) + "930,20\n").warnings


def test_real_routes_have_no_warning(data):
    paths = [*data.glob("routes/*"), *data.glob("vecto-jobs/**/*.vdri")]
    assert len(paths) > 10
    assert [path.name for path in paths if read_route(str(path), data).warnings] == []


@pytest.mark.parametrize(("name", "message"), [("citty", 'Did you mean "city"'), ("gone.vdri", "gone.vdri")])
def test_an_unknown_route_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_route(name, tmp_path)
