import pytest

from tests.batteries import Battery
from vehicle_models.electrical.alternator import AlternatorParameters, AlternatorState, step_supply
from vehicle_models.electrical.loads import LoadParameters, load_current_a
from vehicle_models.records import as_record, new

ALTERNATOR, LOADS = as_record(AlternatorParameters()), as_record(LoadParameters())


def supply(battery, speed_rpm, load_a, dt_s, steps):
    output = new(AlternatorState)
    for _ in range(steps):
        voltage_v = step_supply(
            ALTERNATOR, output, battery.cell, battery.state, float(speed_rpm), float(load_a), float(dt_s)
        )
    return voltage_v, output.current_a


@pytest.mark.parametrize(("dt_s", "steps"), [(0.01, 6000), (1, 60), (3600, 2)])
@pytest.mark.parametrize(("temperature_c", "voltage_v"), [(25, 28.3), (-20, 29.2), (-40, 29.5)])
def test_the_regulator_holds_its_voltage_at_any_step(dt_s, steps, temperature_c, voltage_v):
    battery = Battery(soc_pct=90, temperature_c=temperature_c)
    held_v, output_a = supply(battery, 1500, 30, dt_s, steps)
    assert held_v == pytest.approx(voltage_v, abs=0.001)
    assert battery.condition.current_a == pytest.approx(30 - output_a)


def test_it_charges_as_a_bench_supply_does():
    on_bench, on_truck = Battery(soc_pct=40), Battery(soc_pct=40)
    on_bench.charge(28.3, 70, 4)
    supply(on_truck, 2000, 30, 120, 120)
    assert on_truck.condition.soc_pct == pytest.approx(on_bench.condition.soc_pct, abs=0.01)


@pytest.mark.parametrize(("speed_rpm", "output_a"), [(0, 0), (200, 0), (600, 55), (3000, 100)])
def test_the_battery_gives_what_the_speed_cannot(speed_rpm, output_a):
    battery = Battery(soc_pct=80)
    assert supply(battery, speed_rpm, 120, 1, 10)[1] == output_a
    assert battery.condition.current_a == 120 - output_a


def test_it_never_takes_current():
    voltage_v, output_a = supply(Battery(), 1500, -20, 1, 300)
    assert output_a == 0
    assert voltage_v > 28.3


def test_loads_follow_the_engine_the_driver_the_cold_and_the_voltage():
    assert load_current_a(LOADS, True, True, 0.0, 28.0) == pytest.approx(716 / 28)
    assert load_current_a(LOADS, False, False, -20.0, 25.0) == pytest.approx(1 / 25)
    assert [load_current_a(LOADS, False, True, c, 25.0) * 25 for c in (20.0, -5.0, -30.0)] == pytest.approx(
        [61, 96, 131]
    )
    assert load_current_a(LOADS, False, True, 0.0, 0.0) == 0
