import numpy as np
import pytest

from tests.trucks import TRUCKS, bundled_drive, drive, make_truck, spells
from vehicle_models.records import as_record
from vehicle_models.truck.gearbox import cruising_gear, input_speed_rpm
from vehicle_models.truck.route import Route

pytestmark = pytest.mark.slow


def test_shaft_speed_follows_from_wheel_axle_and_gear():
    truck = as_record(make_truck("long-haul-40t"))
    wheel_rpm = 85_000 / 60 / (2 * np.pi * 0.488)
    assert input_speed_rpm(truck, 85.0, 11) == pytest.approx(wheel_rpm * 2.59 * 1.28)
    assert input_speed_rpm(truck, 85.0, 0) == 0
    assert input_speed_rpm(truck, 85.0, 99) == input_speed_rpm(truck, 85.0, 12)


@pytest.mark.parametrize("name", TRUCKS)
@pytest.mark.parametrize("speed_kmh", [30.0, 50.0, 85.0])
def test_a_cruising_truck_settles_in_the_cruising_gear(name, speed_kmh):
    truck = make_truck(name)
    end = drive(truck, Route.by_distance("level", [0, 1, 4000], [0, speed_kmh, speed_kmh]))[-1]
    assert end["gear"] == cruising_gear(as_record(truck), speed_kmh)


def test_a_shift_takes_its_time_interrupts_the_torque_and_synchronises():
    samples, ratios = bundled_drive("distribution-18t", "city"), make_truck().gearbox.ratios
    shifts = spells(samples["shifting"])
    assert len(shifts) > 100
    for start, end in shifts:
        shift, before, after = samples[start:end], samples[start - 1], samples[end]
        assert len(shift) == pytest.approx(120, abs=1)
        assert set(shift["gear"]) == {before["gear"]}
        assert set(shift["selected_gear"]) == {after["gear"]} != {before["gear"]}
        assert not shift["engaged"][31:88].any()
        assert np.abs(np.diff(shift["input_speed_rpm"])).max() < 30
        assert after["input_speed_rpm"] == pytest.approx(
            after["output_speed_rpm"] * ratios[after["gear"] - 1]
        )
        assert (samples[end : end + 30]["clutch_slip_pct"] == 0).any() or after["input_speed_rpm"] < 1000


def test_a_light_truck_skips_more_gears():
    route = Route.by_distance("level", [0, 1, 3000], [0, 85, 85])
    light, heavy = (
        len(spells(drive(make_truck("long-haul-40t", mass_kg=kg), route)["shifting"])) for kg in (14e3, 40e3)
    )
    assert light <= heavy - 2


@pytest.mark.parametrize("name", TRUCKS)
@pytest.mark.parametrize("ratios", [None, [9.0, 5.0, 2.9, 1.8, 1.25, 0.95]])
def test_no_steady_hill_makes_the_box_hunt(name, ratios):
    truck = make_truck(name, gearbox={"ratios": ratios} if ratios else {})
    for grade_pct in np.arange(-6, 10, 0.3):
        for speed_kmh in (35, 60, 85):
            samples = drive(truck, Route.by_distance("hill", [0, 2500], speed_kmh, grade_pct))
            steps = np.diff(samples["gear"])
            turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
            assert turns <= 1, (grade_pct, speed_kmh)
