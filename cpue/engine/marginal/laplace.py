"""The marginal likelihood: exact REML for a lognormal model, and otherwise Laplace's approximation.

−ln L = −ℓ(η̂) + ½ x̂ᵀQx̂ + ½ (ln|H| − ln|Q|) − ½ p ln 2π, for p fixed coefficients.
The posterior is skewed, so its mean is the mode plus H⁻¹Aᵀg, with g = −½ w′ var(η). That same
shift accounts in the gradient for the mode's movement, which changes the weights in ln|H|.

Where the family is not concave, a record's weight in H is held above a floor. The mode is exact.
mgcv's γ divides the first two terms, which leaves the mode for given variances where it was.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, special

from cpue.engine.conditional import Conditional, Solution
from cpue.engine.families import Parameters
from cpue.engine.hyperparameters import Estimate, prior_penalty
from cpue.engine.marginal.search import State
from cpue.engine.problem import Problem
from cpue.errors import FitError

_SMALLEST_WEIGHT = {True: 1e-8, False: 1e-4}  # by whether the family is concave
_MODE_TOLERANCE = 1e-7
_NEAR_WEIGHTS = 0.05
_MOST_NEWTON_STEPS = 400
_DIFFERENCE = 1e-3
_MOST_RECORDS_KEPT = 100_000


class Laplace:
    """Laplace's approximation to the marginal likelihood, for any family."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.hyperparameters = problem.hyperparameters + problem.likelihood.hyperparameters
        self._latent_count = len(problem.hyperparameters)
        self._solver = problem.solver()
        self._y = problem.y + problem.nudge
        self._floor = _SMALLEST_WEIGHT[problem.family.is_concave]
        self.warm_start: np.ndarray | None = None
        self._last_weights = np.zeros(0)
        self._constants: dict[tuple[float, ...], np.ndarray] = {}

    def starts(self) -> list[np.ndarray]:
        family = self.problem.likelihood.start(self.problem.y)
        return [np.r_[start, family] for start in self.problem.starts()]

    def evaluate(self, theta: np.ndarray) -> State:
        problem, own = self.problem, theta[self._latent_count :]
        phi = problem.likelihood.parameters(own)
        eta, self.warm_start = self.warm_start, None  # a failure leaves a cold start
        if eta is None:
            eta = problem.family.start(self._y) - problem.offset
        with np.errstate(over="ignore", invalid="ignore"):
            conditional, mode, eta = self._find_mode(theta[: self._latent_count], phi, eta)
        self.warm_start = mode.eta
        value = (
            (self._misfit(mode.eta, mode.dual, phi) - self._constant(phi).sum()) / problem.gamma
            + (conditional.log_det - problem.static.fixed_count * np.log(2 * np.pi)) / 2
            - problem.static.log_jacobian
        )
        return State(theta, value, conditional, mode, 1.0, own, eta)

    def start_from(self, eta: np.ndarray | None) -> None:
        self.warm_start = eta

    def profiled(self, state: State) -> dict[str, Estimate]:
        return {}

    def profiled_log_integral(self, state: State) -> float:
        return 0.0

    def derivatives(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        gradient, vectors = self._gradient(state)
        latent, gamma = state.conditional.information(vectors), self.problem.gamma
        return gradient, linalg.block_diag(latent, self._family_information(state)) / gamma

    def mean(self, state: State) -> Solution:
        """Return the posterior mean of the latent vector, corrected for skewness.

        A model with fixed effects alone, or one fitted as mgcv would fit it, gets the mode instead,
        so that its estimates agree with R's.
        """
        if not self._latent_count or self.problem.like_mgcv:
            return state.mode
        mode, conditional = state.mode, state.conditional
        skew = self._skew(state, conditional.variance())
        return conditional.solve(mode.dual + conditional.weights * mode.eta + skew)

    def curvature(self, state: State, information: np.ndarray) -> np.ndarray:
        """Estimate the Hessian by finite differences of the gradient.

        The information matrix would omit the covariance between the family's parameters and the
        variances.
        """
        centre = self._gradient(state)[0]
        steps = 0.01 * np.eye(len(centre))
        rows = [self._gradient(self.evaluate(state.theta + step))[0] - centre for step in steps]
        return (np.array(rows) + np.transpose(rows)) / 0.02

    def _find_mode(
        self, theta: np.ndarray, phi: Parameters, eta: np.ndarray
    ) -> tuple[Conditional, Solution, np.ndarray]:
        """Newton's method, keeping a factorisation for as long as the steps shrink quickly."""
        dual, last_change, conditional = None, np.inf, None
        for _ in range(_MOST_NEWTON_STEPS):
            score, weights, _ = self._derivatives(eta, phi)
            if not np.isfinite(score + weights).all():
                break
            is_fresh = conditional is None
            if conditional is None:
                weights = np.maximum(weights, self._floor)
                if dual is None and self._are_near_last(weights):  # spares a cross-product
                    weights, is_fresh = self._last_weights, False
                conditional = self._solver.condition(theta, weights)
                self._last_weights = weights
            solution = conditional.solve(conditional.weights * eta + score)
            change = np.abs(solution.eta - eta).max()
            if is_fresh and change < _MODE_TOLERANCE:
                return conditional, solution, eta
            if change < _MODE_TOLERANCE / 4 or change > last_change / 2:
                conditional = None
            last_change = change
            eta, dual = self._advance(eta, dual, solution, phi)
        raise FitError("The latent effects did not converge.")

    def _are_near_last(self, weights: np.ndarray) -> bool:
        """Whether the previous weights are close enough to start from, and worth reusing."""
        if not self.problem.field.reuses_weights or not len(self._last_weights):
            return False
        return bool(np.abs(weights / self._last_weights - 1).max() < _NEAR_WEIGHTS)

    def _advance(
        self, eta: np.ndarray, dual: np.ndarray | None, to: Solution, phi: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """Step towards `to`, halving while the posterior density falls."""
        if dual is None:
            return to.eta, to.dual
        before = self._misfit(eta, dual, phi)
        for share in 0.5 ** np.arange(30):
            trial = eta + share * (to.eta - eta), dual + share * (to.dual - dual)
            if self._misfit(*trial, phi) <= before + 1e-10 * abs(before):
                break
        return trial

    def final_conditional(self, state: State) -> Conditional:
        """Return the system that gives the standard errors.

        It uses the expected information where R would. Otherwise it uses the observed weights,
        without the floor that the search put on them if the solver allows that.
        """
        problem, phi, weights = self.problem, self._parameters(state), None
        if problem.like_mgcv or problem.like_glm:
            weights = problem.family.information(state.mode.eta + problem.offset, phi)
        if (
            weights is None
            and problem.field.takes_negative_weights
            and not problem.family.is_concave
        ):
            weights = self._derivatives(state.mode.eta, phi)[1]
        if weights is None:
            return state.conditional
        try:
            return self._solver.condition(state.theta[: self._latent_count], weights)
        except np.linalg.LinAlgError:
            return state.conditional

    def score_slopes(self, state: State) -> np.ndarray:
        """How each record's score moves with each of the likelihood's hyperparameters."""
        return self._slopes(state, lambda phi: self._derivatives(state.mode.eta, phi)[0])

    def _gradient(self, state: State) -> tuple[np.ndarray, list[np.ndarray]]:
        conditional, mode, gamma = state.conditional, state.mode, self.problem.gamma
        variance = conditional.variance()
        shift = self._shift(state, self._skew(state, variance))
        vectors = conditional.sensitivities(mode)
        fit = [(mode.dual / (2 * gamma) + shift.dual) @ vector for vector in vectors]

        def tangent(phi: Parameters) -> np.ndarray:
            """A function of the family's parameters with the objective's slope at this state."""
            score, weights, _ = self._derivatives(mode.eta, phi)
            spread = variance * np.maximum(weights, self._floor) / 2
            return spread - shift.eta * score - self._log_likelihoods(mode.eta, phi) / gamma

        family = self._slopes(state, tangent).sum(axis=0)
        return np.r_[conditional.log_det_gradient() / 2 - fit, family], vectors

    def _shift(self, state: State, skew: np.ndarray) -> Solution:
        """H⁻¹Aᵀ `skew`, for the H with no floor on its weights."""
        shift = state.conditional.solve(skew)
        if self.problem.family.is_concave:
            return shift
        weights = self._derivatives(state.mode.eta, self._parameters(state))[1]
        for _ in range(50):
            before = shift.eta
            shift = state.conditional.solve(skew + (state.conditional.weights - weights) * before)
            if np.abs(shift.eta - before).max() <= 1e-5 * np.abs(before).max():
                break
        return shift

    def _slopes(self, state: State, function: Callable[[Parameters], np.ndarray]) -> np.ndarray:
        """Differentiate a function of each record by the likelihood's hyperparameters."""
        likelihood, size = self.problem.likelihood, _DIFFERENCE / 10
        total = np.zeros((len(self._y), len(state.own)))
        for position, step in enumerate(size * np.eye(len(self.problem.family.hyperparameters))):
            after, before = (function(self._parameters(state, sign * step)) for sign in (1, -1))
            total += likelihood.spread(position, (after - before) / (2 * size))
        return total

    def _family_information(self, state: State) -> np.ndarray:
        likelihood, count = self.problem.likelihood, len(self.problem.family.hyperparameters)
        steps, ones = _DIFFERENCE * np.eye(count), np.ones(len(self._y))

        def at(step: np.ndarray | float) -> np.ndarray:
            return self._log_likelihoods(state.mode.eta, self._parameters(state, step))

        def fall(step: np.ndarray) -> np.ndarray:
            return (2 * centre - at(step) - at(-step)) / _DIFFERENCE**2

        centre = at(0.0)
        alone = [fall(step) for step in steps]
        hessian = np.zeros((len(state.own), len(state.own)))
        for i, j in combinations_with_replacement(range(count), 2):
            both = alone[i] if i == j else fall(steps[i] + steps[j]) - alone[i] - alone[j]
            hessian += likelihood.spread(i, both).T @ likelihood.spread(j, ones)
        hessian = (hessian + hessian.T) / 2
        if not likelihood.is_orthogonal:  # the effects take up part of any move
            slopes = self.score_slopes(state).T
            hessian -= slopes @ np.transpose([state.conditional.solve(s).eta for s in slopes])
        values, vectors = np.linalg.eigh(hessian)
        return (vectors * np.abs(values)) @ vectors.T

    def _skew(self, state: State, variance: np.ndarray) -> np.ndarray:
        _, weights, slopes = self._derivatives(state.mode.eta, self._parameters(state))
        return -0.5 * variance * slopes * (weights > self._floor)

    def _parameters(self, state: State, step: np.ndarray | float = 0.0) -> Parameters:
        return self.problem.likelihood.parameters(state.own, step)

    def _derivatives(self, eta: np.ndarray, phi: Parameters) -> tuple[np.ndarray, ...]:
        return self.problem.family.derivatives(self._y, eta + self.problem.offset, phi)

    def _misfit(self, eta: np.ndarray, dual: np.ndarray, phi: Parameters) -> float:
        kernel = self.problem.family.kernel(self._y, eta + self.problem.offset, phi)
        return float(dual @ eta / 2 - kernel.sum())

    def _log_likelihoods(self, eta: np.ndarray, phi: Parameters) -> np.ndarray:
        kernel = self.problem.family.kernel(self._y, eta + self.problem.offset, phi)
        return kernel + self._constant(phi)

    def _constant(self, phi: Parameters) -> np.ndarray:
        """Return the density's constant term, which is cached because a Tweedie series is slow."""
        if any(map(np.ndim, phi)) or len(self._y) > _MOST_RECORDS_KEPT:
            return self.problem.family.constant(self.problem.y, phi)
        if (key := tuple(phi)) not in self._constants:
            self._constants = dict(list(self._constants.items())[-15:])
            self._constants[key] = self.problem.family.constant(self.problem.y, phi)
        return self._constants[key]


# The exact restricted likelihood of a lognormal model, with the residual SD profiled out.
#
# With ν = records − fixed coefficients and every SD relative to the residual SD,
# −ln L = ½ [ln|H| − ln|Q| + ν (1 + ln 2πσ²)] + Σ ln y, where σ² = zᵀPz / ν and z = ln y − offset.
# mgcv's γ makes the records count as records / γ, and divides zᵀPz.

SMALLEST_RESIDUAL_SD = 1e-6  # lets data with no noise at all be fitted


class Reml:
    """The exact restricted likelihood of a lognormal model."""

    def __init__(self, problem: Problem) -> None:
        self.hyperparameters = problem.hyperparameters
        self.starts, self._family = problem.starts, problem.family
        self._gamma = problem.gamma
        self.degrees_of_freedom = len(problem.y) / problem.gamma - problem.static.fixed_count
        self._solver = problem.solver()
        given = problem.likelihood.weights
        self._weights = np.ones(len(problem.y)) if given is None else given
        self._jacobian = np.log(problem.y).sum() - np.log(self._weights).sum() / 2
        self._jacobian -= problem.static.log_jacobian
        response = np.log(problem.y) - problem.offset
        # Centring keeps the sum of squares accurate; the intercept takes the mean back.
        self._centre = response.mean()
        self._response = response - self._centre

    def evaluate(self, theta: np.ndarray) -> State:
        conditional = self._solver.condition(theta, self._weights)
        mode = conditional.solve(self._weights * self._response)
        nu = self.degrees_of_freedom
        squares = mode.dual @ self._response / self._gamma
        variance = max(squares / nu, SMALLEST_RESIDUAL_SD**2)
        deviance = conditional.log_det + squares / variance + nu * np.log(2 * np.pi * variance)
        sd = float(np.sqrt(variance))
        return State(theta, deviance / 2 + self._jacobian, conditional, mode, sd, np.log([sd]))

    def derivatives(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        vectors = state.conditional.sensitivities(state.mode)
        variance = self._gamma * state.scale**2
        fit = np.array([state.mode.dual @ vector for vector in vectors]) / variance
        gradient = (state.conditional.log_det_gradient() - fit) / 2
        information = state.conditional.information(vectors) / variance
        return gradient, information - np.outer(fit, fit) / (2 * self.degrees_of_freedom)

    def mean(self, state: State) -> Solution:
        coefficients = state.mode.coefficients.copy()
        coefficients[0] += self._centre
        mode = state.mode
        return Solution(coefficients, mode.eta + self._centre, mode.dual, mode.field)

    def curvature(self, state: State, information: np.ndarray) -> np.ndarray:
        return information

    def start_from(self, eta: np.ndarray | None) -> None:
        """An evaluation is a single linear solve, so it needs no starting point."""

    def final_conditional(self, state: State) -> Conditional:
        return state.conditional

    def score_slopes(self, state: State) -> np.ndarray:
        return np.zeros((len(state.conditional.weights), 0))

    def profiled(self, state: State) -> dict[str, Estimate]:
        nu = self.degrees_of_freedom
        lower, upper = state.scale * np.sqrt(nu / special.chdtri(nu, [0.025, 0.975]))
        return {"residual sd": Estimate(state.scale, lower, upper)}

    def profiled_log_integral(self, state: State) -> float:
        penalty = prior_penalty(self._family.hyperparameters, np.log([state.scale]))[0]
        return float(np.log(np.pi / self.degrees_of_freedom) / 2 - penalty)
