import numpy as np
import pandas as pd
import pytest

from cpue.errors import InputError
from cpue.indices import INDEX_TYPES, compute_indices
from cpue.logbook import AreaMap
from cpue.models import limits


def codes(fit):
    return {notice.code for notice in fit.notices if notice.warning}


def index_of(fit, kind=None):
    return compute_indices(fit, kind and [kind], draws=40)[0].table.set_index("fishing_year")


def test_every_unusable_record_is_listed_under_its_reason(fishery, fit_frame):
    frame = fishery()
    frame.loc[0, "catch"], frame.loc[1, "catch"], frame.loc[2, "catch"] = np.nan, -1, 0
    frame.loc[3, "effort"], frame.loc[4, "diver"], frame.loc[5, "depth"] = 0, None, np.nan
    logbook = fit_frame(frame).logbook
    assert len(logbook.records) == len(frame) - 5
    assert logbook.rejected.sort_values("line")["rule"].tolist() == [
        "missing catch",
        "negative catch",
        "zero catch",
        "zero or negative effort",
        "missing diver",
    ]


@pytest.mark.parametrize(("zeros", "warns"), [(5, False), (60, True)])
def test_many_zeros_suggest_a_delta_model(fishery, fit_frame, zeros, warns):
    frame = fishery()
    frame.loc[: zeros - 1, "catch"] = 0
    (notice,) = [each for each in fit_frame(frame, family="gamma").notices if each.code == "zeros"]
    assert notice.message.startswith(f"{zeros} records")
    assert notice.warning == ("delta-gamma" in notice.remedy) == warns


def test_a_stray_word_does_not_turn_a_covariate_into_a_factor(fishery, fit_frame):
    frame = fishery().astype({"depth": object})
    frame.loc[7, "depth"] = "deep"
    with pytest.raises(InputError, match="deep"):
        fit_frame(frame, "catch ~ fishing_year + depth")


def test_a_term_aliased_with_the_year_gives_way(fishery, fit_frame):
    frame = fishery()
    frame["form"] = np.where(frame["fishing_year"] < 2003, "CEL", "PCE")
    fit = fit_frame(frame, "catch ~ form + fishing_year + area")
    assert codes(fit) == {"aliased"}
    plain = index_of(fit_frame(frame, "catch ~ fishing_year + area"))
    assert index_of(fit)["index"].to_numpy() == pytest.approx(plain["index"].to_numpy())


def test_nested_factors_are_reported_and_leave_the_index_alone(fishery, fit_frame):
    frame = fishery()
    frame["port"] = np.where(frame["diver"] < "D4", "north", "south")
    fit = fit_frame(frame, "catch ~ fishing_year + port + diver")
    assert codes(fit) == {"aliased"}
    plain = index_of(fit_frame(frame, "catch ~ fishing_year + diver"))
    assert index_of(fit)["se_log"].to_numpy() == pytest.approx(plain["se_log"].to_numpy())


def test_unlinked_years_warn_if_random_and_stop_if_fixed(fishery, fit_frame):
    frame = fishery()
    frame["diver"] += np.where(frame["fishing_year"] < 2003, "a", "b")
    assert "unlinked-years" in codes(fit_frame(frame, model="glmm"))
    with pytest.raises(InputError, match=r"\[2001, 2002\], \[2003, 2004, 2005\]"):
        compute_indices(fit_frame(frame, model="glm"))


def test_a_variance_at_zero_is_reported(fishery, fit_frame):
    frame = fishery(count=200)
    twice = pd.concat([frame.assign(crew="a"), frame.assign(crew="b")])
    fit = fit_frame(twice, "catch ~ fishing_year + (1|crew) + (1|area)")
    assert "zero-variance" in {notice.code for notice in fit.notices}
    assert not codes(fit)


def test_a_column_that_some_years_lack_does_not_cost_those_years(fishery, fit_frame):
    frame = fishery()
    frame["vessel"] = frame["diver"]
    frame.loc[frame["fishing_year"] == 2001, "diver"] = None
    fit = fit_frame(frame)
    assert str(fit.formula) == "catch ~ fishing_year + log(effort) + (1|vessel) + (1|area)"
    assert codes(fit) == {"sparse-column"}


def test_a_named_model_adds_its_terms_to_a_formula(fishery, fit_frame):
    fit = fit_frame(fishery(), "catch ~ fishing_year + depth + (1|area)", model="space-time")
    assert str(fit.formula) == "catch ~ depth + besag(area) + ar1(date, area)"


AWKWARD = {
    "one diver": lambda frame: frame.assign(diver="D1"),
    "one area": lambda frame: frame.assign(area="1"),
    "gap of years": lambda frame: frame[~frame["fishing_year"].isin([2002, 2003])],
    "no noise": lambda frame: frame.assign(catch=np.exp(frame["eta"])),
    "all alike": lambda frame: frame.assign(catch=5.0),
    "repeats": lambda frame: pd.concat([frame, frame]),
}


@pytest.mark.parametrize("model", ["glm", "glmm", "glmm-sp", "glmm-ar", "glmm-sp-ar", "space-time"])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_logbooks_give_finite_indices(fishery, fit_frame, model, case):
    frame = AWKWARD[case](fishery(count=300))
    for index in compute_indices(fit_frame(frame, model=model), INDEX_TYPES, draws=20):
        assert index.table["fishing_year"].tolist() == sorted(frame["fishing_year"].unique())
        assert np.isfinite(index.table[["index", "lower", "upper"]]).all(axis=None)
        if case == "no noise" and model != "space-time":
            truth = frame.groupby("fishing_year")["year_effect"].first()
            expected = np.exp(truth - truth.mean()).to_numpy()
            assert index.table["index"].to_numpy() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "family", ["tweedie", "poisson", "binomial", "delta-lognormal", "delta-gamma"]
)
def test_years_with_only_zeros_or_none(fishery, fit_frame, family):
    frame = fishery()
    year = frame["fishing_year"]
    caught = (np.random.default_rng(0).random(len(frame)) < 0.6) | (year == 2002)
    frame["catch"] = np.ceil(frame["catch"]) * caught * (year != 2004)
    fit = fit_frame(frame, family=family)
    index = index_of(fit)
    assert "separated" in codes(fit)
    assert np.isfinite(index[["index", "upper"]]).all(axis=None)
    assert index.loc[2004, "index"] < 0.05 * index["index"].median()
    assert index.loc[2002, "index"] > index.loc[2003, "index"] / 3


def test_counts_must_be_whole(fishery, fit_frame):
    with pytest.raises(InputError, match="whole numbers"):
        fit_frame(fishery(), family="poisson")


def test_separate_stretches_of_coast_keep_their_own_levels(fishery, fit_frame):
    frame = fishery(count=2000, sd=0.1)
    frame["catch"] *= np.where(frame["area"] > "3", 20, 1)
    areas = AreaMap(tuple("123456"), np.array([[0, 1], [1, 2], [3, 4], [4, 5]]), np.ones(6))
    estimates = fit_frame(frame, areas=areas, model="glmm-sp").hyperparameters().set_index("name")
    assert estimates.loc["residual sd", "estimate"] == pytest.approx(0.1, rel=0.05)


def test_a_model_too_large_is_refused_before_it_starts(fishery, fit_frame, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 10**7)
    with pytest.raises(InputError, match=r"GB of memory.*merge areas"):
        fit_frame(fishery(), model="space-time")


def test_a_covariates_origin_and_units_change_nothing(fishery, fit_frame):
    frame = fishery().assign(level=0.1)
    near, far = (
        fit_frame(frame, f"catch ~ fishing_year + {term} + level")
        for term in ("depth", "I(depth/1000 - 4400)")
    )
    evidence = [fit.parts[0].posterior.log_marginal_likelihood for fit in (near, far)]
    assert evidence[0] == pytest.approx(evidence[1])
    assert index_of(far)["index"].tolist() == pytest.approx(index_of(near)["index"].tolist())
    assert [notice.message.split()[0] for notice in far.notices] == ["level"]
