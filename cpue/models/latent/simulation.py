"""Simulate new catches on the records that a latent model was fitted to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cpue.engine.families import Family, Parameters
from cpue.fitted import IndexBatch
from cpue.models.latent.fit import LatentFit
from cpue.models.latent.index_predictors import Batch
from cpue.models.latent.prediction import (
    StaticPredictor,
    groups_when_present,
    is_poisson_link,
    joint_draws,
)


@dataclass(frozen=True, eq=False)
class CatchDistribution:
    """The distribution of every record's catch, given one posterior draw. It has each part's."""

    families: Sequence[Family]
    etas: Sequence[np.ndarray]
    parameters: Sequence[Parameters]

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """Return new values of the formula's left side, on its natural scale."""
        parts = zip(self.families, self.etas, self.parameters, strict=True)
        return np.prod([family.sample(eta, phi, rng) for family, eta, phi in parts], axis=0)


def draws_with_catches(
    fit: LatentFit, count: int, rng: np.random.Generator
) -> Iterator[tuple[IndexBatch, list[CatchDistribution]]]:
    """Yield batches of posterior draws of the stock, with the catches that each draw implies."""
    parts, frame = fit.parts, fit.frame
    statics = [StaticPredictor.at(part, frame) for part in parts]
    picks = [[term.columns(frame) for term in part.design.fields] for part in parts]
    offsets = [part.design.offset(frame) for part in parts]
    families, parameters = [p.family for p in parts], [p.phi_at(frame) for p in parts]
    for joint in joint_draws(parts, count, max(len(fit.domain.rows), len(frame)), rng):
        etas: list[np.ndarray] = []
        for static, own, draws, offset in zip(statics, picks, joint, offsets, strict=True):
            eta = static.draw(draws, rng)
            for at, values in zip(own, static.part.fields_of(draws), strict=True):
                eta = eta + (at @ values.reshape(len(values), -1).T).T
            if etas and is_poisson_link(parts):
                offset = groups_when_present(families[0], etas[0])
            etas.append(eta + offset)
        catches = [CatchDistribution(families, e, parameters) for e in zip(*etas, strict=True)]
        yield Batch([part.predictors for part in parts], joint, rng), catches
