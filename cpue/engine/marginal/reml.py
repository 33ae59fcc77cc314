"""The exact restricted likelihood of a lognormal model, with the residual SD profiled out.

With ν = records − fixed coefficients and every SD relative to the residual SD,
−ln L = ½ [ln|H| − ln|Q| + ν (1 + ln 2πσ²)] + Σ ln y, where σ² = zᵀPz / ν and z = ln y − offset.
mgcv's γ makes the records count as records / γ, and divides zᵀPz.
"""

import numpy as np

from cpue.engine.marginal.search import State
from cpue.engine.problem import Problem
from cpue.engine.solvers.conditional import Solution

SMALLEST_RESIDUAL_SD = 1e-6  # lets data with no noise at all be fitted


class Reml:
    def __init__(self, problem: Problem) -> None:
        self.hyperparameters = problem.hyperparameters
        self.starts = problem.starts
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
