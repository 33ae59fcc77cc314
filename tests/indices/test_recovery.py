"""Data drawn from each model give back its parameters, and limits that cover the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special
from scipy.spatial.distance import cdist

from cpue.engine.families import FAMILIES
from cpue.errors import InputError
from cpue.indices import compute_indices
from cpue.models.distribution import family_names

PHI = {"lognormal": (0.6,), "tweedie": (2.0, 1.5), "poisson": (), "binomial": ()}
PHI |= {"student-t": (0.5, 4.0), "generalised-gamma": (0.6, 0.8)}


def observe(family, eta, rng):
    """Catches, and the log of their expected value as a function of the linear predictor."""
    if family.startswith("delta-poisson-link-"):  # groups and their weight share the predictor
        groups, chance = np.exp(eta / 2), -np.expm1(-np.exp(eta / 2))
        name = family.removeprefix("delta-poisson-link-")
        amount, log_amount = observe(name, eta / 2 + np.log(groups / chance), rng)
        return amount * (rng.random(eta.shape) < chance), log_amount
    if family.startswith("zero-inflated-"):
        amount, log_amount = observe(family.removeprefix("zero-inflated-"), eta, rng)
        return amount * (rng.random(eta.shape) > 0.25), lambda at: log_amount(at) + np.log(0.75)
    if family.startswith("delta-"):
        caught, log_chance = observe("binomial", eta, rng)
        amount, log_amount = observe(family.removeprefix("delta-"), eta, rng)
        return caught * amount, lambda at: log_chance(at) + log_amount(at)
    phi = PHI.get(family, (2.0,))
    return FAMILIES[family].sample(eta, phi, rng), lambda at: FAMILIES[family].log_mean(at, phi)


def covered(index, log_truth):
    truth = np.exp(log_truth - log_truth.mean())
    return ((index.table["lower"] < truth) & (truth < index.table["upper"])).tolist()


def mixed_replicate(fit_frame, family, rng):
    year, vessel = rng.integers(10, size=800), rng.integers(25, size=800)
    effects = rng.normal(0.3, 0.4, 10)
    catch, log_mean = observe(family, effects[year] + rng.normal(0, 0.4, 25)[vessel], rng)
    frame = pd.DataFrame({"fishing_year": 2001 + year, "vessel": vessel, "catch": catch})
    index = compute_indices(fit_frame(frame, family=family), draws=1000)[0]
    return covered(index, log_mean(effects))


def draw_daily(rng, family, years, areas, count, sd=0.5, days_range=200, shared=0.4):
    dates = pd.date_range("2000-10-01", f"{2000 + years}-09-30")
    shocks = np.sqrt(1 - shared) * rng.normal(size=(len(dates), areas))
    shocks += np.sqrt(shared) * rng.normal(size=(len(dates), 1))
    rho = np.exp(-1 / days_range)
    shocks[1:] *= np.sqrt(1 - rho**2)
    eta = sd * signal.lfilter([1], [1, -rho], shocks, axis=0) + rng.normal(0, 0.15, areas).cumsum()
    day, area = rng.integers(len(dates), size=count), rng.integers(areas, size=count)
    diver = rng.integers(30, size=count)
    catch, log_mean = observe(family, eta[day, area] + rng.normal(0, 0.3, 30)[diver], rng)
    frame = pd.DataFrame({"date": dates[day], "area": area + 1, "diver": diver, "catch": catch})
    total = pd.Series(np.exp(log_mean(eta)).sum(axis=1)).groupby(dates.year + (dates.month >= 10))
    return frame, np.log(total.mean().to_numpy())


def daily_replicate(fit_frame, family, rng):
    frame, truth = draw_daily(rng, family, years=8, areas=6, count=1500)
    fit = fit_frame(frame, model="space-time", family=family)
    return covered(compute_indices(fit, draws=400)[0], truth)


def draw_points(rng, family, years=6, count=900, reach=40):
    grid = pd.DataFrame(np.mgrid[2.5:100:5, 2.5:100:5].reshape(2, -1).T, columns=["x", "y"])
    x = np.sqrt(8) * cdist(grid, grid) / reach + 1e-9
    fields = np.linalg.cholesky(x * special.k1(x)) @ rng.normal(size=(len(grid), years + 1))
    eta = 0.7 * fields[:, :1] + 0.4 * fields[:, 1:] + rng.normal(0.3, 0.3, years)
    cell, year = rng.integers(len(grid), size=count), rng.integers(years, size=count)
    catch, log_mean = observe(family, eta[cell, year], rng)
    frame = grid.iloc[cell].assign(fishing_year=2001 + year, catch=catch)
    return frame, grid, np.log(25 * np.exp(log_mean(eta)).sum(axis=0))


def points_replicate(fit_frame, family, rng):
    frame, grid, truth = draw_points(rng, family)
    fit = fit_frame(frame, grid=grid, model="geostatistical", family=family)
    return covered(compute_indices(fit, draws=400)[0], truth)


QUICK = {*FAMILIES, "delta-lognormal", "delta-gamma", "zero-inflated-poisson"}


@pytest.mark.parametrize(
    "family",
    [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in family_names()],
)
@pytest.mark.parametrize(
    "replicate",
    [
        mixed_replicate,
        pytest.param(daily_replicate, marks=pytest.mark.slow),
        pytest.param(points_replicate, marks=pytest.mark.slow),
    ],
)
def test_limits_cover_the_truth(fit_frame, replicate, family):
    rng, hits = np.random.default_rng(1), []
    while len(hits) < 300:
        hits += replicate(fit_frame, family, rng)
    print(f"{replicate.__name__} {family}: {np.mean(hits):.3f}")
    assert 0.90 <= np.mean(hits) <= 0.98


def assert_recovered(fit, truth):
    """Within three standard errors, and those not so wide as to mean nothing."""
    table = fit.hyperparameters().set_index("name")
    for name, value in truth.items():
        se = np.log(table.loc[name, "upper"] / table.loc[name, "lower"]) / 3.92
        assert abs(np.log(table.loc[name, "estimate"] / value)) < 3 * se < 0.75, name


def test_daily_hyperparameters_are_recovered(fit_frame):
    rng = np.random.default_rng(0)
    frame, truth = draw_daily(rng, "lognormal", 10, 20, 15_000, days_range=100, shared=0.6)
    fit = fit_frame(frame, model="space-time")
    field = {"field sd": 0.5, "field range (days)": 100, "area correlation": 0.6}
    assert_recovered(fit, field | {"residual sd": 0.6, "sd (1|diver)": 0.3})
    table = compute_indices(fit, draws=200)[0].table
    assert (np.abs(np.log(table["index"]) - truth + truth.mean()) < 3.5 * table["se_log"]).all()


@pytest.mark.parametrize(
    ("family", "yearly_fields"),
    [("tweedie", "independent"), ("delta-gamma", "ar1"), ("lognormal", "random-walk")],
)
def test_point_data_give_back_the_total(fit_frame, family, yearly_fields):
    frame, grid, truth = draw_points(np.random.default_rng(0), family, count=2000)
    options = {"model": "geostatistical", "family": family, "yearly_fields": yearly_fields}
    fit = fit_frame(frame, grid=grid, knots=80, **options)
    table = compute_indices(fit, draws=200)[0].table
    assert (np.abs(np.log(table["total"]) - truth) < 3.5 * table["total_se_log"]).all()
    assert table["total_se_log"].max() < 0.12
    if yearly_fields == "independent":
        assert_recovered(fit, {"yearly field sd": 0.4, "dispersion": 2.0, "power": 1.5})


def test_degrees_across_the_date_line_match_kilometres(fit_frame):
    frame, grid, _ = draw_points(np.random.default_rng(0), "lognormal")

    def in_degrees(table):
        lat = -44 + table["y"] / 111.1
        lon = 180 + (table["x"] - 50) / (111.5 * np.cos(np.radians(lat)))
        return table.drop(columns=["x", "y"]).assign(lat=lat, lon=(lon + 180) % 360 - 180)

    flat, round_ = (
        compute_indices(fit_frame(records, grid=cells, model="geostatistical"), draws=200)[0].table
        for records, cells in ((frame, grid), (in_degrees(frame), in_degrees(grid)))
    )
    assert round_["total"].tolist() == pytest.approx(flat["total"].tolist(), rel=0.03)


def test_grids_by_year_footprints_and_faulty_grids(fit_frame):
    frame, grid, truth = draw_points(np.random.default_rng(0), "lognormal")
    frame["depth"] = frame["x"]

    def index(cells, formula="catch ~ fishing_year"):
        fit = fit_frame(frame, formula, grid=cells, model="geostatistical", knots=30)
        return compute_indices(fit, ["abundance"], draws=40)[0]

    once = index(grid)
    repeated = grid.merge(pd.DataFrame({"year": range(2000, 2008)}), how="cross")
    assert index(repeated).table["total"].tolist() == pytest.approx(once.table["total"].tolist())
    doubled = index(grid.assign(cell_area=50.0)).table["total"]
    assert doubled.tolist() == pytest.approx((2 * once.table["total"]).tolist())
    assert np.log(index(None).table["total"]).to_numpy() == pytest.approx(truth, abs=0.25)
    weight = once.cells.groupby("fishing_year")["predicted"].sum()
    moment = (once.cells["predicted"] * once.cells["x"]).groupby(once.cells["fishing_year"]).sum()
    assert once.centre["x"].tolist() == pytest.approx((moment / weight).tolist(), abs=0.2)
    for cells, formula, says in (
        (pd.concat([grid, grid[:1]]), "catch ~ fishing_year", "listed twice"),
        (grid + 5000, "catch ~ fishing_year", "same coordinates"),
        (grid.assign(depth=0.0), "catch ~ fishing_year + log(depth)", "undefined"),
        (repeated.query("year != 2003"), "catch ~ fishing_year", "2003"),
    ):
        with pytest.raises(InputError, match=says):
            index(cells, formula)
