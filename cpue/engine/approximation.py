"""Fit a problem, and hold its posterior as Gaussians at and around the hyperparameters' mode."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse, special

from cpue.engine.conditional import Solution
from cpue.engine.families import Lognormal
from cpue.engine.hyperparameters import Estimate, prior_penalty
from cpue.engine.laplace import Laplace
from cpue.engine.posterior import Draws
from cpue.engine.problem import Problem
from cpue.engine.reml import SMALLEST_RESIDUAL_SD, Reml
from cpue.engine.search import CLOSE_ENOUGH, Progress, Search, State
from cpue.engine.static import row_squares

Z95 = float(special.ndtri(0.975))
FIXED_PRIOR_SD = 10.0  # for a column whose non-zero entries have a root mean square of 1
_NEGLIGIBLE_LOG_SD = np.log(2e-3)
_PAIRS_AT_A_TIME = 8  # keeps a batch of daily fields in cache


class GaussianPosterior:
    """REML for static lognormal models, as lme4 gives. A field's search includes the priors."""

    def __init__(
        self, problem: Problem, progress: Progress | None = None, with_priors: bool = False
    ) -> None:
        self.problem = problem
        is_lognormal = isinstance(problem.family, Lognormal)
        self._objective = Reml(problem) if is_lognormal else Laplace(problem)
        has_field = problem.field is not None
        tolerance = CLOSE_ENOUGH if has_field else 1e-7 if is_lognormal else 1e-5
        self._search = Search(self._objective, with_priors or has_field, tolerance, progress)
        self.state, self._information = self._search.run()
        self.phi = self.state.phi
        self._mean = self._objective.mean(self.state)
        self.effects = problem.static.transform @ self._mean.coefficients
        self.eta = self._mean.eta + problem.offset

    @cached_property
    def field(self) -> np.ndarray | None:
        return self.state.conditional.field_values(self._mean)

    @cached_property
    def eta_variance(self) -> np.ndarray:
        return self.state.conditional.variance() * self.state.scale**2

    @cached_property
    def effect_variance(self) -> np.ndarray:
        diagonal, root = self._effect_root()
        return diagonal + row_squares(root)

    def covariance(self, rows: sparse.csr_array) -> np.ndarray:
        """The covariance of `rows` @ effects, at the hyperparameters' mode."""
        diagonal, root = self._effect_root()
        spread = rows @ root
        return ((rows * diagonal) @ rows.T).toarray() + spread @ spread.T

    @cached_property
    def values(self) -> dict[str, float]:
        """Each hyperparameter on its natural scale."""
        values = dict(self._natural(self.state.theta))
        if isinstance(self._objective, Reml):
            values["residual sd"] = self.state.scale
        return values

    @cached_property
    def at_limit(self) -> dict[str, str]:
        """The hyperparameters that ended at their "lower" or "upper" limit."""
        found = {}
        for each, x in zip(self._objective.hyperparameters, self.state.theta, strict=True):
            if x < (_NEGLIGIBLE_LOG_SD if each.is_sd else each.lower + 0.01):
                found[each.name] = "lower"
            elif x > each.upper - 0.01:
                found[each.name] = "upper"
        if self.state.scale <= SMALLEST_RESIDUAL_SD:
            found["residual sd"] = "lower"
        return found

    @cached_property
    def hyperparameters(self) -> dict[str, Estimate]:
        reach = Z95 * np.sqrt(np.linalg.inv(self._hessian).diagonal())
        lower, upper = (
            dict(self._natural(np.clip(self.state.theta + sign * reach, *self._search.bounds)))
            for sign in (-1, 1)
        )
        if isinstance(self._objective, Reml):
            nu = self._objective.degrees_of_freedom
            ratios = np.sqrt(nu / special.chdtri(nu, [0.025, 0.975]))
            lower["residual sd"], upper["residual sd"] = self.state.scale * ratios
        return {
            name: Estimate(value, np.nan, np.nan, True)
            if name in self.at_limit
            else Estimate(value, lower[name], upper[name])
            for name, value in self.values.items()
        }

    @property
    def log_likelihood(self) -> float:
        """Integrated over all effects, the fixed ones under a flat prior: the REML criterion."""
        return -self.state.value

    @cached_property
    def log_marginal_likelihood(self) -> float:
        """ln p(y) under proper priors, by Laplace's method over the hyperparameters."""
        if not self._search.with_priors:
            return GaussianPosterior(self.problem, with_priors=True).log_marginal_likelihood
        total = -self._search.value(self.state)
        total -= np.linalg.slogdet(self._hessian / (2 * np.pi))[1] / 2
        if isinstance(self._objective, Reml):
            log_sd = np.log([self.state.scale])
            total -= prior_penalty(self.problem.family.hyperparameters, log_sd)[0]
            total += np.log(np.pi / self._objective.degrees_of_freedom) / 2
        static = self.problem.static
        for block, at in zip(static.blocks, static.effect_slices, strict=True):
            if not block.random:
                variance = fixed_prior_sd(block.design) ** 2 + self.effect_variance[at]
                total -= (self.effects[at] ** 2 / variance + np.log(2 * np.pi * variance)).sum() / 2
        return float(total)

    def draws(self, count: int, at_a_time: int, rng: np.random.Generator) -> Iterator[Draws]:
        """Mirrored pairs, so that the mean of anything linear has no Monte Carlo error."""
        singles = self._single_draws(count // 2, rng)
        while batch := list(islice(singles, at_a_time)):
            effects, fields = zip(*batch, strict=True)
            yield Draws(np.array(effects), None if fields[0] is None else np.array(fields))

    def _single_draws(
        self, pairs: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        transform = self.problem.static.transform
        for state, mean, share in self._design_points(pairs):
            field = state.conditional.field_values(mean)
            most = _PAIRS_AT_A_TIME if field is not None and field.size > 50_000 else 128
            field = None if field is None else field.astype(np.float32)
            for done in range(0, share, most):
                coefficients, fields = state.conditional.sample(min(most, share - done), rng)
                for i, deviation in enumerate(coefficients.T):
                    for scale in (state.scale, -state.scale):
                        effects = transform @ (mean.coefficients + scale * deviation)
                        if field is None or fields is None:
                            yield effects, None
                        else:
                            yield effects, field + scale * fields[i]

    def _design_points(self, pairs: int) -> Iterator[tuple[State, Solution, int]]:
        """States with their shares of the draws. A field gets two on each principal axis.

        Equal weights at ±√d SDs match the mean and covariance of d hyperparameters.
        """
        size = len(self.state.theta)
        share = pairs // (2 * size) if self.problem.field else 0
        if share:
            values, vectors = np.linalg.eigh(self._hessian)
            for axis in (vectors * np.sqrt(size / values)).T:
                for step in (axis, -axis):
                    state = self._state_towards(step, size / 2)
                    yield state, self._objective.mean(state), share
        yield self.state, self._mean, pairs - 2 * size * share

    def _state_towards(self, step: np.ndarray, expected_fall: float) -> State:
        """Shorten a step on a side where the posterior falls away faster than a normal."""
        for _ in range(5):
            state = self._search.attempt(self.state.theta + step)
            fall = self._search.value(state) - self._search.value(self.state) if state else np.inf
            if state and fall < 2 * expected_fall:
                return state
            step = step * max(np.sqrt(expected_fall / fall), 0.4)
        return self.state

    @cached_property
    def _hessian(self) -> np.ndarray:
        if not len(self.state.theta):
            return self._information
        values, vectors = np.linalg.eigh(self._objective.curvature(self.state, self._information))
        likelihood = (vectors * np.maximum(values, 1e-8)) @ vectors.T
        return likelihood + self._search.penalty(self.state.theta)[2]

    def _effect_root(self) -> tuple[np.ndarray, np.ndarray]:
        static, scale = self.problem.static, self.state.scale
        diagonal, root = self.state.conditional.factor.root
        own = slice(static.size)
        return static.transform @ diagonal[own] * scale**2, static.transform @ root[own] * scale

    def _natural(self, theta: np.ndarray) -> Iterator[tuple[str, float]]:
        for each, x in zip(self._objective.hyperparameters, theta, strict=True):
            yield each.name, float(each.natural(x)) * (self.state.scale if each.is_sd else 1)


def fixed_prior_sd(design: sparse.csr_array) -> np.ndarray:
    """The SD of each fixed coefficient's normal prior, free of its covariate's units."""
    entries = (design != 0).sum(axis=0)
    return FIXED_PRIOR_SD / np.sqrt(design.power(2).sum(axis=0) / entries)
