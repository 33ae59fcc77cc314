"""Solve a daily field and the static effects together, by a Kalman filter."""

from functools import cached_property
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np
from scipy import sparse

from cpue.engine.conditional import Conditional, Solution, StaticFactor, Windows
from cpue.engine.fields import daily_paths as paths
from cpue.engine.fields import kalman
from cpue.engine.hyperparameters import site_variances
from cpue.engine.matrices import CHUNK_CELLS, Columns, row_squares
from cpue.engine.static import StaticEffects
from cpue.parallel import in_threads

# The Kalman filter of a daily field, at given weights and field hyperparameters.
#
# V = W⁻¹ + K is the covariance of the working response about the static effects X.

_ROWS_AT_A_TIME = 64 * kalman.BLOCK
_FEW_COLUMNS = 2  # are divided more quickly one by one


class DatedRecords:
    """The records in date order, padded with records of zero weight to fill the last block."""

    def __init__(
        self, days: np.ndarray, day_of: np.ndarray, site_of: np.ndarray, design: sparse.csr_array
    ) -> None:
        self.order = np.lexsort((site_of, day_of))
        self.count = len(self.order)
        self.padded = -(-self.count // kalman.BLOCK) * kalman.BLOCK
        self.day_of = day_of[self.order].astype(np.int64)
        self.site = self.arrange(site_of.astype(np.int64))
        self.gaps = np.zeros(self.padded)
        self.gaps[1 : self.count] = np.diff(days[self.day_of])
        design = sparse.csr_array(design[self.order])
        design.resize(self.padded, design.shape[1])
        self.columns = Columns(design)
        starts = range(0, self.padded, _ROWS_AT_A_TIME)
        self.pieces = [design[start : start + _ROWS_AT_A_TIME] for start in starts]

    def arrange(self, values: np.ndarray) -> np.ndarray:
        arranged = np.zeros((self.padded, *values.shape[1:]), values.dtype)
        arranged[: self.count] = values.take(self.order, axis=0)
        return arranged

    def restore(self, arranged: np.ndarray) -> np.ndarray:
        return arranged.take(self._places, axis=0)

    @cached_property
    def gaps_at_site(self) -> np.ndarray:
        """The days since the site's last record. For its first, any number would do."""
        by_site, gaps = np.argsort(self.site, kind="stable"), np.zeros(self.padded)
        gaps[by_site[1:]] = np.diff(self.gaps.cumsum()[by_site]).clip(0)
        return gaps

    @cached_property
    def cell_of(self) -> np.ndarray:
        """Numbers the distinct days and sites."""
        is_new = (self.gaps[1 : self.count] > 0) | (np.diff(self.site[: self.count]) != 0)
        return np.r_[0, is_new.cumsum()]

    @cached_property
    def _places(self) -> np.ndarray:
        return np.argsort(self.order)


class Filter:
    """The Kalman filter at given weights and hyperparameters.

    One sweep gives ln|WV| and XᵀV⁻¹X. Its vectors are in the order of `DatedRecords`.
    """

    def __init__(
        self,
        records: DatedRecords,
        weights: np.ndarray,
        sites: int,
        reach: float,
        variances: tuple[float, float],
    ) -> None:
        """`variances` are those of a site's own part, and of the part that all share."""
        self.records, self.weights, self._reach = records, weights, reach
        self._sites, self._variances = sites, np.array(variances)
        self.roots, self._decay = records.arrange(np.sqrt(weights)), np.exp(-records.gaps / reach)
        blocks = records.padded // kalman.BLOCK
        gains = [np.empty((blocks, kalman.BLOCK, k)) for k in (kalman.BLOCK, sites)]
        self._arrays = (records.site, self._decay, self.roots, *gains)
        self.windowed: WeakKeyDictionary[Windows, tuple[np.ndarray, ...]] = WeakKeyDictionary()
        self.log_det, self.cross_product = self._sweep()

    def _sweep(self) -> tuple[float, np.ndarray]:
        """A second thread can factorise each piece while the first whitens the one before."""
        sites, pieces = self._sites, self.records.pieces
        sigma = self._variances[0] * np.eye(sites) + self._variances[1]
        width = pieces[0].shape[1]
        explained, mean = np.zeros((sites, sites)), np.zeros((sites, width))

        def factorise(start: int) -> tuple[float, list[np.ndarray]]:
            rows = slice(start, start + _ROWS_AT_A_TIME)
            blocks = slice(rows.start // kalman.BLOCK, rows.stop // kalman.BLOCK)
            arrays = [each[rows if each.ndim == 1 else blocks] for each in self._arrays]
            return kalman.factorise(*arrays, sigma, explained), arrays

        log_det, cross_product = 0.0, np.zeros((width, width))
        scratch = np.empty((_ROWS_AT_A_TIME, width))
        factorised = in_threads(factorise, range(0, self.records.padded, _ROWS_AT_A_TIME), most=1)
        for piece, (added, arrays) in zip(pieces, factorised, strict=True):
            columns = piece.toarray(out=scratch[: piece.shape[0]])
            kalman.whiten(*arrays, mean, columns)
            log_det += added
            cross_product += columns.T @ columns
        return log_det, cross_product

    def divide(self, values: np.ndarray) -> np.ndarray:
        """V⁻¹ `values`, which may be overwritten."""
        if values.ndim == 1 or values.shape[1] <= _FEW_COLUMNS:
            vectors = np.ascontiguousarray(values.T)
            for vector in np.atleast_2d(vectors):
                kalman.divide_vector(*self._arrays, vector)
            return vectors.T
        values = np.ascontiguousarray(values)
        kalman.whiten(*self._arrays, np.zeros((self._sites, values.shape[1])), values)
        kalman.unwhiten(*self._arrays, values)
        return values

    @cached_property
    def _inverse_sums(self) -> np.ndarray:
        sums = np.empty((3, self.records.padded))
        kalman.inverse_sums(*self._arrays, sums)
        return sums

    def inverse_diagonal(self) -> np.ndarray:
        """Return the diagonal of (WV)⁻¹."""
        return self._inverse_sums[0]

    def traces(self) -> np.ndarray:
        """tr(V⁻¹K′), by the logs of the two variances and of the range."""
        diagonal, later = self._inverse_sums[0], self._inverse_sums[1:] * self._variances[:, None]
        alone = diagonal * self.roots**2
        # Each row of F⁻¹ ∘ F sums to 1, which gives the part of it from the earlier records.
        earlier = 1 - diagonal - alone * self._variances.sum() - later.sum(axis=0)
        across = np.cumsum(later.sum(axis=0) - earlier)  # the pairs that span each gap
        by_range = 2 * across[:-1] @ self.records.gaps[1:] / self._reach
        return np.r_[alone.sum() * self._variances + 2 * later.sum(axis=1), by_range]

    def quadratics(self, columns: np.ndarray, squares: float) -> np.ndarray:
        """Σ uᵀK′u over the columns u, whose sum of squares is given. In the order of `traces`."""
        records, columns = self.records, np.ascontiguousarray(columns)
        at_site = records.gaps_at_site, np.exp(-records.gaps_at_site / self._reach)
        own = kalman.lagged_products(records.site, self._sites, *at_site, columns)
        common = kalman.lagged_products(0 * records.site, 1, records.gaps, self._decay, columns)
        plain, weighted = np.transpose([own, common]) * self._variances
        return np.r_[squares * self._variances + 2 * plain, 2 * weighted.sum() / self._reach]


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
        """Factorise the system, reusing a filter if only the static priors have changed."""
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
        return Solution(coefficients, z - dual / self.weights, dual, np.zeros(0))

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
        """Use a simulation smoother: draw from the prior, and subtract that draw's smoothed
        mean.
        """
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
        """Return the covariances of the windows' sums with each other and with the records.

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
