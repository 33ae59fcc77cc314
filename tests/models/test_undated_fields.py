"""`space-time` on records that have a year, or a year and a month, but no date."""

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.errors import InputError

YEARS, AREAS = np.array([2001, 2002, 2003, 2005, 2006, 2007, 2008]), 4


@pytest.fixture(scope="module")
def records():
    rng, count = np.random.default_rng(4), 150
    year, area = rng.integers(len(YEARS), size=count), rng.integers(AREAS, size=count)
    walks = rng.normal(0, 0.25, (len(YEARS), AREAS)).cumsum(axis=0)
    catch = rng.lognormal(3 + 0.3 * area + walks[year, area], 0.2)
    columns = {"fishing_year": YEARS[year], "area": area + 1, "catch": catch}
    return pd.DataFrame(columns).assign(month=rng.integers(1, 13, count))


def test_the_fit_and_index_match_dense_kriging(records):
    result = cpue.standardise(records, formula="catch ~ ar1(fishing_year, area)", index="abundance")
    value = result.fit.hyperparameters().set_index("name")["estimate"]
    residual_sd = value.filter(like="residual").item()
    gaps = 365.25 * np.abs(YEARS[:, None] - YEARS)
    rho = value["area correlation"]
    in_time = value["field sd"] ** 2 * np.exp(-gaps / value["field range (days)"])
    prior = np.kron(in_time, (1 - rho) * np.eye(AREAS) + rho) + 1e5  # the intercept is flat
    cell = np.searchsorted(YEARS, records["fishing_year"]) * AREAS + records["area"].to_numpy() - 1
    seen = prior[np.ix_(cell, cell)] + residual_sd**2 * np.eye(len(cell))
    gain = np.linalg.solve(seen, prior[cell]).T
    mean = gain @ np.log(records["catch"].to_numpy())
    assert result.fit.parts[0].posterior.eta == pytest.approx(mean[cell], abs=0.01)

    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(mean, prior - gain @ prior[cell], 20_000, method="eigh")
    logs = np.log(np.exp(draws).reshape(-1, len(YEARS), AREAS).sum(axis=2))
    logs -= logs.mean(axis=1, keepdims=True)
    assert result.index()["index"].to_numpy() == pytest.approx(np.exp(logs.mean(axis=0)), rel=0.01)
    assert result.index()["se_log"].to_numpy() == pytest.approx(logs.std(axis=0), rel=0.15)


def test_one_total_a_year_from_one_area_is_followed():
    truth = np.exp(0.4 * np.sin(np.arange(20) / 4))
    catch = truth * np.random.default_rng(0).lognormal(0, 0.02, 20)
    totals = pd.DataFrame({"year": 1990 + np.arange(20), "area": 1, "catch": catch})
    result = cpue.standardise(totals, model="space-time")
    ratio = result.index()["index"] / truth
    assert (ratio / ratio.mean()).to_numpy() == pytest.approx(1, abs=0.05)
    assert any("from year to year" in notice.message for notice in result.fit.notices)


def test_months_give_a_field_by_quarter(records):
    result = cpue.standardise(records, model="glmm-sp-ar", period="quarter")
    assert result.fit.parts[0].design.fields[0].field.shape == (4 * len(YEARS), AREAS)
    with pytest.raises(InputError, match="has yearly steps, but the index is by quarter"):
        cpue.standardise(records, formula="catch ~ ar1(fishing_year, area)", period="quarter")


def test_a_stored_fit_predicts_the_same(records, tmp_path):
    result = cpue.standardise(records, model="space-time", out=tmp_path / "fit", report=False)
    pd.testing.assert_frame_equal(
        cpue.load(tmp_path / "fit").predict(records[:5]), result.predict(records[:5])
    )


def test_areas_with_no_known_neighbours_get_independent_effects(records):
    named = records.assign(area=records["area"].map(dict(enumerate("-NESW"))))
    formula = "catch ~ (1|area) + ar1(fishing_year, area)"
    written = cpue.standardise(named, formula=formula, index="abundance").index()["index"]
    result = cpue.standardise(named, model="space-time")
    assert result.index()["index"].to_numpy() == pytest.approx(written.to_numpy(), rel=0.005)
    assert any("independent effect" in notice.message for notice in result.fit.notices)
