"""Variances, ranges and other hyperparameters.

Each is searched for on a transformed scale, such as the log, on which it has a weak normal prior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

LOWEST_LOG_SD = -9.0
_SPIKE = 1e-4


@dataclass(frozen=True)
class Hyperparameter:
    name: str
    start: float
    lower: float
    upper: float
    prior_mean: float
    prior_sd: float
    natural: Callable[[Any], Any] = np.exp
    is_sd: bool = False  # in a lognormal model an SD is searched as a ratio to the residual SD

    def held_at(self, x: float) -> "Hyperparameter":
        """Return a copy that is fixed at `x`, with a prior so narrow that it adds no
        uncertainty.
        """
        return replace(self, start=x, lower=x, upper=x, prior_mean=x, prior_sd=_SPIKE)

    @property
    def is_held(self) -> bool:
        return self.lower == self.upper


@dataclass(frozen=True)
class Estimate:
    """A hyperparameter on its natural scale, with 95% limits."""

    value: float
    lower: float
    upper: float
    at_limit: bool = False


def standard_deviation(name: str) -> Hyperparameter:
    return Hyperparameter(name, np.log(0.6), LOWEST_LOG_SD, 7.0, np.log(0.5), 2.0, is_sd=True)


def correlation(name: str) -> Hyperparameter:
    """A correlation between 0 and 1, on the logit scale."""
    return Hyperparameter(name, 0.0, -9.0, 9.0, 0.0, 1.5, expit)


def site_variances(theta: np.ndarray) -> tuple[float, float]:
    """Split a daily field's variance into the part that is a site's own and the shared part."""
    shared = expit(theta[2]) if len(theta) > 2 else 0.0
    return np.exp(2 * theta[0]) * (1 - shared), np.exp(2 * theta[0]) * shared


def prior_penalty(
    hyperparameters: Sequence[Hyperparameter], theta: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The negative log prior density, its gradient and its Hessian."""
    sd = np.array([each.prior_sd for each in hyperparameters])
    z = (theta - [each.prior_mean for each in hyperparameters]) / sd
    value = 0.5 * z @ z + np.log(sd * np.sqrt(2 * np.pi)).sum()
    return float(value), z / sd, np.diag(sd**-2.0)
