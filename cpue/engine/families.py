"""Observation families. `eta` is the linear predictor and `phi` the family's own parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from cpue.engine.hyperparameters import Hyperparameter

Array = np.ndarray
Parameters = Sequence[float]


class Family(ABC):
    name: str
    link = "log"
    allows_zero = True
    is_count = False
    hyperparameters: tuple[Hyperparameter, ...] = ()

    @abstractmethod
    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        """The part of the log density that depends on `eta`."""

    @abstractmethod
    def constant(self, y: Array, phi: Parameters) -> Array:
        """The rest of the log density."""

    @abstractmethod
    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        """The score ℓ′, the weight w = −ℓ″ and its slope w′, all with respect to `eta`."""

    @abstractmethod
    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        """P(Y < y) and P(Y ≤ y), which differ where y has a point mass."""

    @abstractmethod
    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        """One observation for each `eta`."""

    def log_density(self, y: Array, eta: Array, phi: Parameters) -> Array:
        """On the natural scale of `y`, with all constants, so that families can be compared."""
        return self.kernel(y, eta, phi) + self.constant(y, phi)

    def log_mean(self, eta: Array, phi: Parameters) -> Array:
        return eta

    def start(self, y: Array) -> Array:
        """A linear predictor from which Newton's method is safe."""
        return np.log((y + y.mean()) / 2)

    def start_parameters(self, y: Array) -> list[float]:
        return [each.start for each in self.hyperparameters]


class Lognormal(Family):
    name = "lognormal"
    allows_zero = False
    hyperparameters = (Hyperparameter("residual sd", 0.0, -15.0, 5.0, np.log(0.5), 2.0),)

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        return -0.5 * ((np.log(y) - eta) / phi[0]) ** 2

    def constant(self, y: Array, phi: Parameters) -> Array:
        return -np.log(y * phi[0] * np.sqrt(2 * np.pi))

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        weight = np.full_like(eta, phi[0] ** -2.0)
        return (np.log(y) - eta) * weight, weight, np.zeros_like(eta)

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        below = special.ndtr((np.log(y) - eta) / phi[0])
        return below, below

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return rng.lognormal(eta, phi[0])

    def log_mean(self, eta: Array, phi: Parameters) -> Array:
        return eta + float(phi[0]) ** 2 / 2


class Gamma(Family):
    name = "gamma"
    allows_zero = False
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


class Binomial(Family):
    """One trial a record."""

    name = "binomial"
    link = "logit"

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        return y * eta - np.logaddexp(0, eta)

    def constant(self, y: Array, phi: Parameters) -> Array:
        return np.zeros_like(y)

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        p = special.expit(eta)
        weight = p * special.expit(-eta)
        return y - p, weight, weight * (1 - 2 * p)

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        none = special.expit(-eta)
        return np.where(y > 0.5, none, 0.0), np.where(y > 0.5, 1.0, none)

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return (rng.random(eta.shape) < special.expit(eta)).astype(float)

    def log_mean(self, eta: Array, phi: Parameters) -> Array:
        return special.log_expit(eta)

    def start(self, y: Array) -> Array:
        return special.logit((y + 0.5) / 2)


class Poisson(Family):
    name = "poisson"
    is_count = True

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        return y * eta - np.exp(eta)

    def constant(self, y: Array, phi: Parameters) -> Array:
        return -special.gammaln(y + 1)

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        mu = np.exp(eta)
        return y - mu, mu, mu

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        mu = np.exp(eta)
        return np.where(y > 0, special.pdtr(np.maximum(y - 1, 0), mu), 0.0), special.pdtr(y, mu)

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return rng.poisson(np.exp(eta)).astype(float)


class NegativeBinomial(Family):
    """Variance μ + μ²/size."""

    name = "negative-binomial"
    is_count = True
    hyperparameters = (Hyperparameter("size", 0.5, -6.0, 10.0, 1.0, 3.0),)

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        odds = eta - np.log(phi[0])
        return y * odds - (y + phi[0]) * np.logaddexp(0, odds)

    def constant(self, y: Array, phi: Parameters) -> Array:
        return -special.betaln(phi[0], y + 1) - np.log(y + phi[0])

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        odds = eta - np.log(phi[0])
        p = special.expit(odds)
        weight = (y + phi[0]) * p * special.expit(-odds)
        return y - (y + phi[0]) * p, weight, weight * (1 - 2 * p)

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        p = special.expit(np.log(phi[0]) - eta)
        below = np.where(y > 0, special.betainc(phi[0], np.maximum(y, 1), p), 0.0)
        return below, special.betainc(phi[0], y + 1, p)

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return rng.poisson(rng.gamma(phi[0], np.exp(eta) / phi[0])).astype(float)


class Tweedie(Family):
    """Variance dispersion × μ^power, with 1 < power < 2: a Poisson number of gamma amounts."""

    name = "tweedie"
    hyperparameters = (
        Hyperparameter("dispersion", 0.0, -15.0, 15.0, 0.0, 5.0),
        Hyperparameter("power", 0.0, -4.0, 4.0, 0.0, 1.5, lambda x: 1 + special.expit(x)),
    )

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        rising, falling = self._pieces(y, eta, phi)
        return falling / (1 - phi[1]) - rising / (2 - phi[1])

    def constant(self, y: Array, phi: Parameters) -> Array:
        """The series of Dunn & Smyth (2005), summed about its largest term."""
        dispersion, p = phi
        alpha = (2 - p) / (p - 1)
        amount, where = np.unique(y[y > 0], return_inverse=True)
        peak = amount ** (2 - p) / ((2 - p) * dispersion)
        j, stride = _series_terms(peak, np.sqrt(peak * (p - 1)))
        z = alpha * np.log(amount / (p - 1)) - (1 + alpha) * np.log(dispersion) - np.log(2 - p)
        is_short = j.max(initial=0) < j.size  # a table of every term is then cheaper
        each = np.arange(1.0, j.max(initial=0) + 1) if is_short else j
        factorials = special.gammaln(each + 1) + special.gammaln(each * alpha)
        terms = j * z[:, None] - (factorials[j.astype(np.intp) - 1] if is_short else factorials)
        largest = terms.max(axis=1)
        total = np.exp(np.maximum(terms - largest[:, None], -50)).sum(axis=1)
        result = np.zeros(y.shape)
        result[y > 0] = (largest + np.log(total * stride / amount))[where]
        return result

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        rising, falling = self._pieces(y, eta, phi)
        up, down = 2 - phi[1], phi[1] - 1
        return falling - rising, up * rising + down * falling, up**2 * rising - down**2 * falling

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        rate, shape, scale = self._compound(eta, phi)
        j, stride = _series_terms(rate, np.sqrt(rate))
        chance = np.exp(j * np.log(rate)[:, None] - rate[:, None] - special.gammaln(j + 1))
        some = stride * (chance * special.gammainc(j * shape, (y / scale)[:, None])).sum(axis=1)
        at_most = np.minimum(np.exp(-rate) + some, 1.0)
        return np.where(y > 0, at_most, 0.0), at_most

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        rate, shape, scale = self._compound(eta, phi)
        return rng.gamma(rng.poisson(rate) * shape, scale)

    def start_parameters(self, y: Array) -> list[float]:
        # At power 1.5, match the share of zeros, which keeps the start free of the catch's units.
        zeros = np.clip(np.mean(y == 0), 0.02, 0.98)
        return [float(np.log(2 * np.sqrt(y.mean()) / -np.log(zeros))), 0.0]

    @staticmethod
    def _pieces(y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        return np.exp((2 - phi[1]) * eta) / phi[0], y * np.exp((1 - phi[1]) * eta) / phi[0]

    @staticmethod
    def _compound(eta: Array, phi: Parameters) -> tuple[Array, float, Array]:
        dispersion, p = phi
        rate = np.exp((2 - p) * eta) / (dispersion * (2 - p))
        return rate, (2 - p) / (p - 1), dispersion * (p - 1) * np.exp((p - 1) * eta)


def _series_terms(peak: Array, spread: Array) -> tuple[Array, Array]:
    """Whole numbers that span a bell of terms. A wide bell is sampled at a stride."""
    stride = np.maximum(1, np.floor(spread / 1.4))
    first = np.maximum(1, np.round(peak) - 20 * stride)
    return first[:, None] + stride[:, None] * np.arange(48), stride


FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (Lognormal(), Gamma(), Tweedie(), Binomial(), Poisson(), NegativeBinomial())
}
