import numpy as np
import pytest
import rainflow

from vehicle_models.cells.rainflow import Rainflow, count_cycles, cycles_by_depth
from vehicle_models.records import new


def counted(series):
    counter = new(Rainflow)
    for soc_pct in series:
        count_cycles(counter, float(soc_pct))
    return cycles_by_depth(counter)


@pytest.mark.parametrize("seed", range(5))
def test_it_counts_as_the_rainflow_package_does(seed):
    steps = np.random.default_rng(seed).choice([-3.25, -1.5, -0.25, 0.25, 1.5, 3.25], 400)
    series = np.clip(50 + np.cumsum(steps), 0, 100)
    expected = np.zeros(101)
    for depth_pct, cycles in rainflow.count_cycles(series):
        expected[int(depth_pct)] += cycles
    np.testing.assert_array_equal(counted(series), expected)


def test_ripple_is_not_counted_as_cycles():
    series = np.interp(np.arange(400), [0, 200, 400], [40, 50.5, 40]) + 0.05 * (-1) ** np.arange(400)
    assert counted(series).nonzero()[0].tolist() == [10]
