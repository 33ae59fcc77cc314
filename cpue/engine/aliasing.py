"""Find the design columns that earlier ones already explain."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

_TOLERANCE = 1e-10  # of a column's sum of squares that is its own


def independent_columns(
    design: sparse.csr_array, groups: Sequence[slice]
) -> tuple[np.ndarray, sparse.csr_array]:
    """A mask of the columns to keep, earlier groups first, and a basis of the null space.

    A row of design values can be estimated only if it is orthogonal to that null space.
    """
    cross = sparse.csr_array(design.T @ design)
    norms = np.sqrt(cross.diagonal())
    used = np.flatnonzero(norms > 0)
    gram = cross[used][:, used].toarray() / norms[used] / norms[used, None]
    kept, lower = np.zeros(0, dtype=int), np.zeros((0, 0))
    for group in groups:
        own = np.flatnonzero((used >= group.start) & (used < group.stop))
        explained = _forward(lower, gram[np.ix_(kept, own)])
        remainder = gram[np.ix_(own, own)] - explained.T @ explained
        if remainder.diagonal().max(initial=0) > _TOLERANCE:
            root, order, rank, _ = linalg.lapack.dpstrf(remainder, tol=_TOLERANCE, lower=1)
            order = order[:rank] - 1
            padding = np.zeros((len(kept), rank))
            lower = np.block([[lower, padding], [explained.T[order], np.tril(root[:rank, :rank])]])
            kept = np.r_[kept, own[order]]

    mask = np.zeros(len(norms), dtype=bool)
    mask[used[kept]] = True
    aliased = np.flatnonzero(~mask[used])
    weights = linalg.cho_solve((lower, True), gram[np.ix_(kept, aliased)]) if len(aliased) else 0
    weights = weights * norms[used[aliased]] / norms[used[kept], None]
    identity = sparse.eye_array(len(norms), format="csc")
    place = sparse.csr_array(identity[:, used[aliased]].T @ identity[:, ~mask])
    null = identity[:, ~mask] - identity[:, used[kept]] @ sparse.csr_array(weights) @ place
    return mask, sparse.csr_array(null)


def _forward(lower: np.ndarray, values: np.ndarray) -> np.ndarray:
    return linalg.solve_triangular(lower, values, lower=True) if values.size else values
