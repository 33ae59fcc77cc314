"""Fit a Poisson-link delta model's parts together: positive catches also tell of the groups met."""

from dataclasses import replace

import numpy as np

from cpue.engine.marginal.piloted import posterior_class
from cpue.engine.marginal.pull import joint_pull
from cpue.models.latent.part import LatentPart
from cpue.models.latent.prediction import groups_when_present

_MOST_ROUNDS = 12
_SETTLED = 2e-3  # the root mean square move of the positive part's offset


def fitted_together(presence: LatentPart, positive: LatentPart) -> list[LatentPart]:
    """From a fit of the second given the first. The first keeps its smoothness and variances."""
    alone, family, rows = presence.laplace, presence.family, positive.rows

    def offset(eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slope = 1 - family.derivatives(np.ones(len(eta)), eta, ())[0]
        return groups_when_present(family, eta), slope

    for _ in range(_MOST_ROUNDS):
        first = alone.pulled(joint_pull(alone, positive.laplace, rows, offset))
        start, before = positive.laplace.state.theta, positive.problem.offset
        problem = replace(positive.problem, offset=offset(first.eta[rows])[0], start=start)
        model = replace(positive.model, problem=problem)
        positive = replace(positive, model=model, posterior=posterior_class(problem)(problem))
        if np.sqrt(np.mean((problem.offset - before) ** 2)) < _SETTLED:
            break
    return [replace(presence, posterior=first), positive]
