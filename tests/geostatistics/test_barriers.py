"""Fields that go round land."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse
from scipy.sparse import csgraph, linalg
from scipy.spatial.distance import cdist

import cpue
from cpue.logbook import Projection
from cpue.models.space import barrier
from cpue.models.space.barrier import Land

SPIT = shapely.box(49, -100, 51, 80)
COASTS = {
    "spit": SPIT,
    "island": shapely.box(25, 35, 75, 65),
    "sounds": shapely.union_all([shapely.box(x, -100, x + 3, 70) for x in (20, 45, 70)]),
}


@pytest.fixture(autouse=True)
def coarse_lattice(request, monkeypatch):
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(barrier, "_NODES", 2500)


def at_sea(land, count, rng):
    places = rng.uniform(0, 100, (2 * count, 2))
    return places[~shapely.intersects_xy(land, places)][:count]


def as_frame(shape, crs=None):
    return geopandas.GeoDataFrame(geometry=[shape], crs=crs)


def draw(seed, count=600, reach=50):
    """A field that diffuses on a lattice of 1 km, and cannot cross the spit (as in Bakka 2019)."""
    rng, line = (
        np.random.default_rng(seed),
        sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(100, 100)),
    )
    nodes = np.indices((100, 100)).reshape(2, -1).T + 0.5
    is_wet = ~shapely.intersects_xy(SPIT, nodes)
    links = sparse.kronsum(line, line, format="csr")[is_wet][:, is_wet]
    system = csgraph.laplacian(links) + 8 / reach**2 * sparse.eye_array(links.shape[0])
    fields = linalg.splu(system.tocsc()).solve(rng.normal(size=(links.shape[0], 4)))
    fields *= np.sqrt(32 * np.pi) / reach
    logs, nodes = fields[:, :1] + 0.5 * fields[:, 1:], nodes[is_wet]
    site, year = rng.integers(len(nodes), size=count), np.arange(count) % 3
    tows = pd.DataFrame(nodes[site], columns=["x", "y"]).assign(year=2001 + year)
    is_beside = (np.abs(nodes[:, 0] - 50) < 4) & (nodes[:, 1] < 70)
    shore = pd.DataFrame(nodes[is_beside], columns=["x", "y"]).assign(year=2002)
    return tows.assign(catch=rng.lognormal(logs[site, year], 0.4)), shore, logs[is_beside, 1]


def errors_by_the_shore(seed, count=600, reach=50, **options):
    tows, shore, truth = draw(seed, count, reach)
    results = [
        cpue.standardise(tows, model="geostatistical", barrier=land, draws=20, **options)
        for land in (as_frame(SPIT), None)
    ]
    errors = [np.std(np.log(each.predict(shore)["prediction"]) - truth) for each in results]
    return *errors, results[0].tables["hyperparameters"]["estimate"][2]


@pytest.mark.parametrize("coast", COASTS)
def test_distances_are_the_shortest_paths_by_water(coast):
    land = COASTS[coast]
    places = at_sea(land, 150, np.random.default_rng(0))
    # An exact shortest path turns only at the land's corners.
    stops = np.vstack([places, shapely.get_coordinates(land.buffer(1e-3, join_style="mitre"))])
    legs = shapely.linestrings(np.stack(np.broadcast_arrays(stops[:, None], stops), axis=2))
    paths = csgraph.shortest_path(cdist(stops, stops) * ~shapely.intersects(land, legs))
    embedded, pairs = barrier.Waterways(land, places)(places), np.triu_indices(150, 1)
    ratios = cdist(embedded, embedded)[pairs] / paths[pairs]
    assert np.median(ratios) == pytest.approx(1, abs=0.04)
    assert np.quantile(ratios, [0.02, 0.98]) == pytest.approx(1, abs=0.2)


def test_waters_that_never_meet_are_far_apart():
    places = np.array([[48.0, 50], [52, 50], [0, 0], [100, 100], [40, 50]])
    embedded = barrier.Waterways(shapely.box(49, -500, 51, 500), places)(places)
    apart = cdist(embedded, embedded)
    assert apart[0, 1] > 150
    assert apart[0, 4] == pytest.approx(8, rel=0.1)


@pytest.mark.slow
def test_the_barrier_predicts_the_shores_better():
    with_land, without, _ = errors_by_the_shore(0)
    assert with_land < 0.8 * without


@pytest.mark.slow
@pytest.mark.parametrize("knots", [None, 150])
def test_the_gain_by_the_shores_holds_over_many_fields(knots):
    found = [errors_by_the_shore(seed, knots=knots) for seed in range(10)]
    with_land, without, reach = np.mean(found, axis=0)
    print(f"knots {knots}: error {with_land:.2f}, without {without:.2f}, range {reach:.0f}")
    assert with_land < 0.75 * without


@pytest.mark.slow
def test_the_range_is_recovered():
    """A short one, since these fields are reflected by the shores, which lengthens a long one."""
    found = [errors_by_the_shore(seed, 1200, 20) for seed in range(10)]
    with_land, without, reach = np.mean(found, axis=0)
    print(f"error {with_land:.2f}, without {without:.2f}, range {reach:.1f}")
    assert reach == pytest.approx(20, rel=0.3)


@pytest.mark.parametrize(
    ("crs", "west"), [(None, 179.5), (4326, 179.5), (4326, -180.5), (3994, 179.5), (2193, 174)]
)
def test_polygons_reach_the_records_kilometres_from_any_system(crs, west):
    box = as_frame(shapely.segmentize(shapely.box(west, -44, west + 1, -43), 0.05), crs and 4326)
    centre = Projection(-43.5, (west + 0.5) % 360)
    shape = Land.of(box.to_crs(crs) if crs else box).in_km(centre)
    assert shape.area == pytest.approx(111.1 * 80.9, rel=0.01)
    assert shape.contains(shapely.Point(0, 0))


def test_polygons_in_metres_suit_records_in_kilometres():
    shape = Land.of(as_frame(shapely.box(1.6e6, 5.4e6, 1.7e6, 5.5e6), 2193)).in_km(None)
    assert shape.bounds == pytest.approx((1600, 5400, 1700, 5500))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"barrier": as_frame(shapely.box(900, 900, 950, 950))}, "no land near the records"),
        ({"barrier": as_frame(shapely.box(0, 0, 90, 90))}, "not of the sea"),
        ({"barrier": as_frame(SPIT.exterior)}, "holds no polygons"),
        ({"barrier": as_frame(shapely.box(1, 1, 2, 2), 4326)}, "is in degrees"),
        ({"barrier": pd.DataFrame({"x": [1]})}, "cannot be a barrier"),
        ({"barrier": "absent.shp"}, "absent.shp"),
        ({"barrier": as_frame(SPIT), "anisotropy": True}, "cannot be combined"),
    ],
)
def test_faults_are_named(options, message):
    places = pd.DataFrame(at_sea(SPIT, 60, np.random.default_rng(0)), columns=["x", "y"])
    tows = places.assign(year=[2001, 2002] * 30, catch=np.arange(60) + 1.0)
    with pytest.raises(cpue.InputError, match=message):
        cpue.standardise(tows, model="geostatistical", **options)


def test_a_result_keeps_its_barrier_and_warns_of_records_ashore(tmp_path):
    tows, shore, _ = draw(0, count=150)
    tows.loc[:9, ["x", "y"]] = np.c_[np.full(10, 50.2), np.arange(10) + 20]
    (land := tmp_path / "land.geojson").write_text(as_frame(SPIT).to_json())
    (config := tmp_path / "run.toml").write_text(
        'model = "geostatistical"\nbarrier = "land.geojson"'
    )
    result = cpue.standardise(tows, config=config, draws=20, out=tmp_path / "out", report=False)
    assert any(n.warning and n.message.startswith("10 of the 150 records") for n in result.notices)
    assert not shapely.intersects_xy(SPIT, result.fit.domain.cells[["x", "y"]]).any()
    assert result.run.settings["barrier"] == "land.geojson"
    land.unlink()
    assert cpue.load(tmp_path / "out").predict(shore[:20]).equals(result.predict(shore[:20]))
