"""Sizes in a file of areas, the parts of PAU 3, and records placed by their position."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import box

from cpue import InputError
from cpue.logbook import RuleSet, build_area_map, read_logbook
from cpue.logbook.areas.polygons import place_records
from cpue.workflows.standardise.settings import load_inputs

NAMES = ("1", "2", "3", "4")
CHAIN = [[0, 1], [1, 2], [2, 3]]
LOGBOOK = read_logbook(pd.DataFrame({"area": NAMES}))
SHAPES = geopandas.GeoDataFrame(
    {"label": ["401", "402", "403"], "Shape_Area": 0.5},
    geometry=[box(west, -44, west + 0.5, -43) for west in (179, 179.5, -180)],
    crs=4326,
)


def warnings_of(result):
    return " ".join(str(notice) for notice in result.notices if notice.warning)


@pytest.mark.parametrize("header", ["area_km2", "Area (km²)", "AreaHa", "coast length", "size"])
@pytest.mark.parametrize("sizes", [[4.2, 7.9, 1.5, 30], [2, 3, 4, 1]])
def test_a_lone_size_is_the_weight(header, sizes):
    for columns in (["area", header], [header, "area"]):
        areas = build_area_map(LOGBOOK, pd.DataFrame({"area": NAMES, header: sizes})[columns])
        assert (areas.names, areas.edges.tolist()) == (NAMES, CHAIN)
        assert areas.weights.tolist() == sizes and not warnings_of(areas)


def test_area_may_be_the_size(save):
    areas = build_area_map(LOGBOOK, save("area,zone\n4.5,1\n7,2\n9,3\n12,4\n"))
    assert (areas.names, areas.weights.tolist()) == (NAMES, [4.5, 7, 9, 12])


@pytest.mark.parametrize(
    ("text", "unused"),
    [
        ("area,size_km2,region\n1,4.2,N\n2,7,N\n3,1,S\n4,2,S\n", "size_km2"),
        ("zone,superficie\n1,40\n2,70\n3,1\n4,20\n", "superficie"),
        ("stat_area,big_area\n1,1\n2,1\n3,2\n4,2\n", "big_area"),
        ("area,n_neighbours\n1,1\n2,2\n3,2\n4,1\n", "n_neighbours"),
        ("1,4.2\n2,7.9\n3,1.5\n4,3\n", "column_2"),
        ("area,neighbour,km2\n1,2,5\n2,3,6\n3,4,7\n4,,8\n", "km2"),
    ],
)
def test_other_numbers_are_named_and_never_neighbours(text, unused, save):
    areas = build_area_map(LOGBOOK, save(text))
    assert (areas.names, areas.edges.tolist(), set(areas.weights)) == (NAMES, CHAIN, {1})
    assert f'weights = "{unused}"' in warnings_of(areas)
    weighted = build_area_map(LOGBOOK, save(text), weights=unused)
    assert len(set(weighted.weights)) > 1 and not warnings_of(weighted)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.sampled_from(["area_total", "value", "subarea", "target", "area_2"]),
    st.lists(st.integers(5, 900) | st.sampled_from([0.5, 2.25]), min_size=4, max_size=4)
    | st.permutations(["North", "North", 7, 2.25]),
)
def test_attributes_add_no_areas(header, values):
    areas = build_area_map(LOGBOOK, pd.DataFrame({"code": NAMES, header: map(str, values)}))
    assert (areas.names, areas.edges.tolist()) == (NAMES, CHAIN)


def test_neighbours_in_several_columns_but_not_a_matrix(save):
    areas = build_area_map(LOGBOOK, save("area,neighbour1,neighbour2\n1,3,4\n2,4,\n"))
    assert areas.edges.tolist() == [[0, 2], [0, 3], [1, 3]]
    with pytest.raises(InputError, match="neither polygons nor"):
        build_area_map(LOGBOOK, save("area,1,2,3,4\n1,0,1,0,0\n2,1,0,1,0\n3,0,1,0,1\n4,0,0,1,0\n"))


def test_a_polygons_habitat_is_named_but_not_its_geometry(logbook_of):
    logbook = logbook_of(area=["401", "402"])
    assert not warnings_of(build_area_map(logbook, SHAPES))
    assert "'reef_ha' is not used" in warnings_of(build_area_map(logbook, SHAPES.assign(reef_ha=2)))


@pytest.mark.parametrize("columns", [{}, {"qma": "PAU3"}])
def test_the_parts_of_pau3(columns, logbook_of):
    table = pd.DataFrame({"area": [f"P{number}" for number in range(301, 340)], **columns})
    north, south = logbook_of(area=["P301", "P310"]), logbook_of(area=table["area"][10:])
    assert len(build_area_map(north, table, stock="PAU3A").names) == 10
    assert build_area_map(south, table, stock="PAU 3B").names == tuple(table["area"][10:])
    whole = build_area_map(south, table)
    assert len(whole.names) == 39 and 'stock = "PAU3B"' in warnings_of(whole)
    assert not warnings_of(build_area_map(south, table, stock="PAU3"))
    with pytest.raises(InputError, match="outside PAU3B: P301, P310"):
        build_area_map(north, table, stock="PAU3B")


RECORDS = pd.DataFrame(
    {
        "year": [2019, 2020, 2020, 2020, 2021],
        "area": ["P401", None, None, None, None],
        "lat": [-43.5, -43.5, -43.5, -42.9995, -40],
        "lon": [179.7, 179.7, 180.2, 179.2, 179.2],
        "catch": 1,
    }
)


def test_records_are_placed_before_the_rules():
    rules = RuleSet(rule=[{"name": "no area", "require": "area"}])
    logbook = load_inputs(RECORDS, None, {"areas": SHAPES, "rules": rules}).logbook
    assert logbook.records["area"].tolist() == ["P401", "P402", "P403", "P401"]
    assert any("3 records with no area were placed" in n.message for n in logbook.notices)
    assert "1 records of 2021 have no area, and lie over 100 m" in warnings_of(logbook)


def test_positions_with_no_polygons_or_no_area_column():
    assert "4 records of 2020, 2021" in warnings_of(load_inputs(RECORDS, None, {}).logbook)
    points = read_logbook(RECORDS.drop(columns="area"))
    assert not warnings_of(place_records(points))
    placed = place_records(points, SHAPES).records["area"]
    assert placed.tolist() == ["402", "402", "403", "401", np.nan]


def test_a_slip_among_sizes_is_refused():
    with pytest.raises(InputError, match="row 2, column area_km2: 'about 7'"):
        build_area_map(LOGBOOK, pd.DataFrame({"area": NAMES, "area_km2": [4, "about 7", 1.5, 30]}))


@pytest.mark.parametrize("headers", [("GPS Lat", "GPS Long"), ("decimalLatitude", "lon_dd")])
@pytest.mark.parametrize(("lat", "is_rounded"), [(-43.912, False), (-43.9, True)])
def test_positions_under_other_headers_are_placed(headers, lat, is_rounded):
    positions = pd.DataFrame(dict(zip(headers, (lat, [179.2, 179.7, -179.8] * 2), strict=True)))
    small = SHAPES.set_geometry(SHAPES.intersection(box(-180, -44, 180, -43.8)))
    logbook = place_records(read_logbook(positions), small)
    assert logbook.records["area"].tolist() == ["401", "402", "403"] * 2
    assert ("rounded to 0.1°" in warnings_of(logbook)) == is_rounded
