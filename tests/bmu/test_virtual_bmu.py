import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

from emulator.bmu.controller import Bmu, receive_command, receive_heater, start_bmu, step_bmu
from emulator.bmu.plant import Plant, start_plant, supply_power_w
from emulator.bmu.ratings import Ratings
from emulator.bus import bmu_messages as wire
from emulator.files.cell_file import read_cell
from vehicle_models.presets import preset_files
from vehicle_models.records import new

RATINGS = Ratings.model_validate(tomllib.loads(preset_files("testers")["cell-160a"].read_text("utf-8")))


class Bench:
    def __init__(self, cell, seed=1, ideal=True, temperature_c=25.0):
        self.bmu, self.plant, self.counter = new(Bmu), new(Plant), 0
        start_plant(self.plant, RATINGS, read_cell(cell, Path()), 50, temperature_c, seed, ideal)
        start_bmu(self.bmu)
        self.status, self.truth = self.bmu.status, self.plant.state.condition

    def command(
        self, current_a, ticks=5, mode=wire.MODE_ALL_PHASES, limits_v=(1.5, 4.5), stride=1, duty_pct=0
    ):
        command, heater = new(wire.BmuCommand), new(wire.BmuHeater)
        command.mode, command.current_a, heater.duty_pct = mode, current_a, duty_pct
        command.min_voltage_v, command.max_voltage_v = limits_v
        for _ in range(ticks):
            command.counter = heater.counter = self.counter = (self.counter + 1) % 15
            receive_command(self.bmu, command)
            receive_heater(self.bmu, heater)
            step_bmu(self.bmu, self.plant, stride)
        return self.truth.current_a


@pytest.fixture
def bench(plain_cell):
    return Bench(plain_cell)


def test_the_current_slews_to_the_rating_shared_by_four_phases(bench):
    assert [bench.command(500, ticks=1) for _ in range(3)] == [80, 160, 160]
    assert bench.plant.phases_a.tolist() == [40] * 4


def test_one_phase_alone_gives_a_quarter_of_the_rating(bench):
    bench.bmu.own_phase = 2
    bench.command(-100, mode=wire.MODE_ONE_PHASE)
    assert bench.plant.phases_a.tolist() == [0, 0, -40, 0]


@pytest.mark.parametrize(("current_a", "limit_v"), [(-150, 3.4), (150, 3.2)])
def test_constant_voltage_begins_at_the_current_that_ohms_law_gives(bench, current_a, limit_v):
    flowing_a = bench.command(current_a, ticks=1, limits_v=(3.2, 3.4))
    pairs_ohm = 0.002 * -math.expm1(-0.01 / 1.5) + 0.003 * -math.expm1(-0.01 / 20)
    assert flowing_a == pytest.approx((3.3 - limit_v) / (0.004 + pairs_ohm), rel=1e-3)
    assert abs(bench.command(current_a, ticks=200, limits_v=(3.2, 3.4))) < 0.8 * abs(flowing_a)
    assert bench.status.voltage_v == pytest.approx(limit_v, abs=1e-4)
    assert bench.status.state == wire.STATE_CONSTANT_VOLTAGE


def test_a_limit_already_passed_gives_no_current_and_never_the_reverse(bench):
    assert bench.command(-20, limits_v=(1.5, 3.0)) == 0


def test_the_losses_are_the_papers_40_w_at_full_current(bench):
    bench.command(-160)
    assert supply_power_w(bench.plant) - 160 * bench.truth.voltage_v == pytest.approx(40, abs=0.5)


def test_silence_stops_the_current_after_100_ms_and_a_command_resumes_it(bench):
    bench.command(10)
    currents = [(step_bmu(bench.bmu, bench.plant, 1), bench.truth.current_a)[1] for _ in range(12)]
    assert currents == [10] * 9 + [0] * 3
    assert bench.status.fault == wire.COMMAND_TIMEOUT
    assert bench.command(10, ticks=1) == 10


def test_a_frozen_counter_counts_as_silence(bench):
    bench.command(10)
    for _ in range(12):
        receive_command(bench.bmu, bench.bmu.command)
        step_bmu(bench.bmu, bench.plant, 1)
    assert (bench.truth.current_a, bench.status.fault) == (0, wire.COMMAND_TIMEOUT)


@pytest.mark.parametrize(("supply_v", "fault"), [(17.9, wire.SUPPLY_LOW), (32.1, wire.SUPPLY_HIGH)])
def test_a_supply_fault_holds_until_off_is_commanded(bench, supply_v, fault):
    bench.plant.own_supply_v = supply_v
    assert (bench.command(10), bench.status.fault) == (0, fault)
    bench.plant.own_supply_v = 28
    assert bench.command(10) == 0
    bench.command(0, mode=wire.MODE_OFF)
    assert bench.command(10) == 10


def test_it_is_silent_and_idle_without_the_wake_up_input(bench):
    bench.command(10)
    bench.plant.awake = False
    assert not step_bmu(bench.bmu, bench.plant, 1)
    assert bench.command(10) == 0


def test_the_heater_gives_280_w_and_warms_the_housing_as_a_first_order_lag(plain_cell):
    bench = Bench(plain_cell, temperature_c=-20.0)
    bench.command(0, ticks=120, stride=100, duty_pct=100)
    assert bench.plant.heater_w == pytest.approx(280)
    assert bench.plant.housing_c == pytest.approx(-20 + 280 * -math.expm1(-120 / 900))


def test_thermistors_are_read_every_ten_seconds(bench):
    bench.command(0, ticks=1)
    bench.truth.temperature_c = 40.0
    bench.command(0, ticks=999)
    assert bench.bmu.conditions.cell_temperature_c == pytest.approx(25)
    bench.command(0, ticks=1)
    assert bench.bmu.conditions.cell_temperature_c == pytest.approx(39.6, abs=0.1)


def test_sensors_differ_by_seed_and_keep_the_papers_accuracy(plain_cell):
    errors = []
    for seed in range(40):
        bench = Bench(plain_cell, seed, ideal=False)
        bench.command(160)
        measured = bench.status.current_a, bench.status.voltage_v, bench.bmu.conditions.cell_temperature_c
        errors.append(np.subtract(measured, (160, bench.truth.voltage_v, 25)))
    assert (np.abs(errors).max(axis=0) <= (0.1, 0.01, 0.5)).all()
    assert (np.std(errors, axis=0) > (0.005, 0.0005, 0.05)).all()
