import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.fitted import Periods
from cpue.fitted.domain import area_cells
from cpue.logbook import RuleSet, apply_rules, build_area_map, read_logbook
from cpue.models.depletion.dynamics import Clock
from cpue.models.depletion.removals import read_history, removals_of


def removals(records, rules=(), history=None):
    logbook = apply_rules(read_logbook(records), RuleSet(rule=rules) if rules else None)
    areas = build_area_map(logbook)
    clock = Clock.of(Periods.of(logbook.records, "year", logbook.calendar))
    if history is not None:
        history = read_history(history, logbook, area_cells(logbook, areas))
    return removals_of(logbook, pd.Index(areas.names), clock, history)


def yearly(records):
    dates = records["date"].dt
    return records.groupby((dates.year + (dates.month > 9)).rename("year"))["catch"].sum()


def by_area(found, chosen=slice(None)):
    return found.events[chosen].groupby("area")["catch"].sum().to_numpy()


def test_groomed_out_catch_counts_but_not_copies_slips_or_other_species(small):
    real = small.assign(hours=np.where(small.index % 9, 5, 50), species_code="PAU")
    slip, other = real[:3].assign(catch=[9e3, 8e3, 7e3]), real[5:50].assign(species_code="PAA")
    rules = [
        {"name": "copies", "duplicates": []},
        {"name": "species", "drop": "species_code == 'PAA'"},
        {"name": "too much", "drop": "catch > 5000"},
        {"name": "effort", "drop": "hours > 10"},
        {"name": "fleet", "drop": "diver == 'D0'"},
        {"name": "too little", "drop": "catch < 60"},
    ]
    found = removals(pd.concat([real, real[100:200], slip, other]), rules)
    assert by_area(found) == pytest.approx(real.groupby("area")["catch"].sum())
    assert found.by_year["total"].to_numpy() == pytest.approx(yearly(real))
    assert found.by_year["set_aside"].sum() > 0.2 * real["catch"].sum()
    assert "3 with an impossible catch" in found.notices[0].message


def test_a_catch_with_no_area_is_shared_and_earlier_years_come_first(small):
    records = small.assign(area=small["area"].mask(small.index % 10 == 0))
    rules = [{"name": "a", "require": "area"}, {"name": "b", "drop": "fishing_year < 2003"}]
    found = removals(records, rules)
    assert found.by_year["total"].to_numpy() == pytest.approx(yearly(small))
    assert found.events.query("time < 0")["catch"].sum() == pytest.approx(yearly(small)[:2].sum())


@pytest.mark.parametrize(
    ("header", "unit"), [("catch", 1), ("catch", 1000), ("Landings (t)", 1000)]
)
def test_a_history_adds_early_years_and_scales_the_logbook(small, header, unit):
    landings = pd.concat([pd.Series({1999: 2e4, 2000: 3e4}), 1.5 * yearly(small)])
    history = pd.DataFrame({"Year": landings.index, header: landings.to_numpy() / unit})
    found = removals(small, history=history)
    assert found.by_year["total"].to_numpy() == pytest.approx(landings)
    recorded = by_area(found, found.events["time"] >= 0)
    assert recorded == pytest.approx(1.5 * small.groupby("area")["catch"].sum())
    assert not [each for each in found.notices if each.warning]


def test_a_history_by_region_stays_in_its_regions(small):
    records = small.assign(region=np.where(small["area"] < 3, "North", "South"))
    history = pd.DataFrame({"year": 2000, "region": ["north", "South"], "catch": [9e3, 1e3]})
    found = removals(records, history=history)
    early = by_area(found, found.events["time"] < 0)
    assert [early[:2].sum(), early[2:].sum()] == pytest.approx([9e3, 1e3])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"year": [2001, 2001], "catch": [4e4, 5e4]}, "row 2.*repeats"),
        ({"year": [2001, 2002], "catch": [4e4, -1]}, "is not a catch"),
        ({"year": [2001], "catch": [4e4], "area": [77]}, "not one of the index's areas"),
        ({"year": 2001, "catch": [4e4, 1e4], "region": ["a", "b"]}, "have no regions"),
        ({"year": [2001], "catch": [4e12]}, "unit is unclear"),
    ],
)
def test_a_faulty_history_is_refused(small, columns, message):
    with pytest.raises(cpue.InputError, match=message):
        removals(small, history=pd.DataFrame(columns))


def test_gaps_and_shortfalls_in_a_history_are_warned_of(small):
    history = pd.DataFrame({"year": [1997, 2001], "catch": [4e4, yearly(small)[2001] / 2]})
    said = " ".join(
        each.message for each in removals(small, history=history).notices if each.warning
    )
    assert all(text in said for text in ("1998, 1999, 2000", "much less", "lacks 2002"))


def test_early_landings_reveal_how_depleted_a_late_logbook_starts(coast, tmp_path):
    records, biomass, _ = coast(6)
    yearly(records).to_csv(tmp_path / "landings.csv")
    late = records[records["date"] >= "2004-10-01"]
    options = {"starts_unfished": True, "catch_history": tmp_path / "landings.csv"}
    result = cpue.standardise(
        late, model="depletion", out=tmp_path / "out", report=False, **options
    )
    areas = result.tables["area_depletion"]
    depletion = areas["depletion"] @ areas["unfished_biomass_share"]
    unfished = biomass[0] * np.sqrt(biomass[0] / biomass[1])  # half a year before the first mean
    assert depletion == pytest.approx(biomass[-1] / unfished, rel=0.25)
    assert "landings.csv" in (tmp_path / "out" / "run.json").read_text()
