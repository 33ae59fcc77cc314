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

_MOST_POSITIONS = 20_000  # enough to place any number of knots well


class Mesh:
    """Triangles between knots, within which a field is linear."""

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
        # Its sides cut sharp corners.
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
        self._scale = 0.3 / spacing  # the weights are much the same for any range this long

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
    """Knots evenly round the convex hull of `places`, pushed out by `margin`."""
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    directions = np.c_[np.cos(angles), np.sin(angles)]
    outermost = np.array([places[(places @ direction).argmax()] for direction in directions])
    pushed = outermost + margin * directions
    corners = pushed[scipy.spatial.ConvexHull(pushed).vertices]
    corners = np.vstack([corners, corners[:1]])
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T))]
    stops = np.linspace(0, along[-1], count, endpoint=False)
    return np.c_[np.interp(stops, along, corners[:, 0]), np.interp(stops, along, corners[:, 1])]


MOST_EXACT_SITES = 3000  # beyond this, knots are tried first


@dataclass(frozen=True, eq=False)
class Surface:
    """The spatial domain of a Matérn field.

    *Positions* are x and y in km. *Places* are the coordinates in which the field measures
    distance. They are the same unless there is a barrier, when `embedding` converts one to the
    other.
    """

    positions: np.ndarray  # of the records
    covering: np.ndarray  # of the cells
    knot_count: int  # before those round the edge; a varying coefficient has them in any case
    tile: int = 0  # the most sites that are solved together with no knots; 0 for a field on knots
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
