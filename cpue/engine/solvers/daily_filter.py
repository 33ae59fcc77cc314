"""The Kalman filter of a daily field, at given weights and field hyperparameters.

V = W⁻¹ + K is the covariance of the working response about the static effects X.
"""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from cpue.engine.matrices import Columns
from cpue.engine.solvers import kalman
from cpue.engine.solvers.conditional import Windows
from cpue.engine.solvers.small_products import add_cross_product
from cpue.threads import in_threads

_ROWS_AT_A_TIME = 64 * kalman.BLOCK
_FEW_COLUMNS = 2  # are divided more quickly one by one


class DatedRecords:
    """The records in date order, padded with weightless ones to fill the last block."""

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
    """One sweep gives ln|WV| and XᵀV⁻¹X. Its vectors are in the order of `DatedRecords`."""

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

        log_det, lower = 0.0, np.zeros((width, width))
        scratch = np.empty((_ROWS_AT_A_TIME, width))
        factorised = in_threads(factorise, range(0, self.records.padded, _ROWS_AT_A_TIME), most=1)
        for piece, (added, arrays) in zip(pieces, factorised, strict=True):
            columns = piece.toarray(out=scratch[: piece.shape[0]])
            kalman.whiten(*arrays, mean, columns)
            log_det += added
            add_cross_product(columns, lower)
        return log_det, np.tril(lower) + np.tril(lower, -1).T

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
        """Of (WV)⁻¹."""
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
