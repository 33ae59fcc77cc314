import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

from cpue.engine.families import FAMILIES
from cpue.indices import compute_indices


def canonical(result):
    """The canonical log index and its covariance, from a statsmodels fit."""
    names = [name for name in result.params.index if name.startswith("C(fishing_year)[")]
    centring = (np.eye(len(names) + 1) - 1 / (len(names) + 1))[:, 1:]
    covariance = result.cov_params().loc[names, names].to_numpy()
    return centring @ result.params[names].to_numpy(), centring @ covariance @ centring.T


def assert_index_matches(fit, result, tolerance=1e-7, se_tolerance=1e-6):
    (index,), (log_index, covariance) = compute_indices(fit), canonical(result)
    assert np.log(index.table["index"]).to_numpy() == pytest.approx(log_index, abs=tolerance)
    assert index.covariance.to_numpy() == pytest.approx(covariance, rel=se_tolerance)
    assert index.table["cv"].to_numpy() == pytest.approx(
        np.sqrt(np.expm1(covariance.diagonal())), rel=se_tolerance
    )


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_glm_is_least_squares(fishery, fit_frame, seed):
    frame = fishery(seed, count=200)
    result = smf.ols("np.log(catch) ~ C(fishing_year) + diver + area + np.log(effort)", frame).fit()
    assert_index_matches(fit_frame(frame, model="glm"), result)


def test_interactions_and_coefficients(fishery, fit_frame):
    frame = fishery()
    fit = fit_frame(frame, "catch ~ fishing_year + area*depth + diver:I(effort^2)")
    right = "C(fishing_year) + area*depth + diver:I(effort**2)"
    result = smf.ols(f"np.log(catch) ~ {right}", frame).fit()
    assert_index_matches(fit, result)
    row = fit.coefficients().set_index(["term", "level"]).loc["area:depth", "3"]
    expected = [result.params["area[T.3]:depth"], result.bse["area[T.3]:depth"]]
    assert [row["estimate"], row["se"]] == pytest.approx(expected)
    intercept = fit.coefficients().loc[0, ["estimate", "se"]].tolist()
    assert intercept == pytest.approx([result.params["Intercept"], result.bse["Intercept"]])
    total = fit.parts[0].contributions().sum(axis=1).to_numpy()
    assert total == pytest.approx(result.fittedvalues.to_numpy())


def test_mixed_model_is_reml(fishery, fit_frame):
    frame = fishery()
    fit = fit_frame(frame, "catch ~ fishing_year + log(effort) + (1|diver)")
    model = smf.mixedlm("np.log(catch) ~ C(fishing_year) + np.log(effort)", frame, groups="diver")
    result = model.fit(reml=True, gtol=1e-8)
    assert_index_matches(fit, result, 1e-5, 1e-2)
    estimates = fit.hyperparameters()["estimate"].to_numpy()
    assert estimates == pytest.approx(np.sqrt([result.cov_re.iloc[0, 0], result.scale]), rel=1e-3)
    restricted = fit.parts[0].posterior.log_likelihood + np.log(frame["catch"]).sum()
    assert restricted == pytest.approx(result.llf, abs=1e-5)


@pytest.mark.parametrize("name", ["poisson", "gamma", "negative-binomial", "tweedie"])
def test_families_with_offsets(fishery, fit_frame, name):
    frame = fishery(count=1500)
    truth = (1.3, 1.4) if name == "tweedie" else (2.0,)
    frame["catch"] = FAMILIES[name].sample(frame["eta"].to_numpy(), truth, np.random.default_rng(1))
    fit = fit_frame(frame, "catch ~ fishing_year + area + diver + offset(log(effort))", family=name)
    phi = fit.parts[0].posterior.phi
    assert phi == pytest.approx(truth[: len(phi)], rel=0.15)
    family, scale = {
        "poisson": lambda: (sm.families.Poisson(), 1.0),
        "gamma": lambda: (sm.families.Gamma(sm.families.links.Log()), 1 / phi[0]),
        "negative-binomial": lambda: (sm.families.NegativeBinomial(alpha=1 / phi[0]), 1.0),
        "tweedie": lambda: (sm.families.Tweedie(var_power=phi[1]), phi[0]),
    }[name]()
    right = "C(fishing_year) + area + diver"
    model = smf.glm(f"catch ~ {right}", frame, family=family, offset=np.log(frame["effort"]))
    # statsmodels uses the expected information, and we the observed.
    assert_index_matches(fit, model.fit(scale=scale, tol=1e-12), 1e-6, 0.05)


def test_delta_index_is_probability_times_positive_mean(fishery, fit_frame):
    frame = fishery(count=3000)
    chance = 1 / (1 + np.exp(-3 * frame["year_effect"] - 0.1 * (frame["depth"] - 10)))
    frame["catch"] *= np.random.default_rng(1).random(len(frame)) < chance
    fit = fit_frame(
        frame,
        "catch ~ fishing_year + area",
        family="delta-lognormal",
        presence_formula="~ fishing_year + depth",
    )
    frame["present"] = 1.0 * (frame["catch"] > 0)
    presence = smf.logit("present ~ C(fishing_year) + depth", frame).fit(disp=False)
    positive = smf.ols("np.log(catch) ~ C(fishing_year) + area", frame.query("catch > 0")).fit()
    standard = pd.DataFrame({"fishing_year": fit.years, "depth": frame["depth"].mean()})
    probability = presence.predict(standard).to_numpy()
    expected = np.log(probability) + canonical(positive)[0]
    (index,) = compute_indices(fit)
    assert np.log(index.table["index"]).to_numpy() == pytest.approx(
        expected - expected.mean(), abs=2e-3
    )
    assert index.parts["probability"][:5].to_numpy() == pytest.approx(probability, abs=2e-3)
    assert index.parts.groupby("fishing_year")["index"].prod().to_numpy() == pytest.approx(
        index.table["index"]
    )
    assert "delta-anchor" in [notice.code for notice in index.notices]
