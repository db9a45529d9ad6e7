import numpy as np
import pytest

from tests.trucks import TRUCKS, make_truck
from vehicle_models.records import as_record
from vehicle_models.truck.engine import drag_torque_nm, fuel_rate_g_s, full_load_torque_nm

DIESEL_J_PER_G = 42_700


@pytest.mark.parametrize(
    ("name", "power_kw"), [("distribution-18t", 235), ("long-haul-40t", 350), ("city-bus", 210)]
)
def test_rated_power_is_as_stated(name, power_kw):
    engine = as_record(make_truck(name).engine)
    rated_kw = max(
        full_load_torque_nm(engine, rpm) * rpm * np.pi / 30e3 for rpm in np.arange(600.0, 2600, 10)
    )
    assert rated_kw == pytest.approx(power_kw, rel=0.015)


@pytest.mark.parametrize("name", TRUCKS)
def test_fuel_starts_at_zero_rises_with_torque_and_peaks_at_a_diesels_efficiency(name):
    engine, best = as_record(make_truck(name).engine), 0
    for rpm in np.arange(600.0, 2200, 100):
        net_nm = full_load_torque_nm(engine, rpm)
        fuel = [fuel_rate_g_s(engine, rpm, nm) for nm in np.linspace(0, net_nm + drag_torque_nm(engine, rpm))]
        assert fuel[0] == 0
        assert (np.diff(fuel) > 0).all()
        best = max(best, net_nm * rpm * np.pi / 30 / (fuel[-1] * DIESEL_J_PER_G))
    assert 0.40 < best < 0.46


def test_laws_follow_the_public_maps(data):
    engine = as_record(make_truck("long-haul-40t").engine)
    curve, points = (
        np.loadtxt(data / f"trucks/40t_Long_Haul_Truck.{kind}", delimiter=",", skiprows=1, encoding="utf-8")
        for kind in ("vfld", "vmap")
    )
    for rpm, full_nm, drag_nm, _ in curve:
        assert full_load_torque_nm(engine, rpm) == pytest.approx(full_nm, rel=0.01)
        assert drag_torque_nm(engine, rpm) == pytest.approx(-drag_nm, abs=6)
    errors = [
        fuel_rate_g_s(engine, rpm, nm + drag_torque_nm(engine, rpm)) * 3600 / g_h - 1
        for rpm, nm, g_h in points
        if nm >= 0
    ]
    assert np.sqrt(np.mean(np.square(errors))) < 0.03
