"""The Laplace approximation for any family, integrating over fixed and random effects alike.

−ln L = −ℓ(η̂) + ½ x̂ᵀQx̂ + ½ (ln|H| − ln|Q|) − ½ p ln 2π, for p fixed coefficients.
The posterior is skewed, so its mean is the mode plus H⁻¹Aᵀg, with g = −½ w′ var(η). That same
shift accounts in the gradient for the mode's movement, which changes the weights in ln|H|.
"""

from itertools import combinations

import numpy as np
from scipy import linalg

from cpue.engine.conditional import Conditional, Solution
from cpue.engine.problem import Problem
from cpue.engine.search import State
from cpue.errors import FitError

_SMALLEST_WEIGHT = 1e-8
_MODE_TOLERANCE = 1e-7
_MOST_NEWTON_STEPS = 200
_DIFFERENCE = 1e-3


class Laplace:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.hyperparameters = problem.hyperparameters + problem.family.hyperparameters
        self._latent_count = len(problem.hyperparameters)
        self._solver = problem.solver()
        self._y = problem.y + problem.nudge
        self._warm_start: np.ndarray | None = None

    def starts(self) -> list[np.ndarray]:
        family = self.problem.family.start_parameters(self.problem.y)
        return [np.r_[start, family] for start in self.problem.starts()]

    def evaluate(self, theta: np.ndarray) -> State:
        problem, phi = self.problem, self._natural(theta[self._latent_count :])
        eta, self._warm_start = self._warm_start, None  # a failure leaves a cold start
        if eta is None:
            eta = problem.family.start(self._y) - problem.offset
        with np.errstate(over="ignore", invalid="ignore"):
            conditional, mode = self._find_mode(theta[: self._latent_count], phi, eta)
        self._warm_start = mode.eta
        value = (
            self._misfit(mode.eta, mode.dual, phi)
            - problem.family.constant(problem.y, phi).sum()
            + (conditional.log_det - problem.static.fixed_count * np.log(2 * np.pi)) / 2
        )
        return State(theta, value, conditional, mode, 1.0, phi)

    def derivatives(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        gradient, vectors = self._gradient(state)
        latent = state.conditional.information(vectors)
        return gradient, linalg.block_diag(latent, self._family_information(state))

    def mean(self, state: State) -> Solution:
        """With fixed effects alone, the maximum likelihood estimate that other software gives."""
        if not self._latent_count:
            return state.mode
        mode, conditional = state.mode, state.conditional
        skew = self._skew(state, conditional.variance())
        return conditional.solve(mode.dual + conditional.weights * mode.eta + skew)

    def curvature(self, state: State, information: np.ndarray) -> np.ndarray:
        """Differences of the gradient, as the information omits how the family's terms covary."""
        centre = self._gradient(state)[0]
        steps = 0.01 * np.eye(len(centre))
        rows = [self._gradient(self.evaluate(state.theta + step))[0] - centre for step in steps]
        return (np.array(rows) + np.transpose(rows)) / 0.02

    def _find_mode(
        self, theta: np.ndarray, phi: tuple[float, ...], eta: np.ndarray
    ) -> tuple[Conditional, Solution]:
        """Newton's method, keeping a factorisation for as long as the steps shrink quickly."""
        dual, last_change, conditional = None, np.inf, None
        for _ in range(_MOST_NEWTON_STEPS):
            score, weights, _ = self._derivatives(eta, phi)
            if not np.isfinite(score + weights).all():
                break
            is_fresh = conditional is None
            if conditional is None:
                conditional = self._solver.condition(theta, np.maximum(weights, _SMALLEST_WEIGHT))
            solution = conditional.solve(conditional.weights * eta + score)
            change = np.abs(solution.eta - eta).max()
            if is_fresh and change < _MODE_TOLERANCE:
                return conditional, solution
            if change < _MODE_TOLERANCE / 4 or change > last_change / 2:
                conditional = None
            last_change = change
            eta, dual = self._advance(eta, dual, solution, phi)
        raise FitError("The latent effects did not converge.")

    def _advance(
        self, eta: np.ndarray, dual: np.ndarray | None, to: Solution, phi: tuple[float, ...]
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

    def _gradient(self, state: State) -> tuple[np.ndarray, list[np.ndarray]]:
        conditional, mode = state.conditional, state.mode
        variance = conditional.variance()
        shift = conditional.solve(self._skew(state, variance))
        vectors = conditional.sensitivities(mode)
        fit = [(mode.dual / 2 + shift.dual) @ vector for vector in vectors]

        def tangent(own: np.ndarray) -> float:
            """A function of the family's parameters with the objective's slope at this state."""
            score, weights, _ = self._derivatives(mode.eta, self._natural(own))
            return variance @ weights / 2 - shift.eta @ score - self._log_likelihood(mode.eta, own)

        own = state.theta[self._latent_count :]
        family = [
            (tangent(own + step) - tangent(own - step)) / (2 * step.sum())
            for step in _DIFFERENCE / 10 * np.eye(len(own))
        ]
        return np.r_[conditional.log_det_gradient() / 2 - fit, family], vectors

    def _family_information(self, state: State) -> np.ndarray:
        own = state.theta[self._latent_count :]
        steps = _DIFFERENCE * np.eye(len(own))
        centre = self._log_likelihood(state.mode.eta, own)

        def fall(step: np.ndarray) -> float:
            ends = [self._log_likelihood(state.mode.eta, own + sign * step) for sign in (1, -1)]
            return (2 * centre - sum(ends)) / _DIFFERENCE**2

        hessian = np.diag([fall(step) for step in steps]).reshape(len(own), len(own))
        for i, j in combinations(range(len(own)), 2):
            both = fall(steps[i] + steps[j])
            hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
        values, vectors = np.linalg.eigh(hessian)
        return (vectors * np.abs(values)) @ vectors.T

    def _skew(self, state: State, variance: np.ndarray) -> np.ndarray:
        return -0.5 * variance * self._derivatives(state.mode.eta, state.phi)[2]

    def _derivatives(self, eta: np.ndarray, phi: tuple[float, ...]) -> tuple[np.ndarray, ...]:
        return self.problem.family.derivatives(self._y, eta + self.problem.offset, phi)

    def _misfit(self, eta: np.ndarray, dual: np.ndarray, phi: tuple[float, ...]) -> float:
        kernel = self.problem.family.kernel(self._y, eta + self.problem.offset, phi)
        return float(dual @ eta / 2 - kernel.sum())

    def _log_likelihood(self, eta: np.ndarray, own: np.ndarray) -> float:
        family, phi = self.problem.family, self._natural(own)
        kernel = family.kernel(self._y, eta + self.problem.offset, phi)
        return float((kernel + family.constant(self.problem.y, phi)).sum())

    def _natural(self, own: np.ndarray) -> tuple[float, ...]:
        known = self.problem.family.hyperparameters
        return tuple(float(each.natural(x)) for each, x in zip(known, own, strict=True))
