"""Slips in a table of indices or catches are refused or named, and sound series pass."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpue.errors import InputError
from cpue.series import read_catch, read_index, value_warnings
from cpue.tables import load_table

YEARS = list(range(2011, 2021))
VALUES = [1.42, 1.29, 1.19, 1.04, 0.9, 0.86, 0.95, 0.79, 0.73, 0.77]
TONNES = [100 * value for value in VALUES]


def index_of(columns, **options):
    series = read_index(load_table(pd.DataFrame({"year": YEARS} | columns)), **options)
    notices = series.check_index(series.rows["value"].notna())
    return list(series.rows["value"]), [n.code for n in notices if n.warning]


def catch_of(columns):
    series = read_catch(load_table(pd.DataFrame({"year": YEARS} | columns)))
    return series, [n.code for n in series.notices if n.warning]


def changed(values, at, value):
    return [value if place == at else each for place, each in enumerate(values)]


@pytest.mark.parametrize(
    "numbers", [range(10), range(1, 11), range(9, -1, -1), range(30, 40), [0, 1, *range(3, 11)]]
)
def test_row_numbers_are_never_the_index(numbers):
    assert index_of({"index": numbers, "cpue": VALUES}) == (VALUES, ["row-numbers"])
    with pytest.raises(InputError, match="number the rows"):
        index_of({"index": numbers, "mean": VALUES})


def test_two_candidate_columns():
    both = {"index": VALUES, "Standardised CPUE": VALUES[::-1]}
    assert index_of(both) == (VALUES, ["index-columns"])
    assert index_of(both, column="index") == (VALUES, [])
    assert index_of(both, other_series=["standardised_cpue"]) == (VALUES, [])
    assert index_of({"index": VALUES, "cpue": TONNES, "raw_cpue": VALUES[::-1]}) == (VALUES, [])
    assert index_of({"Abundance index": VALUES, "Index CV": 0.2}) == (VALUES, [])
    with pytest.raises(InputError, match="several columns"):
        index_of({"old_index": VALUES, "new_index": VALUES[::-1]})
    with pytest.raises(InputError, match="several columns"):
        catch_of({"Reported landings (t)": TONNES, "Estimated catch (t)": TONNES[::-1]})


@pytest.mark.parametrize("header", ["Reported landings (t)", "Total catch, tonnes", "removals_t"])
def test_catches_are_found_under_ordinary_headers(header):
    series, warnings = catch_of({header: TONNES, "TACC (t)": 150, "Catch limit": 150})
    assert (list(series.rows["value"]), series.unit.name, warnings) == (TONNES, "t", [])


@pytest.mark.parametrize(("at", "year"), [(4, 2051), (4, 2005), (9, 2030), (9, 2002), (0, 2001)])
def test_a_mistyped_year_is_named(at, year):
    assert index_of({"year": changed(YEARS, at, year), "index": VALUES})[1] == ["stray-years"]


def test_years_that_are_short_impossible_or_only_irregular():
    assert index_of({"year": range(11, 21), "index": VALUES})[1] == ["short-years"]
    with pytest.raises(InputError, match=r"row 5.*far from the other years"):
        index_of({"year": changed(YEARS, 4, 215), "index": VALUES})
    surveys = [1983, 1992, 1993, 1994, 1996, 2000, 2001, 2005, 2012, 2020]
    assert index_of({"year": surveys, "index": VALUES})[1] == []


@given(st.integers(0, 2**31), st.integers(0, 14), st.sampled_from([0.001, 0.1, 10, 1000]))
def test_any_misplaced_decimal_point_gives_one_warning_for_its_own_year(seed, at, factor):
    values = np.exp(np.random.default_rng(seed).normal(-0.03, 0.15, 15).cumsum())
    rows = pd.DataFrame({"fishing_year": range(2001, 2016), "value": values})
    assert value_warnings(rows, "It") == []
    rows.loc[at, "value"] *= factor
    (notice,) = value_warnings(rows, "It")
    assert f"in {2001 + at}, against" in notice.message
    assert notice.message.count("against") == 1


def test_codes_for_missing_values():
    assert index_of({"index": changed(VALUES, 9, 99)})[1] == ["sentinel"]
    assert catch_of({"catch": changed([3 * t for t in TONNES], 3, 999)})[1] == ["sentinel"]
    assert catch_of({"catch": changed(TONNES, 3, 99)})[1] == []
    for read, header in ((index_of, "index"), (catch_of, "catch")):
        with pytest.raises(InputError, match=r"row 4.*-999"):
            read({header: changed(VALUES, 3, -999)})


def test_mixed_units():
    assert index_of({"index": VALUES[:6] + TONNES[6:]})[1] == ["series-step"]
    assert index_of({"index": VALUES, "unit": ["kg/h"] * 6 + ["lb/h"] * 4})[1] == ["index-unit"]
    mixed = {"catch": TONNES[:6] + [1000 * t for t in TONNES[6:]]}
    assert catch_of(mixed)[1] == ["series-step"]
    units = {"unit": ["t"] * 6 + ["kg"] * 4}
    series, warnings = catch_of(mixed | units)
    assert (list(series.rows["value"]), warnings) == (pytest.approx(TONNES), [])
    with pytest.raises(InputError, match="disagrees with the unit"):
        catch_of({"catch_t": mixed["catch"]} | units)


def test_a_fishery_may_open_and_close_suddenly():
    assert catch_of({"catch": [2, 80, 120, 130, 125, 110, 9, 8, 10, 9]})[1] == []


def test_the_shipped_series_draw_no_warning(root):
    catches = list(root.glob("data/**/*catch.csv"))
    catches = [path for path in catches if "sources" not in path.parts]
    assert len(catches) >= 8
    for path in catches:
        series = read_catch(load_table(path), parts=["region", "fleet", "season"])
        assert [n for n in series.notices if n.warning] == []
    for name in ("ling/cpue", "ling/surveys", "hoki/indices", "pau4/cpue", "pau4/survey"):
        table = load_table(root / f"data/{name}.csv")
        for column in table.headers[1:]:
            series = read_index(table, column=column)
            assert series.check_index(series.rows["value"].notna()) == []
