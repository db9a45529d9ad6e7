import math
from pathlib import Path

import numpy as np
import pytest

from emulator import load_scenario, run
from emulator.files.route import read_route

pytestmark = pytest.mark.slow

ROUTES = {
    "HHDDTCruiseSmooth.csv": "long-haul-40t",
    "LongHaul.vdri": "long-haul-40t",
    "RegionalDelivery.vdri": "distribution-18t",
    "Regional_Delivery_1m.vdri": "distribution-18t",
    "Urban.vdri": "city-bus",
    "UrbanDelivery.vdri": "distribution-18t",
    "longHaulDriveCycle.csv": "long-haul-40t",
}


def check_drive(result, route):
    summary, signals = result.summary, result.signals()
    current_a, voltage_v = signals["true_current_a"].astype(float), signals["true_voltage_v"].astype(float)
    assert result.status == "passed"
    assert summary["distance_km"] * 1000 == pytest.approx(read_route(route, Path()).distance_m, rel=0.005)

    throughput_ah = np.abs(current_a).sum() * 0.1 / 3600
    spent_ah = (signals["true_soc_pct"][0] - signals["true_soc_pct"][-1]) / 100 * 3.6
    assert abs(current_a.sum() * 0.1 / 3600 - spent_ah) < 0.001 * throughput_ah
    by_purpose_wh = sum(summary["energy_wh"].values())
    assert by_purpose_wh == pytest.approx(summary["charge_wh"] + summary["discharge_wh"], rel=1e-6)

    limits = summary["limits"]
    assert limits["min_voltage_v"] <= voltage_v.min() and voltage_v.max() <= limits["max_voltage_v"]
    assert -limits["max_charge_a"] <= current_a.min() and current_a.max() <= limits["max_discharge_a"]
    assert signals["true_temperature_c"].max() < limits["max_temperature_c"]

    for start in np.flatnonzero(np.diff(signals["shifting"]) > 0):
        # At a crawl the shaft hardly turns, so no torque on it makes a current.
        if 40.5 < signals["soc_pct"][start] < 69.5 and signals["em_speed_rpm"][start + 1] > 250:
            assert np.abs(current_a[start + 1 : start + 6]).max() > 3, f"no peak at {start / 10} s"
    assert summary["assisted_shifts"] >= 0.9 * summary["shifts"] > 0


@pytest.mark.parametrize("name", ROUTES)
def test_every_public_route(simulate, data, name):
    route = str(data / "routes" / name)
    check_drive(simulate("drive", truck__route=route, truck__preset=ROUTES[name]), route)


def test_the_hybrid_saves_most_in_town_and_least_on_the_motorway(tmp_path):
    savings = []
    for name in ("city-delivery", "regional-delivery", "long-haul"):
        scenario = load_scenario(name, {"steps": ["drive"]})
        result = run(scenario, tmp_path / name, report=False)
        check_drive(result, scenario.settings.truck.route)
        savings.append(result.summary["fuel_saving_pct"])
    assert 25 > savings[0] > savings[1] > savings[2] > 0


@pytest.mark.parametrize("name", ["city", *(name for name in ROUTES if name != "longHaulDriveCycle.csv")])
def test_the_packs_energy_is_the_motors_work_and_losses(simulate, request, name):
    route = name if name == "city" else str(request.getfixturevalue("data") / "routes" / name)
    keys = {"truck__preset": ROUTES.get(name, "distribution-18t"), "timing__record_every_s": 0.01}
    result = simulate("drive", truck__route=route, **keys)
    signals = result.signals()
    torque_nm = signals["em_torque_nm"].astype(float)
    shaft_w = torque_nm * signals["em_speed_rpm"] * math.pi / 30
    motor_w = shaft_w + 0.04 * np.abs(shaft_w) + 6000 * (torque_nm / 1050) ** 2
    pack_w = (
        signals["true_current_a"].astype(float) * signals["true_voltage_v"] * result.summary["pack_cells"]
    )
    assert abs(motor_w.sum() - pack_w.sum()) < 0.001 * np.abs(pack_w).sum()


def test_the_saving_does_not_depend_on_the_charge_brought_along(simulate):
    full, empty = (simulate("drive", cell__soc_pct=soc_pct).summary for soc_pct in (69, 42))
    uncorrected_l = empty["fuel_uncorrected_l"] - full["fuel_uncorrected_l"]
    assert uncorrected_l > 0.1
    assert abs(empty["fuel_l"] - full["fuel_l"]) < 0.2 * uncorrected_l


def test_without_braking_energy_there_is_no_saving(simulate):
    keys = {"hybrid__bms__min_speed_kmh": 200, "hybrid__ems__min_speed_kmh": 200}
    assert -2 < simulate("drive", **keys).summary["fuel_saving_pct"] < 0.3


def test_a_log_that_falls_silent_takes_the_current_to_zero(simulate, short_route, tmp_path):
    lines = (simulate("drive", truck__route=short_route, frames=True).folder / "frames.log").read_text()
    log = tmp_path / "gap.log"
    gap = [
        line
        for line in lines.splitlines()
        if not (20 < float(line[1:].split(")")[0]) < 50 and "F003" in line)
    ]
    log.write_text("\n".join(gap) + "\n")
    result = simulate("drive", truck__log=str(log))
    time_s, current_a = (result.signals()[name] for name in ("time_s", "true_current_a"))
    assert np.abs(current_a[time_s < 20]).max() > 10 < np.abs(current_a[time_s > 50]).max()
    assert not current_a[(time_s > 21.5) & (time_s < 50)].any()
    assert any("ccelerator" in note for note in result.summary["notes"])


@pytest.mark.parametrize(
    "name",
    ["drive-eu-highway.log", "gearbox-only-eaton.log", "parked-kenworth-candump.txt", "parked-paccar-mx.trc"],
)
def test_real_logs_drive_the_cell_alike_in_both_paces(simulate, data, name):
    log = str(data / "j1939-logs" / name)
    fast, framed = (simulate("drive for 25 s", truck__log=log, frames=frames) for frames in (False, True))
    assert fast.status == "passed"
    np.testing.assert_equal(framed.signals(), fast.signals())
    assert (np.abs(fast.signals()["true_current_a"]).max() > 10) == ("highway" in name)
