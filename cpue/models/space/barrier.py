"""Barriers of land, which make a spatial field measure its distances by water.

A Matérn function of the shortest paths by water need not be a valid covariance. So multidimensional
scaling embeds the water in a space of a few more dimensions, in which straight distances are close
to those paths (Løland & Høst 2003). Every solver then uses these coordinates as it would any
others.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import sparse
from scipy.sparse import csgraph

from cpue.engine.matrices import row_squares
from cpue.errors import InputError, Notice
from cpue.logbook import Projection
from cpue.logbook.areas.polygons import is_polygon_file, nearest_turn, read_features
from cpue.options import spell

_MOST_DEGREES = 40  # of land about the records; the projection fails on the far side of the globe


@dataclass(frozen=True)
class Land:
    """Polygons of land, held as plain values so that they can be saved with a model."""

    name: str
    shapes: bytes = field(repr=False)  # well-known binary
    crs: str | None = field(repr=False)

    @classmethod
    def of(cls, source: Any) -> "Land | None":
        """Read the land from a file or a GeoDataFrame."""
        if source is None or isinstance(source, Land):
            return source
        import shapely

        is_frame = isinstance(source, pd.DataFrame)
        name = "The barrier's table" if is_frame else Path(source).name
        if not is_polygon_file(source):
            raise InputError(
                f"{name} cannot be a barrier. Give polygons of land, as GeoJSON, a GeoPackage, a "
                "shapefile or a GeoDataFrame."
            )
        remedy = "Save the land in a file of its own."
        features = source if is_frame else read_features(Path(source).expanduser(), None, remedy)
        shapes = features.geometry.to_numpy() if len(features) else np.array([], object)
        shapes = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
        shapes = shapes[(shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)]
        if not len(shapes):
            raise InputError(f"{name} holds no polygons. Give the land as polygons, not as lines.")
        crs = features.crs.to_wkt() if features.crs else None
        return cls(name, shapely.to_wkb(shapely.geometrycollections(shapes)), crs)

    def in_km(self, projection: Projection | None) -> Any:
        """Return the land in the records' km. With no `projection`, it must use their x and
        y axes.
        """
        import geopandas
        import shapely

        shapes = geopandas.GeoSeries(shapely.get_parts(shapely.from_wkb(self.shapes)), crs=self.crs)
        if projection is not None:
            shapes = self._projected(shapes, projection)
        elif shapes.crs and shapes.crs.is_geographic:
            raise InputError(
                f"{self.name} is in degrees, but the field is on x and y. Write matern(lon, lat) "
                f"in place of {spell('model', 'geostatistical')}, or give polygons on the axes of "
                "x and y."
            )
        elif shapes.crs:
            km = shapes.crs.axis_info[0].unit_conversion_factor / 1000
            shapes = shapes.transform(lambda xy: xy * km)
        shapely.prepare(whole := shapely.union_all(shapely.make_valid(shapes.to_numpy())))
        return whole

    def _projected(self, shapes: Any, projection: Projection) -> Any:
        import geopandas
        import shapely

        west, south, east, north = shapes.total_bounds
        if shapes.crs is None and (west < -181 or east > 361 or south < -91 or north > 91):
            raise InputError(
                f"{self.name} is not in degrees, and names no coordinate system. Add its .prj "
                "file, or give it in longitude and latitude."
            )
        if shapes.crs and not shapes.crs.is_geographic:
            shapes = shapes.to_crs(4326).transform(
                lambda xy: np.c_[nearest_turn(xy[:, 0], projection.lon), xy[:, 1]]
            )
        centres = np.array([[projection.lon + turn, projection.lat] for turn in (-360, 0, 360)])
        boxes = shapely.box(*(centres - _MOST_DEGREES).T, *(centres + _MOST_DEGREES).T)
        near = shapely.intersection(shapely.make_valid(shapes.to_numpy())[:, None], boxes).ravel()
        # An edge that is straight in degrees is curved in km.
        near = geopandas.GeoSeries(shapely.segmentize(near[~shapely.is_empty(near)], 0.1))
        return near.transform(lambda xy: np.column_stack(projection.to_km(xy[:, 1], xy[:, 0])))


DIMENSIONS = 6
_LANDMARKS, _ROUNDS = 100, 50


def multidimensional_scaling(links: sparse.csr_array, used: np.ndarray) -> np.ndarray:
    """Give a connected graph's nodes coordinates whose distances match its shortest paths.

    Classical scaling, from landmarks among the `used` nodes, fits the long paths. Stress
    majorisation then corrects the short ones, on which a correlation mostly depends (Ortmann,
    Klimenta & Brandes 2016).
    """
    if not links.nnz:
        return np.zeros((links.shape[0], DIMENSIONS))
    marks, paths = _landmarks(links, used)
    places = _classical(marks, paths)
    spacing = max(paths[used].min(axis=1).max(), links.data.max())
    weights = (paths**2 + spacing**2) ** -1.5
    first, second = links.nonzero()
    # Together, a node's own links weigh as much as its landmarks.
    own = np.median(weights.sum(axis=1)) * links.shape[0] / links.nnz
    near = sparse.csr_array((np.full(links.nnz, own), links.indices, links.indptr), links.shape)
    total, wanted = (weights.sum(axis=1) + near.sum(axis=1))[:, None], weights * paths
    fixed, before = np.ones(len(places)), places
    for _ in range(_ROUNDS):
        squares, at = row_squares(places), places[marks]
        gaps = np.c_[-2 * places, squares, fixed] @ np.c_[at, fixed[marks], squares[marks]].T
        pushes = wanted / np.sqrt(gaps.clip(1e-6 * spacing**2, out=gaps), out=gaps)
        lengths = np.sqrt(row_squares(places[first] - places[second])).clip(1e-9 * spacing)
        local = sparse.csr_array(
            (own * links.data / lengths, links.indices, links.indptr), links.shape
        )
        moved = (weights - pushes) @ at + (near - local) @ places
        moved += (pushes.sum(axis=1) + local.sum(axis=1))[:, None] * places
        places, before = moved / total + 0.6 * (places - before), places
    return places


def _landmarks(links: sparse.csr_array, used: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Choose landmarks, each the farthest from the earlier ones, and find all paths to them."""
    marks: list[int] = []
    paths, nearest = [], np.full(len(used), np.inf)
    while len(marks) < min(_LANDMARKS, len(used)):
        marks.append(int(used[nearest.argmax()]))
        paths.append(csgraph.dijkstra(links, indices=marks[-1]))
        nearest = np.minimum(nearest, paths[-1][used])
    return marks, np.column_stack(paths)


def _classical(marks: list[int], paths: np.ndarray) -> np.ndarray:
    """Landmark scaling (de Silva & Tenenbaum 2004)."""
    squares = paths**2 - (paths[marks] ** 2).mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(-squares[marks] / 2)
    kept = np.flatnonzero(values > 1e-4 * abs(values[-1]))[::-1][:DIMENSIONS]
    places = -squares @ (vectors[:, kept] / np.sqrt(values[kept])) / 2
    return np.pad(places, [(0, 0), (0, DIMENSIONS - len(kept))])


_NODES, _MARGIN = 16_000, 0.15  # paths may leave the fished ground by this share of its length
_MOVES = ((1, 0), (0, 1), (1, 1), (1, -1), (2, 1), (2, -1), (1, 2), (1, -2))  # true to 3%
_SMALLEST_BODY = 0.002  # as a share of the positions; a smaller one is a flaw in the coastline
_NEAREST = 6


class Waterways:
    """A lattice over the water. Calling it converts positions to the embedded coordinates."""

    def __init__(self, land: Any, positions: np.ndarray) -> None:
        """`land` is a shape in km, and `positions` are those of all the records and cells."""
        import shapely

        shapely.prepare(land)
        self._land, extent = land, np.ptp(positions, axis=0)
        low, high = _frame(positions)
        sides = high - low
        self.spacing = float(np.sqrt(sides.prod() / _NODES))
        self._nodes, links = self._lattice(low, np.ceil(sides / self.spacing).astype(int) + 1)
        if not links.nnz:
            raise InputError(_too_narrow_message())
        body = csgraph.connected_components(links, directed=False)[1]
        self._tree = scipy.spatial.KDTree(self._nodes)
        used = self._nearest(positions[:: 1 + len(positions) // 20_000])[0]
        bodies = np.flatnonzero(np.bincount(body[used]) > _SMALLEST_BODY * len(used))
        if not len(bodies):
            raise InputError(_too_narrow_message())
        self._places = np.zeros((len(body), DIMENSIONS))
        for number, own in enumerate(np.flatnonzero(body == each) for each in bodies):
            self._places[own] = multidimensional_scaling(
                links[own][:, own], np.flatnonzero(np.isin(own, used))
            )
            self._places[own, -1] += 2 * number * extent.max()  # waters that never meet
        kept = np.isin(body, bodies)
        self.bodies, self._nodes, self._places = len(bodies), self._nodes[kept], self._places[kept]
        self._tree, self._slopes = (
            scipy.spatial.KDTree(self._nodes),
            self._slopes_along(links[kept][:, kept]),
        )

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        node = self._nearest(positions)[0]
        offsets = positions - self._nodes[node]
        return self._places[node] + np.einsum("na,nad->nd", offsets, self._slopes[node])

    def is_stranded(self, positions: np.ndarray) -> np.ndarray:
        """Mark the positions that are on land, or in water too narrow for the lattice."""
        return ~self._nearest(positions)[1]

    def _lattice(self, low: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        import shapely

        steps = np.indices(tuple(shape)).reshape(2, -1).T
        steps = steps[~shapely.intersects_xy(self._land, low + self.spacing * steps)]
        nodes, number = low + self.spacing * steps, np.full(shape + 2, -1)  # padded, for the moves
        number[*steps.T] = np.arange(len(steps))
        second = np.concatenate([number[*(steps + move).T] for move in _MOVES])
        first, second = np.flatnonzero(second >= 0) % len(nodes), second[second >= 0]
        is_open = self._is_open(nodes[first], nodes[second])
        first, second = first[is_open], second[is_open]
        lengths = np.hypot(*(nodes[first] - nodes[second]).T)
        links = sparse.csr_array((lengths, (first, second)), (len(nodes),) * 2)
        return nodes, links + links.T

    def _is_open(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        import shapely

        return ~shapely.intersects(self._land, shapely.linestrings(np.stack([starts, ends], 1)))

    def _nearest(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest node that land does not hide, and whether there is such a node.

        If there is none, the nearest node is returned even so.
        """
        node = self._tree.query(positions)[1]
        is_seen = self._is_open(positions, self._nodes[node])
        for rank in range(2, min(_NEAREST, len(self._nodes)) + 1):
            rows = np.flatnonzero(~is_seen)
            other = self._tree.query(positions[rows], [rank])[1][:, 0]
            is_seen[rows] = self._is_open(positions[rows], self._nodes[other])
            node[rows] = np.where(is_seen[rows], other, node[rows])
        return node, is_seen

    def _slopes_along(self, links: sparse.csr_array) -> np.ndarray:
        """Estimate the derivatives of each node's coordinates by x and y, from its links."""
        first, second = links.nonzero()
        moves, changes = (each[second] - each[first] for each in (self._nodes, self._places))
        normal = np.tile(1e-3 * self.spacing**2 * np.eye(2), (len(self._nodes), 1, 1))
        seen = normal @ np.eye(2, DIMENSIONS)  # where links leave it open, as with no land
        np.add.at(normal, first, moves[:, :, None] * moves[:, None])
        np.add.at(seen, first, moves[:, :, None] * changes[:, None])
        return np.linalg.solve(normal, seen)


def waterways(
    land: Land, shape: Any, records: np.ndarray, cells: np.ndarray
) -> tuple[Waterways, list[Notice]]:
    """Check the land and build the lattice. `shape` is `land` in the km of the records and
    cells.
    """
    import shapely

    positions = np.unique(np.vstack([records, cells]), axis=0)
    if not shape.intersects(shapely.box(*np.ravel(_frame(positions)))):
        raise InputError(
            f"{land.name} has no land near the records and cells, so it would bar nothing. Check "
            f"that its coordinates are theirs (x and y are in km), or remove {spell('barrier')}."
        )
    if (ashore := shapely.intersects_xy(shape, records).mean()) > 0.5:
        raise InputError(
            f"{ashore:.0%} of the records lie inside the polygons of {land.name}. Give polygons of "
            "the land, not of the sea or of fishing areas."
        )
    found = Waterways(shape, positions)
    return found, list(_notices(land, found, records, cells))


def _frame(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lattice's corners."""
    margin = _MARGIN * np.ptp(positions, axis=0).max()
    return positions.min(axis=0) - margin, positions.max(axis=0) + margin


def _notices(
    land: Land, found: Waterways, records: np.ndarray, cells: np.ndarray
) -> Iterator[Notice]:
    apart = f" The water is in {found.bodies} separate bodies." if found.bodies > 1 else ""
    yield Notice(
        "barrier",
        f"The field's distances are by water, round the land of {land.name}, on a lattice "
        f"{found.spacing:.2g} km apart. A narrower channel may count as closed.{apart}",
        warning=False,
        topic="space",
    )
    for things, positions in (("records", records), ("cells", cells)):
        count = int(found.is_stranded(positions).sum())
        if things == "records" and count > 0.75 * len(positions):
            raise InputError(_too_narrow_message())
        if count:
            yield Notice(
                "stranded",
                f"{count:,} of the {len(positions):,} {things} lie on the land of {land.name}, or "
                "in water too narrow to follow. They are joined to the nearest open water.",
                "Correct their positions, or give a finer coastline."
                + (" Cells on land still count in the index." if things == "cells" else ""),
                warning=count > 0.02 * len(positions),
                topic="space",
            )


def _too_narrow_message() -> str:
    return (
        "The barrier leaves only water that is too narrow to follow. Fit a smaller part of the "
        f"coast, or remove {spell('barrier')}."
    )
