"""Matérn fields with no knots: dense algebra on the *sites*, each a place fished in a year.

With K the fields' covariance between sites and w the sum of the weights at each, all comes from
V = K + 1/w. The fields are eliminated first, which leaves the static coefficients.

The ground may be cut into *tiles* that are taken to be independent, each with a V of its own.
Small tiles make a quick pilot for the search; large ones reach data too many for one matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from cpue.engine.matern import MaternFields, scaled
from cpue.engine.matrices import Columns, add_product, chunks, dense, row_squares, scale_rows
from cpue.engine.neighbours import Vecchia
from cpue.engine.solvers.conditional import Conditional, Solution, Solver
from cpue.engine.solvers.factor import StaticFactor
from cpue.engine.solvers.tiles import Tile, TileFactor, TilePrior, cut_into_tiles
from cpue.engine.static import StaticEffects

_PILOT_TILE = 300
_MOST_ROTATIONS = 4
_STEP = 0.02  # wide enough for differences of rough correlations


@dataclass(frozen=True)
class ExactField(MaternFields):
    """Its knots are all the places of interest, fished or not. Each record is at one of them."""

    largest_tile: int = 10**9

    @cached_property
    def span(self) -> float:
        return float(np.linalg.norm(np.ptp(self.knots[self.interpolation.indices], axis=0)))

    @cached_property
    def tiling(self) -> tuple[list[Tile], np.ndarray]:
        """The tiles, and each record's position among all their sites."""
        places = self.interpolation.indices
        return cut_into_tiles(self.knots, places, self.year_of, len(self.years), self.largest_tile)

    def pilot(self) -> "ExactField | None":
        """A rough and cheap version with the same hyperparameters, if that would save time."""
        is_worth_it = max(tile.size for tile in self.tiling[0]) > 2 * _PILOT_TILE
        return replace(self, largest_tile=_PILOT_TILE) if is_worth_it else None

    def covariances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError("Beside another field, a Matérn field is on knots.")

    def solver(self, static: StaticEffects) -> Solver:
        return _ExactSolver(self, static)

    def work(self, records: int, coefficients: int) -> float:
        # The pilot takes most of the search's steps.
        return sum((tile.size + coefficients) ** 3 for tile in self.tiling[0]) / 15

    def memory(self, records: int, coefficients: int) -> int:
        each = (
            t.size * (72 * t.size + 40 * coefficients + 4 * len(t.ground)) for t in self.tiling[0]
        )
        return sum(each) + 80 * coefficients**2


class _ExactSolver:
    def __init__(self, field: ExactField, static: StaticEffects) -> None:
        self.field, self.static = field, static
        self.tiles, self.site_of = field.tiling
        self.border = Columns(sparse.csr_array(static.columns.matrix @ static.mixing))
        records = np.arange(len(self.site_of))
        self.totals = sparse.csr_array((np.ones(len(records)), (self.site_of, records)))
        self._priors: tuple[bytes, list[TilePrior]] | None = None

    def priors(self, theta: np.ndarray) -> list[TilePrior]:
        """Kept between Newton steps."""
        if self._priors is None or self._priors[0] != theta.tobytes():
            self._priors = theta.tobytes(), [TilePrior(t, self.field, theta) for t in self.tiles]
        return self._priors[1]

    def condition(self, theta: np.ndarray, weights: np.ndarray) -> Conditional:
        return ExactConditional(self, theta, weights)


class ExactConditional(Conditional):
    """A solution's field has two rows: α = K⁻¹u, and the values u at the sites."""

    def __init__(self, solver: _ExactSolver, theta: np.ndarray, weights: np.ndarray) -> None:
        self.static, self.weights = solver.static, weights
        self._solver, self._field = solver, solver.field
        split = len(self.static.hyperparameters)
        self._theta, self._w = theta[split:], solver.totals @ weights
        self._priors = solver.priors(self._theta)
        self._tiles = [TileFactor(prior, self._w[prior.tile.sites]) for prior in self._priors]
        self._means = dense(  # each site's mean row
            scale_rows(solver.totals, 1 / self._w) @ scale_rows(solver.border.matrix, weights)
        )
        self._resisted = self._resist(self._means)
        schur = dense(solver.border.cross_product(weights))
        schur += self._means.T @ (self._resisted - self._means * self._w[:, None])
        self.factor = StaticFactor(schur, self.static.prior(theta[:split]))
        self.log_det = self.factor.log_det + sum(tile.log_det for tile in self._tiles)

    def _resist(self, values: np.ndarray) -> np.ndarray:
        """V⁻¹ `values`."""
        return np.concatenate([t.solve(values[t.prior.tile.sites]) for t in self._tiles])

    def solve(self, r: np.ndarray) -> Solution:
        solver = self._solver
        seen = solver.totals @ r
        alpha = self._resist(seen / self._w)
        static = solver.border.transposed_times(r) - (seen - alpha) @ self._means
        coefficients = self.factor.solve(static)
        alpha -= self._resisted @ coefficients
        values = (seen - alpha) / self._w - self._means @ coefficients
        eta = solver.border.times(coefficients) + values[solver.site_of]
        return Solution(coefficients, eta, r - self.weights * eta, np.array([alpha, values]))

    def variance(self) -> np.ndarray:
        solver, root = self._solver, self.factor.root.shared
        variance = np.concatenate([tile.variance() for tile in self._tiles])[solver.site_of]
        response = (self._means - self._resisted / self._w[:, None]) @ root
        for rows in chunks(len(variance), len(root)):
            moves = solver.border.times(root, rows) - response[solver.site_of[rows]]
            variance[rows] += row_squares(moves)
        return variance

    def log_det_gradient(self) -> np.ndarray:
        spent = self._resisted @ self.factor.root.shared
        traces = sum(tile.traces(spent[tile.prior.tile.sites]) for tile in self._tiles)
        return np.r_[super().log_det_gradient(), traces]

    def sensitivities(self, solution: Solution) -> list[np.ndarray]:
        assert solution.field is not None
        slopes = [prior.slopes_times(solution.field[0, prior.tile.sites]) for prior in self._priors]
        return super().sensitivities(solution) + list(np.hstack(slopes)[:, self._solver.site_of])

    def field_values(self, solution: Solution) -> np.ndarray:
        assert solution.field is not None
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
        """Endless batches of coefficients (size, count) and fields (times, places, count).

        Each is a draw from the prior, moved by kriging its own misfit to the sites. Fields that are
        independent in time stay so under a rotation, which gives a few batches for the cost of one.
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
                self._spread(self._resist(misfit) + self._resisted @ coefficients, out=spread)
                add_product(fields.reshape(years, -1), -in_time, spread.reshape(years, -1))
                yield coefficients, fields

    def mode_slopes(self, mode: Solution) -> tuple[np.ndarray, np.ndarray]:
        """How the coefficients and the field move with each latent hyperparameter, a row each."""
        assert mode.field is not None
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
