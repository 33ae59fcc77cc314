"""The Gaussian system at given hyperparameters and weights, which every solver factorises.

With latent vector x, prior precision Q, predictor η = Ax and weights W, it is H = Q + AᵀWA.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.static import StaticEffects, StaticFactor, chunks, row_squares


@dataclass(frozen=True)
class Solution:
    """x = H⁻¹Aᵀr for some r."""

    coefficients: np.ndarray
    eta: np.ndarray
    dual: np.ndarray  # r − Wη. As Qx = Aᵀ dual, the prior's penalty xᵀQx is dual·η.
    field: np.ndarray | None = None  # the solver's own form of the field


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
        """Of `log_det`, by the static log SDs and then the field's hyperparameters."""
        shrinkage = 1 - self.factor.variances() * self.factor.precision
        return np.array([2 * shrinkage[at].sum() for at in self.static.random_slices])

    def sensitivities(self, solution: Solution) -> list[np.ndarray]:
        """A Σ′ Q x for each hyperparameter, where Σ′ is the slope of the prior covariance."""
        vectors = []
        for at in self.static.random_slices:
            coefficients = np.zeros(self.static.size)
            coefficients[at] = 2 * solution.coefficients[at]
            vectors.append(self.static.predict(coefficients))
        return vectors


class Solver(Protocol):
    def condition(self, theta: np.ndarray, weights: np.ndarray) -> Conditional:
        """Factorise H. `theta` holds the static log SDs, then the field's hyperparameters."""


class Field(Protocol):
    """A latent field over times and sites."""

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    def starts(self) -> list[np.ndarray]:
        """Values of the hyperparameters to try; the search begins from the best."""

    def solver(self, static: StaticEffects) -> Solver: ...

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
        precision = self.static.prior_precision(theta)
        factor = StaticFactor(self._cross_product, precision, self.static.largest_factor)
        return _StaticConditional(self.static, weights, factor)


class _StaticConditional(Conditional):
    def __init__(self, static: StaticEffects, weights: np.ndarray, factor: StaticFactor) -> None:
        self.static, self.weights, self.factor = static, weights, factor
        self.log_det = factor.log_det

    def solve(self, r: np.ndarray) -> Solution:
        coefficients = self.factor.solve(self.static.project(r))
        eta = self.static.predict(coefficients)
        return Solution(coefficients, eta, r - self.weights * eta)

    def variance(self) -> np.ndarray:
        diagonal, root = self.factor.root
        design, transform = self.static.design, self.static.transform
        variance = design.power(2) @ (transform @ diagonal)
        root = transform @ root
        for rows in chunks(len(variance), root.shape[1]):
            variance[rows] += row_squares(design[rows] @ root)
        return variance
