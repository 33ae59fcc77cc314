import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from cpue.engine.families import FAMILIES

ETA = np.array([-1.0, 0.3, 2.0])
MU = np.exp(ETA)
PARAMETERS = {"tweedie": (1.7, 1.4), "lognormal": (0.6,), "binomial": ()}
PARAMETERS |= {"student-t": (0.6, 4.0), "generalised-gamma": (0.6, 0.8)}
REFERENCES = {
    "lognormal": (stats.lognorm(0.6, scale=MU), [0.2, 1.5, 9.0]),
    "gamma": (stats.gamma(2.5, scale=MU / 2.5), [0.2, 1.5, 9.0]),
    "binomial": (stats.bernoulli(special.expit(ETA)), [0.0, 1.0, 0.0]),
    "nbinom1": (stats.nbinom(MU / 2.5, 1 / 3.5), [0.0, 1.0, 9.0]),
    "generalised-gamma": (
        stats.gengamma(0.8**-2, 0.8 / 0.6, scale=MU * 0.8 ** (1.2 / 0.8)),
        [0.2, 1.5, 9.0],
    ),
    "poisson": (stats.poisson(MU), [0.0, 1.0, 9.0]),
    "negative-binomial": (stats.nbinom(2.5, 2.5 / (2.5 + MU)), [0.0, 1.0, 9.0]),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_density_and_cdf_match_scipy(name):
    family, phi = FAMILIES[name], PARAMETERS.get(name, (2.5,))
    reference, y = REFERENCES[name][0], np.array(REFERENCES[name][1])
    is_discrete = hasattr(reference, "pmf")
    density = reference.logpmf(y) if is_discrete else reference.logpdf(y)
    assert family.log_density(y, ETA, phi) == pytest.approx(density)
    below, at_most = family.cdf(y, ETA, phi)
    assert at_most == pytest.approx(reference.cdf(y))
    assert below == pytest.approx(reference.cdf(y - is_discrete))
    assert np.exp(family.log_mean(ETA, phi)) == pytest.approx(reference.mean())


@given(st.floats(-2, 5), st.floats(0.05, 20), st.floats(1.1, 1.9), st.floats(0.3, 3))
def test_tweedie_is_a_poisson_sum_of_gammas(eta, dispersion, power, ratio):
    mu, j = np.exp(eta), np.arange(1, 6000)
    y, rate = ratio * mu, mu ** (2 - power) / (dispersion * (2 - power))
    amounts = stats.gamma(
        j * (2 - power) / (power - 1), scale=dispersion * (power - 1) * mu ** (power - 1)
    )
    density = special.logsumexp(stats.poisson.logpmf(j, rate) + amounts.logpdf(y))
    arguments = np.array([0, y]), np.full(2, eta), (dispersion, power)
    assert FAMILIES["tweedie"].log_density(*arguments) == pytest.approx([-rate, density], abs=1e-6)
    at_most = np.exp(-rate) + stats.poisson.pmf(j, rate) @ amounts.cdf(y)
    assert FAMILIES["tweedie"].cdf(*arguments)[1] == pytest.approx(
        [np.exp(-rate), at_most], abs=5e-3
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_derivatives_and_samples(name):
    family, phi, rng = FAMILIES[name], PARAMETERS.get(name, (2.5,)), np.random.default_rng(0)
    many = family.sample(np.tile(ETA, (40_000, 1)), phi, rng)
    centre = np.median(many, axis=0) if name == "student-t" else many.mean(axis=0)
    assert centre == pytest.approx(np.exp(family.log_mean(ETA, phi)), rel=0.04)

    def ladder(eta):
        score, weight, slope = family.derivatives(many[0], eta, phi)
        return np.array([family.kernel(many[0], eta, phi), score, -weight, -slope])

    differences = (ladder(ETA + 1e-5) - ladder(ETA - 1e-5)) / 2e-5
    assert differences[:3] == pytest.approx(ladder(ETA)[1:], abs=1e-6)
