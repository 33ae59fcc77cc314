"""One part of a latent model as diagnostics use it, and the parts' cluster-robust errors."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.marginal.approximation import GaussianPosterior, fixed_prior_sd
from cpue.engine.sandwich import ClusterScores, sandwich
from cpue.errors import Notice, listing
from cpue.fitted import Domain, Part
from cpue.fitted.model import Days, Linearised, Sampled, Sandwich, TermEffects
from cpue.models.formula.structure import right_side
from cpue.models.latent import pointwise, summaries
from cpue.models.latent.index_predictors import IndexPredictors, LatentTangents
from cpue.models.latent.prediction import is_poisson_link
from cpue.models.latent.solved import Solved

_NOTABLE_SHRINKAGE = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class LatentPart(Solved, Part):
    domain: Domain
    all_records: pd.DataFrame

    @cached_property
    def predictors(self) -> IndexPredictors:
        # A shallow copy, since a cycle would keep a dropped fit in memory until a full collection.
        return IndexPredictors(copy(self), self.domain, self.all_records)

    @property
    def link(self) -> str:
        return self.family.link

    @property
    def is_of_logs(self) -> bool:
        return self.family.is_of_logs

    @property
    def description(self) -> str:
        formula, method = self.formula, "by the Laplace approximation"
        if not isinstance(self.posterior, GaussianPosterior):
            method = "by NUTS sampling"
        elif self.family.name == "lognormal":
            method = "with its effects integrated out exactly"
        extras = [
            f", weights {formula.weights}" if formula.weights is not None else "",
            f", dispersion ~ {right_side(formula.dispersion)}" if formula.dispersion else "",
            f", extra zeros ~ {right_side(formula.zero)}" if formula.zero else "",
        ]
        return (
            f"{self.family.name}, with a {self.link} link{''.join(extras)}, fitted to "
            f"{len(self.rows):,} records {method}"
        )

    def influences(self) -> pd.DataFrame:
        design, standard = self.design, self.predictors.by_period.matrix
        shares = {
            term.label: standard[:, at] @ self.posterior.effects[at]
            for term, at in zip(design.terms, design.slices, strict=True)
            if term.variables and not term.term.is_of_time
        }
        fields = zip(design.fields, self.predictors.fields, self.mean_fields(), strict=True)
        shares |= {term.label: field.base(values)[:, 0] for term, field, values in fields}
        period, whole = self.domain.periods.positions(self.frame), self.contributions()
        return pd.DataFrame({name: whole[name] - share[period] for name, share in shares.items()})

    def term_effects(self) -> Iterator[TermEffects]:
        return summaries.term_effects(self)

    def shifts(self, group: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        return pointwise.shifts(self, group, count)

    def linearised(self, rows: np.ndarray) -> Linearised:
        static, effects = self.design.static, self.posterior.effects
        penalties = np.zeros(len(effects))
        for block, at in zip(static.blocks, static.effect_slices, strict=True):
            if block.random:
                penalties[at] = 1 / max(np.mean(effects[at] ** 2), 1e-8)
        residuals, weights, slopes = pointwise.working_values(self, rows)
        period = self.domain.periods.positions(self.frame)[rows]
        by_period = pd.Series(slopes).groupby(period).mean()
        return Linearised(
            self.posterior.eta[rows],
            residuals,
            weights,
            static.design[rows],
            effects,
            penalties,
            sparse.csr_array(self.predictors.by_period.matrix),
            by_period.reindex(range(len(self.domain.periods)), fill_value=1.0).to_numpy(),
        )

    @cached_property
    def sampled(self) -> Sampled | None:
        if isinstance(self.posterior, GaussianPosterior):
            return None
        posterior: Any = self.posterior  # to import its class would load PyMC for every fit
        own = posterior.hyperparameter_draws
        levels = [(term.label, level) for term in self.design.terms for level in term.levels()]
        stacked = np.stack(list(own.values()), axis=-1) if own else posterior.effect_draws[..., :0]
        draws = {
            "hyperparameter": ([(name, "") for name in own], stacked),
            "effect": (levels, posterior.effect_draws),
        }
        return Sampled(draws, posterior.divergences, tuple(_prior_notices(self)))


def _prior_notices(part: Solved) -> Iterator[Notice]:
    """Warn of fixed coefficients that the NUTS engine's prior has noticeably shrunk.

    A normal prior with SD t moves a coefficient β by about β se / t² standard errors.
    """
    static, posterior = part.design.static, part.posterior
    shrinkage = np.abs(posterior.effects) * np.sqrt(posterior.effect_variance)
    moved = [
        block.name
        for block, at in zip(static.blocks, static.effect_slices, strict=True)
        if not block.random
        and (shrinkage[at] > _NOTABLE_SHRINKAGE * fixed_prior_sd(block.design) ** 2).any()
    ]
    if moved:
        yield Notice(
            "nuts-prior",
            f"The prior on fixed coefficients is pulling {listing(moved)} towards zero.",
            "Remove one of any terms that nearly repeat each other, and write powers with poly().",
        )


class LatentClusters:
    """Cluster-robust errors for a model with no field.

    `cluster` gives the number of the cluster of each of the fit's records.
    """

    def __init__(
        self,
        parts: Sequence[LatentPart],
        domain: Domain,
        days: Mapping[str, Days],
        cluster: np.ndarray,
    ) -> None:
        self._parts = parts
        self._tangents = LatentTangents([part.predictors for part in parts], domain, days)
        self._scores = [ClusterScores(part.laplace, cluster[part.rows]) for part in parts]

    def sandwich(self, kind: str, region: int, contrasts: np.ndarray) -> Sandwich:
        slopes = [contrasts @ each for each in self._tangents.slopes(kind, region)]
        if is_poisson_link(self._parts):
            slopes[0] += self._through_offset(slopes[1])
        responses = [own.responses(each) for own, each in zip(self._scores, slopes, strict=True)]
        return Sandwich(*sandwich(self._scores, responses))

    def _through_offset(self, slopes: np.ndarray) -> np.ndarray:
        """Return the slopes by the presence effects that act through the positive part's offset."""
        (presence, positive), scores = self._parts, self._scores[1]
        eta = presence.posterior.eta[positive.rows]
        offset_slope = 1 - presence.family.derivatives(np.ones(len(eta)), eta, ())[0]
        weighted = scores.static.columns.matrix.multiply((scores.weights * offset_slope)[:, None])
        cross = presence.design.static.design[positive.rows].T @ weighted
        return -(cross @ scores.responses(slopes)).T
