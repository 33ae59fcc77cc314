"""The Tweedie family, for continuous catches that include zeros."""

from typing import Any

import numpy as np
from scipy import special

from cpue.engine.families.base import Array, Family, Parameters, register
from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.matrices import chunks

_TABLE = 1200  # entries in the table from which the series is interpolated


@register
class Tweedie(Family):
    """A compound Poisson-gamma, whose variance is dispersion × μ^power, with 1 < power < 2."""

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
        dispersion, p, caught = phi[0], self._power(phi), np.flatnonzero(y > 0)
        logs, dispersion = (
            np.log(y[caught]),
            dispersion[caught] if np.ndim(dispersion) else dispersion,
        )
        log_peak = (2 - p) * logs - np.log((2 - p) * dispersion)
        result = np.zeros(y.shape)
        result[caught] = _log_series_of_many(log_peak, p) - logs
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
        # Start at the dispersion that gives the observed share of zeros, whatever the catch's unit.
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


def _log_series(log_peak: Array, p: float) -> Array:
    """The log of the series in the Tweedie density.

    It depends on the catch and the dispersion only through `log_peak`, which is the log of the
    position of its largest term.
    """
    alpha, peak = (2 - p) / (p - 1), np.exp(log_peak)
    j, stride = _series_terms(peak, np.sqrt(peak * (p - 1)))
    z = (1 + alpha) * log_peak + alpha * np.log(alpha)
    is_short = j.max(initial=0) < j.size  # a table of every term is then cheaper
    each = np.arange(1.0, j.max(initial=0) + 1) if is_short else j
    factorials = special.gammaln(each + 1) + special.gammaln(each * alpha)
    terms = j * z[:, None] - (factorials[j.astype(np.intp) - 1] if is_short else factorials)
    largest = terms.max(axis=1)
    total = np.exp(np.maximum(terms - largest[:, None], -50)).sum(axis=1)
    return largest + np.log(total * stride)


def _log_series_of_many(log_peak: Array, p: float) -> Array:
    """Evaluate `_log_series` for many records, by cubic interpolation in a table if possible.

    The interpolation is checked against the series halfway between the table's entries. If it is
    not accurate enough, or there are few records, the series is summed for each distinct value.
    """
    if len(log_peak) > 4 * _TABLE and (step := np.ptp(log_peak) / (_TABLE - 4)) > 0:
        nodes = log_peak.min() + step * np.arange(-1, _TABLE - 1, 0.5)
        exact = _log_series(nodes, p)
        table = exact - np.exp(nodes) / (p - 1)  # the remainder is nearly linear
        errors = _cubic(table[::2], np.arange(1.5, _TABLE - 3)) - table[3:-5:2]
        if (np.abs(errors) < 1e-9 + 1e-13 * np.abs(exact[3:-5:2])).all():
            return _cubic(table[::2], (log_peak - nodes[0]) / step) + np.exp(log_peak) / (p - 1)
    distinct, where = np.unique(log_peak, return_inverse=True)
    pieces = [_log_series(distinct[some], p) for some in chunks(len(distinct), 400)]
    return np.concatenate([[], *pieces])[where]


def _cubic(table: Array, places: Array) -> Array:
    """Interpolate `table` at fractional positions, by a cubic through the four nearest entries."""
    below = places.astype(np.intp).clip(1, len(table) - 3) - 1
    t, second, third = places - below, np.diff(table, 2) / 2, np.diff(table, 3) / 6
    inner = np.diff(table)[below] + (t - 1) * (second[below] + (t - 2) * third[below])
    return table[below] + t * inner


def _series_terms(peak: Array, spread: Array) -> tuple[Array, Array]:
    """Return the positions of the terms to sum around each series' peak, and their spacing.

    The terms follow a bell-shaped curve. If it is wide, only every `stride`th term is taken, and
    the caller multiplies the sum by `stride`.
    """
    stride = np.maximum(1, np.floor(spread / 1.4))
    first = np.maximum(1, np.round(peak) - 20 * stride)
    return first[:, None] + stride[:, None] * np.arange(48), stride
