"""On a clock that the test sets."""

import numpy as np
import pytest

from emulator.bus.frames import Frame
from emulator.world.stepping.metronome import Backlog, Metronome, Spread


class Clock:
    now_s = 1000.0

    def perf_counter(self):
        return self.now_s

    def monotonic(self):
        """As on Windows before Python 3.13. By this clock, one cycle in eight would be missed."""
        return self.now_s // 0.015625 * 0.015625

    def sleep(self, duration_s):
        self.now_s += duration_s + 0.0003


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr("emulator.world.stepping.metronome.time", clock := Clock())
    return clock


def test_lateness_does_not_add_up_and_a_stall_brings_no_burst(clock):
    metronome, sent_s = Metronome(), []
    for tick in range(60_000):
        if metronome.begin_tick():
            metronome.note_lateness()
            sent_s.append(clock.now_s)
        clock.now_s += 0.255 if tick == 100 else 0.0
    assert sent_s[-1] - sent_s[0] == pytest.approx(599.99, abs=0.0004)
    assert (metronome.cycles, metronome.missed) == (60_000, 24)
    assert np.diff(sent_s).min() > 0.002
    assert metronome.lateness.figures() == pytest.approx(
        {"count": 59_976, "median": 0.3, "p99": 0.3, "max": 250}
    )


def test_what_came_in_a_stall_is_dealt_out_a_status_a_tick(clock):
    arrivals, metronome = iter([[Frame(1, number) for number in range(20)]]), Metronome()
    link = Backlog(lambda: next(arrivals, []), metronome, cyclic_id=1)
    metronome.begin_tick()
    clock.now_s += 0.2
    heard = []
    for _ in range(25):
        heard.append([frame.data for frame in link.receive()])
        metronome.begin_tick()
    assert heard == [[number] for number in range(20)] + [[]] * 5


def test_quantiles_are_right_to_two_digits():
    times_s, spread = np.random.default_rng(1).lognormal(-7, 1, 20_000), Spread()
    for time_s in times_s:
        spread.add(time_s)
    found = [spread.figures()[name] for name in ("median", "p99", "max")]
    assert found == pytest.approx(1000 * np.percentile(times_s, [50, 99, 100]), rel=0.05)
