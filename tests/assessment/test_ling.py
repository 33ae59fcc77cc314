import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import cpue
from cpue.assessment.age.bounds import best_k, miael_weight
from cpue.settings import read_toml


@pytest.fixture(scope="module")
def published(root):
    table = pd.read_csv(root / "data" / "ling" / "published.csv")
    return table.set_index(["analysis", "name", "statistic"])["published"].sort_index()


@pytest.fixture(scope="module")
def lin6b(root, tmp_path_factory):
    out, quicker = tmp_path_factory.mktemp("lin6b"), {"yields": {"runs": 50, "years": 60}}
    options = {"age_structured": quicker, "status": {"rebuild_years": 1}}
    return cpue.assess(root / "analyses/lin6b.toml", mpd=True, out=out, **options)


def test_lin6b_matches_the_published_least_squares(lin6b):
    assert lin6b.estimate("B0") == pytest.approx(6250, rel=0.03)
    assert lin6b.estimate("B_current/B0") == pytest.approx(0.396, abs=0.02)


def test_lin6b_matches_the_published_bounds(lin6b):
    b0 = lin6b.tables["bounds"].set_index("name").loc["B0"]
    assert [b0["at_B_min"], b0["at_B_max"]] == pytest.approx([4250, 31_160], rel=0.1)
    assert b0["miael"] == pytest.approx(8370, rel=0.1)


def test_lin6b_matches_the_published_yields(lin6b):
    yields = lin6b.tables["yields"].set_index("policy")
    assert yields["rate"]["MCY"] == pytest.approx(0.063, rel=0.08)
    assert yields["mean_catch/B0"]["CAY"] == pytest.approx(0.075, rel=0.08)
    assert list(yields["mean_B/B0"]) == pytest.approx([0.421, 0.278], abs=0.04)
    assert yields["risk"].between(0.09, 0.1).all()


@pytest.mark.slow
def test_lin34_matches_the_published_bayesian_mode(root):
    result = cpue.assess(root / "analyses" / "lin34-bayesian.toml", mpd=True)
    biomass = result.trajectory.set_index("fishing_year")["spawning_biomass"]
    assert [biomass[1999], biomass[2000]] == pytest.approx([31_469, 26_855], rel=0.01)
    heavier = result.tables["sensitivities"].iloc[1]
    assert [heavier["B0"], heavier["B_current"]] == pytest.approx([79_917, 26_855], rel=0.01)


def test_best_k_reproduces_table_13(published):
    table = published.unstack().dropna(subset="best_k")
    ours = [best_k(*ends) for ends in table[["at_B_min", "at_B_max"]].to_numpy()]
    assert ours == pytest.approx(list(table["best_k"]), rel=0.004)
    miael = table["p"] * table["least_squares"] + (1 - table["p"]) * table["best_k"]
    assert list(miael) == pytest.approx(list(table["miael"]), rel=0.004)


@given(st.floats(0.05, 1.5))
def test_p_minimises_the_simulated_loss(noise):
    truth = np.linspace(100, 900, 300)
    estimated = truth[:, None] * np.random.default_rng(0).lognormal(0, noise, (300, 20))
    estimated = estimated.clip(100, 900)

    def loss(p):
        return np.mean(((p * estimated + (1 - p) * best_k(100, 900)) / truth[:, None] - 1) ** 2)

    peer = minimize_scalar(loss, bounds=(0, 1))
    expected = peer.x, 1 - peer.fun / loss(0)
    assert miael_weight(truth, estimated) == pytest.approx(expected, abs=0.02)


def test_the_catches_agree_with_the_reports_landings(root):
    """Table 2's fishing years differ from the model years, so only long totals can agree."""

    def total(stock):
        table = pd.read_csv(root / "data" / "ling" / f"{stock}_catch.csv")
        return table.query("1984 <= fishing_year <= 1999")["catch"].sum()

    assert total("lin34") == pytest.approx(33_344 + 41_035, rel=0.02)
    assert total("lin56") == pytest.approx(41_782 + 57_269, rel=0.02)


@pytest.mark.parametrize(
    ("stock", "sex", "ogive"),
    [
        ("lin34", "male", [0.1, 0.2, 0.35, 0.5, 0.8]),
        ("lin34", "female", [0, 0.1, 0.2, 0.35, 0.5]),
        ("lin56", "male", [0.1, 0.3, 0.5, 0.8]),
        ("lin56", "female", [0.05, 0.1, 0.3, 0.5, 0.8]),
    ],
)
def test_maturity_rates_give_the_ogives_in_the_reports_text(stock, sex, ogive, root):
    rates = read_toml(root / "analyses" / f"{stock}.toml")["age_structured"][sex]["maturity"]
    assert 1 - np.cumprod(1 - np.array(rates["rates"])) == pytest.approx(ogive, abs=0.006)


@pytest.mark.parametrize("stock", ["lin34", "lin56", "lin7wc"])
@pytest.mark.slow
def test_the_other_stocks_match_the_published_bounds(stock, root, published):
    result = cpue.assess(root / "analyses" / f"{stock}.toml", mpd=True)
    ends = ["at_B_min", "at_B_max"]
    ours = result.tables["bounds"].set_index("name").loc["B0", ends]
    assert list(ours) == pytest.approx(list(published[stock, "B0"][ends]), rel=0.1)
