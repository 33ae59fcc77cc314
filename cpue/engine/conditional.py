"""The Gaussian system at given hyperparameters and weights, which every solver factorises.

With latent vector x, prior precision Q, predictor η = Ax and weights W, it is H = Q + AᵀWA.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse

from cpue.engine.matrices import CHUNK_CELLS, Root, dense, triangular_inverse
from cpue.engine.static import StaticEffects, StaticPrior


class StaticFactor:
    """The Cholesky factorisation of C = the design's cross-product + the prior precision.

    One block may be eliminated first. Its levels share no record, so it is diagonal, or block
    diagonal if the levels have random slopes.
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
        """A square root of the covariance C⁻¹."""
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
        """Return H such that HHᵀ is the first block's inverse, and the block's log determinant."""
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


@dataclass(frozen=True)
class Solution:
    """The solution x = H⁻¹Aᵀr of the system for some vector r over the records."""

    coefficients: np.ndarray
    eta: np.ndarray
    dual: np.ndarray  # r − Wη. As Qx = Aᵀ dual, the prior's penalty xᵀQx is dual·η.
    field: np.ndarray  # in whatever form suits the solver


@dataclass(frozen=True, eq=False)
class Windows:
    """Weighted sums of a field, one for each of several consecutive spans of time."""

    starts: np.ndarray  # each span's first time; they cover all the times
    weights: np.ndarray  # (times, sites)

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, sites and values of the weights that are not zero."""
        times, sites = np.divmod(np.flatnonzero(self.weights), self.weights.shape[1])
        return times, sites, self.weights[times, sites]

    def sums(self, fields: np.ndarray) -> np.ndarray:
        """Sum fields of shape (draws, times, sites), to give (draws, spans)."""
        by_time = np.einsum("dts,ts->dt", fields, self.weights.astype(fields.dtype))
        return np.add.reduceat(by_time, self.starts, axis=1, dtype=float)


class Conditional(ABC):
    """The factorised system: the Gaussian posterior of x, conditional on the hyperparameters."""

    static: StaticEffects
    weights: np.ndarray
    factor: StaticFactor  # of the static coefficients, with any field integrated out
    log_det: float  # ln|H| − ln|Q|

    @abstractmethod
    def solve(self, r: np.ndarray) -> Solution: ...

    @abstractmethod
    def variance(self) -> np.ndarray:
        """Return the variance of each record's linear predictor, the diagonal of AH⁻¹Aᵀ."""

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw from N(0, H⁻¹), giving coefficients (size, count) and fields (count, times,
        sites).
        """
        return self.factor.sample(count, rng), np.zeros((count, 0, 0))

    def covariance(self, columns: np.ndarray, windows: Windows | None = None) -> np.ndarray:
        """Return the covariance under H⁻¹ of `columns`ᵀ coefficients plus the `windows` sums.

        Only the solver of a daily field supports `windows`.
        """
        return columns.T @ self.factor.solve(columns)

    def field_values(self, solution: Solution) -> np.ndarray:
        """Return the field at every time and site. It is empty in a model with no field."""
        return np.zeros((0, 0))

    def solve_rows(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve for each row r. Return coefficients (size, rows) and fields (rows, ...)."""
        solutions = [self.solve(r) for r in rows]
        fields = np.array([self.field_values(each) for each in solutions])
        return np.transpose([each.coefficients for each in solutions]), fields

    def information(self, vectors: list[np.ndarray]) -> np.ndarray:
        """Return the average information matrix (Gilmour, Thompson & Cullis 1995).

        Its entry for a pair of vectors u and v is ½ uᵀPv, where P = W − WAH⁻¹AᵀW.
        """
        information = np.empty((len(vectors), len(vectors)))
        for row, vector in enumerate(vectors):
            projected = self.solve(self.weights * vector).dual
            information[row] = [projected @ other / 2 for other in vectors]
        return (information + information.T) / 2

    def log_det_gradient(self) -> np.ndarray:
        """Return the gradient of `log_det` by the static hyperparameters and then the field's."""
        if not self.static.priors:
            return np.zeros(0)
        return self.factor.prior.log_det_gradient(self.factor.root)

    def sensitivities(self, solution: Solution) -> list[np.ndarray]:
        """Return AΣ′Qx for each hyperparameter, where Σ′ is the prior covariance's derivative."""
        vectors = self.factor.prior.sensitivities(solution.coefficients)
        return list(self.static.predict(np.transpose(vectors)).T) if vectors else []


class Solver(Protocol):
    def condition(self, theta: np.ndarray, weights: np.ndarray) -> Conditional:
        """Factorise H. `theta` holds the static hyperparameters, then the field's."""


class StaticSolver:
    """The solver of a model with no field. It keeps its cross-product until the weights change."""

    def __init__(self, static: StaticEffects) -> None:
        self.static = static
        self._weights: np.ndarray | None = None

    def condition(self, theta: np.ndarray, weights: np.ndarray) -> Conditional:
        if weights is not self._weights:
            self._weights, self._cross_product = weights, self.static.cross_product(weights)
        prior = self.static.prior(theta)
        factor = StaticFactor(self._cross_product, prior, self.static.largest_factor)
        return _StaticConditional(self.static, weights, factor)


class _StaticConditional(Conditional):
    def __init__(self, static: StaticEffects, weights: np.ndarray, factor: StaticFactor) -> None:
        self.static, self.weights, self.factor = static, weights, factor
        self.log_det = factor.log_det

    def solve(self, r: np.ndarray) -> Solution:
        coefficients = self.factor.solve(self.static.project(r))
        eta = self.static.predict(coefficients)
        return Solution(coefficients, eta, r - self.weights * eta, np.zeros(0))

    def solve_rows(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.factor.solve(self.static.project(rows.T)), np.zeros((len(rows), 0, 0))

    def information(self, vectors: list[np.ndarray]) -> np.ndarray:
        columns = np.reshape(vectors, (len(vectors), len(self.weights))).T
        weighted = columns * self.weights[:, None]
        static = self.static.project(weighted)
        return (columns.T @ weighted - static.T @ self.factor.solve(static)) / 2

    def variance(self) -> np.ndarray:
        return self.static.columns.variances(self.factor.root.of(self.static.mixing))
