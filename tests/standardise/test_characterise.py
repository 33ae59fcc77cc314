"""`cpue characterise`, on synthetic records whose totals are worked out here independently."""

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import cpue
from cpue.characterisation.columns import NOT_RECORDED

YEAR = "fishing_year"
pytestmark = pytest.mark.filterwarnings("ignore::cpue.CpueWarning")


def fishery(seed=0, count=600, thin=0.0):
    """A share `thin` of the area-years, and of the years, is left to a single vessel."""
    rng = np.random.default_rng(seed)
    year, area, vessel = (rng.integers(top, size=count) for top in (6, 4, 12))
    is_thin = (rng.random((6, 4)) < thin) | (rng.random((6, 1)) < thin)
    return pd.DataFrame(
        {
            YEAR: 2010 + year,
            "month": rng.integers(1, 4, count),
            "area": [f"0{each + 11}" for each in area],
            "vessel": [f"Boat{each + 710}" for each in np.where(is_thin[year, area], area, vessel)],
            "method": np.where(area == 0, "MW", rng.choice(["BT", "MW"], count)),
            "target_species": rng.choice(["HOK", "LIN"], count),
            "depth": rng.integers(20, 95, count),
            "lat": -44 - area / 4 - rng.random(count) / 4,
            "lon": (179.5 + rng.random(count) + 180) % 360 - 180,
            "effort": rng.uniform(1, 5, count).round(1),
            "catch": rng.lognormal(4, 0.4, count).round() * (rng.random(count) > 0.1),
        }
    )


def test_yearly_totals_count_gaps_and_leave_them_out_of_the_raw_cpue():
    records = pd.DataFrame(
        {
            YEAR: [2001, 2001, 2001, 2001, 2002, 2002],
            "vessel": list("aabcaa"),
            "catch": [10, 0, 30, None, 5, 7],
            "effort": [2, 3, None, 4, 0, None],
        }
    )
    first, second = cpue.characterise(records).by_year.to_dict("records")
    assert first == {
        **{YEAR: 2001, "records": 4, "catch": 40, "effort": 9, "vessels": 3, "zero_share": 1 / 3},
        **{"raw_cpue": 10 / 5, "records_without_catch": 1, "records_without_effort": 1},
    }
    assert second["catch"] == 12 and np.isnan([second["effort"], second["raw_cpue"]]).all()


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(30, 200))
def test_every_grouping_adds_up_to_the_yearly_totals(seed, count):
    records = fishery(seed, count)
    records.loc[::7, ["area", "depth", "target_species", "month"]] = None
    tables, expected = cpue.characterise(records).tables, records.groupby(YEAR)["catch"].sum()
    for name in ("area", "month", "method", "target", "depth"):
        assert tables[f"by_{name}"].groupby(YEAR)["catch"].sum().to_dict() == expected.to_dict()
    assert tables["areas"].set_index("area")["records"][NOT_RECORDED] == len(records[::7])
    assert tables["squares"]["records"].sum() == count
    assert np.ptp(tables["squares"]["lon"]) < 1.5  # the fishery straddles 180°


def test_depth_bands_and_effort_quantiles_are_those_of_the_records():
    records = fishery()
    tables = cpue.characterise(records).tables
    for band, count in tables["by_depth"].groupby("depth")["records"].sum().items():
        low, high = map(float, band.split(" to "))
        assert count == records["depth"].between(low, high, inclusive="left").sum()
    last = tables["effort_measures"].iloc[-1]
    effort = records["effort"][records[YEAR] == 2015]
    assert [last["q05"], last["median"]] == pytest.approx(np.quantile(effort, [0.05, 0.5]))


def test_estimates_are_compared_with_landings():
    records = fishery()
    records["landed_catch"] = 1.25 * records["catch"]
    assert cpue.characterise(records).tables["landings"]["ratio"].to_numpy() == pytest.approx(0.8)


def test_grooming_is_counted_by_year_even_in_a_year_that_it_empties():
    records, test = fishery(), "depth < 50 or fishing_year == 2012"
    result = cpue.characterise(records, rules={"rule": [{"name": "shallow", "drop": test}]})
    kept = records.drop(records.query(test).index).groupby(YEAR)["catch"].sum()
    expected = (kept / records.groupby(YEAR)["catch"].sum()).fillna(0)
    assert result.tables["grooming_by_year"]["catch_share"].tolist() == pytest.approx([*expected])
    assert result.by_year["catch"].tolist() == kept.tolist()


def test_a_logbook_needs_a_year_and_a_catch():
    with pytest.raises(cpue.InputError, match="catch"):
        cpue.characterise(fishery().drop(columns="catch"))
    with pytest.raises(cpue.InputError, match=r"year|date"):
        cpue.characterise(fishery().drop(columns=YEAR))


def test_a_folder_loads_as_it_was_and_draws_again(tmp_path):
    result = cpue.characterise(fishery(), out=tmp_path, report=False)
    loaded = cpue.load(tmp_path, cpue.Characterisation)
    for name in ("by_year", "by_area", "by_month", "squares"):
        pd.testing.assert_frame_equal(loaded.tables[name], result.tables[name], check_dtype=False)
    assert loaded.figure_names() == [
        *("by-year", "zeros", "map-squares", "by-area", "by-month", "by-method", "by-target"),
        *("by-depth", "effort-measures"),
    ]


@pytest.mark.parametrize("seed", range(2))
def test_no_thin_cell_can_be_solved_from_the_public_tables(seed, tmp_path):
    records = fishery(seed, thin=0.15)
    tables = cpue.characterise(records, public=True, out=tmp_path, report=False).tables
    records = records.assign(month=records["month"].astype(str), target=records["target_species"])
    keys = {"by_year": [YEAR], "areas": ["area"]}
    keys |= {f"by_{name}": [YEAR, name] for name in ("area", "month", "method", "target")}
    published, thin = [np.ones(len(records), bool)], []
    for name, columns in keys.items():
        shown = tables[name].set_index(columns)["catch"]
        for cell, rows in records.groupby(columns if len(columns) > 1 else columns[0]):
            is_in = records.index.isin(rows.index)
            thin += [is_in] if rows["vessel"].nunique() < 3 else []
            if cell in shown.index:
                assert shown[cell] == rows["catch"].sum()
                published.append(is_in)
    basis = scipy.linalg.orth(np.array(published, float).T)
    assert thin and len(published) > 25
    assert not any(np.isclose(((cell @ basis) ** 2).sum(), cell.sum()) for cell in thin)
    assert not any("Boat7" in path.read_text() for path in tmp_path.glob("[a-z]*.*"))


def test_one_vessels_effort_or_removed_records_are_not_published():
    records = fishery()
    records.loc[(records[YEAR] == 2011) & (records["vessel"] != "Boat711"), "effort"] = None
    test = "depth < 40 and (fishing_year != 2013 or vessel == 'Boat712')"
    rules = {"rule": [{"name": "shallow", "drop": test}]}
    tables = cpue.characterise(records, rules=rules, public=True).tables
    yearly = tables["by_year"].set_index(YEAR)
    assert yearly.loc[2011, ["effort", "raw_cpue"]].isna().all()
    assert yearly["effort"].isna().sum() == 2 and yearly["catch"].notna().all()
    assert 2011 not in set(tables["effort_measures"][YEAR])
    years = set(tables["grooming_by_year"][YEAR])
    assert 2013 not in years and len(years) == 4  # another year hides its count
