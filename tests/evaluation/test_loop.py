"""The closed loop, against the simulator run on its own."""

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.evaluation.procedure import Procedure, Spatial
from cpue.evaluation.review import Monitor
from cpue.experiment.settings import plan_runs
from cpue.simulator import Simulator

MECHANISMS = {"turnover": 0.2, "reefs_per_area": 2, "unreported_share": 0.2, "logbook_after": 1}


def fished(scenario, quotas, controls=lambda year: None):
    simulator, years = Simulator(scenario), []
    for year, quota in enumerate(quotas):
        simulator.advance(quota, controls(year))
        years.append(simulator.last_year())
    return simulator, years


def test_a_constant_quota_reproduces_the_simulator(evaluate, small):
    scenario = small["scenario"] | {"quota": {"tonnes": 36, "cut_after": 6, "cut_to": 0.75}}
    scenario["mechanisms"] = MECHANISMS
    constant = {"rule": {"kind": "constant", "tonnes": 27}}
    result = evaluate({"first": {}, "constant": constant}, scenario=scenario, soft_limit=0.3)
    scores = result.performance.query("procedure == 'constant'")
    for run, score in zip(plan_runs(result.settings), scores.itertuples(), strict=True):
        fishery = cpue.simulate(run.scenario)
        managed = result.table("trajectories").query("procedure == 'constant'")
        ours = pd.concat([result.table("history"), managed]).query("run == @run.number")
        truth = fishery.biomass.assign(catch=fishery.biomass["catch"] / 1000)
        for name in ("fishing_year", "catch", "depletion", "diver_days"):
            np.testing.assert_allclose(ours[name], truth[name], rtol=1e-12)
        late, areas = truth[6:], fishery.area_biomass.iloc[-1].to_numpy()
        expected = {
            "mean_catch": late["catch"].mean(),
            "catch_variability": truth["catch"].diff()[6:].abs().sum() / late["catch"].sum(),
            "catch_rate": fishery.all_days.query("fishing_year > 2007")["true_catch"].mean(),
            "final_depletion": late["depletion"].iloc[-1],
            "years_below_soft_limit": (late["depletion"] < 0.3).sum(),
            "areas_below_20_percent": (areas < 0.2 * fishery.areas["unfished_biomass"]).mean(),
        }
        assert {name: getattr(score, name) for name in expected} == pytest.approx(expected)
    assert scores["years_below_soft_limit"].any() and scores["areas_below_20_percent"].any()


@pytest.mark.parametrize("lag", [0, 2])
def test_a_users_functions_see_nothing_past_the_lag(evaluate, lag):
    logbooks, seen = [], []

    def index(logbook):
        logbooks.append(logbook)
        return logbook.groupby("fishing_year")["catch"].median()

    def rule(evidence):
        seen.append((evidence.year, evidence.index.index.max(), evidence.catch.index.max()))
        return 12

    evaluate({"spy": {"index": index, "rule": rule, "lag": lag, "interval": 2}}, runs=1)
    assert seen == [(year, year - 1 - lag, year - 1 - lag) for year in (2008, 2010, 2012)]
    assert [book["fishing_year"].max() for book in logbooks] == [each[1] for each in seen]
    assert list(logbooks[0]) == ["date", "fishing_year", "diver", "area", "catch"]


@pytest.mark.parametrize(
    "procedure",
    [
        *({"index": index} for index in ("true-biomass", "raw", "glmm")),
        {"spatial": {"regions": 2, "rule_by_region": True}},
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in (
                {"index": "space-time"},
                {"index": "depletion"},
                {"index": "glmm-region", "spatial": {"regions": 2, "rule_by_region": True}},
                {"index": "space-time", "spatial": {"regions": 2, "rule_by_region": True}},
                {"rule": {"kind": "hockey-stick", "harvest_rate": 0.1, "trigger": 0.8}},
            )
        ),
    ],
)
def test_no_procedure_can_see_the_future(evaluate, procedure):
    """Two worlds part in 2009. With a lag of 1, no quota before that of 2011 may differ."""
    closure = {"mechanisms": {"closed_share": 0.3, "closed_after": 7}}
    result = evaluate({"p": procedure}, runs=1, years=4, cases={"open": {}, "closed": closure})
    assert not result.performance["failed_fits"].any()
    quotas = result.table("reviews").pivot_table("proposed", "fishing_year", "case", "sum")
    assert (quotas["open"] == quotas["closed"]).tolist() == [True, True, True, False]


def test_procedures_share_their_luck(evaluate):
    alone = evaluate({"b": {}}).performance
    result = evaluate({"a": {"index": "true-biomass"}, "b": {}, "twin": {"index": "true-biomass"}})
    beside = result.performance.query("procedure == 'b'").reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, beside)
    gaps = result.table("differences").set_index("procedure")
    assert gaps.loc["twin", ["mean_catch", "mean_catch_se", "final_depletion"]].tolist() == [0] * 3
    first, second = result.performance.pivot_table("mean_catch", "run", "procedure").itertuples()
    assert gaps.loc["b", "mean_catch_se"] == pytest.approx(
        abs(first.b - first.a - second.b + second.a) / 2
    )
    assert result.table("summary")["mean_catch_se"][0] == pytest.approx(abs(first.a - second.a) / 2)


def test_a_failed_fit_keeps_the_quota_and_is_counted(evaluate):
    def fragile(logbook):
        if logbook["fishing_year"].max() in (2007, 2008):
            raise ZeroDivisionError("no luck")
        return logbook.groupby("fishing_year")["catch"].mean()

    rule = {"kind": "target", "target": 1}
    procedures = {"p": {"index": fragile, "rule": rule}, "never": {"rule": lambda _: -1}}
    result = evaluate(procedures, runs=1, starting_quota=20)
    quotas = result.table("trajectories").groupby("procedure")["quota"]
    assert (np.diff([20, *quotas.get_group("p")]) == 0).tolist() == [0, 1, 1, 0, 0]
    assert set(quotas.get_group("never")) == {20}
    counts = result.performance[["status", "failed_fits"]].to_numpy().tolist()
    assert counts == [["ok", 2], ["held", 5]]
    assert any("2 of 5" in each.message and "no luck" in each.message for each in result.notices)


def test_spatial_measures_bind(evaluate, small):
    settings = evaluate({"p": {}}, runs=1, scenario=small["scenario"] | {"mechanisms": MECHANISMS})
    scenario, quotas = plan_runs(settings.settings)[0].scenario, np.array([3000.0, 21000.0])
    free = fished(scenario, [24000] * 4)[1]

    def catches(**spatial):
        measures = Spatial(**spatial)
        limits = quotas if measures.regions else quotas.sum(keepdims=True)
        years = fished(scenario, [24000] * 4, lambda year: measures.controls(limits, 8, year))[1]
        return np.array([year.catch for year in years])

    by_region = catches(regions=2).reshape(4, 2, 4).sum(axis=2)
    assert (by_region <= quotas).all() and (by_region > 0.7 * quotas).all()
    assert free[0].catch[:4].sum() > 3000 and free[0].catch.max() > 3600
    assert 3000 < catches(spreading=1.2).max() <= 3600
    rotated = catches(rotation={"groups": 2, "years": 2, "width": 2}) == 0
    assert rotated.tolist() == [[1, 1, 0, 0] * 2] * 2 + [[0, 0, 1, 1] * 2] * 2


def test_a_procedures_spatial_measures_reach_the_divers(evaluate):
    logbooks = []

    def index(logbook):
        logbooks.append(logbook)
        return logbook.groupby("fishing_year")["catch"].mean()

    spatial = {"regions": {"n": [1, 4], "s": [5, 8]}, "shares": [0.1, 0.9], "rotation": {}}
    evaluate({"p": {"index": index, "spatial": spatial, "lag": 0}}, runs=1)
    managed = logbooks[-1].query("fishing_year >= 2008")
    assert not ((managed["area"] - 1) % 3 == (managed["fishing_year"] - 2008) % 3).any()
    assert managed["catch"][managed["area"] <= 4].sum() / managed["catch"].sum() < 0.13


@pytest.mark.parametrize(
    "model",
    ["glmm", *(pytest.param(m, marks=pytest.mark.slow) for m in ("space-time", "depletion"))],
)
def test_a_warm_index_is_the_one_that_standardise_gives(small, model):
    scenario = cpue.simulate(small["scenario"] | {"years": 10}).scenario
    simulator, years = fished(scenario, [None] * 10)
    monitor = Monitor(Procedure(index=model, rule="slope", landings=False), scenario, {}, 200)
    for known in (7, 8, 10):
        warm = monitor.indices(years[:known])[0]["all"]
    cold = cpue.standardise(simulator.fishery().logbook, model=model, report=False).index()
    np.testing.assert_allclose(warm, cold["index"], rtol=1e-5 if model == "glmm" else 0.01)


@pytest.mark.parametrize(
    ("procedure", "settings", "message"),
    [
        ({"index": "glmn"}, {}, "Nothing is called 'glmn'. Use one of raw"),
        ({"rule": {"kind": "ramp"}}, {}, "plateau"),
        ({"rule": {"closure": 0.7}}, {}, "closure < left"),
        ({"lag": 4}, {}, "has 2 years of records"),
        ({"reference_years": [2002, 2007]}, {}, "records for 2002 to 2006"),
        ({"spatial": {"regions": {"a": [1, 3], "b": [5, 8]}}}, {}, "each of areas 1 to 8 once"),
        ({"spatial": {"regions": 2, "shares": [0.5, 0.6]}}, {}, "add up to 1.1"),
        ({"index": "glmm", "spatial": {"regions": 2, "rule_by_region": True}}, {}, "same trend"),
        ({"index": "glmm", "model": {"famly": "gamma"}}, {}, "famly"),
        ({"index": "formula", "model": {"formula": "catch ~ depth"}}, {}, "depth"),
        ({"tune": {"parameter": "hight", "between": [1, 2], "risk": 0.1}}, {}, "hight"),
        ({"tune": {"parameter": "closure", "between": [0, 2], "risk": 0.1}}, {}, "closure = 1:"),
        ({}, {"scenario": {"years": 20}}, "set history_years and years"),
        ({}, {"benchmark": "q"}, "no procedure has that name"),
    ],
)
def test_bad_settings_are_refused_before_any_run(evaluate, procedure, settings, message, tmp_path):
    with pytest.raises(cpue.InputError, match=message):
        evaluate({"p": procedure}, out=tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_models_cope_with_every_mechanism_at_once(evaluate, small):
    mechanisms = MECHANISMS | {
        "catchability_creep": 0.02,
        "closed_share": 0.25,
        "closed_after": 7,
        "handling_time": 1.0,
        "information_sharing": 0.3,
        "expansion_years": 6,
        "initial_reach": 0.5,
        "size_sd": 0.5,
        "adult_movement": 0.2,
        "steepness": 0.7,
        "shared_recruitment_sd": 0.3,
        "reaggregation": 0.2,
    }
    procedures = {
        "glm": {"index": "glm"},
        "gamma": {"index": "glmm", "model": {"family": "gamma"}},
        "formula": {"index": "formula", "model": {"formula": "catch ~ fishing_year + month"}},
        "depletion": {"index": "depletion", "model": {"starts_unfished": True}},
        "regions": {"index": "depletion", "spatial": {"regions": 2, "rule_by_region": True}},
    }
    scenario = small["scenario"] | {"dynamics": "surplus-production", "mechanisms": mechanisms}
    result = evaluate(procedures, runs=1, years=3, scenario=scenario)
    assert result.table("reviews")["message"].tolist() == [""] * 18
    assert result.performance["index_bias"].between(0.5, 2).all()
