"""Tables from other libraries, and the order of categories."""

from decimal import Decimal

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.models import archive
from cpue.tables.table import category_order, level_codes

FORMULA = "catch ~ fishing_year + gear + log(effort)"
GEARS = ["snorkel", "hookah", "scuba"]


@pytest.fixture(scope="module")
def records(fishery):
    frame = fishery(count=150, years=3)[["date", "diver", "effort", "catch"]]
    return frame.assign(gear=np.resize(GEARS, 150))


def levels(result, term):
    return list(result.coefficients().query("term == @term")["level"])


@pytest.fixture(scope="module")
def plain(records):
    return cpue.standardise(records, formula=FORMULA)


@pytest.mark.parametrize("convert", [pa.table, lambda frame: pl.from_pandas(frame).lazy()])
def test_other_libraries_give_the_same_numbers(records, plain, convert):
    result = cpue.standardise(convert(records), formula=FORMULA)
    pd.testing.assert_frame_equal(result.index(), plain.index())
    pd.testing.assert_frame_equal(result.predict(convert(records)), plain.predict(records))


def test_arrow_dates_decimals_and_gaps():
    days = pa.array(pd.to_datetime(["2005-02-01", "2005-11-01"]).date)
    table = pa.table({"date": days, "catch": [Decimal("1.50"), None], "area": ["017", "018"]})
    found = cpue.read_logbook(table).records
    assert list(found["fishing_year"]) == [2005, 2006] and list(found["area"]) == ["017", "018"]
    np.testing.assert_array_equal(found["catch"], [1.5, np.nan])


def test_points_become_positions(records):
    # New Zealand Transverse Mercator's false origin lies on 173°E.
    points = geopandas.points_from_xy([1_600_000] * 150, np.linspace(5.3e6, 5.4e6, 150), crs=2193)
    found = cpue.read_logbook(geopandas.GeoDataFrame(records, geometry=points)).records
    np.testing.assert_allclose(found["lon"], 173)
    assert found["lat"].between(-42.5, -41.5).all() and "geometry" not in found
    with pytest.raises(cpue.InputError, match="no coordinate system"):
        cpue.read_logbook(geopandas.GeoDataFrame(records, geometry=list(points)))


def test_the_first_category_is_the_reference_level(records, plain, tmp_path):
    ordered = records.assign(gear=pd.Categorical(records["gear"], GEARS))
    result = cpue.standardise(ordered, formula=FORMULA, out=tmp_path, report=False)
    assert levels(plain, "gear") == ["scuba", "snorkel"] and levels(result, "gear") == GEARS[1:]
    assert list(result.table("effects").query("term == 'gear'")["level"]) == GEARS
    np.testing.assert_allclose(result.index()["index"], plain.index()["index"])
    assert (
        list(cpue.load(tmp_path).fit.coefficients().query("term == 'gear'")["level"]) == GEARS[1:]
    )


def test_a_polars_enum_orders_a_role(records):
    divers = [f"D{number}" for number in range(9, -1, -1)]
    frame = pl.from_pandas(records).cast({"diver": pl.Enum(divers), "gear": pl.Categorical})
    result = cpue.standardise(frame, formula=f"{FORMULA} + diver")
    assert levels(result, "diver") == divers[1:] and levels(result, "gear") == ["scuba", "snorkel"]


def test_numbered_categories_are_levels_and_not_a_slope(records):
    coded = records.assign(gear=np.resize([10, 2, 30], 150))
    result = cpue.standardise(coded.astype({"gear": "category"}), formula=FORMULA)
    assert levels(result, "gear") == ["10", "30"]
    assert not result.predict(coded)["unseen"].any()


@given(st.permutations(["a", "b", "c", "d"]))
def test_any_order_of_categories_is_kept(order):
    values = pd.Series(list("cabdbc"))
    cells = values.astype(pd.CategoricalDtype(order, ordered=True))
    codes, names = level_codes(values, category_order(cells, values))
    assert list(names) == order and list(names[codes]) == list(values)


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
        lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.integers(), inner),
        max_leaves=8,
    )
)
def test_an_archive_gives_back_what_it_was_given(value):
    assert archive.unpack(archive.pack(value), ()) == value
