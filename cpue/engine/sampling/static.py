"""Sample a model with no field, in coordinates where its posterior is nearly standard normal.

Each block of coefficients is written as its conditional mean, given the blocks before it, plus
its conditional SD times a free vector u. In the eigenvectors V of the block's information d,

    c = V [(b − G c_before) / (d + ρ) + σ u / √(d + ρ)],

where ρ is the block's prior precision at the *current* hyperparameters. That removes the funnel
of a poorly known SD, and the ridge between an intercept and a random effect. The Laplace fit
supplies d, b and G; with the Jacobian, a poor one costs time but cannot bias the draws.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.problem import Problem
from cpue.engine.sampling.model import prior_layout, static_density
from cpue.errors import FitError

_START_SD = 0.3  # of a log SD; NUTS tunes the scale itself


@dataclass(frozen=True)
class _Stage:
    at: slice  # in the sampler's order of coefficients
    hyperparameter: int | None  # None for the fixed coefficients
    vectors: np.ndarray
    information: np.ndarray
    pull: np.ndarray
    coupling: np.ndarray


class StaticTarget:
    """A point is the hyperparameters and then u."""

    def __init__(self, problem: Problem) -> None:
        guide = GaussianPosterior(problem, with_priors=True)
        if "residual sd" in guide.at_limit:
            raise FitError("The model fits the records exactly, so NUTS has nothing to sample.")
        static, state = problem.static, guide.state
        self._transform = static.transform
        self._is_lognormal = problem.family.name == "lognormal"
        theta = np.r_[state.theta, [np.log(state.scale)] if self._is_lognormal else []]
        self.hyperparameter_count = len(theta)
        self.centre = np.r_[theta, np.zeros(static.size)]
        self.spread = np.r_[np.full(len(theta), _START_SD), np.ones(static.size)]
        self.spread[len(static.priors) : len(theta)] = len(problem.y) ** -0.5

        fixed_sd, _ = prior_layout(static)
        # Small blocks have the least certain SDs, and the first block is treated exactly.
        random = sorted(
            enumerate(at for at, _ in static.priors), key=lambda b: b[1].stop - b[1].start
        )
        fixed = np.flatnonzero(fixed_sd)
        blocks = [*((number, np.arange(static.size)[at]) for number, at in random), (None, fixed)]
        self._order = np.concatenate([columns for _, columns in blocks])
        cross = static.cross_product(state.conditional.weights).toarray()
        mode = state.mode.coefficients.copy()
        if self._is_lognormal:  # its state is of a centred response
            mode[0] = guide.effects[0]
        pull = cross @ mode + static.prior(theta[: len(random)]).diagonal * mode
        cross[fixed, fixed] += (state.scale / fixed_sd[fixed]) ** 2
        cross, pull = cross[np.ix_(self._order, self._order)], pull[self._order]
        self._stages = _eliminate(cross, pull, [(n, len(c)) for n, c in blocks], theta)
        self._density = static_density(problem, mode)
        self._unorder = np.argsort(self._order)

    def effects(self, points: np.ndarray) -> np.ndarray:
        coefficients = np.array([self._forward(point)[0] for point in points])
        return (self._transform @ coefficients[:, self._unorder].T).T

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        count = self.hyperparameter_count
        coefficients, pieces = self._forward(point)
        value, by_theta, by_coefficient = self._density(point[:count], coefficients[self._unorder])
        gradient = np.concatenate([by_theta, np.empty(len(coefficients))])
        carried = by_coefficient[self._order]
        for stage, (mean, sd, variance, prior) in zip(
            self._stages[::-1], pieces[::-1], strict=True
        ):
            slope = carried[stage.at] @ stage.vectors
            carried[: stage.at.start] -= (slope * variance) @ stage.coupling
            gradient[count:][stage.at] = slope * sd
            by_log_sd = slope * sd * point[count:][stage.at] + 1  # the 1 is the Jacobian's
            value = value + np.log(sd).sum()
            if stage.hyperparameter is not None:
                gradient[stage.hyperparameter] += prior * variance @ (2 * slope * mean + by_log_sd)
            if self._is_lognormal:
                gradient[count - 1] += by_log_sd.sum()
        return float(value), gradient

    def _forward(self, point: np.ndarray) -> tuple[np.ndarray, list[tuple]]:
        theta, free = point[: self.hyperparameter_count], point[self.hyperparameter_count :]
        scale = np.exp(theta[-1]) if self._is_lognormal else 1.0
        coefficients, pieces = np.empty(len(free)), []
        for stage in self._stages:
            prior = _precision(theta, stage.hyperparameter)
            variance = 1 / (stage.information + prior)
            mean = (stage.pull - stage.coupling @ coefficients[: stage.at.start]) * variance
            sd = scale * np.sqrt(variance)
            coefficients[stage.at] = stage.vectors @ (mean + sd * free[stage.at])
            pieces.append((mean, sd, variance, prior))
        return coefficients, pieces


def _eliminate(
    cross: np.ndarray, pull: np.ndarray, blocks: list[tuple[int | None, int]], theta: np.ndarray
) -> list[_Stage]:
    """Integrate out the blocks from last to first, at the hyperparameters `theta`."""
    stages = []
    for hyperparameter, size in reversed(blocks):
        before, at = slice(len(pull) - size), slice(len(pull) - size, len(pull))
        information, vectors = linalg.eigh(cross[at, at])
        information = np.maximum(information, 1e-14 * abs(information).max())
        own, coupling = pull[at] @ vectors, vectors.T @ cross[at, before]
        stages.append(_Stage(at, hyperparameter, vectors, information, own, coupling))
        scaled = coupling.T / (information + _precision(theta, hyperparameter))
        cross, pull = cross[before, before] - scaled @ coupling, pull[before] - scaled @ own
    return stages[::-1]


def _precision(theta: np.ndarray, position: int | None) -> float:
    return 0.0 if position is None else np.exp(-2 * theta[position])
