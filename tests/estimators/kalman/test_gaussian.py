import numpy as np
import pytest
from scipy import stats

from emulator.estimators.kalman.gaussian import STATES, Gaussian, Reading, add_to_state, correct, fade_state
from vehicle_models.records import new


@pytest.fixture
def belief():
    random, made = np.random.default_rng(3), new(Gaussian)
    root = random.normal(size=(STATES, STATES))
    made.centre, made.covariance = random.normal(size=STATES), root @ root.T
    return made


def reading_of(surprise):
    reading = new(Reading)
    reading.sensitivity, reading.surprise, reading.variance = np.linspace(-2, 1, STATES), surprise, 0.5
    return reading


def test_a_prediction_is_the_matrix_product(belief):
    mean, covariance, transition = belief.centre.copy(), belief.covariance.copy(), np.eye(STATES)
    transition[0, 3], transition[3, 3] = 0.7, 0.6
    add_to_state(belief, 0, 3, 0.7)
    fade_state(belief, 3, 0.6, 2.0)
    expected = transition @ covariance @ transition.T
    expected[3, 3] += 0.64 * 4
    np.testing.assert_allclose(belief.centre, transition @ mean)
    np.testing.assert_allclose(belief.covariance, expected)


def test_a_correction_agrees_with_the_information_form(belief):
    mean, covariance, reading = belief.centre.copy(), belief.covariance.copy(), reading_of(1.5)
    row = reading.sensitivity
    likelihood = correct(belief, reading, STATES - 1)
    expected = np.linalg.inv(np.linalg.inv(covariance) + np.outer(row, row) / 0.5)
    np.testing.assert_allclose(belief.covariance, expected)
    np.testing.assert_allclose(belief.centre, mean + expected @ row * 1.5 / 0.5)
    scale = np.sqrt(row @ covariance @ row + 0.5)
    assert likelihood == pytest.approx(stats.t.logpdf(1.5, 5, scale=scale) - stats.t.logpdf(0, 5))


def test_a_wild_reading_moves_only_the_culprit(belief):
    mean = belief.centre.copy()
    correct(belief, reading_of(1e5), STATES - 1)
    np.testing.assert_allclose(belief.centre - mean, [0] * (STATES - 1) + [1e5], atol=0.1)
