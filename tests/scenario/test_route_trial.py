import pytest

from emulator.errors import InputError
from emulator.scenario.route_trial import take_lap, try_route
from emulator.scenario.scenario import read_scenario

TRACE, TARGETS = "time_s,speed_kmh\n", "distance_m,speed_kmh\n"


@pytest.fixture
def load(tmp_path):
    def call(*settings, step="drive", **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        (tmp_path / "s.toml").write_text(f'steps = ["{step}"]\n')
        keys = {"road": "truck.route", "air": "climate.file"}
        named = [f"{keys[name]}={(tmp_path / name).as_posix()}.csv" for name in files]
        return read_scenario(tmp_path / "s.toml", [*settings, *named])

    return call


def codes(scenario):
    return [warning.code for warning in try_route(scenario)]


@pytest.mark.parametrize(
    ("route", "truck"),
    [
        ("city", "distribution-18t"),
        ("regional", "distribution-18t"),
        ("long-haul", "long-haul-40t"),
        ("bus", "city-bus"),
    ],
)
def test_the_bundled_routes_have_no_warning(load, route, truck):
    assert codes(load(f"truck.route={route}", f"truck.preset={truck}")) == []


def test_a_truck_that_falls_behind_is_named_but_only_as_far_as_it_drives(load):
    road = TRACE + "0,0\n100,50\n130,160\n300,160\n360,0\n"
    assert codes(load(road=road)) == ["route-not-followed"]
    assert codes(load(road=road, step="drive for 30 s")) == []
    assert codes(load(road=road.replace("160", "60"))) == []
    assert codes(load(road=TARGETS + "0,240\n20000,0\n")) == ["route-not-followed"]


def test_the_files_own_warnings_come_along(load):
    air = "time,temperature_c\n0,-4\n6,-6\n12,3\n18,0\n"
    assert codes(load(road=TARGETS + "0,70\n24.5,0\n", air=air)) == ["other-unit", "other-unit"]
    assert codes(load(air=air, step="rest for 1 h")) == ["other-unit"]
    assert codes(load(air=air.replace("time", "time [h]"), step="rest for 1 h")) == []


def test_a_route_of_months_is_refused_unless_only_its_start_is_driven(load):
    road = TARGETS + "0,60\n9e8,0\n"
    with pytest.raises(InputError, match="625 days"):
        try_route(load(road=road))
    assert codes(load(road=road, step="drive for 1 min")) == []


@pytest.mark.parametrize("header", ["time", "timestamp", "Date"])
def test_a_spreadsheets_dates_count_days(load, header):
    climate = load(air=f"{header},temperature_c\n45700,-8\n45700.5,2\n45701,-6\n").climate
    assert [climate.ambient_c(hours * 3600) for hours in (0, 6, 12, 24)] == [-8, -3, 2, -6]


def test_the_lap_of_the_last_trial_goes_to_its_own_scenario_and_only_once(load):
    first, last = (load(f"truck.mass_kg={kg}", step="drive for 150 s") for kg in (9000, 18_000))
    assert codes(first) == codes(last) == []
    laps = [take_lap(scenario, scenario.route) for scenario in (first, last, last)]
    light, tried, again = (next(lap.signals())["accelerator_pct"] for lap in laps)
    assert [len(light), len(tried), len(again)] == [10_000, 20_000, 10_000]  # what was driven comes at once
    assert (tried[:10_000] == again).all() and (light != again).any()
