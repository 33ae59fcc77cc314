"""Families for positive catches: lognormal, gamma, Student's t and generalised gamma."""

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


_SCALE = Hyperparameter("residual scale", 0.0, -15.0, 5.0, np.log(0.5), 2.0)
_NEARLY_LOGNORMAL = 1e-3


class _OfLogs(Family):
    """ln y = η + scale × z, where z has one shape parameter."""

    allows_zero = False
    is_of_logs = True
    weight_power = -0.5

    def start(self, y: Array) -> Array:
        return np.log(y)

    def start_parameters(self, y: Array) -> list[float]:
        return [float(np.log(np.log(y).std() + 1e-6)), *super().start_parameters(y)[1:]]


@register
class Student(_OfLogs):
    """Student's t for ln y. The mean of y is infinite, so `log_mean` returns the log median."""

    name = "student-t"
    summary = "Weights whose logs have heavy tails. Fix the tails as in `student-t(df=5)`"
    aliases = ("student", "t", "t_family", "scat", "log-t", "log-student")
    is_concave = False
    hyperparameters: tuple[Hyperparameter, ...] = (
        _SCALE,
        Hyperparameter("degrees of freedom", 2.0, -2.0, 6.0, 2.0, 2.0, lambda x: 1 + np.exp(x)),
    )
    _fixed_df: float | None = None

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        df = self._df(phi)
        return -(df + 1) / 2 * np.log1p(((np.log(y) - eta) / phi[0]) ** 2 / df)

    def constant(self, y: Array, phi: Parameters) -> Array:
        df = self._df(phi)
        return -np.log(y * phi[0] * np.sqrt(df)) - special.betaln(0.5, df / 2)

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        df, error = self._df(phi), np.log(y) - eta
        spread = df * phi[0] ** 2
        total = spread + error**2
        weight = (df + 1) / total
        slope = 2 * weight * error * (3 * spread - error**2) / total**2
        return weight * error, weight * (spread - error**2) / total, slope

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        below = special.stdtr(self._df(phi), (np.log(y) - eta) / phi[0])
        return below, below

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        return np.exp(eta + phi[0] * rng.standard_t(self._df(phi), eta.shape))

    def information(self, eta: Array, phi: Parameters) -> Array:
        return (self._df(phi) + 1) / (self._df(phi) + 3) / phi[0] ** 2 * np.ones_like(eta)

    def with_options(self, options: dict[str, Any]) -> Family:
        options = dict(options)
        df = options.pop("df", None) or options.pop("", None)
        super().with_options(options)
        if df is None:
            return self
        if isinstance(df, str) or df < 1:
            raise ValueError("the degrees of freedom must be a number of at least 1")
        fixed = Student()
        fixed.name, fixed._fixed_df, fixed.hyperparameters = f"student-t(df={df:g})", df, (_SCALE,)
        return fixed

    def _df(self, phi: Parameters) -> float:
        return self._fixed_df or phi[1]


@register
class GeneralisedGamma(_OfLogs):
    """Prentice's (1974) form: exp(Qz) / Q² is gamma with shape 1 / Q²."""

    name = "generalised-gamma"
    summary = "Weights, from lognormal (Q = 0) through gamma (Q = scale) and beyond"
    aliases = ("gengamma", "generalized-gamma")
    is_orthogonal = False
    hyperparameters = (_SCALE, Hyperparameter("Q", 0.1, -3.0, 3.0, 0.0, 2.0, float))

    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        z, q = (np.log(y) - eta) / phi[0], phi[1]
        if abs(q) < 1e-5:
            return -(z**2) / 2 * (1 + q * z / 3)
        return (q * z - np.expm1(q * z)) / q**2

    def constant(self, y: Array, phi: Parameters) -> Array:
        return -np.log(y * phi[0] * np.sqrt(2 * np.pi)) - _stirling_error(phi[1] ** 2)

    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        z, q = (np.log(y) - eta) / phi[0], phi[1]
        weight = np.exp(q * z) / phi[0] ** 2
        return z * special.exprel(q * z) / phi[0], weight, -weight * q / phi[0]

    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        z, q = (np.log(y) - eta) / phi[0], phi[1]
        if abs(q) < _NEARLY_LOGNORMAL:
            return special.ndtr(z), special.ndtr(z)
        below = (special.gammainc if q > 0 else special.gammaincc)(q**-2, np.exp(q * z) / q**2)
        return below, below

    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        if abs(q := phi[1]) < _NEARLY_LOGNORMAL:
            return rng.lognormal(eta, phi[0])
        return np.exp(eta + phi[0] * np.log(rng.gamma(q**-2, q**2, eta.shape)) / q)

    def log_mean(self, eta: Array, phi: Parameters) -> Array:
        """The log of the mean, or `eta` if the upper tail is so heavy that the mean is infinite."""
        scale, q = phi
        if abs(q) < _NEARLY_LOGNORMAL:
            return eta + scale**2 / 2
        shift = special.gammaln(q**-2 + scale / q) - special.gammaln(q**-2)
        return eta + np.where(scale * q > -1, shift + scale / q * np.log(q**2), 0.0)


def _stirling_error(x: float) -> float:
    """The difference between ln Γ(1/x) and Stirling's approximation to it."""
    if x < 0.02:
        return x / 12 - x**3 / 360 + x**5 / 1260
    return float(special.gammaln(1 / x) + (1 / x - 0.5) * np.log(x) + 1 / x - np.log(2 * np.pi) / 2)
