"""The shortcuts behind the Matérn and Tweedie likelihoods, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from analyses.matern_oracle import matern, tweedie
from cpue.engine.families import FAMILIES
from cpue.engine.fields.matern import Vecchia, correlations, ellipse, rough_correlations, scaled
from cpue.engine.fields.matern_exact_solver import cut_into_tiles

SEEDS = st.integers(0, 1000)


@given(SEEDS, st.floats(-1, 7), st.floats(0, 6000))
def test_tabulated_correlations_are_the_bessel_function(seed, log_range, origin):
    places = origin + np.random.default_rng(seed).uniform(0, 100, (30, 2))
    expected, at = matern(cdist(places, places), np.exp(log_range)), scaled(places, [log_range])
    assert correlations(at, at) == pytest.approx(expected, abs=3e-7)
    assert rough_correlations(at, at) == pytest.approx(expected, abs=2e-4)


@given(st.floats(-2, 2), st.floats(-2, 2))
def test_the_ellipse_describes_the_stretch(east, diagonal):
    ratio, bearing = ellipse(np.array([east, diagonal]))
    turns = np.radians([bearing, bearing + 90])
    steps = scaled(np.c_[np.sin(turns), np.cos(turns)], np.array([np.log(8) / 2, east, diagonal]))
    assert 1 / np.hypot(*steps.T) == pytest.approx([ratio**0.5, ratio**-0.5])


@pytest.mark.parametrize("reach", [3, 20, 200])
def test_vecchia_draws_have_the_matern_covariance(reach):
    places = np.random.default_rng(0).uniform(0, 100, (600, 2))
    root = Vecchia(scaled(places, [np.log(reach)])).correlate(np.eye(600, dtype=np.float32))
    errors = root @ root.T - matern(cdist(places, places), reach)
    assert np.abs(errors.diagonal()).max() < 0.01
    assert np.abs(errors).max() < 0.06
    assert np.abs(errors).mean() < 0.005


@given(SEEDS, st.integers(5, 300))
def test_tiles_share_out_every_site_and_place(seed, largest):
    rng = np.random.default_rng(seed)
    positions = rng.integers(12, size=(80, 2)).astype(float)  # with ties, as on a grid
    place, time = rng.integers(70, size=200), rng.integers(4, size=200)
    tiles, site_of = cut_into_tiles(positions, place, time, 4, largest)
    assert (np.concatenate([t.places for t in tiles])[site_of] == place).all()
    assert (np.concatenate([t.times for t in tiles])[site_of] == time).all()
    assert sorted(np.concatenate([t.ground for t in tiles])) == list(range(80))
    assert all(set(t.places) <= set(t.ground) for t in tiles)


@pytest.mark.parametrize(("log_dispersion", "logit"), [(0.5, 0.0), (2.0, -2.0), (0.0, 1.5)])
def test_the_tabulated_tweedie_series_is_the_sum(log_dispersion, logit):
    y = np.random.default_rng(0).lognormal(0, 1.3, 6000)
    phi = np.exp(log_dispersion), 1 + 1 / (1 + np.exp(-logit))
    expected = tweedie(y, np.array([log_dispersion, logit]))[1]
    assert FAMILIES["tweedie"].constant(y, phi).sum() == pytest.approx(expected, abs=1e-5)
