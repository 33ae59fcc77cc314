"""The covariance of mirrored draws, corrected by a control variate whose own is known.

Half the difference within a pair is close to the tangent's deviation. Each period's is regressed on
it, and the part that this explains takes the tangent's exact covariance in place of the sample's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpue.indices.index import contrast


@dataclass(frozen=True, eq=False)
class Controlled:
    draws: np.ndarray  # (draws, periods); each is followed by its mirror image
    deviations: np.ndarray  # the tangent's, as (pairs, periods)
    exact: np.ndarray  # their covariance

    def rescaled(self, anchors: np.ndarray) -> "Controlled":
        c = contrast(anchors)
        return Controlled(self.draws @ c.T, self.deviations @ c.T, c @ self.exact @ c.T)

    def covariance(self) -> np.ndarray:
        odd, even = self._halves
        surplus = self.deviations.T @ self.deviations / len(odd) - self.exact
        found = (odd.T @ odd + even.T @ even) / len(odd)
        found -= surplus * np.outer(self._slopes, self._slopes)
        if not np.isfinite(found).all():
            return found
        # No variance can be negative, but with few draws an eigenvalue could be.
        sd = np.sqrt(found.diagonal().clip(1e-300))
        values, vectors = np.linalg.eigh(found / np.outer(sd, sd))
        root = vectors * np.sqrt(values.clip(0))
        root *= (sd / np.linalg.norm(root, axis=1).clip(1e-300))[:, None]
        return root @ root.T

    def noise(self) -> np.ndarray:
        """The Monte Carlo error of each period's SE, as a share of it."""
        odd, even = self._halves
        explained = self._slopes * self.deviations
        terms = odd**2 - explained**2 + even**2
        # Neighbouring pairs mostly share their hyperparameters, which are not drawn at random.
        spread = np.sqrt((np.diff(terms, axis=0) ** 2).mean(axis=0) / 2 / len(terms))
        return spread / 2 / self.covariance().diagonal()

    @cached_property
    def _halves(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = self.draws[::2], self.draws[1::2]
        return (first - second) / 2, (first + second) / 2 - self.draws.mean(axis=0)

    @cached_property
    def _slopes(self) -> np.ndarray:
        squares = (self.deviations**2).sum(axis=0)
        return (self._halves[0] * self.deviations).sum(axis=0) / squares.clip(1e-300)
