"""A daily AR(1) at each site, exchangeably correlated between sites, solved by Kalman sweeps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cpue.engine.conditional import Solver
from cpue.engine.hyperparameters import (
    Hyperparameter,
    correlation,
    site_variances,
    standard_deviation,
)
from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.matrices import CHUNK_CELLS, triangular_inverse
from cpue.engine.posterior import Posterior, Saved
from cpue.engine.problem import Field, Problem, Progress
from cpue.engine.static import StaticEffects

_RANGE = Hyperparameter(
    "field range (days)", np.log(120), np.log(0.2), np.log(1e6), np.log(365), 2.5
)


@dataclass(frozen=True)
class DailyField(Field):
    """The covariance is sd² exp(−gap / range), times the area correlation between two sites."""

    days: np.ndarray  # rising whole numbers: every day on which the field is wanted
    day_of: np.ndarray  # each record's position in `days`
    site_of: np.ndarray
    sites: int
    reach: float | None = None  # the range, if it is fixed

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        between = (correlation("area correlation"),) if self.sites > 1 else ()
        reach = _RANGE.held_at(np.log(self.reach)) if self.reach else _RANGE
        return (standard_deviation("field sd"), reach, *between)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.days), self.sites

    def starts(self) -> list[np.ndarray]:
        # Weather and depletion act on very different scales, and each can be a mode.
        count = len(self.hyperparameters)
        return [np.log([sd, days, 1])[:count] for sd, days in ((0.5, 5), (0.6, 150), (1.0, 2500))]

    def projector(self) -> sparse.csr_array:
        count, columns = len(self.day_of), self.day_of * self.sites + self.site_of
        shape = (count, len(self.days) * self.sites)
        return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=shape)

    def covariances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, common = site_variances(theta)
        gaps = np.abs(np.subtract.outer(self.days, self.days))
        return np.exp(-gaps / np.exp(theta[1])), own * np.eye(self.sites) + common

    def solver(self, static: StaticEffects) -> Solver:
        from cpue.engine.fields.daily_solver import DailySolver  # numba is slow to import

        return DailySolver(self.days, self.day_of, self.site_of, self.sites, static)

    def posterior(
        self, problem: Problem, progress: Progress | None, saved: Saved | None
    ) -> Posterior:
        return GaussianPosterior(problem, progress, saved=saved)

    def integration_axes(self, hessian: np.ndarray) -> np.ndarray:
        """Triangular axes leave the field's parameters alone in some steps, which saves sweeps."""
        return np.sqrt(len(hessian)) * triangular_inverse(np.linalg.cholesky(hessian))

    def work(self, records: int, coefficients: int) -> float:
        return 4.0 * records * (self.sites + coefficients) ** 2 + coefficients**3

    def memory(self, records: int, coefficients: int) -> int:
        gains = 3 * records * (self.sites + 16)
        draws = 40 * len(self.days) * (self.sites + 1)
        return 8 * (gains + draws + 16 * (coefficients + self.sites) ** 2 + 4 * CHUNK_CELLS)
