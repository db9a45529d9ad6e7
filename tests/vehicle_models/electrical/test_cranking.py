import math

import numpy as np
import pytest
from scipy.integrate import quad

from tests.batteries import Battery
from tests.start_tests import ColdCrankingTest, cold_cranking, cold_cranking_current_a, pulse_margin_v
from vehicle_models.electrical.cranking import crank
from vehicle_models.electrical.engine import EngineParameters, compression_torque_nm, engine_preset
from vehicle_models.electrical.start_needs import StartNeed, needed_current_a, needed_voltage_v
from vehicle_models.records import as_record

pytestmark = pytest.mark.slow

# Engine, °C, then the thesis' mean current, and the time and resting voltage of its last successful start.
THESIS = [
    (1, 25, 200, 2.45, 23.0),
    (2, 25, 250, 2.40, 23.0),
    (3, 25, 300, 2.95, 23.1),
    (1, -20, 450, 10.20, 25.1),
    (2, -20, 550, 5.54, 24.5),
    (3, -20, 700, 3.10, 24.1),
]


def attempt(battery, engine=2, **more):
    engine = engine_preset(f"engine-{engine}") if isinstance(engine, int) else engine
    return crank(engine, battery.cell, battery.state, battery.condition.temperature_c, **more)


@pytest.mark.parametrize(("engine", "temperature_c", "mean_a", "last_s", "last_v"), THESIS)
def test_starting_until_the_pack_fails_as_the_thesis_did(engine, temperature_c, mean_a, last_s, last_v):
    battery, starts = Battery(temperature_c=temperature_c), []
    while (left_ah := battery.left_ah()) and (result := attempt(battery, engine)).started:
        starts.append((left_ah, result))
        battery.step(11.25, 1600)
        battery.step(0, 600)
    for _, each in starts:
        assert each.mean_current_a == pytest.approx(mean_a, rel=0.15)
    assert not result.started
    left_ah, last = starts[-1]
    assert 5 < left_ah < (25 if temperature_c == 25 else 35)
    assert last.starting_time_s == pytest.approx(last_s, rel=0.4)
    assert last.voltage_v[0] == pytest.approx(last_v, abs=0.9)


@pytest.mark.parametrize("engine", [1, 2, 3])
def test_a_new_pack_starts_with_25_ah_left_and_not_when_flat(engine):
    battery = Battery()
    battery.step(11.25, 200 / 11.25 * 3600)
    assert battery.left_ah() == pytest.approx(25, abs=0.5)
    assert attempt(battery, engine).started
    assert not attempt(Battery(soc_pct=0), engine).started


def test_the_record_is_at_1_khz_with_a_ripple_for_each_compression():
    battery = Battery(temperature_c=-20)
    result = attempt(battery, load_a=20)
    assert np.diff(result.time_s) == pytest.approx(0.001)
    steady = (result.time_s > 1) & (result.time_s <= 3)
    spectrum = np.abs(np.fft.rfft(result.current_a[steady] - result.current_a[steady].mean()))
    assert spectrum.argmax() / 2 == pytest.approx(3 * result.engine_speed_rpm[steady].mean() / 60, abs=0.3)
    assert result.current_a[-1] == 20
    assert result.engine_speed_rpm[-1] >= 400
    assert battery.condition.voltage_v == result.voltage_v[-1]


def test_without_compression_it_settles_as_a_dc_motor_does():
    changes = {"displacement_l": 1e-9, "compressions_to_fire": [1e3] * 5}
    result = attempt(Battery(), engine_preset("engine-2").model_copy(update=changes))
    current_a = 140 / (0.8 * 1.1)
    assert result.outcome == "the engine did not fire in time"
    assert result.current_a[-1] == pytest.approx(current_a, rel=0.002)
    speed_rad_s = (result.voltage_v[-1] - current_a * 0.007) / 1.1
    assert result.engine_speed_rpm[-1] == pytest.approx(speed_rad_s * 30 / math.pi, rel=0.002)


def test_a_compression_takes_the_polytropic_work_and_gives_it_back():
    engine = as_record(engine_preset("engine-2").model_copy(update={"cylinders": 1, "displacement_l": 2.0}))
    # One cylinder rests a whole turn from its top, so turn to there.
    work_j = quad(lambda angle: compression_torque_nm(engine, angle), math.pi, 2 * math.pi)[0]
    returned_j = quad(lambda angle: compression_torque_nm(engine, angle), 2 * math.pi, 3 * math.pi)[0]
    assert work_j == pytest.approx(1e5 * 2e-3 * (17 / 16 * (17**0.2 - 1) / 0.2 - 1))
    assert returned_j == pytest.approx(-work_j)


@pytest.mark.parametrize("cylinders", range(1, 9))
def test_an_engine_rests_between_compressions(cylinders):
    engine = as_record(engine_preset("engine-2").model_copy(update={"cylinders": cylinders}))
    top_rad = 2 * math.pi / cylinders
    assert compression_torque_nm(engine, top_rad - 0.1) > 0 > compression_torque_nm(engine, top_rad + 0.1)


def test_each_way_to_fail():
    twelve_volts = attempt(Battery("lead-acid-17ah"))
    assert "close the solenoid" in twelve_volts.outcome
    assert not twelve_volts.current_a.any()
    assert "let go" in attempt(Battery(soc_pct=45, temperature_c=-20)).outcome
    assert not attempt(Battery(temperature_c=-30)).started


def test_an_engine_with_ragged_tables_is_refused():
    with pytest.raises(ValueError, match="friction_nm needs one value"):
        EngineParameters.model_validate(engine_preset("engine-1").model_dump() | {"friction_nm": [1.0]})


def test_the_need_is_the_thesis_criterion():
    need = as_record(StartNeed())
    assert [needed_current_a(need, c) for c in (-30.0, -20.0, 2.5, 25.0)] == [700, 700, 500, 300]
    assert [needed_voltage_v(need, c, s) for c in (-20.0, 25.0) for s in (2.0, 2.1)] == [17, 15, 14, 14]


@pytest.mark.parametrize(("temperature_c", "least_ah", "most_ah"), [(25, 10, 25), (-20, 55, 85)])
def test_the_sof_pulse_first_fails_at_a_believable_charge(temperature_c, least_ah, most_ah):
    battery, need = Battery(temperature_c=temperature_c), as_record(StartNeed())
    while pulse_margin_v(need, battery.cell, battery.state) > 0:
        battery.step(11.25, 1800)
    assert least_ah < battery.left_ah() < most_ah


def test_cold_cranking_rating():
    test, pack = ColdCrankingTest(), Battery().parameters
    rated_a = cold_cranking_current_a(test, pack)
    assert 1100 < rated_a < 1250
    assert cold_cranking(test, pack, rated_a).first_voltage_v == pytest.approx(15)
    passing, failing = (cold_cranking(test, pack, rated_a + more_a) for more_a in (-20, 20))
    assert passing.passed
    assert not failing.passed
    assert 90 < failing.second_s < passing.second_s
