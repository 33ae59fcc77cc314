"""The sandwich covariance of a latent model's log indices, through their tangents."""

from collections.abc import Mapping, Sequence

import numpy as np

from cpue.engine.sandwich import ClusterScores, sandwich
from cpue.fitted import Domain
from cpue.fitted.model import Days, Sandwich
from cpue.models.latent.part import LatentPart
from cpue.models.latent.prediction import is_poisson_link
from cpue.models.latent.tangents import LatentTangents


class LatentClusters:
    """For parts that have no field. `cluster` numbers the cluster of each of the fit's records."""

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
        """The positive part was fitted given the number of groups, so it moves when that does."""
        (presence, positive), scores = self._parts, self._scores[1]
        eta = presence.posterior.eta[positive.rows]
        offset_slope = 1 - presence.family.derivatives(np.ones(len(eta)), eta, ())[0]
        pulls = scores.static.columns.matrix.multiply((scores.weights * offset_slope)[:, None])
        cross = presence.design.static.design[positive.rows].T @ pulls
        return -(cross @ scores.responses(slopes)).T
