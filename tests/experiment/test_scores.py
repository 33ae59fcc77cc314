import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.nonparametric.smoothers_lowess import lowess

import cpue
from cpue.experiment.execution import predictors, yearly_use
from cpue.experiment.figure_tables import smooth
from cpue.experiment.hypotheses import judge_hypotheses, judge_local_trends
from cpue.experiment.results import choose_subsets
from cpue.experiment.scores import beside_truth, score, yearly_bias
from cpue.experiment.settings import Subsets
from cpue.simulator import Scenario

FOUR_YEARS = Scenario(years=4, quota={"cut_after": 2})


def scores(index, biomass, se=np.nan, years=(2002, 2003, 2004, 2005)):
    table = pd.DataFrame({"fishing_year": years, "index": index, "se_log": se, "biomass": biomass})
    return score(yearly_bias(table), FOUR_YEARS)


def test_biases_are_ratios_relative_to_the_first_year():
    found = scores([2, 0.9, 0.4, 0.7], [100, 50, 25, 50])
    assert found["mean_bias"] == pytest.approx((1 + 0.9 + 0.8 + 0.7) / 4)
    assert (found["shelving_bias"], found["end_bias"]) == pytest.approx((0.8, 0.7))
    assert np.isnan(found["coverage"])


def test_rmse_and_coverage_compare_canonical_series():
    errors = np.array([0.1, -0.1, 0.3, -0.3])
    found = scores(7 * np.exp(errors), [5, 5, 5, 5], se=[0.052, 0.05, 0.2, 0.16])
    assert found["rmse"] == pytest.approx(np.sqrt(0.05))
    assert found["coverage"] == 0.75
    assert np.isnan(found["hyperstability"])


@given(exponent=st.floats(0.1, 3), scale=st.floats(1e-6, 1e6))
def test_the_exponent_of_a_power_law_is_recovered(exponent, scale):
    biomass = np.array([9.0, 4, 2, 3])
    assert scores(scale * biomass**exponent, biomass)["hyperstability"] == pytest.approx(exponent)


def test_a_missing_year_is_not_replaced_by_its_neighbour():
    found = scores([1, 2], [1, 1], years=[2002, 2003])
    assert np.isnan([found["shelving_bias"], found["end_bias"]]).all()


def test_glm_on_the_independent_coast_has_its_known_biases(shared_data):
    folder = shared_data / "synthetic"
    index = cpue.standardise(folder / "coast_logbook.csv", model="glm").index()
    found = score(yearly_bias(index.merge(pd.read_csv(folder / "coast_biomass.csv"))), Scenario())
    assert list(found.values())[:3] == pytest.approx([0.83, 0.78, 0.81], abs=0.006)


def test_an_index_meets_the_biomass_of_its_own_day(small):
    fishery = cpue.simulate(small["scenario"])
    total = fishery.daily_biomass.sum(axis=1)
    estimates = pd.DataFrame({"fishing_year": [2002, 2004], "index": 1.0, "se_log": 0.1})
    means = [total["2001-10-01":"2002-09-30"].mean(), total["2003-10-01":"2004-09-30"].mean()]
    assert beside_truth(estimates, fishery)["biomass"].tolist() == pytest.approx(means)
    days = ["2002-09-30", "2004-02-29"]
    dated = beside_truth(estimates.assign(date=days), fishery)
    assert dated["biomass"].tolist() == [total[day] for day in days]


def test_use_of_areas_counts_the_unfished_ones(small):
    fishery = cpue.simulate(small["scenario"] | {"mechanisms": {"expansion_years": 4}})
    visits = fishery.logbook.query("fishing_year == 2002")["area"]
    biomass = fishery.daily_biomass[:"2002-09-30"].sum()
    first = yearly_use(fishery).iloc[0]
    assert first["days_sd"] == pytest.approx(np.bincount(visits, minlength=9)[1:].std(ddof=1))
    assert first["fished_share"] == pytest.approx(biomass[visits.unique()].sum() / biomass.sum())


def test_predictors_cover_all_years_then_each_side_of_the_cut():
    use = pd.DataFrame(
        {"biomass": [9, 6, 3, 4, 5], "days_sd": [1, 2, 3, 10, 20], "fished_share": 1}
    )
    found = pd.DataFrame(predictors(use, 0.1, cut_after=3))
    assert found["bias"].tolist() == ["mean_bias", "shelving_bias", "end_bias"]
    assert found["biomass_slope"].tolist() == pytest.approx([-1, -3, 1])
    assert found["days_sd"].tolist() == pytest.approx([7.2, 2, 15])


def test_subsets_of_240_runs_follow_the_report():
    biases = pd.DataFrame(
        np.random.default_rng(1).normal(0.95, 0.1, (240, 3)),
        columns=["mean_bias", "shelving_bias", "end_bias"],
    )
    table = biases.assign(run=biases.index, case="one")
    chosen = choose_subsets(table, Subsets())
    assert chosen.sum().tolist() == [40, 35]
    error = (biases["mean_bias"] - 1).abs()
    assert error[chosen["most_biased"]].min() > error[~chosen["most_biased"]].max()
    pooled = {run for name in biases for run in biases[name].nlargest(20).index}
    chosen = choose_subsets(table, Subsets(least_hyperdepleted=len(pooled)))
    assert set(chosen.index[chosen["least_hyperdepleted"]]) == pooled


def test_smoother_agrees_with_lowess():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 3, 400)
    y = np.sin(x) + rng.normal(0, 0.1, 400)
    ours = smooth(x, y)
    assert np.allclose(ours["y"], lowess(y, x, 0.75, it=0, xvals=ours["x"]), atol=0.003)


def test_hypotheses_can_fall_either_way():
    rng, spread = np.random.default_rng(1), np.tile(np.linspace(0.1, 1, 30), 2)
    dynamics = np.repeat(["delay-difference", "surplus-production"], 30)
    mean_bias = 1 + np.repeat([-0.2, 0.2], 30) * spread
    runs = pd.DataFrame(
        {
            "run": range(60),
            "replicate": np.tile(range(30), 2),
            "case": dynamics,
            "dynamics": dynamics,
            "most_biased": True,
            "mean_bias": mean_bias,
            "productivity_sd": spread,
            "step_at_cut": np.tile([-0.1, 0.1], 30) + rng.normal(0, 1e-3, 60),
        }
    )
    shifts = {"glmm": 0, "glmm-sp": 0.001, "glmm-sp-ar": 0.015}
    bias = pd.concat(
        runs.assign(model=model, index_type="base", mean_bias=mean_bias + shift)
        for model, shift in shifts.items()
    )
    found = judge_hypotheses(runs, bias, seed=1).groupby("case")["verdict"].agg(list)
    yes, no = "supported", "contradicted"
    assert found["delay-difference"] == [yes, yes, "unclear", yes, yes]
    assert found["surplus-production"] == [no, no, "unclear", yes, no]
    assert found["both"] == [yes]


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(
    ("left", "verdict"), [(0.5, "supported"), (-0.5, "contradicted"), (1.5, "contradicted")]
)
def test_a_smaller_error_of_the_opposite_sign_is_no_support(sign, left, verdict):
    error = sign * np.linspace(0.1, 0.3, 12)
    bias = pd.concat(
        pd.DataFrame({"run": range(12), "model": model, "mean_bias": 1 + share * error})
        for model, share in {"glmm": 1, "glmm-sp-ar-10": left}.items()
    )
    found = judge_local_trends(bias.assign(case="a", index_type="base"), seed=1)
    assert found["estimate"].tolist() == pytest.approx([left])
    assert found["verdict"].tolist() == [verdict]
