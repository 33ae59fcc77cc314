"""Wrappers that add zero inflation or likelihood weights to another family."""

from typing import Any

import numpy as np
from scipy import special

from cpue.engine.families.base import Array, Family, Parameters
from cpue.engine.hyperparameters import Hyperparameter

EXTRA_ZEROS = Hyperparameter("chance of an extra zero", -1.5, -12.0, 6.0, -1.0, 3.0, special.expit)


class _Modified(Family):
    def __init__(self, base: Family) -> None:
        self.base = base
        for name in ("name", "is_count", "is_concave", "is_orthogonal", "hyperparameters"):
            setattr(self, name, getattr(base, name))
        self.weight_power = base.weight_power

    def start_parameters(self, y: Array) -> list[float]:
        return self.base.start_parameters(y)


class ZeroInflated(_Modified):
    """The last parameter is the probability of an extra zero, which does not depend on `eta`."""

    def __init__(self, base: Family) -> None:
        super().__init__(base)
        self.name = f"zero-inflated-{base.name}"
        self.hyperparameters = (*base.hyperparameters, EXTRA_ZEROS)
        self.is_concave = self.is_orthogonal = False

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        # At zero, each base family's kernel is its whole log density.
        ordinary = self.base.kernel(y, eta, phi[:-1]) + np.log1p(-phi[-1])
        return np.where(y > 0, ordinary, np.logaddexp(np.log(phi[-1]), ordinary))

    def constant(self, y: Array, phi: Parameters) -> Array:
        return self.base.constant(y, phi[:-1])

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        score, weight, slope = self.base.derivatives(y, eta, phi[:-1])
        odds = self.base.kernel(y, eta, phi[:-1]) - special.logit(phi[-1])
        ordinary = np.where(y > 0, 1.0, special.expit(odds))
        turn = ordinary * (1 - ordinary) * score
        return (
            ordinary * score,
            ordinary * weight - turn * score,
            ordinary * slope + turn * (3 * weight - (1 - 2 * ordinary) * score**2),
        )

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        below, at_most = (phi[-1] + (1 - phi[-1]) * p for p in self.base.cdf(y, eta, phi[:-1]))
        return np.where(y > 0, below, 0.0), at_most

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return self.base.sample(eta, phi[:-1], rng) * (rng.random(eta.shape) > phi[-1])

    def log_mean(self, eta: Array, phi: Parameters) -> Array:
        return eta + np.log1p(-phi[-1])

    def start_parameters(self, y: Array) -> list[float]:
        zeros = np.clip(np.mean(y == 0) / 2, 0.01, 0.5)
        return [*self.base.start_parameters(y), float(special.logit(zeros))]


class Repeated(_Modified):
    """Prior weights multiply the log likelihood, as R's do for a family of counts."""

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        return self._weights(phi) * self.base.kernel(y, eta, self._own(phi))

    def constant(self, y: Array, phi: Parameters) -> Array:
        return self._weights(phi) * self.base.constant(y, self._own(phi))

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        score, weight, slope = self.base.derivatives(y, eta, self._own(phi))
        times = self._weights(phi)
        return times * score, times * weight, times * slope

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        return self.base.cdf(y, eta, self._own(phi))

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return self.base.sample(eta, self._own(phi), rng)

    def log_mean(self, eta: Array, phi: Parameters) -> Array:
        return self.base.log_mean(eta, self._own(phi))

    def information(self, eta: Array, phi: Parameters) -> Array | None:
        each = self.base.information(eta, self._own(phi))
        return None if each is None else self._weights(phi) * each

    def _own(self, phi: Parameters) -> Parameters:
        return phi[: len(self.hyperparameters)]

    def _weights(self, phi: Parameters) -> Any:
        return phi[-1] if len(phi) > len(self.hyperparameters) else 1.0
