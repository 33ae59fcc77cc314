"""Spline bases and their penalties, as arrays (Wood 2017, chapter 5)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product
from math import comb, factorial, gamma, prod
from typing import Any

import numpy as np
import scipy
from scipy import linalg

from cpue.engine.matrices import chunks, distinct_rows
from cpue.parallel import in_threads

Curves = Callable[..., np.ndarray]


def natural_splines(knots: np.ndarray) -> Curves:
    """Return the natural cubic splines that are 1 at one knot and 0 at all the others."""
    from scipy.interpolate import CubicSpline

    return _straight_beyond(CubicSpline(knots, np.eye(len(knots)), bc_type="natural"), knots)


def periodic_splines(knots: np.ndarray) -> Curves:
    """Return the cyclic cubic splines, for a cycle whose last knot is the same as its first."""
    from scipy.interpolate import CubicSpline

    count = len(knots) - 1
    return CubicSpline(knots, np.eye(count)[np.arange(count + 1) % count], bc_type="periodic")


def b_splines(knots: np.ndarray, degree: int) -> Curves:
    """Return B-splines, extrapolated linearly beyond the range in which they sum to 1."""
    from scipy.interpolate import BSpline

    spline = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    return _straight_beyond(spline, knots[degree : len(knots) - degree])


def curvature_penalty(curves: Curves, knots: np.ndarray) -> np.ndarray:
    """Return the penalty ∫ f″². Two Gauss points between each pair of knots make it exact."""
    half = np.diff(knots) / 2
    points = (knots[:-1] + half + np.outer([-1, 1], half) / np.sqrt(3)).ravel()
    second = curves(points, 2)
    return second.T @ (second * np.tile(half, 2)[:, None])


def _straight_beyond(spline: Any, knots: np.ndarray) -> Curves:
    def curves(values: np.ndarray, derivative: int = 0) -> np.ndarray:
        inside = np.clip(values, knots[0], knots[-1])
        if derivative:
            return spline(inside, derivative)
        return spline(inside) + spline(inside, 1) * (values - inside)[:, None]

    return curves


# The leading eigenvectors of a dense symmetric matrix, by the block Lanczos method.
#
# ARPACK multiplies one vector at a time, which takes four times as long.

_BLOCK = 16
_TOLERANCE = 1e-7  # of a vector's residual, against its eigenvalue
_ROUNDING = 1e-14  # the same, against the largest


def leading_eigenvectors(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` eigenvalues of greatest size, and their vectors as columns."""
    size = len(matrix)
    if size <= max(300, 4 * count):
        return _largest(matrix, count)
    basis, images = np.empty((2, size, size))  # by rows; only those that are reached take memory
    block, check_at = np.random.default_rng(0).standard_normal((_BLOCK, size)), 5 * count // 2 + 64
    halves = [rows.T for rows in np.array_split(matrix, 2)]
    for stop in range(_BLOCK, size + 1, _BLOCK):
        start = stop - _BLOCK
        for _ in range(2):  # the first pass may leave little but rounding errors
            block = block - (block @ basis[:start].T) @ basis[:start]
            block = linalg.qr(block.T, mode="economic", check_finite=False)[0].T
        basis[start:stop] = block
        images[start:stop] = block = np.hstack([*in_threads(block.__matmul__, halves)])
        if stop >= check_at:
            values, mixes = _largest(basis[:stop] @ images[:stop].T, count)
            vectors = basis[:stop].T @ mixes
            residuals = np.linalg.norm(images[:stop].T @ mixes - vectors * values, axis=0)
            if (residuals <= _TOLERANCE * abs(values) + _ROUNDING * abs(values[0])).all():
                return values, vectors
            check_at = stop + stop // 10
    return _largest(matrix, count)


def _largest(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = linalg.eigh(matrix, driver="evd")
    largest = np.argsort(-np.abs(values))[:count]
    return values[largest], vectors[:, largest]


_MOST_KNOTS = 2000


def usual_order(dimensions: int) -> int:
    return (dimensions + 1) // 2 + 1


def polynomial_count(dimensions: int, order: int) -> int:
    """Return the dimension of a thin plate penalty's null space, which holds the polynomials."""
    return comb(order + dimensions - 1, dimensions)


def thin_plate(
    x: np.ndarray, size: int, order: int
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """Return a thin plate regression spline's basis and penalty.

    Each column of the basis has a mean square of 1 over the distinct values of `x`.
    """
    places, centre = distinct_rows(x)[0], x.mean(axis=0)
    knots = places
    if len(places) > _MOST_KNOTS:  # in sorted order, so that the rows' order cannot matter
        knots = places[np.random.default_rng(1).permutation(len(places))[:_MOST_KNOTS]]
    weights, bending, squares = _leading(knots.tobytes(), x.shape[1], size, order)
    scale = np.sqrt(np.r_[squares, (_polynomials(knots - centre, order) ** 2).mean(axis=0)])

    def basis(values: np.ndarray) -> np.ndarray:
        distinct, where = distinct_rows(values)
        pieces = [distinct[at] for at in chunks(len(distinct), 16 * len(knots))]
        curved = np.vstack([*in_threads(lambda at: _radial(at, knots, order) @ weights, pieces)])
        return (np.hstack([curved, _polynomials(distinct - centre, order)]) / scale)[where]

    return basis, np.pad(bending, (0, size - len(bending))) / np.outer(scale, scale)


@lru_cache(maxsize=8)  # a step plot or a selection builds the same smooth many times
def _leading(data: bytes, dimensions: int, size: int, order: int) -> tuple[np.ndarray, ...]:
    """The curves' weights on the knots, their penalty, and their mean squares at the knots."""
    knots = np.frombuffer(data).reshape(-1, dimensions)
    radial = np.empty((len(knots), len(knots)))
    for rows in chunks(len(knots), 16 * len(knots)):
        radial[rows] = _radial(knots[rows], knots, order)
    values, vectors = leading_eigenvectors(radial, size)
    side = vectors.T @ _polynomials(knots - knots.mean(axis=0), order)
    free = linalg.qr(side)[0][:, side.shape[1] :]
    bent = free * values[:, None]
    return vectors @ free, free.T @ bent, (bent**2).sum(axis=0) / len(knots)


def _radial(x: np.ndarray, knots: np.ndarray, order: int) -> np.ndarray:
    d, squares = x.shape[1], scipy.spatial.distance.cdist(x, knots, "sqeuclidean")
    scale, power = np.pi ** (d / 2) * factorial(order - 1) * 4**order, order - (d + 1) // 2
    if d % 2:
        values = np.sqrt(squares)
        values *= gamma(d / 2 - order) / scale
    else:
        values = np.maximum(squares, 1e-300)
        np.log(values, out=values)
        values *= (-1) ** (power + 1) / (scale * factorial(power))
    for _ in range(power):
        values *= squares
    return values


def _polynomials(x: np.ndarray, order: int) -> np.ndarray:
    powers = [p for p in product(range(order), repeat=x.shape[1]) if sum(p) < order]
    return np.column_stack([np.prod(x ** np.array(power), axis=1) for power in powers])


BASES = ("tp", "ts", "cr", "cs", "cc", "ps")
_SHRINKAGE = 0.1


@dataclass(frozen=True, eq=False)
class Margin:
    """The basis and penalty of a smooth, or of one margin of a tensor product."""

    basis: Callable[[np.ndarray], np.ndarray]  # of (rows, dimensions)
    penalty: np.ndarray
    free: int  # the dimension of the penalty's null space

    def changed(self, change: np.ndarray, free: int) -> "Margin":
        return Margin(lambda x: self.basis(x) @ change, change.T @ self.penalty @ change, free)

    def centred(self, x: np.ndarray) -> "Margin":
        return self.changed(sum_to_zero(self.basis(x)), max(self.free - 1, 0))

    def by_heights(self, x: np.ndarray) -> "Margin":
        """Reparameterise by the curve's values at evenly spaced points, for a tensor product."""
        heights = self.basis(np.linspace(x.min(), x.max(), len(self.penalty))[:, None])
        if np.linalg.cond(heights) > 1e10:
            return self
        return self.changed(np.linalg.inv(heights), self.free)


def sum_to_zero(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the coefficients whose function has a mean of zero."""
    return linalg.qr(columns.mean(axis=0)[:, None])[0][:, 1:]


def make_margin(
    name: str, x: np.ndarray, size: int, order: tuple[int, int], period: float | None = None
) -> Margin:
    """Build a basis by its mgcv name.

    `order` holds a P-spline's degree minus 1, and then the order of the derivative that is
    penalised.
    """
    if name in ("tp", "ts"):
        basis, penalty = thin_plate(x, size, order[1])
        margin = Margin(basis, penalty, polynomial_count(x.shape[1], order[1]))
        return _shrunk(margin, 1.0) if name == "ts" else margin
    distinct = np.unique(x)
    if name == "ps":
        ends = distinct[[0, -1]] + np.array([-1, 1]) * np.ptp(distinct) / 1000
        degree, spans = order[0] + 1, size - order[0] - 1
        knots = ends[0] + np.ptp(ends) * np.arange(-degree, spans + degree + 1) / spans
        spline, steps = b_splines(knots, degree), np.diff(np.eye(size), order[1], axis=0)
        return Margin(lambda values: spline(values[:, 0]), steps.T @ steps, order[1])
    if period is not None:
        spare = max(period - np.ptp(distinct), 0) / 2
        inside = distinct[distinct < distinct[0] - spare + period]
        distinct = np.union1d(inside, distinct[0] - spare + np.array([0, period]))
    knots = np.quantile(distinct, np.linspace(0, 1, size))
    spline = (periodic_splines if name == "cc" else natural_splines)(knots)
    penalty = curvature_penalty(spline, knots)
    margin = Margin(lambda values: spline(values[:, 0]), penalty, 1 if name == "cc" else 2)
    return _shrunk(margin, _SHRINKAGE) if name == "cs" else margin


def _shrunk(margin: Margin, ratio: float) -> Margin:
    """Add a small penalty on the null space, so that the whole smooth can shrink to zero."""
    values, vectors = linalg.eigh(margin.penalty)
    ratios = ratio ** np.arange(margin.free)[::-1]
    values[: margin.free] = values[margin.free] * _SHRINKAGE * ratios
    return Margin(margin.basis, (vectors * values) @ vectors.T, 0)


class PenalisedBasis:
    """A smooth in mixed-model form, in which all its penalties are diagonal.

    The first `free` columns are unpenalised. Penalty j on the rest is diag(`weights`[j]).
    """

    def __init__(self, margins: Sequence[Margin], x: Sequence[np.ndarray], centre: bool) -> None:
        self._margins = margins
        columns = self._product(x)
        sizes = [len(margin.penalty) for margin in margins]
        penalties = [
            np.kron(np.kron(np.eye(prod(sizes[:j])), m.penalty), np.eye(prod(sizes[j + 1 :])))
            for j, m in enumerate(margins)
        ]
        self.free = prod(margin.free for margin in margins)
        allowed = sum_to_zero(columns) if centre else np.eye(columns.shape[1])
        self.free -= centre and self.free > 0
        penalties = [allowed.T @ each @ allowed / linalg.norm(each, 2) for each in penalties]
        values, vectors = linalg.eigh(sum(penalties))
        curved = vectors[:, self.free :] / np.sqrt(values[self.free :].clip(1e-14 * values[-1]))
        if len(penalties) > 1:
            # Once their sum is the identity, these penalties share their eigenvectors.
            mixed = sum(np.pi**j * each for j, each in enumerate(penalties))
            curved = curved @ linalg.eigh(curved.T @ mixed @ curved)[1]
        diagonalised = [curved.T @ each @ curved for each in penalties]
        weights = np.array([each.diagonal() for each in diagonalised])
        self.is_separable = all(
            np.abs(e - np.diag(e.diagonal())).max() < 1e-4 for e in diagonalised
        )

        change = allowed @ np.hstack([vectors[:, : self.free], curved])
        columns = columns @ change
        scale = np.sqrt((columns**2).mean(axis=0)).clip(1e-150)
        self._change, self.fitted = change / scale, columns / scale
        self.weights = np.where(weights > 1e-9, weights, 0) / scale[self.free :] ** 2
        # With every SD at 1, the function's prior variance is then 1.
        self.weights *= (1 / self.weights.sum(axis=0)).sum()

    def __call__(self, x: Sequence[np.ndarray]) -> np.ndarray:
        return self._product(x) @ self._change

    def _product(self, x: Sequence[np.ndarray]) -> np.ndarray:
        bases = [margin.basis(own) for margin, own in zip(self._margins, x, strict=True)]
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), bases)
