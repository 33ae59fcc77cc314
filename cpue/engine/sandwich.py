"""Cluster-robust (sandwich) covariances of linear functions of a static model's effects.

With H = XᵀWX + Q, the error in L β̂ is L H⁻¹ (Xᵀs − Qβ), where s holds the records' scores. The
model takes the variance of s to be W. The sandwich instead sums each cluster's own scores, and
leaves the share of the prior precision Q, which is the random effects' uncertainty, as it is.

Fitted scores are too small, so each cluster's are multiplied by (I − P)^−½, where P is its block of
the hat matrix. This is Bell and McCaffrey's CR2, which is unbiased when the model is right.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.matrices import CHUNK_CELLS, Columns, Root, chunks, scale_rows

_LARGEST_BATCHED = 100  # records in a cluster; a larger one is first reduced to its design's rank
_LEAST_FREEDOM = 1e-6  # of 1 − leverage; below it, a cluster alone determines its own fit
_SCRATCH_CELLS = CHUNK_CELLS // 4


class ClusterScores:
    """One likelihood's scores, corrected for leverage. `cluster` numbers each record's cluster."""

    def __init__(self, posterior: GaussianPosterior, cluster: np.ndarray) -> None:
        self.static, self.cluster = posterior.problem.static, cluster
        conditional, self.dispersion = posterior.error_model()
        self._factor = conditional.factor
        self._information = self.static.columns.cross_product(conditional.weights)
        if conditional.weights.min() <= 0:  # a hat matrix needs positive weights
            conditional = posterior.state.conditional
        self.weights = conditional.weights
        root = conditional.factor.root.of(self.static.mixing)
        self.scores, absorbed = _corrected(
            self.static.columns, root, self.weights, posterior.state.mode.dual, cluster
        )
        self._absorbed = absorbed @ self.static.columns.matrix
        self._order = np.argsort(cluster, kind="stable")
        self._sorted = cluster[self._order]

    def responses(self, slopes: np.ndarray) -> np.ndarray:
        """Return H⁻¹Lᵀ in the design's columns, where L is the functions' `slopes` by the
        effects.
        """
        return self.static.mixing @ self._factor.solve(self.static.transform.T @ slopes.T)

    def assumed(self, responses: np.ndarray) -> np.ndarray:
        """Return the covariance that the model attributes to the records' errors."""
        return self.dispersion * responses.T @ (self._information @ responses)

    def absorbed(self, responses: np.ndarray) -> np.ndarray:
        """The part of `assumed` that leaves no residual, as in a year with one cluster."""
        root = self._absorbed @ responses
        return self.dispersion * root.T @ root

    def sums(self, responses: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return these clusters' errors in each function, and their variances under the model."""
        rows = self._order[slice(*np.searchsorted(self._sorted, [start, stop]))]
        moves = self.static.columns.times(responses, rows)
        places = self.cluster[rows] - start, np.arange(len(rows))
        scores, weights = (
            sparse.csr_array((each[rows], places), (stop - start, len(rows)))
            for each in (self.scores, self.weights)
        )
        return scores @ moves, self.dispersion * (weights @ moves**2)


def sandwich(parts: Sequence[ClusterScores], responses: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The assumed, observed and absorbed covariances, and each variance's degrees of freedom.

    The parts share their clusters, and a cluster's scores are summed over them.

    The degrees of freedom are Satterthwaite's for a weighted mean of the clusters, each weighted by
    its share of the variance. That gives G − 1 for G clusters of one size, and fewer otherwise.
    """
    pairs = list(zip(parts, responses, strict=True))
    assumed = np.sum([part.assumed(own) for part, own in pairs], axis=0)
    observed, moments = np.zeros(assumed.shape), np.zeros((4, len(assumed)))
    ends = np.bincount(np.concatenate([part.cluster for part in parts])).cumsum()
    width = max(len(assumed), 64)  # the design's full columns are copied too
    cuts = np.searchsorted(ends, np.arange(0, ends[-1], _SCRATCH_CELLS // width))
    for start, stop in pairwise(np.unique([0, *cuts, len(ends)])):
        errors, variances = np.sum([part.sums(own, start, stop) for part, own in pairs], axis=0)
        observed += errors.T @ errors
        shares = (variances / assumed.diagonal().clip(1e-300)).clip(0, 1 - _LEAST_FREEDOM)
        overlaps = shares**2 / (1 - shares)
        moments += [each.sum(axis=0) for each in (shares, shares**2, overlaps, overlaps**2)]
    total, squares, overlap, overlap_squares = moments
    spread = (squares + overlap**2 - overlap_squares).clip(1e-300)
    absorbed = np.sum([part.absorbed(own) for part, own in pairs], axis=0)
    return [assumed, observed, absorbed, np.maximum(total**2 / spread, 1)]


def _corrected(
    columns: Columns, root: Root, weights: np.ndarray, scores: np.ndarray, cluster: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """The CR2 scores, and a row over the records for each direction that has a leverage of 1."""
    scale = np.sqrt(weights)
    residuals = scores / scale
    absorbed = [sparse.csr_array((0, len(scores)))]
    for rows in _batches(cluster, root.shared.shape[1]):
        correct = _in_batch if rows.shape[1] <= _LARGEST_BATCHED else _in_large_cluster
        residuals[rows], which, directions = correct(columns, root, scale, rows, residuals[rows])
        if len(which):
            at = rows[which]
            pointers = at.shape[1] * np.arange(len(at) + 1)
            entries = (directions * scale[at]).ravel(), at.ravel(), pointers
            absorbed.append(sparse.csr_array(entries, (len(at), len(scores))))
    return residuals * scale, sparse.vstack(absorbed, format="csr")


def _batches(cluster: np.ndarray, width: int) -> Iterator[np.ndarray]:
    """The rows of clusters that have the same size, as (clusters, records)."""
    sizes = np.bincount(cluster)[cluster]
    order = np.lexsort((cluster, sizes))
    for same in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        size = sizes[same[0]]
        rows = same.reshape(-1, size)
        cells = CHUNK_CELLS if size > _LARGEST_BATCHED else 4 * size * max(size, width)
        yield from (rows[some] for some in chunks(len(rows), cells))


def _rescaled(hats: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(I − P)^−½ r for each cluster; then the cluster and the direction of each leverage of 1."""
    leverages, vectors = np.linalg.eigh(hats)
    is_free = leverages < 1 - _LEAST_FREEDOM
    factors = is_free / np.sqrt(np.where(is_free, 1 - leverages, 1))
    rotated = factors * np.einsum("gij,gi->gj", vectors, residuals)
    which, direction = np.nonzero(~is_free)
    return np.einsum("gij,gj->gi", vectors, rotated), which, vectors[which, :, direction]


def _in_batch(
    columns: Columns, root: Root, scale: np.ndarray, rows: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size, flat = rows.shape[1], rows.ravel()
    shared = scale_rows(columns.times(root.shared, flat), scale[flat]).reshape(*rows.shape, -1)
    hats = shared @ shared.mT
    own = scale_rows(columns.matrix[flat] @ root.own, scale[flat]).tocoo()
    # Each cluster gets columns to itself, so that the product pairs only its own records.
    apart = np.unique(own.row // size * np.int64(own.shape[1]) + own.col, return_inverse=True)[1]
    own = sparse.csr_array((own.data, (own.row, apart)), (len(flat), own.nnz + 1))
    pairs = (own @ own.T).tocoo()
    hats[pairs.row // size, pairs.row % size, pairs.col % size] += pairs.data
    return _rescaled(hats, residuals)


def _in_large_cluster(
    columns: Columns, root: Root, scale: np.ndarray, rows: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hat matrix acts only within the span of the cluster's design, so work in its basis."""
    design = scale_rows(columns.matrix[rows[0]], scale[rows[0]])
    used = np.flatnonzero(np.bincount(design.indices))
    design = design[:, used]
    design = design.toarray() if np.prod(design.shape) < _SCRATCH_CELLS else design
    cross = design.T @ design
    cross = cross.toarray() if sparse.issparse(cross) else cross
    norms = np.sqrt(cross.diagonal()).clip(1e-150)
    lower, pivots, rank, _ = linalg.lapack.dpstrf(cross / np.outer(norms, norms), 1e-11, lower=1)
    pivots = pivots - 1
    lower = np.tril(lower)[:, :rank] * norms[pivots, None]
    spanning, triangle = design[:, pivots[:rank]], lower[:rank]

    def to_records(values: np.ndarray) -> np.ndarray:
        return (spanning @ linalg.solve_triangular(triangle, values.T, trans="T", lower=True)).T

    own, shared = root.own[used[pivots]], lower.T @ root.shared[used[pivots]]
    hat = shared @ shared.T + lower.T @ (own @ own.T @ lower)
    before = linalg.solve_triangular(triangle, spanning.T @ residuals[0], lower=True)[None]
    after, which, directions = _rescaled(hat[None], before)
    moves = to_records(np.vstack([after - before, directions]))
    return residuals + moves[:1], which, moves[1:]
