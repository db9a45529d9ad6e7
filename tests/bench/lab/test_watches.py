"""The judging of a chamber's air and of a second opinion, against a clock that the test sets."""

import math
import random

import pytest

from emulator.bench.lab.air_watch import AirWatch
from emulator.bench.lab.comparison import Comparison
from emulator.bench.lab.feed import Reading


def first_stop(air_c, set_point_c=lambda time_s: 0.0, until_s=8000):
    watch = AirWatch((-30, 60), stuck_s=1200)
    stops = (
        (watch.judge(time_s, air_c(time_s), set_point_c(time_s)), time_s) for time_s in range(0, until_s, 2)
    )
    return next(((stop.cause, time_s) for stop, time_s in stops if stop), None)


def test_air_that_starts_late_overshoots_and_hunts_is_sound():
    assert (
        first_stop(lambda t: 25 if t < 600 else 25 * math.exp((600 - t) / 300) * math.cos((t - 600) / 180))
        is None
    )
    assert first_stop(lambda t: max(25 - t / 1000, 0) + 0.2 * math.sin(t)) is None
    assert first_stop(lambda t: 80 if t == 100 else 0) is None
    assert first_stop(lambda t: min(max((t - 1000) / 20, 0), 50), lambda t: 50 * (t > 1000)) is None


@pytest.mark.parametrize(
    ("air_c", "set_point_c", "cause", "at_s"),
    [
        (lambda t: 25, lambda t: 0, "chamber-stuck", 1200),
        (lambda t: max(25 - t / 20, 8), lambda t: 0, "chamber-stuck", 340 + 1200),
        (lambda t: 25, lambda t: 25 - t / 100, "chamber-stuck", 300 + 1200),
        (lambda t: t / 20, lambda t: 0, "chamber-runaway", 100),
        (lambda t: 25 - t / 20, lambda t: 0, "chamber-runaway", 600),
        (lambda t: 25 + t / 20, lambda t: 25 + t / 1000, "chamber-runaway", 105),
        (lambda t: 90 - t / 20, lambda t: 0, "chamber-runaway", 0),
    ],
)
def test_air_that_stands_still_or_runs_away_is_found(air_c, set_point_c, cause, at_s):
    assert first_stop(air_c, set_point_c) == (cause, pytest.approx(at_s, abs=12))


def compare(seed, error_v, until_s=30):
    """Pulses of 0.4 V, seen by a slow tester and by a meter that averages, and answers late with an old reading."""
    chance, comparison = random.Random(seed), Comparison(0.05, 1.5, 0.75, 2.0)
    true_v = []
    while len(true_v) < 100 * until_s + 300:
        true_v += [3.3 + chance.choice([-0.4, 0, 0.2])] * chance.choice([10, 50, 100, 400])
    asked = answered = 100
    for tick in range(100, 100 * until_s):
        comparison.note(tick / 100, true_v[tick // 25 * 25 - 25])
        if tick == answered:
            looked = true_v[
                (first := chance.randint(asked - 90, answered)) : first
                + 1
                + chance.randint(0, answered - first)
            ]
            comparison.hear(Reading(sum(looked) / len(looked) + error_v, asked / 100, answered / 100))
            asked, answered = tick + 10, tick + 10 + chance.randint(2, 90)
        comparison.look(tick / 100)
    return comparison.apart


@pytest.mark.parametrize("seed", range(10))
def test_a_slow_meter_agrees_through_any_pulses_unless_it_is_off(seed):
    assert compare(seed, 0.04) is None
    assert compare(seed, 0.7) is not None
