"""A latent Gaussian model, ready to fit: η = offset + static effects + field."""

from dataclasses import dataclass

import numpy as np

from cpue.engine.conditional import Field, Solver, StaticSolver
from cpue.engine.families import Family
from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.static import StaticEffects


@dataclass(frozen=True)
class Problem:
    """The first fixed column must be the intercept, and the fixed columns of full rank."""

    y: np.ndarray  # on its natural scale
    offset: np.ndarray
    family: Family
    static: StaticEffects
    field: Field | None = None
    nudge: np.ndarray | float = 0.0  # added to `y` where an effect would otherwise be infinite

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
        first = self.static.largest_factor
        return sparse_copies + 64 * size * (size - (first.stop - first.start))
