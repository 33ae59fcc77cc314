"""The priors and likelihood as a PyMC model, which shares no solver with the Laplace engine."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.marginal.approximation import fixed_prior_sd
from cpue.engine.problem import Problem
from cpue.engine.static import StaticEffects
from cpue.engine.tape import pm, pt
from cpue.engine.tape.density import Density
from cpue.engine.tape.graphs import call_routine
from cpue.engine.tape.recorder import LinearMap, Routine

# Takes a vector for each of a model's variables, and returns the log density and each gradient.
Function = Callable[..., list[Any]]


class NormalLogDensity(Routine):
    """ln N(z; 0, C) as a function of the covariance C, without its constant.

    The gradient is ½ (C⁻¹zzᵀC⁻¹ − C⁻¹). That takes much less arithmetic than differentiating
    through the Cholesky factor. It is found with the value, and kept as a second output.
    """

    output_ranks = (0, 2)

    def __init__(self, z: np.ndarray) -> None:
        self._z = z

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        lower, failed = lapack.dpotrf(inputs[0], lower=1)
        if failed:
            return [np.array(-np.inf), np.zeros_like(lower)]
        half = lapack.dpotri(lower, lower=1)[0]
        inverse = half + half.T - np.diag(half.diagonal())
        weights = inverse @ self._z
        value = -np.log(lower.diagonal()).sum() - weights @ self._z / 2
        return [np.array(value), (np.outer(weights, weights) - inverse) / 2]

    def backward(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], slopes: list[np.ndarray]
    ) -> Sequence[np.ndarray]:
        return [slopes[0] * outputs[1]]


def all_hyperparameters(problem: Problem) -> tuple[Hyperparameter, ...]:
    """List the elements of `theta`: the static log SDs, the field's, and then the family's."""
    return problem.hyperparameters + problem.family.hyperparameters


def prior_layout(static: StaticEffects) -> tuple[np.ndarray, np.ndarray]:
    """For each coefficient, its fixed prior SD or 0, and a row marking its random block."""
    fixed = np.zeros(static.size)
    for block, at in zip(static.blocks, static.slices, strict=True):
        if not block.random:
            fixed[at] = fixed_prior_sd(block.design)
    membership = np.zeros((static.size, len(static.priors)))
    for column, (at, _) in enumerate(static.priors):
        membership[at, column] = 1
    return fixed, membership


def static_density(problem: Problem, near: np.ndarray) -> Function:
    """Return the log posterior and its gradients, as a function of `theta` and the coefficients.

    A lognormal model needs only sums of squares, which are taken about the coefficients `near`.
    """
    static, is_lognormal = problem.static, problem.family.name == "lognormal"
    design = static.design @ static.transform
    fixed_sd, membership = prior_layout(static)
    known = all_hyperparameters(problem)
    to_log_sd = np.pad(membership, [(0, 0), (0, len(known) - membership.shape[1])])
    if is_lognormal:  # each random SD is a ratio to the residual SD
        to_log_sd[:, -1] = membership.sum(axis=1)
    with pm.Model() as model:
        theta = _priors(known)
        log_sd = np.log(np.where(fixed_sd > 0, fixed_sd, 1)) + pt.dot(to_log_sd, theta)
        coefficients = pm.Normal("coefficients", 0, pt.exp(log_sd), shape=static.size)
        if is_lognormal:
            residuals = np.log(problem.y) - problem.offset - design @ near
            shift = coefficients - near
            [product] = call_routine(LinearMap(design.T @ design), shift)
            squares = residuals @ residuals + (shift * (product - 2 * design.T @ residuals)).sum()
            log_sigma = theta[-1]
            pm.Potential("y", -len(residuals) * log_sigma - squares * pt.exp(-2 * log_sigma) / 2)
        else:
            [eta] = call_routine(LinearMap(design), coefficients)
            _observe(problem, eta + problem.offset, theta)
    return _with_gradients(model)


def daily_density(problem: Problem, gaps: np.ndarray, same_site: np.ndarray) -> Function:
    """Return the log posterior and its gradient in `theta`, with all effects integrated out."""
    static, known = problem.static, all_hyperparameters(problem)
    design = (static.design @ static.transform).toarray()
    fixed_sd, _ = prior_layout(static)
    first = len(static.priors)
    with pm.Model() as model:
        theta = _priors(known)
        relative = pt.exp(2 * theta[first] - gaps * pt.exp(-theta[first + 1]))
        if len(known) - first > 3:
            relative *= same_site + ~same_site * pm.math.sigmoid(theta[first + 2])
        for number, (at, _) in enumerate(static.priors):
            relative += pt.exp(2 * theta[number]) * (design[:, at] @ design[:, at].T)
        covariance = pt.exp(2 * theta[-1]) * (relative + np.eye(len(gaps)))
        covariance += (design * fixed_sd**2) @ design.T
        likelihood = NormalLogDensity(np.log(problem.y) - problem.offset)
        pm.Potential("y", call_routine(likelihood, covariance)[0])
    return _with_gradients(model)


def _priors(known: Sequence[Hyperparameter]) -> Any:
    means, sds = (
        np.array([getattr(h, name) for h in known]) for name in ("prior_mean", "prior_sd")
    )
    return pm.Normal("theta", means, sds, shape=len(known))


def _observe(problem: Problem, eta: Any, theta: Any) -> None:
    """Add the likelihood. `problem.nudge` adds to the responses, through the natural parameter."""
    phi = pt.exp(theta[len(problem.hyperparameters) :])
    natural = problem.family.observe(pm, problem.y, eta, phi)
    if np.any(problem.nudge):
        pm.Potential("nudge", (problem.nudge * natural).sum())


def _with_gradients(model: Any) -> Function:
    density = Density(model, {})

    def function(*vectors: np.ndarray) -> list[Any]:
        value, gradient = density.log_density(np.concatenate(vectors))
        return [value, *np.split(gradient, np.cumsum([len(each) for each in vectors])[:-1])]

    return function
