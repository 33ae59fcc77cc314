"""A daily AR(1) at each site, exchangeably correlated between sites, solved by Kalman sweeps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit

from cpue.engine.hyperparameters import Hyperparameter, correlation, standard_deviation
from cpue.engine.matrices import CHUNK_CELLS, chunks, row_squares
from cpue.engine.solvers import kalman
from cpue.engine.solvers.conditional import Conditional, Solution, Solver
from cpue.engine.solvers.factor import StaticFactor
from cpue.engine.static import StaticEffects

_RANGE = Hyperparameter(
    "field range (days)", np.log(120), np.log(0.2), np.log(1e6), np.log(365), 2.5
)
_DIFFERENCE = 1e-4
_NORMALS_AT_A_TIME = 32_768
_ROWS_AT_A_TIME = 64 * kalman.BLOCK


@dataclass(frozen=True)
class DailyField:
    """Covariance sd² exp(−gap / range), times the area correlation if the sites differ."""

    days: np.ndarray  # rising whole numbers: every day on which the field is wanted
    day_of: np.ndarray  # each record's position in `days`
    site_of: np.ndarray
    sites: int
    reach: float | None = None  # the range, if it is fixed

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        between = (correlation("area correlation"),) if self.sites > 1 else ()
        reach = _RANGE.held_at(np.log(self.reach)) if self.reach else _RANGE
        return (standard_deviation("field sd"), reach, *between)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.days), self.sites

    def starts(self) -> list[np.ndarray]:
        # Weather and depletion act on very different scales, and each can be a mode.
        count = len(self.hyperparameters)
        return [np.log([sd, days, 1])[:count] for sd, days in ((0.5, 5), (0.6, 150), (1.0, 2500))]

    def picks(self) -> sparse.csr_array:
        count, columns = len(self.day_of), self.day_of * self.sites + self.site_of
        shape = (count, len(self.days) * self.sites)
        return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=shape)

    def covariances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, own, common = self.loadings(theta)
        gaps = np.abs(np.subtract.outer(self.days, self.days))
        return np.exp(-gaps / np.exp(theta[1])), own**2 * np.eye(self.sites) + common**2

    def solver(self, static: StaticEffects) -> Solver:
        return _DailySolver(self, static)

    def work(self, records: int, coefficients: int) -> float:
        return 4.0 * records * (self.sites + coefficients) ** 2 + coefficients**3

    def memory(self, records: int, coefficients: int) -> int:
        gains = 3 * records * (self.sites + kalman.BLOCK)
        draws = 40 * len(self.days) * (self.sites + 1)
        return 8 * (gains + draws + 10 * (coefficients + self.sites) ** 2 + 4 * CHUNK_CELLS)

    def loadings(self, theta: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Each day's decay, and the SDs of a site's own part and of the part that all share."""
        shared = expit(theta[2]) if self.sites > 1 else 0.0
        decay = np.exp(-np.diff(self.days, prepend=-np.inf) / np.exp(theta[1]))
        return decay, np.exp(theta[0]) * np.sqrt(1 - shared), np.exp(theta[0]) * np.sqrt(shared)


class _DailySolver:
    """The records in date order, padded with weightless ones to fill the last block."""

    def __init__(self, field: DailyField, static: StaticEffects) -> None:
        self.field, self.static = field, static
        self.order = np.argsort(field.day_of, kind="stable")
        self.count = len(self.order)
        self.padded = -(-self.count // kalman.BLOCK) * kalman.BLOCK
        self.day_of = field.day_of[self.order].astype(np.int64)
        self.site = self.arrange(field.site_of.astype(np.int64))
        self.gaps = np.zeros(self.padded)
        self.gaps[1 : self.count] = np.diff(field.days[self.day_of])
        design = sparse.csr_array(static.columns.matrix[self.order])
        design.resize(self.padded, design.shape[1])
        starts = range(0, self.padded, _ROWS_AT_A_TIME)
        self.pieces = [design[start : start + _ROWS_AT_A_TIME] for start in starts]

    def arrange(self, values: np.ndarray) -> np.ndarray:
        arranged = np.zeros((self.padded, *values.shape[1:]), values.dtype)
        arranged[: self.count] = values[self.order]
        return arranged

    def restore(self, arranged: np.ndarray) -> np.ndarray:
        values = np.empty_like(arranged[: self.count])
        values[self.order] = arranged[: self.count]
        return values

    def condition(self, theta: np.ndarray, weights: np.ndarray) -> Conditional:
        return _DailyConditional(self, theta, weights)


class _DailyConditional(Conditional):
    """V = W⁻¹ + K is the covariance of the working response about the static effects."""

    def __init__(
        self, solver: _DailySolver, theta: np.ndarray, weights: np.ndarray, keep_gains: bool = True
    ) -> None:
        self.static, self.weights = solver.static, weights
        self._solver, self._field, self._theta = solver, solver.field, theta
        self._split = len(self.static.hyperparameters)
        self._loadings = self._field.loadings(theta[self._split :])
        decay = np.exp(-solver.gaps / np.exp(theta[self._split + 1]))
        self._records = solver.site, decay, solver.arrange(np.sqrt(weights))
        log_det, cross_product = self._sweep(keep_gains)
        prior = self.static.prior(theta[: self._split])
        self.factor = StaticFactor(self.static.reduce(cross_product), prior)
        self.log_det = log_det + self.factor.log_det

    def _sweep(self, keep_gains: bool) -> tuple[float, np.ndarray]:
        """One pass gives ln|WV| and XᵀV⁻¹X."""
        sites, width = self._field.sites, self.static.design.shape[1]
        _, own, common = self._loadings
        sigma = own**2 * np.eye(sites) + common**2
        blocks = (self._solver.padded if keep_gains else _ROWS_AT_A_TIME) // kalman.BLOCK
        self._gains = tuple(np.empty((blocks, kalman.BLOCK, k)) for k in (kalman.BLOCK, sites))
        explained, mean = np.zeros((sites, sites)), np.zeros((sites, width))
        log_det, cross_product = 0.0, np.zeros((width, width))
        scratch = np.empty((_ROWS_AT_A_TIME, width))
        for number, piece in enumerate(self._solver.pieces):
            start, rows = number * _ROWS_AT_A_TIME, piece.shape[0]
            records = [each[start : start + rows] for each in self._records]
            first = start // kalman.BLOCK if keep_gains else 0
            gains = [each[first : first + rows // kalman.BLOCK] for each in self._gains]
            log_det += kalman.factorise(*records, sigma, *gains, explained)
            columns = piece.toarray(out=scratch[:rows])
            kalman.whiten(*records, *gains, mean, columns)
            cross_product += columns.T @ columns
        return log_det, cross_product

    def _divide(self, values: np.ndarray) -> np.ndarray:
        """V⁻¹ `values`."""
        columns = self._solver.arrange(values.reshape(len(values), -1))
        mean = np.zeros((self._field.sites, columns.shape[1]))
        kalman.whiten(*self._records, *self._gains, mean, columns)
        kalman.unwhiten(*self._records, *self._gains, columns)
        return self._solver.restore(columns).reshape(values.shape)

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
        return self._variance

    @cached_property
    def _variance(self) -> np.ndarray:
        diagonal = self._solver.restore(kalman.inverse_diagonal(*self._records, *self._gains))
        variance = (1 - diagonal) / self.weights
        _, root = self.factor.root
        for columns in chunks(root.shape[1], len(variance)):
            spread = self._divide(self.static.predict(root[:, columns]))
            variance += row_squares(spread) / self.weights**2
        return variance

    def field_values(self, solution: Solution) -> np.ndarray:
        return self._smooth(self._loadings, solution.dual)

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A simulation smoother: draw from the prior, then subtract what its data would reveal."""
        coefficients = self.factor.sample(count, rng)
        field = self._field
        noise = _white_noise((count, len(field.days), field.sites + 1), rng)
        seen = kalman.colour(*self._loadings, noise)[:, field.day_of, field.site_of]
        seen = seen + _white_noise(seen.shape, rng) / np.sqrt(self.weights)
        dual = self._divide(seen.T + self.static.predict(coefficients))
        return coefficients, self._colour_with(self._loadings, -dual.T, noise)

    def log_det_gradient(self) -> np.ndarray:
        steps = _DIFFERENCE * np.eye(len(self._theta))[self._split :]
        moved = [
            _DailyConditional(self._solver, self._theta + step, self.weights, False).log_det
            for step in steps
        ]
        return np.r_[super().log_det_gradient(), (np.array(moved) - self.log_det) / _DIFFERENCE]

    def sensitivities(self, solution: Solution) -> list[np.ndarray]:
        field, theta = self._field, self._theta[self._split :]

        def at_records(theta: np.ndarray) -> np.ndarray:
            return self._smooth(field.loadings(theta), solution.dual)[field.day_of, field.site_of]

        centre = at_records(theta)
        steps = _DIFFERENCE * np.eye(len(theta))
        slopes = [(at_records(theta + step) - centre) / _DIFFERENCE for step in steps]
        return super().sensitivities(solution) + slopes

    def _smooth(self, loadings: tuple[np.ndarray, float, float], dual: np.ndarray) -> np.ndarray:
        """K `dual`, on every day and site."""
        noise = np.zeros((1, len(self._field.days), self._field.sites + 1))
        return self._colour_with(loadings, dual[None], noise)[0]

    def _colour_with(
        self, loadings: tuple[np.ndarray, float, float], duals: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        solver = self._solver
        values = np.ascontiguousarray(duals[:, solver.order])
        kalman.add_transposed_colour(*loadings, solver.day_of, solver.site, values, noise)
        return kalman.colour(*loadings, noise)


def _white_noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Single-precision normals by Box-Muller, which vectorises and so beats numpy's own."""
    noise = np.empty(shape, dtype=np.float32)
    flat = noise.reshape(-1)
    for start in range(0, len(flat), _NORMALS_AT_A_TIME):
        out = flat[start : start + _NORMALS_AT_A_TIME]
        half = (len(out) + 1) // 2
        bits = rng.bit_generator.random_raw(half).view(np.uint32).astype(np.float32)
        radius = np.sqrt(-2 * np.log((bits[:half] + 0.5) * 2.0**-32))
        angle = bits[half:] * (2 * np.pi * 2.0**-32)
        out[:half], out[half:] = radius * np.cos(angle), (radius * np.sin(angle))[: len(out) - half]
    return noise
