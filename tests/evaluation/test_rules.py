"""Each rule and limit against arithmetic done by hand, through the real stock's command."""

import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.evaluation.procedure import Limits
from cpue.evaluation.rules import Evidence, Plateau, Working
from cpue.evaluation.tuning import choose

# The first three years have a geometric mean of 200, so the last is 0.4 and the one before 0.5.
INDEX = pd.DataFrame({"fishing_year": range(2010, 2016), "index": [400, 200, 100, 125, 100, 80]})
PLATEAU = {"kind": "plateau", "tonnes": 60, "closure": 0.1, "left": 0.5}


def quota(rule, index=INDEX, current=50, options=(), **procedure):
    settings = {"starting_quota": 70, "procedures": {"p": {"rule": rule, **procedure}}}
    return cpue.quota(settings, index=index, current=current, **dict(options))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("constant", 70),
        ({"kind": "constant", "tonnes": 20, "multiplier": 1.5}, 30),
        ({"kind": "target", "target": 0.5}, 45),
        ({"kind": "target", "target": 0.5, "gain": 1, "smoothing": 2}, 45),
        ({"kind": "target", "target": 4, "gain": 2}, 0),
        ({"kind": "slope", "years": 3}, 50 * (1 + np.log(0.8))),
        ({"kind": "slope", "years": 2, "gain": 2, "target_slope": 0.1}, 50 * (0.8 + np.log(0.64))),
        (PLATEAU, 45),
        (PLATEAU | {"closure": 0.45}, 0),
        (PLATEAU | {"left": 0.3}, 60),
        ({"kind": "plateau", "left": 0.2, "right": 0.32, "rise": 2}, 105),
        (lambda evidence: evidence.quota * evidence.index[2014], 25),
    ],
)
def test_a_rule_gives_the_quota_worked_by_hand(rule, expected):
    result = quota(rule)
    assert (result.tonnes, result.year) == (pytest.approx(expected), 2017)


@pytest.mark.parametrize(
    ("procedure", "expected"),
    [
        ({"limits": {"min_change": 0.11}}, 50),
        ({"limits": {"max_decrease": 0.04}}, 48),
        ({"limits": {"minimum": 47}}, 47),
        ({"limits": {"max_decrease": 0.04, "maximum": 40}}, 40),
        ({"limits": {"max_increase": 0.1}, "reference_years": [2014, 2014]}, 55),
        ({"lag": 2, "options": {"year": 2017}}, 60),
    ],
)
def test_limits_reference_years_and_the_lag(procedure, expected):
    assert quota(PLATEAU, **procedure).tonnes == pytest.approx(expected)


def test_a_closed_fishery_can_reopen():
    assert quota(PLATEAU, current=0, limits={"max_increase": 0.1}).tonnes == pytest.approx(45)


@given(st.floats(0.1, 1e4), st.floats(0, 1e5), st.floats(0, 1), st.floats(0, 1), st.floats(0, 0.5))
def test_limits_hold_and_never_reverse_a_change(now, proposed, rise, cut, least):
    limits = Limits(max_increase=rise, max_decrease=cut, min_change=least)
    evidence = Evidence(2020, pd.Series(), pd.Series(), now, None)
    new = limits.apply(proposed, evidence, Working())
    assert now * (1 - cut) <= new <= now * (1 + rise)
    assert min(now, proposed) <= new <= max(now, proposed)


@given(st.floats(0.01, 3))
def test_the_plateau_is_a_line_through_its_corners(level):
    rule = Plateau(kind="plateau", tonnes=60, closure=0.1, left=0.5, right=1, rise=0.5)
    evidence = Evidence(2020, pd.Series({2018: level}), pd.Series(), 1, None)
    expected = np.interp(level, [0.1, 0.5, 1, 3], [0, 60, 60, 120])
    assert rule.propose(evidence, Working(), {}) == pytest.approx(expected)


def test_regions_have_their_own_quotas():
    flat = INDEX.assign(index=1.0, region="south")
    index = pd.concat([INDEX.assign(region="north"), flat])
    spatial = {"regions": {"north": [1, 20], "south": [21, 50]}, "shares": [0.25, 0.75]}
    divided = quota(PLATEAU, spatial=spatial).table("quota")
    assert divided["quota"].tolist() == pytest.approx([11.25, 33.75, 45])
    procedure = {"index": "raw", "rule": PLATEAU, "spatial": spatial | {"rule_by_region": True}}
    settings = {"procedures": {"p": procedure}}
    own = cpue.quota(settings, index=index, current={"north": 10, "south": 40}).table("quota")
    assert own["quota"].tolist() == pytest.approx([11.25, 45, 56.25])
    with pytest.raises(cpue.InputError, match="no region north, south"):
        cpue.quota(settings, index=INDEX, current={"north": 10, "south": 40})


@pytest.mark.slow
def test_the_hockey_stick_recovers_a_schaefer_stock():
    catch, biomass = np.r_[np.full(12, 120.0), np.full(8, 45.0)], [1000.0]
    for taken in catch:
        biomass.append(biomass[-1] * (1 + 0.3 * (1 - biomass[-1] / 1000)) - taken)
    start, years = np.array(biomass[:-1]), np.arange(2000, 2020)
    rule = {"kind": "hockey-stick", "harvest_rate": 0.1, "trigger": 0.8, "index": {"cv": 0.005}}
    result = quota(
        rule | {"biomass_dynamics": {"index_timing": "start"}},
        pd.DataFrame({"fishing_year": years, "index": start}),
        options={"catch": pd.DataFrame({"fishing_year": years, "catch_t": catch})},
    )
    assert result.tonnes == pytest.approx(0.1 * start[-1] * (start[-1] / 1000 - 0.1) / 0.7, rel=0.1)


def test_the_command_prints_the_quota_and_its_working(cli, tmp_path):
    procedures = {"a": {"rule": PLATEAU, "limits": {"max_decrease": 0.05}}, "b": {"rule": "slope"}}
    (tmp_path / "e.toml").write_text(tomli_w.dumps({"procedures": procedures}), encoding="utf-8")
    INDEX.to_csv(tmp_path / "index.csv", index=False)
    command = ["quota", tmp_path / "e.toml", "--index", tmp_path / "index.csv", "--current", 50]
    done = cli(*command, "--procedure", "a", "--out", tmp_path / "out")
    assert "Quota for 2017: 47.50 t, -5.0% on the current 50.00 t." in done.out
    assert all(text in done.out for text in ("0.4000", "45.00", "Held to a cut of 5%"))
    assert "Warning: The procedure was not tested on a model of this" in done.err
    assert cpue.load(tmp_path / "out").tonnes == 47.5
    assert "Choose one with --procedure: a, b" in cli(*command).err


@pytest.mark.parametrize(
    ("rule", "more", "message"),
    [
        (PLATEAU, {"reference_years": [2008, 2011]}, "reference years 2008, 2009"),
        (PLATEAU, {"options": {"year": 2018}}, "needs the index for 2016"),
        (PLATEAU, {"current": -1}, "not a quota"),
        (PLATEAU, {"spatial": {"regions": 2}}, "spatial.shares"),
        (PLATEAU, {"tune": {"parameter": "left", "between": [0.3, 1], "risk": 0.1}}, "to be tuned"),
        ({"kind": "hockey-stick", "harvest_rate": 0.1}, {}, "landings"),
        (lambda evidence: float("nan"), {}, "returned nan"),
    ],
)
def test_a_quota_that_cannot_be_worked_is_refused(rule, more, message):
    with pytest.raises(cpue.InputError, match=message):
        quota(rule, **more)


def test_tuning_takes_the_most_catch_within_the_risk():
    tried = pd.DataFrame({"value": [1, 2, 3], "mean_catch": [5, 6, 7], "risk": [0.01, 0.05, 0.25]})
    assert choose(tried, 0.1) == (2.25, None)
    assert choose(tried.assign(value=[-1, -2, -3]).sort_values("value"), 0.1) == (-2.25, None)
    value, (doubt, _) = choose(tried, 0.001)
    assert value == 1 and "No value meets" in doubt
    value, (doubt, _) = choose(tried.assign(mean_catch=[5, 6, 4]), 0.1)
    assert value == 2 and "gives the highest catch" in doubt
