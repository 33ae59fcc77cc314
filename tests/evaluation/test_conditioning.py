"""Operating models fitted to a fishery whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.simulator import KnownCoast, Scenario, Simulator
from cpue.simulator.coast import build_biology, unfished_state
from cpue.simulator.season import replay

SETTINGS = {"years": 2, "procedures": {"p": {"index": "raw", "rule": "slope"}}}


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    stock = {"areas": 8, "unfished_tonnes": 300}
    scenario = {"years": 14, "stock": stock, "fleet": {"divers": 3}, "quota": {"cut_after": 8}}
    fishery = cpue.simulate(scenario | {"mechanisms": {"logbook_after": 2}, "seed": 4})
    landings = fishery.biomass[["fishing_year", "catch"]].rename(columns={"catch": "catch_kg"})
    folder = tmp_path_factory.mktemp("real")
    options = {"model": "depletion", "starts_unfished": True, "catch_history": landings}
    cpue.standardise(fishery.logbook, **options, out=folder, report=False)
    return fishery, folder, landings


def test_a_known_coast_starts_as_given_and_follows_the_quick_model():
    scenario = Scenario(years=3, stock={"areas": 3, "unfished_tonnes": 120, "recruitment_sd": 0})
    rates, size, density = np.array([[0.1, 0.2, 0.6], [0.5, 1, 1.5], [3, 3, 1]])
    simulator = Simulator(scenario, KnownCoast(rates, size, density, 0.5, np.zeros(0)))
    np.testing.assert_allclose(simulator.areas["unfished_biomass"], [30_000, 60_000, 30_000])
    for _ in range(3):
        simulator.advance(0)
    biology = build_biology(scenario, rates, size * density / rates, 12)
    quick = replay(unfished_state(biology) / 2, np.zeros((3, 3)), np.ones(3), biology, 12)[0]
    np.testing.assert_allclose(quick, simulator.fishery().area_biomass, rtol=0.01)


@pytest.mark.slow
def test_conditioning_reproduces_the_index_and_spans_the_true_scale(real, tmp_path):
    fishery, folder, landings = real
    result = cpue.evaluate(
        SETTINGS, condition_on=folder, catch_history=landings, runs=12, workers=1, out=tmp_path
    )
    assert not [notice for notice in result.notices if notice.warning]
    history, runs, fit = (result.table(name) for name in ("history", "runs", "conditioning"))
    taken = history.groupby("fishing_year")["catch"].min()
    np.testing.assert_allclose(taken, landings["catch_kg"] / 1000, rtol=0.02)
    np.testing.assert_allclose(fit["model_index"], fit["index"], rtol=0.1)
    assert runs["unfished_tonnes"].min() < 300 < runs["unfished_tonnes"].max()
    assert np.log(runs["unfished_tonnes"]).std() > 0.03
    truth = fishery.biomass["depletion"].iloc[-1]
    assert runs["starting_depletion"].median() == pytest.approx(truth, rel=0.15)
    assert cpue.load(tmp_path).plot("conditioning").axes

    advice = cpue.quota(result, index=folder, current=10)
    assert not [notice for notice in advice.notices if notice.warning]
    raw = fishery.logbook.groupby("fishing_year")["catch"].mean()[-5:]
    assert advice.tonnes == pytest.approx(10 * (1 + np.polyfit(raw.index, np.log(raw), 1)[0]))


@pytest.mark.slow
def test_a_fishery_that_does_not_add_up_is_refused(real, tmp_path):
    fishery, folder, landings = real
    cpue.standardise(fishery.logbook, model="glm", out=tmp_path, report=False)
    in_tonnes = pd.DataFrame(
        {"year": landings["fishing_year"], "catch_t": landings["catch_kg"] / 20}
    )
    for settings, result, history, message in (
        (SETTINGS, tmp_path, landings, "area_depletion.csv"),
        (SETTINGS, folder, landings[:-1], "Give the catch of every year"),
        (SETTINGS, folder, in_tonnes, "do not match"),
        (SETTINGS | {"ranges": {"quota": {"level": [1, 2]}}}, folder, landings, "quota.level"),
        (SETTINGS, folder, None, "catch_history: required"),
    ):
        with pytest.raises(cpue.InputError, match=message):
            cpue.evaluate(settings, condition_on=result, catch_history=history)
