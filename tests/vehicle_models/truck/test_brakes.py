import numpy as np
import pytest

from tests.trucks import drive, make_truck
from vehicle_models.records import as_record
from vehicle_models.truck.brakes import brake_force_n, brake_pct_for, retarder_force_n
from vehicle_models.truck.route import Route


def test_the_pedal_for_a_deceleration_gives_that_deceleration():
    truck = as_record(make_truck())
    assert brake_force_n(truck, brake_pct_for(truck, 1.5)) == pytest.approx(1.5 * (18_000 + 90 / 0.488**2))
    assert (brake_pct_for(truck, -1.0), brake_pct_for(truck, 50.0)) == (0, 100)


def test_the_retarder_is_bound_by_torque_then_by_power_and_fades():
    truck = as_record(make_truck("long-haul-40t"))
    assert retarder_force_n(truck, 50.0, 40.0) == pytest.approx(1750 * 2.59 / 0.488)
    assert retarder_force_n(truck, 100.0, 108.0) == pytest.approx(450e3 / 30)
    assert retarder_force_n(truck, 100.0, 0.0) == 0


def test_abs_acts_only_on_ice_and_holds_the_deceleration_to_the_grip():
    route = Route.by_time("stop", [0, 5, 10, 11, 60, 100], [50, 50, 0, 0, 50, 0])
    dry, icy = (drive(make_truck(brakes={"tyre_friction": grip}), route) for grip in (0.8, 0.15))
    assert not dry["abs_active"].any()
    deceleration = -np.diff(icy["speed_kmh"]) / 0.036
    assert np.median(deceleration[icy["abs_active"][1:]]) == pytest.approx(0.15 * 9.81 + 0.1, abs=0.1)
