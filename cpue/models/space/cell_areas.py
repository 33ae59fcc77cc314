"""The area of each cell of a grid: from a column that holds it, or else from the spacing."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from cpue.errors import Notice, listing
from cpue.logbook import Logbook, Projection, Table
from cpue.logbook.areas.area_file import may_be_a_size, surface_unit
from cpue.logbook.areas.codes import area_key
from cpue.logbook.areas.polygons import nearest_turn

_TOLERANCE = 0.05
_NEIGHBOURS = 24
_EQUATORIAL_KM, _ECCENTRICITY_SQUARED = 6378.137, 0.00669438  # WGS 84


@dataclass(frozen=True, eq=False)
class Spacing:
    areas: np.ndarray  # km², for each row of the grid
    is_even: bool
    scatter: float  # of the cells' own sizes about the usual one
    neighbour: np.ndarray  # the row of each row's nearest other cell


def spacing_in_km(positions: np.ndarray) -> Spacing | None:
    """Infer the cells' areas from their spacing, or return None if there is only one cell.

    A cell may be listed several times, for example once for each year.
    """
    places, first_row, place = np.unique(positions, axis=0, return_index=True, return_inverse=True)
    if len(places) < 2:
        return None
    near = scipy.spatial.KDTree(places).query(places, min(_NEIGHBOURS, len(places)))[1][:, 1:]
    sides = _cell_sides(places[near] - places[:, None])
    usual = np.median(sides, axis=0)
    own = sides.prod(axis=1)
    departure = np.abs(own / usual.prod() - 1)
    # A lone cell beyond a gap only looks large, but a patch of like cells is another resolution.
    in_patch = (np.abs(own[near[:, :4]] / own[:, None] - 1) < _TOLERANCE).all(axis=1)
    has_patches = (in_patch & (departure > 4 * _TOLERANCE)).mean() > 0.01
    is_even = (np.abs(sides / usual - 1) < _TOLERANCE).mean() > 0.9 and not has_patches
    areas = own if has_patches else np.full(len(places), usual.prod())
    scatter = float(np.minimum(departure, 1).mean())
    return Spacing(areas[place], bool(is_even), scatter, first_row[near[place, 0]])


def spacing_in_degrees(lat: np.ndarray, lon: np.ndarray) -> Spacing | None:
    """Infer the areas of cells that were laid out in degrees, or in km and then converted."""
    projection = Projection.around(lat, lon)
    flat = spacing_in_km(np.column_stack(projection.to_km(lat, lon)))
    angular = spacing_in_km(np.column_stack([nearest_turn(lon, projection.lon), lat]))
    if flat is None or angular is None or (flat.is_even and flat.scatter < angular.scatter):
        return flat
    areas = angular.areas * _km2_per_square_degree(lat)
    return Spacing(areas, angular.is_even, angular.scatter, angular.neighbour)


def _km2_per_square_degree(lat: np.ndarray) -> np.ndarray:
    angle = np.radians(lat)
    flattening = (1 - _ECCENTRICITY_SQUARED) / (1 - _ECCENTRICITY_SQUARED * np.sin(angle) ** 2) ** 2
    return np.radians(_EQUATORIAL_KM) ** 2 * flattening * np.cos(angle)


def _cell_sides(steps: np.ndarray) -> np.ndarray:
    """Return each cell's distances to its nearest neighbour and to the next row of cells."""
    first = np.hypot(*steps[:, 0].T)
    across = (
        np.abs(steps[:, :1, 0] * steps[..., 1] - steps[:, :1, 1] * steps[..., 0]) / first[:, None]
    )
    second = np.where(across > first[:, None] / 2, across, np.inf).min(axis=1)
    return np.c_[first, np.where(np.isfinite(second), second, first)]


_WEIGHTS = ("cell_weight", "weight")
_RENAME = "If it holds the cells' areas in km², name it cell_area."


def cell_areas(
    table: Table, spacing: Spacing | None, logbook: Logbook, used: Collection[str]
) -> tuple[np.ndarray, list[Notice]]:
    """Areas in km². `used` are the headers that serve as positions or covariates."""
    spare = [header for header in table.headers if header not in used]
    named = [table.find("cell_area"), *filter(surface_unit, table.headers)]
    named += [h for h in map(table.find, _WEIGHTS) if h in spare and not _is_catch(h, logbook)]
    header = next(filter(None, named), None)
    notices: list[Notice] = []
    if header is None and (bare := table.find("area")) in spare:
        is_size, notices = _judge_area_column(table, str(bare), spacing, logbook)
        header = bare if is_size else None
    if header is None:
        areas, notice = _from_spacing(table, spacing)
        return areas, [notice, *notices, *_unused_sizes(table, spare)]
    given = table.numbers(header, gaps=False)
    table.check(given <= 0, header, "is not a positive area. Correct it, or remove the cell.")
    stated = table.unit(header)
    unit = stated.factor if stated and stated.dimension == "area" else surface_unit(header) or 1.0
    areas = given.to_numpy() * unit
    message = f"Cells are weighted by the grid's {header!r} column"
    message += "." if unit == 1 else ", converted to km²."
    notices.append(Notice("cell-areas", message, "", False, "space", _span(areas)))
    if spacing and spacing.is_even and header not in map(table.find, _WEIGHTS):
        notices += _against_spacing(f"{table.name}: {header!r}", areas, spacing.areas)
    return areas, notices


def _is_catch(header: str | None, logbook: Logbook) -> bool:
    return logbook.find(str(header)) == "catch" or "kg" in str(header).lower()


def _judge_area_column(
    table: Table, header: str, spacing: Spacing | None, logbook: Logbook
) -> tuple[bool, list[Notice]]:
    """Whether a column headed just `area` holds sizes, as opposed to the codes of areas."""
    values, codes = table.values(header), table.text(header).dropna().unique()
    evidence = f"Its values are {listing(codes, 5)}."
    column = f"{table.name}: the column {header!r}"
    fished = logbook.records["area"].dropna().unique() if logbook.has("area") else ()
    shared = set(map(area_key, codes)) & set(map(area_key, fished))
    is_numeric = values.dtype.kind in "iuf"
    if not is_numeric or 2 * len(shared) >= max(min(len(codes), len(fished)), 1):
        message = f"{column} holds the codes of areas, so it does not weight the cells."
        return False, [Notice("grid-area-codes", message, _RENAME, False, "space", evidence)]
    numbers = values.to_numpy(float)
    if len(codes) == 1:  # equal weights either way
        return True, []
    if spacing:
        filled = numbers / spacing.areas
        is_full = np.abs(filled - 1) < 0.1
        if np.ptp(filled) < 0.05 * filled.max() or (filled.max() < 1.1 and is_full.mean() > 0.3):
            return True, []
        if (numbers == numbers[spacing.neighbour]).mean() > 0.6:
            message = f"{column} comes in blocks, as codes do, so it does not weight the cells."
            return False, [Notice("grid-area-codes", message, _RENAME, True, "space", evidence)]
    if (numbers % 1 != 0).any():
        return True, []
    message = f"{column} was read as the cells' areas, but its whole numbers could be codes."
    remedy = f"{_RENAME} If it holds codes, name it area_code."
    return True, [Notice("grid-area-codes", message, remedy, True, "space", evidence)]


def _from_spacing(table: Table, spacing: Spacing | None) -> tuple[np.ndarray, Notice]:
    remedy = "If that is wrong, add a cell_area column."
    if spacing is None:
        message = "The grid has no cell areas, so each cell counts as 1 in the total."
        return np.ones(len(table)), Notice("cell-areas", message, remedy, topic="space")
    message = f"Each grid cell is taken to be {_span(spacing.areas)}, from their spacing"
    message += "." if spacing.is_even else ", but that spacing is uneven."
    evidence = f"{table.name} has no column of cell areas."
    notice = Notice("cell-areas", message, remedy, not spacing.is_even, "space", evidence)
    return spacing.areas, notice


def _unused_sizes(table: Table, spare: list[str]) -> Iterator[Notice]:
    numeric = [header for header in spare if table.values(header).dtype.kind in "iuf"]
    for header in filter(may_be_a_size, numeric):
        message = f"{table.name}: the column {header!r} is not used to weight the cells."
        yield Notice("grid-size-unused", message, _RENAME, topic="space")
    if others := [h for h in numeric if not may_be_a_size(h) and h != table.find("area")]:
        message = f"{table.name}: these columns are not used: {listing(others)}."
        yield Notice("grid-columns-unused", message, warning=False, topic="space")


def _against_spacing(column: str, areas: np.ndarray, spaced: np.ndarray) -> Iterator[Notice]:
    """Warn if the given areas conflict with the spacing. A cell may be smaller, but not larger."""
    fullest = np.quantile(areas / spaced, 0.9)
    both = f"{column} gives {_span(areas)}, but the cells' spacing gives {_span(spaced)}."
    if np.ptp(areas) == 0 and spaced.max() > 1.1 * spaced.min():
        remedy = "Cells in degrees shrink towards the pole. Remove the column to allow for that."
        yield Notice("cell-area-units", both, remedy, topic="space")
    elif fullest > 1.5 or fullest < 0.01:
        remedy = (
            "The total depends on this, though the relative index does not. If the unit is not "
            "km², put it in the header, as in cell_area_ha or cell_area_m2."
        )
        yield Notice("cell-area-units", both, remedy, topic="units")


def _span(areas: np.ndarray) -> str:
    ends = pd.unique(np.array([f"{areas.min():.4g}", f"{areas.max():.4g}"]))
    return " to ".join(f"{float(end):,.10g}" for end in ends) + " km²"
