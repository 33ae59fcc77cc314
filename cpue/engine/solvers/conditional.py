"""The Gaussian system at given hyperparameters and weights, which every solver factorises.

With latent vector x, prior precision Q, predictor η = Ax and weights W, it is H = Q + AᵀWA.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.solvers.factor import StaticFactor
from cpue.engine.static import StaticEffects


@dataclass(frozen=True)
class Solution:
    """x = H⁻¹Aᵀr for some r."""

    coefficients: np.ndarray
    eta: np.ndarray
    dual: np.ndarray  # r − Wη. As Qx = Aᵀ dual, the prior's penalty xᵀQx is dual·η.
    field: np.ndarray | None = None  # the solver's own form of the field


@dataclass(frozen=True, eq=False)
class Windows:
    """Weighted sums of a field, one for each of some consecutive spans of time."""

    starts: np.ndarray  # each span's first time; they cover all the times
    weights: np.ndarray  # (times, sites)

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, sites and values of the weights that are not zero."""
        times, sites = np.divmod(np.flatnonzero(self.weights), self.weights.shape[1])
        return times, sites, self.weights[times, sites]

    def sums(self, fields: np.ndarray) -> np.ndarray:
        """From (draws, times, sites) to (draws, spans)."""
        by_time = np.einsum("dts,ts->dt", fields, self.weights.astype(fields.dtype))
        return np.add.reduceat(by_time, self.starts, axis=1, dtype=float)


class Conditional(ABC):
    static: StaticEffects
    weights: np.ndarray
    factor: StaticFactor  # of the static coefficients, with any field integrated out
    log_det: float  # ln|H| − ln|Q|

    @abstractmethod
    def solve(self, r: np.ndarray) -> Solution: ...

    @abstractmethod
    def variance(self) -> np.ndarray:
        """The diagonal of AH⁻¹Aᵀ."""

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
        """From N(0, H⁻¹): coefficients (size, count) and the field (count, times, sites)."""
        return self.factor.sample(count, rng), None

    def covariance(self, columns: np.ndarray, windows: Windows | None = None) -> np.ndarray:
        """Under H⁻¹, of `columns`ᵀ coefficients plus the sums of a field whose solver has them."""
        return columns.T @ self.factor.solve(columns)

    def field_values(self, solution: Solution) -> np.ndarray | None:
        """The field at every time and site."""
        return None

    def information(self, vectors: list[np.ndarray]) -> np.ndarray:
        """½ uᵀPv for each pair, with P = W − WAH⁻¹AᵀW (Gilmour, Thompson & Cullis 1995)."""
        information = np.empty((len(vectors), len(vectors)))
        for row, vector in enumerate(vectors):
            projected = self.solve(self.weights * vector).dual
            information[row] = [projected @ other / 2 for other in vectors]
        return (information + information.T) / 2

    def log_det_gradient(self) -> np.ndarray:
        """Of `log_det`, by the static hyperparameters and then the field's."""
        if not self.static.priors:
            return np.zeros(0)
        return self.factor.prior.log_det_gradient(self.factor.root)

    def sensitivities(self, solution: Solution) -> list[np.ndarray]:
        """A Σ′ Q x for each hyperparameter, where Σ′ is the slope of the prior covariance."""
        vectors = self.factor.prior.sensitivities(solution.coefficients)
        return list(self.static.predict(np.transpose(vectors)).T) if vectors else []


class Solver(Protocol):
    def condition(self, theta: np.ndarray, weights: np.ndarray) -> Conditional:
        """Factorise H. `theta` holds the static hyperparameters, then the field's."""


class Field(Protocol):
    """A latent field over times and sites."""

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    def starts(self) -> list[np.ndarray]:
        """Values of the hyperparameters to try; the search begins from the best."""

    def picks(self) -> sparse.csr_array:
        """Takes the flattened field to its value at each record."""

    def covariances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Between times and between sites; the field's is their Kronecker product."""

    def solver(self, static: StaticEffects) -> Solver: ...

    def work(self, records: int, coefficients: int) -> float:
        """Roughly the multiplications in one factorisation."""

    def memory(self, records: int, coefficients: int) -> int:
        """Roughly the most bytes that a fit needs."""


class StaticSolver:
    """No field. The sparse cross-product is formed again only when the weights change."""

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
        return Solution(coefficients, eta, r - self.weights * eta)

    def information(self, vectors: list[np.ndarray]) -> np.ndarray:
        columns = np.reshape(vectors, (len(vectors), len(self.weights))).T
        weighted = columns * self.weights[:, None]
        static = self.static.project(weighted)
        return (columns.T @ weighted - static.T @ self.factor.solve(static)) / 2

    def variance(self) -> np.ndarray:
        return self.static.columns.variances(self.factor.root.of(self.static.mixing))
