"""FEEFO, against hand calculations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpue import InputError
from cpue.logbook import RuleSet, apply_rules, read_logbook


def replace_outliers(hours, vessel="A", **options):
    logbook = read_logbook(pd.DataFrame({"hours": hours, "vessel": vessel}))
    rule = {"name": "test", "outliers": {"columns": "hours", "min_values": 10, **options}}
    return apply_rules(logbook, RuleSet(rule=[rule]))


def test_bounds_widen_until_one_in_a_hundred_is_outside():
    # P10 is 2 and P90 is 6. Two of 200 may be outside, so m = 2.6 takes in 15.3 but not 16.
    hours = [2.0] * 99 + [6.0] * 98 + [15.3, 16, 40, np.nan, np.nan]
    vessels = ["A"] * 99 + ["B"] * 98 + ["B", "A", "C", "B", None]
    groomed = replace_outliers(hours, vessels)
    # A's median is 2 and B's is 6. C's own is out of bounds, so it takes the fleet's 6.
    assert groomed.records["effort"].tolist() == [*hours[:197], 15.3, 2, 6, 6, 6]
    assert "0.7692 to 15.6" in groomed.notices[-2].evidence


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.2, 2))
def test_bounds_match_a_search_in_steps(seed, spread):
    hours = np.random.default_rng(seed).lognormal(1, spread, 300)
    p10, p90 = np.quantile(hours, [0.1, 0.9])
    searched = ((hours < p10 / m) | (hours > p90 * m) for m in np.arange(20, 10_000) / 10)
    outside = next(marked for marked in searched if marked.mean() <= 0.01)
    expected = np.where(outside, np.median(hours), hours)
    assert replace_outliers(hours).records["effort"].tolist() == pytest.approx(expected)


def test_many_zeros_do_not_widen_the_bounds():
    groomed = replace_outliers([0.0] * 5 + [4.0] * 100 + [50.0])
    assert (groomed.records["effort"] == 4).all()


def test_the_preset_has_limits_for_each_method():
    usual = np.tile([0.2, 4, 20], 3334)
    frame = pd.concat(
        pd.DataFrame({"hours": [*usual[:count], 0.15, 30], "method": method, "vessel": "A"})
        for method, count in {"BT": 10_002, "MW": 10_002, "SN": 10_002, "DS": 30}.items()
    )
    groomed = apply_rules(read_logbook(frame), "feefo")
    last = groomed.records.groupby("primary_method").tail(2)["effort"]
    assert last.tolist() == [4, 4, 0.15, 4, 0.15, 30, 0.15, 30]
    with pytest.raises(InputError, match="Check its units"):
        apply_rules(read_logbook(frame.assign(hours=frame["hours"] * 60)), "feefo")


def test_a_rule_that_checks_nothing_warns():
    notice = replace_outliers([1, 2, 900]).notices[-1]
    assert notice.warning and "fishing_duration (3 of 3)" in notice.message
