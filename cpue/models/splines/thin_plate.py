"""Thin plate regression splines (Wood 2003): a full spline, cut to its leading eigenvectors."""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from math import comb, factorial, gamma

import numpy as np
import scipy
from scipy import linalg

from cpue.engine.matrices import chunks, distinct_rows
from cpue.models.splines.lanczos import leading_eigenvectors
from cpue.threads import in_threads

_MOST_KNOTS = 2000


def usual_order(dimensions: int) -> int:
    return (dimensions + 1) // 2 + 1


def polynomial_count(dimensions: int, order: int) -> int:
    """How many polynomials the penalty leaves alone."""
    return comb(order + dimensions - 1, dimensions)


def thin_plate(
    x: np.ndarray, size: int, order: int
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """The basis and its penalty. Each column has a mean square of 1 over the distinct `x`."""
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
