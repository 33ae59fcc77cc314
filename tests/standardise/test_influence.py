import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import cpue
from cpue.diagnostics.influence import influence_summary

FORMULA = "catch ~ fishing_year + vessel + area + depth + offset(log(effort))"


def identity_gap(result):
    """Mean log CPUE − log index − Σδ, which least squares makes the same in every year."""
    index = result.index().set_index("fishing_year")
    delta = result.tables["influence"].groupby("fishing_year")["delta"].sum()
    return np.ptp(np.log(index["raw_geometric"] / index["index"]) - delta)


@settings(max_examples=5)
@given(seed=st.integers(0, 1000), extra=st.sampled_from(["poly(depth, 2)", "vessel:depth", "area"]))
def test_influences_account_for_the_whole_standardisation(simulate_records, seed, extra):
    formula = f"catch ~ fishing_year + vessel + {extra} + offset(log(effort))"
    assert identity_gap(cpue.standardise(simulate_records(seed), formula=formula)) < 1e-9


@pytest.mark.parametrize("extra", ["(1|area)", "area * fishing_year", "(1|area:fishing_year)"])
def test_the_identity_holds_for_random_terms_and_year_interactions(records, extra):
    formula = f"catch ~ fishing_year + (1|vessel) + {extra} + offset(log(effort))"
    assert identity_gap(cpue.standardise(records, formula=formula)) < 1e-8


def test_a_fields_influence_leaves_out_the_trend_that_it_carries(records):
    formula = "catch ~ vessel + depth + offset(log(effort))"
    result = cpue.standardise(records, formula=formula, model="space-time", index="base", draws=100)
    field = result.tables["influence"].query("term == 'ar1(date, area)'")
    assert np.ptp(np.log(result.index()["index"])) > 0.3
    assert np.ptp(field["delta"]) < 0.03
    assert identity_gap(result) < 0.08


def test_influence_and_effects_match_statsmodels(records):
    result = cpue.standardise(records, formula=FORMULA)
    frame = result.fit.frame
    ols = smf.ols("np.log(catch / effort) ~ C(fishing_year) + vessel + area + depth", frame).fit()

    depth = ols.params["depth"] * (frame["depth"] - frame["depth"].mean())
    ours = result.tables["influence"].query("term == 'depth'")
    np.testing.assert_allclose(
        ours["delta"], depth.groupby(frame["fishing_year"]).mean(), atol=1e-9
    )

    design = pd.DataFrame(ols.model.exog, columns=ols.params.index)
    design.loc[:, ~design.columns.str.startswith("vessel")] = 0
    contrasts = ols.t_test((design.groupby(frame["vessel"]).mean() - design.mean()).to_numpy())
    effects = result.tables["effects"].query("term == 'vessel'")
    np.testing.assert_allclose(effects["effect"], contrasts.effect, atol=1e-9)
    np.testing.assert_allclose(effects["se"], contrasts.sd, rtol=1e-6)


def test_the_distribution_counts_every_record_once_a_term(records):
    spread = cpue.standardise(records, formula=FORMULA).tables["distribution"]
    assert set(spread.groupby("term")["n_records"].sum()) == {len(records)}
    np.testing.assert_allclose(spread.groupby(["term", "fishing_year"])["share"].sum(), 1)


def test_the_trend_counts_calendar_years_across_a_gap():
    table = pd.DataFrame({"fishing_year": [2000, 2001, 2005], "delta": [-0.2, -0.1, 0.3]})
    summary = influence_summary(table.assign(part="catch", term="vessel")).iloc[0]
    assert (summary["overall"], summary["trend"]) == pytest.approx(np.expm1([0.2, 0.1]))
