"""One tile of the exact Matérn solver: its sites, their prior covariance K, and V = K + 1/w."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from cpue.engine.matern import DIFFERENCE, MaternFields, correlations, rough_correlations, scaled
from cpue.engine.matrices import consecutive_slices
from cpue.threads import in_threads

_MOST_KEPT = 100_000_000  # correlations between a tile's sites and its ground


@dataclass(frozen=True)
class Tile:
    sites: slice  # among those of all tiles
    places: np.ndarray  # of each site
    times: np.ndarray  # of each site, rising
    years: list[tuple[int, slice]]  # each time that it has, with that time's sites
    ground: np.ndarray  # all its places, fished or not

    @property
    def size(self) -> int:
        return len(self.places)


def cut_into_tiles(
    positions: np.ndarray, place_of: np.ndarray, time_of: np.ndarray, times: int, largest: int
) -> tuple[list[Tile], np.ndarray]:
    """Cut across the longest side until the tiles are small enough. Also each record's site."""
    keys, site_of = np.unique(time_of * np.int64(len(positions)) + place_of, return_inverse=True)
    time, place = np.divmod(keys, len(positions))

    def cut(sites: np.ndarray, ground: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        count, own = -(-len(sites) // largest), positions[place[sites]]
        axis = np.ptp(own, axis=0).argmax()
        edge = np.quantile(own[:, axis], count // 2 / count)
        is_low, is_low_ground = own[:, axis] <= edge, positions[ground, axis] <= edge
        if count == 1 or is_low.all():
            return [(sites, ground)]
        return cut(sites[is_low], ground[is_low_ground]) + cut(
            sites[~is_low], ground[~is_low_ground]
        )

    pieces, tiles = cut(np.arange(len(keys)), np.arange(len(positions))), []
    for at, (sites, ground) in zip(
        consecutive_slices([len(s) for s, _ in pieces]), pieces, strict=True
    ):
        by_time = enumerate(consecutive_slices(np.bincount(time[sites], minlength=times).tolist()))
        years = [(year, own) for year, own in by_time if own.stop > own.start]
        tiles.append(Tile(at, place[sites], time[sites], years, ground))
    return tiles, np.concatenate([sites for sites, _ in pieces]).argsort()[site_of]


class TilePrior:
    """K is a covariance in time × a correlation in space.

    Correlations are held as a *strip* for each year: its sites against those up to its last.
    """

    def __init__(self, tile: Tile, field: MaternFields, theta: np.ndarray) -> None:
        self.tile, self._field, self._theta = tile, field, theta
        self.in_time = field.at_one_place(theta)
        self._to_ground: dict[int, np.ndarray] = {}  # each year's correlations, if kept

    def _strips_at(self, theta: np.ndarray) -> list[np.ndarray]:
        places = scaled(self._field.knots[self.tile.places], theta[self._field.spatial])
        return [correlations(places[own], places[: own.stop]) for _, own in self.tile.years]

    @cached_property
    def strips(self) -> list[np.ndarray]:
        return self._strips_at(self._theta)

    @cached_property
    def time_slopes(self) -> list[np.ndarray | None]:
        """Of `in_time` by each hyperparameter; None for the spatial ones."""
        field, theta = self._field, self._theta
        sds = [np.full(self.in_time.shape, 2 * np.exp(2 * theta[0]))]
        if field.has_yearly:
            sds.append(2 * field.in_time(theta))
        rho = [field.in_time_slope(theta)] if field.kind == "ar1" else []
        return [*sds, *[None] * len(theta[field.spatial]), *rho]

    @cached_property
    def slopes(self) -> list[tuple[np.ndarray, list[np.ndarray]]]:
        """K′ for each hyperparameter, as a matrix in time and strips."""
        found = []
        for step, slope in zip(
            DIFFERENCE * np.eye(len(self._theta)), self.time_slopes, strict=True
        ):
            if slope is None:
                pairs = zip(self._strips_at(self._theta + step), self.strips, strict=True)
                found.append(
                    (self.in_time / DIFFERENCE, [np.subtract(a, b, out=a) for a, b in pairs])
                )
            else:
                found.append((slope, self.strips))
        return found

    def slopes_times(self, alpha: np.ndarray) -> np.ndarray:
        """K′ `alpha`, a row for each hyperparameter."""
        products, times = np.zeros((len(self.slopes), len(alpha))), self.tile.times
        for product, (in_time, strips) in zip(products, self.slopes, strict=True):
            for (year, own), strip in zip(self.tile.years, strips, strict=True):
                against = in_time[year, times[: own.stop]]
                product[own] += strip @ (against * alpha[: own.stop])
                product[: own.start] += (alpha[own] @ strip * against)[: own.start]
        return products

    def spread(self, alpha: np.ndarray, out: np.ndarray, keep: bool) -> None:
        """Fill the tile's ground in `out`, which is (times, places, columns of `alpha`)."""
        ground = slice(None) if len(self.tile.ground) == out.shape[1] else self.tile.ground
        if len(self.tile.years) < len(out):
            out[:, ground] = 0
        places = scaled(self._field.knots, self._theta[self._field.spatial])
        tile, is_kept = self.tile, keep and self.tile.size * len(self.tile.ground) <= _MOST_KEPT

        def fill(year_and_sites: tuple[int, slice]) -> None:
            year, own = year_and_sites
            if (cross := self._to_ground.get(year)) is None:
                cross = rough_correlations(places[tile.places[own]], places[tile.ground])
            if is_kept:
                self._to_ground[year] = cross
            weights = alpha[own].astype(np.float32)
            if isinstance(ground, slice):
                np.matmul(cross.T, weights, out=out[year])
            else:
                out[year, ground] = cross.T @ weights

        list(in_threads(fill, tile.years))


class TileFactor:
    """With s = √w, F = I + sKs is well conditioned, and V⁻¹ = sF⁻¹s."""

    def __init__(self, prior: TilePrior, weights: np.ndarray) -> None:
        self.prior, self._s = prior, np.sqrt(weights)
        tile, s = prior.tile, self._s
        matrix = np.empty((tile.size, tile.size))  # only its lower triangle is ever read
        for (year, own), strip in zip(tile.years, prior.strips, strict=True):
            across = prior.in_time[year, tile.times[: own.stop]] * s[: own.stop]
            np.multiply(strip, across, out=matrix[own, : own.stop])
            matrix[own, : own.stop] *= s[own, None]
        matrix[np.diag_indices(tile.size)] += 1
        # Transposed, it is in LAPACK's order, and needs no copy.
        self._upper = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)[0]
        self.log_det = 2 * float(np.log(self._upper.diagonal()).sum())

    def solve(self, values: np.ndarray) -> np.ndarray:
        """V⁻¹ `values`, for a vector or for columns."""
        if values.ndim == 1:
            half = blas.dtrsv(self._upper, self._s * values, trans=1)
            return self._s * blas.dtrsv(self._upper, half)
        s = self._s[:, None]
        return s * linalg.cho_solve((self._upper, False), s * values, check_finite=False)

    @cached_property
    def _inverse(self) -> np.ndarray:
        """The lower triangle of F⁻¹."""
        return lapack.dpotri(self._upper)[0].T

    def variance(self) -> np.ndarray:
        """Of the field at each site, given the static coefficients."""
        return (1 - self._inverse.diagonal()) / self._s**2

    def traces(self, spent: np.ndarray) -> np.ndarray:
        """tr(PK′) for each hyperparameter, where P = V⁻¹ − `spent` `spent`ᵀ."""
        tile, s, traces = self.prior.tile, self._s, np.zeros(len(self.prior.slopes))
        for position, (year, own) in enumerate(tile.years):
            p = self._inverse[own, : own.stop].copy()
            p[:, own] = np.tril(p[:, own])
            p *= s[: own.stop]
            p *= s[own, None]
            p -= spent[own] @ spent[: own.stop].T
            p[:, own] = np.tril(p[:, own]) - np.diag(p[:, own].diagonal() / 2)
            sums: dict[int, np.ndarray] = {}  # several slopes share their strips
            for at, (in_time, strips) in enumerate(self.prior.slopes):
                if id(strips) not in sums:
                    sums[id(strips)] = np.einsum("ij,ij->j", p, strips[position])
                traces[at] += 2 * sums[id(strips)] @ in_time[year, tile.times[: own.stop]]
        return traces
