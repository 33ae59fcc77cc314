"""The usual families for amounts above zero."""

from typing import Any

import numpy as np
from scipy import special

from cpue.engine.families.base import Array, Family, Parameters, register
from cpue.engine.hyperparameters import Hyperparameter


@register
class Lognormal(Family):
    name = "lognormal"
    summary = "Weights whose logs are normal"
    aliases = ("log-normal", "lnorm")
    allows_zero = False
    is_of_logs = has_nuts = True
    weight_power = -0.5
    hyperparameters = (Hyperparameter("residual sd", 0.0, -15.0, 5.0, np.log(0.5), 2.0),)

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        return -0.5 * ((np.log(y) - eta) / phi[0]) ** 2

    def constant(self, y: Array, phi: Parameters) -> Array:
        return -np.log(y * phi[0] * np.sqrt(2 * np.pi))

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        weight = np.ones_like(eta) * phi[0] ** -2.0
        return (np.log(y) - eta) * weight, weight, np.zeros_like(eta)

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        below = special.ndtr((np.log(y) - eta) / phi[0])
        return below, below

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return rng.lognormal(eta, phi[0])

    def log_mean(self, eta: Array, phi: Parameters) -> Array:
        return eta + phi[0] ** 2 / 2

    def start(self, y: Array) -> Array:
        return np.log(y)

    def start_parameters(self, y: Array) -> list[float]:
        return [float(np.log(np.log(y).std() + 1e-6))]


@register
class Gamma(Family):
    name = "gamma"
    summary = "Weights with a constant CV"
    allows_zero = False
    weight_power = 1.0
    variance_power = 2.0
    has_nuts = True
    hyperparameters = (Hyperparameter("shape", 1.0, -5.0, 14.0, 1.0, 3.0),)

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        return -phi[0] * (eta + y * np.exp(-eta))

    def constant(self, y: Array, phi: Parameters) -> Array:
        return phi[0] * np.log(phi[0] * y) - np.log(y) - special.gammaln(phi[0])

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        weight = phi[0] * y * np.exp(-eta)
        return weight - phi[0], weight, -weight

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        below = special.gammainc(phi[0], phi[0] * y * np.exp(-eta))
        return below, below

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return rng.gamma(phi[0], np.exp(eta) / phi[0])

    def start(self, y: Array) -> Array:
        return np.log(y)

    def information(self, eta: Array, phi: Parameters) -> Array:
        return phi[0] * np.ones_like(eta)

    def observe(self, pm: Any, y: Array, eta: Any, phi: Any) -> Any:
        pm.Gamma("y", phi[0], phi[0] * pm.math.exp(-eta), observed=y)
        return eta
