import math
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.studies import statistics

pytestmark = pytest.mark.slow


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=20))
def test_the_front_is_the_points_that_none_beats(points):
    def is_beaten(one):
        return any(other != one and other[0] >= one[0] and other[1] >= one[1] for other in points)

    front = statistics.pareto_front(*np.array(points, float).T)
    assert sorted(front) == [place for place, point in enumerate(points) if not is_beaten(point)]
    assert [points[place] for place in front] == sorted(points[place] for place in front)


@pytest.mark.parametrize(("count", "share"), [(20, 0.5), (100, 0.5), (40, 0.1), (100, 0.1)])
def test_a_quantile_lies_between_the_ranks_that_the_binomial_gives(count, share):
    chances = [math.comb(count, k) * share**k * (1 - share) ** (count - k) for k in range(count + 1)]
    low = max(rank for rank in range(1, count + 1) if sum(chances[:rank]) <= 0.025)
    high = min(rank for rank in range(1, count + 1) if sum(chances[rank:]) <= 0.025)
    estimate = statistics.quantile(np.arange(count, 0.0, -1), share)
    assert estimate == pytest.approx(((count + 1 / 3) * share + 1 / 3, low, high))


@pytest.mark.parametrize(("share", "needed"), [(0.1, 36), (0.5, 6)])
def test_a_small_fleet_gets_no_lower_end(share, needed):
    assert statistics.fewest_for_interval(share) == needed
    assert math.isnan(statistics.quantile(np.arange(1.0, needed), share).low)
    assert statistics.quantile(np.arange(1.0, needed + 1), share).low == 1


def test_the_lognormal_median_has_students_interval():
    logs = np.array([0.1, 0.5, 0.2, 0.9, 0.8])
    margin = 2.7764 * logs.std(ddof=1) / math.sqrt(5)
    expected = np.exp([0.5, 0.5 - margin, 0.5 + margin])
    assert statistics.lognormal_quantile(np.exp(logs), 0.5) == pytest.approx(expected, rel=1e-4)


def test_the_lognormal_interval_covers_the_true_b10():
    true = math.exp(2 + 0.4 * NormalDist().inv_cdf(0.1))
    fleets = np.random.default_rng(1).lognormal(2, 0.4, (600, 8))
    _, low, high = np.array([statistics.lognormal_quantile(lives, 0.1) for lives in fleets]).T
    assert ((low > true).mean(), (high < true).mean()) == pytest.approx((0.025, 0.025), abs=0.017)


def test_rank_correlation_is_spearmans_and_its_interval_covers():
    ranks = np.array([2.0, 1, 4, 3, 6, 5, 8, 7])
    assert statistics.rank_correlation(np.arange(8.0), ranks**3).value == pytest.approx(1 - 6 * 8 / (8 * 63))
    assert statistics.rank_correlation(ranks, -ranks) == pytest.approx((-1, -1, -1))
    assert statistics.rank_correlation(ranks, np.ones(8)) is None
    true = 6 / math.pi * math.asin(0.6 / 2)
    fleets = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (400, 40))
    _, low, high = np.array([statistics.rank_correlation(*fleet.T) for fleet in fleets]).T
    assert ((low < true) & (true < high)).mean() == pytest.approx(0.95, abs=0.025)


def test_variance_shares_recover_a_known_model():
    random = np.random.default_rng(1)
    strong, idle, noise = random.normal(size=(3, 8000))
    routes = random.choice(["a", "b"], 8000)
    outcome = 2 * strong + 2 * (routes == "a") + noise
    causes = {"strong": (1e4 * strong).tolist(), "route": routes.tolist(), "idle": idle.tolist()}
    shares, explained_pct = statistics.variance_shares(outcome, causes)
    assert [share.variance_pct for share in shares.values()] == pytest.approx([400 / 6, 100 / 6, 0], abs=1.5)
    assert explained_pct == pytest.approx(500 / 6, abs=1)
    assert shares["route"].p_value < 1e-9 and shares["idle"].p_value > 0.05
    assert statistics.variance_shares(outcome[:6], {key: one[:6] for key, one in causes.items()}) is None


def test_the_f_test_of_one_key_is_the_t_test_of_its_slope():
    from scipy.stats import linregress

    cause, outcome = np.random.default_rng(2).normal(size=(2, 12))
    line = linregress(cause, outcome)
    shares, _ = statistics.variance_shares(outcome, {"key": cause.tolist()})
    assert shares["key"] == pytest.approx((100 * line.rvalue**2, line.pvalue))
