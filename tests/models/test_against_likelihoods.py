"""Families that Debian's R packages lack, against a general optimiser on SciPy's densities."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

from cpue.indices import compute_indices


@pytest.fixture(scope="module", params=["synthetic", pytest.param("cod", marks=pytest.mark.slow)])
def tows(request):
    if request.param == "cod":
        path = request.getfixturevalue("shared_data") / "public" / "cod_survey_tows.csv"
        return pd.read_csv(path, usecols=["year", "depth", "density"])
    rng = np.random.default_rng(0)
    year, depth = rng.integers(4, size=900), rng.uniform(30, 300, 900)
    groups = np.exp(0.6 - 0.3 * year - 3 * np.log(depth / 100) ** 2)
    chance = -np.expm1(-groups)
    density = rng.gamma(3, 10 * groups / chance * depth**0.3) * (rng.random(900) < chance)
    return pd.DataFrame({"year": 2001 + year, "depth": depth, "density": density})


def design(tows):
    depth = np.log(tows["depth"] / 100).to_numpy()
    curves = np.c_[depth, depth**2]
    return np.c_[pd.get_dummies(tows["year"]).to_numpy(float), curves - curves.mean(axis=0)]


def assert_agrees(fit_frame, tows, family, misfit, start, log_index, last=(-3, 3)):
    """`log_index` takes the parameters to each year's value, and `last` bounds the last one."""
    bounds = [(None, None)] * (len(start) - 2) + [(-2, 2), last]
    best = optimize.minimize(misfit, start, bounds=bounds, tol=1e-12).x
    centred = log_index - log_index.mean(axis=0)
    se = np.sqrt(np.diag(centred @ np.linalg.inv(approx_hess(best, misfit)) @ centred.T))
    fit = fit_frame(tows, "density ~ year + poly(log(depth), 2)", family=family)
    table = compute_indices(fit)[0].table
    gaps = [
        np.abs(table[c] / x - 1).max()
        for c, x in (("index", np.exp(centred @ best)), ("se_log", se))
    ]
    print(f"{family}: index {gaps[0]:.3%}, SE {gaps[1]:.2%}")
    assert gaps[0] < 0.01 and gaps[1] < 0.05


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_poisson_link_delta_is_the_joint_maximum(fit_frame, tows, family):
    x, y = design(tows), tows["density"].to_numpy()
    caught, size = y > 0, x.shape[1]

    def misfit(b):
        groups, spread = np.exp(x @ b[:size]), np.exp(b[-1])
        chance = -np.expm1(-groups)
        rate = (groups / chance * np.exp(x @ b[size:-1]))[caught]
        if family == "gamma":
            amounts = stats.gamma.logpdf(y[caught], spread, scale=rate / spread)
        else:
            amounts = stats.lognorm.logpdf(y[caught], spread, scale=rate)
        return groups[~caught].sum() - np.log(chance[caught]).sum() - amounts.sum()

    start = np.r_[np.zeros(size), np.full(size - 2, 4.0), 0, 0, 0]
    both = np.eye(size - 2, len(start)) + np.eye(size - 2, len(start), size)
    assert_agrees(fit_frame, tows, f"delta-poisson-link-{family}", misfit, start, both)


def test_generalised_gamma_is_the_maximum(fit_frame, tows):
    tows = tows[tows["density"] > 0]
    x, y = design(tows), tows["density"].to_numpy()

    def misfit(b):
        scale, q = np.exp(b[-2]), b[-1]
        size = np.exp(x @ b[:-2]) * abs(q) ** (2 * scale / q)
        return -stats.gengamma.logpdf(y, q**-2, q / scale, scale=size).sum()

    start = np.r_[np.full(x.shape[1] - 2, np.log(y).mean()), 0, 0, 0, 0.5]
    years = np.eye(x.shape[1] - 2, len(start))
    assert_agrees(fit_frame, tows, "gengamma", misfit, start, years, (0.05, 3))
