"""Matérn fields with no knots, and their posterior.

Each factorisation is slow, so few are made. Most of the search uses an approximation that cuts the
ground into small independent tiles. The hyperparameters' uncertainty then enters the draws by the
delta method (Kass & Steffey 1989), as in TMB, which needs no further factorisation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cpue.engine.conditional import Solver
from cpue.engine.fields.matern import MaternFields
from cpue.engine.fields.matern_exact_solver import (
    ExactConditional,
    ExactSolver,
    Tile,
    cut_into_tiles,
)
from cpue.engine.marginal.approximation import GaussianPosterior, antithetic_pairs
from cpue.engine.marginal.search import State
from cpue.engine.matrices import add_product
from cpue.engine.posterior import Draws, Posterior, Saved, in_batches
from cpue.engine.problem import Problem, Progress
from cpue.engine.static import StaticEffects
from cpue.errors import FitError
from cpue.parallel import one_ahead

_COARSE_TILE = 300
_VALUES_AT_A_TIME = 6_000_000


@dataclass(frozen=True)
class ExactField(MaternFields):
    """Matérn fields whose `knots` are the places of all the records and prediction cells."""

    largest_tile: int = 10**9

    @cached_property
    def span(self) -> float:
        return float(np.linalg.norm(np.ptp(self.knots[self.interpolation.indices], axis=0)))

    @cached_property
    def tiling(self) -> tuple[list[Tile], np.ndarray]:
        """The tiles, and each record's position among all their sites."""
        places = self.interpolation.indices
        return cut_into_tiles(self.knots, places, self.year_of, len(self.years), self.largest_tile)

    def approximation(self) -> "ExactField | None":
        """Return the same field with small tiles, or None if that would save no time."""
        is_worth_it = max(tile.size for tile in self.tiling[0]) > 2 * _COARSE_TILE
        return replace(self, largest_tile=_COARSE_TILE) if is_worth_it else None

    def solver(self, static: StaticEffects) -> Solver:
        return ExactSolver(self, self.tiling, static)

    def posterior(
        self, problem: Problem, progress: Progress | None, saved: Saved | None
    ) -> Posterior:
        return ExactPosterior(problem, progress, saved=saved)

    def work(self, records: int, coefficients: int) -> float:
        # The small-tile approximation takes most of the search's steps.
        return sum((tile.size + coefficients) ** 3 for tile in self.tiling[0]) / 15

    def memory(self, records: int, coefficients: int) -> int:
        each = (
            t.size * (72 * t.size + 40 * coefficients + 4 * len(t.ground)) for t in self.tiling[0]
        )
        return sum(each) + 80 * coefficients**2


class ExactPosterior(GaussianPosterior):
    """A posterior whose search starts from the small-tile approximation's mode."""

    @cached_property
    def _approximate(self) -> GaussianPosterior | None:
        assert isinstance(self.problem.field, ExactField)
        if (field := self.problem.field.approximation()) is None:
            return None
        try:
            return GaussianPosterior(replace(self.problem, field=field), self._search.progress)
        except FitError:  # the whole may still have a mode
            return None

    def _modes(self) -> list[tuple[State, np.ndarray]]:
        problem = self.problem
        may_have_two = problem.likelihood.rival_start(problem.y) is not None
        if problem.start is not None or may_have_two or self._approximate is None:
            return super()._modes()
        self._objective.start_from(self._approximate.state.mode.eta)
        return [self._search.run([self._approximate.state.theta])]

    def _curvature(self) -> np.ndarray:
        """Correct the information matrix by as much as the small-tile approximation's needed.

        What the information leaves out depends on nearby records, so small tiles capture it.
        """
        if self._approximate is None or self._approximate.has_rival:
            return super()._curvature()
        return self._information + self._approximate._curvature() - self._approximate._information

    def draws(
        self, count: int, at_a_time: int, rng: np.random.Generator, controls: Sequence[Any] = ()
    ) -> Iterator[Draws]:
        assert not controls
        return in_batches(self._linearised_draws(count // 2, at_a_time // 2, rng), at_a_time)

    def _linearised_draws(self, pairs: int, unit: int, rng: np.random.Generator) -> Iterator[Draws]:
        """Make delta-method draws in wide batches, for speed, and yield `unit` pairs at a time."""
        state, (own, coefficients, fields) = self.state, self._delta_method_slopes
        assert isinstance(state.conditional, ExactConditional)
        wide = min(
            pairs, unit * int(np.clip(_VALUES_AT_A_TIME // self.field.size, unit, 128) // unit)
        )
        # A stream of their own keeps the samples the same whichever thread is ahead.
        stream = np.random.default_rng(rng.integers(2**63))
        samples = one_ahead(state.conditional.samples(wide, stream), -(-pairs // wide))
        centre = self.field.astype(np.float32)
        for done in range(0, pairs, wide):
            (deviations, noise), normals = next(samples), rng.standard_normal((wide, len(fields)))
            if state.scale != 1:
                noise *= state.scale
            add_product(noise.reshape(-1, wide), fields.reshape(len(fields), -1).T, normals.T)
            deviations = state.scale * deviations.T + normals @ coefficients
            for start in range(0, min(wide, pairs - done), unit):
                some = slice(start, min(start + unit, pairs - done))
                # A product is the quickest way to interleave each draw with its mirror image.
                count = some.stop - start
                signs = np.kron(np.eye(count), [1, -1]).astype(np.float32)
                values = noise.reshape(-1, wide)[:, some] @ signs
                values += centre.reshape(-1, 1)
                effects = antithetic_pairs(self._mean.coefficients, deviations[some])
                yield Draws(
                    (self.problem.static.transform @ effects.T).T,
                    values.reshape(*centre.shape, -1).transpose(2, 0, 1),
                    antithetic_pairs(state.own, normals[some] @ own),
                )

    @cached_property
    def _delta_method_slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How the family's parameters, the coefficients and the field follow the hyperparameters.

        Each has a row for each of the independent standard normals that generate the
        hyperparameters.
        """
        state, conditional = self.state, self.state.conditional
        assert isinstance(conditional, ExactConditional)
        coefficients, fields = conditional.mode_slopes(state.mode)
        root = np.linalg.cholesky(np.linalg.inv(self._hessian)).T
        own = np.zeros((len(root), len(state.own)))
        if len(slopes := self._objective.score_slopes(state).T):
            of_coefficients, of_fields = conditional.solve_rows(slopes)
            coefficients = np.vstack([coefficients, of_coefficients.T])
            fields = np.vstack([fields, of_fields])
            own = root[:, -len(slopes) :]
        return own, root @ coefficients, np.tensordot(root, fields, 1).astype(np.float32)
