"""The solver of Matérn fields with no knots.

It uses dense algebra on the *sites*, each of which is a place fished in a year. Let K be the
fields' covariance between sites, and w the sum of the weights at each site. Everything follows from
V = K + 1/w. The fields are eliminated first, which leaves the static coefficients.

The ground may be cut into *tiles* that are treated as independent, each with its own V. Small tiles
give a quick approximation for the search. Large ones allow more sites than one matrix could hold.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from cpue.engine.conditional import Conditional, Solution, StaticFactor
from cpue.engine.fields.matern import (
    DIFFERENCE,
    MaternFields,
    Vecchia,
    correlations,
    rough_correlations,
    scaled,
)
from cpue.engine.matrices import (
    Columns,
    add_product,
    chunks,
    consecutive_slices,
    dense,
    row_squares,
    scale_rows,
)
from cpue.engine.static import StaticEffects
from cpue.parallel import in_threads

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
    """Split the ground along its longest axis until no tile has more than `largest` sites.

    Return the tiles, and each record's position among their sites.
    """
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
    """The prior covariance K of one tile, which is a covariance in time × a correlation in space.

    The correlations are held as a *strip* for each year, between that year's sites and the sites of
    all years up to it.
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
        """The derivative of `in_time` by each hyperparameter, or None for a spatial one."""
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
        """Return the field's variance at each site, given the static coefficients."""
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


_MOST_ROTATIONS = 4
_STEP = 0.02  # wide enough for differences of rough correlations


class ExactSolver:
    def __init__(
        self, field: MaternFields, tiling: tuple[list[Tile], np.ndarray], static: StaticEffects
    ) -> None:
        self.field, self.static = field, static
        self.tiles, self.site_of = tiling
        self.border = Columns(sparse.csr_array(static.columns.matrix @ static.mixing))
        records = np.arange(len(self.site_of))
        self.totals = sparse.csr_array((np.ones(len(records)), (self.site_of, records)))
        self._priors: tuple[bytes, list[TilePrior]] | None = None

    def priors(self, theta: np.ndarray) -> list[TilePrior]:
        """Return each tile's prior, which is cached between Newton steps."""
        if self._priors is None or self._priors[0] != theta.tobytes():
            self._priors = theta.tobytes(), [TilePrior(t, self.field, theta) for t in self.tiles]
        return self._priors[1]

    def condition(self, theta: np.ndarray, weights: np.ndarray) -> Conditional:
        return ExactConditional(self, theta, weights)


class ExactConditional(Conditional):
    """A solution's field has two rows: α = K⁻¹u, and the values u at the sites."""

    def __init__(self, solver: ExactSolver, theta: np.ndarray, weights: np.ndarray) -> None:
        self.static, self.weights = solver.static, weights
        self._solver, self._field = solver, solver.field
        split = len(self.static.hyperparameters)
        self._theta, self._w = theta[split:], solver.totals @ weights
        self._priors = solver.priors(self._theta)
        self._tiles = [TileFactor(prior, self._w[prior.tile.sites]) for prior in self._priors]
        self._means = dense(  # each site's mean row
            scale_rows(solver.totals, 1 / self._w) @ scale_rows(solver.border.matrix, weights)
        )
        self._divided_means = self._divide(self._means)
        schur = dense(solver.border.cross_product(weights))
        schur += self._means.T @ (self._divided_means - self._means * self._w[:, None])
        self.factor = StaticFactor(schur, self.static.prior(theta[:split]))
        self.log_det = self.factor.log_det + sum(tile.log_det for tile in self._tiles)

    def _divide(self, values: np.ndarray) -> np.ndarray:
        """V⁻¹ `values`."""
        return np.concatenate([t.solve(values[t.prior.tile.sites]) for t in self._tiles])

    def solve(self, r: np.ndarray) -> Solution:
        solver = self._solver
        seen = solver.totals @ r
        alpha = self._divide(seen / self._w)
        static = solver.border.transposed_times(r) - (seen - alpha) @ self._means
        coefficients = self.factor.solve(static)
        alpha -= self._divided_means @ coefficients
        values = (seen - alpha) / self._w - self._means @ coefficients
        eta = solver.border.times(coefficients) + values[solver.site_of]
        return Solution(coefficients, eta, r - self.weights * eta, np.array([alpha, values]))

    def variance(self) -> np.ndarray:
        solver, root = self._solver, self.factor.root.shared
        variance = np.concatenate([tile.variance() for tile in self._tiles])[solver.site_of]
        response = (self._means - self._divided_means / self._w[:, None]) @ root
        for rows in chunks(len(variance), len(root)):
            moves = solver.border.times(root, rows) - response[solver.site_of[rows]]
            variance[rows] += row_squares(moves)
        return variance

    def log_det_gradient(self) -> np.ndarray:
        spent = self._divided_means @ self.factor.root.shared
        traces = sum(tile.traces(spent[tile.prior.tile.sites]) for tile in self._tiles)
        return np.r_[super().log_det_gradient(), traces]

    def sensitivities(self, solution: Solution) -> list[np.ndarray]:
        slopes = [prior.slopes_times(solution.field[0, prior.tile.sites]) for prior in self._priors]
        return super().sensitivities(solution) + list(np.hstack(slopes)[:, self._solver.site_of])

    def field_values(self, solution: Solution) -> np.ndarray:
        values = self._in_time(self._spread(solution.field[0, :, None]))[..., 0].astype(float)
        for tile in self._solver.tiles:  # these are known to double precision
            values[tile.times, tile.places] = solution.field[1, tile.sites]
        return values

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        coefficients, fields = next(self.samples(count, rng))
        return coefficients, fields.transpose(2, 0, 1)

    def samples(
        self, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield batches of coefficients (size, count) and fields (times, places, count) for ever.

        Each field is drawn from the prior, and then conditioned on the sites by kriging. Fields
        that are independent in time stay so under a rotation, so one draw from the prior serves for
        several batches.
        """
        years, places = self._field.shape
        in_time = self._field.at_one_place(self._theta)
        time_root = self._field.root_at_one_place(self._theta)
        spread = np.empty((years, places, count), np.float32)  # fresh memory is slow to touch
        while True:
            normals = rng.standard_normal((places, years * count), dtype=np.float32)
            by_place = self._vecchia.correlate(normals).reshape(places, years, count)
            white = by_place.swapaxes(0, 1).reshape(years, -1)
            for _ in range(min(1 + years // 4, _MOST_ROTATIONS)):
                root = time_root @ linalg.polar(rng.normal(size=in_time.shape))[0]
                fields = (root.astype(np.float32) @ white).reshape(years, places, count)
                coefficients = self.factor.sample(count, rng)
                misfit = rng.standard_normal((len(self._w), count)) / np.sqrt(self._w)[:, None]
                misfit += np.vstack([fields[t.times, t.places] for t in self._solver.tiles])
                self._spread(self._divide(misfit) + self._divided_means @ coefficients, out=spread)
                add_product(fields.reshape(years, -1), -in_time, spread.reshape(years, -1))
                yield coefficients, fields

    def mode_slopes(self, mode: Solution) -> tuple[np.ndarray, np.ndarray]:
        """How the coefficients and the field move with each latent hyperparameter, a row each."""
        static, alpha = self.factor.prior.sensitivities(mode.coefficients), mode.field[0, :, None]
        spread = self._spread(alpha)[..., 0]
        fields = [np.zeros(spread.shape)] * len(static)
        for position, slope in enumerate(self._priors[0].time_slopes):
            if slope is None:
                moved = self._theta + _STEP * np.eye(len(self._theta))[position]
                priors = [TilePrior(tile, self._field, moved) for tile in self._solver.tiles]
                change = self._spread(alpha, priors)[..., 0] - spread
                fields.append(self._in_time(change) / _STEP)
            else:
                fields.append(slope @ spread)
        coefficients = [*static, *np.zeros((len(self._theta), self.static.size))]
        undone = [self.solve(self.weights * vector) for vector in self.sensitivities(mode)]
        return (
            np.array(coefficients) - [each.coefficients for each in undone],
            np.array(fields) - [self.field_values(each) for each in undone],
        )

    def _spread(
        self,
        alpha: np.ndarray,
        priors: list[TilePrior] | None = None,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Each year's columns of `alpha` times their sites' correlations with every place."""
        spread = np.empty((*self._field.shape, alpha.shape[1]), np.float32) if out is None else out
        for prior in priors or self._priors:
            prior.spread(alpha[prior.tile.sites], spread, keep=priors is None)
        return spread

    def _in_time(self, spread: np.ndarray) -> np.ndarray:
        return np.tensordot(self._field.at_one_place(self._theta).astype(np.float32), spread, 1)

    @cached_property
    def _vecchia(self) -> Vecchia:
        return Vecchia(scaled(self._field.knots, self._theta[self._field.spatial]))
