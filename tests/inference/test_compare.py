import json

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.errors import InputError

PLAIN = "catch ~ fishing_year + log(effort) + area + diver"


def test_the_command_writes_scores_tests_indices_and_a_page(cli, fishery, tmp_path):
    frame = fishery(count=300).assign(area=lambda f: "<b>" + f["area"].map(lambda a: "x" * int(a)))
    frame.to_csv(tmp_path / "log.csv", index=False)
    out = tmp_path / "out"
    flags = ["--models", "glm,glmm-sp,glmm", "--cross-validate", "future", "--out", out]
    assert "needs 5 fishing years" in cli("compare", tmp_path / "log.csv", *flags).err
    flags[3] = "folds"
    done = cli("compare", tmp_path / "log.csv", *flags, "--reference-year", 2001)
    assert done.code == 0
    scores = pd.read_csv(out / "scores.csv").set_index("model")
    assert scores["status"].str[:6].tolist() == ["ok", "failed", "ok"]  # names give no neighbours
    assert "glmm-sp: The fit failed" in done.err
    assert scores["cross_validated_log_score"].notna().tolist() == [True, False, True]
    tests = pd.read_csv(out / "permutation_tests.csv")
    assert tests["difference"][0] == pytest.approx(np.ptp(scores["mean_log_score"].dropna()))
    alone = cpue.standardise(frame, model="glmm", reference_year=2001).index()
    index = pd.read_csv(out / "index.csv").query("model == 'glmm'")
    np.testing.assert_allclose(index["index"], alone["index"])
    files = json.loads((out / "run.json").read_text(encoding="utf-8"))["files"]
    assert "report.html" in files
    assert all((out / name).is_file() for name in files)


@pytest.mark.parametrize("truth", ["lognormal", "gamma"])
def test_every_score_picks_the_true_family(fishery, truth):
    frame = fishery(count=1000, sd=0.8)
    if truth == "gamma":
        frame["catch"] = np.random.default_rng(0).gamma(1.5, np.exp(frame["eta"]) / 1.5)
    result = cpue.compare(frame, formula=PLAIN, family="lognormal,gamma")
    scores = result.scores.set_index("model")
    assert result.best == scores["dic"].idxmin() == truth
    assert scores["log_marginal_likelihood"].idxmax() == truth
    assert result.permutation_tests["p_value"][0] < 0.01


def test_all_models_lose_the_records_that_one_cannot_use(fishery):
    frame = fishery()
    frame.loc[:49, "depth"] = np.nan
    frame.loc[60, "diver"] = "visitor"
    mixed = "catch ~ fishing_year + (1|diver)"
    result = cpue.compare(
        frame, models={"a": {"formula": mixed}, "b": {"formula": f"{PLAIN} + depth"}}
    )
    assert result.scores["n_records"].tolist() == [550, 550]
    assert result.permutation_tests["n_records"].tolist() == [549]
    assert {"common-records", "unscored-records"} <= {notice.code for notice in result.notices}


def test_a_model_with_no_index_keeps_its_scores(fishery):
    result = cpue.compare(fishery(), formula=["catch ~ area", PLAIN])
    assert result.scores["status"][0].startswith("no index")
    assert result.scores["dic"].notna().all()
    assert result.best == "formula 2"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "lognormal,tweedie"}, "Use delta-lognormal"),
        ({"family": "poisson,delta-gamma"}, "poisson describes a count"),
        ({"formula": [PLAIN, "I(catch/effort) ~ fishing_year"]}, "different left sides"),
        ({"models": "glm"}, "takes 2 to"),
        ({"models": "glm,glmmm"}, "glmmm"),
        ({"models": "glm,glmm", "formula": "catch ~ dpth"}, "No model could be fitted.*dpth"),
    ],
)
def test_what_cannot_be_compared_is_refused(fishery, options, message):
    frame = fishery()
    frame.loc[:9, "catch"] = 0
    with pytest.raises(InputError, match=message):
        cpue.compare(frame, **options)
