"""The leading eigenvectors of a dense symmetric matrix, by the block Lanczos method.

ARPACK multiplies one vector at a time, so it waits on memory and takes four times as long.
"""

import numpy as np
from scipy import linalg

from cpue.threads import in_threads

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
