"""Standardising with a survey, on synthetic fisheries whose true density is known."""

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.assessment.inputs.series import Stock
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.settings import AssessmentSettings
from cpue.errors import InputError
from cpue.logbook import Calendar
from cpue.simulator import Scenario, run_scenario
from cpue.survey import correct_indices, read_survey, survey_needed

YEARS = np.arange(2001, 2013)
TREND = -0.9 * np.sin(np.linspace(0, 2.5, 12))
LEVELS = np.linspace(-0.5, 0.5, 6)
SMALL = {"years": 8, "stock": {"areas": 6, "unfished_tonnes": 200}, "fleet": {"divers": 3}}


def logbook(creep=0.03, power=0.7, count=1500):
    rng = np.random.default_rng(1)
    year, area = rng.integers(12, size=count), rng.integers(6, size=count)
    rate = LEVELS[area] + power * TREND[year] + np.log1p(creep) * year
    columns = {"fishing_year": YEARS[year], "area": area + 1, "diver": rng.choice([*"ABCD"], count)}
    position = {"x": 10 * area + rng.integers(10, size=count), "y": rng.integers(4, size=count)}
    catch = 100 * np.exp(rate + rng.normal(0, 0.15, count))
    return pd.DataFrame({**columns, **position, "catch": catch})


def sites(count=60, years=(0, 4, 7, 11), seed=2, cv=0.3):
    rng, year = np.random.default_rng(seed), np.repeat(years, count)
    area = rng.integers(6, size=len(year))
    density = np.exp(LEVELS[area] + TREND[year]) * rng.gamma(cv**-2, cv**2, len(year))
    return pd.DataFrame({"year": YEARS[year], "area": area + 1, "density": density})


def end_bias(table, column="index"):
    return table[column].iloc[-1] / table[column].iloc[0] / np.exp(TREND[-1])


def warned(result):
    return {notice.code for notice in result.notices if notice.warning}


@pytest.fixture(scope="module")
def plain():
    return cpue.standardise(logbook())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("survey")
    sites().to_csv(home / "sites.csv", index=False)
    cpue.standardise(logbook(), survey=home / "sites.csv", out=home / "out", report=False)
    return home / "out"


def correct(result, survey):
    return correct_indices(result.fit, result.indices, read_survey(survey, Calendar()))


def test_the_folder_holds_the_corrected_index_and_the_true_catchability(folder, plain):
    index = pd.read_csv(folder / "index.csv")
    assert index["uncorrected"].to_numpy() == pytest.approx(plain.index()["index"].to_numpy())
    assert end_bias(index, "uncorrected") > 1.5 and end_bias(index) == pytest.approx(1, abs=0.1)
    truth = np.exp(TREND - TREND.mean())
    assert ((index["lower"] < truth) & (truth < index["upper"])).all()
    assert (index["se_log"] > 2 * plain.index()["se_log"]).all()
    found = pd.read_csv(folder / "catchability.csv").set_index("name")
    for name, value in (("creep", 0.03), ("hyperstability", 0.7)):
        assert found.loc[name, "lower"] < value < found.loc[name, "upper"]
    assert found.loc["creep", "lower"] > 0
    assert (
        found["upper"] - found["lower"] < (found["prior_upper"] - found["prior_lower"]) / 2
    ).all()


def test_a_saved_folder_loads_and_exports_the_wider_errors(folder, tmp_path):
    result = cpue.load(folder)
    se = result.index()["se_log"].to_numpy()
    assert np.sqrt(np.diag(result.covariance())) == pytest.approx(se, rel=1e-6)
    assert not any(code.startswith("survey") for code in warned(result))
    cpue.export(folder, format="ss3", out=tmp_path / "index.dat")
    lines = [line.split() for line in (tmp_path / "index.dat").read_text().splitlines()]
    exported = [float(line[4]) for line in lines if line and line[0] in YEARS.astype(str)]
    assert exported == pytest.approx(se, rel=1e-2)


@pytest.mark.slow
def test_a_loaded_result_draws_the_priors_beside_the_posteriors(folder):
    legend = cpue.load(folder).plot("survey-priors").legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["Prior", "Posterior"]


@pytest.mark.parametrize("is_folder", [True, False])
def test_an_assessment_warns_only_if_it_is_given_the_same_survey_again(folder, is_folder):
    def warnings(survey):
        means = survey.groupby("year")["density"].mean().rename("index").reset_index()
        catch = pd.DataFrame({"year": YEARS, "catch": 100.0})
        index = folder if is_folder else folder / "index.csv"
        sources = Sources(tables={"other": means.assign(cv=0.1)}, catch=catch, index=index)
        indices = {"cpue": {}, "survey": {"file": "other"}}
        Stock(AssessmentSettings.model_validate({"indices": indices}), sources)
        return {notice.code for notice in sources.notices if notice.warning}

    assert "survey-twice" in warnings(sites().assign(density=7 * sites()["density"]))
    assert "survey-twice" not in warnings(sites(years=(1, 4, 8, 11), seed=3))


def test_robust_errors_carry_the_correction_too():
    table = cpue.standardise(logbook(), survey=sites(), errors="robust", cluster="area").index()
    assert table["se_log"].to_numpy() == pytest.approx(table["se_log_robust"].to_numpy())
    assert (table["se_log"] > 2 * table["uncorrected_se_log"]).all()


def test_each_form_of_survey_gives_the_same_answer(plain):
    rows = sites(200)
    effort = np.resize([1.0, 2.0, 4.0], len(rows))
    dates = (rows["year"] - 1).astype(str) + "-11-15"  # in the fishing year that ends next year
    catches = pd.DataFrame({"Date": dates, "area": rows["area"], "effort": effort})
    placed = rows.assign(x=10 * rows["area"] - 5, y=2).drop(columns="area")
    by_area = rows.groupby(["year", "area"])["density"].agg(index="mean", se="sem").reset_index()
    whole = rows.groupby("year")["density"].agg(index="mean", se="sem").reset_index()
    expected = correct(plain, rows).indices[0].table["index"].to_numpy()
    for survey, tolerance in (
        (catches.assign(catch=rows["density"] * effort * 1000), 1e-3),
        (placed, 1e-3),
        (
            by_area.assign(
                index=by_area["index"] * by_area["area"], se=by_area["se"] * by_area["area"]
            ),
            0.06,
        ),
        (whole, 0.06),
    ):
        found = correct(plain, survey).indices[0].table["index"].to_numpy()
        assert found == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    "errors",
    [
        {"cv": [0.1, 0.1]},
        {"cv": ["10%", "10%"]},
        {"se_log": [0.0998, 0.0998]},
        {"se": [0.2, 0.4]},
        {"lower": [1.645, 3.29], "upper": [2.432, 4.864]},
        {"total": [100, 300], "total_95_half_width": [19.6, 58.8]},
    ],
)
def test_an_index_may_give_its_errors_in_any_usual_way(errors):
    table = pd.DataFrame({"year": [2001, 2002], "index": [2.0, 4.0], **errors})
    se_log = read_survey(table, Calendar()).rows["se_log"].to_numpy()
    assert se_log == pytest.approx(np.sqrt(np.log(1.01)), rel=2e-3)


def test_timed_swims_are_scaled_for_the_time_spent_at_patches():
    patches = {"year": [2001, 2001, 2002], "area": 1, "swim": 1, "count": [3, 5, 0]}
    rows = read_survey(pd.DataFrame(patches), Calendar()).rows
    assert rows["density"].tolist() == pytest.approx([8 * 600 / (600 - 2 * 7.8), 0])


def test_a_survey_that_says_nothing_moves_nothing_and_is_warned_of(plain):
    found = correct(plain, pd.DataFrame({"year": [2010, 2012], "index": [1.0, 1.0], "cv": 2.5}))
    table = found.indices[0].table
    assert table["index"].to_numpy() == pytest.approx(table["uncorrected"].to_numpy(), rel=0.03)
    assert warned(found) == {"survey-weak", "survey-short"}


def test_rows_that_are_left_out_are_reported(plain):
    rows = sites()
    rows.loc[0, "area"], rows.loc[1, "density"], rows.loc[2, "year"] = 99, np.nan, 1990
    found = correct(plain, rows)
    assert warned(found) == {"survey-off-ground", "survey-blank"}
    assert any("1990" in notice.message for notice in found.notices)
    assert found.tables["survey_fit"]["n_rows"].tolist() == [57, 60, 60, 60]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "glm"}, "the glm model"),
        ({"formula": "catch ~ fishing_year"}, "given by formula"),
        ({"creep": 0.02}, "cannot also be assumed"),
        ({"index": "eoy"}, "eoy index"),
        ({"public": True}, "cannot be published"),
        ({"survey": sites(years=[3])}, "only one year"),
        ({"survey": sites().assign(area="Z")}, "No row"),
        ({"survey": sites().assign(density=-1.0)}, "is negative"),
        ({"survey": sites().drop(columns="year")}, "no year or date"),
        ({"survey": pd.DataFrame({"year": [2001, 2012], "index": [2.0, 1.0]})}, "has no errors"),
        ({"survey": sites().rename(columns={"density": "catch"})}, "`catch` and `effort`"),
    ],
)
def test_what_cannot_be_corrected_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        cpue.standardise(logbook(count=200), **{"survey": sites(), **options})


@pytest.mark.slow
def test_a_geostatistical_index_is_corrected_from_positions():
    rows = sites()
    placed = rows.assign(x=10 * rows["area"] - 5, y=2).drop(columns="area")
    options = {"model": "geostatistical", "knots": 10, "index": "abundance", "draws": 40}
    table = cpue.standardise(
        logbook(count=400).drop(columns="area"), survey=placed, **options
    ).index()
    assert end_bias(table) == pytest.approx(1, abs=0.12) and "total" not in table


def test_a_simulated_survey_is_unbiased_and_leaves_the_fishery_unchanged():
    uneven = SMALL | {"mechanisms": {"size_sd": 0.8}}
    without = run_scenario(Scenario.model_validate(uneven))
    fishery = run_scenario(Scenario.model_validate(uneven | {"survey": {"sites": 5000}}))
    assert without.survey is None and fishery.logbook.equals(without.logbook)
    means = fishery.survey.groupby("fishing_year")["density"].mean()
    truth = fishery.biomass.set_index("fishing_year")["biomass"] / fishery.areas["size"].sum()
    assert means.index.tolist() == [2002, 2004, 2007, 2009]
    assert means.to_numpy() == pytest.approx(truth[means.index].to_numpy(), rel=0.04)


@pytest.mark.parametrize(
    "model",
    ["glmm", *(pytest.param(m, marks=pytest.mark.slow) for m in ("space-time", "depletion"))],
)
def test_an_experiment_scores_the_corrected_index(model):
    scenario = SMALL | {"mechanisms": {"catchability_creep": 0.06}, "survey": {"sites": 400}}
    models = [model, {"model": model, "survey": True}]
    result = cpue.run_experiment({"runs": 1, "scenario": scenario, "models": models}, workers=1)
    bias = result.table("bias").set_index("model")["end_bias"]
    # So much creep is in the prior's tail, and in so short a series some of it remains.
    assert bias[model] > 1.3 and abs(bias[f"{model}-survey"] - 1) < (bias[model] - 1) / 3


def test_the_sites_needed_follow_the_error_of_a_ratio_of_two_means(plain):
    needed = survey_needed(plain.fit, years=[2, 4]).set_index(["within", "years"])["sites"]
    # With surveys in the first and last years alone, the trend's variance is 2 CV² / sites.
    own = np.array([-1, 1]) @ plain.covariance().iloc[[0, -1], [0, -1]].to_numpy() @ [-1, 1]
    assert needed[0.1, 2] == pytest.approx(2 * 0.25 / ((np.log(1.1) / 1.96) ** 2 - own), rel=0.12)
    assert needed[0.2, 4] <= needed[0.2, 2] < needed[0.1, 2]
    assert survey_needed(plain.fit, within=[0.01])["sites"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("within", [0.1, 0.2])
def test_the_sites_needed_bring_the_trend_within_the_margin(within):
    result = cpue.standardise(logbook(creep=0, power=1))
    count = int(survey_needed(result.fit, within=[within], years=[4])["sites"].iloc[0])
    surveys = (sites(count, seed=seed, cv=0.5) for seed in range(80))
    errors = np.log([end_bias(correct(result, each).indices[0].table) for each in surveys])
    assert np.mean(np.abs(errors) < np.log1p(within)) >= 0.9
    assert errors.std() > np.log1p(within) / 3  # so the number is not needlessly large
