"""The priors of the depletion model."""

from dataclasses import dataclass, replace

import numpy as np

from cpue.engine.hyperparameters import Hyperparameter, standard_deviation
from cpue.engine.priors import PerLevel
from cpue.models.depletion.kernel import DELTA, MEAN_A, OWN_NOISE, START

# The mean and SD of each shared coefficient, in the kernel's order. The mean size is set by the
# catches, so that a tenth is taken each year.
_SHARED = np.array([(0, 2), (np.log(0.2), 0.8), (0.3, 0.6), (0, 1), (np.log(4), 1)])
# No stock starts above unfished, θ runs from constant recruitment to Schaefer, and the lag is the
# quicker of the two recoveries. Were it the slower, they would only change places.
LOWEST = np.array([-np.inf, np.log(0.01), 0, -1, 0])
HIGHEST = np.array([np.inf, np.log(3), np.inf, 1, np.log(200)])
_PINNED = 1e-3


def _sd(name: str, usual: float, spread: float = 1.0) -> Hyperparameter:
    """Relative to the residual SD, which is commonly about 0.35."""
    centre = float(np.log(usual / 0.35))
    return replace(standard_deviation(name), start=centre, prior_mean=centre, prior_sd=spread)


def _correlation(name: str, limit: float = 3.0) -> Hyperparameter:
    return Hyperparameter(name, 0.0, -limit, limit, 0.0, 0.7, np.tanh)


_AREAS = (
    _sd("sd of unfished density", 0.4),
    _sd("sd of size", 0.4),
    _sd("sd of recovery rate", 0.4),
    _correlation("correlation of recovery and density"),
    _sd("sd of an area's yearly growth", 0.05),
    _correlation("correlation of an area's growth between years", 2.0),
)
OWN_GROWTH = 4  # its place among those
_START = _sd("sd of depletion at the start", 0.15)
_COAST = _sd("sd of the coast's yearly growth", 0.02)
# Were this free, the coast's noise would stand in for the decline that fishing causes, and closed
# ground would never recover.
_COAST_CORRELATION = 0.5


@dataclass(frozen=True)
class Priors:
    areas: int
    years: int
    mean_size: float
    starts_unfished: bool  # δ is 0
    start_varies: bool  # between areas, when the records begin

    @property
    def means(self) -> np.ndarray:
        """Of the shared coefficients."""
        means = np.pad(_SHARED[:, 0], (0, self.years))
        means[MEAN_A], means[DELTA] = self.mean_size, means[DELTA] * (not self.starts_unfished)
        return means

    @property
    def sds(self) -> np.ndarray:
        """Of the shared parameters that come before the noises."""
        sds = _SHARED[:, 1].copy()
        sds[DELTA] = _PINNED if self.starts_unfished else sds[DELTA]
        return sds

    @property
    def of_areas(self) -> PerLevel:
        return PerLevel((*_AREAS, *[_START] * self.start_varies), self.areas, self._of_an_area)

    @property
    def of_noise(self) -> PerLevel:
        return PerLevel((_COAST,), 1, lambda sd: self._autoregressive(sd[0], _COAST_CORRELATION))

    def _of_an_area(self, theta: np.ndarray) -> np.ndarray:
        """Recovery is regressed on density."""
        with_density = np.array([1, 0, np.tanh(theta[3])])
        traits = np.outer(with_density, with_density) + np.diag(1 - with_density**2)
        traits *= np.outer(np.exp(theta[:3]), np.exp(theta[:3]))
        covariance = np.zeros((OWN_NOISE + self.years,) * 2)
        covariance[:START, :START] = traits
        covariance[START, START] = np.exp(2 * theta[6]) if self.start_varies else _PINNED**2
        covariance[OWN_NOISE:, OWN_NOISE:] = self._autoregressive(theta[4], np.tanh(theta[5]))
        return covariance

    def _autoregressive(self, log_sd: float, correlation: float) -> np.ndarray:
        years = np.arange(self.years)
        return np.exp(2 * log_sd) * (correlation**years)[np.abs(years[:, None] - years)]
