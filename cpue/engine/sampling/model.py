"""The priors and likelihood as a PyMC model, which shares no solver with the Laplace engine."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from scipy import sparse
from scipy.linalg import lapack

from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.interpreter import Function, interpret
from cpue.engine.marginal.approximation import fixed_prior_sd
from cpue.engine.problem import Problem
from cpue.engine.static import StaticEffects

# Two PyTensor operations that the sampled models spend their time in.
#
# Each gives its gradient under the names of both PyTensor 2 (`L_op`) and 3 (`pullback`).


class Product(Op):
    """A constant sparse matrix times a vector."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self._matrix = sparse.csr_array(matrix)

    def make_node(self, vector: Any) -> Any:
        return Apply(self, [vector], [pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self._matrix @ inputs[0]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [Product(self._matrix.T)(cotangents[0])]

    L_op = pullback


class NormalLogDensity(Op):
    """From C: ln N(z; 0, C) less its constant, and its gradient ½ (C⁻¹zzᵀC⁻¹ − C⁻¹).

    Differentiating through `pm.MvNormal`'s Cholesky factor takes several times the arithmetic.
    """

    def __init__(self, z: np.ndarray) -> None:
        self._z = z

    def make_node(self, covariance: Any) -> Any:
        return Apply(self, [covariance], [pt.dscalar(), pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        lower, failed = lapack.dpotrf(inputs[0], lower=1)
        if failed:
            outputs[0][0], outputs[1][0] = np.array(-np.inf), np.zeros_like(lower)
            return
        half = lapack.dpotri(lower, lower=1)[0]
        inverse = half + half.T - np.diag(half.diagonal())
        weights = inverse @ self._z
        outputs[0][0] = np.array(-np.log(lower.diagonal()).sum() - weights @ self._z / 2)
        outputs[1][0] = (np.outer(weights, weights) - inverse) / 2

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    L_op = pullback


def all_hyperparameters(problem: Problem) -> tuple[Hyperparameter, ...]:
    """The order of `theta`: the static log SDs, the field's, and then the family's."""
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
    """(theta, coefficients) -> the log posterior and its two gradients.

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
            pull = Product(design.T @ design)(shift) - 2 * (design.T @ residuals)
            squares = residuals @ residuals + (shift * pull).sum()
            log_sigma = theta[-1]
            pm.Potential("y", -len(residuals) * log_sigma - squares * pt.exp(-2 * log_sigma) / 2)
        else:
            _observe(problem, Product(design)(coefficients) + problem.offset, theta)
    return _with_gradients(model)


def daily_density(problem: Problem, gaps: np.ndarray, same_site: np.ndarray) -> Function:
    """theta -> the log posterior and its gradient, with every effect integrated out densely."""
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
        pm.Potential("y", NormalLogDensity(np.log(problem.y) - problem.offset)(covariance)[0])
    return _with_gradients(model)


def _priors(known: Sequence[Hyperparameter]) -> Any:
    means, sds = (
        np.array([getattr(h, name) for h in known]) for name in ("prior_mean", "prior_sd")
    )
    return pm.Normal("theta", means, sds, shape=len(known))


def _observe(problem: Problem, eta: Any, theta: Any) -> None:
    """A nudge adds to a response, which multiplies the natural parameter."""
    phi = pt.exp(theta[len(problem.hyperparameters) :])
    natural = problem.family.observe(pm, problem.y, eta, phi)
    if np.any(problem.nudge):
        pm.Potential("nudge", (problem.nudge * natural).sum())


def _with_gradients(model: Any) -> Function:
    log_density = model.logp()
    return interpret(model.value_vars, [log_density, *pytensor.grad(log_density, model.value_vars)])
