"""The size of a grid's cells, as their spacing shows it."""

from dataclasses import dataclass

import numpy as np
import scipy

from cpue.logbook import Projection
from cpue.logbook.areas.projection import nearest_turn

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
    """None for a single cell. A cell may be listed several times, as for each year."""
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
    """The grid may have been laid out in degrees, or in km and then converted."""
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
    """From the steps to its neighbours, a cell's distance to the nearest, and to the next row."""
    first = np.hypot(*steps[:, 0].T)
    across = (
        np.abs(steps[:, :1, 0] * steps[..., 1] - steps[:, :1, 1] * steps[..., 0]) / first[:, None]
    )
    second = np.where(across > first[:, None] / 2, across, np.inf).min(axis=1)
    return np.c_[first, np.where(np.isfinite(second), second, first)]
