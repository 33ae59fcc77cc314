"""Place a graph's nodes so that their straight distances are close to its shortest paths."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from cpue.engine.matrices import row_squares

DIMENSIONS = 6
_LANDMARKS, _ROUNDS = 100, 50


def unbent(links: sparse.csr_array, used: np.ndarray) -> np.ndarray:
    """For a connected graph. The landmarks are spread among the `used` nodes.

    Classical scaling gets the long paths right. Stress majorisation then mends the short ones,
    which are those that a correlation depends on (Ortmann, Klimenta & Brandes 2016).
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
    """Each is the farthest from those before. Also every node's paths to them."""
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
