import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

from cpue.engine.conditional import Windows
from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.marginal.laplace import Laplace, Reml

KINDS = ["static", "one-site", "daily", "independent", "random-walk", "ar1", "ar1 stretched"]
KINDS += ["independent exact", "ar1 exact stretched", "random-walk exact tiled"]
KINDS += ["none", "none stretched", "none exact", "none exact tiled"]


def precision(kind, of_tables=1e-5):
    """An exact field looks its correlations up in a table."""
    return of_tables if "exact" in kind else 1e-8


def projection(case, theta, weights=1.0):
    """P = V⁻¹ − V⁻¹X(XᵀV⁻¹X)⁻¹XᵀV⁻¹, and ln|V| + ln|XᵀV⁻¹X|."""
    v = case.covariance(theta) + np.eye(len(case.fixed)) / weights
    inverse = np.linalg.inv(v)
    spread = inverse @ case.fixed
    inner = case.fixed.T @ spread
    log_det = np.linalg.slogdet(v)[1] + np.linalg.slogdet(inner)[1]
    return inverse - spread @ np.linalg.solve(inner, spread.T), log_det


def dense_reml(case, theta):
    p, log_det = projection(case, theta)
    z, nu = np.log(case.problem.y) - case.problem.offset, len(p) - case.fixed.shape[1]
    value = (log_det + nu * (1 + np.log(2 * np.pi * (z @ p @ z) / nu))) / 2
    return value + np.log(case.problem.y).sum()


def slopes(function, theta, step=1e-4):
    return [
        (function(theta + h) - function(theta - h)) / 2 / step for h in step * np.eye(len(theta))
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_likelihood_and_gradient(small_case, kind):
    case = small_case(kind)
    objective = Reml(case.problem)
    state = objective.evaluate(case.theta)
    assert state.value == pytest.approx(dense_reml(case, case.theta), abs=precision(kind))
    expected = slopes(lambda theta: dense_reml(case, theta), case.theta)
    assert objective.derivatives(state)[0] == pytest.approx(expected, abs=2e-3)


@given(
    st.integers(0, 1000), st.integers(12, 80), st.floats(-2, 2), st.floats(-1, 9), st.floats(-5, 5)
)
def test_daily_likelihood_anywhere(small_case, seed, count, log_sd, log_range, logit):
    case = small_case("daily", seed=seed, count=count)
    theta = np.array([-0.5, 0.3, log_sd, log_range, logit])
    objective = Reml(case.problem)
    state = objective.evaluate(theta)
    assert state.value == pytest.approx(dense_reml(case, theta), abs=1e-8)
    expected = slopes(lambda at: dense_reml(case, at), theta)
    assert objective.derivatives(state)[0] == pytest.approx(expected, abs=2e-3)


def test_daily_likelihood_across_chunks(small_case):
    case = small_case("daily", count=1100)
    state = Reml(case.problem).evaluate(case.theta)
    assert state.value == pytest.approx(dense_reml(case, case.theta), abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_smoothing_and_variances_under_weights(small_case, kind):
    case = small_case(kind)
    rng = np.random.default_rng(1)
    weights, z = rng.uniform(0.1, 5, 130), rng.normal(size=130)
    conditional = case.problem.solver().condition(case.theta, weights)
    solution = conditional.solve(weights * z)
    p, _ = projection(case, case.theta, weights)
    assert solution.eta == pytest.approx(z - p @ z / weights, abs=precision(kind))
    variance = (1 - p.diagonal() / weights) / weights
    assert conditional.variance() == pytest.approx(variance, abs=precision(kind))
    if case.problem.is_dynamic:
        smoothed = case.field_covariance(case.theta) @ case.picks.T @ p @ z
        values = conditional.field_values(solution).ravel()
        assert values == pytest.approx(smoothed, abs=precision(kind, 2e-3))


@pytest.mark.parametrize("kind", KINDS[1:])
def test_draws_have_the_posterior_covariance(small_case, kind):
    case = small_case(kind)
    weights = np.random.default_rng(1).uniform(0.5, 5, 130)
    conditional = case.problem.solver().condition(case.theta, weights)
    coefficients, fields = conditional.sample(6000, np.random.default_rng(2))
    fields = fields.reshape(6000, -1)
    prior = case.field_covariance(case.theta)
    p, _ = projection(case, case.theta, weights)
    exact = prior - prior @ case.picks.T @ p @ case.picks @ prior
    sd = np.sqrt(exact.diagonal())
    errors = np.abs((np.cov(fields.T) - exact) / np.outer(sd, sd))
    # Draws run on smoothly from tile to tile, so only those within one are as the prior has them.
    assert errors[prior != 0 if "tiled" in kind else ...].max() < 0.08
    eta = case.problem.static.predict(coefficients) + case.picks @ fields.T
    assert eta.var(axis=1) == pytest.approx(conditional.variance(), rel=0.08)


@pytest.mark.parametrize("kind", KINDS[1:3])
def test_sums_over_windows_have_the_posterior_covariance(small_case, kind):
    case, rng = small_case(kind), np.random.default_rng(1)
    weights, (times, sites) = rng.uniform(0.5, 5, 130), case.problem.field.shape
    windows = Windows(np.array([0, 1, times // 2]), rng.normal(size=(times, sites)))
    sums = windows.sums(np.eye(times * sites).reshape(-1, times, sites))
    static, split = case.problem.static, len(case.problem.static.hyperparameters)
    design = np.c_[static.predict(np.eye(static.size)), case.picks]
    prior = linalg.block_diag(
        np.diag(static.prior(case.theta[:split]).diagonal),
        np.linalg.inv(case.field_covariance(case.theta)),
    )
    columns = np.r_[rng.normal(size=(static.size, 3)), sums]
    exact = columns.T @ np.linalg.solve(prior + (design.T * weights) @ design, columns)
    conditional = case.problem.solver().condition(case.theta, weights)
    assert conditional.covariance(columns[: static.size], windows) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("kind", ["static", "daily", "ar1"])
def test_search_finds_the_dense_optimum(small_case, kind):
    case = small_case(kind)
    posterior = GaussianPosterior(case.problem)
    priors = case.problem.hyperparameters if case.problem.is_dynamic else ()

    def objective(theta):
        penalty = sum(
            ((x - h.prior_mean) / h.prior_sd) ** 2 / 2 for h, x in zip(priors, theta, strict=False)
        )
        return dense_reml(case, theta) + penalty

    best = optimize.minimize(objective, posterior.state.theta)
    assert objective(posterior.state.theta) < best.fun + (0.01 if priors else 1e-6)


def dense_laplace(case, theta):
    """Plain Newton steps on fixed coefficients and whitened random effects."""
    problem, count = case.problem, len(case.theta)
    family = problem.family
    phi = [h.natural(x) for h, x in zip(family.hyperparameters, theta[count:], strict=True)]
    values, vectors = np.linalg.eigh(case.covariance(theta[:count]))
    design = np.c_[case.fixed, vectors * np.sqrt(np.maximum(values, 0))]
    prior = linalg.block_diag(np.zeros((3, 3)), np.eye(len(values)))
    x = np.r_[0.8, np.zeros(len(values) + 2)]
    for step in range(25):
        eta = design @ x + problem.offset
        score, weights, _ = family.derivatives(problem.y, eta, phi)
        hessian = prior + (design.T * weights) @ design
        x += np.linalg.solve(hessian, design.T @ score - prior @ x) * min(1, 0.1 * (step + 1))
    misfit = x @ prior @ x / 2 - family.log_density(problem.y, eta, phi).sum()
    return misfit + (np.linalg.slogdet(hessian)[1] - 3 * np.log(2 * np.pi)) / 2


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("static", "gamma"),
        ("static", "binomial"),
        ("static", "negative-binomial"),
        ("daily", "tweedie"),
        ("one-site", "poisson"),
        ("independent", "binomial"),
        ("ar1", "tweedie"),
        ("random-walk", "gamma"),
        ("ar1 exact stretched", "tweedie"),
        ("independent exact", "binomial"),
        ("none", "tweedie"),
        ("none exact", "negative-binomial"),
    ],
)
def test_laplace_value_and_gradient(small_case, kind, family):
    case = small_case(kind, family)
    objective = Laplace(case.problem)
    theta = np.r_[case.theta, [0.4] * len(case.problem.family.hyperparameters)]
    state = objective.evaluate(theta)
    assert state.value == pytest.approx(dense_laplace(case, theta), abs=1e-5)
    expected = slopes(lambda at: objective.evaluate(at).value, theta, 2e-3)
    assert objective.derivatives(state)[0] == pytest.approx(expected, abs=3e-3)
