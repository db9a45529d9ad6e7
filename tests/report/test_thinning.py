import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from emulator.report.thinning import bucket_starts, extreme_rows, thin

VALUES = st.one_of(st.floats(-1e6, 1e6), st.just(np.nan))


@given(st.lists(st.tuples(st.floats(0, 5), VALUES), min_size=1, max_size=200), st.integers(1, 20))
def test_each_bucket_keeps_its_extremes_at_any_spacing(points, buckets):
    steps, y = np.array(points).T
    x = np.cumsum(steps)
    edges = np.linspace(x[0], x[-1], buckets)
    kept = extreme_rows(y, bucket_starts(x, edges))
    assert len(kept) <= 2 * buckets + 2
    bucket = np.searchsorted(edges, x, side="right")
    for one in set(bucket):
        every, some = y[bucket == one], y[kept][bucket[kept] == one]
        np.testing.assert_equal(np.fmin.reduce(some), np.fmin.reduce(every))
        np.testing.assert_equal(np.fmax.reduce(some), np.fmax.reduce(every))


def test_one_row_peaks_and_a_gap_survive():
    x, y = np.arange(100_000.0), np.zeros(100_000)
    y[12_345], y[12_346], y[50_000:60_000] = 7, -3, np.nan
    thin_x, thin_y = thin(x, y, 500)
    assert len(thin_x) <= 502
    assert (thin_x[np.nanargmax(thin_y)], thin_x[np.nanargmin(thin_y)]) == (12_345, 12_346)
    assert np.isnan(np.interp(55_000, thin_x, thin_y))
    assert (thin_x[0], thin_x[-1]) == (0, 99_999)
