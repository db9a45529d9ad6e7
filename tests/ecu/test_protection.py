"""The protection module alone, fed by hand. Each expected value is a closed form.

test_protection_mutants.py runs these again on copies of the module with one bug each.
"""

from functools import cache
from pathlib import Path

import pytest
from pytest import approx

from emulator.bus.bmu_messages import STATE_CONSTANT_CURRENT, STATE_FAULT, BmuCommand, BmuStatus
from emulator.ecu import protection as shipped
from emulator.ecu.request import Means
from emulator.ecu.safety import CAUSES
from emulator.files.cell_file import read_cell
from vehicle_models.cells.cell import CellParameters
from vehicle_models.records import as_rows, new

OFFSET_A, OHM, LEAK_PCT_PER_H = 0.03, 0.004, 0.1 / 24
# 2 Ah, so that 2 A move 1 % in 36 s. It rests at 3.06 V at 20 %, 3.3 V at 50 % and 3.54 V at 80 %.
PLAIN = {
    "name": "plain",
    "chemistry": "lfp",
    "capacity_ah": 2,
    "nominal_voltage_v": 3.3,
    "limits": {"min_voltage_v": 2, "max_voltage_v": 4, "max_discharge_a": 200, "max_charge_a": 200},
    "thermal": {"heat_capacity_j_k": 200, "resistance_k_w": 2},
    "circuit": {
        "soc_pct": [0, 100],
        "ocv_v": [2.9, 3.7],
        "series_resistance_ohm": OHM,
        "pair_resistance_ohm": [0],
        "pair_time_constant_s": [1],
    },
}
LEAD = "lead-acid-traction-240ah"


@cache
def cell_of(name):
    return CellParameters.model_validate(PLAIN) if name == "plain" else read_cell(name, Path())


@cache
def started(module, name, real):
    record = new(shipped.Protection)
    module.start_protection(record, cell_of(name), OFFSET_A, real)
    return record


@pytest.fixture
def module():
    return shipped


class Watch:
    def __init__(self, module, soc_pct=None, cell="plain", real=False):
        self.module, self.record = module, as_rows(started(module, cell, real)).copy()[0]
        self.means, self.status, self.command = new(Means), new(BmuStatus), new(BmuCommand)
        self.rest_v, self.flicker_v = (3.3 if cell == "plain" else 2.05), 1e-6
        self.command.min_voltage_v, self.command.max_voltage_v = (2, 4) if cell == "plain" else (1.75, 2.4)
        if soc_pct:
            module.begin_count(self.record, *soc_pct)

    def cycle(self, current_a, dt_s, voltage_v=None, celsius=25.0, asked_a=None, limited=False, fault=False):
        means, status, self.flicker_v = self.means, self.status, -self.flicker_v
        means.current_a, means.temperature_c, means.voltage_limited = current_a, celsius, limited
        means.voltage_v = status.voltage_v = self.rest_v + self.flicker_v if voltage_v is None else voltage_v
        status.state = STATE_FAULT if fault else STATE_CONSTANT_CURRENT
        self.command.current_a = current_a if asked_a is None else asked_a
        return CAUSES[self.module.protect(self.record, means, status, self.command, float(dt_s))]

    def steady(self, current_a, dt_s, **given):
        self.cycle(current_a, 1e-9, **given)
        return self.cycle(current_a, dt_s, **given)

    @property
    def count(self):
        return float(self.record.count.least_pct), float(self.record.count.most_pct)


def test_the_count_stops_a_charge_3_points_over_full_and_a_discharge_3_under_empty(module):
    for current_a, cause in ((-2, "overcharge"), (2, "over-discharge")):
        watch = Watch(module, (50, 50))
        assert [watch.steady(current_a, 52.9 * 36), watch.cycle(current_a, 0.2 * 36)] == ["none", cause]
        assert [watch.cycle(0, 1), watch.cycle(-current_a, 0.1)] == ["none", "none"]


def test_nothing_is_counted_before_the_charge_is_known(module):
    assert [Watch(module).steady(current_a, 7200) for current_a in (-2, 2)] == ["none", "none"]


def test_an_end_that_one_count_reaches_narrows_the_span(module):
    watch = Watch(module, (-15, 135))
    assert watch.count == (0, 100)
    watch.steady(2, 60 * 36)
    assert watch.count == approx((0, 40))
    watch.steady(-2, 90 * 36)
    assert watch.count == approx((90 - 0.9 * LEAK_PCT_PER_H, 100))


def test_a_real_cell_may_be_larger_and_its_sensor_wrong(module):
    watch, doubt_pct = Watch(module, (40, 60), real=True), 10 * (OFFSET_A + 0.005 * 2) / 2
    watch.steady(-2, 360)
    assert watch.count == approx((50 - doubt_pct - LEAK_PCT_PER_H / 10, 60 * 1.15 + 10 + doubt_pct))
    assert [watch.cycle(-2, 69 * 36), watch.cycle(-2, 36)] == ["none", "overcharge"]
    assert watch.count[1] == 115


def test_the_sensors_zero_is_the_mean_of_the_last_minute_with_no_current_asked(module):
    watch = Watch(module, (50, 50), real=True)
    watch.cycle(0.1, 10, asked_a=0)
    watch.cycle(0.2, 30, asked_a=0)
    assert watch.record.count.zero_a == approx(0.175)
    watch.cycle(0.25, 10, asked_a=0)  # no offset is that large
    watch.steady(0.21, 10, asked_a=0.2)
    watch.cycle(0.2, 10, asked_a=0)  # still falling
    assert watch.record.count.zero_a == approx(0.175)
    watch.cycle(0.2, 600, asked_a=0)
    watch.cycle(0.1, 30, asked_a=0)
    assert watch.record.count.zero_a == approx(0.15)
    before_pct = watch.count[1]
    watch.cycle(2.15, 36)
    assert before_pct - watch.count[1] == approx((2 - OFFSET_A - 0.005 * 2.15) / 2)


def test_a_simulated_tester_is_counted_by_its_command_while_it_follows(module):
    def drawn_a(read_a, zero_s=0, asked_a=2, **given):
        watch = Watch(module, (50, 50))
        watch.cycle(0.02 if zero_s else 1, zero_s or 1e-9, asked_a=0)
        watch.steady(read_a, 1e-9, asked_a=asked_a, **given)
        before_pct = watch.count[1]
        watch.cycle(read_a, 36, asked_a=asked_a, **given)
        return 2 * (before_pct - watch.count[1])

    assert drawn_a(2.075) == approx(2)
    assert drawn_a(-2.075, asked_a=-2) == approx(-2)
    assert drawn_a(1.915) == approx(1.915 - OFFSET_A)
    assert drawn_a(2.085) == approx(2.085 - OFFSET_A)
    assert drawn_a(2.01, limited=True) == approx(2.01 - OFFSET_A)
    assert drawn_a(2.2, zero_s=0.9) == approx(2.18 - OFFSET_A)
    assert drawn_a(2.2, zero_s=1.1) == approx(2.18 - OFFSET_A / 10)


def test_lead_acid_may_gas_leak_and_be_overcharged(module):
    watch = Watch(module, (90, 90), LEAD)
    assert watch.steady(-12, 12 * 3600) == "none" and watch.count == approx((89, 100))
    watch.record.asleep_s = 2 * 86_400
    watch.cycle(0, 1e-9)
    watch.cycle(0, 1e-9)
    assert watch.count[0] == approx(85)
    hours_per_pct = 1 / (0.85 * 20 - 2 / 24)
    assert watch.steady(-60, 37.9 * hours_per_pct * 3600) == "none"
    assert watch.cycle(-60, 0.2 * hours_per_pct * 3600) == "overcharge"
    watch.cycle(24, 1e-9)
    assert watch.count[0] == approx(103)
    watch.steady(24, 360), watch.cycle(24, 360)
    assert watch.count[0] == approx(101, abs=0.02)


def test_lead_acid_keeps_its_reserve_for_as_long_as_its_model_holds_the_voltage(module):
    def empty_at_pct(current_a, lowest_v=1.75):
        watch = Watch(module, (1, 1), LEAD)
        watch.command.min_voltage_v, step_pct = lowest_v, 1 if lowest_v > 0 else 6
        causes = (watch.steady(current_a, step_pct * 36 * 240 / current_a) for _ in range(12))
        return next(watch.count[1] for cause in causes if cause == "over-discharge")

    assert -4.1 < empty_at_pct(120) < -3
    assert -11 < empty_at_pct(6) < -5
    assert -59.1 < empty_at_pct(6, lowest_v=-9) < -53


def test_the_model_follows_the_cells_temperature_and_rests_in_a_sleep(module):
    watch = Watch(module, (50, 50), "lfp-ahr32113")
    watch.cycle(30, 10, 3.2, celsius=-5)
    condition = watch.record.model.condition
    assert (condition.temperature_c, condition.current_a) == (-5, 30)
    watch.record.asleep_s = 0.01
    watch.cycle(0, 1e-9, celsius=-5)
    awake_v, watch.record.asleep_s = condition.ocv_v - condition.voltage_v, 1e5
    watch.cycle(0, 1e-9, celsius=-5)
    assert abs(condition.ocv_v - condition.voltage_v) < awake_v / 4


def test_a_reading_may_stand_still_for_as_long_as_its_resolution_explains(module):
    for readings_v, allowed_pct in (([], 10), ([3.3066, 3.3033, 3.31, 3.32], 60), ([3.30033], 15)):
        for current_a in (2, -2):
            watch = Watch(module)
            for voltage_v in (*readings_v, 3.3):
                watch.cycle(current_a, 360, voltage_v)
            assert watch.cycle(current_a, (allowed_pct - 0.1) * 36, 3.3) == "none"
            assert watch.record.still_pct == approx((allowed_pct - 0.1) * current_a / 2)
            assert watch.cycle(current_a, 0.2 * 36, 3.3) == "voltage-implausible"


def test_a_voltage_that_the_tester_holds_or_has_given_up_on_may_stand_still(module):
    for given in ({"limited": True}, {"fault": True}, {"voltage_v": 2.03}, {"voltage_v": 3.97}):
        assert Watch(module).steady(2, 3600, **{"voltage_v": 3.3} | given) == "none"
    for voltage_v in (2.04, 3.96):
        assert Watch(module).steady(2, 3600, voltage_v=voltage_v) == "voltage-implausible"


def seconds_to_trip(module, ratios, currents_a=(-4, 8), rest_v=3.3, limited_at=()):
    """A cell with `ratios[n]` times the model's resistance in the nth 5 s, whose current changes each second."""
    watch = Watch(module)
    for second in range(5 * len(ratios)):
        current_a = currents_a[second % 2]
        voltage_v = rest_v - ratios[second // 5] * OHM * current_a + 1e-7 * second
        if watch.cycle(current_a, 1, voltage_v, limited=second in limited_at) == "voltage-implausible":
            return second + 1
    return None


def test_a_voltage_must_answer_within_8_times_the_models_resistance(module):
    for ratio, seconds in ((0, 15), (-1, 15), (0.12, 15), (0.13, None), (7.9, None), (8.1, 15)):
        assert seconds_to_trip(module, [ratio] * 3) == seconds, ratio
    assert seconds_to_trip(module, [0, 0, 1, 0, 0, 0]) == 30
    assert seconds_to_trip(module, [0] * 4, limited_at=[6]) == 20


def test_a_strong_answer_near_either_end_is_sound(module):
    for rest_v, seconds in ((3.05, None), (3.07, 15), (3.53, 15), (3.55, None)):
        assert seconds_to_trip(module, [9] * 3, rest_v=rest_v) == seconds, rest_v


def test_only_a_clear_change_of_current_is_judged(module):
    for currents_a, seconds in (
        ((0, 5), None),
        ((0, 5.1), 15),
        ((20.05, 10), None),
        ((20.1, 10), 15),
        ((-10, -20.05), None),
        ((-10, -20.1), 15),
    ):
        assert seconds_to_trip(module, [0] * 3, currents_a) == seconds, currents_a


def seconds_to_overheat(module, k_s, current_a=0, voltage_v=None, asleep_s=0):
    watch = Watch(module)
    watch.cycle(0, 100)
    for second in range(1, 13):
        watch.record.asleep_s = asleep_s
        flicker_v = voltage_v and voltage_v + 1e-6 * second
        if watch.cycle(current_a, 1, flicker_v, celsius=25 + k_s * second) == "temperature-rise":
            return second
    return None


def test_warming_must_be_explained_by_air_or_by_the_cells_losses(module):
    assert seconds_to_overheat(module, 0.15 + 0.31) == 10
    assert seconds_to_overheat(module, 20) == 2
    watch = Watch(module)
    assert [watch.cycle(0, 0.1, celsius=celsius) for celsius in (25, 40, 25, 40)] == ["none"] * 4
    assert seconds_to_overheat(module, 1, asleep_s=9) is None
    for current_a, voltage_v in ((40, 2.8), (-40, 3.8)):  # 20 W into 200 J/K
        assert seconds_to_overheat(module, 0.15 + 3 * 0.1 + 0.31, current_a, voltage_v) == 10
