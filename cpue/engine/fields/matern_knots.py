"""Matérn fields on knots: one that lasts, and usually one a year.

The yearly fields' precision is block-tridiagonal in time. They are eliminated first, leaving a
dense *border* of the static coefficients and the lasting field. Without yearly fields, the border
is the whole system.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy import linalg, sparse, special

from cpue.engine.conditional import Conditional, Solution, Solver, StaticFactor
from cpue.engine.fields.matern import DIFFERENCE, MaternFields, scaled
from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.matrices import (
    CHUNK_CELLS,
    Columns,
    chunks,
    dense,
    row_products,
    scale_rows,
    triangular_inverse,
)
from cpue.engine.posterior import Posterior, Saved
from cpue.engine.problem import Problem, Progress
from cpue.engine.static import StaticEffects

_NUGGET = 1e-6  # keeps the correlation matrix invertible at long ranges


@dataclass(frozen=True)
class KnotField(MaternFields):
    """Matérn fields that have values at knots, and are interpolated to the records."""

    @property
    def span(self) -> float:
        return scipy.spatial.distance.pdist(self.knots).max()

    def covariances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        in_time = self.at_one_place(theta)
        if not self.has_yearly:  # a dense block needs a covariance that can be inverted
            in_time = in_time * (1 + _NUGGET * np.eye(len(in_time)))
        return in_time, between_knots(self.knots, theta[self.spatial])

    def solver(self, static: StaticEffects) -> Solver:
        return (_YearlySolver if self.has_yearly else _LastingSolver)(self, static)

    def posterior(
        self, problem: Problem, progress: Progress | None, saved: Saved | None
    ) -> Posterior:
        return GaussianPosterior(problem, progress, saved=saved)

    def work(self, records: int, coefficients: int) -> float:
        years, knots = self.shape if self.has_yearly else (0, len(self.knots))
        return 2.0 * years * knots * (knots + coefficients) ** 2 + (knots + coefficients) ** 3

    def memory(self, records: int, coefficients: int) -> int:
        years, knots = self.shape if self.has_yearly else (0, len(self.knots))
        border = coefficients + knots
        return 8 * (14 * years * knots * border + 10 * border**2 + 4 * CHUNK_CELLS)

    def in_space_slopes(self, spatial: np.ndarray) -> list[np.ndarray]:
        """Return the derivatives of the knots' correlations by the range and any anisotropy."""
        x = _scaled_distances(self.knots, spatial)
        moved = (spatial + step for step in DIFFERENCE * np.eye(len(spatial))[1:])
        shrinking = [x, *((x - _scaled_distances(self.knots, at)) / DIFFERENCE for at in moved)]
        return [scipy.spatial.distance.squareform(x * each * special.k0(x)) for each in shrinking]


def between_knots(knots: np.ndarray, spatial: np.ndarray) -> np.ndarray:
    x = _scaled_distances(knots, spatial)
    return scipy.spatial.distance.squareform(x * special.k1(x)) + (1 + _NUGGET) * np.eye(len(knots))


def _scaled_distances(knots: np.ndarray, spatial: np.ndarray) -> np.ndarray:
    if len(spatial) > 1:
        return scipy.spatial.distance.pdist(scaled(knots, spatial))
    return np.sqrt(8) * scipy.spatial.distance.pdist(knots) / np.exp(spatial[0])


class _KnotSolver:
    def __init__(self, field: KnotField, static: StaticEffects) -> None:
        self.field, self.static = field, static
        self._space: tuple[bytes, np.ndarray, float] | None = None

    def space_precision(self, spatial: np.ndarray) -> tuple[np.ndarray, float]:
        """The inverse correlation matrix and its log determinant, kept between Newton steps."""
        if self._space is None or self._space[0] != spatial.tobytes():
            root, log_det = _inverse_root(between_knots(self.field.knots, spatial))
            self._space = spatial.tobytes(), root.T @ root, -log_det
        return self._space[1:]


class _LastingSolver(_KnotSolver):
    def __init__(self, field: KnotField, static: StaticEffects) -> None:
        super().__init__(field, static)
        columns = [static.columns.matrix @ static.mixing, field.interpolation]
        self.border = Columns(sparse.csr_array(sparse.hstack(columns)))

    def condition(self, theta: np.ndarray, weights: np.ndarray) -> Conditional:
        return _LastingConditional(self, theta, weights)


class _LastingConditional(Conditional):
    """A solution's field is the lasting field's value at each knot."""

    def __init__(self, solver: _LastingSolver, theta: np.ndarray, weights: np.ndarray) -> None:
        self.static, self.weights = solver.static, weights
        self._border, self._field = solver.border, solver.field
        split = len(self.static.hyperparameters)
        self._theta, self._lasting = theta[split:], slice(self.static.size, None)
        self._space, space_log_det = solver.space_precision(self._theta[self._field.spatial])
        precision = dense(self._border.cross_product(weights))
        precision[self._lasting, self._lasting] += self._space * np.exp(-2 * self._theta[0])
        self.factor = StaticFactor(precision, self.static.prior(theta[:split]))
        self.log_det = self.factor.log_det - space_log_det + 2 * len(self._space) * self._theta[0]

    def solve(self, r: np.ndarray) -> Solution:
        border = self.factor.solve(self._border.transposed_times(r))
        eta, lasting = self._border.times(border), border[self._lasting]
        return Solution(border[: self.static.size], eta, r - self.weights * eta, lasting)

    def field_values(self, solution: Solution) -> np.ndarray:
        return np.tile(solution.field, (len(self._field.years), 1))

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        border = self.factor.sample(count, rng)
        fields = np.repeat(border[self._lasting].T[:, None], len(self._field.years), axis=1)
        return border[: self.static.size], fields

    def variance(self) -> np.ndarray:
        return self._border.variances(self.factor.root)

    @cached_property
    def _slopes(self) -> list[np.ndarray]:
        return self._field.in_space_slopes(self._theta[self._field.spatial])

    def log_det_gradient(self) -> np.ndarray:
        """tr(K⁻¹K′) − tr(H⁻¹K⁻¹K′K⁻¹), for the field's prior covariance K."""
        root = self._space @ self.factor.root[1][self._lasting] * np.exp(-self._theta[0])
        explained = self._space - root @ root.T
        prior = between_knots(self._field.knots, self._theta[self._field.spatial])
        gradient = [np.vdot(explained, slope) for slope in (2 * prior, *self._slopes)]
        return np.r_[super().log_det_gradient(), gradient]

    def sensitivities(self, solution: Solution) -> list[np.ndarray]:
        fields = [2 * solution.field, *(solution.field @ self._space @ s for s in self._slopes)]
        return super().sensitivities(solution) + [self._field.interpolation @ f for f in fields]


class _YearlySolver(_KnotSolver):
    def __init__(self, field: KnotField, static: StaticEffects) -> None:
        super().__init__(field, static)
        self.yearly = field.projector()
        self.by_knot = self.yearly.T.tocsr()
        self.own = Columns(sparse.csr_array(static.columns.matrix @ static.mixing))
        self.pairs = row_products(self.yearly, field.interpolation)  # of knots, in each year
        self._pattern = np.divmod(np.unique(self.pairs.indices), len(field.knots))

    def on_pattern(self, blocks: np.ndarray) -> sparse.csr_array:
        """Each year's symmetric block, side by side, at the pairs of knots that share a record."""
        flat = blocks.reshape(-1, blocks.shape[2])
        return sparse.csr_array((flat[self._pattern], self._pattern[::-1]), flat.shape[::-1])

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
        self._space, space_log_det = solver.space_precision(self._theta[self._field.spatial])
        self._time = np.linalg.inv(self._field.in_time(self._theta))

        data = (weights @ solver.pairs).reshape(years, knots, knots)
        log_det = self._factorise_years(data)
        shared = (solver.by_knot @ scale_rows(solver.own.matrix, weights)).toarray()
        coupling = np.concatenate([shared.reshape(years, knots, -1), data], axis=2)
        lasting, own = coupling.sum(axis=0), dense(solver.own.cross_product(weights))
        schur = np.vstack([np.hstack([own, lasting[:, : len(own)].T]), lasting])
        sparse_rows = sparse.vstack([sparse.csr_array(shared.T), solver.on_pattern(data)])
        self._response = self._solve_years(coupling)
        schur -= sparse_rows @ self._response.reshape(years * knots, -1)
        schur[self._lasting, self._lasting] += self._space * np.exp(-2 * self._theta[0])
        self.factor = StaticFactor(schur, self.static.prior(theta[:split]))
        prior = (years + 1) * space_log_det
        prior += knots * (np.linalg.slogdet(self._time)[1] - 2 * self._theta[0])
        self.log_det = log_det + self.factor.log_det - prior

    def _factorise_years(self, data: np.ndarray) -> float:
        """Keep each year's inverse root R, and its link J = RᵀR × (block to the next year)."""
        years = len(data)
        self._roots: list[np.ndarray] = []
        self._links: dict[int, np.ndarray] = {}
        total, carried = 0.0, 0.0
        for year in range(years):
            block = self._time[year, year] * self._space + data[year] - carried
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
            values[year] = _both_ways(root, values[year])
        return self._substitute_back(values)

    def _substitute_back(self, values: np.ndarray) -> np.ndarray:
        for year, link in reversed(self._links.items()):
            values[year] -= link @ values[year + 1]
        return values

    def solve(self, r: np.ndarray) -> Solution:
        solver = self._solver
        own = (solver.yearly.T @ r).reshape(self._field.shape)
        seen = np.r_[solver.own.transposed_times(r), own.sum(axis=0)]
        border = self.factor.solve(seen - np.tensordot(own, self._response))
        yearly = self._solve_years(own) - self._response @ border
        eta = solver.own.times(border[: self.static.size])
        eta += solver.yearly @ (yearly + border[self._lasting]).ravel()
        fields = np.vstack([border[self._lasting], yearly])
        return Solution(border[: self.static.size], eta, r - self.weights * eta, fields)

    def field_values(self, solution: Solution) -> np.ndarray:
        return solution.field[0] + solution.field[1:]

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        border = self.factor.sample(count, rng)
        own = np.array([root.T @ rng.standard_normal((len(root), count)) for root in self._roots])
        fields = self._substitute_back(own) - self._response @ border + border[self._lasting]
        return border[: self.static.size], fields.transpose(2, 0, 1)

    @cached_property
    def _covariances(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each year's covariance given the border, and the root of the border's contribution."""
        given = [root.T @ root for root in self._roots]
        for year, link in reversed(self._links.items()):
            given[year] += link @ given[year + 1] @ link.T
        return given, self._response @ self.factor.root[1]

    def variance(self) -> np.ndarray:
        given, added = self._covariances
        solver, root = self._solver, self.factor.root[1]
        static, fields = root[: self.static.size], root[self._lasting] - added
        variance = solver.pairs @ (given + fields @ fields.mT).ravel()
        between = 2 * fields.reshape(-1, len(root)) @ static.T
        among = static @ static.T
        for rows in chunks(len(variance), 4 * self.static.size):
            own = solver.own.matrix[rows]
            seen = solver.own.times(among, rows) + solver.yearly[rows] @ between
            variance[rows] += own.multiply(seen).sum(axis=1)
        return variance

    @cached_property
    def _slopes(self) -> list[np.ndarray]:
        return self._field.in_space_slopes(self._theta[self._field.spatial])

    def log_det_gradient(self) -> np.ndarray:
        """tr(H⁻¹Q′) − tr(Q⁻¹Q′), for which only the tridiagonal blocks of H⁻¹ are needed."""
        years, knots = self._field.shape
        given, added = self._covariances
        against = np.array([self._space, *(-self._space @ s @ self._space for s in self._slopes)])
        traces = np.zeros((len(against), years, years))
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
            *(lasting + yearly)[1:] + [(years + 1) * np.vdot(self._space, s) for s in self._slopes],
        ]
        if self._field.kind == "ar1":
            turn = self._field.in_time_slope(self._theta) @ self._time
            gradient.append(knots * np.trace(turn) - np.vdot(traces[0], self._time @ turn))
        return np.r_[super().log_det_gradient(), gradient]

    def sensitivities(self, solution: Solution) -> list[np.ndarray]:
        lasting, yearly = solution.field[0], solution.field[1:]
        fields = [
            np.broadcast_to(2 * lasting, yearly.shape),
            2 * yearly,
            *((lasting + yearly) @ self._space @ slope for slope in self._slopes),
        ]
        if self._field.kind == "ar1":
            fields.append(self._field.in_time_slope(self._theta) @ self._time @ yearly)
        return super().sensitivities(solution) + [self._solver.yearly @ f.ravel() for f in fields]


def _both_ways(root: np.ndarray, values: np.ndarray) -> np.ndarray:
    """RᵀR `values`, for a lower triangular R."""
    if values.ndim == 1:
        return root.T @ (root @ values)
    half = linalg.blas.dtrmm(1, root, values.T, side=1, lower=1, trans_a=1)
    return linalg.blas.dtrmm(1, root, half, side=1, lower=1, overwrite_b=1).T


def _inverse_root(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """L⁻¹ for `matrix` = LLᵀ, and ln|matrix|."""
    lower = linalg.cholesky(matrix, lower=True, check_finite=False)
    return triangular_inverse(lower), 2 * float(np.log(lower.diagonal()).sum())
