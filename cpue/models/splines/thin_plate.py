"""Thin plate regression splines (Wood 2003): a full spline, cut to its leading eigenvectors."""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from math import comb, factorial, gamma

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from cpue.engine.matrices import chunks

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
    places, centre = np.unique(x, axis=0), x.mean(axis=0)
    knots = places
    if len(places) > _MOST_KNOTS:  # in sorted order, so that the rows' order cannot matter
        knots = places[np.random.default_rng(1).permutation(len(places))[:_MOST_KNOTS]]
    weights, bending = _leading(knots.tobytes(), x.shape[1], size, order)

    def unscaled(values: np.ndarray) -> np.ndarray:
        distinct, where = np.unique(values, axis=0, return_inverse=True)
        pieces = chunks(len(distinct), 8 * len(knots))
        curved = np.vstack([_radial(distinct[at], knots, order) @ weights for at in pieces])
        return np.hstack([curved, _polynomials(distinct - centre, order)])[where.ravel()]

    scale = np.sqrt((unscaled(knots) ** 2).mean(axis=0))
    penalty = np.pad(bending, (0, size - len(bending))) / np.outer(scale, scale)
    return lambda values: unscaled(values) / scale, penalty


@lru_cache(maxsize=8)  # a step plot or a selection builds the same smooth many times
def _leading(data: bytes, dimensions: int, size: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse.linalg import eigsh

    knots = np.frombuffer(data).reshape(-1, dimensions)
    radial = _radial(knots, knots, order)
    if len(knots) <= max(300, 4 * size):
        values, vectors = linalg.eigh(radial)
    else:
        start = np.random.default_rng(0).standard_normal(len(knots))
        values, vectors = eigsh(radial, size, v0=start, tol=1e-10)
    largest = np.argsort(-np.abs(values))[:size]
    values, vectors = values[largest], vectors[:, largest]
    side = vectors.T @ _polynomials(knots - knots.mean(axis=0), order)
    free = linalg.qr(side)[0][:, side.shape[1] :]
    return vectors @ free, free.T @ (free * values[:, None])


def _radial(x: np.ndarray, knots: np.ndarray, order: int) -> np.ndarray:
    d, squares = x.shape[1], cdist(x, knots, "sqeuclidean")
    scale = np.pi ** (d / 2) * factorial(order - 1) * 4**order
    if d % 2:
        return gamma(d / 2 - order) / scale * np.sqrt(squares) * squares ** (order - (d + 1) // 2)
    power = order - d // 2
    logs = np.log(np.maximum(squares, 1e-300))
    return (-1) ** (power + 1) / (scale * factorial(power)) * logs * squares**power


def _polynomials(x: np.ndarray, order: int) -> np.ndarray:
    powers = [p for p in product(range(order), repeat=x.shape[1]) if sum(p) < order]
    return np.column_stack([np.prod(x ** np.array(power), axis=1) for power in powers])
