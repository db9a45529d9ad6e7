"""The mean and the taper, against a clock that the test sets."""

import math
import random

import pytest

from emulator.bench.scpi.session import parse_number
from emulator.bench.scpi.shaping import Mean, Taper


def played(asked, cycle_ticks, ticks=6000):
    """Give the mean, and the current that was set in each tick."""
    mean, due, set_a, currents_a = Mean(), 0, 0.0, []
    for tick in range(ticks):
        mean.ask(asked(tick / 100), tick / 100, afresh=not tick)
        if tick == due:
            mean.note_set(set_a := mean.take(tick / 100, 0.1), tick / 100)
            due += cycle_ticks()
        currents_a.append(set_a)
    return mean, currents_a


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "asked",
    [
        lambda time_s: 100.0 * (round(100 * time_s) % 10 == 3),  # a sample in ten would see all or nothing
        lambda time_s: 80 * math.sin(time_s) + 30 * math.sin(37 * time_s),
        lambda time_s: 50.0 if time_s % 1.7 < 0.6 else -20.0,
    ],
)
def test_the_charge_is_kept_over_uneven_cycles_and_no_peak_is_added(asked, seed):
    lengths = random.Random(seed)
    mean, currents_a = played(asked, lambda: lengths.choice([6, 8, 10, 10, 12, 25]))
    wanted_a = [asked(tick / 100) for tick in range(6000)]
    throughput = sum(map(abs, wanted_a))
    assert abs(sum(currents_a) - sum(wanted_a)) < 0.005 * throughput
    assert min(wanted_a) <= min(currents_a) <= max(currents_a) <= max(wanted_a)
    lost = sum(abs(a - b) for a, b in zip(currents_a, wanted_a, strict=True)) / throughput
    assert mean.astray_as / mean.asked_as == pytest.approx(lost, rel=0.01)


def test_a_steady_current_is_set_exactly_whatever_the_cycles():
    lengths = random.Random(0)
    assert set(played(lambda time_s: 12.5, lambda: lengths.randint(2, 90))[1]) == {12.5}


def test_off_is_not_averaged():
    mean = Mean()
    mean.ask(100.0, 0.0)
    mean.ask(0.0, 0.09, afresh=True)
    assert mean.take(0.1, 0.1) == 0


@pytest.mark.parametrize("true_ohm", [0.008, 0.015, 0.08])
def test_the_taper_holds_a_floor_though_the_resistance_is_not_as_assumed(true_ohm):
    """A probe, then 4 A from a cell whose voltage falls by 30 mV an ampere-second, in cycles of a quarter second."""
    taper, rested_v, current_a, voltages_v = Taper(0.02), 3.0, 0.0, []
    taper.note(rested_v, 0.0, 0.0)
    for asked_a in (1.0, 0.0, *[4.0] * 200):
        before_a, current_a = current_a, min(asked_a, taper.most_a(1, 2.5))
        taper.note(rested_v - true_ohm * current_a, current_a, current_a - before_a)
        rested_v -= 0.03 * 0.25 * current_a
        voltages_v.append(rested_v - true_ohm * current_a)
    assert 2.5 - 0.024 < min(voltages_v) < 2.501  # where the ECU would stop an LFP cell
    assert (current_a < 0.05, taper.is_holding(1, 2.5)) == (True, True)


@pytest.mark.parametrize(
    ("reply", "value"),
    [("43.50V", 43.5), ("43.50 V", 43.5), ("-3.454664E-04", -3.454664e-4), ("+120 mV\r", 0.12), (".5", 0.5)],
)
def test_a_number_is_read_with_or_without_its_unit(reply, value):
    assert parse_number(reply, "V") == pytest.approx(value)


@pytest.mark.parametrize(
    "reply", ["", "3.3A", "3.3,1.2", "9.91E37", "nan", "3.\xff1", '0,"No error"', "3.3 3.3"]
)
def test_anything_else_is_no_number(reply):
    with pytest.raises(ValueError):
        parse_number(reply, "V")
