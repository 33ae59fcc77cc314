import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpue.simulator import Scenario
from cpue.simulator.coast import build_biology, draw_productivity, sustainable_yield, unfished_state
from cpue.simulator.season import grow

DYNAMICS = ["delay-difference", "surplus-production"]
STEADY = {"recruitment_sd": 0}


def daily_catch(fishery):
    table = fishery.logbook.pivot(index="date", columns="area", values="true_catch")
    return table.reindex_like(fishery.daily_biomass).fillna(0).to_numpy()


@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_unfished_stock_stays_in_equilibrium(fish, dynamics):
    fishery = fish(dynamics=dynamics, stock=STEADY, quota={"level": 0})
    assert fishery.logbook.empty
    assert np.allclose(fishery.daily_biomass, fishery.areas["unfished_biomass"], rtol=1e-9)
    assert np.allclose(fishery.biomass["biomass"], 1.5e6)


def test_biomass_and_logged_catch_obey_the_published_delay_difference_equation(fish):
    fishery = fish(years=6, stock=STEADY)
    B, C = fishery.daily_biomass.to_numpy(), daily_catch(fishery)
    S, rho = np.exp(-0.15 / 365), np.exp(-fishery.areas["productivity"].to_numpy() / 365)
    R, left = B[0] * (1 - S) * (1 - rho * S), B - C
    expected = (1 + rho) * S * left[1:-1] - rho * S**2 * left[1:-1] / B[1:-1] * left[:-2] + R
    assert C.sum() > 0.5 * B[0].sum()
    assert np.allclose(B[2:], expected, rtol=1e-12, atol=0)


def test_biomass_and_logged_catch_obey_the_schaefer_equation(fish):
    fishery = fish(dynamics="surplus-production", years=6, stock=STEADY)
    B, C = fishery.daily_biomass.to_numpy(), daily_catch(fishery)
    r = fishery.areas["productivity"].to_numpy() / 365
    assert np.allclose(B[1:], (B + r * B * (1 - B / B[0]) - C)[:-1], rtol=1e-12, atol=0)


@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_sustainable_yield_is_the_best_that_a_constant_rate_achieves(dynamics):
    rates = np.linspace(0.02, 0.8, 40) / 365
    biology = build_biology(Scenario(dynamics=dynamics), np.full(40, 0.6))
    state = unfished_state(biology)
    for _ in range(40 * 365):
        grow(state, rates * state[0], biology.renewal, biology)
    assert (365 * rates * state[0]).max() == pytest.approx(sustainable_yield(biology)[0], rel=5e-3)


def test_productivity_has_the_stated_mean_and_autocorrelation():
    stock = Scenario(
        stock={"areas": 2000, "productivity_sd": 0.4}, years=1, fleet={"unfished_catch": 1}
    ).stock
    values = draw_productivity(stock, np.random.default_rng(1))
    assert values.mean() == pytest.approx(0.25 * np.exp(0.08), rel=0.03)
    assert np.corrcoef(values[1:], values[:-1])[0, 1] == pytest.approx(0.5, abs=0.05)


def test_recruitment_noise_moves_areas_but_not_their_mean(fish):
    fishery = fish(years=100, stock={"recruitment_sd": 0.6}, quota={"level": 0})
    relative = fishery.area_biomass.to_numpy()[20:] / fishery.areas["unfished_biomass"].to_numpy()
    assert relative.std() > 0.08
    assert relative.mean() == pytest.approx(1, abs=0.03)


@given(
    dynamics=st.sampled_from(DYNAMICS),
    seed=st.integers(0, 10**6),
    areas=st.integers(2, 12),
    divers=st.integers(1, 20),
    spread=st.floats(0, 3),
    catchability=st.floats(0.001, 0.99),
    level=st.floats(0, 100),
    mechanism=st.floats(0, 0.99),
)
def test_any_fishery_keeps_its_books(
    fish, dynamics, seed, areas, divers, spread, catchability, level, mechanism
):
    names = ["closed_share", "handling_time", "information_sharing", "turnover"]
    fishery = fish(
        dynamics=dynamics,
        seed=seed,
        years=3,
        stock={"areas": areas, "productivity_sd": spread, "recruitment_sd": spread},
        fleet={
            "divers": divers,
            "unfished_catch": catchability * 1.5e6 / areas,
            "catchability_sd": spread,
            "observation_sd": spread,
        },
        quota={"level": level, "cut_after": 2},
        mechanisms=dict.fromkeys(names, mechanism) | {"closed_after": 1, "expansion_years": 2},
    )
    logbook, years = fishery.logbook, fishery.biomass.set_index("fishing_year")
    biomass = fishery.daily_biomass.to_numpy()
    assert np.isfinite(biomass).all()
    assert (biomass >= 0).all()
    assert (daily_catch(fishery) <= biomass).all()
    assert (logbook["catch"] > 0).all()
    assert years["catch"].sum() == pytest.approx(logbook["true_catch"].sum())
    assert not logbook.duplicated(["date", "area"]).any()
    assert not logbook.duplicated(["date", "diver"]).any()
    landed = logbook.groupby(["fishing_year", "diver"])["true_catch"].sum()
    shares = years["quota"][landed.index.get_level_values(0)].to_numpy() / divers
    assert (landed.to_numpy() <= shares * (1 + 1e-12)).all()
