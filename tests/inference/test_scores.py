from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from cpue.diagnostics.comparison import permutation_test
from cpue.engine.families import FAMILIES
from cpue.models.latent.pointwise import log_predictive

PHI = {"lognormal": (0.5,), "tweedie": (1.5, 1.4), "binomial": (), "poisson": ()}
PHI |= {"student-t": (0.5, 4.0), "generalised-gamma": (0.6, 0.8)}


def same(column):
    return np.equal.outer(column.to_numpy(object), column.to_numpy(object))


@pytest.mark.parametrize("field", ["", " + ar1(date)", " + ar1(date, area)"])
def test_lognormal_scores_match_dense_refits(fishery, fit_frame, field):
    frame = fishery(count=90, years=2)
    fit = fit_frame(frame, "catch ~ fishing_year + (1|diver) + offset(log(effort))" + field)
    found = fit.parts[0].posterior.values
    v = found["residual sd"] ** 2 * np.eye(90) + found["sd (1|diver)"] ** 2 * same(frame["diver"])
    if field:
        days = (frame["date"] - frame["date"].min()).dt.days.to_numpy()
        decay = np.exp(-np.abs(np.subtract.outer(days, days)) / found["field range (days)"])
        shared = found.get("area correlation", 1)
        v += found["field sd"] ** 2 * decay * (shared + (1 - shared) * same(frame["area"]))
    x = pd.get_dummies(frame["fishing_year"]).to_numpy(float)
    z = np.log(frame["catch"] / frame["effort"]).to_numpy()
    dense = []
    for i in range(90):  # universal kriging from the other records
        rest = np.arange(90) != i
        system = np.block([[v[np.ix_(rest, rest)], x[rest]], [x[rest].T, np.zeros((2, 2))]])
        target = np.r_[v[i, rest], x[i]]
        weights = np.linalg.solve(system, target)
        sd = np.sqrt(v[i, i] - weights @ target)
        dense.append(
            np.log(frame["catch"][i]) - stats.norm.logpdf(z[i], weights[:-2] @ z[rest], sd)
        )
    np.testing.assert_allclose(fit.scores().log_scores, dense, rtol=0, atol=1e-8)


@pytest.mark.parametrize("family", ["gamma", "poisson", "binomial", "negative-binomial", "tweedie"])
def test_other_families_match_brute_force_integration(fit_frame, family):
    rng, own = np.random.default_rng(3), FAMILIES[family]
    diver = np.repeat(np.arange(12), 8)
    y = own.sample(rng.normal(0.5, 0.9, 12)[diver], PHI.get(family, (3.0,)), rng)
    frame = pd.DataFrame({"fishing_year": 2001, "diver": diver, "catch": y})
    fit = fit_frame(frame, "catch ~ (1|diver)", family=family)
    posterior = fit.parts[0].posterior
    level, intercept = np.linspace(-8, 8, 801), np.linspace(-3, 4, 141)
    spread = stats.norm.pdf(level[:, None], intercept, posterior.values["sd (1|diver)"])
    each = own.kernel(y[:, None], level, posterior.phi) + own.constant(y, posterior.phi)[:, None]

    def log_evidence(kept):
        by_diver = (each * kept[:, None]).reshape(12, 8, -1).sum(axis=1)
        return special.logsumexp(np.log(np.exp(by_diver) @ spread).sum(axis=0))

    whole = log_evidence(np.ones(96))
    exact = np.array([log_evidence(np.arange(96) != i) - whole for i in range(96)])
    error = fit.scores().log_scores - exact
    # Eight records a level is a hard case. The error is small beside the in-sample optimism.
    optimism = exact + own.log_density(y, posterior.eta, posterior.phi)
    assert abs(error.mean()) < 0.1 * optimism.mean()
    assert np.abs(error).mean() < 0.01


@given(st.sampled_from(list(FAMILIES)), st.floats(-2, 3), st.floats(0.05, 1.5), st.integers(0, 99))
def test_predictive_density_matches_quadrature(name, mean, sd, seed):
    family, phi = FAMILIES[name], PHI.get(name, (3.0,))
    y = family.sample(np.ones(1), phi, np.random.default_rng(seed))
    eta = np.linspace(-15, 15, 6001)
    terms = family.kernel(y, eta, phi) + stats.norm.logpdf(eta, mean, sd)
    exact = special.logsumexp(terms) + np.log(eta[1] - eta[0]) + family.constant(y, phi)
    found = log_predictive(family, y, np.array([mean]), np.array([sd**2]), phi)
    assert found == pytest.approx(exact, abs=1e-4)


def test_dic_of_a_glm_is_its_aic(fishery, fit_frame):
    frame = fishery().assign(z=lambda f: np.log(f["catch"]))
    scores = fit_frame(frame, "catch ~ fishing_year + area").scores()
    peer = smf.ols("z ~ C(fishing_year) + area", frame).fit()
    assert scores.effective_parameters == pytest.approx(11)
    assert scores.dic == pytest.approx(peer.aic + 2 + 2 * frame["z"].sum(), abs=0.1)


def test_marginal_likelihood_matches_numerical_integration(fishery, fit_frame):
    frame = fishery(count=80, years=2, divers=8)
    z = np.log(frame["catch"]).to_numpy()
    x = np.c_[np.ones(80), frame["fishing_year"] == 2002]
    log_sds, log_ratios = np.linspace(-1.2, 0.4, 17), np.linspace(-9, 3, 31)
    density = [
        stats.multivariate_normal.logpdf(
            z,
            cov=100 * x @ x.T + np.exp(2 * s) * (np.eye(80) + np.exp(2 * r) * same(frame["diver"])),
        )
        + stats.norm.logpdf([s, r], np.log(0.5), 2).sum()
        for s, r in product(log_sds, log_ratios)
    ]
    exact = special.logsumexp(density) + np.log(0.1 * 0.4) - z.sum()
    scores = fit_frame(frame, "catch ~ fishing_year + (1|diver)").scores()
    assert scores.log_marginal_likelihood == pytest.approx(exact, abs=0.3)


def test_gamma_marginal_likelihood_matches_numerical_integration(fit_frame):
    y = np.random.default_rng(0).gamma(3, 2, 60)
    level, log_shape = np.linspace(1, 2.6, 81), np.linspace(-0.5, 2.5, 81)
    shape = np.exp(log_shape)[:, None]
    density = stats.gamma.logpdf(y[:, None, None], shape, scale=np.exp(level) / shape).sum(axis=0)
    density += stats.norm.logpdf(level, 0, 10) + stats.norm.logpdf(log_shape, 1, 3)[:, None]
    exact = np.log(integrate.trapezoid(integrate.trapezoid(np.exp(density), level), log_shape))
    fit = fit_frame(pd.DataFrame({"fishing_year": 2001, "catch": y}), "catch ~ 1", family="gamma")
    assert fit.scores().log_marginal_likelihood == pytest.approx(exact, abs=0.05)


def test_delta_scores_are_the_sum_of_the_parts(fishery, fit_frame):
    frame = fishery()
    frame["catch"] *= np.random.default_rng(0).random(600) < 0.7
    delta, presence, positive = (
        fit_frame(frame, "catch ~ fishing_year + (1|area)", family=family).scores()
        for family in ("delta-lognormal", "binomial", "lognormal")
    )
    expected = presence.log_scores.copy()
    expected[frame["catch"] > 0] += positive.log_scores
    np.testing.assert_allclose(delta.log_scores, expected)
    assert delta.dic == pytest.approx(presence.dic + positive.dic)


def test_the_only_record_of_a_fixed_level_has_no_score(fishery, fit_frame):
    frame = fishery()
    frame.loc[7, "diver"] = "visitor"
    scores = fit_frame(frame, model="glm").scores()
    assert np.flatnonzero(np.isnan(scores.log_scores)).tolist() == [7]


@given(st.lists(st.integers(-5, 9), min_size=1, max_size=9))
def test_permutation_p_matches_full_enumeration(values):
    sums = np.array(list(product([-1, 1], repeat=len(values)))) @ values
    test = permutation_test(np.array(values, float), 100_000, seed=1)
    assert test.p_value == pytest.approx(np.mean(np.abs(sums) >= abs(sum(values))), abs=0.006)


def test_many_records_are_permuted_independently():
    differences = np.random.default_rng(0).normal(0.05, 1, 1001)
    test = permutation_test(differences, 100_000, seed=1)
    sd = np.sqrt(differences @ differences) / 1001
    assert stats.kstest(test.permuted / sd, "norm").statistic < 0.006
