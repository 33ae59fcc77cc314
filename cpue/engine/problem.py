"""A latent Gaussian model, ready to fit: η = offset + static effects + field."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from cpue.engine.conditional import Solver
from cpue.engine.families import Family
from cpue.engine.families.continuous import Lognormal
from cpue.engine.families.modified import ZeroInflated
from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.matrices import consecutive_slices
from cpue.engine.posterior import Posterior, Saved
from cpue.engine.static import StaticEffects

Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Regression:
    """Covariates of one of the family's parameters, on the scale on which it is searched.

    Columns are centred, so the parameter itself is its value under standard conditions.
    """

    design: np.ndarray
    coefficients: tuple[Hyperparameter, ...]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A family, with any prior weights and any regressions for its parameters.

    Throughout the engine, `own` is the vector of the likelihood's own hyperparameters: first the
    family's parameters, and then the coefficients of each regression.
    """

    family: Family
    weights: np.ndarray | None = None
    regressions: tuple[tuple[int, Regression], ...] = ()  # by the parameter's position
    held: np.ndarray | None = None  # values of `own` that the search may not move

    @cached_property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        slopes = (each for _, regression in self.regressions for each in regression.coefficients)
        known = (*self.family.hyperparameters, *slopes)
        if self.held is None:
            return known
        pairs = zip(known, self.held, strict=True)
        return tuple(each.held_at(x) for each, x in pairs)

    @property
    def is_orthogonal(self) -> bool:
        return self.family.is_orthogonal or self.held is not None

    def start(self, y: np.ndarray) -> np.ndarray:
        own = self.family.start_parameters(y)
        return np.pad(np.array(own, dtype=float), (0, len(self.hyperparameters) - len(own)))

    def rival_start(self, y: np.ndarray) -> np.ndarray | None:
        """Return a second starting point for a zero-inflation formula, which can have two modes.

        At this point the zero-inflation covariates explain as many of the zeros as they can.
        """
        position = len(self.family.hyperparameters) - 1
        regression = dict(self.regressions).get(position)
        if not isinstance(self.family, ZeroInflated) or not regression or self.held is not None:
            return None
        start, share = self.start(y), np.clip(np.mean(y == 0), 0.05, 0.95)
        slopes = np.linalg.lstsq(regression.design, (y == 0) - share)[0]
        start[self._slices[position]] = slopes / (share * (1 - share))
        return start

    def parameters(self, own: np.ndarray, step: Any = 0.0) -> tuple[Any, ...]:
        """Return the family's parameters at the records, each moved by `step` on its search
        scale.
        """
        designs = {position: regression.design for position, regression in self.regressions}
        moved = own.astype(float)
        moved[: np.size(step)] += step
        return self.parameters_at(moved, designs, self.weights)

    def parameters_at(
        self, own: np.ndarray, designs: Mapping[int, np.ndarray], weights: np.ndarray | None = None
    ) -> tuple[Any, ...]:
        """Return them at other rows. A parameter with no design takes its standard value."""
        known = self.family.hyperparameters
        phi: list[Any] = [float(h.natural(x)) for h, x in zip(known, own, strict=False)]
        for position, design in designs.items():
            phi[position] = known[position].natural(self.predictor(own, position, design))
        return tuple(phi) if weights is None else self.family.weighted(phi, weights)

    def predictor(self, own: np.ndarray, position: int, design: np.ndarray) -> np.ndarray:
        """Return one parameter's linear predictor at the rows of `design`, for each `own`."""
        at = self._slices.get(position, slice(0))
        return np.clip(own[..., position, None] + own[..., at] @ design.T, -30, 30)

    def spread(self, position: int, values: np.ndarray) -> np.ndarray:
        """Apply the chain rule, from derivatives by one parameter to derivatives by `own`."""
        columns = np.zeros((len(values), len(self.hyperparameters)))
        columns[:, position] = values
        if regression := dict(self.regressions).get(position):
            columns[:, self._slices[position]] = values[:, None] * regression.design
        return columns

    @cached_property
    def _slices(self) -> dict[int, slice]:
        sizes = [len(regression.coefficients) for _, regression in self.regressions]
        slices = consecutive_slices([len(self.family.hyperparameters), *sizes])[1:]
        return {position: at for (position, _), at in zip(self.regressions, slices, strict=True)}


class Field(ABC):
    """A random field over times and sites, which supplies its own solver and posterior draws.

    The kinds are in `cpue.engine.fields`. A model without one has `NoField`, of shape (0, 0).
    """

    is_process: ClassVar[bool] = True  # see `Problem.is_dynamic`
    reuses_weights: ClassVar[bool] = False  # its solver is quicker if given the same weights again
    takes_negative_weights: ClassVar[bool] = False  # its solver needs no square root of them

    @property
    @abstractmethod
    def hyperparameters(self) -> tuple[Hyperparameter, ...]: ...

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of times and of sites."""

    def starts(self) -> list[np.ndarray]:
        """Return values of the hyperparameters to try. The search begins from the best of them."""
        return [np.array([each.start for each in self.hyperparameters])]

    @abstractmethod
    def projector(self) -> sparse.csr_array:
        """Return the matrix that takes the flattened field to its value at each record."""

    def covariances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the covariances between times and between sites, for use as a Kronecker product.

        They are needed only by a field that is solved as a dense block, beside a larger field.
        """
        raise NotImplementedError(f"{type(self).__name__} cannot be solved beside another field.")

    @abstractmethod
    def solver(self, static: StaticEffects) -> Solver:
        """Return a solver for this field together with the static effects."""

    @abstractmethod
    def posterior(
        self, problem: "Problem", progress: Progress | None, saved: Saved | None
    ) -> Posterior:
        """Fit a problem that has this field, or rebuild its posterior from `saved` estimates."""

    def integration_axes(self, hessian: np.ndarray) -> np.ndarray:
        """Return steps of √d SDs, as rows, at which to integrate over the d hyperparameters."""
        values, vectors = np.linalg.eigh(hessian)
        return (vectors * np.sqrt(len(hessian) / values)).T

    def dense_size(self, static: StaticEffects) -> int:
        """Return how many static coefficients its solver holds in one dense matrix."""
        return static.size

    @abstractmethod
    def work(self, records: int, coefficients: int) -> float:
        """Estimate the multiplications in one factorisation, given the `dense_size`."""

    @abstractmethod
    def memory(self, records: int, coefficients: int) -> int:
        """Estimate the most bytes that its solver needs, given the `dense_size`."""


@dataclass(frozen=True)
class Problem:
    """The response, likelihood and latent effects of one linear predictor.

    The first fixed column must be the intercept, and the fixed columns must have full rank.
    """

    y: np.ndarray  # on its natural scale
    offset: np.ndarray
    likelihood: Likelihood
    static: StaticEffects
    field: Field
    nudge: np.ndarray | float = 0.0  # added to `y` where an effect would otherwise be infinite
    like_mgcv: bool = False  # report the mode, with errors scaled by the Pearson residuals
    start: np.ndarray | None = None  # hyperparameters from a similar problem, to search from
    has_process: bool = False  # the objective adds a process in time
    gamma: float = 1.0  # as in mgcv, it divides the log likelihood while variances are estimated

    @property
    def family(self) -> Family:
        return self.likelihood.family

    @property
    def is_dynamic(self) -> bool:
        """Whether the model has a field or another latent process.

        If so, the search for the hyperparameters includes their priors, and the posterior draws
        include their uncertainty.
        """
        return self.has_process or self.field.is_process

    @property
    def like_glm(self) -> bool:
        """Whether R's `glm` could fit it, which would scale its errors by the Pearson residuals."""
        has_more = self.hyperparameters or self.is_dynamic or self.likelihood.regressions
        return self.family.variance_power is not None and not has_more

    @property
    def is_normal(self) -> bool:
        """Whether ln y is normal with one unknown SD, which REML can profile out."""
        return isinstance(self.family, Lognormal) and not self.likelihood.regressions

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        """The hyperparameters of the random effects and the field, but not those of the family."""
        return self.static.hyperparameters + self.field.hyperparameters

    def starts(self) -> list[np.ndarray]:
        static = np.array([each.start for each in self.static.hyperparameters])
        return [np.r_[static, start] for start in self.field.starts()]

    def solver(self) -> Solver:
        return self.field.solver(self.static)

    def posterior(self, progress: Progress | None = None, saved: Saved | None = None) -> Posterior:
        """Fit the model by REML or the Laplace approximation, in the way that suits its field."""
        return self.field.posterior(self, progress, saved)

    def memory(self) -> int:
        """Estimate the most bytes that a fit needs."""
        sparse_copies = 60 * self.static.design.nnz + 200 * len(self.y)
        return sparse_copies + self.field.memory(len(self.y), self.dense_size)

    @property
    def dense_size(self) -> int:
        """How many static coefficients share a dense matrix."""
        return self.field.dense_size(self.static)

    def work(self) -> float:
        """Estimate the number of multiplications in a whole fit."""
        count = len(self.y)
        each = self.field.work(count, self.dense_size)
        each += self.static.design.nnz**2 / count * (not self.is_normal)  # the cross-product
        searched = len(self.hyperparameters) + len(self.likelihood.hyperparameters)
        repeats = 1 if self.is_normal else 3
        return each * repeats * (12 + 2 * searched if self.hyperparameters else 2)
