import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import cpue

FORMULA = "catch ~ fishing_year + vessel + area + depth + offset(log(effort))"


def with_family(records, family, seed=1):
    rng, mean = np.random.default_rng(seed), records["catch"].to_numpy() / 200
    catches = {
        "gamma": lambda: rng.gamma(2, mean / 2),
        "poisson": lambda: rng.poisson(mean),
        "negative-binomial": lambda: rng.poisson(rng.gamma(2, mean / 2)),
        "tweedie": lambda: rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean)),
        "delta-lognormal": lambda: rng.lognormal(np.log(mean)) * (rng.random(len(mean)) < 0.6),
    }
    return records.assign(catch=catches[family]())


def test_lognormal_residuals_are_studentised_as_in_statsmodels(records):
    result = cpue.standardise(records, formula=FORMULA)
    frame, ours = result.fit.frame, result.tables["residuals"]
    ols = smf.ols("np.log(catch / effort) ~ C(fishing_year) + vessel + area + depth", frame).fit()
    leverage = ols.get_influence()
    np.testing.assert_allclose(ours["residual"], leverage.resid_studentized_internal, atol=1e-6)
    left_out = frame["catch"] / np.exp(leverage.resid_press - ols.scale / 2)
    np.testing.assert_allclose(ours["fitted"], left_out, rtol=1e-6)

    cells = ols.resid.groupby([frame["area"], frame["fishing_year"]])
    implied = result.tables["implied_residuals"].query("group == 'area'")
    index = result.index().set_index("fishing_year")["index"][implied["fishing_year"]].to_numpy()
    np.testing.assert_allclose(implied["implied"], index * np.exp(cells.mean().to_numpy()))
    np.testing.assert_allclose(implied["se"], np.sqrt(ols.scale / cells.size()), rtol=1e-6)


@pytest.mark.parametrize(
    "family", ["gamma", "poisson", "negative-binomial", "tweedie", "delta-lognormal"]
)
def test_the_right_family_gives_standard_normal_residuals(simulate_records, family):
    records = with_family(simulate_records(count=1500, vessels=40, noise=0), family)
    formula = FORMULA.replace("vessel", "(1|vessel)")
    tables = cpue.standardise(records, formula=formula, family=family, draws=50).tables
    for _, residual in tables["residuals"].groupby("part")["residual"]:
        assert stats.kstest(residual, "norm").pvalue > 0.01
    health = tables["health"]
    assert set(health["status"][health["check"].str.contains("Residual|Outliers|Trends")]) == {
        "pass"
    }


def test_the_wrong_family_is_noticed(simulate_records):
    records = simulate_records(noise=1).round({"catch": 0})
    result = cpue.standardise(records, formula=FORMULA, family="poisson")
    assert any("negative-binomial" in notice.remedy for notice in result.notices)


def test_a_poisson_cells_residual_is_observed_over_expected(records):
    records = with_family(records, "poisson")
    records.loc[(records["area"] == 1) & (records["date"] < "2011-10-01"), "catch"] = 0
    result = cpue.standardise(records, formula=FORMULA, family="poisson")
    frame = result.fit.frame.assign(expected=np.exp(result.fit.parts[0].posterior.eta))
    sums = frame.groupby(["area", "fishing_year"])[["catch", "expected"]].sum()
    cells = result.tables["implied_residuals"].query("group == 'area'")
    np.testing.assert_allclose(cells["implied"] / cells["index"], sums["catch"] / sums["expected"])
    assert cells["residual"].isna().sum() == 1


def test_a_delta_cell_with_no_zeros_stays_finite(records):
    records = with_family(records, "delta-lognormal")
    records.loc[(records["area"] == 1) & (records["date"] < "2011-10-01"), "catch"] = 1
    result = cpue.standardise(records, formula=FORMULA, family="delta-lognormal", draws=50)
    presence, positive = result.fit.parts
    first, second = (p.frame.eval("area == '1' and fishing_year == 2011") for p in result.fit.parts)
    chance = np.mean(1 / (1 + np.exp(-presence.posterior.eta[first])))
    expected = -np.log(chance) - positive.posterior.eta[second].mean()
    cell = result.tables["implied_residuals"].query("group == 'area'").iloc[0]
    assert cell["residual"] == pytest.approx(expected)


def test_a_record_with_a_level_to_itself_keeps_its_row(records):
    records.loc[0, "vessel"] = "once"
    residuals = cpue.standardise(records, formula=FORMULA).tables["residuals"]
    assert list(residuals["residual"].isna()) == [True] + [False] * (len(records) - 1)
