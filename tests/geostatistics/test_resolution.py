"""The default field against the dense oracle, on synthetic surveys."""

import re
from dataclasses import replace

import numpy as np
import pytest

import cpue
from analyses.matern_oracle import Oracle, expected_totals
from analyses.synthetic_surveys import SIDE, Survey
from cpue.indices import compute_indices
from cpue.models.latent import resolution
from cpue.models.saving import MODEL_FILE
from cpue.models.space import geography

SMALL = Survey(tows=240, years=3, reach=30, sds=(0.8, 0.5), cells_across=12)


def slow(**details):
    return pytest.param(Survey(**details), marks=pytest.mark.slow, id=str(details))


def options(survey):
    return {"model": "geostatistical", "family": survey.family, "yearly_fields": survey.yearly}


def sure_of_hyperparameters(fit):
    """As the oracle is. Their uncertainty adds 2% to the totals of the smallest survey."""
    for part in fit.parts:
        part.posterior._hessian *= 1e8
    return fit


def worst(found, expected):
    """The largest relative difference between two series, each with a geometric mean of 1."""
    logs = np.log(np.asarray(found) / np.asarray(expected))
    return np.abs(np.expm1(logs - logs.mean())).max()


@pytest.mark.parametrize(
    "survey",
    [
        SMALL,
        slow(reach=8),
        slow(reach=20, is_clustered=True),
        slow(reach=60, tows=700, yearly="ar1"),
        slow(family="delta-gamma", reach=25, tows=1000),
        slow(family="lognormal", reach=15, tows=900, years=10, yearly="random-walk"),
    ],
)
def test_the_index_is_the_oracles(fit_frame, survey):
    tows, grid, _ = survey.draw()
    totals = expected_totals(tows, grid.to_numpy(), survey.family, survey.yearly)
    table = compute_indices(fit_frame(tows, grid=grid, **options(survey)))[0].table
    # The index is a median and the oracle a mean, which tells where some years are far less sure.
    assert worst(table["index"] * np.exp(table["total_se_log"] ** 2 / 2), totals) < 0.03
    held = sure_of_hyperparameters(fit_frame(tows, grid=grid, **options(survey)))
    errors = compute_indices(held, draws=8000)[0].table["total"] * len(grid) / SIDE**2 / totals - 1
    print(f"{survey}: total {errors.abs().max():.3f}, index {worst(table['index'], totals):.3f}")
    assert errors.abs().max() < 0.02


@pytest.mark.slow
def test_predictions_between_the_places_are_the_oracles(fit_frame):
    tows, grid, _ = SMALL.draw()
    fit, places = fit_frame(tows, grid=grid, **options(SMALL)), grid[::7] + 2.5
    expected = Oracle(tows, "tweedie").fit().expected(places.to_numpy())[1]
    found = sure_of_hyperparameters(fit).predict(places.assign(year=2002), draws=8000)["expected"]
    assert found.tolist() == pytest.approx(expected.tolist(), rel=0.04)


@pytest.mark.parametrize(
    "survey",
    [
        slow(tows=4500, reach=8),
        slow(tows=4500, reach=20, is_clustered=True),
        slow(tows=4500, reach=25, years=15, family="delta-gamma", seed=2),
        slow(tows=4500, reach=60, sds=(0.8, 0.4), family="lognormal", is_clustered=True, seed=2),
        slow(tows=6500, reach=15, years=10, family="gamma", seed=3),
    ],
)
def test_larger_surveys_are_close_to_their_exact_fit(fit_frame, monkeypatch, survey):
    tows, grid, _ = survey.draw()

    def index(**changes):
        fit = fit_frame(tows, grid=grid, **options(survey), **changes)
        return compute_indices(fit)[0].table["index"], fit.geography.surface.tile

    (chosen, tile), (on_knots, _) = index(), index(knots=200)
    monkeypatch.setattr(geography, "MOST_EXACT_SITES", survey.tows)
    exact, _ = index()
    print(f"{survey}: tile {tile} {worst(chosen, exact):.3f}, knots {worst(on_knots, exact):.3f}")
    assert worst(chosen, exact) < 0.03


@pytest.fixture
def few_exact_sites(monkeypatch):
    for module in (geography, resolution):
        monkeypatch.setattr(module, "MOST_EXACT_SITES", 130)


@pytest.mark.parametrize(
    ("changes", "most_tiled", "said"),
    [
        ({"reach": 100, "tows": 700}, 1000, "has 140 knots"),
        ({"reach": 20}, 1000, "each of 2 tiles"),
        ({"reach": 20}, 100, "has (100|200) knots"),
    ],
)
def test_the_resolution_follows_the_records_and_is_saved(
    few_exact_sites, monkeypatch, tmp_path, changes, most_tiled, said
):
    monkeypatch.setattr(resolution, "_MOST_TILED_SITES", most_tiled)
    survey = replace(SMALL, family="lognormal", **changes)
    tows, grid, _ = survey.draw()
    result = cpue.standardise(
        tows, grid=grid, draws=20, out=tmp_path, report=False, **options(survey)
    )
    (notice,) = (each for each in result.notices if each.code == "resolution")
    assert re.search(said, notice.message)
    monkeypatch.setattr(resolution, "_finer", None)  # loading must not choose again
    assert cpue.load(tmp_path).predict(tows[:5]).equals(result.predict(tows[:5]))


def test_a_folder_with_no_saved_model_is_refitted_on_knots(tmp_path):
    """As release 1 wrote it: by default it had a knot for every five records, and at least 50."""
    survey = replace(SMALL, family="lognormal")
    tows = survey.draw()[0]
    result = cpue.standardise(
        tows, knots=50, draws=20, out=tmp_path, report=False, **options(survey)
    )
    (tmp_path / MODEL_FILE).unlink()
    record = tmp_path / "run.json"
    text = record.read_text().replace('"knots": 50', '"knots": null')
    record.write_text(text.replace(f'"{MODEL_FILE}"', '"index.csv"'))
    found, expected = (each.predict(tows[:5]) for each in (cpue.load(tmp_path), result))
    assert found["prediction"].tolist() == pytest.approx(expected["prediction"].tolist(), rel=0.01)


def test_the_knot_check_of_an_exact_field_shows_what_knots_would_give():
    survey = replace(SMALL, family="lognormal")
    tows, settings = survey.draw()[0], options(survey) | {"draws": 200}
    result = cpue.standardise(tows, knot_check=True, **settings)
    table, coarse = result.tables["knots"], cpue.standardise(tows, knots=50, **settings).index()
    assert list(table["knots"].unique()) == [50, 100]
    np.testing.assert_allclose(table["index"][table["knots"] == 50], coarse["index"])
    assert "The knots are enough" not in set(result.tables["health"]["check"])


def test_the_draws_do_not_depend_on_the_number_of_threads(fit_frame, monkeypatch):
    survey, tables = replace(SMALL, family="delta-lognormal"), []
    tows, grid, _ = survey.draw()
    for cores in (1, 3):
        monkeypatch.setattr("cpue.parallel.core_count", lambda cores=cores: cores)
        fit = fit_frame(tows, grid=grid, **options(survey))
        tables.append(compute_indices(fit, draws=600)[0].table)
    assert tables[0].equals(tables[1])
