import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.diagnostics.fleet import fleet_overlap
from cpue.logbook import core_fleet

FORMULA = "catch ~ fishing_year + (1|vessel) + (1|area) + depth + offset(log(effort))"


def warnings_of(records, **options):
    health = cpue.standardise(records, **{"formula": FORMULA} | options).tables["health"]
    warned = health[health["status"] == "warning"]
    assert (warned["remedy"].str.len() > 20).all()
    return set(warned["check"])


def test_overlap_counts_new_and_linking_members():
    activity = pd.DataFrame(
        {"level": list("aabc"), "fishing_year": [1, 2, 1, 2], "n_records": [1, 2, 3, 6]}
    )
    table = fleet_overlap(activity)
    assert table[["active", "new"]].to_numpy().tolist() == [[2, 2], [2, 1]]
    assert table[["linked_share", "largest_share"]].to_numpy().tolist() == [[0.25, 0.75]] * 2


def test_the_tradeoffs_are_what_the_core_fleet_rule_keeps(simulate_records):
    result = cpue.standardise(simulate_records(vessels=40), formula=FORMULA)
    frame = result.fit.frame
    for row in result.tables["core_fleet"][::5].itertuples():
        kept = frame[
            core_fleet(result.fit.logbook, min_trips=row.min_trips, min_years=row.min_years)
        ]
        assert row.members == kept["vessel"].nunique()
        assert row.catch_share == pytest.approx(kept["catch"].sum() / frame["catch"].sum())


def test_a_sound_fit_has_no_warning(simulate_records):
    assert warnings_of(simulate_records(count=2000, vessels=15), all_refits=True) == set()


def test_each_planted_fault_is_found(simulate_records):
    records = simulate_records(count=2000, vessels=15)
    last = records["date"] >= "2017-10-01"
    trend = np.exp(0.08 * (records["area"] - 3) * (records["date"].dt.year - 2014))
    faults = {
        "Years have enough records": records[~last | (records.index < 60)],
        "Years are linked": records.assign(vessel=records["vessel"] + np.where(last, "b", "")),
        "Trends agree across area": records.assign(catch=records["catch"] * trend),
        "No one fisher dominates": records.assign(vessel=records["vessel"].mask(last, "V3")),
        "Outliers are rare": records.assign(catch=records["catch"].mask(records.index < 25, 0.1)),
    }
    for check, faulty in faults.items():
        assert check in warnings_of(faulty)


def test_a_closure_is_found_under_a_field(simulate_records):
    records = simulate_records(count=1000)
    is_closed = (records["area"] > 3) & (records["date"] >= "2015-10-01")
    for kept, status in ((records, "pass"), (records[~is_closed], "warning")):
        health = cpue.standardise(kept, model="space-time", draws=40).tables["health"]
        assert health.set_index("check")["status"]["The fished ground is steady"] == status


def test_area_effects_and_trends_recover_what_was_planted(simulate_records):
    records = simulate_records(count=3000, noise=0.05)
    years = records["date"].dt.year + (records["date"].dt.month > 9) - 2014.5
    records["catch"] *= np.exp(0.05 * (records["area"] - 3) * years)
    formula = "catch ~ fishing_year * area + vessel + depth + offset(log(effort))"
    areas = cpue.standardise(records, formula=formula, index="abundance").tables["areas"]
    np.testing.assert_allclose(np.log(areas["effect"]), 0.1 * np.arange(-2, 3), atol=0.01)
    np.testing.assert_allclose(np.log1p(areas["trend"]), 0.05 * np.arange(-2, 3) - 0.08, atol=0.01)
    np.testing.assert_allclose(areas["effort"], records.groupby("area")["effort"].sum())


def test_changes_are_the_index_under_a_reference_year(records):
    first = cpue.standardise(records).tables["changes"].iloc[0]
    rescaled = cpue.standardise(records, reference_year=2011).index().iloc[-1]
    assert list(first[["ratio", "lower", "upper"]]) == pytest.approx(
        list(rescaled[["index", "lower", "upper"]])
    )
