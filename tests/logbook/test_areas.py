import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import box

from cpue import InputError
from cpue.logbook import Projection, add_regions, build_area_map, read_logbook


def pairs(areas):
    return [f"{areas.names[a]}-{areas.names[b]}" for a, b in areas.edges]


@pytest.fixture
def shapes():
    """Three areas in a row across 180°, and an island in two parts."""
    spans = [(179, 179.5), (179.5, 180), (-180, -179.5), (-178, -177.8), (-177.5, -177.3)]
    return geopandas.GeoDataFrame(
        {"id": [4, 3, 2, 1, 0], "zone": list("12344"), "reef": [1, 2, 3, 4, 4.0]},
        geometry=[box(west, -44, east, -43) for west, east in spans],
        crs=4326,
    ).assign(region=["West", "West", "East", "East", "East"])


@pytest.mark.parametrize(
    ("fished", "names", "edges"),
    [
        (["9", "12", "10"], "9 10 11 12", ["9-10", "10-11", "11-12"]),
        (["017", "018", "038"], "017 018 038", ["017-018"]),
        (["038", "P703", "P701"], "038 P701 P702 P703", ["P701-P702", "P702-P703"]),
        (["10", "20", "30"], "10 20 30", []),
    ],
)
def test_numbered_areas_form_a_chain(fished, names, edges, logbook_of, codes):
    areas = build_area_map(logbook_of(area=fished))
    assert (" ".join(areas.names), pairs(areas)) == (names, edges)
    assert codes(areas) == ["areas-chained"]


def test_named_areas_have_no_neighbours(logbook_of):
    assert build_area_map(logbook_of(area=["North", "South"])).edges is None


@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", 4326), ("a.shp", 4326), ("a.gpkg", 3994), ("a.json", 3994)]
)
def test_polygons_across_180(name, crs, shapes, tmp_path, logbook_of, codes):
    shapes.to_crs(crs).to_file(tmp_path / name)
    areas = build_area_map(logbook_of(area=[1, 2, 3]), tmp_path / name, weights="reef")
    assert pairs(areas) == ["1-2", "2-3"]
    assert areas.weights.tolist() == [1, 2, 3, 4]
    assert areas.regions == ("West", "West", "East", "East")
    np.testing.assert_allclose(areas.polygons.total_bounds, [179, -44, 182.7, -43])
    assert "islands" in codes(areas)


def test_area_with_no_polygon_is_listed(shapes, logbook_of):
    with pytest.raises(InputError, match=r"3 records .* no polygon .*: 7, 12\."):
        build_area_map(logbook_of(area=[1, 12, 7, 7]), shapes)


def test_exclusions_and_gaps(shapes, logbook_of):
    logbook = logbook_of(area=[2, 3])
    areas = build_area_map(logbook, shapes, exclude=[1], neighbour_metres=125_000)
    assert (pairs(areas), len(areas.polygons)) == (["2-3", "3-4"], 3)
    with pytest.raises(InputError, match="`exclude` lists 2"):
        build_area_map(logbook, shapes, exclude=[2])


@pytest.mark.parametrize(
    "text",
    [
        "area,neighbour\n701,702\n702,701\n702,703\n704,\n",
        "P701 P702\nP703 P702\nP704\n",
        "left;right\n701;702\n702;703\n704;704\n",
        '"","a","b"\n"1",701,702\n"2",702,703\n"3",704,NA\n',
        "from,to,weight\n701,702,5\n702,703,6\n704,,\n",
    ],
)
def test_edge_lists(text, save, logbook_of):
    areas = build_area_map(logbook_of(area=["P701", "P702"]), save(text))
    assert areas.names == ("P701", "P702", "P703", "P704")
    assert pairs(areas) == ["P701-P702", "P702-P703"]
    assert areas.weights.tolist() == [1] * 4


def test_weights_and_regions_from_a_table(save, logbook_of):
    logbook = logbook_of(area=[2, 3])
    from_file = build_area_map(logbook, save("area,weight,region\n1,5,N\n2,6,N\n3,0,S\n"))
    inline = build_area_map(
        logbook, weights={"1": 5, "2": 6, "3": 0}, regions={"N": [1, 2], "S": [3]}
    )
    for areas in (from_file, inline):
        assert (pairs(areas), areas.weights.tolist()) == (["1-2", "2-3"], [5, 6, 0])
        assert add_regions(logbook, areas).records["region"].tolist() == ["N", "S"]
    sized = build_area_map(logbook, save("area,coast_km\n2,3\n3,8\n"))
    assert (sized.names, sized.weights.tolist()) == (("2", "3"), [3, 8])
    with pytest.raises(InputError, match="no weight: 3"):
        build_area_map(logbook, weights={"2": 1})


def test_unfished_area_takes_the_region_around_it(logbook_of):
    areas = build_area_map(logbook_of(area=[1, 3, 5], region=["N", "N", "S"]))
    assert areas.regions == ("N", "N", "N", None, "S")


def test_published_regions(logbook_of, codes):
    logbook = add_regions(logbook_of(area=["P710", "P711", "P752", "P753", "P779", "038"]))
    expected = ["East Coast", "Cook Strait", "Northern Faces", "D'Urville", "West Coast"]
    assert logbook.records["region"].dropna().tolist() == expected
    assert "areas-without-region" in codes(logbook)
    with pytest.raises(InputError, match="no regions"):
        add_regions(logbook_of(area=["701", "702"]))


def test_general_areas_of_the_logbooks_stock(logbook_of):
    edges = pd.DataFrame({"from": ["033", "034", "035", "049"], "to": ["034", "035", "036", "050"]})
    areas = build_area_map(logbook_of(area=["033", "034"], species="LIN"), edges)
    assert areas.names == ("033", "034", "035", "036")
    assert len(build_area_map(logbook_of(area=["033"]), edges).names) == 6


def test_national_paua_file(shared_data, logbook_of):
    path = shared_data / "public" / "paua_statistical_areas.geojson"
    areas = build_area_map(read_logbook(shared_data / "synthetic" / "pcelr.csv"), path)
    assert (len(areas.names), len(areas.edges)) == (97, 227)
    fiordland = build_area_map(logbook_of(area=["P5AF01", "P5AF41"]), path)
    assert fiordland.names == tuple(f"P5AF{number:02}" for number in range(1, 50))
    assert "PAU5A" in fiordland.notices[0].message
    with pytest.raises(InputError, match="no polygon"):  # though the file has a row number 17
        build_area_map(logbook_of(area=["017"]), path)


@given(st.floats(-60, 60), st.sampled_from([-179.5, -75, 0.2, 179.5, 183]), st.floats(0, 360))
def test_projection_keeps_distances(lat, lon, bearing):
    far_lon, far_lat, _ = pyproj.Geod(ellps="WGS84").fwd(lon, lat, bearing, 200_000)
    lats, lons = np.array([lat, far_lat, np.nan]), np.array([lon, far_lon, np.nan])
    projection = Projection.around(lats, lons)
    x, y = projection.to_km(lats, lons)
    assert np.hypot(x[1] - x[0], y[1] - y[0]) == pytest.approx(200, rel=1e-3)
