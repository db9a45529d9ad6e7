"""A cell so small that C/20 is less than the current sensor's offset."""

import pytest


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_capacity_test_allows_for_the_offset(simulate, seed):
    result = simulate(
        "capacity test", cell__capacity_ah=0.02, seed=seed, capacity_test={"restore_soc": False}
    )
    (test,) = result.summary["capacity_tests"]
    assert test["capacity_ah"] == pytest.approx(test["true_capacity_ah"], rel=0.02)


def test_a_hold_ends_although_its_end_current_cannot_be_seen(simulate):
    result = simulate("charge at 1C until 3.6 V", "hold at 3.6 V until C/20", cell__capacity_ah=0.02, seed=3)
    signals = result.signals()
    assert abs(signals["current_a"][-100:].mean()) > 0.01
    assert abs(signals["true_current_a"][-1]) < 0.001
    assert (result.summary["notes"], result.summary["simulated_s"] < 3600) == ([], True)
