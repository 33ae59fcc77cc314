"""Sample a small lognormal model with a daily field, as one dense multivariate normal.

NUTS draws the hyperparameters. Given each draw, the effects and the field are Gaussian, and are
drawn exactly by conditioning a draw from their prior. No Kalman code is used, so that this is an
independent check of it.
"""

import numpy as np
from scipy import linalg, optimize
from scipy.special import expit

from cpue.engine.problem import Problem
from cpue.engine.sampling.model import daily_density, prior_layout
from cpue.engine.solvers.daily import DailyField

_START_SD = 0.4


class DailyTarget:
    def __init__(self, problem: Problem, field: DailyField) -> None:
        self._static, self._field = problem.static, field
        self._design = (problem.static.design @ problem.static.transform).toarray()
        self._fixed_sd, self._membership = prior_layout(problem.static)
        self._response = np.log(problem.y) - problem.offset
        days = field.days[field.day_of]
        self._gaps = np.abs(np.subtract.outer(days, days)).astype(float)
        self._same_site = np.equal.outer(field.site_of, field.site_of)
        self._density = daily_density(problem, self._gaps, self._same_site)
        log_sd = np.log(self._response.std() / 2 + 1e-3)
        modes = [self._climb(np.r_[start, log_sd]) for start in problem.starts()]
        self.centre = min(modes, key=lambda mode: mode.fun).x
        self.spread = np.full(len(self.centre), _START_SD)
        self.hyperparameter_count = len(self.centre)

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._density(point)
        return float(value), gradient

    def effects(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One draw for each row of hyperparameters."""
        draws = []
        for theta in points:
            prior_sd = self._fixed_sd + self._membership @ np.exp(
                theta[: self._membership.shape[1]] + theta[-1]
            )
            around = self._field_and_noise(theta)
            prior = prior_sd * rng.standard_normal(len(prior_sd))
            noise = linalg.cholesky(around, lower=True) @ rng.standard_normal(len(around))
            cross = self._design * prior_sd**2
            surprise = self._response - self._design @ prior - noise
            draws.append(prior + _divide(around + cross @ self._design.T, surprise) @ cross)
        return (self._static.transform @ np.transpose(draws)).T

    def fields(
        self, theta: np.ndarray, effects: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A mirrored pair of fields (2, days, sites), given one draw of everything else."""
        field, (sd, reach, shared) = self._field, self._field_parameters(theta)
        noise = np.sqrt(1 - shared) * rng.standard_normal(field.shape)
        noise += np.sqrt(shared) * rng.standard_normal((len(field.days), 1))
        keep = np.exp(-np.diff(field.days, prepend=-np.inf) / reach)
        prior = _recur(keep, sd * np.sqrt(1 - keep**2)[:, None] * noise)
        seen = prior[field.day_of, field.site_of]
        seen += np.exp(theta[-1]) * rng.standard_normal(len(seen))
        left = self._response - self._static.design @ effects
        weights = _divide(self._field_and_noise(theta), np.c_[left, seen])

        def spread_out(weights: np.ndarray) -> np.ndarray:
            """The field's covariance with the records, times `weights`."""
            placed = np.zeros(field.shape)
            np.add.at(placed, (field.day_of, field.site_of), weights)
            placed = (1 - shared) * placed + shared * placed.sum(axis=1, keepdims=True)
            later = _recur(np.r_[0, keep[:0:-1]], placed[::-1])[::-1]
            return sd**2 * (_recur(keep, placed) + later - placed)

        mean, deviation = spread_out(weights[:, 0]), prior - spread_out(weights[:, 1])
        return np.array([mean + deviation, mean - deviation])

    def _field_parameters(self, theta: np.ndarray) -> tuple[float, float, float]:
        own = theta[self._membership.shape[1] : -1]
        shared = expit(own[2]) if self._field.sites > 1 else 0.0
        return np.exp(own[0] + theta[-1]), np.exp(own[1]), shared

    def _field_and_noise(self, theta: np.ndarray) -> np.ndarray:
        sd, reach, shared = self._field_parameters(theta)
        field = sd**2 * np.exp(-self._gaps / reach) * np.where(self._same_site, 1, shared)
        return field + np.exp(2 * theta[-1]) * np.eye(len(field))

    def _climb(self, start: np.ndarray) -> optimize.OptimizeResult:
        def misfit(theta: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.log_density(theta)
            return -value, -gradient

        bounds = optimize.Bounds(start - 6, start + 6)
        return optimize.minimize(misfit, start, jac=True, bounds=bounds, tol=1e-5)


def _divide(covariance: np.ndarray, values: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(linalg.cho_factor(covariance), values)


def _recur(keep: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """x[t] = keep[t] x[t − 1] + shocks[t], which is a bidiagonal system."""
    bands = np.array([np.ones(len(keep)), np.r_[-keep[1:], 0]])
    return linalg.lapack.dtbtrs(bands, shocks, uplo="L", diag="U")[0]
