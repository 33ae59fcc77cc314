"""Slopes that vary over space."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import cpue
from analyses.matern_oracle import matern
from analyses.synthetic_surveys import Survey, at
from cpue.indices import compute_indices

OPTIONS = {"model": "geostatistical", "spatial_varying": "heat"}


def draw(seed=1, tows=700, family="lognormal"):
    """The slope of `heat` is 0.3, give or take 0.25 over a range of 50 km."""
    survey, rng = (
        Survey(family, tows, 3, sds=(0.5, 0.3), cells_across=12),
        np.random.default_rng(seed),
    )
    records, grid, _ = survey.draw()
    slopes = 0.3 + 0.25 * Survey(reach=50).field(rng)
    records["heat"] = rng.normal(12, 2, tows)
    records["catch"] *= np.exp(at(slopes, records[["x", "y"]].to_numpy()) * (records["heat"] - 12))
    return records, grid, at(slopes, grid.to_numpy())


def test_the_map_of_slopes_is_recovered(fit_frame):
    records, grid, truth = draw()
    table = fit_frame(records, grid=grid, **OPTIONS).tables()["spatial_slopes"]
    assert np.corrcoef(table["slope"], truth)[0, 1] > 0.85
    assert (table["slope"] - truth).mean() == pytest.approx(0, abs=0.04)
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() > 0.85


@pytest.mark.slow
def test_the_limits_cover_the_truth(fit_frame):
    found = []
    for seed in range(20):
        records, grid, truth = draw(seed, 1200, "gamma")
        fit = fit_frame(records, grid=grid, family="gamma", **OPTIONS)
        table, values = fit.tables()["spatial_slopes"], fit.hyperparameters()["estimate"]
        covered = (table["lower"] < truth) & (truth < table["upper"])
        found.append([covered.mean(), np.corrcoef(table["slope"], truth)[0, 1], *values[:2]])
    covered, correlation, sd, reach = np.mean(found, axis=0)
    print(f"slopes: covered {covered:.2f}, r {correlation:.2f}, sd {sd:.3f}, range {reach:.0f}")
    assert 0.9 < covered < 0.98
    assert (sd, reach) == pytest.approx((0.25, 50), rel=0.25)


def test_slopes_and_their_errors_are_those_of_dense_kriging(fit_frame):
    """With a knot at every position, the model is a plain multivariate normal."""
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.uniform(0, 100, (25, 2)), columns=["x", "y"])
    site, year, heat = np.arange(150) % 25, np.arange(150) // 50, rng.normal(5, 2, 150)
    logs = np.sin(places["x"].to_numpy() / 20)[site] * (heat - 4) / 2 + rng.normal(0, 0.5, 150)
    records = places.iloc[site].assign(year=2001 + year, heat=heat, catch=np.exp(logs))
    fit = fit_frame(records, grid=places.assign(cell_area=1.0), **OPTIONS)
    sd, reach, lasting, yearly, field_reach, noise = fit.hyperparameters()["estimate"]
    apart, centred = cdist(places, places), heat - heat.mean()
    prior = sd**2 * matern(apart, reach) + 1e5  # with the common slope
    same = np.equal.outer(year, year)
    total = (lasting**2 + yearly**2 * same) * matern(apart, field_reach)[site][:, site] + 1e5 * same
    total += prior[site][:, site] * np.outer(centred, centred) + noise**2 * np.eye(150)
    cross, table = prior[:, site] * centred, fit.tables()["spatial_slopes"]
    variance = np.diag(prior - cross @ np.linalg.solve(total, cross.T))
    assert table["slope"].to_numpy() == pytest.approx(
        cross @ np.linalg.solve(total, logs), abs=1e-3
    )
    assert table["se"].to_numpy() == pytest.approx(np.sqrt(variance), rel=0.01)


@pytest.mark.slow
def test_the_index_follows_the_grids_covariate_in_any_units(fit_frame):
    records, grid, truth = draw(tows=400)

    def total(heat, change=lambda heat: heat):
        cells, frame = grid.assign(heat=change(heat)), records.assign(heat=change(records["heat"]))
        fit = fit_frame(frame, grid=cells, knots=40, **OPTIONS)
        return compute_indices(fit, draws=100)[0].table["total"].mean()

    steep = np.where(truth > np.median(truth), 15.0, 9.0)
    assert total(steep) > 1.5 * total(24 - steep)
    assert total(steep, lambda heat: 100 * heat - 50) == pytest.approx(total(steep), rel=1e-3)


def test_a_trend_can_vary_over_space(fit_frame):
    records, grid, _ = Survey("lognormal", 600, 8, sds=(0.5, 0.1), cells_across=8).draw()
    records["catch"] *= np.exp((records["x"] - 50) / 250 * (records["year"] - 2004.5))
    fit = fit_frame(records, grid=grid, model="geostatistical", spatial_varying="year", knots=30)
    table = fit.tables()["spatial_slopes"]
    assert np.polyfit(table["x"], table["slope"], 1)[0] == pytest.approx(1 / 250, rel=0.3)
    assert len(compute_indices(fit, ["abundance", "base"], draws=20)[1].table) == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spatial_varying": "warmth"}, "warmth"),
        ({"spatial_varying": "gear"}, "gear"),
        ({"spatial_varying": "vessel"}, "vessel has levels"),
        ({"spatial_varying": "net"}, "net is the same in every record"),
        ({"spatial_varying": "heat + net"}, "is not one column"),
        ({"model": None, "formula": "catch ~ year + matern(x, y, by=heat)"}, r"Add matern\(x, y\)"),
    ],
)
def test_faults_are_named(fit_frame, options, message):
    records = draw(tows=60)[0].assign(gear=["pot", "net"] * 30, vessel=[1, 2, 3] * 20, net=4.0)
    with pytest.raises(cpue.InputError, match=message):
        fit_frame(records, **{"model": "geostatistical", **options})


def test_the_command_reports_and_saves_slopes_and_anisotropy(cli, tmp_path):
    records = draw(tows=240)[0].rename(columns={"heat": "Heat (C)"})
    records.to_csv(file := tmp_path / "tows.csv", index=False)
    flags = ["--model", "geostatistical", "--spatial-varying", "Heat (C)", "--anisotropy"]
    assert not cli("standardise", file, *flags, "--draws", 20, "--out", tmp_path / "out").code
    drawn = {path.stem for path in (tmp_path / "out").rglob("*.png")}
    assert {"anisotropy", "slope-heat-c"} <= drawn
    result = cpue.load(tmp_path / "out")
    assert (result.tables["steps"]["status"] == "ok").all()
    assert (
        np.corrcoef(np.log(result.predict(records)["prediction"]), np.log(records["catch"]))[0, 1]
        > 0.6
    )
