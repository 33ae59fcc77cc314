"""Fit a problem by REML or the Laplace approximation, and draw from its approximate posterior."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from cpue.engine.conditional import Conditional, Solution
from cpue.engine.hyperparameters import LOWEST_LOG_SD, Estimate, prior_penalty
from cpue.engine.marginal.laplace import SMALLEST_RESIDUAL_SD, Laplace, Reml
from cpue.engine.marginal.search import CLOSE_ENOUGH, Objective, Search, State
from cpue.engine.matrices import Root
from cpue.engine.posterior import ControlVariate, Draws, Saved, in_batches
from cpue.engine.problem import Problem, Progress
from cpue.errors import FitError
from cpue.inference import Z95

FIXED_PRIOR_SD = 10.0  # for a column whose non-zero entries have a root mean square of 1
_NEGLIGIBLE = np.log(2e-3) - LOWEST_LOG_SD  # how near its lower limit an SD counts as zero
_AS_LIKELY, _PLAUSIBLE = 5.0, 20.0  # gaps in log likelihood between two modes
_PAIRS_AT_A_TIME = 8  # keeps a batch of daily fields in cache


class GaussianPosterior:
    """A posterior that is Gaussian given the hyperparameters.

    For a lognormal model with no field, the estimates are the REML estimates that lme4 gives. With
    a field, the hyperparameters have weak priors, and the draws mix Gaussians at several values of
    them.
    """

    def __init__(
        self,
        problem: Problem,
        progress: Progress | None = None,
        with_priors: bool = False,
        objective: Objective | None = None,
        saved: Saved | None = None,
    ) -> None:
        """A caller's `objective` may add a latent process, which then appears as the field."""
        with_priors = saved["with_priors"] if saved else with_priors
        self.problem = problem
        self._objective = objective or (Reml(problem) if problem.is_normal else Laplace(problem))
        tolerance = CLOSE_ENOUGH if problem.is_dynamic else 1e-7 if problem.is_normal else 1e-5
        self._search = Search(
            self._objective, with_priors or problem.is_dynamic, tolerance, progress
        )
        modes = [self._saved_mode(saved)] if saved else self._modes()
        modes.sort(key=lambda mode: self._search.value(mode[0]))
        best, other = modes[0][0], modes[-1][0]
        gap = self._search.value(other) - self._search.value(best)
        # Whether another mode is plausible too, but fits the records differently.
        is_plausible = other is not best and gap < _PLAUSIBLE
        self.has_rival = bool(is_plausible and np.std(other.mode.eta - best.mode.eta) > 0.05)
        if self.has_rival and gap < _AS_LIKELY:  # prefer the mode with less extreme values
            known = self._objective.hyperparameters
            modes.sort(key=lambda mode: prior_penalty(known, mode[0].theta)[0])
        self.state, self._information = modes[0]
        self.own = self.state.own
        self.phi = problem.likelihood.parameters(self.own)
        self._set_mean(saved["pull"] if saved else None)
        if saved:
            self.has_rival, self._hessian = saved["has_rival"], saved["hessian"]

    def saved(self) -> Saved:
        return {
            "theta": self.state.theta,
            "eta": self.state.eta,
            "information": self._information,
            "hessian": self._hessian,
            "pull": self._extra_scores,
            "with_priors": self._search.with_priors,
            "has_rival": self.has_rival,
        }

    def _saved_mode(self, saved: Saved) -> tuple[State, np.ndarray]:
        self._objective.start_from(saved["eta"])
        return self._objective.evaluate(saved["theta"]), saved["information"]

    def with_extra_scores(self, scores: np.ndarray) -> "GaussianPosterior":
        """Return a copy whose mean is moved by H⁻¹Aᵀ `scores`, which come from other data."""
        moved = copy(self)
        moved.__dict__.pop("field", None)
        moved._set_mean(scores)
        return moved

    def _set_mean(self, extra_scores: np.ndarray | None) -> None:
        self._extra_scores = extra_scores
        self._mean = self._mean_at(self.state)
        self.effects = self.problem.static.transform @ self._mean.coefficients
        self.eta = self._mean.eta + self.problem.offset

    def _mean_at(self, state: State) -> Solution:
        mean, conditional = self._objective.mean(state), state.conditional
        if self._extra_scores is None:
            return mean
        return conditional.solve(mean.dual + conditional.weights * mean.eta + self._extra_scores)

    def _modes(self) -> list[tuple[State, np.ndarray]]:
        """Search for the modes, and return each with its information matrix."""
        problem = self.problem
        modes = [self._search.run(None if problem.start is None else [problem.start])]
        if (own := problem.likelihood.rival_start(problem.y)) is not None:
            with suppress(FitError):
                latent = modes[0][0].theta[: len(problem.hyperparameters)]
                modes.append(self._search.run([np.r_[latent, own]]))
        return modes

    @cached_property
    def field(self) -> np.ndarray:
        return self.state.conditional.field_values(self._mean)

    @cached_property
    def eta_variance(self) -> np.ndarray:
        return self.state.conditional.variance() * self.state.scale**2

    @cached_property
    def effect_variance(self) -> np.ndarray:
        return self._effect_root.variances()

    def covariance(self, rows: sparse.csr_array) -> np.ndarray:
        """The covariance of `rows` @ effects, at the hyperparameters' mode."""
        return self._effect_root.of(rows).covariance()

    def error_model(self) -> tuple[Conditional, float]:
        """The system whose inverse gives the errors, and the dispersion that multiplies it."""
        return self._conditional, (self.state.scale * self._inflation) ** 2

    def effective_parameters(self) -> np.ndarray:
        """Return each static coefficient's effective degrees of freedom, under a diagonal prior."""
        factor, static = self._conditional.factor, self.problem.static
        return 1 - factor.root.variances()[: static.size] * factor.prior.diagonal

    def response_to(self, offsets: np.ndarray) -> Draws:
        """How the effects and field would move, for each row of small changes to the offset."""
        conditional, static = self.state.conditional, self.problem.static
        coefficients, fields = conditional.solve_rows(-conditional.weights * offsets)
        return Draws((static.transform @ coefficients).T, fields)

    @cached_property
    def values(self) -> dict[str, float]:
        """Each hyperparameter on its natural scale."""
        profiled = {name: each.value for name, each in self._objective.profiled(self.state).items()}
        return dict(self._natural(self.state.theta)) | profiled

    @cached_property
    def at_limit(self) -> dict[str, str]:
        """The hyperparameters that ended at their "lower" or "upper" limit."""
        found = {}
        for each, x in zip(self._objective.hyperparameters, self.state.theta, strict=True):
            if each.is_held:
                continue
            if x < (each.lower + _NEGLIGIBLE if each.is_sd else each.lower + 0.01):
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
        for name, each in self._objective.profiled(self.state).items():
            lower[name], upper[name] = each.lower, each.upper
        return {
            name: Estimate(value, np.nan, np.nan, True)
            if name in self.at_limit
            else Estimate(value, lower[name], upper[name])
            for name, value in self.values.items()
        }

    def searched(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The mode and covariance of some hyperparameters, on the scale of the search."""
        known = [each.name for each in self._objective.hyperparameters]
        at = [known.index(name) for name in names]
        return self.state.theta[at], np.linalg.inv(self._hessian)[np.ix_(at, at)]

    @property
    def log_likelihood(self) -> float:
        """The REML criterion, which integrates over the fixed effects under a flat prior."""
        return -self.state.value

    @cached_property
    def log_marginal_likelihood(self) -> float:
        """ln p(y) under proper priors, by Laplace's method over the hyperparameters."""
        if not self._search.with_priors or self.problem.gamma != 1:
            problem = replace(self.problem, gamma=1.0)
            return GaussianPosterior(problem, with_priors=True).log_marginal_likelihood
        total = -self._search.value(self.state)
        total -= np.linalg.slogdet(self._hessian / (2 * np.pi))[1] / 2
        total += self._objective.profiled_log_integral(self.state)
        static = self.problem.static
        for block, at in zip(static.blocks, static.effect_slices, strict=True):
            if not block.random:
                variance = fixed_prior_sd(block.design) ** 2 + self.effect_variance[at]
                total -= (self.effects[at] ** 2 / variance + np.log(2 * np.pi * variance)).sum() / 2
        return float(total)

    def draws(
        self,
        count: int,
        at_a_time: int,
        rng: np.random.Generator,
        controls: Sequence[ControlVariate] = (),
    ) -> Iterator[Draws]:
        """Yield antithetic pairs, so that a linear function's mean has no Monte Carlo error."""
        return in_batches(self._draws(count // 2, rng, controls), at_a_time)

    def draws_as_made(
        self, count: int, most: int, rng: np.random.Generator, controls: Sequence[ControlVariate]
    ) -> Iterator[Draws]:
        """Yield the same draws in batches of at most `most`, which saves copying them."""
        for piece in self._draws(count // 2, rng, controls):
            yield from in_batches(iter([piece]), most)

    def _draws(
        self, pairs: int, rng: np.random.Generator, controls: Sequence[ControlVariate]
    ) -> Iterator[Draws]:
        transform = self.problem.static.transform
        for state, mean, share in self._design_points(pairs):
            if not share:
                continue
            conditional = state.conditional if self.problem.is_dynamic else self._conditional
            field, scale = conditional.field_values(mean), state.scale * self._inflation
            for control in controls:
                columns = transform.T @ control.effects.T
                exact = scale**2 * conditional.covariance(columns, control.windows)
                if self._coupling is not None:
                    exact += (root := columns.T @ self._coupling[0]) @ root.T
                control.covariance += exact * share / pairs
            most = _PAIRS_AT_A_TIME if field.size > 50_000 else 128
            for done in range(0, share, most):
                count = min(most, share - done)
                deviations, fields = conditional.sample(count, rng)
                deviations, own = scale * deviations, np.zeros((len(state.own), count))
                if self._coupling is not None:
                    normals = rng.standard_normal(own.shape)
                    deviations += self._coupling[0] @ normals
                    own = self._coupling[1] @ normals
                fields *= float(scale)
                for control in controls:
                    control.follow(transform @ deviations, fields)
                fields = antithetic_pairs(field.astype(np.float32), fields)
                effects = transform @ antithetic_pairs(mean.coefficients, deviations.T).T
                yield Draws(effects.T, fields, antithetic_pairs(state.own, own.T))

    def _design_points(self, pairs: int) -> Iterator[tuple[State, Solution, int]]:
        """Yield the points at which the hyperparameters are integrated, with their pairs of draws.

        A model with a field has two points on each of d axes. Equal weights at ±√d SDs match the
        mean and covariance of the d hyperparameters. Any other model uses the mode alone.
        """
        size = len(self.state.theta)
        share = pairs // (2 * size) if self.problem.is_dynamic else 0
        if share:
            for axis in self.problem.field.integration_axes(self._hessian):
                for step in (axis, -axis):
                    state = self._state_towards(step, size / 2)
                    yield state, self._mean_at(state), share
        yield self.state, self._mean, pairs - 2 * size * share

    def _state_towards(self, step: np.ndarray, expected_fall: float) -> State:
        """Shorten a step on a side where the posterior falls away faster than a normal."""
        for _ in range(5):
            self._objective.start_from(self.state.mode.eta)  # so that past calls have no effect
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
        values, vectors = np.linalg.eigh(self._curvature())
        likelihood = (vectors * np.maximum(values, 1e-8)) @ vectors.T
        return likelihood + self._search.penalty(self.state.theta)[2]

    def _curvature(self) -> np.ndarray:
        return self._objective.curvature(self.state, self._information)

    @cached_property
    def _conditional(self) -> Conditional:
        return self._objective.final_conditional(self.state)

    @cached_property
    def _coupling(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Square roots of the covariance between the coefficients and the family's parameters.

        It is None if they are uncorrelated, or if the design points already account for it.
        """
        if self.problem.likelihood.is_orthogonal or self.problem.is_dynamic:
            return None
        own = slice(len(self.problem.hyperparameters), None)
        root = np.linalg.cholesky(np.linalg.inv(self._hessian)[own, own] / self.problem.gamma)
        slopes = self._objective.score_slopes(self.state) @ root
        return self._conditional.factor.solve(self.problem.static.project(slopes)), root

    @cached_property
    def _inflation(self) -> float:
        """The factor that converts the errors to the Pearson estimate of the dispersion.

        `glm` uses it as it is, and mgcv with Fletcher's (2012) correction.
        """
        problem, power = self.problem, self.problem.family.variance_power
        if problem.is_normal and problem.gamma != 1:  # only at 1 does REML give this same SD
            squares = (self.state.mode.dual**2 / self.state.conditional.weights).sum()
            freedom = len(problem.y) - self.effective_parameters().sum()
            return float(np.sqrt(squares / freedom)) / self.state.scale
        if not (problem.like_mgcv or problem.like_glm) or power is None:
            return 1.0
        mean, spread = np.exp(self.eta), self.phi[0] ** -(problem.family.weight_power or 0)
        pearson = ((problem.y - mean) ** 2 / (spread * mean**power)).sum()
        pearson /= len(mean) - self.effective_parameters().sum()
        if problem.like_mgcv:
            pearson /= 1 + max(power * np.mean(problem.y / mean - 1), -0.9)
        return float(np.sqrt(max(pearson, SMALLEST_RESIDUAL_SD)))

    @cached_property
    def _effect_root(self) -> Root:
        static, scale = self.problem.static, self.state.scale * self._inflation
        own, shared = (
            scale * each for each in self._conditional.factor.root.rows(slice(static.size))
        )
        if self._coupling is not None:
            shared = np.hstack([shared, self._coupling[0]])
        return Root(own, shared).of(static.transform)

    def _natural(self, theta: np.ndarray) -> Iterator[tuple[str, float]]:
        for each, x in zip(self._objective.hyperparameters, theta, strict=True):
            yield each.name, float(each.natural(x)) * (self.state.scale if each.is_sd else 1)


def antithetic_pairs(centre: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Return `centre` plus each deviation, followed by `centre` minus that deviation."""
    pairs = np.empty((2 * len(deviations), *centre.shape), np.result_type(centre, deviations))
    np.add(centre, deviations, out=pairs[::2])
    np.subtract(centre, deviations, out=pairs[1::2])
    return pairs


def fixed_prior_sd(design: sparse.csr_array) -> np.ndarray:
    """The SD of each fixed coefficient's normal prior, free of its covariate's units."""
    entries = (design != 0).sum(axis=0)
    return FIXED_PRIOR_SD / np.sqrt(design.power(2).sum(axis=0) / entries)
