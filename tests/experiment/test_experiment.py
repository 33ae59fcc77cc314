import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import cpue
from cpue.experiment.settings import plan_runs


def least_squares(logbook):
    fit = smf.ols("np.log(catch) ~ 0 + C(fishing_year) + diver + C(area)", logbook).fit()
    years = np.unique(logbook["fishing_year"])
    return pd.Series(np.exp(fit.params.filter(like="fishing_year").to_numpy()), years)


def test_our_glm_scores_as_a_statsmodels_plug_in_does(small):
    result = cpue.run_experiment(small, standardisers={"ols": least_squares}, workers=1)
    ours, theirs = (result.bias[result.bias["model"] == name] for name in ("glm", "ols"))
    scores = ["mean_bias", "shelving_bias", "end_bias", "rmse", "hyperstability"]
    assert np.allclose(ours[scores], theirs[scores], rtol=1e-6)
    assert result.summary["mean_bias"][0] == pytest.approx(ours["mean_bias"].mean())


def test_plug_ins_see_no_truth_and_cannot_spoil_each_others_logbook(small):
    def vandal(logbook):
        assert list(logbook) == ["date", "fishing_year", "diver", "area", "catch"]
        means = logbook.groupby("fishing_year")["catch"].mean()
        logbook["catch"] = -1.0
        return means

    plug_ins = {"first": vandal, "second": vandal}
    result = cpue.run_experiment(small | {"models": []}, standardisers=plug_ins, runs=1)
    assert result.bias["status"].tolist() == ["ok", "ok"]


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "NoneType"),
        (pd.DataFrame({"year": [2002], "cpue": [1]}), "columns year, cpue"),
        (pd.Series([1, 2]), "0 is not a simulated fishing year"),
        (pd.Series([1, 2], [2002, 2002]), "2002 appears twice"),
        (pd.Series([0, -0.3], [2002, 2003]), "natural scale"),
        (pd.Series([1], [2002]), "fewer than two years"),
        (pd.DataFrame({"fishing_year": [2002, 2003], "index": 1, "date": "1990-01-01"}), "1990"),
    ],
)
def test_a_bad_answer_from_a_plug_in_is_a_failure_with_a_reason(small, returned, words):
    plug_ins = {"mine": lambda _: returned}
    row = cpue.run_experiment(small | {"models": []}, standardisers=plug_ins, runs=1).bias.iloc[0]
    assert row["status"] == "failed"
    assert words in row["message"]


def test_failures_are_counted_and_shown(small, tmp_path):
    def fussy(logbook):
        raise ZeroDivisionError("<b>odd</b>")

    settings = small | {"sweep": {"quota.level": [0, 1, 2, 3]}, "title": "<i>Mine</i>"}
    result = cpue.run_experiment(
        settings, standardisers={"fussy": fussy}, out=tmp_path, runs=1, workers=1
    )
    assert result.summary["failed"].tolist() == [1, 1, 0, 1, 0, 1, 0, 1]
    assert pd.read_csv(tmp_path / "bias.csv")["mean_bias"].isna().sum() == 5
    assert "glm failed in 1 of 4 runs" in str(result.notices[0])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "ZeroDivisionError: &lt;b&gt;odd" in page
    assert "Nobody fished" in page
    assert "<i>" not in page


def test_an_experiment_in_which_nothing_fits_still_reports(small, toml, cli, tmp_path):
    settings = small | {"sweep": {"quota.level": [0]}, "hypotheses": True}
    done = cli("experiment", toml(settings), "--workers", 1, "--out", tmp_path / "out")
    assert "failed in 3 of 3 runs" in done.err
    assert "No fit succeeded" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_command_writes_every_table_and_figure(small, toml, cli, tmp_path, root):
    published = tmp_path / "published.csv"
    published.write_bytes((root / "data" / "far-2017-57-bias.csv").read_bytes())
    extras = {"models": ["glmm"], "hypotheses": True, "published": published.name}
    out = tmp_path / "out"
    done = cli("experiment", toml(small | extras), "--runs", 10, "--workers", 1, "--out", out)
    assert done.code == 0
    bias, subsets = pd.read_csv(out / "bias.csv"), pd.read_csv(out / "subsets.csv")
    contract = "run dynamics model index_type mean_bias shelving_bias end_bias status"
    assert set(contract.split()) <= set(bias)
    assert bias["run"].tolist() == list(range(1, 11))
    worst = bias.loc[(bias["mean_bias"] - 1).abs().nlargest(2).index, "mean_bias"].mean()
    assert subsets["mean_bias"][0] == pytest.approx(worst, rel=1e-5)
    assert subsets["published_mean_bias"].tolist() == [0.8, 0.99]
    assert len(pd.read_csv(out / "hypotheses.csv")) == 3
    assert len(list((out / "figures").glob("*.png"))) == 9
    assert tmp_path.name not in (out / "run.json").read_text(encoding="utf-8")
    assert len(json.loads((out / "run.json").read_text(encoding="utf-8"))["inputs"]) == 2


@pytest.mark.parametrize("noise", [0, 0.3])
def test_every_model_fits_with_or_without_noise_and_with_an_unfished_area(small, noise):
    models = ["glm", "glmm", "glmm-region", "glmm-sp", "glmm-ar", "glmm-sp-ar", "space-time"]
    scenario = small["scenario"] | {
        "fleet": {"divers": 3, "observation_sd": noise},
        "mechanisms": {"closed_share": 0.1, "closed_after": 0},
    }
    settings = small | {"models": models, "indices": ["base", "eoy"], "scenario": scenario}
    result = cpue.run_experiment(settings, runs=1)
    assert result.bias["message"].tolist() == [""] * 14
    assert result.bias["mean_bias"].between(0.7, 1.2).all()
    truth = cpue.simulate(plan_runs(result.settings)[0].scenario).daily_biomass.sum(axis=1)
    last = result.indices.query("index_type == 'eoy' and fishing_year == 2006")["biomass"]
    assert np.allclose(last, truth.iloc[-1])


def test_true_biomass_gives_the_true_status_where_the_assessment_is_right(small):
    def too_steep(logbook):
        return logbook.groupby("fishing_year")["catch"].mean() ** 1.5

    scenario = small["scenario"] | {
        "dynamics": "surplus-production",
        "years": 10,
        "stock": {"areas": 8, "unfished_tonnes": 240, "productivity_sd": 0, "recruitment_sd": 0},
        "quota": {"cut_after": 6},
    }
    result = cpue.run_experiment(
        {"models": [], "runs": 1, "scenario": scenario, "assessment": {"compiled": False}},
        standardisers={"steep": too_steep, "broken": lambda _: None},
    )
    truth, steep, broken = (row for _, row in result.depletion.iterrows())
    assert truth["model"] == "true biomass"
    assert truth["true_depletion"] == result.biomass["depletion"].iloc[-1]
    assert (truth["end_ratio"], truth["unfished_ratio"]) == pytest.approx((1, 1), abs=0.06)
    assert steep["end_ratio"] < 0.85
    assert (truth["covered"], steep["covered"]) == (1, 0)
    assert broken["message"].startswith("No index")
    assert result.depletion_summary["failed"].tolist() == [0, 0, 1]


def test_a_late_and_partial_logbook_is_scored_against_the_whole_stock(small):
    late = {"logbook_after": 2, "unreported_share": 0.3, "reefs_per_area": 2, "size_sd": 0.5}
    design = {
        "runs": 1,
        "models": ["glm", {"model": "glmm", "cases": ["late"]}],
        "cases": {"usual": {}, "late": {"mechanisms": late}},
    }
    result = cpue.run_experiment(small | design, workers=1)
    fitted = result.bias[["case", "model", "n_years"]].to_numpy().tolist()
    assert fitted == [["usual", "glm", 5], ["late", "glm", 3], ["late", "glmm", 3]]
    assert "missing-years" not in [notice.code for notice in result.notices]
    fishery = cpue.simulate(plan_runs(result.settings)[1].scenario)
    truth = fishery.biomass["biomass"][2:].to_numpy()
    scored = result.indices.query("model == 'glmm'")
    assert scored["relative_biomass"].tolist() == pytest.approx(truth / truth[0])
    assert result.runs["n_records"][1] == len(fishery.logbook)


def test_only_a_model_that_asks_is_given_the_true_landings(small, monkeypatch):
    given = []

    def note(*_, catch_history, **__):
        given.append(catch_history)
        raise cpue.InputError("Not fitted.")

    monkeypatch.setattr("cpue.experiment.standardisers.fit_model", note)
    models = ["depletion", {"model": "depletion", "label": "told", "true_landings": True}]
    late = {"mechanisms": {"logbook_after": 2, "unreported_share": 0.3}}
    design = {"runs": 1, "models": models, "cases": {"late": late}}
    result = cpue.run_experiment(small | design, workers=1)
    recorded = plan_runs(result.settings)[0].scenario.model_dump() | {"mechanisms": {}}
    landings = cpue.simulate(recorded).logbook.groupby("fishing_year")["true_catch"].sum()
    assert given[0] is None
    assert dict(given[1].to_numpy()) == pytest.approx(landings.to_dict())
