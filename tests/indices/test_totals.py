"""The design-based estimate beside a total, and the check of held-out catch."""

import numpy as np
import pandas as pd
import pytest

import cpue
from analyses.synthetic_surveys import SIDE, Survey
from cpue.diagnostics.cross_validation import (
    CrossValidationSettings,
    cross_validate,
    left_out_summary,
)
from cpue.indices import compute_indices

CHECK = "Held-out catch is predicted"
WITH_OFFSET = "catch ~ fishing_year + offset(log(effort))"


@pytest.fixture(scope="module")
def survey():
    """Synthetic tows of unequal effort, with their `density`, and the grid."""
    tows, grid, _ = Survey("tweedie", 300, 3, cells_across=10).draw()
    effort = np.random.default_rng(0).uniform(0.02, 0.06, len(tows))
    return tows.assign(density=tows["catch"], catch=tows["catch"] * effort, effort=effort), grid


def by_hand(tows, area):
    by_year = tows.groupby("year")["density"]
    return area * np.array([by_year.mean(), by_year.std() / np.sqrt(by_year.size())])


def design_of(index):
    return index.table[["design_total", "design_total_se"]].to_numpy().T


@pytest.mark.parametrize("family", ["tweedie", "delta-gamma", "delta-poisson-link-gamma"])
def test_it_is_mean_density_times_area_in_the_units_of_the_total(fit_frame, survey, family):
    tows, grid = survey
    (index,) = compute_indices(fit_frame(tows, WITH_OFFSET, grid=grid, family=family), draws=200)
    assert design_of(index) == pytest.approx(by_hand(tows, SIDE**2))
    assert index.table["total"].to_numpy() == pytest.approx(design_of(index)[0], rel=0.2)
    assert "at random or evenly" in " ".join(map(str, index.notices))


def test_regions_are_strata(fit_frame, survey):
    tows, grid = survey
    grid = grid.assign(region=np.where(grid["x"] < 30, "west", "east"))
    fit = fit_frame(tows, WITH_OFFSET, grid=grid, family="tweedie")
    whole, east, west = map(design_of, compute_indices(fit, draws=20))
    assert west == pytest.approx(by_hand(tows[tows["x"] < 30], 3000))
    assert east == pytest.approx(by_hand(tows[tows["x"] >= 30], 7000))
    assert whole == pytest.approx(np.array([east[0] + west[0], np.hypot(east[1], west[1])]))


def test_an_unsampled_region_is_blank(fit_frame, survey):
    tows, grid = survey
    grid = grid.assign(region=np.where(grid["x"] < 30, "west", "east"))
    tows = tows[(tows["x"] >= 30) | (tows["year"] > 2001)]
    fit = fit_frame(tows, WITH_OFFSET, grid=grid, family="tweedie")
    whole, _, west = map(design_of, compute_indices(fit, draws=20))
    assert np.isnan(west[0]).tolist() == [True, False, False]
    assert whole == pytest.approx(by_hand(tows, SIDE**2))


def test_records_far_off_the_grid_are_left_out(fit_frame, survey):
    tows, grid = survey
    tows = tows[~tows["x"].between(40, 60)]
    fit = fit_frame(tows, WITH_OFFSET, grid=grid[grid["x"] < 40], family="tweedie")
    (index,) = compute_indices(fit, draws=20)
    assert design_of(index) == pytest.approx(by_hand(tows[tows["x"] < 40], 4000))
    assert f"off the grid ({(tows['x'] > 60).sum()})" in " ".join(map(str, index.notices))


@pytest.mark.parametrize(
    ("formula", "family", "reason"),
    [
        ("catch ~ fishing_year + log(effort)", "tweedie", "proportional to effort"),
        (WITH_OFFSET, "gamma", "no catch were left out"),
    ],
)
def test_a_note_says_why_there_is_none(fit_frame, survey, formula, family, reason):
    tows, grid = survey
    (index,) = compute_indices(fit_frame(tows, formula, grid=grid, family=family), draws=20)
    assert "total" in index.table and "design_total" not in index.table
    assert reason in " ".join(map(str, index.notices))


def test_left_out_catches_are_those_of_a_regression_without_the_record(fit_frame):
    tows = Survey("lognormal", 40, 2).draw()[0]
    fit = fit_frame(tows, "catch ~ fishing_year + x")
    design = np.c_[pd.get_dummies(fit.frame["fishing_year"]), fit.frame["x"]].astype(float)
    logs, expected = np.log(fit.catch), []
    variance = np.linalg.lstsq(design, logs)[1][0] / (40 - 3)
    for at, row in enumerate(design):
        others = np.delete(design, at, axis=0)
        mean = row @ np.linalg.lstsq(others, np.delete(logs, at))[0]
        expected.append(mean + variance * (1 + row @ np.linalg.solve(others.T @ others, row)) / 2)
    assert np.log(fit.left_out()["expected"]).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(("family", "status"), [("lognormal", "warning"), ("gamma", "pass")])
def test_the_wrong_family_is_caught_with_no_report(family, status):
    """A lognormal fitted to skewed gamma catches overstates their mean."""
    tows, grid, _ = Survey("gamma", 600, 3, cells_across=5).draw()
    tows["catch"] = np.random.default_rng(0).gamma(0.6, 10, len(tows))
    result = cpue.standardise(tows, family=family, grid=grid, report=False, draws=20)
    assert result.tables["health"].set_index("check").loc[CHECK, "status"] == status
    warnings = " ".join(str(notice) for notice in result.notices if notice.warning)
    assert ("too high. Try another family" in warnings) == (status == "warning")


def test_a_poisson_link_model_says_that_it_is_not_checked(survey):
    tows, grid = survey
    options = {"formula": WITH_OFFSET, "family": "delta-poisson-link-gamma", "draws": 20}
    result = cpue.standardise(tows, grid=grid, report=False, **options)
    assert CHECK not in result.tables["health"]["check"].tolist()
    assert "not checked against held-out catches" in " ".join(map(str, result.notices))


def test_the_cod_survey(shared_data):
    result = cpue.standardise(
        shared_data / "public" / "cod_survey_tows.csv",
        columns={"catch": "density"},
        model="geostatistical",
        family="tweedie",
        grid=shared_data / "public" / "cod_survey_grid.csv",
        report=False,
        draws=20,
    )
    expected = pd.read_csv(shared_data / "reference" / "cod_totals.csv")[["simple", "simple_se"]]
    assert design_of(result.indices[0]) == pytest.approx(expected.to_numpy().T, abs=1)
    check = result.tables["health"].set_index("check").loc[CHECK]
    assert check["status"] == "warning" and "delta-gamma" in check["remedy"]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["tweedie", "delta-gamma"])
def test_leaving_one_out_agrees_with_refits(fit_frame, family):
    tows = Survey("tweedie", 500, 3).draw()[0]
    fit = fit_frame(tows, model="geostatistical", family=family)
    refitted = cross_validate(fit, CrossValidationSettings(folds=10, draws=200)).folds
    ratio = left_out_summary(fit)["predicted_over_observed"][0]
    print(family, ratio, expected := refitted["predicted_over_observed"].iloc[-1])
    assert ratio == pytest.approx(expected, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "count", "sds", "most"),
    [
        ("tweedie", 600, (1.2, 0.7), 1),
        ("delta-gamma", 600, (1.2, 0.7), 1),
        ("lognormal", 300, (1.2, 0.7), 1),
        ("gamma", 150, (1.2, 0.7), 1),
        ("tweedie", 600, (2.5, 1.5), 8),
    ],
)
def test_false_alarms(fit_frame, family, count, sds, most):
    rows = []
    for seed in range(40):
        tows, grid, _ = Survey(family, count, 4, sds=sds, cells_across=8, seed=seed).draw()
        fit = fit_frame(tows, grid=grid, model="geostatistical", family=family)
        rows.append(left_out_summary(fit))
    _, ratio, se = pd.concat(rows).to_numpy().T
    alarms = (np.abs(np.log(ratio)) > np.maximum(np.log(1.1), 1.96 * se)).sum()
    print(family, sds, alarms, np.quantile(ratio, [0, 0.5, 1]).round(2))
    assert alarms <= most
