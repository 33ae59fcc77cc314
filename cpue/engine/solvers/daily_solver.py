"""A daily field and the static effects, solved together."""

from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from cpue.engine.hyperparameters import site_variances
from cpue.engine.matrices import CHUNK_CELLS, row_squares
from cpue.engine.solvers import daily_paths as paths
from cpue.engine.solvers.conditional import Conditional, Solution, Windows
from cpue.engine.solvers.daily_filter import DatedRecords, Filter
from cpue.engine.solvers.factor import StaticFactor
from cpue.engine.static import StaticEffects
from cpue.threads import in_threads

_DIFFERENCE = 1e-4
_WORTH_HALVING = 500_000  # cells, between two threads


class DailySolver:
    def __init__(
        self,
        days: np.ndarray,
        day_of: np.ndarray,
        site_of: np.ndarray,
        sites: int,
        static: StaticEffects,
    ) -> None:
        self.days, self.sites, self.static = days, sites, static
        self.records = DatedRecords(days, day_of, site_of, static.columns.matrix)
        self._filters: WeakValueDictionary[tuple, Filter] = WeakValueDictionary()

    def loadings(self, theta: np.ndarray) -> paths.Loadings:
        own, common = site_variances(theta)
        decay = np.exp(-np.diff(self.days, prepend=-np.inf) / np.exp(theta[1]))
        return paths.Loadings(decay, np.sqrt(own), np.sqrt(common))

    def condition(self, theta: np.ndarray, weights: np.ndarray) -> Conditional:
        """A filter that is still in use serves again if only the static priors have changed."""
        split = len(self.static.hyperparameters)
        own, key = theta[split:], (id(weights), *theta[split:])
        if (found := self._filters.get(key)) is None:
            found = Filter(self.records, weights, self.sites, np.exp(own[1]), site_variances(own))
            self._filters[key] = found
        cross_product = np.array(self.static.reduce(found.cross_product))
        factor = StaticFactor(cross_product, self.static.prior(theta[:split]))
        return _DailyConditional(self, own, found, factor)


class _DailyConditional(Conditional):
    def __init__(
        self, solver: DailySolver, theta: np.ndarray, swept: Filter, factor: StaticFactor
    ) -> None:
        self.static, self.weights, self.factor = solver.static, swept.weights, factor
        self._solver, self._records, self._filter = solver, solver.records, swept
        self._theta, self._loadings = theta, solver.loadings(theta)
        self.log_det = swept.log_det + factor.log_det

    def _divide(self, values: np.ndarray) -> np.ndarray:
        """V⁻¹ `values`."""
        return self._records.restore(self._filter.divide(self._records.arrange(values)))

    def solve(self, r: np.ndarray) -> Solution:
        z = r / self.weights
        coefficients = self.factor.solve(self.static.project(self._divide(z)))
        dual = self._divide(z - self.static.predict(coefficients))
        return Solution(coefficients, z - dual / self.weights, dual)

    def information(self, vectors: list[np.ndarray]) -> np.ndarray:
        columns = np.column_stack(vectors)
        divided = self._divide(columns)
        static = self.static.project(divided)
        return (columns.T @ divided - static.T @ self.factor.solve(static)) / 2

    def variance(self) -> np.ndarray:
        squares, diagonal = self._static_spread[0], self._filter.inverse_diagonal()
        added = self._records.restore(squares) / self.weights
        return (1 - self._records.restore(diagonal) + added) / self.weights

    def log_det_gradient(self) -> np.ndarray:
        own, common, by_range = self._filter.traces() - self._static_spread[1]
        shares = np.array(site_variances(self._theta)) * np.exp(-2 * self._theta[0])
        field = [2 * (own + common), by_range, common * shares[0] - own * shares[1]]
        return np.r_[super().log_det_gradient(), field[: len(self._theta)]]

    @cached_property
    def _static_spread(self) -> tuple[np.ndarray, np.ndarray]:
        """For U = V⁻¹X × the root of the static covariance: its row squares, and tr(UᵀK′U)."""
        root, rows = self.static.mixing @ self.factor.root[1], self._records.padded
        cells = rows * root.shape[1]
        pieces = min(1 + (cells > _WORTH_HALVING) + 2 * (cells // CHUNK_CELLS), root.shape[1])

        def sums(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            spread = self._filter.divide(self._records.columns.times(columns))
            squares = row_squares(spread)
            return squares, self._filter.quadratics(spread, squares.sum())

        squares, quadratics = np.zeros(rows), np.zeros(3)
        for each in in_threads(sums, np.array_split(root, pieces, axis=1), most=2):
            squares += each[0]
            quadratics += each[1]
        return squares, quadratics

    def sensitivities(self, solution: Solution) -> list[np.ndarray]:
        records, dual = self._records, solution.dual[self._records.order]
        cells = records.restore(records.day_of * self._solver.sites + records.site[: records.count])

        def at_records(theta: np.ndarray) -> np.ndarray:
            return self._smooth(self._solver.loadings(theta), dual).take(cells)

        slopes = [
            (at_records(self._theta + step) - at_records(self._theta - step)) / (2 * _DIFFERENCE)
            for step in _DIFFERENCE * np.eye(len(self._theta))[1:]
        ]
        return [*super().sensitivities(solution), 2 * at_records(self._theta), *slopes]

    def field_values(self, solution: Solution) -> np.ndarray:
        return self._smooth(self._loadings, solution.dual[self._records.order])

    def _smooth(self, loadings: paths.Loadings, dual: np.ndarray) -> np.ndarray:
        records = self._records
        return paths.times_covariance(
            loadings, records.day_of, records.site, dual, self._solver.sites
        )

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A simulation smoother: draw from the prior, then subtract what its data would reveal."""
        records, solver, real = self._records, self._solver, slice(self._records.count)
        coefficients = self.factor.sample(count, rng)
        noise = paths.white_noise((count, len(solver.days), solver.sites + 1), rng)
        prior = paths.colour(*self._loadings, noise).reshape(count, -1)
        # The field sees only the mean error at a day and site, whatever the order of its records.
        totals = np.bincount(records.cell_of, self._filter.roots[real] ** 2)
        errors = paths.white_noise((count, len(totals)), rng) / np.sqrt(totals)
        seen = records.columns.times(self.static.mixing @ coefficients)
        cells = records.day_of * solver.sites + records.site[real]
        seen[real] += (prior.take(cells, axis=1) + errors.take(records.cell_of, axis=1)).T
        duals = np.ascontiguousarray(-self._filter.divide(seen).T)
        paths.add_transposed_colour(*self._loadings, records.day_of, records.site, duals, noise)
        return coefficients, paths.colour(*self._loadings, noise)

    def covariance(self, columns: np.ndarray, windows: Windows | None = None) -> np.ndarray:
        assert windows is not None
        if (found := self._filter.windowed.get(windows)) is None:
            prior, at_records = self._prior_covariances(windows)
            divided = self._filter.divide(at_records.copy())
            static = self.static.mixing.T @ self._records.columns.transposed_times(divided)
            found = self._filter.windowed[windows] = prior - at_records.T @ divided, static
        return found[0] + super().covariance(columns - found[1])

    def _prior_covariances(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """Of the windows' sums, with each other and with the field at the records.

        Beyond a window, the covariance with its sum only decays from its value at the edge.
        """
        records, days, sites = self._records, self._solver.days, self._solver.sites
        starts, ends = windows.starts, np.r_[windows.starts[1:], len(days)] - 1
        apart = self._loadings.decay.copy()
        apart[starts] = 0
        weights, (day, site, values) = windows.weights, windows.entries
        within = paths.times_covariance(
            self._loadings._replace(decay=apart), day, site, values, sites
        )
        nearest = np.arange(len(days))[:, None].clip(starts, ends)
        decays = np.exp(-np.abs(days[:, None] - days[nearest]) / np.exp(self._theta[1]))
        prior = np.tril(np.add.reduceat(weights @ within[ends].T * decays, starts), -1)
        prior += prior.T + np.diag(np.add.reduceat(np.einsum("ts,ts->t", weights, within), starts))
        at_records = np.zeros((records.padded, len(starts)))
        cells = (nearest * sites).take(records.day_of, axis=0) + records.site[: records.count, None]
        at_records[: records.count] = within.take(cells) * decays.take(records.day_of, axis=0)
        return prior, at_records
