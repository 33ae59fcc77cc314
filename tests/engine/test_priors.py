"""Each prior's derivatives against differences, and slopes against a dense covariance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from cpue.engine.families import FAMILIES
from cpue.engine.families.discrete import Encounter
from cpue.engine.families.modified import Repeated, ZeroInflated
from cpue.engine.fields.planner import NoField
from cpue.engine.hyperparameters import standard_deviation
from cpue.engine.marginal.laplace import Laplace, Reml
from cpue.engine.matrices import row_products
from cpue.engine.priors import Penalties, PerLevel, Separable
from cpue.engine.problem import Likelihood, Problem, Regression
from cpue.engine.static import Block, StaticEffects

KNOWN = tuple(standard_deviation(name) for name in "abc")
WEIGHTS = np.random.default_rng(0).uniform(0, 2, (3, 10))
LAGS = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))


def pair(theta):
    sd, rho = np.exp(theta[:2]), np.tanh(theta[2])
    return np.outer(sd, sd) * np.array([[1, rho], [rho, 1]])


def chain(theta):
    return np.tanh(theta[0]) ** LAGS


# Each prior, and its covariance straight from the definition.
PRIORS = {
    "penalties": (Penalties(KNOWN, WEIGHTS), lambda t: np.diag(1 / (np.exp(-2 * t) @ WEIGHTS))),
    "per-level": (PerLevel(KNOWN, 5, pair), lambda t: np.kron(np.eye(5), pair(t))),
    "separable": (
        Separable(KNOWN, lambda t: (chain(t), pair(t))),
        lambda t: np.kron(chain(t), pair(t)),
    ),
}


def design(prior, rng, count=80):
    fixed = np.c_[np.ones(count), rng.normal(size=count)]
    levels = sparse.csr_array(np.eye(5)[rng.integers(5, size=count)])
    slopes = row_products(levels, sparse.csr_array(fixed))
    blocks = [Block("fixed", sparse.csr_array(fixed)), Block("slopes", slopes, prior)]
    return fixed, slopes.toarray(), StaticEffects(blocks)


def assert_gradient(objective, theta):
    def value(at):
        return objective.evaluate(at).value

    differences = [(value(theta + h) - value(theta - h)) / 2e-4 for h in 1e-4 * np.eye(len(theta))]
    gradient = objective.derivatives(objective.evaluate(theta))[0]
    assert gradient == pytest.approx(differences, abs=2e-3)


@given(st.sampled_from(list(PRIORS)), st.lists(st.floats(-1.5, 1), min_size=3, max_size=3))
def test_weighted_reml_is_that_of_the_dense_covariance(name, theta):
    (prior, covariance), rng, theta = PRIORS[name], np.random.default_rng(1), np.array(theta)
    fixed, random, static = design(prior, rng)
    z, weights = rng.normal(random @ rng.normal(size=10)), rng.uniform(0.5, 2, 80)
    objective = Reml(
        Problem(
            np.exp(z), 0 * z, Likelihood(FAMILIES["lognormal"], weights), static, NoField(static)
        )
    )
    inverse = np.linalg.inv(np.diag(1 / weights) + random @ covariance(theta) @ random.T)
    information = fixed.T @ inverse @ fixed
    error = z - fixed @ np.linalg.solve(information, fixed.T @ inverse @ z)
    deviance = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
    deviance += 78 * (1 + np.log(2 * np.pi * (error @ inverse @ error) / 78))
    assert objective.evaluate(theta).value == pytest.approx(deviance / 2 + z.sum())
    assert_gradient(objective, theta)


@pytest.mark.parametrize(
    ("family", "phi"),
    [
        (FAMILIES["nbinom1"], (2.0,)),
        (FAMILIES["student-t"], (0.5, 4.0)),
        (FAMILIES["generalised-gamma"], (0.5, 0.7)),
        (ZeroInflated(FAMILIES["negative-binomial"]), (2.0, 0.2)),
        (ZeroInflated(FAMILIES["tweedie"]), (1.0, 1.4, 0.2)),
        (Repeated(FAMILIES["negative-binomial"]), (2.0,)),
        (Encounter(), ()),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_laplace_gradient_with_weights_and_a_dispersion_formula(family, phi):
    rng = np.random.default_rng(2)
    fixed, random, static = design(PRIORS["per-level"][0], rng)
    y = family.sample(0.5 + random @ rng.normal(0, 0.4, 10), phi, rng)
    regressions = ((0, Regression(fixed[:, 1:] / 4, KNOWN[:1])),) * bool(phi)
    is_weighted = family.weight_power is not None or isinstance(family, Repeated)
    likelihood = Likelihood(family, rng.uniform(0.5, 2, 80) if is_weighted else None, regressions)
    objective = Laplace(Problem(y, 0 * y, likelihood, static, NoField(static)))
    assert_gradient(objective, objective.starts()[0] + 0.2)
