"""The centre of gravity and the area occupied: closed forms, and recovery in simulation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from scipy.spatial.distance import cdist

import cpue
from cpue.indices import compute_indices

YEARS = 5
GRID = pd.DataFrame(np.mgrid[2.5:100:5, 2.5:100:5].reshape(2, -1).T, columns=["x", "y"])


def patch(cells, year):
    """A normal patch, which moves east and shrinks."""
    east, width = 40 + 5 * year, 12 - year
    return np.exp(-((cells["x"] - east) ** 2 + (cells["y"] - 50) ** 2) / 2 / width**2)


def test_a_normal_patch_has_its_centre_and_an_area_of_four_pi_variances(fit_frame):
    rng = np.random.default_rng(0)
    tows = GRID.merge(pd.DataFrame({"fishing_year": range(2001, 2001 + YEARS)}), how="cross")
    tows["catch"] = patch(tows, tows["fishing_year"] - 2001) * rng.lognormal(0, 0.01, len(tows))
    formula = "catch ~ fishing_year * (I(x) + I(y) + I(x^2) + I(y^2))"
    index = compute_indices(fit_frame(tows, formula, grid=GRID), ["abundance"], draws=40)[0]
    year = np.arange(YEARS)
    assert index.centre["x"].to_numpy() == pytest.approx(40 + 5 * year, abs=0.05)
    assert index.centre["y"].to_numpy() == pytest.approx(50, abs=0.05)
    area = 4 * np.pi * (12 - year) ** 2
    assert index.area_occupied["area_occupied"].to_numpy() == pytest.approx(area, rel=0.005)
    assert index.area_occupied["share"].to_numpy() == pytest.approx(area / 1e4, rel=0.005)
    assert [(each.code, each.warning) for each in index.notices] == [("design-total", False)]


def test_an_index_that_rests_on_one_extrapolated_cell_says_so(fit_frame):
    rng = np.random.default_rng(0)
    tows = GRID.assign(fishing_year=rng.integers(2001, 2004, 400), depth=rng.uniform(50, 300, 400))
    tows["catch"] = rng.lognormal(10 - 2 * np.log(tows["depth"]), 0.3)
    cells = GRID.assign(depth=[1.0, *tows["depth"][1:]])
    fit = fit_frame(tows, "catch ~ fishing_year + log(depth)", grid=cells)
    notices = compute_indices(fit, ["abundance"], draws=40)[0].notices
    (notice,) = (each for each in notices if each.code != "design-total")
    assert notice.warning and "about 1 of the 400 cells" in notice.message


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_an_even_stock_occupies_each_region_whole(fit_frame, seed):
    rng = np.random.default_rng(seed)
    cells = GRID[::20].assign(cell_area=rng.uniform(1, 9, 20), region=["west", "east"] * 10)
    tows = GRID.assign(fishing_year=rng.integers(2001, 2004, 400), catch=rng.lognormal(size=400))
    fit = fit_frame(tows, "catch ~ fishing_year", grid=cells)
    for index in compute_indices(fit, ["abundance"], draws=20):
        inside = cells if index.region == "all" else cells[cells["region"] == index.region]
        limits = index.area_occupied[["area_occupied", "lower", "upper"]].to_numpy()
        assert limits == pytest.approx(inside["cell_area"].sum(), rel=1e-5)
        middle = np.average(inside["x"], weights=inside["cell_area"])
        assert index.centre[["x_lower", "x_upper"]].to_numpy() == pytest.approx(middle, rel=1e-5)


def test_the_centre_is_given_in_degrees_and_both_tables_are_stored(tmp_path):
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform([-45, 179], [-44, 181], (600, 2)).T
    tows = pd.DataFrame({"year": rng.integers(2001, 2004, 600), "lat": lat, "lon": lon})
    tows["catch"] = rng.lognormal(3 * (lon - 180), 0.2)
    options = {"model": "geostatistical", "index": "abundance", "knots": 12, "draws": 40}
    result = cpue.standardise(tows, out=tmp_path, report=False, **options)
    centre = result.tables["centre"]
    # The mean of a density that grows as exp(3 d), for d within a degree of 180°.
    assert centre["lon"].to_numpy() == pytest.approx(-180 + 1 / np.tanh(3) - 1 / 3, abs=0.06)
    assert centre["lat"].to_numpy() == pytest.approx(-44.5, abs=0.04)
    loaded = cpue.load(tmp_path).indices[0]
    pd.testing.assert_frame_equal(loaded.area_occupied, result.indices[0].area_occupied)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["lognormal", "tweedie"])
def test_limits_cover_the_true_centre_and_area(fit_frame, family):
    rng, x = np.random.default_rng(1), np.sqrt(8) * cdist(GRID, GRID) / 40 + 1e-9
    root, rows = np.linalg.cholesky(x * special.k1(x)), []
    for _ in range(120):
        fields = root @ rng.normal(size=(len(GRID), YEARS + 1))
        density = np.exp(0.7 * fields[:, :1] + 0.6 * fields[:, 1:])
        cell, year = rng.integers(len(GRID), size=750), rng.integers(YEARS, size=750)
        mean = density[cell, year]
        catch = mean * rng.lognormal(0, 0.6, len(mean))
        if family == "tweedie":  # dispersion 1, power 1.5
            catch = rng.gamma(rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2)
        tows = GRID.iloc[cell].assign(fishing_year=2001 + year, catch=catch)
        fit = fit_frame(tows, grid=GRID, model="geostatistical", family=family)
        index, total = compute_indices(fit, ["abundance"])[0], density.sum(axis=0)
        truth = dict(zip("xy", GRID.to_numpy().T @ density / total, strict=True))
        area, occupied = 25 * total**2 / (density**2).sum(axis=0), index.area_occupied
        found = {
            axis: (index.centre[f"{axis}_lower"] < at) & (at < index.centre[f"{axis}_upper"])
            for axis, at in truth.items()
        }
        found["area"] = (occupied["lower"] < area) & (area < occupied["upper"])
        rows.append(pd.DataFrame(found).assign(bias=np.log(occupied["area_occupied"] / area)))
    means = pd.concat(rows).mean()
    print(family, means.round(3).to_dict())
    assert means[["x", "y", "area"]].between(0.90, 0.98).all()
    assert abs(means["bias"]) < 0.03
