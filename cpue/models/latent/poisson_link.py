"""Fit the two parts of a Poisson-link delta model jointly.

The positive catches depend on the number of groups encountered, so they inform the presence part
too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.models.latent.part import LatentPart
from cpue.models.latent.prediction import groups_when_present

# Let a second model, whose offset is a function of the first's predictor, inform the first.
#
# The second model's effects are profiled out, which leaves a quadratic in the change δ of its
# offset:
# −sᵀδ + ½ δᵀPδ, for its scores s and P = W − WAH⁻¹AᵀW. That is added to the first's own misfit, and
# the sum is minimised by conjugate gradients, with the first's factorisation as the preconditioner.

Offset = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # η -> its value and its slope

_MOST_STEPS = 200
_TOLERANCE = 1e-6  # of the log posterior


def joint_mode_scores(
    first: GaussianPosterior, second: GaussianPosterior, rows: np.ndarray, offset: Offset
) -> np.ndarray:
    """Find the scores r for which H⁻¹Aᵀr moves `first` from its own mode to the joint mode.

    `second` was fitted to the first's `rows`. Both keep their hyperparameters.
    """
    problem, conditional, mode = first.problem, first.state.conditional, first.state.mode
    other, precision = second.state.conditional, second.state.scale**-2
    y, scores = problem.y + problem.nudge, precision * second.state.mode.dual
    skew = first.eta - mode.eta - problem.offset  # the second's offset is taken at the mean

    def misfit(point: np.ndarray) -> tuple[float, np.ndarray]:
        """And the descent direction, for the records."""
        _, eta, dual = point
        whole = eta + problem.offset
        value, slope = offset((whole + skew)[rows])
        change = value - second.problem.offset
        resisted = precision * other.solve(other.weights * change).dual
        descent = problem.family.derivatives(y, whole, first.phi)[0] - dual
        descent[rows] += slope * (scores - resisted)
        own = dual @ eta / 2 - problem.family.kernel(y, whole, first.phi).sum()
        return float(own + change @ (resisted / 2 - scores)), descent

    point = np.array([np.zeros(len(y)), mode.eta, mode.dual])
    value, descent = misfit(point)
    direction, before, length = np.zeros_like(point), np.inf, 1.0
    for _ in range(_MOST_STEPS):
        step = conditional.solve(descent)
        decrement = descent @ step.eta
        if decrement < _TOLERANCE:
            break
        direction = np.array([descent, step.eta, step.dual]) + decrement / before * direction
        if (fall := descent @ direction[1]) <= 0:
            direction, fall = np.array([descent, step.eta, step.dual]), decrement
        before, length = decrement, min(2 * length, 1 / np.abs(direction[1]).max(), 1.0)
        left = misfit(point + length * direction)[1] @ direction[1]
        length *= fall / max(fall - left, fall / 3)  # a secant step on the slope
        while (trial := misfit(point + length * direction))[0] > value and length > 1e-9:
            length /= 2
        point, (value, descent) = point + length * direction, trial
    return point[0]


_MOST_ROUNDS = 12
_SETTLED = 2e-3  # the root mean square move of the positive part's offset


def fitted_together(presence: LatentPart, positive: LatentPart) -> list[LatentPart]:
    """Alternate between the two parts until the positive part's offset stops changing.

    The presence part keeps the smoothing parameters and variances of its separate fit.
    """
    alone, family, rows = presence.laplace, presence.family, positive.rows

    def offset(eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slope = 1 - family.derivatives(np.ones(len(eta)), eta, ())[0]
        return groups_when_present(family, eta), slope

    for _ in range(_MOST_ROUNDS):
        first = alone.with_extra_scores(joint_mode_scores(alone, positive.laplace, rows, offset))
        start, before = positive.laplace.state.theta, positive.problem.offset
        problem = replace(positive.problem, offset=offset(first.eta[rows])[0], start=start)
        model = replace(positive.model, problem=problem)
        positive = replace(positive, model=model, posterior=problem.posterior())
        if np.sqrt(np.mean((problem.offset - before) ** 2)) < _SETTLED:
            break
    return [replace(presence, posterior=first), positive]
