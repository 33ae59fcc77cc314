"""The normal likelihood of clr compositions, where a region's years may share part of their error.

With error[y] = shared + own[y], each year is scored given the region's earlier years:

    P[y] = (Shared⁻¹ + Σ_{j<y} Own[j]⁻¹)⁻¹
    error[y] ~ N(P[y] Σ_{j<y} Own[j]⁻¹ error[j], Own[y] + P[y])

The terms add up to the joint density, and a retrospective can simply drop the last ones.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from cpue.errors import InputError
from cpue.models.lengths import Compositions
from cpue.models.lengths.model import cosines


@dataclass(frozen=True)
class ClrErrors:
    """Matrices are sample × bin × bin, and send a constant to zero, so they take logs or clrs."""

    own_precision: np.ndarray
    shared_left: np.ndarray  # P
    whitening: np.ndarray
    log_determinant: np.ndarray  # by sample
    is_earlier: np.ndarray  # sample × sample

    @classmethod
    def of(cls, compositions: Compositions, samples: pd.DataFrame, unshrunk: bool) -> "ClrErrors":
        """`samples` has `region` and `fishing_year`, with each region's years in order."""
        waves, found = cosines(len(compositions.edges))[1:], []
        for region, years in samples.groupby("region", sort=False)["fishing_year"]:
            part = "unshrunk_own" if unshrunk else "covariance"
            own = np.array([compositions.matrix(region, year, part) for year in years])
            shared = unshrunk * compositions.matrix(region, years.iloc[0], "unshrunk_shared")
            found += _in_sequence(waves @ own @ waves.T, waves @ shared @ waves.T)
        *matrices, log_determinant = (np.array(part) for part in zip(*found, strict=True))
        precision, left, whitening = (waves.T @ matrix @ waves for matrix in matrices)
        regions = samples["region"].to_numpy()
        is_earlier = np.tril(regions[:, None] == regions, -1).astype(float)
        return cls(precision, left, whitening, log_determinant, is_earlier)

    def log_density(self, error: Any, scale: Any) -> tuple[Any, Any]:
        """By sample, with all SDs times `scale`; and residuals by sample and bin, of unit SD."""
        if self.shared_left.any():
            evidence = self.is_earlier @ _times(self.own_precision, error)
            error = error - _times(self.shared_left, evidence)
        white = _times(self.whitening, error) / scale
        free = self.whitening.shape[1] - 1
        constant = self.log_determinant + free * (np.log(2 * np.pi) + 2 * pt.log(scale))
        return -0.5 * ((white**2).sum(axis=1) + constant), white * np.sqrt((free + 1) / free)

    def own_variance(self, weights: Any) -> Any:
        """By sample, of a weighted sum of its clrs, without the error that years share."""
        own = np.linalg.pinv(self.own_precision, 1e-10, hermitian=True)
        return (weights * _times(own, weights)).sum(axis=1)


def _in_sequence(own: np.ndarray, shared: np.ndarray) -> list[tuple[Any, ...]]:
    if not np.isfinite(own + shared).all() or np.linalg.eigvalsh(own).min() <= 1e-12:
        raise InputError(
            "A covariance of the standardised lengths is singular. Run `cpue lengths` again, "
            "with more draws or fewer bins."
        )
    found = []
    for covariance in own:
        variances, axes = np.linalg.eigh(covariance + shared)
        whitening = (axes / np.sqrt(variances)) @ axes.T
        found.append((np.linalg.inv(covariance), shared, whitening, np.log(variances).sum()))
        shared = shared - shared @ whitening @ whitening @ shared
    return found


def _times(matrices: np.ndarray, vectors: Any) -> Any:
    return pt.matmul(matrices, vectors[:, :, None])[:, :, 0]
