"""Find the hyperparameters' mode by Newton steps on the average information.

Each evaluation of a field model is a sweep over all records. A general optimiser, which must
learn the curvature, needs about three times as many.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from cpue.engine.conditional import Conditional, Solution
from cpue.engine.hyperparameters import Estimate, Hyperparameter, prior_penalty
from cpue.engine.problem import Progress
from cpue.errors import FitError

_LONGEST_STEP = 1.5
_MOST_STEPS = 100
CLOSE_ENOUGH = 0.01  # a Newton decrement; the mode is then within a tenth of an SE


@dataclass(frozen=True)
class State:
    """The latent posterior at one value of the hyperparameters."""

    theta: np.ndarray
    value: float  # the negative log marginal likelihood
    conditional: Conditional
    mode: Solution
    scale: float  # the posterior covariance is scale² H⁻¹
    own: np.ndarray  # the likelihood's hyperparameters
    eta: np.ndarray | None = None  # where the weights were taken, if they depend on it


class Objective(Protocol):
    """A negative log marginal likelihood to be minimised: `Reml` or `Laplace`."""

    hyperparameters: tuple[Hyperparameter, ...]

    def starts(self) -> list[np.ndarray]: ...

    def evaluate(self, theta: np.ndarray) -> State: ...

    def derivatives(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient, and a positive semi-definite approximation to the Hessian."""

    def mean(self, state: State) -> Solution:
        """The posterior mean of the latent vector."""

    def curvature(self, state: State, information: np.ndarray) -> np.ndarray:
        """The Hessian to use for the hyperparameters' uncertainty."""

    def start_from(self, eta: np.ndarray | None) -> None:
        """Begin the next evaluation at this linear predictor, if evaluations are iterative."""

    def final_conditional(self, state: State) -> Conditional:
        """Return the system whose inverse gives the standard errors."""

    def score_slopes(self, state: State) -> np.ndarray:
        """Return the slope of each record's score by each searched parameter of the family."""

    def profiled(self, state: State) -> dict[str, Estimate]:
        """Return the parameters that were profiled out of the search, with their 95% limits."""

    def profiled_log_integral(self, state: State) -> float:
        """Return what is added to ln p(y) by integrating over those parameters, under priors."""


@dataclass(frozen=True)
class Search:
    objective: Objective
    with_priors: bool
    tolerance: float
    progress: Progress | None = None

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        known = self.objective.hyperparameters
        return np.array([h.lower for h in known]), np.array([h.upper for h in known])

    def penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        if self.with_priors:
            return prior_penalty(self.objective.hyperparameters, theta)
        return 0.0, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))

    def value(self, state: State) -> float:
        return state.value + self.penalty(state.theta)[0]

    def attempt(self, theta: np.ndarray) -> State | None:
        """Evaluate the objective within the bounds, or return None if the calculation fails."""
        try:
            state = self.objective.evaluate(np.clip(theta, *self.bounds))
        except (np.linalg.LinAlgError, FitError):
            return None
        return state if np.isfinite(state.value) else None

    def run(self, starts: list[np.ndarray] | None = None) -> tuple[State, np.ndarray]:
        """Return the state at the mode, and the likelihood's information matrix there."""
        state = self._best_start(starts or self.objective.starts())
        if not len(state.theta):
            return state, np.zeros((0, 0))
        trail: list[tuple[np.ndarray, np.ndarray]] = []
        for count in range(_MOST_STEPS):
            if self.progress:
                self.progress(f"step {count + 1}: −log likelihood {self.value(state):.2f}")
            gradient, information = self.objective.derivatives(state)
            _, prior_gradient, prior_hessian = self.penalty(state.theta)
            gradient = gradient + prior_gradient
            trail = [*trail[-3:], (state.theta, gradient)]
            step = self._step(state.theta, gradient, _corrected(information + prior_hessian, trail))
            decrement = -gradient @ step
            if decrement < self.tolerance:
                return state, information
            better = self._line_search(state, step)
            if better is None and len(trail) > 1:
                trail = []
            elif better is None:
                break
            state = better or state
        if decrement < CLOSE_ENOUGH:
            return state, information
        raise FitError(
            "The variance parameters did not converge. Try a model with fewer random terms, "
            "or groom out extreme records."
        )

    def towards(self, theta: np.ndarray, steps: int, reach: np.ndarray) -> State:
        """Take a few short steps towards the mode of an objective that will be linearised again."""
        state = self._best_start([theta])
        for _ in range(steps):
            gradient, information = self.objective.derivatives(state)
            _, prior_gradient, prior_hessian = self.penalty(state.theta)
            gradient = gradient + prior_gradient
            step = self._step(state.theta, gradient, information + prior_hessian, reach / steps)
            if -gradient @ step < self.tolerance:
                break
            state = self._line_search(state, step) or state
        return state

    def _best_start(self, starts: list[np.ndarray]) -> State:
        states = filter(None, map(self.attempt, starts))
        best = min(states, key=self.value, default=None)
        if best is None:
            raise FitError(
                "The model has no finite best fit. A covariate may separate the zero catches "
                "from the rest, or two terms may be nearly the same: remove or simplify one."
            )
        return best

    def _step(
        self,
        theta: np.ndarray,
        gradient: np.ndarray,
        hessian: np.ndarray,
        reach: np.ndarray | float = _LONGEST_STEP,
    ) -> np.ndarray:
        """Minimise the quadratic model inside the bounds and a box about `theta`."""
        lower, upper = self.bounds
        lower = np.maximum(lower - theta, -reach)
        upper = np.minimum(upper - theta, reach)
        diagonal = np.maximum(hessian.diagonal(), 1e-30)
        step = np.zeros(len(theta))
        for _ in range(500):  # coordinate descent is ample for a handful of parameters
            before = step.copy()
            for i in range(len(step)):
                free = step[i] - (gradient[i] + hessian[i] @ step) / diagonal[i]
                step[i] = min(max(free, lower[i]), upper[i])
            if np.abs(step - before).max() <= 1e-4 * np.abs(step).max():
                break
        return step

    def _line_search(self, state: State, step: np.ndarray) -> State | None:
        for halvings in range(8):
            trial = self.attempt(state.theta + step / 2**halvings)
            if trial is not None and self.value(trial) < self.value(state):
                return trial
        return None


def _corrected(hessian: np.ndarray, trail: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Improve the average information by BFGS updates from the most recent short steps."""
    for (before, slope_before), (after, slope_after) in pairwise(trail):
        step, change = after - before, slope_after - slope_before
        expected = hessian @ step
        is_near = np.abs(before - trail[-1][0]).max() < 0.7
        if is_near and step @ change > 0.1 * step @ expected > 0:
            hessian = hessian + np.outer(change, change) / (step @ change)
            hessian -= np.outer(expected, expected) / (step @ expected)
    return hessian
