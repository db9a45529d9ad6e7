import csv
import math

import numpy as np
import pytest

pytestmark = pytest.mark.slow

SMALL = {"cell__capacity_ah": 0.5, "capacity_test__rest_min": 1, "pulse_test__rest_min": 5}


def circuit_ohm(after_s):
    """The plain cell's voltage drop per ampere: series, two pairs, and the fall of its OCV."""
    pairs_ohm = 0.002 * -math.expm1(-after_s / 1.5) + 0.003 * -math.expm1(-after_s / 20)
    return 0.004 + pairs_ohm + 0.8 * after_s / 7200


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_capacity_test_finds_the_delivered_charge_within_the_sensors_accuracy(simulate, seed):
    result = simulate("capacity test", seed=seed)
    (test,), signals = result.summary["capacity_tests"], result.signals()
    during = (signals["time_s"] > test["discharge_start_s"]) & (signals["time_s"] <= test["end_s"])
    delivered_ah = signals["true_current_a"][during].sum(dtype=float) * 0.1 / 3600
    assert test["current_a"] == 3.6
    assert test["true_capacity_ah"] == pytest.approx(delivered_ah, rel=1e-5)
    assert 0 < abs(test["capacity_ah"] - delivered_ah) < 0.1 * during.sum() * 0.1 / 3600
    assert signals["voltage_v"][during][-1] == pytest.approx(2.0, abs=0.02)
    assert signals["capacity_ah"][-1] == pytest.approx(test["capacity_ah"])
    assert signals["soc_pct"][-1] == pytest.approx(55, abs=0.1)


def test_warm_lead_acid_is_charged_full_without_running_away(simulate):
    cell = {"preset": "lead-acid-17ah", "soc_pct": 0, "temperature_c": 45}
    result = simulate("full charge", cell=cell, timing={"slow_tick_s": 0.1, "record_every_s": 60})
    assert result.status == "passed"
    assert result.summary["max_voltage_v"] == pytest.approx(14.4 - 6 * 0.005 * 15, abs=0.03)
    assert result.signals()["true_soc_pct"][-1] > 99


def test_the_capacity_of_a_plain_circuit_is_its_closed_form(simulate, plain_cell):
    result = simulate("capacity test", cell__preset=plain_cell, tester__ideal_sensors=True)
    (test,) = result.summary["capacity_tests"]
    assert test["capacity_ah"] == pytest.approx(2 * (0.8 - 2 * 0.009 - 0.1 * 0.009) / 0.8, rel=5e-4)
    with (result.folder / test["file"]).open() as file:
        rows = list(csv.DictReader(file))
    assert float(rows[-1]["time_s"]) == test["end_s"]
    assert float(rows[-1]["voltage_v"]) == pytest.approx(2.9, abs=1e-3)


@pytest.mark.parametrize(("profile", "points"), [("eucar-style", [60]), ("hppc", [30, 50, 70])])
def test_the_pulse_test_finds_a_known_circuits_resistances(simulate, plain_cell, profile, points):
    keys = {"cell__preset": plain_cell, "tester__ideal_sensors": True, "pulse_test__profile": profile}
    result = simulate("pulse test", **keys, pulse_test__soc_pct=points, pulse_test__pulse_current="10 A")
    pulses = result.summary["pulse_tests"][0]["pulses"]
    drawn = [pulse for pulse in pulses if pulse["direction"] == "discharge"]
    longest_s = max(pulse["after_s"] for pulse in drawn)
    assert sorted({pulse["soc_pct"] for pulse in pulses}) == points
    assert {pulse["after_s"] for pulse in drawn} == {0.1, 2, 10, longest_s}
    for pulse in pulses:
        after_s = pulse["after_s"]
        recovered_ohm = circuit_ohm(longest_s) - circuit_ohm(longest_s + after_s) + circuit_ohm(after_s)
        expected_ohm = recovered_ohm if pulse["direction"] == "recovery" else circuit_ohm(after_s)
        assert pulse["resistance_ohm"] == pytest.approx(expected_ohm, rel=0.02)
        assert pulse["current_a"] == (-7.5 if pulse["direction"] == "charge" else 10)
        assert not pulse["voltage_limited"]


def test_a_pulse_into_a_voltage_limit_is_flagged_and_the_test_goes_on(simulate, plain_cell):
    result = simulate("pulse test", cell__preset=plain_cell, pulse_test__pulse_current="56 A")
    pulses = result.summary["pulse_tests"][0]["pulses"]
    assert [pulse["voltage_limited"] for pulse in pulses[:4]] == [False, False, False, True]
    assert pulses[-1]["direction"] == "charge"


def test_a_test_waits_for_its_temperature(simulate):
    result = simulate("capacity test at 23 °C", cell__temperature_c=-10, **SMALL)
    assert result.summary["capacity_tests"][0]["temperature_c"] == pytest.approx(23, abs=1.5)
    assert result.signals()["heater_pct"][-1] == 0


def test_a_test_that_would_need_cooling_goes_on_with_a_note(simulate):
    result = simulate("pulse test at 10 °C", pulse_test__max_wait_h=0.01, **SMALL)
    assert "did not reach 10 °C" in result.summary["notes"][0]
    assert len(result.summary["pulse_tests"]) == 1


def test_periodic_tests_take_their_time_out_of_parking(simulate):
    result = simulate(
        "park for 30 h", capacity_test__every_h=12, pulse_test__first_h=1, timing__slow_tick_s=1
    )
    assert [test["start_s"] for test in result.summary["capacity_tests"]] == [43_200, 86_400]
    assert [test["start_s"] for test in result.summary["pulse_tests"]] == [3600]
    assert result.summary["simulated_s"] == 108_000
    assert sorted(path.name for path in (result.folder / "tests").iterdir()) == [
        "01-pulse.csv",
        "02-capacity.csv",
        "03-capacity.csv",
    ]


def test_a_forced_calibration_leaves_the_flat_span_and_mends_the_estimate(simulate):
    result = simulate("calibrate", cell__soc_pct=55, estimator__soc_pct=75)
    signals = result.signals()
    assert signals["true_soc_pct"][-1] < 41
    assert abs(signals["soc_pct"][-1] - signals["true_soc_pct"][-1]) < 5
    assert result.summary["calibrations"] == 1


def test_repeated_voltage_limit_hits_force_a_calibration_while_the_truck_drives_on(simulate):
    result = simulate("drive for 3 h", cell__soc_pct=99, estimator__soc_pct=41, calibration__limit_hits=5)
    signals = result.signals()
    calibrating = signals["mode"] == "calibration"
    assert "forced_calibration" in [event["kind"] for event in result.events()]
    assert np.nanmax(signals["speed_kmh"][calibrating]) > 20
    assert abs(signals["soc_pct"][-1] - signals["true_soc_pct"][-1]) < 10
