"""A latent Gaussian model, ready to fit: η = offset + static effects + field."""

from dataclasses import dataclass

import numpy as np

from cpue.engine.families import Family
from cpue.engine.families.positive import Lognormal
from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.likelihood import Likelihood
from cpue.engine.solvers.conditional import Field, Solver, StaticSolver
from cpue.engine.static import StaticEffects


@dataclass(frozen=True)
class Problem:
    """The first fixed column must be the intercept, and the fixed columns of full rank."""

    y: np.ndarray  # on its natural scale
    offset: np.ndarray
    likelihood: Likelihood
    static: StaticEffects
    field: Field | None = None
    nudge: np.ndarray | float = 0.0  # added to `y` where an effect would otherwise be infinite
    like_mgcv: bool = False  # report the mode, with errors scaled by the Pearson residuals
    start: np.ndarray | None = None  # the hyperparameters of a problem much like this one
    has_process: bool = False  # the objective adds a process in time
    gamma: float = 1.0  # mgcv's: it divides the log likelihood while the variances are chosen

    @property
    def family(self) -> Family:
        return self.likelihood.family

    @property
    def is_dynamic(self) -> bool:
        """Its search then includes the priors, and its draws the hyperparameters' uncertainty."""
        return self.has_process or self.field is not None

    @property
    def like_glm(self) -> bool:
        """Whether R's `glm` could fit it, which would scale its errors by the Pearson residuals."""
        has_more = self.hyperparameters or self.is_dynamic or self.likelihood.regressions
        return self.family.variance_power is not None and not has_more

    @property
    def is_normal(self) -> bool:
        """Whether ln y is normal with one unknown SD, which REML can profile out."""
        return isinstance(self.family, Lognormal) and not self.likelihood.regressions

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        """Those of the latent prior; the family has its own."""
        return self.static.hyperparameters + (self.field.hyperparameters if self.field else ())

    def starts(self) -> list[np.ndarray]:
        static = np.array([each.start for each in self.static.hyperparameters])
        return [np.r_[static, start] for start in self.field.starts()] if self.field else [static]

    def solver(self) -> Solver:
        return self.field.solver(self.static) if self.field else StaticSolver(self.static)

    def memory(self) -> int:
        """Roughly the most bytes that a fit needs."""
        size = self.static.size
        sparse_copies = 60 * self.static.design.nnz + 200 * len(self.y)
        if self.field:
            return sparse_copies + self.field.memory(len(self.y), size)
        return sparse_copies + 64 * size * self.dense_size

    @property
    def dense_size(self) -> int:
        """How many static coefficients share a dense matrix."""
        first = slice(0, 0) if self.field else self.static.largest_factor
        return self.static.size - (first.stop - first.start)

    def work(self) -> float:
        """Roughly the multiplications in a whole fit."""
        count, size = len(self.y), self.dense_size
        each = self.field.work(count, size) if self.field else size**3 + self.static.size * size**2
        each += self.static.design.nnz**2 / count * (not self.is_normal)  # the cross-product
        searched = len(self.hyperparameters) + len(self.likelihood.hyperparameters)
        repeats = 1 if self.is_normal else 3
        return each * repeats * (12 + 2 * searched if self.hyperparameters else 2)
