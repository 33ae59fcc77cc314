"""Tools for dense and sparse matrices, and for finding a design's aliased columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from cpue.parallel import in_threads

CHUNK_CELLS = 4_000_000  # the size of any dense scratch matrix
_WORTH_SPLITTING = 12
_ROWS_AT_A_TIME = 2048  # of full columns, which then stay in cache


class Root(NamedTuple):
    """A square root of a covariance matrix, which is `own` `own`ᵀ + `shared` `shared`ᵀ."""

    own: sparse.csr_array
    shared: np.ndarray

    def of(self, rows: Any) -> "Root":
        """Return the root of the covariance of `rows` @ x, where this is the root for x."""
        return Root(sparse.csr_array(rows @ self.own), rows @ self.shared)

    def rows(self, at: slice) -> "Root":
        return Root(self.own[at], self.shared[at])

    def variances(self) -> np.ndarray:
        return sparse_row_squares(self.own) + row_squares(self.shared)

    def covariance(self) -> np.ndarray:
        return (self.own @ self.own.T).toarray() + self.shared @ self.shared.T


class Columns:
    """A design matrix whose full columns, such as a smooth's, are multiplied by BLAS."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix, self._transposed = matrix, matrix.T
        self._used: tuple[np.ndarray, sparse.csr_array] | None = None
        is_full = full_columns(matrix, 0.15)
        self._is_split = np.count_nonzero(is_full) >= _WORTH_SPLITTING
        if self._is_split:
            self._full, self._thin = np.flatnonzero(is_full), np.flatnonzero(~is_full)
            self._dense, self._sparse = matrix[:, self._full].toarray(), matrix[:, self._thin]
            self._sparse_transposed = self._sparse.T

    def times(self, values: np.ndarray, rows: Any = None) -> np.ndarray:
        def some(matrix: Any) -> Any:
            return matrix if rows is None else matrix[rows]

        if not self._is_split:
            return some(self.matrix) @ values
        product = some(self._dense) @ values[self._full]
        product += some(self._sparse) @ values[self._thin]
        return product

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        if not self._is_split:
            return self._transposed @ values
        result = np.empty((self.matrix.shape[1], *values.shape[1:]))
        result[self._full] = self._dense.T @ values
        result[self._thin] = self._sparse_transposed @ values
        return result

    def cross_product(self, weights: np.ndarray) -> Any:
        if not self._is_split:
            return self._transposed @ scale_rows(self.matrix, weights)
        is_positive = weights.min() >= 0

        def among_full(rows: slice) -> np.ndarray:
            if not is_positive:
                return self._dense[rows].T @ scale_rows(self._dense[rows], weights[rows])
            root = scale_rows(self._dense[rows], np.sqrt(weights[rows]))
            return root.T @ root  # BLAS does half the work for this form

        weighted = scale_rows(self._sparse, weights).T
        full = sum(in_threads(among_full, self._pieces))
        between = as_sparse(weighted @ self._dense)
        blocks = [
            [as_sparse(np.asarray(full)), between.T.tocsr()],
            [between, sparse.csr_array(weighted @ self._sparse)],
        ]
        order = np.argsort(np.r_[self._full, self._thin])
        return sparse.block_array(blocks, format="csr")[order][:, order]

    def variances(self, root: Root) -> np.ndarray:
        """Return the variance of each row @ x, where `root` is the root of x's covariance."""
        own, shared = root
        used = np.flatnonzero(np.diff(own.indptr))  # the same few columns at every call
        if self._used is None or not np.array_equal(used, self._used[0]):
            self._used = used, self.matrix[:, used]
        variances = sparse_row_squares(self._used[1] @ own[used])
        pieces = self._pieces if self._is_split else chunks(len(variances), shared.shape[1])
        squares = in_threads(lambda rows: row_squares(self.times(shared, rows)), pieces)
        return variances + np.concatenate([*squares])

    @cached_property
    def _pieces(self) -> list[slice]:
        starts = range(0, self.matrix.shape[0], _ROWS_AT_A_TIME)
        return [slice(start, start + _ROWS_AT_A_TIME) for start in starts]


def at_times(sites: sparse.csr_array, times: np.ndarray, count: int) -> sparse.csr_array:
    """Expand each row's weights on sites into weights on `count` times × sites, at its own time."""
    width = sites.shape[1]
    columns = sites.indices + width * np.repeat(times, np.diff(sites.indptr))
    return sparse.csr_array((sites.data, columns, sites.indptr), shape=(len(times), count * width))


def full_columns(matrix: sparse.csr_array, share: float) -> np.ndarray:
    """Which columns have an entry in more than `share` of the rows."""
    return np.bincount(matrix.indices, minlength=matrix.shape[1]) > share * matrix.shape[0]


def column_means(matrix: sparse.csr_array) -> np.ndarray:
    """As `mean(axis=0)`, which would copy the matrix."""
    return np.ones(matrix.shape[0]) @ matrix / matrix.shape[0]


def consecutive_slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(int(start), int(stop)) for start, stop in pairwise(np.cumsum([0, *sizes]))]


def chunks(count: int, width: int) -> list[slice]:
    """Slice `count` rows into pieces, so that a dense piece with `width` columns stays small."""
    size = max(1, CHUNK_CELLS // max(width, 1))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def as_sparse(values: np.ndarray) -> sparse.csr_array:
    """As `csr_array(values)`, but several times quicker where few values are zero."""
    is_set = values != 0
    columns = np.broadcast_to(np.arange(values.shape[1], dtype=np.int32), values.shape)[is_set]
    pointers = np.r_[0, np.count_nonzero(is_set, axis=1).cumsum()]
    pointers = pointers.astype(np.int32 if pointers[-1] < 2**31 else np.int64)
    return sparse.csr_array((values[is_set], columns, pointers), shape=values.shape)


def distinct_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique(values, axis=0, return_inverse=True)`, in a fifth of the time."""
    order = np.lexsort(values.T[::-1])
    ordered, is_new = values[order], np.ones(len(values), dtype=bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    where = np.empty_like(order)
    where[order] = is_new.cumsum() - 1
    return ordered[is_new], where


def scale_rows(matrix: Any, scale: np.ndarray) -> Any:
    if not sparse.issparse(matrix):
        return matrix * scale[:, None]
    data = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def add_product(total: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """`total` += `left` @ `right` in single precision, with no copy of a contiguous `total`."""
    assert total.dtype == np.float32 and total.flags.c_contiguous
    linalg.blas.sgemm(1, right.T, left.T, 1, total.T, overwrite_c=True)


def row_squares(matrix: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", matrix, matrix)


def sparse_row_squares(matrix: sparse.csr_array) -> np.ndarray:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.bincount(rows, matrix.data**2, matrix.shape[0]).astype(float)


def triangular_inverse(lower: np.ndarray) -> np.ndarray:
    return linalg.lapack.dtrtri(lower, lower=1)[0] if len(lower) else lower


def row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """The Kronecker product of each pair of rows."""
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    paired = right[rows].tocoo()
    columns = left.indices[paired.row].astype(np.int64) * right.shape[1] + paired.col
    return sparse.csr_array(
        (left.data[paired.row] * paired.data, (rows[paired.row], columns)),
        shape=(left.shape[0], left.shape[1] * right.shape[1]),
    )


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
