"""Cell areas and the units of positions."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from cpue.errors import InputError, one_per_cause
from cpue.logbook import Projection, read_logbook
from cpue.models import ModelSpec
from cpue.models.frame import model_frame
from cpue.models.recipe import make_recipe
from cpue.models.space.geography import Geography


def lattice(first, second, names=("x", "y")):
    return pd.MultiIndex.from_product([first, second], names=names).to_frame(index=False)


GRID = lattice(np.arange(5.0, 200, 10), np.arange(5.0, 80, 10))
BLOCKS = np.where(GRID["x"] < 100, 1, 9)


def place(grid, places=None, formula="catch ~ fishing_year + matern(x, y)", **read):
    """The cells' weights and the warnings, for records at `places`."""
    places = GRID if places is None else places
    logbook = read_logbook(
        places.assign(fishing_year=2001 + np.arange(len(places)) % 2, catch=1.0), **read
    )
    formulas = make_recipe(logbook, ModelSpec(formula=formula)).formulas
    found = Geography.of(logbook, model_frame(logbook, formulas), formulas, grid, 10)
    warnings = " ".join(str(notice) for notice in found.notices if notice.warning)
    return found.cells["cell_weight"].to_numpy(), warnings


def in_degrees(grid):
    return place(grid, grid[["lon", "lat"]], "catch ~ fishing_year + matern(lon, lat)")


@pytest.mark.parametrize("codes", [BLOCKS, np.where(BLOCKS == 1, "North", "South"), 7])
def test_the_logbooks_area_codes_are_not_cell_areas(codes):
    weights, warnings = place(GRID.assign(area=codes), GRID.assign(area=codes))
    assert weights == pytest.approx(100) and not warnings


def test_codes_that_only_the_grid_has_are_doubted():
    weights, warnings = place(GRID.assign(area=BLOCKS))
    assert weights == pytest.approx(100) and "'area' comes in blocks" in warnings
    assert "could be codes" in place(GRID.assign(area=np.arange(len(GRID)) + 1))[1]


@pytest.mark.parametrize(
    ("header", "per_km2"),
    [("area", 1), ("Area_km2", 1), ("Size (km²)", 1), ("cell_area (ha)", 100), ("area_m2", 1e6)],
)
def test_cell_areas_are_converted_to_square_kilometres(header, per_km2):
    areas = np.where(GRID["y"] < 10, 40, 100)
    weights, warnings = place(GRID.assign(**{header: areas * per_km2}))
    assert weights == pytest.approx(areas) and not warnings


def test_unused_sizes_and_unstated_units_are_named():
    assert "'Shape_Area' is not used" in place(GRID.assign(Shape_Area=1e8))[1]
    assert "spacing gives 100 km²" in place(GRID.assign(cell_area=1e8))[1]


@pytest.mark.parametrize(("west", "step"), [(-30, 1.0), (170, 2.0)])
def test_cells_in_degrees_have_their_true_areas(west, step):
    lon = (np.arange(west, west + 20, step) + 180) % 360 - 180
    grid = lattice(lon, np.arange(40.5, 76), ("lon", "lat")).sample(frac=0.9, random_state=1)
    true = [
        Geod(ellps="WGS84").polygon_area_perimeter(
            [0, step, step, 0], lat + np.array([-0.5, -0.5, 0.5, 0.5])
        )[0]
        for lat in grid["lat"]
    ]
    weights, warnings = in_degrees(grid)
    assert weights == pytest.approx(np.array(true) / 1e6, rel=1e-3) and not warnings
    assert place(grid, formula="catch ~ fishing_year")[0] == pytest.approx(weights)
    assert "towards the pole" in in_degrees(grid.assign(cell_area=5000))[1]


def test_equal_cells_given_in_degrees_stay_equal():
    lon, lat = Projection(-50, 170)._proj()(GRID["x"] * 3, GRID["y"] * 3, inverse=True)
    weights, warnings = in_degrees(pd.DataFrame({"lon": lon, "lat": lat}))
    assert weights == pytest.approx(900, rel=1e-3) and not warnings


def test_a_coarse_patch_counts_for_its_ground():
    fine = lattice(np.arange(0.5, 40), np.arange(0.5, 40))
    grid = pd.concat([fine, lattice(np.arange(45.0, 140, 10), np.arange(5.0, 80, 10))])
    weights, warnings = place(grid)
    assert weights.sum() == pytest.approx(40 * 40 + 100 * 80, rel=0.1) and "uneven" in warnings


def test_degrees_and_metres_under_x_and_y():
    degrees = pd.DataFrame({"x": 174 + GRID["x"] / 80, "y": -44 + GRID["y"] / 111})
    assert "--column lon=x --column lat=y" in place(None, degrees)[1]
    assert "--column lon=y" in place(None, degrees.set_axis(["y", "x"], axis=1))[1]
    assert "look like degrees" in place(degrees, formula="catch ~ fishing_year")[1]
    assert "look like metres" in place(None, GRID * 10 + 5e6)[1]
    assert "units of about 10" in place(None, (GRID / 10).assign(lon=degrees.x, lat=degrees.y))[1]
    across = degrees.assign(x=(degrees["x"] + 185) % 360 - 180)
    with pytest.raises(InputError, match="cross 180°"):
        place(across, across)
    formula, columns = "catch ~ fishing_year + matern(lon, lat)", {"lon": "x", "lat": "y"}
    weights, warnings = place(across, across, formula, columns=columns)
    assert weights == pytest.approx(100, rel=0.02) and not warnings


def test_a_grid_in_other_coordinates_is_noticed():
    assert "swapped" in place(GRID.set_axis(["y", "x"], axis=1))[1]
    assert "lie on the grid" in place(GRID / 100 + [174, -44])[1]
    assert "far larger" in place((GRID - 5) * 1000)[1]
    assert not place(GRID[GRID["x"] < 50])[1]
    grid = lattice(np.arange(170.0, 175), np.arange(-45.0, -40), ("lon", "lat"))
    with pytest.raises(InputError, match="not on the globe"):
        place(grid.set_axis(["lat", "lon"], axis=1), grid, "catch ~ year + matern(lon, lat)")


DEPTH = 10 + GRID["x"] / 2


def with_depths(grid_columns, header="depth"):
    """The cells and the codes of the warnings, for records that have DEPTH under `header`."""
    years = 2001 + np.arange(len(GRID)) % 2
    logbook = read_logbook(GRID.assign(**{header: DEPTH}, fishing_year=years, catch=1.0))
    formulas = make_recipe(
        logbook, ModelSpec(formula=f"catch ~ fishing_year + `{header}`")
    ).formulas
    frame = model_frame(logbook, formulas)
    found = Geography.of(logbook, frame, formulas, GRID.assign(**grid_columns), 10)
    return found.cells, [notice.code for notice in one_per_cause(found.notices) if notice.warning]


@pytest.mark.parametrize(
    ("grid", "header"), [({"depth_m": DEPTH}, "depth"), ({"depth_ft": DEPTH / 0.3048}, "Depth (m)")]
)
def test_a_covariate_is_found_and_converted_by_the_unit_in_its_header(grid, header):
    cells, warnings = with_depths(grid, header)
    assert cells[header].to_numpy() == pytest.approx(DEPTH) and not warnings


@pytest.mark.parametrize(
    ("grid", "code"),
    [
        ({"Depth (fathoms)": DEPTH / 1.8288}, "grid-units"),
        ({"depth": DEPTH / 0.3048}, "grid-units"),
        ({"depth": -DEPTH}, "grid-units"),
        ({"mean_depth": DEPTH}, "grid-column-unused"),
        ({"depth": DEPTH.mask(DEPTH > 85, DEPTH.max() + 5)}, "extrapolation"),
    ],
)
def test_a_grid_that_does_not_match_the_records_gets_one_warning(grid, code):
    assert with_depths(grid)[1] == [code]
