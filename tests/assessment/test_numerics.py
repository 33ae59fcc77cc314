import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

from cpue.assessment.fitting.mode import find_mode
from cpue.assessment.population.model import bisect, maximise, resample
from cpue.engine.sampling import convergence, sample_density


def test_the_mode_of_a_correlated_normal_has_its_covariance():
    covariance = np.array([[4, 0.19], [0.19, 0.01]])
    normal, precision = stats.multivariate_normal([1, -2], covariance), np.linalg.inv(covariance)
    mode = find_mode(
        lambda x: (normal.logpdf(x), precision @ (normal.mean - x)), np.zeros(2), np.zeros(2, bool)
    )
    assert mode.converged
    assert mode.x == pytest.approx([1, -2], abs=1e-3)
    assert mode.root @ mode.root.T == pytest.approx(covariance, rel=1e-5)


def test_a_ridge_is_flagged_and_names_only_its_elements():
    def density(x):
        return -((x[0] + x[1]) ** 2) - x[2] ** 2, -2 * np.array([x[0] + x[1], x[0] + x[1], x[2]])

    assert list(find_mode(density, np.ones(3), np.zeros(3, bool)).flat) == [True, True, False]


@pytest.mark.parametrize(("peak", "start", "held"), [(1.2, 0, True), (0.6, 20, False)])
def test_a_bound_holds_a_parameter_only_if_it_is_best_there(peak, start, held):
    def density(x):
        share = expit(x)
        return -50 * (share[0] - peak) ** 2, -100 * (share - peak) * share * (1 - share)

    mode = find_mode(density, np.array([start], float), np.ones(1, bool))
    assert mode.at_bound[0] == held
    assert expit(mode.x[0]) == pytest.approx(min(peak, 1), abs=1e-4)


@given(st.floats(0.01, 0.99))
def test_searches_find_a_known_point(point):
    low, high = np.zeros(1), np.ones(1)
    assert maximise(lambda x: -abs(x - point), low, high) == pytest.approx(point, abs=1e-7)
    assert bisect(lambda x: x > point, low, high) == pytest.approx(point, abs=1e-9)


def test_resampling_keeps_to_each_draws_chosen_years_in_every_region():
    values = np.arange(2 * 3 * 10).reshape(2, 3, 10)
    drawn = resample(values, np.array([4, 5]), 30, np.random.default_rng(0))
    years = drawn - values[..., :1]
    assert set(years.flat) == {4, 5}
    assert (years == years[:, :1]).all()


def test_nuts_recovers_a_normal_from_a_poor_approximation():
    covariance = np.array([[1, 1.8], [1.8, 4]])
    precision = np.linalg.inv(covariance)
    chains = sample_density(
        lambda x: (-x @ precision @ x / 2, -precision @ x),
        np.ones(2),
        np.eye(2),
        tune=200,
        chains=2,
    )
    assert np.cov(chains.pooled("x").T) == pytest.approx(covariance, rel=0.25)
    assert (convergence(chains.draws["x"])["r_hat"] < 1.03).all()


def test_chains_that_disagree_have_a_high_r_hat():
    draws = np.random.default_rng(0).normal(size=(2, 500, 2))
    draws[0, :, 1] += 2
    assert list(convergence(draws)["r_hat"] > 1.1) == [False, True]
