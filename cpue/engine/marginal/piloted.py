"""The posterior of an exact Matérn field, whose factorisations are too dear to make many of.

A pilot with small tiles does most of the search. The hyperparameters' uncertainty reaches the draws
through the slope of the mode (Kass & Steffey 1989), as in TMB, with no further factorisation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cpue.engine.marginal.approximation import GaussianPosterior, _mirrored
from cpue.engine.marginal.laplace import Laplace
from cpue.engine.marginal.search import State
from cpue.engine.matrices import add_product
from cpue.engine.posterior import Draws, in_batches
from cpue.engine.problem import Problem
from cpue.engine.solvers.exact import ExactConditional, ExactField
from cpue.errors import FitError
from cpue.parallel import one_ahead

_VALUES_AT_A_TIME = 6_000_000


def posterior_class(problem: Problem) -> type[GaussianPosterior]:
    return PilotedPosterior if isinstance(problem.field, ExactField) else GaussianPosterior


class PilotedPosterior(GaussianPosterior):
    @cached_property
    def _pilot(self) -> GaussianPosterior | None:
        assert isinstance(self.problem.field, ExactField)
        if (field := self.problem.field.pilot()) is None:
            return None
        try:
            return GaussianPosterior(replace(self.problem, field=field), self._search.progress)
        except FitError:  # the whole may still have a mode
            return None

    def _modes(self) -> list[tuple[State, np.ndarray]]:
        problem = self.problem
        may_have_two = problem.likelihood.rival_start(problem.y) is not None
        if problem.start is not None or may_have_two or self._pilot is None:
            return super()._modes()
        if isinstance(self._objective, Laplace):
            self._objective.warm_start = self._pilot.state.mode.eta
        return [self._search.run([self._pilot.state.theta])]

    def _curvature(self) -> np.ndarray:
        """What the information leaves out is local to the records, so the pilot can supply it."""
        if self._pilot is None or self._pilot.has_rival:
            return super()._curvature()
        return self._information + self._pilot._curvature() - self._pilot._information

    def draws(
        self, count: int, at_a_time: int, rng: np.random.Generator, controls: Sequence[Any] = ()
    ) -> Iterator[Draws]:
        assert not controls
        return in_batches(self._linearised_draws(count // 2, at_a_time // 2, rng), at_a_time)

    def _linearised_draws(self, pairs: int, unit: int, rng: np.random.Generator) -> Iterator[Draws]:
        """Made in wide batches, for which products are quick, and given `unit` pairs at a time."""
        state, (own, coefficients, fields) = self.state, self._moves
        assert self.field is not None and isinstance(state.conditional, ExactConditional)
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
                effects = _mirrored(self._mean.coefficients, deviations[some])
                yield Draws(
                    (self.problem.static.transform @ effects.T).T,
                    values.reshape(*centre.shape, -1).transpose(2, 0, 1),
                    _mirrored(state.own, normals[some] @ own),
                )

    @cached_property
    def _moves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of `own`, the coefficients and the field: a row for each of some independent normals."""
        state, conditional = self.state, self.state.conditional
        assert isinstance(conditional, ExactConditional)
        coefficients, fields = conditional.mode_slopes(state.mode)
        root = np.linalg.cholesky(np.linalg.inv(self._hessian)).T
        own = np.zeros((len(root), len(state.own)))
        if isinstance(self._objective, Laplace) and len(state.own):
            moves = [conditional.solve(slope) for slope in self._objective.score_slopes(state).T]
            coefficients = np.vstack([coefficients, [move.coefficients for move in moves]])
            fields = np.vstack([fields, [conditional.field_values(move) for move in moves]])
            own = root[:, -len(moves) :]
        return own, root @ coefficients, np.tensordot(root, fields, 1).astype(np.float32)
