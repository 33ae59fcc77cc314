"""The priors of the depletion model."""

from dataclasses import dataclass, replace

import numpy as np

from cpue.engine.hyperparameters import Hyperparameter, standard_deviation
from cpue.engine.priors import PerLevel
from cpue.models.depletion.dynamics import DELTA, MEAN_A, OWN_NOISE, START

# The mean and SD of each shared coefficient, in the kernel's order. The mean size is set by the
# catches, so that a tenth is taken each year.
_SHARED = np.array([(0, 2), (np.log(0.2), 0.8), (0.3, 0.6), (0, 1), (np.log(4), 1)])
# No stock starts above unfished, θ runs from constant recruitment to Schaefer, and the lag is the
# quicker of the two recoveries. Were it the slower, they would only change places.
LOWEST = np.array([-np.inf, np.log(0.01), 0, -1, 0])
HIGHEST = np.array([np.inf, np.log(3), np.inf, 1, np.log(200)])
_PINNED = 1e-3


def _sd(name: str, usual: float, most: float, residual_sd: float) -> Hyperparameter:
    """Give an SD a lognormal prior about `usual`. It is searched for relative to the
    residual SD.
    """
    centre, upper = np.log([usual / residual_sd, most / residual_sd])
    known = standard_deviation(f"sd of {name}")
    return replace(known, start=centre, upper=upper, prior_mean=centre, prior_sd=1.0)


def _correlation(name: str, limit: float) -> Hyperparameter:
    return Hyperparameter(f"correlation of {name}", 0.0, -limit, limit, 0.0, 0.7, np.tanh)


OWN_GROWTH = 4  # its place among the areas' hyperparameters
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
        """The prior means of the shared coefficients."""
        means = np.pad(_SHARED[:, 0], (0, self.years))
        means[MEAN_A], means[DELTA] = self.mean_size, means[DELTA] * (not self.starts_unfished)
        return means

    @property
    def sds(self) -> np.ndarray:
        """The prior SDs of the shared parameters, not including the process errors."""
        sds = _SHARED[:, 1].copy()
        sds[DELTA] = _PINNED if self.starts_unfished else sds[DELTA]
        return sds

    def of_areas(self, residual_sd: float) -> PerLevel:
        hyperparameters = (
            _sd("unfished density", 0.4, 5, residual_sd),
            _sd("size", 0.4, 3, residual_sd),
            _sd("recovery rate", 0.4, 0.8, residual_sd),
            _correlation("recovery and density", 3),
            _sd("an area's yearly growth", 0.05, 3, residual_sd),
            _correlation("an area's growth between years", 2),
            *[_sd("depletion at the start", 0.15, 2, residual_sd)] * self.start_varies,
        )
        return PerLevel(hyperparameters, self.areas, self._of_an_area)

    def of_noise(self, residual_sd: float) -> PerLevel:
        sd = _sd("the coast's yearly growth", 0.02, 3, residual_sd)
        return PerLevel((sd,), 1, lambda theta: self._autoregressive(theta[0], _COAST_CORRELATION))

    def _of_an_area(self, theta: np.ndarray) -> np.ndarray:
        """Return the covariance of one area's coefficients. Recovery is correlated with density."""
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
