import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from cpue.simulator import Scenario, Simulator
from cpue.simulator.coast import (
    build_biology,
    larval_limit,
    shared_multipliers,
    sustainable_yield,
    unfished_state,
)
from cpue.simulator.scenario import Mechanisms
from cpue.simulator.season import grow, move_adults

DYNAMICS = ["delay-difference", "surplus-production"]
ALIKE = {"catchability_sd": 0, "observation_sd": 0}
STEADY = {"recruitment_sd": 0}
IN_THE_WATER = {
    "size_sd": 0.8,
    "reefs_per_area": 3,
    "adult_movement": 2,
    "steepness": 0.5,
    "reaggregation": 0.5,
}


def at_records(table, fishery):
    """The cell of a table of dates × areas that each record was fished in."""
    days = fishery.daily_biomass.index.get_indexer(fishery.logbook["date"])
    return np.asarray(table)[days, fishery.logbook["area"] - 1]


@pytest.mark.parametrize(
    ("dynamics", "records", "catch", "biomass"),
    [
        ("delay-difference", 4283, 794213.6725795127, 836054.0102349066),
        ("surplus-production", 6920, 1452028.821552164, 923857.5457168502),
    ],
)
def test_a_seed_gives_the_fishery_that_it_gave_in_release_one(
    fish, dynamics, records, catch, biomass
):
    mechanisms = {"turnover": 0.2, "closed_share": 0.3, "closed_after": 2}
    fishery = fish(dynamics=dynamics, seed=11, years=4, mechanisms=mechanisms)
    assert len(fishery.logbook) == records
    assert fishery.logbook["catch"].sum() == pytest.approx(catch, rel=1e-12)
    assert fishery.daily_biomass.iloc[-1].sum() == pytest.approx(biomass, rel=1e-12)


@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_an_unfished_coast_stays_as_it_is(fish, dynamics):
    fishery = fish(
        dynamics=dynamics, years=3, stock=STEADY, quota={"level": 0}, mechanisms=IN_THE_WATER
    )
    assert np.allclose(fishery.daily_biomass, fishery.areas["unfished_biomass"], rtol=1e-9)
    assert np.allclose(fishery.biomass["biomass"], 1.5e6)


def test_size_adds_stock_but_catch_follows_density(fish):
    fishery = fish(years=2, fleet=ALIKE, mechanisms={"size_sd": 0.8})
    areas = fishery.areas
    assert areas["size"].mean() == pytest.approx(1)
    assert np.log(areas["size"]).std() == pytest.approx(0.8, abs=0.2)
    per_habitat = areas["unfished_biomass"] / areas["size"] / areas["productivity"]
    assert np.allclose(per_habitat, per_habitat[0])
    density = fishery.daily_biomass / areas["size"].to_numpy()
    assert np.allclose(fishery.logbook["catch"], 0.01 * at_records(density, fishery))


def test_reefs_divide_an_area_and_divers_favour_the_rich_ones(fish):
    settings = {"years": 1, "fleet": ALIKE | {"move_on_below": 0}, "quota": {"tonnes": 1000}}
    stock = {"unfished_tonnes": 1e7}  # too large to be fished down
    whole = fish(stock=stock, **settings)
    split = fish(stock=stock, **settings, mechanisms={"reefs_per_area": 40, "reef_sd": 0.5})
    assert np.allclose(split.areas["unfished_biomass"], whole.areas["unfished_biomass"])
    assert list(split.logbook) == list(whole.logbook)
    assert split.logbook["area"].between(1, 50).all()
    on_average = split.scenario.catchability * at_records(split.daily_biomass, split)
    # A draw from a lognormal of mean 1, in proportion to its value, has mean exp(σ²).
    assert (split.logbook["catch"] / on_average).mean() == pytest.approx(np.exp(0.25), rel=0.04)


def test_movement_is_diffusion_among_equal_reefs():
    state = np.zeros((2, 7))
    state[:, 1] = 1
    for _ in range(365):
        move_adults(state, np.ones((2, 7)), 1.5 / 365 / 2)
    rates = 1.5 / 2 * (np.eye(7, k=1) + np.eye(7, k=-1))
    assert np.allclose(state, expm(rates - np.diag(rates.sum(axis=0)))[1], atol=1e-3)


def test_moving_adults_drain_a_reserve_and_none_is_lost(fish):
    closure = {"closed_share": 0.1, "closed_after": 0, "adult_movement": 3}
    fishery = fish(dynamics="surplus-production", years=3, stock=STEADY, mechanisms=closure)
    B, r = fishery.daily_biomass.to_numpy(), fishery.areas["productivity"].to_numpy() / 365
    catch = fishery.logbook.groupby("date")["true_catch"].sum()
    catch = catch.reindex(fishery.daily_biomass.index, fill_value=0).to_numpy()
    expected = (B + r * B * (1 - B / B[0])).sum(axis=1) - catch
    assert np.allclose(B[1:].sum(axis=1), expected[:-1], rtol=1e-12, atol=0)
    assert ((B[-1] / B[0])[fishery.fishing_days.sum() == 0] < 0.97).sum() >= 5


def test_recruitment_follows_the_spawners_within_reach():
    mechanisms = Mechanisms(steepness=0.6, larval_distance=2, reefs_per_area=3)
    unfished = np.random.default_rng(1).uniform(1, 5, 12)
    assert larval_limit(mechanisms, 0.2 * unfished, unfished) == pytest.approx(0.6)
    biomass = unfished * (np.arange(12) < 4)
    reach = np.exp(-np.abs(np.subtract.outer(np.arange(12), np.arange(12))) / 6)
    supply = reach @ biomass / (reach @ unfished)
    expected = supply / (1 - (5 * 0.6 - 1) / (4 * 0.6) * (1 - supply))
    assert larval_limit(mechanisms, biomass, unfished) == pytest.approx(expected)


def test_scarce_larvae_leave_a_fished_stock_smaller(fish):
    def left(steepness):
        fishery = fish(years=8, quota={"tonnes": 150}, mechanisms={"steepness": steepness})
        return fishery.biomass["biomass"].iloc[-1]

    assert left(0.4) < 0.95 * left(1)


@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_sustainable_yield_allows_for_the_supply_of_larvae(dynamics):
    rates = np.linspace(0.02, 0.4, 30) / 365
    biology = build_biology(Scenario(dynamics=dynamics), np.full(30, 0.6))
    state, alone = unfished_state(biology), Mechanisms(steepness=0.6, larval_distance=0.01)
    for _ in range(50):
        renewal = biology.renewal * larval_limit(alone, state[0], biology.unfished)
        for _ in range(365):
            grow(state, rates * state[0], renewal, biology)
    best = (365 * rates * state[0]).max()
    assert best == pytest.approx(sustainable_yield(biology, 0.6)[0], rel=5e-3)


def test_shared_recruitment_has_the_stated_mean_spread_and_memory():
    mechanisms = Mechanisms(shared_recruitment_sd=0.5, shared_recruitment_autocorrelation=0.7)
    values = shared_multipliers(mechanisms, np.random.default_rng(1).standard_normal(40_000))
    logs = np.log(values)
    assert (values.mean(), logs.std()) == pytest.approx((1, 0.5), rel=0.02)
    assert np.corrcoef(logs[1:], logs[:-1])[0, 1] == pytest.approx(0.7, abs=0.01)


def test_shared_recruitment_moves_every_area_alike(fish):
    fishery = fish(
        years=6,
        stock=STEADY | {"productivity_sd": 0},
        quota={"level": 0},
        mechanisms={"shared_recruitment_sd": 0.6},
    )
    assert np.allclose(fishery.daily_biomass.std(axis=1), 0, atol=1e-6)
    assert np.ptp(fishery.biomass["depletion"]) > 0.02


@pytest.mark.parametrize("days", [0.01, 60])
def test_catch_rate_settles_at_a_power_of_depletion(fish, days):
    mechanisms = {"reaggregation": 0.4, "reaggregation_days": days}
    fishery = fish(years=3, fleet=ALIKE, mechanisms=mechanisms)
    biomass = fishery.daily_biomass
    settled = (biomass / biomass.iloc[0]) ** -0.4
    crowding = settled.ewm(alpha=1 - np.exp(-1 / days), adjust=False).mean()
    assert np.allclose(fishery.logbook["catch"], 0.01 * at_records(biomass * crowding, fishery))


@pytest.mark.parametrize(
    ("mechanisms", "shares"),
    [
        ({"unreported_share": 0.3}, [0.7, 0.7, 0.7]),
        ({"unreported_share": 0.6, "final_unreported_share": 0}, [0.4, 0.7, 1]),
        ({"logbook_after": 2}, [0, 0, 1]),
    ],
)
def test_fishing_that_is_not_recorded_still_happens(fish, mechanisms, shares):
    whole, partial = fish(years=3), fish(years=3, mechanisms=mechanisms)
    pd.testing.assert_frame_equal(partial.biomass, whole.biomass)
    assert len(partial.logbook.merge(whole.logbook)) == len(partial.logbook)
    assert len(partial.logbook) + len(partial.unrecorded) == len(whole.logbook)
    logged = partial.logbook.groupby("fishing_year")["true_catch"].sum()
    logged = logged.reindex(whole.biomass["fishing_year"], fill_value=0).to_numpy()
    assert (logged / whole.biomass["catch"]).tolist() == pytest.approx(shares, abs=0.07)


def test_a_fishery_advances_under_an_outside_quota(fish):
    planned = fish(years=3, quota={"tonnes": 100, "cut_after": 2, "cut_to": 0.5})
    simulator = Simulator(Scenario(years=3))
    assert simulator.fishery().biomass.empty
    simulator.advance(1e5)
    early, branch = simulator.fishery(), copy.deepcopy(simulator)
    for quota in (1e5, 5e4):
        branch.advance(0)
        simulator.advance(quota)
    pd.testing.assert_frame_equal(simulator.fishery().logbook, planned.logbook)
    pd.testing.assert_frame_equal(simulator.fishery().biomass, planned.biomass)
    pd.testing.assert_frame_equal(early.biomass, planned.biomass[:1])
    assert branch.fishery().biomass["catch"].tolist() == [planned.biomass["catch"][0], 0, 0]
    with pytest.raises(ValueError, match="All 3 years"):
        simulator.advance()
    with pytest.raises(ValueError, match="quota of nan"):
        Simulator(Scenario(years=1)).advance(np.nan)


@given(
    dynamics=st.sampled_from(DYNAMICS),
    seed=st.integers(0, 10**6),
    reefs=st.integers(1, 4),
    spread=st.floats(0, 3),
    share=st.floats(0, 0.99),
    level=st.floats(0, 100),
)
def test_the_hardest_fishery_keeps_its_books(fish, dynamics, seed, reefs, spread, share, level):
    mechanisms = {
        **dict.fromkeys(["size_sd", "reef_sd", "shared_recruitment_sd"], spread),
        **dict.fromkeys(["reaggregation", "unreported_share", "information_sharing"], share),
        "reefs_per_area": reefs,
        "adult_movement": 100 * share,
        "steepness": 1 - 0.8 * share,
        "logbook_after": 1,
    }
    fishery = fish(
        dynamics=dynamics,
        seed=seed,
        years=2,
        stock={"areas": 4, "unfished_tonnes": 20},
        quota={"level": level},
        mechanisms=mechanisms,
    )
    biomass = fishery.daily_biomass
    assert np.isfinite(biomass).all(axis=None)
    assert (biomass >= 0).all(axis=None)
    taken = fishery.all_days.groupby(["date", "area"])["true_catch"].sum()
    assert (taken <= biomass.stack().reindex(taken.index)).all()
    assert (fishery.biomass["catch"] <= fishery.biomass["quota"] * (1 + 1e-12)).all()
    assert (fishery.logbook["fishing_year"] == 2003).all()
