"""The link's posterior, against dense computations that share no code with it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cpue.errors import InputError
from cpue.survey import link as links
from cpue.survey.correction import CatchRates
from cpue.survey.link import Link, Observations, fit_link


def falling_rates(rng, years=12, places=8):
    dip = np.sin(np.linspace(0, 2.4, years))[:, None] * rng.uniform(0.3, 1.5, places)
    rates = rng.normal(5, 0.5, places) - dip
    return Link(rates, np.arange(years, dtype=float), np.full(places, 1 / places))


def test_the_posterior_matches_importance_sampling_of_the_dense_likelihood():
    rng = np.random.default_rng(1)
    z = falling_rates(rng, places=1).rates[:, 0]
    t, se = np.arange(12.0), rng.uniform(0.08, 0.15, 12)
    y = 1.3 * (z - z[0]) - 0.02 * t + se * rng.standard_normal(12)
    errors = 0.03 * rng.standard_normal((50, 12, 1))
    survey = Observations(np.arange(12), np.zeros(12, int), np.exp(y), np.ones(12), se)
    found = fit_link(Link(z[:, None], t, np.ones(1)), survey, errors, rng)

    count = 60_000
    slope, drift = rng.normal(1, 0.4, count), rng.normal(0, 0.025, count)
    saturation = rng.choice(links.SATURATIONS, count, p=links.SATURATION_PRIOR)
    year_sd = rng.exponential(0.05, count)
    rate = np.exp(z - z.max())
    stretch = 1 / (1 - saturation[:, None] * rate)
    unhandled = np.log(rate * stretch)
    change = (unhandled - unhandled[:, :1]) / (stretch @ rate / rate.sum())[:, None]
    residuals = y - slope[:, None] * change + drift[:, None] * t
    # The unknown scale is removed by differencing.
    difference = np.diff(np.eye(12), axis=0)
    known = np.diag(se**2) + 1.3**2 * errors[:, :, 0].T @ errors[:, :, 0] / 50
    covariances = difference @ (known + year_sd[:, None, None] ** 2 * np.eye(12)) @ difference.T
    steps = residuals @ difference.T
    misfit = np.einsum("di,di->d", steps, np.linalg.solve(covariances, steps[..., None])[..., 0])
    weights = np.exp(-(misfit + np.linalg.slogdet(covariances)[1]) / 2) * (slope > 0.1)
    for ours, theirs in ((found.coefficients[:, 1], slope), (found.coefficients[:, 2], drift)):
        mean = np.average(theirs, weights=weights)
        sd = np.sqrt(np.average((theirs - mean) ** 2, weights=weights))
        assert ours.mean() == pytest.approx(mean, abs=0.15 * sd)
        assert ours.std() == pytest.approx(sd, rel=0.12)
    assert found.year_sd.mean() == pytest.approx(np.average(year_sd, weights=weights), rel=0.15)


def sites(rng, link, density, count):
    year = np.array([0, 4, 7, 11]).repeat(count)
    place = np.resize(np.arange(len(link.shares)), len(year))
    return year, place, density[year, place] * rng.gamma(4, 1 / 4, len(year))


def test_zeros_count_towards_the_mean_density():
    rng = np.random.default_rng(2)
    link = falling_rates(rng)
    first = link.rates[0]
    density = np.exp(first - 5 + (link.rates - first) / 0.7 - 0.03 / 0.7 * link.elapsed[:, None])
    year, place, mean = sites(rng, link, density, 2000)
    effort = rng.uniform(0.5, 2, len(year))
    counts = rng.poisson(mean * effort)
    assert (counts == 0).mean() > 0.4
    survey = Observations(year, place, counts / effort, effort, None)
    found = fit_link(link, survey, np.zeros((2, 12, 8)), rng).table().median()
    assert found["hyperstability"] == pytest.approx(0.7, abs=0.06)
    assert found["creep"] == pytest.approx(0.03, abs=0.01)


def test_the_link_bends_to_undo_handling_time():
    rng = np.random.default_rng(3)
    stock = falling_rates(rng)
    found = np.exp(stock.rates)
    caught = found / (1 + 3 * found / found.max())  # at best, 75% of the time is handling
    link = Link(np.log(caught), stock.elapsed, stock.shares)
    year, place, density = sites(rng, link, found, 2000)
    errors = np.zeros((2, 12, 8))
    posterior = fit_link(link, Observations(year, place, density, np.ones(8000), None), errors, rng)
    assert posterior.saturation.mean() == pytest.approx(0.75, abs=0.1)
    rates = CatchRates(link, link.shares[:, None], errors, errors[:, :, 0], False)
    truth = np.log(found.sum(axis=1) / caught.sum(axis=1))
    shifts = rates.corrections(posterior, 0, False).mean(axis=0)
    assert np.ptp(truth) > 0.2 and shifts == pytest.approx(truth - truth[0], abs=0.04)


def test_error_in_fixed_year_effects_does_not_weaken_the_slope():
    rng, years, noise = np.random.default_rng(4), 60, 0.2
    t, slopes, naive = np.arange(float(years)), [], []
    for _ in range(4):
        truth = rng.normal(0, 0.3, years)
        z = truth + rng.normal(0, noise, years)
        y = truth + rng.normal(0, 0.05, years)
        errors = rng.normal(0, noise, (400, years))
        link = Link(z[:, None], t, np.ones(1))
        rates = CatchRates(link, np.ones((1, 1)), errors[..., None], errors, True)
        survey = Observations(t.astype(int), np.zeros(years, int), np.exp(y), t + 1, t * 0 + 0.05)
        slopes.append(rates.fit(survey, rng).coefficients[:, 1].mean())
        naive.append(stats.linregress(z, y).slope)
    assert np.mean(naive) < 0.8 and np.mean(slopes) == pytest.approx(1, abs=0.15)


def test_yearly_noise_in_catchability_is_not_mistaken_for_hyperdepletion():
    rng, t = np.random.default_rng(6), np.arange(60.0)
    truth = 0.3 * np.sin(t / 3)
    z = truth + rng.normal(0, 0.2, 60)  # the logbook model does not know of this noise
    survey = Observations(np.arange(60), np.zeros(60, int), np.exp(truth), t + 1, t * 0 + 0.02)
    found = fit_link(Link(z[:, None], t, np.ones(1)), survey, np.zeros((2, 60, 1)), rng)
    forward, reverse = 1 / stats.linregress(z, truth).slope, stats.linregress(truth, z).slope
    lower, upper = found.table()["hyperstability"].quantile([0.025, 0.975])
    assert forward > 1.5 and lower == pytest.approx(reverse, abs=0.15) and upper > 0.9 * forward


def test_a_survey_that_runs_against_the_catch_rates_is_refused():
    rng = np.random.default_rng(5)
    z = rng.normal(0, 0.5, 30)
    survey = Observations(np.arange(30), np.zeros(30, int), np.exp(-z), z * 0 + 1, z * 0 + 0.05)
    with pytest.raises(InputError, match="does not rise and fall"):
        fit_link(Link(z[:, None], np.arange(30.0), np.ones(1)), survey, np.zeros((2, 30, 1)), rng)


@given(st.integers(0, 1000), st.floats(-20, 20), st.sampled_from(links.SATURATIONS.tolist()))
def test_the_links_terms_do_not_depend_on_the_unit_of_catch(seed, shift, saturation):
    link = falling_rates(np.random.default_rng(seed))
    shifted = Link(link.rates + shift, link.elapsed, link.shares)
    assert shifted.terms(saturation) == pytest.approx(link.terms(saturation), abs=1e-9)
