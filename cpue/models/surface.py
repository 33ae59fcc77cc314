"""The knots and mesh of a Matérn field, and the coordinates in which it measures distance."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from cpue.engine.fields.matern import kriging

_MOST_POSITIONS = 20_000  # positions are thinned to this many before the knots are placed


class Mesh:
    """A triangulation of the knots. The field is interpolated linearly within each triangle."""

    def __init__(self, knots: np.ndarray) -> None:
        self.knots = knots
        self._triangles = scipy.spatial.Delaunay(knots)

    @classmethod
    def around(cls, positions: np.ndarray, covering: np.ndarray, count: int) -> "Mesh":
        """Place up to `count` knots among `positions`, and more at the edge and in gaps."""
        places, inner, spacing = _inner_knots(positions, count)
        everything = np.vstack([places, covering])
        margin = spacing
        ring = _ring(everything, margin, count // 5 + 8)
        # The ring's straight sides can cut off a sharp corner, so widen it until all points are in.
        while (scipy.spatial.Delaunay(ring).find_simplex(everything) < 0).any():
            margin *= 1.5
            ring = _ring(everything, margin, len(ring))
        knots = np.vstack([inner, ring])
        return cls(np.vstack([knots, fill_gaps(knots, everything, 1.5 * spacing, count // 2)]))

    def interpolation(self, positions: np.ndarray) -> sparse.csr_array:
        """Barycentric weights. A position outside the mesh takes its nearest knot's value."""
        triangle = self._triangles.find_simplex(positions)
        affine = self._triangles.transform[triangle]
        first = np.einsum("nij,nj->ni", affine[:, :2], positions - affine[:, 2])
        weights = np.c_[first, 1 - first.sum(axis=1)]
        corners = self._triangles.simplices[triangle]
        outside = triangle < 0
        corners[outside] = scipy.spatial.KDTree(self.knots).query(positions[outside])[1][:, None]
        weights[outside] = 1 / 3
        rows = np.repeat(np.arange(len(positions)), 3)
        shape = (len(positions), len(self.knots))
        return sparse.csr_array((weights.ravel(), (rows, corners.ravel())), shape=shape)


class KrigingKnots:
    """Knots in any number of dimensions, with a field interpolated from the nearest by kriging."""

    def __init__(self, knots: np.ndarray, spacing: float) -> None:
        self.knots = knots
        self._scale = 0.3 / spacing  # a long range, at which the weights barely depend on it

    @classmethod
    def among(cls, positions: np.ndarray, covering: np.ndarray, count: int) -> "KrigingKnots":
        places, inner, spacing = _inner_knots(positions, count)
        gaps = fill_gaps(inner, np.vstack([places, covering]), spacing, count // 2)
        return cls(np.vstack([inner, gaps]), spacing)

    def interpolation(self, positions: np.ndarray) -> sparse.csr_array:
        weights = kriging(self._scale * self.knots, self._scale * positions, 4)[0]
        return sparse.csr_array(weights / weights.sum(axis=1)[:, None])


def _inner_knots(positions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a sample of the distinct positions, knots among them, and the knots' spacing."""
    places = np.unique(positions, axis=0)
    places = places[:: -(-len(places) // _MOST_POSITIONS)]
    inner = places if len(places) <= count else _centres(places, count)
    return places, inner, 1.2 * np.median(scipy.spatial.KDTree(inner).query(inner, 2)[0][:, 1])


def _centres(places: np.ndarray, count: int) -> np.ndarray:
    """Run k-means from evenly spread points, so that the knots do not depend on a random seed."""
    start = np.vstack([places[:1], fill_gaps(places[:1], places, 0.0, count - 1)])
    with warnings.catch_warnings(action="ignore"):  # an emptied cluster just keeps its place
        return scipy.cluster.vq.kmeans2(places, start, iter=15, minit="matrix")[0]


def fill_gaps(knots: np.ndarray, places: np.ndarray, widest: float, most: int) -> np.ndarray:
    """Add knots at the places farthest from any knot, until none is farther than `widest`."""
    distance = scipy.spatial.KDTree(knots).query(places)[0]
    chosen: list[int] = []
    while len(chosen) < most and distance.max() > widest:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.hypot.reduce(places - places[chosen[-1]], axis=1))
    return places[chosen]


def _ring(places: np.ndarray, margin: float, count: int) -> np.ndarray:
    """Space `count` knots evenly round the convex hull of `places`, at `margin` outside it."""
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    directions = np.c_[np.cos(angles), np.sin(angles)]
    outermost = np.array([places[(places @ direction).argmax()] for direction in directions])
    pushed = outermost + margin * directions
    corners = pushed[scipy.spatial.ConvexHull(pushed).vertices]
    corners = np.vstack([corners, corners[:1]])
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T))]
    stops = np.linspace(0, along[-1], count, endpoint=False)
    return np.c_[np.interp(stops, along, corners[:, 0]), np.interp(stops, along, corners[:, 1])]


MOST_EXACT_SITES = 3000  # with more sites, the field is first approximated on knots


@dataclass(frozen=True, eq=False)
class Surface:
    """The spatial domain of a Matérn field.

    *Positions* are x and y in km. *Places* are the coordinates in which the field measures
    distance. They are the same unless there is a barrier, when `embedding` converts one to the
    other.
    """

    positions: np.ndarray  # the records' positions
    covering: np.ndarray  # the positions of the grid cells, which the mesh must also cover
    # The number of knots, not counting those added at the edge and in gaps. A spatially varying
    # coefficient uses knots even when the main field is exact.
    knot_count: int
    tile: int = 0  # the most sites in one tile of an exact field, or 0 if the field is on knots
    is_anisotropic: bool = False
    embedding: Callable[[np.ndarray], np.ndarray] | None = None

    def places(self, frame: pd.DataFrame) -> np.ndarray:
        return self._places(frame[["x", "y"]].to_numpy(float))

    @cached_property
    def mesh(self) -> Mesh | KrigingKnots:
        if self.embedding is None:
            return Mesh.around(self.positions, self.covering, self.knot_count)
        return KrigingKnots.among(
            self.embedding(self.positions), self.embedding(self.covering), self.knot_count
        )

    @cached_property
    def every_place(self) -> np.ndarray:
        return self._places(np.unique(np.vstack([self.positions, self.covering]), axis=0))

    def _places(self, positions: np.ndarray) -> np.ndarray:
        return positions if self.embedding is None else self.embedding(positions)
