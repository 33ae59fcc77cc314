"""Effects that do not move in time, and the factorisation of their posterior precision."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse

from cpue.engine.hyperparameters import standard_deviation

CHUNK_CELLS = 4_000_000  # the size of any dense scratch matrix


@dataclass(frozen=True)
class Block:
    """The columns of one term. A random block's effects are `basis` × independent normals."""

    name: str
    design: sparse.csr_array
    random: bool = False
    basis: np.ndarray | None = None

    @property
    def rank(self) -> int:
        return self.design.shape[1] if self.basis is None else self.basis.shape[1]


class StaticEffects:
    """All blocks side by side.

    *Effects* have one entry a design column. *Coefficients* are independent in the prior, and
    effects = `transform` @ coefficients.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = tuple(blocks)
        self.design = sparse.hstack([block.design for block in blocks], format="csr")
        self.transform = sparse.block_diag(
            [
                sparse.eye_array(block.rank) if block.basis is None else block.basis
                for block in blocks
            ],
            format="csr",
        )
        self.transform = sparse.csr_array(self.transform)
        self.effect_slices = consecutive_slices([block.design.shape[1] for block in blocks])
        self.slices = consecutive_slices([block.rank for block in blocks])
        self.size = self.transform.shape[1]
        self.random_slices = [at for at, b in zip(self.slices, blocks, strict=True) if b.random]
        self.fixed_count = sum(block.rank for block in blocks if not block.random)
        self.hyperparameters = tuple(
            standard_deviation(f"sd {block.name}") for block in blocks if block.random
        )

    @cached_property
    def largest_factor(self) -> slice:
        """The widest block with at most one entry a record, whose cross-product is diagonal."""
        factors = [
            at
            for at, block in zip(self.slices, self.blocks, strict=True)
            if block.basis is None and np.diff(block.design.indptr).max() <= 1
        ]
        return max(factors, key=lambda at: at.stop - at.start, default=slice(0, 0))

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self.design @ (self.transform @ coefficients)

    def project(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `predict`."""
        return self.transform.T @ (self.design.T @ values)

    def cross_product(self, weights: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(self.reduce(self.design.T @ scale_rows(self.design, weights)))

    def reduce(self, cross_product: Any) -> Any:
        """From a cross-product of design columns to one of coefficients."""
        return self.transform.T @ cross_product @ self.transform

    def prior_precision(self, log_sds: np.ndarray) -> np.ndarray:
        """Zero for fixed coefficients, whose prior is flat."""
        precision = np.zeros(self.size)
        for at, log_sd in zip(self.random_slices, log_sds, strict=True):
            precision[at] = np.exp(-2 * log_sd)
        return precision


class StaticFactor:
    """C = cross-product + diag(prior precision), with one diagonal block eliminated first."""

    def __init__(
        self, cross_product: Any, precision: np.ndarray, first: slice = slice(0, 0)
    ) -> None:
        self.precision = precision
        self._first = first
        self._rest = np.r_[0 : first.start, first.stop : len(precision)]
        self._diagonal = cross_product.diagonal()[first] + precision[first]
        columns = cross_product[:, self._rest]
        coupling = columns[first]
        if np.prod(coupling.shape) < CHUNK_CELLS // 8:
            coupling = dense(coupling)
        self._coupling = scale_rows(coupling, 1 / self._diagonal)
        schur = dense(columns[self._rest]) - dense(coupling.T @ self._coupling)
        schur[np.diag_indices_from(schur)] += precision[self._rest]
        self._lower = linalg.cholesky(schur, lower=True, check_finite=False)
        # ln|C| less the log determinant of the proper part of the prior precision.
        self.log_det = float(
            np.log(self._diagonal).sum()
            + 2 * np.log(self._lower.diagonal()).sum()
            - np.log(precision[precision > 0]).sum()
        )

    def solve(self, values: np.ndarray) -> np.ndarray:
        """C⁻¹ `values`, for a vector or for columns."""
        result = np.empty_like(values)
        first = values[self._first]
        rest = values[self._rest] - self._coupling.T @ first
        if len(rest):
            rest = linalg.cho_solve((self._lower, True), rest, check_finite=False)
        result[self._rest] = rest
        result[self._first] = (first.T / self._diagonal).T - self._coupling @ rest
        return result

    @cached_property
    def root(self) -> tuple[np.ndarray, np.ndarray]:
        """d and R such that C⁻¹ = diag(d) + RRᵀ."""
        diagonal = np.zeros(len(self.precision))
        diagonal[self._first] = 1 / self._diagonal
        root = np.empty((len(diagonal), len(self._rest)))
        inverse = triangular_inverse(self._lower).T
        root[self._rest] = inverse
        root[self._first] = -(self._coupling @ inverse)
        return diagonal, root

    def variances(self) -> np.ndarray:
        diagonal, root = self.root
        return diagonal + row_squares(root)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Columns drawn from N(0, C⁻¹)."""
        diagonal, root = self.root
        own = np.sqrt(diagonal)[:, None] * rng.standard_normal((len(diagonal), count))
        return own + root @ rng.standard_normal((root.shape[1], count))


def consecutive_slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(int(start), int(stop)) for start, stop in pairwise(np.cumsum([0, *sizes]))]


def chunks(count: int, width: int) -> list[slice]:
    """Slices of `count` items, few enough at a time that a matrix `width` across stays small."""
    size = max(1, CHUNK_CELLS // max(width, 1))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def scale_rows(matrix: Any, scale: np.ndarray) -> Any:
    if not sparse.issparse(matrix):
        return matrix * scale[:, None]
    data = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def row_squares(matrix: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", matrix, matrix)


def triangular_inverse(lower: np.ndarray) -> np.ndarray:
    return linalg.lapack.dtrtri(lower, lower=1)[0] if len(lower) else lower
