"""A latent Gaussian model, ready to fit: η = offset + static effects + field."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cpue.engine.families import Family
from cpue.engine.families.continuous import Lognormal
from cpue.engine.families.modified import ZeroInflated
from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.matrices import consecutive_slices
from cpue.engine.solvers.conditional import Field, Solver, StaticSolver
from cpue.engine.static import StaticEffects


@dataclass(frozen=True, eq=False)
class Regression:
    """Covariates of one of the family's parameters, on the scale on which it is searched.

    Columns are centred, so the parameter itself is its value under standard conditions.
    """

    design: np.ndarray
    coefficients: tuple[Hyperparameter, ...]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Its hyperparameters, `own`, are the family's and then each regression's coefficients."""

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
        """A zero formula can have two modes. This one starts with it explaining the zeros."""
        position = len(self.family.hyperparameters) - 1
        regression = dict(self.regressions).get(position)
        if not isinstance(self.family, ZeroInflated) or not regression or self.held is not None:
            return None
        start, share = self.start(y), np.clip(np.mean(y == 0), 0.05, 0.95)
        slopes = np.linalg.lstsq(regression.design, (y == 0) - share)[0]
        start[self._slices[position]] = slopes / (share * (1 - share))
        return start

    def parameters(self, own: np.ndarray, step: Any = 0.0) -> tuple[Any, ...]:
        """At the fitted records. `step` moves each of the family's parameters on its own scale."""
        designs = {position: regression.design for position, regression in self.regressions}
        moved = own.astype(float)
        moved[: np.size(step)] += step
        return self.parameters_at(moved, designs, self.weights)

    def parameters_at(
        self, own: np.ndarray, designs: Mapping[int, np.ndarray], weights: np.ndarray | None = None
    ) -> tuple[Any, ...]:
        """At other rows; a parameter with no design takes its standard value."""
        known = self.family.hyperparameters
        phi: list[Any] = [float(h.natural(x)) for h, x in zip(known, own, strict=False)]
        for position, design in designs.items():
            phi[position] = known[position].natural(self.predictor(own, position, design))
        return tuple(phi) if weights is None else self.family.weighted(phi, weights)

    def predictor(self, own: np.ndarray, position: int, design: np.ndarray) -> np.ndarray:
        """One parameter at the rows of `design`, for one `own` or for each row of them."""
        at = self._slices.get(position, slice(0))
        return np.clip(own[..., position, None] + own[..., at] @ design.T, -30, 30)

    def spread(self, position: int, values: np.ndarray) -> np.ndarray:
        """By the chain rule, from a parameter's derivative at each record to those of `own`."""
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


@dataclass(frozen=True)
class Problem:
    """The first fixed column must be the intercept, and the fixed columns of full rank."""

    y: np.ndarray  # on its natural scale
    offset: np.ndarray
    likelihood: Likelihood
    static: StaticEffects
    field: Field | None = None
    nudge: np.ndarray | float = 0.0  # added to `y` where an effect would otherwise be infinite
    like_mgcv: bool = False  # report the mode, with errors scaled by the Pearson residuals
    start: np.ndarray | None = None  # the hyperparameters of a problem much like this one
    has_process: bool = False  # the objective adds a process in time
    gamma: float = 1.0  # mgcv's: it divides the log likelihood while the variances are chosen

    @property
    def family(self) -> Family:
        return self.likelihood.family

    @property
    def is_dynamic(self) -> bool:
        """Its search then includes the priors, and its draws the hyperparameters' uncertainty."""
        return self.has_process or self.field is not None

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
        """Those of the latent prior; the family has its own."""
        return self.static.hyperparameters + (self.field.hyperparameters if self.field else ())

    def starts(self) -> list[np.ndarray]:
        static = np.array([each.start for each in self.static.hyperparameters])
        return [np.r_[static, start] for start in self.field.starts()] if self.field else [static]

    def solver(self) -> Solver:
        return self.field.solver(self.static) if self.field else StaticSolver(self.static)

    def memory(self) -> int:
        """Roughly the most bytes that a fit needs."""
        size = self.static.size
        sparse_copies = 60 * self.static.design.nnz + 200 * len(self.y)
        if self.field:
            return sparse_copies + self.field.memory(len(self.y), size)
        return sparse_copies + 64 * size * self.dense_size

    @property
    def dense_size(self) -> int:
        """How many static coefficients share a dense matrix."""
        first = slice(0, 0) if self.field else self.static.largest_factor
        return self.static.size - (first.stop - first.start)

    def work(self) -> float:
        """Roughly the multiplications in a whole fit."""
        count, size = len(self.y), self.dense_size
        each = self.field.work(count, size) if self.field else size**3 + self.static.size * size**2
        each += self.static.design.nnz**2 / count * (not self.is_normal)  # the cross-product
        searched = len(self.hyperparameters) + len(self.likelihood.hyperparameters)
        repeats = 1 if self.is_normal else 3
        return each * repeats * (12 + 2 * searched if self.hyperparameters else 2)
