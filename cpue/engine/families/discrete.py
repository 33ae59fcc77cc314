"""Families for counts, presence and proportions."""

from typing import Any

import numpy as np
from scipy import special

from cpue.engine.families.base import Array, Family, Parameters, register
from cpue.engine.hyperparameters import Hyperparameter


@register
class Poisson(Family):
    name = "poisson"
    summary = "Counts whose variance is their mean"
    is_count = has_nuts = True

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

    def observe(self, pm: Any, y: Array, eta: Any, phi: Any) -> Any:
        pm.Poisson("y", pm.math.exp(eta), observed=y)
        return eta


@register
class NegativeBinomial(Family):
    name = "negative-binomial"
    summary = "Counts with variance μ + μ²/size"
    aliases = ("nbinom2", "nbinom", "nb", "nb2", "negbin")
    is_count = has_nuts = True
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
        return _negative_binomial_cdf(y, phi[0], special.expit(np.log(phi[0]) - eta))

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return rng.poisson(rng.gamma(phi[0], np.exp(eta) / phi[0])).astype(float)

    def information(self, eta: Array, phi: Parameters) -> Array:
        return phi[0] * special.expit(eta - np.log(phi[0]))

    def observe(self, pm: Any, y: Array, eta: Any, phi: Any) -> Any:
        pm.NegativeBinomial("y", mu=pm.math.exp(eta), alpha=phi[0], observed=y)
        return -pm.math.log1pexp(pm.math.log(phi[0]) - eta)


@register
class LinearNegativeBinomial(Family):
    """A negative binomial whose size is μ / dispersion."""

    name = "nbinom1"
    summary = "Counts with variance μ (1 + dispersion)"
    aliases = ("nb1",)
    is_count = True
    is_concave = is_orthogonal = False
    hyperparameters = (Hyperparameter("dispersion", 0.5, -7.0, 14.0, 1.0, 3.0),)

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        size = np.exp(eta) / phi[0]
        return special.gammaln(y + size) - special.gammaln(size) - size * np.log1p(phi[0])

    def constant(self, y: Array, phi: Parameters) -> Array:
        return -y * np.log1p(1 / phi[0]) - special.gammaln(y + 1)

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        size = np.exp(eta) / phi[0]
        score = size * (special.psi(y + size) - special.psi(size) - np.log1p(phi[0]))
        second = size**2 * (special.zeta(2, y + size) - special.zeta(2, size))
        third = -2 * size**3 * (special.zeta(3, y + size) - special.zeta(3, size))
        return score, -score - second, -score - 3 * second - third

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        return _negative_binomial_cdf(y, np.exp(eta) / phi[0], 1 / (1 + phi[0]))

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return rng.poisson(rng.gamma(np.exp(eta) / phi[0], phi[0])).astype(float)

    def start_parameters(self, y: Array) -> list[float]:
        return [float(np.log(max(y.var() / y.mean() / 2, 0.5)))]


def _negative_binomial_cdf(y: Array, size: Any, p: Any) -> tuple[Array, Array]:
    below = np.where(y > 0, special.betainc(size, np.maximum(y, 1), p), 0.0)
    return below, special.betainc(size, y + 1, p)


@register
class Binomial(Family):
    """`y` is a proportion. The prior weights are the numbers of trials, which default to 1."""

    name = "binomial"
    summary = "Presence; or proportions, as `cbind(caught, missed)` or with the trials as weights"
    aliases = ("bernoulli",)
    link = "logit"
    is_binomial = has_nuts = True

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        return _trials(phi) * (y * eta - np.logaddexp(0, eta))

    def constant(self, y: Array, phi: Parameters) -> Array:
        if not len(phi):
            return np.zeros_like(y)
        return -special.betaln(phi[0] * y + 1, phi[0] * (1 - y) + 1) - np.log1p(phi[0])

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        p = special.expit(eta)
        weight = _trials(phi) * p * special.expit(-eta)
        return _trials(phi) * (y - p), weight, weight * (1 - 2 * p)

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        trials, miss = _trials(phi), -np.expm1(self.log_mean(eta, phi))

        def at_most(count: Array) -> Array:
            inside = special.betainc(np.maximum(trials - count, 1e-9), count.clip(0) + 1, miss)
            return np.select([count < -0.5, count > trials - 1e-6], [0.0, 1.0], inside)

        return at_most(trials * y - 1), at_most(trials * y)

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        p = np.exp(self.log_mean(eta, phi))
        if not len(phi):
            return (rng.random(eta.shape) < p).astype(float)
        return rng.binomial(np.round(phi[0]).astype(int), p) / np.round(phi[0])

    def log_mean(self, eta: Array, phi: Parameters) -> Array:
        return special.log_expit(eta)

    def start(self, y: Array) -> Array:
        return special.logit((y + 0.5) / 2)

    def saturated(self, y: Array, phi: Parameters) -> Array:
        return -_trials(phi) * (special.entr(y) + special.entr(1 - y))

    def observe(self, pm: Any, y: Array, eta: Any, phi: Any) -> Any:
        pm.Bernoulli("y", logit_p=eta, observed=y)
        return eta

    def with_options(self, options: dict[str, Any]) -> Family:
        return Encounter() if options == {"link": "cloglog"} else super().with_options(options)


class Encounter(Binomial):
    """A binomial with the complementary log-log link.

    Its probability is that of meeting at least one group of fish, when the number of groups is
    Poisson with mean exp(η).
    """

    name = "binomial(link=cloglog)"
    link = "cloglog"
    has_nuts = False

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        return _trials(phi) * (y * self.log_mean(eta, phi) - (1 - y) * np.exp(eta))

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        groups = np.exp(eta)
        first = 1 / special.exprel(np.minimum(groups, 700))  # d ln p / dη
        second = first * (1 - groups - first)
        third = second * (1 - groups - 2 * first) - first * groups
        hits, misses = _trials(phi) * y, _trials(phi) * (1 - y) * groups
        return hits * first - misses, misses - hits * second, misses - hits * third

    def log_mean(self, eta: Array, phi: Parameters) -> Array:
        return np.where(eta < -30, eta, np.log(-np.expm1(-np.exp(np.clip(eta, -30, 30)))))

    def start(self, y: Array) -> Array:
        return np.log(-np.log1p(-(y + 0.5) / 2))


def _trials(phi: Parameters) -> Any:
    return phi[0] if len(phi) else 1.0
