"""Predict the parts' linear predictors at rows that were not fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.families import Family
from cpue.engine.marginal.control import Control
from cpue.engine.matrices import CHUNK_CELLS, Columns
from cpue.engine.posterior import Draws
from cpue.errors import InputError
from cpue.models.latent.solved import Solved


@dataclass(frozen=True)
class StaticPredictor:
    """(`matrix` + `constant`) @ effects + `unseen` @ independent standard normals."""

    part: Solved
    matrix: sparse.csr_array
    constant: np.ndarray
    unseen: sparse.csr_array
    undetermined: sparse.csr_array
    zeros: np.ndarray  # the rows of the zero formula's design; no columns if it has none

    @classmethod
    def at(cls, part: Solved, frame: pd.DataFrame) -> "StaticPredictor":
        """A random effect's unseen level, such as a new vessel, comes from its distribution."""
        rows, empty = part.design.rows(frame), sparse.csr_array((len(frame), 0))
        unseen = part.design.unseen(frame, part.posterior.values)
        noise = sparse.hstack([empty, *unseen.values()], format="csr")
        zeros = np.zeros((len(frame), 0))
        if part.formula.zero:
            zeros = part.model.parameter_models[len(part.family.hyperparameters) - 1].at(frame)
        return cls(part, rows.matrix, rows.constant, noise, rows.undetermined, zeros)

    def averaged(self, weights: sparse.csr_array) -> "StaticPredictor":
        """Weighted means of the rows; each row of `weights` sums to 1."""
        names = ("matrix", "unseen", "undetermined", "zeros")
        return replace(self, **{name: weights @ getattr(self, name) for name in names})

    def contrast_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows' mean and covariance, leaving out the constant that they share."""
        posterior = self.part.posterior
        covariance = posterior.covariance(self.matrix) + (self.unseen @ self.unseen.T).toarray()
        return self.matrix @ posterior.effects, covariance

    def mean(self) -> np.ndarray:
        effects = self.part.posterior.effects
        return self.matrix @ effects + self.constant @ effects

    def slopes(self, weights: sparse.csr_array) -> np.ndarray:
        """Of `weights` @ the rows, by the effects."""
        return (weights @ self.matrix).toarray() + np.outer(weights.sum(axis=1), self.constant)

    def draw(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """One row of predictions for each draw."""
        effects = draws.effects.T  # one pair would not repay making the full columns dense
        predictions = (
            self._columns.times(effects) if effects.shape[1] > 2 else self.matrix @ effects
        )
        predictions += draws.effects @ self.constant
        if self.unseen.nnz:
            half = rng.standard_normal((self.unseen.shape[1], len(draws.effects) // 2))
            predictions += self.unseen @ np.hstack([half, -half])
        return predictions.T

    def with_zeros(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """As `draw`, moved by how far the chance of an extra zero is from its standard value."""
        eta, part = self.draw(draws, rng), self.part
        if not self.zeros.shape[1] or draws.own is None:
            return eta
        position = len(part.family.hyperparameters) - 1
        odds = part.problem.likelihood.predictor(draws.own, position, self.zeros)
        return eta - np.logaddexp(0, odds) - np.log1p(-part.standard_phi[position])

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self.matrix)


def is_poisson_link(parts: Sequence[Solved]) -> bool:
    return len(parts) > 1 and parts[0].family.link == "cloglog"


def groups_when_present(encounter: Family, eta: np.ndarray) -> np.ndarray:
    """ln(n / p): the log of the number of groups met, given that there is one."""
    return eta - encounter.log_mean(eta, ())


def joint_draws(
    parts: Sequence[Solved],
    count: int,
    cells: int,
    rng: np.random.Generator,
    controls: Sequence[Sequence[Control]] = (),
) -> Iterator[Sequence[Draws]]:
    """Batches small enough for their fields and for `cells` predictions. Controls are by part."""
    fields = [int(np.prod(term.field.shape)) for part in parts for term in part.design.fields]
    records = len(parts[0].frame) * is_poisson_link(parts)
    size = 2 * int(np.clip(CHUNK_CELLS // 2 // max(cells, records, *fields, 1), 1, 100))
    if controls and fields and len(parts) == 1:
        streams = [parts[0].laplace.draws_as_made(count, size, rng, controls[0])]
    elif controls:
        pairs = zip(parts, controls, strict=True)
        streams = [part.laplace.draws(count, size, rng, own) for part, own in pairs]
    else:
        streams = [part.posterior.draws(count, size, rng) for part in parts]
    for batches in zip(*streams, strict=True):
        yield _coupled(parts, batches) if is_poisson_link(parts) else batches


def require_even(draws: int) -> None:
    if draws < 2 or draws % 2:
        raise InputError(f"draws is {draws}. Give an even number of at least 2.")


def predictor_draws(
    parts: Sequence[Solved], frame: pd.DataFrame, draws: int, seed: int
) -> list[np.ndarray]:
    """Draws (draws, records) of each part's linear predictor for other records, with offsets.

    An unseen level of a fixed factor gets the average level's effect, and a future fishing year
    the last year's. A field reaches only the fitted years and the fit's `extra_years`.
    """
    require_even(draws)
    rng, results = np.random.default_rng(seed), []
    for together in [parts] if is_poisson_link(parts) else [[part] for part in parts]:
        statics = [StaticPredictor.at(part, frame) for part in together]
        picks = [
            [term.at_new_rows(frame, part.posterior.values) for term in part.design.fields]
            for part in together
        ]
        batches = [
            [
                static.draw(batch, rng) + _at_rows(own, static.part.fields_of(batch), rng)
                for static, own, batch in zip(statics, picks, joint, strict=True)
            ]
            for joint in joint_draws(together, draws, len(frame), rng)
        ]
        results += [np.vstack(each) for each in zip(*batches, strict=True)]
    etas = [eta + part.design.offset(frame) for part, eta in zip(parts, results, strict=True)]
    if is_poisson_link(parts):
        etas[1] = results[1] + groups_when_present(parts[0].family, etas[0])
    return etas


def _at_rows(
    picks: Sequence[tuple[sparse.csr_array, np.ndarray | None]],
    fields: Sequence[np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray | float:
    total: np.ndarray | float = 0.0
    for (at, missed), values in zip(picks, fields, strict=True):
        total = total + (at @ values.reshape(len(values), -1).T).T
        if missed is not None:
            half = missed * rng.standard_normal((len(values) // 2, len(missed)))
            total += np.vstack([half, -half])
    return total


def _coupled(parts: Sequence[Solved], batches: Sequence[Draws]) -> Sequence[Draws]:
    """The positive part was fitted given the number of groups, so it moves when that does."""
    (presence, positive), (first, second) = parts, batches
    halves = Draws(first.effects[::2], None if first.field is None else first.field[::2])
    eta = presence.design.static.design[positive.rows] @ halves.effects.T
    if presence.problem.field is not None and halves.field is not None:
        picks = presence.problem.field.picks()[positive.rows]
        eta += picks @ halves.field.reshape(len(halves.field), -1).T
    centre = presence.posterior.eta[positive.rows]
    slope = 1 - presence.family.derivatives(np.ones(len(centre)), centre, ())[0]
    change = eta.T + presence.problem.offset[positive.rows] - centre
    moved, signs = positive.laplace.response_to(slope * change), np.tile([1, -1], len(change))
    effects = second.effects + moved.effects.repeat(2, axis=0) * signs[:, None]
    if second.field is None or moved.field is None:
        return first, replace(second, effects=effects)
    field = second.field + moved.field.repeat(2, axis=0) * signs[:, None, None]
    return first, Draws(effects, field, second.own)
