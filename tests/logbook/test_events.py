"""Lines that are not events of their own, and what a user's rules may remove without a warning."""

import numpy as np
import pandas as pd
import pytest

from cpue.errors import Notice, by_cause, one_per_cause
from cpue.logbook import apply_rules, read_logbook
from cpue.logbook.grooming.rules import RuleSet


def dives(count=600, seed=0):
    random = np.random.default_rng(seed)
    days = np.sort(random.integers(0, 6 * 365, count))
    effort = random.uniform(2, 6, count).round(1)
    return pd.DataFrame(
        {
            "date": pd.Timestamp("2010-10-01") + pd.to_timedelta(days, "D"),
            "diver": random.choice(list("ABCDEFGH"), count),
            "area": random.choice(["P701", "P702", "P703"], count),
            "catch": (40 * effort * random.lognormal(0, 0.4, count)).round(),
            "effort": effort,
        }
    )


def warnings_of(records, *rules):
    logbook = read_logbook(records)
    if rules:
        logbook = apply_rules(logbook, RuleSet(rule=[{"name": "mine", **rule} for rule in rules]))
    return {notice.code: notice for notice in logbook.notices if notice.warning}


def test_one_warning_is_announced_for_each_cause_with_the_largest_effect_first():
    note, unmeasured = Notice("a", "a", warning=False, cause="x"), Notice("b", "b")
    small, large = (Notice("c", "c", effect=size, cause="x") for size in (0.1, 0.3))
    other = Notice("d", "d", effect=0.2)
    notices = [note, unmeasured, small, other, large, other]
    assert one_per_cause(notices) == [large, other, unmeasured, note]
    assert by_cause(notices)[large] == [small]


def test_a_catch_split_by_grade_is_found_and_the_advised_rule_restores_it():
    whole = dives()
    late = whole[whole["date"] >= "2013-10-01"]
    parts = [late.assign(catch=late["catch"] * share) for share in (0.25, 0.75)]
    split = pd.concat([whole.drop(late.index), *parts])
    notice = warnings_of(split)["split-events"]
    # Half of the years rise by 1 / sqrt(0.25 * 0.75), and the index is centred.
    assert notice.effect == pytest.approx((0.25 * 0.75) ** -0.25 - 1, abs=0.01)
    by = ["date", "diver", "area", "effort"]
    assert f"by = {by}" in notice.remedy
    assert not warnings_of(split, {"collapse": {"by": by}})


@pytest.mark.parametrize("seed", range(3))
def test_several_tows_a_day_of_a_habitual_length_are_not_parts_of_one(seed):
    days = dives(300, seed)
    tows = days.loc[days.index.repeat(np.where(days["date"] > "2013", 4, 1))]
    random = np.random.default_rng(seed)
    tows = tows.assign(
        area=tows["diver"],
        effort=random.choice([3, 3, 3, 4], len(tows)),
        catch=random.lognormal(5, 0.5, len(tows)).round(1),
    )
    assert not warnings_of(tows)


@pytest.mark.parametrize(
    ("column", "mark", "usual"),
    [("status", "VOID", "ok"), ("notes", "Cancelled - wrong boat", None), ("is_deleted", 1, 0)],
)
def test_void_records_are_found_and_the_advised_rule_removes_them(column, mark, usual):
    records = dives().assign(**{column: [mark] * 20 + [usual] * 580})
    notice = warnings_of(records)["void-records"]
    assert "20 records" in notice.message
    assert not warnings_of(records, {"drop": notice.remedy.split('"')[1]})


def test_a_reversed_record_is_found_even_after_its_reversal_is_dropped():
    records = dives()
    reversals = records.iloc[::30].assign(catch=lambda rows: -rows["catch"])
    both = pd.concat([records, reversals])
    for rules in ([], [{"keep": "catch > 0"}]):
        assert "20 records" in warnings_of(both, *rules)["reversed-records"].message
    records.loc[::30, "catch"] = -99
    assert "reversed-records" not in warnings_of(records)


def test_copies_that_a_rule_sums_are_still_reported():
    records = dives()
    collapse = {"collapse": {"by": ["date", "diver"]}}
    doubled = pd.concat([records, records.iloc[:100]])
    assert "100 records" in warnings_of(doubled, collapse)["repeats-summed"].message
    assert not warnings_of(doubled, {"name": "copies", "duplicates": []}, collapse)


def test_records_with_few_distinct_values_may_agree_by_chance():
    random = np.random.default_rng(1)
    columns = {
        "year": range(2011, 2017),
        "zone": list("abc"),
        "hours": range(1, 30),
        "seen": [0, 1],
    }
    records = pd.DataFrame({name: random.choice(own, 900) for name, own in columns.items()})
    assert not warnings_of(records)


@pytest.mark.parametrize("keep", ["area == 'P701'", "effort > 4", "fishing_year > 2013"])
def test_a_users_own_filter_is_not_a_fault(keep):
    assert not warnings_of(dives(), {"keep": keep})


def test_a_filter_that_meets_blanks_in_one_year_is_reported():
    records = dives().assign(method="DI")
    records.loc[:60, "method"] = None
    assert (
        "of 2011" in warnings_of(records, {"keep": "method == 'DI'"})["year-loses-records"].message
    )


def test_a_year_that_the_core_fleet_empties_is_reported_unless_it_is_left_out_anyway():
    records = dives()
    records.loc[records["date"] >= "2015-10-01", "diver"] = "newcomer"
    core = {"core_fleet": {"unit": "diver", "min_years": 3}}
    assert "left in 2016" in warnings_of(records, core)["year-loses-records"].message
    assert not warnings_of(records, core, {"name": "years", "keep": "fishing_year < 2015"})


def test_a_stock_that_collapses_within_two_years_is_not_a_change_of_unit():
    records = dives(1200)
    years = (records["date"] - pd.Timestamp("2013-10-01")).dt.days / 365
    falling = records.assign(catch=records["catch"] * 10.0 ** -years.clip(-1, 1))
    assert not warnings_of(falling)
    assert "scale-jump" in warnings_of(records.assign(catch=records["catch"] * 10.0 ** (years > 0)))
