"""A Matérn field at one place, given its values at the nearest others. Places are `scaled`."""

import numpy as np
import scipy
from scipy import sparse

from cpue.engine.matern import correlation, correlations
from cpue.engine.matrices import chunks, row_squares

NEIGHBOURS = 16
_NUGGET = 1e-6
_LEVELS = 14


def kriging(
    known: np.ndarray, places: np.ndarray, count: int = NEIGHBOURS
) -> tuple[sparse.csr_array, np.ndarray]:
    """Each place's weights on its nearest `known`, and the share of variance that they leave."""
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
        """In place, from independent single-precision normals of shape (places, draws)."""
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
    """For each place from `start` on, its nearest among those before it."""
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
