"""Normal priors on a block of coefficients: each a precision Q, with its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg

from cpue.engine.hyperparameters import Hyperparameter, standard_deviation
from cpue.engine.matrices import Root

_DIFFERENCE = 1e-5


class Precision(Protocol):
    """A prior at one value of its hyperparameters."""

    matrix: np.ndarray  # Q; or its diagonal, or the block that repeats along it, if that is all
    log_det: float

    def log_det_gradient(self, root: Root) -> np.ndarray:
        """Return tr(CQ′) − tr(Q⁻¹Q′), given a square root of the posterior covariance C."""

    def sensitivities(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """Σ′Q `coefficients` for each hyperparameter, where Σ = Q⁻¹."""


class Prior(Protocol):
    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]: ...

    def at(self, theta: np.ndarray) -> Precision: ...


@dataclass(frozen=True, eq=False)
class Penalties:
    """Independent coefficients, with precision Σⱼ `weights`[j] / sdⱼ²."""

    hyperparameters: tuple[Hyperparameter, ...]
    weights: np.ndarray  # (hyperparameters, coefficients)

    @classmethod
    def alike(cls, name: str, size: int) -> "Penalties":
        return cls((standard_deviation(f"sd {name}"),), np.ones((1, size)))

    @property
    def is_exchangeable(self) -> bool:
        return len(self.weights) == 1 and bool((self.weights == 1).all())

    def at(self, theta: np.ndarray) -> Precision:
        return _Diagonal(self.weights * np.exp(-2 * theta)[:, None])


class _Diagonal:
    def __init__(self, pieces: np.ndarray) -> None:
        self.matrix = pieces.sum(axis=0)
        self.log_det = float(np.log(self.matrix).sum())
        self._shares = pieces / self.matrix

    def log_det_gradient(self, root: Root) -> np.ndarray:
        return 2 * self._shares @ (1 - root.variances() * self.matrix)

    def sensitivities(self, coefficients: np.ndarray) -> list[np.ndarray]:
        return list(2 * self._shares * coefficients)


@dataclass(frozen=True, eq=False)
class Separable:
    """A prior whose covariance is a Kronecker product A ⊗ B, as of a field's times and sites."""

    hyperparameters: tuple[Hyperparameter, ...]
    factors: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

    def at(self, theta: np.ndarray) -> Precision:
        return _Kronecker(self, theta)


class _Kronecker:
    def __init__(self, prior: Separable, theta: np.ndarray) -> None:
        self._prior, self._theta = prior, theta
        roots = [linalg.cho_factor(factor) for factor in prior.factors(theta)]
        self._shape = len(roots[0][0]), len(roots[1][0])
        self._inverses = [linalg.cho_solve(root, np.eye(len(root[0]))) for root in roots]
        self.matrix = np.kron(*self._inverses)
        self.log_det = -2 * sum(
            other * float(np.log(root.diagonal()).sum())
            for other, (root, _) in zip(self._shape[::-1], roots, strict=True)
        )

    def log_det_gradient(self, root: Root) -> np.ndarray:
        turns, gradient = self._turns, np.zeros(len(self._theta))
        for axis, inverse in enumerate(self._inverses):
            own_first = root.shared.reshape(*self._shape, -1).swapaxes(0, axis)
            traced = np.tensordot(own_first, self._inverses[1 - axis] @ own_first, ([1, 2], [1, 2]))
            left = self._shape[1 - axis] * np.eye(len(inverse)) - inverse @ traced
            gradient += [np.vdot(left, turn[axis]) for turn in turns]
        return gradient

    def sensitivities(self, coefficients: np.ndarray) -> list[np.ndarray]:
        values = coefficients.reshape(self._shape)
        return [(first @ values + values @ second.T).ravel() for first, second in self._turns]

    @cached_property
    def _turns(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """A′A⁻¹ and B′B⁻¹ for each hyperparameter."""

        def turns(axis: int) -> list[np.ndarray]:
            slopes = _slopes(lambda theta: self._prior.factors(theta)[axis], self._theta)
            return [slope @ self._inverses[axis] for slope in slopes]

        return list(zip(turns(0), turns(1), strict=True))


@dataclass(frozen=True, eq=False)
class PerLevel:
    """A prior for independent levels, each of which has several correlated coefficients."""

    hyperparameters: tuple[Hyperparameter, ...]
    levels: int
    covariance: Callable[[np.ndarray], np.ndarray]

    def at(self, theta: np.ndarray) -> Precision:
        return _Repeated(self, theta)


class _Repeated:
    def __init__(self, prior: PerLevel, theta: np.ndarray) -> None:
        self._levels, lower = prior.levels, linalg.cholesky(prior.covariance(theta), lower=True)
        self.matrix = linalg.cho_solve((lower, True), np.eye(len(lower)))
        self.log_det = -2 * prior.levels * float(np.log(lower.diagonal()).sum())
        self._turns = [slope @ self.matrix for slope in _slopes(prior.covariance, theta)]

    def log_det_gradient(self, root: Root) -> np.ndarray:
        size = len(self.matrix)
        shared, own = root.shared.reshape(self._levels, size, -1), (root.own @ root.own.T).tocoo()
        total = np.tensordot(shared, shared, ([0, 2], [0, 2]))
        np.add.at(total, (own.row % size, own.col % size), own.data)
        left = self._levels * np.eye(size) - self.matrix @ total
        return np.array([np.vdot(left, turn) for turn in self._turns])

    def sensitivities(self, coefficients: np.ndarray) -> list[np.ndarray]:
        return [(coefficients.reshape(self._levels, -1) @ turn.T).ravel() for turn in self._turns]


def _slopes(function: Callable[[np.ndarray], np.ndarray], theta: np.ndarray) -> list[np.ndarray]:
    steps = _DIFFERENCE * np.eye(len(theta))
    return [(function(theta + step) - function(theta - step)) / (2 * _DIFFERENCE) for step in steps]
