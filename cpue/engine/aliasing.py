"""Find the design columns that earlier ones already explain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from cpue.engine.matrices import Columns, as_sparse, full_columns

_TOLERANCE = 1e-10  # of a column's sum of squares that is its own
_TOLERANCE_OF_LENGTH = 1e-7  # the same, of a covariate's length; it is R's
_NEARLY_COLLINEAR = 1e-6


@dataclass(frozen=True)
class Conditioner:
    columns: sparse.csr_array  # design @ `change`; zero where earlier covariates explain one
    change: sparse.csr_array  # upper triangular
    log_det: float


def conditioner(design: sparse.csr_array, eligible: np.ndarray) -> Conditioner | None:
    """Make covariates orthogonal in turn, if they are so nearly collinear that it matters.

    A cross-product loses twice the digits that its columns do, so this works on the columns.
    """
    chosen = np.flatnonzero(eligible & full_columns(design, 0.9))
    if len(chosen) < 2:
        return None
    values = np.asfortranarray(design[:, chosen].toarray())
    lengths = np.linalg.norm(values, axis=0)
    scale = np.where(lengths > 0, lengths, 1.0)
    if linalg.eigvalsh(values.T @ values / scale / scale[:, None])[0] > _NEARLY_COLLINEAR:
        return None
    values /= scale
    change = np.diag(1 / scale)
    for column in range(len(chosen)):
        for _ in range(2):  # Gram-Schmidt is exact enough only when done twice
            shares = values[:, :column].T @ values[:, column]
            values[:, column] -= values[:, :column] @ shares
            change[:, column] -= change[:, :column] @ shares
        own = np.linalg.norm(values[:, column])
        values[:, column] *= 1 / own if own > _TOLERANCE_OF_LENGTH else 0
        change[:, column] /= own if own > _TOLERANCE_OF_LENGTH else 1
    identity = sparse.eye_array(design.shape[1], format="csr")
    place = identity[chosen]
    others = identity - place.T @ place
    return Conditioner(
        sparse.csr_array(design @ others + as_sparse(values * scale) @ place),
        sparse.csr_array(others + place.T @ sparse.csr_array(change * scale) @ place),
        float(np.log(change.diagonal() * scale).sum()),
    )


def independent_columns(
    design: sparse.csr_array, groups: Sequence[slice]
) -> tuple[np.ndarray, sparse.csr_array]:
    """A mask of the columns to keep, earlier groups first, and a basis of the null space.

    A row of design values can be estimated only if it is orthogonal to that null space.
    """
    steadier = conditioner(design, np.ones(design.shape[1], dtype=bool))
    if steadier is None:
        return _by_cross_products(design, groups)
    mask, null = _by_cross_products(steadier.columns, groups)
    return mask, sparse.csr_array(steadier.change @ null)


def _by_cross_products(
    design: sparse.csr_array, groups: Sequence[slice]
) -> tuple[np.ndarray, sparse.csr_array]:
    cross = sparse.csr_array(Columns(design).cross_product(np.ones(design.shape[0])))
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
