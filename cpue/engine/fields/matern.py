"""The prior of Matérn fields with smoothness 1, and kriging and simulation from it.

A model has one spatial field that lasts through all years, and usually another in each year.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
import scipy
from scipy import linalg, sparse, special

from cpue.engine.hyperparameters import Hyperparameter, standard_deviation
from cpue.engine.matrices import at_times, chunks, row_squares
from cpue.engine.problem import Field

YearlyKind = Literal["independent", "ar1", "random-walk", "none"]

RANGE = "field range (km)"
STRETCHES = ("range east ÷ north", "range north-east ÷ north-west")
DIFFERENCE = 1e-6  # for slopes by a hyperparameter
_YEAR_CORRELATION = Hyperparameter("year correlation", 0.5, -4.0, 4.0, 0.0, 1.0, np.tanh)
_STEPS_A_UNIT, _FARTHEST = 2048, 24  # the table is then good to 2e-7
_IN_CACHE = 20_000


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    x = np.arange(1, _FARTHEST * _STEPS_A_UNIT + 1) / _STEPS_A_UNIT
    heights = np.r_[1.0, x * special.k1(x)]
    return heights, np.diff(heights, append=heights[-1])


def correlation(x: np.ndarray) -> np.ndarray:
    """Look up the Matérn correlation x K₁(x) in a table, for speed. This overwrites `x`."""
    heights, rises = _table()
    x *= _STEPS_A_UNIT
    np.minimum(x, len(heights) - 1, out=x)
    below = x.astype(np.intp)
    x -= below
    x *= rises.take(below, mode="clip")
    x += heights.take(below, mode="clip")
    return x


def correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the matrix of correlations between two sets of `scaled` places."""
    result, rows = np.empty((len(first), len(second))), 1 + _IN_CACHE // (1 + len(second))
    for start in range(0, len(first), rows):
        result[start : start + rows] = correlation(
            scipy.spatial.distance.cdist(first[start : start + rows], second)
        )
    return result


def rough_correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return `correlations` in single precision, accurate to 1e-4 and three times as fast."""
    heights, rises = _table()
    middles, centre = (heights + rises / 2).astype(np.float32), second.mean(axis=0)
    first, second = (first - centre) * _STEPS_A_UNIT, (second - centre) * _STEPS_A_UNIT
    left = np.c_[-2 * first, row_squares(first), np.ones(len(first))]
    right = np.c_[second, np.ones(len(second)), row_squares(second)].T.copy()
    result, rows = np.empty((len(first), len(second)), np.float32), 1 + _IN_CACHE // len(second)
    for start in range(0, len(first), rows):
        squares = (left[start : start + rows] @ right).astype(np.float32)
        # Left to `take`, the clipping would be an unpredictable branch.
        squares.clip(0, (len(middles) - 1) ** 2, out=squares)
        steps = np.sqrt(squares, out=squares).astype(np.intp)
        middles.take(steps, mode="clip", out=result[start : start + rows])
    return result


def spatial_hyperparameters(
    span: float, reach: float | None, is_anisotropic: bool
) -> tuple[Hyperparameter, ...]:
    """Return the range, and the two parameters of any anisotropy.

    `span` is the longest distance between places. If `reach` is given, the range is fixed at it.
    """
    log = np.log(span)
    known = Hyperparameter(RANGE, log - 2, log - 7, log + 2, log - 2, 1.5)
    stretches = (Hyperparameter(name, 0.0, -3.0, 3.0, 0.0, 1.0) for name in STRETCHES)
    return (
        known.held_at(np.log(reach)) if reach else known,
        *(stretches if is_anisotropic else ()),
    )


def scaled(places: np.ndarray, spatial: np.ndarray) -> np.ndarray:
    """Scale and stretch places, so that `correlation` of their distance is 0.14 at the range."""
    if len(spatial) > 1:
        east, diagonal = spatial[1:]
        places = places @ linalg.expm(-np.array([[east, diagonal], [diagonal, -east]]) / 2)
    return places * (np.sqrt(8) / np.exp(spatial[0]))


def ellipse(stretches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ratio of the longest range to the shortest, and the longest's bearing (0–180°)."""
    east, diagonal = stretches
    return np.exp(np.hypot(east, diagonal)), 90 - np.degrees(np.arctan2(diagonal, east)) / 2


@dataclass(frozen=True)
class MaternFields(Field):
    """What the Matérn fields on knots and without knots have in common.

    The hyperparameters are the SDs, then the range and any anisotropy, and then any correlation
    between years.
    """

    knots: np.ndarray  # the places at which the fields have values, a row each
    interpolation: sparse.csr_array  # (records, knots)
    years: np.ndarray  # rising whole numbers
    year_of: np.ndarray  # each record's position in `years`
    kind: YearlyKind = "independent"
    reach: float | None = None  # the range, if it is fixed
    is_anisotropic: bool = False

    @property
    @abstractmethod
    def span(self) -> float:
        """The longest distance, which sets the range's prior."""

    @property
    def has_yearly(self) -> bool:
        """Whether there are yearly fields as well as the lasting one."""
        return self.kind != "none"

    @cached_property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        sds = [standard_deviation("spatial sd")]
        if self.has_yearly:
            sds.append(standard_deviation("yearly field sd"))
        spatial = spatial_hyperparameters(self.span, self.reach, self.is_anisotropic)
        return (*sds, *spatial, *([_YEAR_CORRELATION] if self.kind == "ar1" else []))

    @property
    def spatial(self) -> slice:
        """Where the range and any stretches are among the hyperparameters."""
        start = 2 if self.has_yearly else 1
        return slice(start, start + 1 + 2 * self.is_anisotropic)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.years), len(self.knots)

    def projector(self) -> sparse.csr_array:
        return at_times(self.interpolation, self.year_of, len(self.years))

    def theta_of(self, values: Mapping[str, float]) -> np.ndarray:
        """Convert the hyperparameters' natural values to the scale of the search."""
        return np.array(
            [
                (np.arctanh if each is _YEAR_CORRELATION else np.log)(values[each.name])
                for each in self.hyperparameters
            ]
        )

    def at_one_place(self, theta: np.ndarray) -> np.ndarray:
        """The covariance between years of the lasting and yearly fields' sum."""
        return np.exp(2 * theta[0]) + self.in_time(theta)

    def root_at_one_place(self, theta: np.ndarray) -> np.ndarray:
        """A square R such that RRᵀ is `at_one_place`, which has rank 1 without yearly fields."""
        if self.has_yearly:
            return np.linalg.cholesky(self.at_one_place(theta))
        return np.full((len(self.years),) * 2, np.exp(theta[0]) / np.sqrt(len(self.years)))

    def in_time(self, theta: np.ndarray) -> np.ndarray:
        """The yearly fields' covariance between years at one place."""
        if not self.has_yearly:
            return np.zeros((len(self.years),) * 2)
        if self.kind == "random-walk":
            shape = np.minimum.outer(self.years, self.years) - self.years[0] + 1.0
        else:
            rho = np.tanh(theta[-1]) if self.kind == "ar1" else 0.0
            shape = rho ** np.abs(np.subtract.outer(self.years, self.years))
        return np.exp(2 * theta[1]) * shape

    def in_time_slope(self, theta: np.ndarray) -> np.ndarray:
        """Return the derivative of `in_time` by the year correlation's hyperparameter."""
        rho, gaps = np.tanh(theta[-1]), np.abs(np.subtract.outer(self.years, self.years))
        return np.exp(2 * theta[1]) * gaps * rho ** np.maximum(gaps - 1, 0) * (1 - rho**2)


NEIGHBOURS = 16
_NUGGET = 1e-6
_LEVELS = 14


def kriging(
    known: np.ndarray, places: np.ndarray, count: int = NEIGHBOURS
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return each place's kriging weights on its nearest `known` places, and its kriging
    variance.
    """
    nearest = scipy.spatial.KDTree(known).query(places, range(1, min(count, len(known)) + 1))[1]
    return _kriging(known, places, nearest)


def _kriging(
    known: np.ndarray, places: np.ndarray, nearest: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    count, weights, left = nearest.shape[1], np.empty(nearest.shape), np.empty(len(places))
    first, second = np.triu_indices(count, 1)
    for rows in chunks(len(places), 50 * count**2):
        offsets = (known[nearest[rows]] - places[rows, None]).transpose(2, 1, 0).copy()
        pairs = correlation(np.sqrt(sum((each[first] - each[second]) ** 2 for each in offsets)))
        among = np.full((count, count, offsets.shape[2]), 1 + _NUGGET)
        among[first, second] = among[second, first] = pairs
        towards = correlation(np.sqrt((offsets**2).sum(axis=0))).T
        weights[rows] = np.linalg.solve(among.T, towards[..., None])[..., 0]
        left[rows] = 1 - (weights[rows] * towards).sum(axis=1)
    pointers = count * np.arange(len(places) + 1)
    matrix = sparse.csr_array(
        (weights.ravel(), nearest.ravel(), pointers), (len(places), len(known))
    )
    return matrix, left.clip(0)


class Vecchia:
    """Draws a field a place at a time, each given its nearest among those drawn (Vecchia 1988)."""

    def __init__(self, places: np.ndarray) -> None:
        order = _coarse_to_fine(places)
        ordered, self._first = places[order], order[: 3 * NEIGHBOURS]
        first = ordered[: len(self._first)]
        among = correlations(first, first) + _NUGGET * np.eye(len(first))
        self._root = np.linalg.cholesky(among).astype(np.float32)
        nearest, rest = _earlier_neighbours(ordered, len(first)), order[len(first) :]
        weights, left = _kriging(places, places[rest], order[nearest])
        weights, sds = weights.astype(np.float32), np.sqrt(left, dtype=np.float32)[:, None]
        depth = np.zeros(len(places), int)
        for place, others in enumerate(nearest, len(first)):
            depth[place] = depth[others].max() + 1
        # Places of one depth do not depend on each other, so they are drawn together.
        waves = (np.flatnonzero(depth[len(first) :] == d + 1) for d in range(depth.max()))
        self._waves = [(rest[rows], weights[rows], sds[rows]) for rows in waves]

    def correlate(self, normals: np.ndarray) -> np.ndarray:
        """Turn independent single-precision normals (places, draws) into fields, in place."""
        normals[self._first] = self._root @ normals[self._first]
        for places, weights, sds in self._waves:
            normals[places] = weights @ normals + sds * normals[places]
        return normals


def _coarse_to_fine(places: np.ndarray) -> np.ndarray:
    """An order in which the early places are spread evenly, so that none is extrapolated far."""
    rng, level = np.random.default_rng(0), np.full(len(places), _LEVELS)
    unit = (places - places.min(axis=0))[:, :2] / max(np.ptp(places, axis=0).max(), 1e-300)
    for number in range(_LEVELS):  # each square of a finer and finer lattice gets one
        squares, within = np.divmod(unit * 1.5**number, 1)
        key = squares @ [1e6, 1]
        order = np.lexsort([row_squares(within - 0.5), level, key])
        first = order[np.diff(key[order], prepend=-1) > 0]
        level[first] = np.minimum(level[first], number)
        if level.max() < _LEVELS:
            break
    return np.argsort(level + rng.random(len(places)))


def _earlier_neighbours(places: np.ndarray, start: int) -> np.ndarray:
    """Find the nearest earlier places to each place from `start` onwards."""
    found = [np.zeros((0, NEIGHBOURS), int)]
    while start < len(places):
        stop = min(start + start // 4, len(places))
        tree, rows, count = (
            scipy.spatial.KDTree(places[:stop]),
            np.arange(start, stop),
            2 * NEIGHBOURS,
        )
        while True:
            nearest = tree.query(places[rows], min(count, stop))[1]
            is_earlier = nearest < rows[:, None]
            if is_earlier.sum(axis=1).min() >= NEIGHBOURS:
                break
            count *= 2
        is_kept = is_earlier & (is_earlier.cumsum(axis=1) <= NEIGHBOURS)
        found.append(nearest[is_kept].reshape(-1, NEIGHBOURS))
        start = stop
    return np.vstack(found)
