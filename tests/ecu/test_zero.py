import numpy as np
import pytest

from emulator.bus.bmu_messages import STATE_CONSTANT_CURRENT, STATE_OFF, BmuStatus
from emulator.ecu.bcon import Bcon, learn_zero
from vehicle_models.records import new

OFFSET = [{"inject": "offset current_a by 0.072"}]
"""2 points an hour of the default cell."""
CYCLING = ("charge at 1C for 5 min", "discharge at 1C for 5 min", "repeat the last 2 steps 2 more times")


def final_error_pct(result):
    signals = result.signals()
    return signals["soc_pct"][-1] - signals["true_soc_pct"][-1]


def test_a_short_stop_refines_the_zero_and_a_falling_current_is_no_part_of_it():
    bcon, status, random = new(Bcon), new(BmuStatus), np.random.default_rng(1)
    for off_ticks in (3000, 201, 150, 202):
        status.state = STATE_CONSTANT_CURRENT
        learn_zero(bcon, status, 1)
        status.state = STATE_OFF
        for tick in range(off_ticks):
            status.current_a = 0.02 + random.normal(0, 0.01) + 40 * max(1 - tick / 150, 0)
            learn_zero(bcon, status, 1)
        assert bcon.estimator.zero_a == pytest.approx(0.02, abs=0.0005)


@pytest.mark.parametrize("stop", ["rest for 10 s", "park for 10 min"])
def test_the_default_estimator_loses_its_drift_at_the_first_stop(simulate, stop):
    result = simulate(*CYCLING, stop, *CYCLING, fault=OFFSET, tester__ideal_sensors=True)
    assert result.summary["max_soc_error_pct"] == pytest.approx(1, abs=0.05)
    assert final_error_pct(result) == pytest.approx(0, abs=0.01)


def test_plain_counting_stays_plain(simulate):
    result = simulate("rest for 30 min", fault=OFFSET, tester__ideal_sensors=True, estimator__name="coulomb")
    assert final_error_pct(result) == pytest.approx(-1, abs=0.01)
