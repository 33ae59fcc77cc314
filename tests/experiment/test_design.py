import pytest

import cpue
from cpue.experiment import ExperimentSettings
from cpue.experiment.results import read_published
from cpue.experiment.settings import plan_runs
from cpue.settings import load_settings


def plan(**settings):
    return plan_runs(ExperimentSettings.model_validate(settings))


def test_cases_cross_the_sweep_and_share_each_replicates_draws():
    runs = plan(
        runs=2,
        ranges={"quota.level": [1, 3], "stock": {"productivity_sd": [0, 1]}},
        sweep={"fleet": {"divers": [5, 9]}},
        cases={"usual": {}, "heavy": {"quota": {"level": 4}}},
    )
    assert [run.number for run in runs] == list(range(1, 9))
    assert [run.case for run in runs[1:3]] == ["usual, divers = 9", "heavy, divers = 5"]
    assert [run.scenario.fleet.divers for run in runs] == [5, 9] * 4
    assert [run.scenario.quota.level == 4 for run in runs] == [False, False, True, True] * 2
    draws = [(run.scenario.seed, run.scenario.stock.productivity_sd) for run in runs]
    assert set(draws[:4]) == {draws[0]}
    assert draws[4] != draws[0]


def test_a_case_may_stop_at_fewer_replicates_and_leaves_the_others_as_they_were():
    design = {"runs": 3, "cases": {"a": {}, "b": {"years": 5}}, "sweep": {"fleet.divers": [5, 9]}}
    fewer = [
        (run.replicate, run.case, run.scenario) for run in plan(**design, runs_by_case={"b": 1})
    ]
    assert fewer == [
        (run.replicate, run.case, run.scenario)
        for run in plan(**design)
        if run.replicate == 1 or run.case.startswith("a")
    ]


def test_draws_fill_their_range_and_do_not_depend_on_other_ranges():
    alone = plan(runs=60, ranges={"quota.level": [1, 3]})
    both = plan(runs=60, ranges={"fleet.divers": [4, 6], "quota.level": [1, 3]})
    levels = [run.scenario.quota.level for run in alone]
    assert levels == [run.scenario.quota.level for run in both]
    assert 1 <= min(levels) < 1.2 < 2.8 < max(levels) <= 3
    assert {run.scenario.fleet.divers for run in both} == {4, 5, 6}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"runs": 0}, "runs"),
        ({"runs": 60_000, "sweep": {"years": [5, 6]}}, "over the limit"),
        ({"models": ["gam"]}, "saw 'gam'"),
        ({"models": []}, "nothing to score"),
        ({"models": ["glm", "glm"]}, "two are called 'glm'"),
        ({"models": [{"formula": "catch ~ depth"}]}, "depth"),
        ({"indices": ["best"]}, "no index 'best'"),
        ({"sweep": {"divers": [3]}}, "use fleet.divers"),
        ({"sweep": {"years": []}}, "one or more"),
        ({"sweep": {"seed": [1, 2]}}, "sweep.seed"),
        ({"sweep": {"fleet.divers": [3, -1]}}, "saw -1"),
        ({"sweep": {"years": [5]}, "ranges": {"years": [5, 6]}}, "in the sweep too"),
        ({"ranges": {"quota.level": [3, 1]}}, "3 is above 1"),
        ({"ranges": {"years": [4.5, 6]}}, "whole numbers"),
        ({"ranges": {"fleet.fishable_days": [0.5, 1.001]}}, "saw 1.001"),
        ({"models": ["glm", {"cases": ["typo"]}]}, "no case 'typo'"),
        ({"models": [{"cases": ["a"]}], "cases": {"a": {}}}, "the first is the reference"),
        ({"models": [{"model": "glm", "true_landings": True}]}, "no use for true_landings"),
        ({"runs_by_case": {"typo": 2}}, "runs_by_case.typo"),
        ({"scenario": {"years": 5, "mechanisms": {"logbook_after": 5}}}, "leaves none"),
        ({"scenario": {"seed": 7}}, "top of the file"),
        ({"published": "absent.csv"}, "absent.csv"),
        ({"assessment": {"biomass_dynamics": {"model": "fox"}}}, "fox"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, settings, words):
    with pytest.raises(cpue.InputError, match=words):
        cpue.run_experiment(settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["spatial-bias", "stress", "rebuilding", "assessment-bias"])
def test_shipped_studies_plan(root, name):
    settings = load_settings(ExperimentSettings, root / "analyses" / f"{name}.toml")
    assert len(plan_runs(settings)) >= 2 * settings.runs


def test_published_table_has_the_reports_headline(root):
    table = read_published(root / "data" / "far-2017-57-bias.csv")
    assert len(table) == 48
    assert table.iloc[0].tolist()[:5] == ["delay-difference", "most_biased", "glmm", "base", 0.8]
