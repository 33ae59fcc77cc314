"""Matérn fields on knots: one that lasts, plus one a year.

The yearly fields' precision is block-tridiagonal in time. They are eliminated first, leaving a
dense *border* of the static coefficients and the lasting field.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import linalg, sparse, special
from scipy.spatial.distance import pdist, squareform

from cpue.engine.hyperparameters import Hyperparameter, standard_deviation
from cpue.engine.matrices import (
    CHUNK_CELLS,
    Columns,
    at_times,
    chunks,
    dense,
    row_squares,
    scale_rows,
    triangular_inverse,
)
from cpue.engine.solvers.conditional import Conditional, Solution, Solver
from cpue.engine.solvers.factor import StaticFactor
from cpue.engine.static import StaticEffects

YearlyKind = Literal["independent", "ar1", "random-walk"]

_NUGGET = 1e-6  # keeps the correlation matrix invertible at long ranges
_YEAR_CORRELATION = Hyperparameter("year correlation", 0.5, -4.0, 4.0, 0.0, 1.0, np.tanh)


@dataclass(frozen=True)
class YearlyField:
    """Matérn with smoothness 1. Correlation falls to about 0.14 at the range."""

    knots: np.ndarray  # (knots, 2)
    interpolation: sparse.csr_array  # (records, knots)
    years: np.ndarray  # rising whole numbers
    year_of: np.ndarray  # each record's position in `years`
    kind: YearlyKind = "independent"
    reach: float | None = None  # the range, if it is fixed

    @cached_property
    def distances(self) -> np.ndarray:
        return pdist(self.knots)

    @cached_property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        span = np.log(self.distances.max())
        reach = Hyperparameter("field range (km)", span - 2, span - 7, span + 2, span - 2, 1.5)
        reach = reach.held_at(np.log(self.reach)) if self.reach else reach
        sds = standard_deviation("spatial sd"), standard_deviation("yearly field sd")
        return (*sds, reach, *([_YEAR_CORRELATION] if self.kind == "ar1" else []))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.years), len(self.knots)

    def starts(self) -> list[np.ndarray]:
        return [np.array([each.start for each in self.hyperparameters])]

    def picks(self) -> sparse.csr_array:
        return at_times(self.interpolation, self.year_of, len(self.years))

    def covariances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(2 * theta[0]) + self.in_time(theta), self.in_space(theta[2])

    def solver(self, static: StaticEffects) -> Solver:
        return _YearlySolver(self, static)

    def work(self, records: int, coefficients: int) -> float:
        years, knots = self.shape
        return 2.0 * years * knots * (knots + coefficients) ** 2 + (knots + coefficients) ** 3

    def memory(self, records: int, coefficients: int) -> int:
        years, knots = self.shape
        border = coefficients + knots
        return 8 * (14 * years * knots * border + 10 * border**2 + 4 * CHUNK_CELLS)

    def in_space(self, log_range: float) -> np.ndarray:
        x = np.sqrt(8) * self.distances / np.exp(log_range)
        return squareform(x * special.k1(x)) + (1 + _NUGGET) * np.eye(len(self.knots))

    def in_space_slope(self, log_range: float) -> np.ndarray:
        x = np.sqrt(8) * self.distances / np.exp(log_range)
        return squareform(x * x * special.k0(x))

    def in_time(self, theta: np.ndarray) -> np.ndarray:
        """The yearly fields' covariance between years at one place."""
        if self.kind == "random-walk":
            shape = np.minimum.outer(self.years, self.years) - self.years[0] + 1.0
        else:
            rho = np.tanh(theta[3]) if self.kind == "ar1" else 0.0
            shape = rho ** np.abs(np.subtract.outer(self.years, self.years))
        return np.exp(2 * theta[1]) * shape

    def in_time_slope(self, theta: np.ndarray) -> np.ndarray:
        """Of `in_time`, by the year correlation's hyperparameter."""
        rho, gaps = np.tanh(theta[3]), np.abs(np.subtract.outer(self.years, self.years))
        return np.exp(2 * theta[1]) * gaps * rho ** np.maximum(gaps - 1, 0) * (1 - rho**2)


class _YearlySolver:
    def __init__(self, field: YearlyField, static: StaticEffects) -> None:
        self.field, self.static = field, static
        self.yearly = field.picks()
        border = [static.columns.matrix @ static.mixing, field.interpolation]
        self.border = Columns(sparse.hstack(border, format="csr"))
        self._space: tuple[float, np.ndarray, float] | None = None

    def space_precision(self, log_range: float) -> tuple[np.ndarray, float]:
        """The inverse correlation matrix and its log determinant, kept between Newton steps."""
        if self._space is None or self._space[0] != log_range:
            root, log_det = _inverse_root(self.field.in_space(log_range))
            self._space = log_range, root.T @ root, -log_det
        return self._space[1:]

    def condition(self, theta: np.ndarray, weights: np.ndarray) -> Conditional:
        return _YearlyConditional(self, theta, weights)


class _YearlyConditional(Conditional):
    def __init__(self, solver: _YearlySolver, theta: np.ndarray, weights: np.ndarray) -> None:
        self.static, self.weights = solver.static, weights
        self._solver, self._field = solver, solver.field
        years, knots = self._field.shape
        split = len(self.static.hyperparameters)
        self._theta = theta[split:]
        self._lasting = slice(self.static.size, None)
        self._space, space_log_det = solver.space_precision(self._theta[2])
        self._time = np.linalg.inv(self._field.in_time(self._theta))

        weighted = scale_rows(solver.yearly, weights).T.tocsr()
        log_det = self._factorise_years(weighted @ solver.yearly)
        coupling = weighted @ solver.border.matrix
        self._response = self._solve_years(coupling.toarray().reshape(years, knots, -1))
        schur = dense(solver.border.cross_product(weights))
        schur -= coupling.T @ self._response.reshape(years * knots, -1)
        schur[self._lasting, self._lasting] += self._space * np.exp(-2 * self._theta[0])
        self.factor = StaticFactor(schur, self.static.prior(theta[:split]))
        prior = (years + 1) * space_log_det
        prior += knots * (np.linalg.slogdet(self._time)[1] - 2 * self._theta[0])
        self.log_det = log_det + self.factor.log_det - prior

    def _factorise_years(self, data: sparse.csr_array) -> float:
        """Keep each year's inverse root R, and its link J = RᵀR × (block to the next year)."""
        years, knots = self._field.shape
        self._roots: list[np.ndarray] = []
        self._links: dict[int, np.ndarray] = {}
        total, carried = 0.0, 0.0
        for year in range(years):
            own = slice(year * knots, (year + 1) * knots)
            block = self._time[year, year] * self._space + data[own, own].toarray() - carried
            root, log_det = _inverse_root(block)
            self._roots.append(root)
            total += log_det
            if self._field.kind != "independent" and year + 1 < years:
                half = root @ (self._time[year, year + 1] * self._space)
                self._links[year], carried = root.T @ half, half.T @ half
        return total

    def _solve_years(self, values: np.ndarray) -> np.ndarray:
        """Solve the yearly system in place, for `values` of shape (years, knots, ...)."""
        for year, link in self._links.items():
            values[year + 1] -= link.T @ values[year]
        for year, root in enumerate(self._roots):
            values[year] = root.T @ (root @ values[year])
        return self._substitute_back(values)

    def _substitute_back(self, values: np.ndarray) -> np.ndarray:
        for year, link in reversed(self._links.items()):
            values[year] -= link @ values[year + 1]
        return values

    def solve(self, r: np.ndarray) -> Solution:
        solver = self._solver
        own = (solver.yearly.T @ r).reshape(self._field.shape)
        seen = solver.border.transposed_times(r)
        border = self.factor.solve(seen - np.tensordot(own, self._response))
        yearly = self._solve_years(own) - self._response @ border
        eta = solver.border.times(border) + solver.yearly @ yearly.ravel()
        fields = np.vstack([border[self._lasting], yearly])
        return Solution(border[: self.static.size], eta, r - self.weights * eta, fields)

    def field_values(self, solution: Solution) -> np.ndarray:
        assert solution.field is not None
        return solution.field[0] + solution.field[1:]

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        border = self.factor.sample(count, rng)
        own = np.array([root.T @ rng.standard_normal((len(root), count)) for root in self._roots])
        fields = self._substitute_back(own) - self._response @ border + border[self._lasting]
        return border[: self.static.size], fields.transpose(2, 0, 1)

    @cached_property
    def _covariances(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each year's covariance given the border, and the root of what the border adds."""
        given = [root.T @ root for root in self._roots]
        for year, link in reversed(self._links.items()):
            given[year] += link @ given[year + 1] @ link.T
        return given, self._response @ self.factor.root[1]

    def variance(self) -> np.ndarray:
        given, added = self._covariances
        border, root = self._solver.border, self.factor.root[1]
        variance = np.empty(len(self.weights))
        for year, covariance in enumerate(given):
            records = np.flatnonzero(self._field.year_of == year)
            for piece in chunks(len(records), len(root)):
                rows = records[piece]
                near = self._field.interpolation[rows]
                variance[rows] = near.multiply(near @ covariance).sum(axis=1)
                variance[rows] += row_squares(border.times(root, rows) - near @ added[year])
        return variance

    def log_det_gradient(self) -> np.ndarray:
        """tr(H⁻¹Q′) − tr(Q⁻¹Q′), for which only the tridiagonal blocks of H⁻¹ are needed."""
        years, knots = self._field.shape
        given, added = self._covariances
        slope = self._field.in_space_slope(self._theta[2])
        against = np.array([self._space, -self._space @ slope @ self._space])
        traces = np.zeros((2, years, years))
        for year in range(years):
            traces[:, year, year] = np.tensordot(against, given[year] + added[year] @ added[year].T)
        for year, link in self._links.items():
            between = added[year] @ added[year + 1].T - link @ given[year + 1]
            traces[:, year, year + 1] = traces[:, year + 1, year] = np.tensordot(against, between)
        root = self.factor.root[1][self._lasting]
        lasting = np.tensordot(against, root @ root.T) * np.exp(-2 * self._theta[0])
        yearly = np.tensordot(traces, self._time)
        gradient = [
            2 * (knots - lasting[0]),
            2 * (years * knots - yearly[0]),
            lasting[1] + yearly[1] + (years + 1) * np.vdot(self._space, slope),
        ]
        if self._field.kind == "ar1":
            turn = self._field.in_time_slope(self._theta) @ self._time
            gradient.append(knots * np.trace(turn) - np.vdot(traces[0], self._time @ turn))
        return np.r_[super().log_det_gradient(), gradient]

    def sensitivities(self, solution: Solution) -> list[np.ndarray]:
        assert solution.field is not None
        lasting, yearly = solution.field[0], solution.field[1:]
        slope = self._field.in_space_slope(self._theta[2])
        fields = [
            np.broadcast_to(2 * lasting, yearly.shape),
            2 * yearly,
            (lasting + yearly) @ self._space @ slope,
        ]
        if self._field.kind == "ar1":
            fields.append(self._field.in_time_slope(self._theta) @ self._time @ yearly)
        return super().sensitivities(solution) + [self._solver.yearly @ f.ravel() for f in fields]


def _inverse_root(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """L⁻¹ for `matrix` = LLᵀ, and ln|matrix|."""
    lower = linalg.cholesky(matrix, lower=True, check_finite=False)
    return triangular_inverse(lower), 2 * float(np.log(lower.diagonal()).sum())
