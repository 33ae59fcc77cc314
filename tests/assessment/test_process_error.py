import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

import cpue
from cpue.assessment.biomass.model import fit_biomass
from cpue.assessment.fitting.sampling import MinimumSizeTransform
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.run import load_stock


def wandering_stock(seed, sd=0.1, years=40):
    """A Schaefer stock with process error, written apart from the model."""
    rng, biomass, catch = np.random.default_rng(seed), [1000.0], []
    for rate in np.interp(range(years), [0, 20, 25, years], [0.03, 0.3, 0.1, 0.12]):
        now = biomass[-1]
        catch.append(rate * now)
        biomass.append(
            (now + 0.4 * now * (1 - now / 1000) - catch[-1]) * rng.lognormal(-(sd**2) / 2, sd)
        )
    middle = np.convolve(biomass, [0.5, 0.5], "valid")
    table = pd.DataFrame({"fishing_year": 1981 + np.arange(years), "catch": catch})
    return table, table[["fishing_year"]].assign(index=middle / 700), middle / 1000


def test_the_density_is_that_of_the_departures(small_fit, catch, index):
    """Whatever form the sampler sees, it must be the plain model's after a change of variables."""
    fit = small_fit(biomass_dynamics={"r": 0.4, "K": 1000, "process_error": 0.1})

    def departures(free):
        return fit.density.output("parameter:process", np.r_[free, 0])

    def plain(free):
        biomass = [1000.0]
        for tonnes, departure in zip(catch["catch"], departures(free), strict=True):
            grown = biomass[-1] * (1 + 0.4 * (1 - biomass[-1] / 1000)) - tonnes
            biomass.append(grown * np.exp(departure - 0.005))
        gap = np.log(index["index"] / np.convolve(biomass, [0.5, 0.5], "valid"))
        density = stats.norm.logpdf(gap, gap.mean(), 0.05).sum()
        density += stats.norm.logpdf(departures(free), 0, 0.1).sum()
        return density + np.linalg.slogdet(approx_fprime(free, departures))[1]

    points = np.random.default_rng(0).normal(size=(3, 12))
    ours = [fit.sampler_density(np.r_[free, 0])[0] for free in points]
    assert np.diff(ours) == pytest.approx(np.diff([plain(free) for free in points]), abs=1e-4)


def test_the_sd_is_recovered_and_widens_projections():
    catch, index, truth = wandering_stock(1)
    settings = {"biomass_dynamics": {"process_error": True}, "indices": {"cpue": {"cv": 0.02}}}
    settings |= {"projections": {"years": 30, "catches": [0]}, "prior_draws": 300}
    result = cpue.assess(settings, catch=catch, index=index, mpd=True)
    sd = result.quantities.set_index("name").loc["process_error"]
    assert 0.05 < sd["lower"] < 0.1 < sd["upper"] < 0.16
    last = result.trajectory.iloc[-1]
    assert last["stock_status_lower"] < truth[-1] < last["stock_status_upper"]
    # Around K, log biomass is an autoregression with coefficient 1 − r.
    kept, end = 1 - result.estimate("r"), result.tables["projections"].iloc[-1]
    expected = sd["estimate"] * np.sqrt((1 + kept) / 2 / (1 - kept**2))
    width = np.log(end["stock_status_upper"] / end["stock_status_lower"]) / 3.92
    assert width == pytest.approx(expected, rel=0.2)
    first = result.tables["prior_trajectory"].iloc[0]
    assert first["stock_status_upper"] - first["stock_status_lower"] > 0.1


@pytest.mark.parametrize(("model", "is_noted"), [({}, True), ({"process_error": False}, False)])
def test_exact_dynamics_are_noted_unless_chosen(model, is_noted, small, catch, index):
    stock = load_stock(small(biomass_dynamics=model), Sources(catch=catch, index=index))
    assert stock.options.process_error == 0
    assert ("exact-dynamics" in [notice.code for notice in stock.sources.notices]) == is_noted


@pytest.mark.slow
def test_limits_cover_the_truth_in_100_stocks():
    covered = []
    for seed in range(100):
        catch, index, truth = wandering_stock(seed)
        index["index"] *= np.random.default_rng([1, seed]).lognormal(0, 0.1, len(index))
        fit = fit_biomass(catch, index, model={"process_error": True}, series={"cv": 0.1})
        last = fit.trajectory.iloc[-1]
        covered.append(last["stock_status_lower"] < truth[-1] < last["stock_status_upper"])
    print(f"Covered: {sum(covered)} of 100")
    assert sum(covered) >= 88


def test_the_size_transform_keeps_the_density_and_its_gradient_right(small_fit):
    fit = small_fit(weights={"cpue": 0.01})
    mode = fit.find_mode()
    space = MinimumSizeTransform(fit, mode, fit.density.start, np.eye(3))
    for z in np.array([[-3, 0.2, 0], [-1, -0.5, 1], [-7, 1, 0], [4, 0, 0.0]]):
        x, (value, gradient) = space.to_model(z), space.log_density(z)
        assert fit.density.output("peak", x) < 1.14
        stretch = np.linalg.det(approx_fprime(z, space.to_model, 1e-5))
        assert value == pytest.approx(fit.sampler_density(x)[0] + np.log(stretch), abs=1e-2)
        slopes = approx_fprime(z, lambda z: space.log_density(z)[0], 1e-5)
        assert gradient == pytest.approx(slopes, rel=0.02, abs=0.02)
