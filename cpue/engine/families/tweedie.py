"""The Tweedie family, for amounts that are often zero."""

from typing import Any

import numpy as np
from scipy import special

from cpue.engine.families.base import Array, Family, Parameters, register
from cpue.engine.hyperparameters import Hyperparameter


@register
class Tweedie(Family):
    """Variance dispersion × μ^power, with 1 < power < 2: a Poisson number of gamma amounts."""

    name = "tweedie"
    summary = "Weights with zeros. The power is estimated, or fixed as in `tweedie(p=1.3)`"
    aliases = ("tw",)
    weight_power = -1.0
    hyperparameters: tuple[Hyperparameter, ...] = (
        Hyperparameter("dispersion", 0.0, -15.0, 15.0, 0.0, 5.0),
        Hyperparameter("power", 0.0, -4.0, 4.0, 0.0, 1.5, lambda x: 1 + special.expit(x)),
    )

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        rising, falling = self._pieces(y, eta, phi)
        return falling / (1 - self._power(phi)) - rising / (2 - self._power(phi))

    def constant(self, y: Array, phi: Parameters) -> Array:
        """The series of Dunn & Smyth (2005), summed about its largest term."""
        dispersion, p = phi[0], self._power(phi)
        alpha = (2 - p) / (p - 1)
        if np.ndim(dispersion):
            amount, dispersion, where = y[y > 0], dispersion[y > 0], np.arange(np.sum(y > 0))
        else:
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
        up, down = 2 - self._power(phi), self._power(phi) - 1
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

    def information(self, eta: Array, phi: Parameters) -> Array:
        return np.exp((2 - self._power(phi)) * eta) / phi[0]

    def start_parameters(self, y: Array) -> list[float]:
        # Matching the share of zeros keeps the start free of the catch's units.
        zeros, rest = np.clip(np.mean(y == 0), 0.02, 0.98), 2 - (self.variance_power or 1.5)
        dispersion = y.mean() ** rest / rest / -np.log(zeros)
        return [float(np.log(dispersion)), 0.0][: len(self.hyperparameters)]

    def with_options(self, options: dict[str, Any]) -> Family:
        options = dict(options)
        keys = ("", "p", "power", "var.power", "theta")
        powers = [options.pop(key) for key in keys if key in options]
        if options.pop("link.power", 0) != 0:
            options["link"] = "power"
        super().with_options(options)
        if not powers:
            return self
        if len(powers) > 1 or isinstance(powers[0], str) or not 1.01 <= powers[0] <= 1.99:
            raise ValueError("the Tweedie power must be one number from 1.01 to 1.99")
        fixed = Tweedie()
        fixed.name, fixed.variance_power = f"tweedie(p={powers[0]:.10g})", powers[0]
        fixed.hyperparameters = self.hyperparameters[:1]
        return fixed

    def _power(self, phi: Parameters) -> float:
        return self.variance_power or phi[1]

    def _pieces(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        p = self._power(phi)
        return np.exp((2 - p) * eta) / phi[0], y * np.exp((1 - p) * eta) / phi[0]

    def _compound(self, eta: Array, phi: Parameters) -> tuple[Array, float, Array]:
        dispersion, p = phi[0], self._power(phi)
        rate = np.exp((2 - p) * eta) / (dispersion * (2 - p))
        return rate, (2 - p) / (p - 1), dispersion * (p - 1) * np.exp((p - 1) * eta)


def _series_terms(peak: Array, spread: Array) -> tuple[Array, Array]:
    """Whole numbers that span a bell of terms. A wide bell is sampled at a stride."""
    stride = np.maximum(1, np.floor(spread / 1.4))
    first = np.maximum(1, np.round(peak) - 20 * stride)
    return first[:, None] + stride[:, None] * np.arange(48), stride
