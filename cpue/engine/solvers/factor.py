"""The factorisation of the static coefficients' posterior precision."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from cpue.engine.matrices import CHUNK_CELLS, Root, dense, triangular_inverse
from cpue.engine.static import StaticPrior


class StaticFactor:
    """C = cross-product + prior precision, with one block eliminated first.

    That block's levels share no record, so it is diagonal, or block diagonal if they have slopes.
    """

    def __init__(self, cross_product: Any, prior: StaticPrior, first: slice = slice(0, 0)) -> None:
        """Columns beyond the prior's are a field's, whose precision is in `cross_product`."""
        self.prior, self._size = prior, cross_product.shape[0]
        precision = np.pad(prior.diagonal, (0, self._size - len(prior.diagonal)))
        self._first = first
        self._rest = np.r_[0 : first.start, first.stop : self._size]
        self._half, log_det = self._invert_first(cross_product, precision)
        columns = cross_product[:, self._rest]
        coupling = columns[first]
        if np.prod(coupling.shape) < CHUNK_CELLS // 8:
            coupling = dense(coupling)
        self._coupling = self._divide_first(coupling)
        schur = dense(columns[self._rest]) - dense(coupling.T @ self._coupling)
        schur[np.diag_indices_from(schur)] += precision[self._rest]
        for at, matrix in prior.coupled:
            if at != first:
                start = int(np.searchsorted(self._rest, at.start))
                for offset in range(start, start + at.stop - at.start, len(matrix)):
                    schur[offset : offset + len(matrix), offset : offset + len(matrix)] += matrix
        self._lower = linalg.cholesky(schur, lower=True, check_finite=False)
        # ln|C| less the log determinant of the proper part of the prior precision.
        self.log_det = float(log_det + 2 * np.log(self._lower.diagonal()).sum() - prior.log_det)

    def solve(self, values: np.ndarray) -> np.ndarray:
        """C⁻¹ `values`, for a vector or for columns."""
        result = np.empty_like(values)
        first = values[self._first]
        rest = values[self._rest] - self._coupling.T @ first
        if len(rest):
            rest = linalg.cho_solve((self._lower, True), rest, check_finite=False)
        result[self._rest] = rest
        result[self._first] = self._divide_first(first) - self._coupling @ rest
        return result

    @cached_property
    def root(self) -> Root:
        """Of C⁻¹."""
        shared = np.empty((self._size, len(self._rest)))
        inverse = triangular_inverse(self._lower).T
        shared[self._rest] = inverse
        shared[self._first] = -(self._coupling @ inverse)
        half, start = self._half, self._first.start
        pointers = np.pad(half.indptr, (start, self._size - self._first.stop), "edge")
        own = sparse.csr_array((half.data, half.indices + start, pointers), (self._size,) * 2)
        return Root(own, shared)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Columns drawn from N(0, C⁻¹)."""
        own, shared = self.root
        normals = [rng.standard_normal((each.shape[1], count)) for each in (own, shared)]
        return own @ normals[0] + shared @ normals[1]

    def _invert_first(self, cross: Any, precision: np.ndarray) -> tuple[sparse.csr_array, float]:
        """H such that HHᵀ is the first block's inverse, and the block's log determinant."""
        first = self._first
        matrix = next((m for at, m in self.prior.coupled if at == first), None)
        if matrix is None:
            self._diagonal = cross.diagonal()[first] + precision[first]
            if (self._diagonal <= 0).any():
                raise np.linalg.LinAlgError("The precision is not positive definite.")
            places, count = np.arange(len(self._diagonal) + 1), len(self._diagonal)
            half = sparse.csr_array((self._diagonal**-0.5, places[:-1], places), (count, count))
            return half, np.log(self._diagonal).sum()
        self._diagonal, size, entries = None, len(matrix), cross[first, first].tocoo()
        blocks = np.tile(matrix, (entries.shape[0] // size, 1, 1))
        blocks[entries.row // size, entries.row % size, entries.col % size] += entries.data
        lower, places = np.linalg.cholesky(blocks), np.arange(len(blocks) + 1)
        half = sparse.bsr_array((np.linalg.inv(lower).mT, places[:-1], places)).tocsr()
        return half, 2 * np.log(lower.diagonal(axis1=1, axis2=2)).sum()

    def _divide_first(self, values: Any) -> Any:
        if self._diagonal is None or sparse.issparse(values):
            return self._half @ (self._half.T @ values)
        return (values.T / self._diagonal).T
