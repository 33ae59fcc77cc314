"""The Gaussian system of the depletion model, linearised about one path.

Its unknowns are the catchability coefficients and the change in every area's path. Areas are linked
only through the *rest*, which is the catchability coefficients and the shared parameters. Each
area's small dense block is eliminated first, so the cost is linear in the numbers of records and
areas.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from cpue.engine.conditional import Conditional, Solution, StaticFactor
from cpue.engine.marginal.laplace import SMALLEST_RESIDUAL_SD, Reml
from cpue.engine.marginal.search import State
from cpue.engine.matrices import Root, chunks, consecutive_slices, row_squares
from cpue.engine.priors import Precision
from cpue.engine.problem import Problem
from cpue.engine.static import StaticPrior
from cpue.models.depletion.dynamics import (
    MEAN_A,
    SHARED_NOISE,
    START,
    A,
    K,
    Linearised,
    Path,
    R,
    Timeline,
    rows_by_area,
)
from cpue.models.depletion.priors import HIGHEST, LOWEST, Priors


class Layout:
    """The columns of the *rest*: catchability coefficients, shared parameters, and the response."""

    def __init__(self, problem: Problem, area: np.ndarray, areas: int, shared: int) -> None:
        static, given = problem.static, problem.likelihood.weights
        self.weights = np.ones(len(area)) if given is None else given
        self.cross_product = static.cross_product(self.weights).toarray()
        design = sparse.csr_array(static.columns.matrix @ static.mixing)
        self.designs, self.columns = [], []  # of each area: its own design, and places in the rest
        for rows in rows_by_area(area, areas):
            own = design[rows]
            touched = np.unique(own.indices)
            self.designs.append(own[:, touched].T.tocsr())
            self.columns.append(np.r_[touched, static.size + np.arange(shared + 1)])
        self.size = static.size + shared + 1

    def stacked(self, blocks: list[np.ndarray]) -> sparse.csr_array:
        """Each area's rows over its own `columns`, as one matrix over the rest."""
        height = len(blocks[0])
        pointers = np.r_[0, np.cumsum(np.repeat([len(each) for each in self.columns], height))]
        indices = np.concatenate([np.tile(each, height) for each in self.columns])
        values = np.concatenate([block.ravel() for block in blocks])
        return sparse.csr_array((values, indices, pointers), (height * len(blocks), self.size))


# The Laplace correction, which accounts for integrating over each area's process errors.
#
# The joint mode favours dynamics in which small process errors have large effects, such as slow
# recovery. Laplace's method adds half the log determinant of each area's posterior precision to the
# objective. Adding that term's gradient to the system moves the mode to the posterior mean, to
# first order.

_STEP = 1e-6


class LaplaceCorrection(NamedTuple):
    """The gradient of half the log determinant of the areas' posterior precision."""

    own: np.ndarray  # by each area's traits and nodes
    shared: np.ndarray


def laplace_correction(
    timeline: Timeline, path: Path, records: Linearised, weights: np.ndarray, precision: np.ndarray
) -> LaplaceCorrection:
    """Find the correction by finite differences, with the nodes held fixed.

    Areas are independent, so all of them are perturbed at once.
    """
    (areas, width), nodes = path.own.shape, path.nodes.shape[1]
    change, slopes = records.change[:, :, :width], records.slopes[:, :width]
    covariance = np.linalg.inv(records.by_area(slopes, weights) + change.mT @ precision @ change)
    # The log determinant's derivatives, by each entry of `slopes` and of `change`.
    by_slopes = slopes * weights[:, None]
    for area, rows in enumerate(records.rows):
        by_slopes[rows] = by_slopes[rows] @ covariance[area]
    by_change = precision @ change @ covariance - np.linalg.inv(change).mT
    cell = records.area * nodes + timeline.year + 1

    def gradient(column: int) -> np.ndarray:
        """As (areas, nodes): the part that arises in the year before each node."""
        shared = path.shared + _STEP * (np.arange(len(path.shared)) == column - width)
        own = path.own + _STEP * records.change[:, :, column]
        moved = timeline.linearised(path._replace(own=own, shared=shared))
        of_records = np.einsum("ij,ij->i", by_slopes, moved.slopes[:, :width] - slopes)
        of_noises = (by_change * (moved.change[:, :, :width] - change)).sum(axis=2)[:, START:]
        return (np.bincount(cell, of_records, areas * nodes).reshape(areas, -1) + of_noises) / _STEP

    k, a, r = (gradient(trait) for trait in (K, A, R))
    # Raising x and k together changes nothing, which gives the nodes' gradient.
    level = -k / 2
    of_nodes = level + np.pad(level[:, 1:], ((0, 0), (0, 1)))
    of_nodes[:, 0] += level[:, 0]
    shared = [(a if j == MEAN_A else gradient(width + j)).sum() for j in range(SHARED_NOISE)]
    of_noises = np.zeros(nodes - 1)  # each area's own offsets the coast's
    return LaplaceCorrection(np.c_[np.sum([k, a, r], axis=2).T, of_nodes], np.r_[shared, of_noises])


class PathReml(Reml):
    """REML for the change from `path`. `response` is the log catch less its offset and x.

    Priors are on an area's traits and noises, v = v₀ + T × the change. Like the engine's, their SDs
    are relative to the residual SD, of which `residual_sd` is the latest estimate. The shared
    parameters stay in their range, and move by at most `reach`.
    """

    def __init__(
        self,
        problem: Problem,
        layout: Layout,
        priors: Priors,
        path: Path,
        records: Linearised,
        response: np.ndarray,
        residual_sd: float,
        correction: LaplaceCorrection,
        reach: np.ndarray | float = np.inf,
    ) -> None:
        self.static, self.records, self.response = problem.static, records, response
        self.priors = priors.of_areas(residual_sd), priors.of_noise(residual_sd)
        sets = [self.static.hyperparameters, *(prior.hyperparameters for prior in self.priors)]
        self.hyperparameters = tuple(each for own in sets for each in own)
        self.splits = consecutive_slices([len(own) for own in sets])
        self.degrees_of_freedom = len(response) - self.static.fixed_count
        self.layout, self.weights = layout, layout.weights
        self._jacobian = np.log(problem.y).sum() - np.log(self.weights).sum() / 2
        self.known = (residual_sd / priors.sds) ** 2
        self.own, self.shared = path.own, path.shared - priors.means
        now = path.shared[:SHARED_NOISE]
        self.box = np.maximum(LOWEST - now, -reach), np.minimum(HIGHEST - now, reach)
        self.change = records.change
        self._products(path.own.shape[1])
        self.correction = LaplaceCorrection(*(each * residual_sd**2 for each in correction))

    def starts(self) -> list[np.ndarray]:  # type: ignore[override]
        return [np.array([each.start for each in self.hyperparameters])]

    def evaluate(self, theta: np.ndarray) -> State:
        system = System(self, theta)
        nu = self.degrees_of_freedom
        variance = max(system.squares / nu, SMALLEST_RESIDUAL_SD**2)
        deviance = system.log_det + system.squares / variance + nu * np.log(2 * np.pi * variance)
        sd = float(np.sqrt(variance))
        return State(theta, deviance / 2 + self._jacobian, system, system.mode, sd, np.log([sd]))

    def derivatives(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(state.conditional, System)
        fit, information = state.conditional.fit_and_information()
        fit, information = fit / state.scale**2, information / state.scale**2
        gradient = (state.conditional.log_det_gradient() - fit) / 2
        return gradient, information - np.outer(fit, fit) / (2 * self.degrees_of_freedom)

    def mean(self, state: State) -> Solution:
        return state.conditional.fitted()  # type: ignore[attr-defined]

    def _products(self, width: int) -> None:
        """Form, once, all the cross-products that involve the records."""
        records, pairs = self.records, zip(self.layout.designs, self.records.rows, strict=True)
        columns = np.column_stack([records.slopes, self.response])
        self.by_area = records.by_area(columns, self.weights)
        columns *= self.weights[:, None]
        self.with_static = [(design @ columns[rows, :width]).T for design, rows in pairs]
        self.static_shared = self.static.project(columns[:, width:])


class System(Conditional):
    """The factorised system. Its field is the change in the areas' and the shared coefficients."""

    def __init__(self, reml: PathReml, theta: np.ndarray) -> None:
        self._reml, self.static, self.weights = reml, reml.static, reml.weights
        size, width = self.static.size, reml.own.shape[1]
        self._shared, self._width = slice(size, None), width
        prior = self.static.prior(theta[reml.splits[0]])
        self._areas, self._noise = (
            each.at(theta[at]) for each, at in zip(reml.priors, reml.splits[1:], strict=True)
        )
        self._shared_precision = linalg.block_diag(np.diag(reml.known), self._noise.matrix)
        # The last column is the response, which for a prior is minus the present value.
        rows = np.concatenate([reml.change, -reml.own[:, :, None]], axis=2)
        blocks = reml.by_area + rows.mT @ (self._areas.matrix @ rows)
        shared = np.column_stack([np.eye(len(reml.shared)), -reml.shared])
        corner = blocks[:, width:, width:].sum(axis=0) + shared.T @ self._shared_precision @ shared
        rest = np.block(
            [[reml.layout.cross_product, reml.static_shared], [reml.static_shared.T, corner]]
        )
        blocks[:, :width, -1] -= reml.correction.own
        rest[size:-1, -1] -= reml.correction.shared
        lower = np.linalg.cholesky(blocks[:, :width, :width])
        self._half = np.linalg.inv(lower).mT
        self._couplings = []
        for area, columns in enumerate(reml.layout.columns):
            beside = np.hstack([reml.with_static[area], blocks[area, :width, width:]])
            explained = self._half[area].T @ beside
            rest[np.ix_(columns, columns)] -= explained.T @ explained
            self._couplings.append(self._half[area] @ explained)
        self.factor = StaticFactor(rest[:-1, :-1].copy(), prior)
        self._coupling = reml.layout.stacked(self._couplings)
        free = self.factor.solve(rest[:-1, -1])
        mode, cost = self._within_box(free)
        self._own, self._rest = (self._coupling @ np.r_[-mode, 1]).reshape(-1, width), mode
        self._coupling = self._coupling[:, :-1]
        self.squares = float(rest[-1, -1] - free @ rest[:-1, -1] + cost)
        self.log_det = self.factor.log_det + 2 * np.log(lower.diagonal(axis1=1, axis2=2)).sum()
        self.log_det -= self._areas.log_det + self._noise.log_det + np.log(reml.known).sum()
        field = np.r_[self._own.ravel(), mode[self._shared]]
        self.mode = Solution(mode[:size], np.zeros(0), np.zeros(0), field)

    def fitted(self) -> Solution:
        """Return `mode` with its values at the records, which the search does not need."""
        eta = self.static.predict(self.mode.coefficients)
        eta += self._reml.records.moved(self._own, self._rest[self._shared])
        dual = self.weights * (self._reml.response - eta)
        return Solution(self.mode.coefficients, eta, dual, self.mode.field)

    def penalty(self, static: np.ndarray, own: np.ndarray, shared: np.ndarray) -> float:
        """vᵀQv, for any catchability coefficients, traits and noises."""
        total = np.vdot(own @ self._areas.matrix, own) + shared @ self._shared_precision @ shared
        return float(total + static @ self._static_precision @ static)

    def solve(self, r: np.ndarray) -> Solution:
        records, size = self._reml.records, self.static.size
        sums = np.array([r[rows] @ records.slopes[rows] for rows in records.rows])
        own, shared = np.split(sums, [self._width], axis=1)
        rest = np.r_[self.static.project(r), shared.sum(axis=0)]
        rest = self.factor.solve(rest - self._coupling.T @ own.ravel())
        own = (self._half @ (self._half.mT @ own[:, :, None]))[:, :, 0]
        own -= (self._coupling @ rest).reshape(own.shape)
        eta = self.static.predict(rest[:size]) + records.moved(own, rest[size:])
        return Solution(rest[:size], eta, r - self.weights * eta, np.r_[own.ravel(), rest[size:]])

    def field_values(self, solution: Solution) -> np.ndarray:
        return solution.field

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        rest = self.factor.sample(count, rng)
        own = self._half @ rng.standard_normal((*self._own.shape, count))
        own = own.reshape(-1, count) - self._coupling @ rest
        return rest[: self.static.size], np.vstack([own, rest[self._shared]]).T

    def variance(self) -> np.ndarray:
        records, variance = self._reml.records, np.empty(len(self.weights))
        for area, own_rows in enumerate(records.rows):
            design, covariance = self._reml.layout.designs[area].T.tocsr(), self._covariance(area)
            for some in chunks(len(own_rows), len(covariance)):
                own, shared = np.split(records.slopes[own_rows[some]], [self._width], axis=1)
                common = np.hstack([design[some].toarray(), shared])
                common -= own @ self._couplings[area][:, :-1]
                of_rest = (common @ covariance * common).sum(axis=1)
                variance[own_rows[some]] = row_squares(own @ self._half[area]) + of_rest
        return variance

    def log_det_gradient(self) -> np.ndarray:
        (own, shared), root = np.split(self._reml.change, [self._width], axis=2), self.factor.root
        alone = own @ self._half
        total = (alone @ alone.mT).sum(axis=0)
        for area, coupling in enumerate(self._couplings):
            common = -own[area] @ coupling[:, :-1]
            common[:, -shared.shape[2] :] += shared[area]
            total += common @ self._covariance(area) @ common.T
        # The prior needs only the sum of the areas' covariances.
        summed = np.pad(np.linalg.cholesky(total), ((0, self._own.size - self._width), (0, 0)))
        of_areas = Root(sparse.csr_array((len(summed), 0)), summed)
        return np.r_[
            self.factor.prior.log_det_gradient(root),
            self._areas.log_det_gradient(of_areas),
            self._noise.log_det_gradient(root.rows(slice(self.static.size + SHARED_NOISE, None))),
        ]

    def fit_and_information(self) -> tuple[np.ndarray, np.ndarray]:
        """With w = Σ′Qv for each hyperparameter: vᵀQw, and ½ wᵀ(Q − QCQ)w for each pair."""
        reml, size, shared = self._reml, self.static.size, self._rest[self._shared]
        both = np.hstack([self._own, np.tile(shared, (len(self._own), 1))])
        own = reml.own + np.einsum("aij,aj->ai", reml.change, both)
        values = np.r_[own.ravel(), self.mode.coefficients, reml.shared + shared]
        noise = slice(own.size + size + SHARED_NOISE, None)
        groups: tuple[tuple[slice, StaticPrior | Precision], ...] = (
            (slice(own.size, own.size + size), self.factor.prior),
            (slice(own.size), self._areas),
            (noise, self._noise),
        )
        moves = np.zeros((len(reml.hyperparameters), len(values)))
        for (at, prior), rows in zip(groups, reml.splits, strict=True):
            moves[rows, at] = np.reshape(prior.sensitivities(values[at]), moves[rows, at].shape)
        of_areas = moves[:, : own.size].reshape(-1, *own.shape) @ self._areas.matrix
        precision = linalg.block_diag(self._static_precision, self._shared_precision)
        of_rest = moves[:, own.size :] @ precision
        gradients = np.hstack([of_areas.reshape(len(moves), -1), of_rest])
        # The same gradients by the changes, and then with the areas' own blocks eliminated.
        turned = reml.change.mT @ of_areas.transpose(1, 2, 0)
        local, rest = turned[:, : self._width], of_rest.T.copy()
        rest[self._shared] += turned[:, self._width :].sum(axis=0)
        rest -= self._coupling.T @ local.reshape(own.size, -1)
        halves = (self._half.mT @ local).reshape(own.size, -1)
        spread = halves.T @ halves + rest.T @ self.factor.solve(rest)
        return gradients @ values, (gradients @ moves.T - spread) / 2

    def _within_box(self, free: np.ndarray) -> tuple[np.ndarray, float]:
        """Keep the shared parameters within bounds. Also return the rise in the sum of squares."""
        at, (lower, upper) = self.static.size + np.arange(SHARED_NOISE), self._reml.box
        if (free[at] >= lower).all() and (free[at] <= upper).all():
            return free, 0.0
        columns = self.factor.solve(np.eye(len(free), SHARED_NOISE, -self.static.size))
        root = np.linalg.inv(np.linalg.cholesky(columns[at]))
        best = optimize.lsq_linear(root, root @ free[at], (lower, upper), "bvls", tol=1e-14).x
        miss = root @ (best - free[at])
        return free + columns @ (root.T @ miss), float(miss @ miss)

    def _covariance(self, area: int) -> np.ndarray:
        """Return the covariance of those coefficients of the rest on which one area depends."""
        columns = self._reml.layout.columns[area][:-1]
        return self._rest_covariance[np.ix_(columns, columns)]

    @cached_property
    def _rest_covariance(self) -> np.ndarray:
        return self.factor.root.covariance()

    @cached_property
    def _static_precision(self) -> np.ndarray:
        prior = self.factor.prior
        precision = np.diag(prior.diagonal)
        for at, matrix in prior.coupled:
            precision[at, at] = np.kron(np.eye((at.stop - at.start) // len(matrix)), matrix)
        return precision
