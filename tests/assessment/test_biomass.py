import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import least_squares

import cpue
from cpue.assessment.biomass.model import DelayDifference, fit_biomass
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.run import run_assessment

QUICK = {"chains": 2, "tune": 100, "draws": 200, "min_ess": 100, "max_r_hat": 1.05, "retries": 0}


def test_blacklip_matches_the_published_fit(root, shared_data):
    result = cpue.assess(root / "analyses" / "blacklip.toml", mpd=True, projections=None, starts=1)
    published = {"r": 0.38948, "K": 9128.5, "B_initial": 3385.0, "process_error[cpue]": 0.04316}
    assert {name: result.estimate(name) for name in published} == pytest.approx(published, rel=1e-3)
    assert result.diagnostics["neg_log_likelihood"] == pytest.approx(-41.375, abs=1e-3)


@pytest.mark.parametrize("q", [None, {"prior": "log-uniform", "lower": 1e-5, "upper": 0.1}])
def test_the_mode_and_its_errors_match_least_squares(q, small, catch, index, schaefer):
    def residuals(logs):
        return (np.log(index["index"] / schaefer(*np.exp(logs[:2]))) - logs[2]) / 0.05

    peer = least_squares(residuals, np.log([0.4, 1000, 0.001]))
    result = cpue.assess(small(indices={"cpue": {"q": q}}), catch=catch, index=index, mpd=True)
    ours = result.quantities.set_index("name").loc[["r", "K", "q[cpue]"]]
    assert list(ours["estimate"]) == pytest.approx(np.exp(peer.x), rel=1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)))
    assert list(ours["se"] / ours["estimate"]) == pytest.approx(errors, rel=0.05)
    assert result.estimate("MSY") == pytest.approx(np.exp(peer.x[:2].sum()) / 4, rel=1e-3)


def test_integrating_q_equals_quadrature(small_fit, index, schaefer):
    """Differences in the sampler's density, as the error's SD changes."""
    prior = {"prior": "lognormal", "median": 0.002, "sd": 0.3}
    series = {"q": prior, "integrate_q": True, "process_error": {"lower": 0, "upper": 1}}
    fit = small_fit(biomass_dynamics={"r": 0.4, "K": 1000}, indices={"cpue": series})
    gaps, log_q = np.log(index["index"].to_numpy() / schaefer(0.4, 1000)), np.linspace(-8, -5, 3000)
    ours, exact = [], []
    for error in (0.05, 0.3):
        sd = np.hypot(0.05, error)
        logs = -0.5 * (((gaps[:, None] - log_q) / sd) ** 2).sum(0) - len(gaps) * np.log(sd)
        logs -= 0.5 * ((log_q - np.log(0.002)) / 0.3) ** 2
        exact.append(np.log(np.exp(logs).sum() * error * (1 - error)))
        ours.append(fit.sampler_density(np.array([np.log(error / (1 - error)), 0]))[0])
    assert np.diff(ours) == pytest.approx(np.diff(exact))


def test_hyperstability_is_recovered(small, catch, index, schaefer):
    exact = index.assign(index=schaefer(0.4, 1000) ** 0.6)
    settings = small(indices={"cpue": {"shape": {"lower": 0.1, "upper": 2}}})
    settings["biomass_dynamics"] = settings["biomass_dynamics"] | {"r": 0.4}
    result = cpue.assess(settings, catch=catch, index=exact, mpd=True)
    assert result.estimate("shape[cpue]") == pytest.approx(0.6, rel=0.01)


def test_delay_difference_equals_a_sum_over_ages(catch):
    survival, ford, ratio, lag = np.exp(-0.2), np.exp(-0.3), 0.4, 3
    weights = [ratio, 1.0]
    for _ in range(199):
        weights.append((1 + ford) * weights[-1] - ford * weights[-2])
    weights, numbers = np.array(weights[1:]), survival ** np.arange(200)
    numbers *= 2000 / (numbers @ weights)
    r0, starts = numbers[0], [2000.0] * lag
    for tonnes in [*catch["catch"], 50, 50]:
        status = starts[-lag] / 2000
        recruits = r0 * 4 * 0.7 * status / (0.3 + 2.5 * status)
        numbers = np.r_[recruits, numbers[:-1] * survival * (1 - tonnes / starts[-1])]
        starts.append(numbers @ weights)
    model = {"model": "delay-difference", "K": 2000, "M": 0.2, "growth_rate": 0.3}
    model |= {"steepness": 0.7, "weight_ratio": ratio, "recruitment_lag": lag}
    settings = {"biomass_dynamics": model, "projections": {"years": 2, "catches": [50]}}
    result = cpue.assess(settings, catch=catch, mpd=True)
    ours = pd.concat([result.trajectory, result.tables["projections"]])["spawning_biomass"]
    assert list(ours) == pytest.approx(np.convolve(starts[lag - 1 :], [0.5, 0.5], "valid"))


@given(st.floats(0.05, 0.5), st.floats(0.05, 1), st.floats(0.4, 1), st.floats(0, 0.8))
def test_delay_difference_stays_at_its_msy_equilibrium(m, kappa, steepness, ratio):
    model = DelayDifference(np.exp([-m]), np.exp(-kappa), steepness, ratio)
    rate, biomass = model.at_msy(0.9)
    state = model.start(np, biomass, 2)
    assert np.ravel(model.step(np, state, rate)) == pytest.approx(np.ravel(state), rel=1e-6)


def test_repeated_fits_take_new_catches_and_years(catch, index, schaefer):
    for scale, years in ((1, 12), (50, 10)):
        history = catch.assign(catch=catch["catch"] * scale).head(years)
        exact = index.assign(index=schaefer(0.4, 1000), se_log=0.002).head(years).drop(index=3)
        fit = fit_biomass(history, exact)
        assert fit.parameters["K"] == pytest.approx(1000 * scale, rel=0.01)
        truth = scale * schaefer(0.4, 1000)[:years]
        assert list(fit.trajectory["spawning_biomass"]) == pytest.approx(truth, rel=0.01)


def test_the_posterior_matches_quadrature(small, catch, index, schaefer):
    sizes = np.linspace(850, 1400, 2000)
    gaps = np.log(index["index"].to_numpy()[:, None] / schaefer(0.4 + 0 * sizes, sizes))
    density = np.exp(-len(gaps) * gaps.var(axis=0) / (2 * 0.05**2)) / sizes
    mean = np.average(sizes, weights=density)
    sd = np.sqrt(np.average((sizes - mean) ** 2, weights=density))
    settings = small(biomass_dynamics={"r": 0.4}, sampler=QUICK)
    result = run_assessment(settings, Sources(catch=catch, index=index), mpd=False)
    assert result.method == "nuts"
    assert result.tables["draws"]["K"].mean() == pytest.approx(mean, abs=0.3 * sd)
    assert result.tables["draws"]["K"].std() == pytest.approx(sd, rel=0.2)


@pytest.mark.slow
def test_a_posterior_against_the_cap_matches_quadrature(small, catch, index):
    """An index that says nothing leaves the prior, cut off where the catches cannot be taken."""
    sizes = stats.lognorm(0.6, scale=2000).ppf(np.linspace(0, 1, 4000)[1:-1])
    biomass, supplies = sizes, np.ones(len(sizes), dtype=bool)
    for tonnes in catch["catch"]:
        supplies &= tonnes < 0.9 * biomass
        biomass = np.maximum(biomass + 0.4 * biomass * (1 - biomass / sizes) - tonnes, 0)
    settings = small(weights={"cpue": 1e-3}, sampler=QUICK | {"draws": 1500})
    prior = {"prior": "lognormal", "median": 2000, "sd": 0.6}
    settings["biomass_dynamics"] = {"r": 0.4, "K": prior}
    sources = Sources(catch=catch, index=index)
    result = run_assessment(settings, sources, mpd=False)
    assert result.diagnostics["divergences"] == 0
    shares = [0.05, 0.5]
    found = np.log(result.tables["draws"]["K"].quantile(shares)).tolist()
    assert found == pytest.approx(np.log(np.quantile(sizes[supplies], shares)), abs=0.07)
