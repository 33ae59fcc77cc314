"""The geostatistical model with no knots, by dense algebra that shares no code with `cpue`.

The linear predictor at the tows is one multivariate normal. Its mode is found as in Rasmussen &
Williams (2006, algorithm 3.1), and a general optimiser maximises the Laplace likelihood, with no
priors. Year effects are integrated out under a very wide normal.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

WIDE = 1e4  # the variance of a year effect
Terms = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # ℓ, ℓ′, −ℓ″, −ℓ‴ of η, less constant


def tweedie(y: np.ndarray, own: np.ndarray) -> tuple[Callable[[np.ndarray], Terms], float]:
    """The Tweedie density, as a Poisson sum of gamma variables, evaluated term by term."""
    phi, p = np.exp(own[0]), 1 + special.expit(own[1])
    shape, count, some = (2 - p) / (p - 1), np.arange(1.0, 400), y[y > 0, None]
    each = shape * np.log(some / (phi * (p - 1))) - np.log(phi * (2 - p))
    series = count * each - special.gammaln(count + 1) - special.gammaln(count * shape)

    def terms(eta: np.ndarray) -> Terms:
        up, down = np.exp((2 - p) * eta) / phi, y * np.exp((1 - p) * eta) / phi
        first, *rest = ((2 - p) ** k * up - (1 - p) ** k * down for k in range(3))
        return down / (1 - p) - up / (2 - p), -first, rest[0], rest[1]

    return terms, (special.logsumexp(series, axis=1) - np.log(some[:, 0])).sum()


def gamma(y: np.ndarray, own: np.ndarray) -> tuple[Callable[[np.ndarray], Terms], float]:
    shape = np.exp(own[0])

    def terms(eta: np.ndarray) -> Terms:
        ratio = shape * y * np.exp(-eta)
        return -shape * eta - ratio, ratio - shape, ratio, -ratio

    return terms, (shape * np.log(shape * y) - np.log(y) - special.gammaln(shape)).sum()


def lognormal(y: np.ndarray, own: np.ndarray) -> tuple[Callable[[np.ndarray], Terms], float]:
    """Here η is the log of the mean, as for the others."""
    variance = np.exp(2 * own[0])

    def terms(eta: np.ndarray) -> Terms:
        error = np.log(y) + variance / 2 - eta
        return -(error**2) / 2 / variance, error / variance, 0 * y + 1 / variance, 0 * y

    return terms, -(np.log(y) + np.log(2 * np.pi * variance) / 2).sum()


def presence(y: np.ndarray, own: np.ndarray) -> tuple[Callable[[np.ndarray], Terms], float]:
    def terms(eta: np.ndarray) -> Terms:
        p = special.expit(eta)
        return (
            (y > 0) * eta - np.logaddexp(0, eta),
            (y > 0) - p,
            p - p * p,
            (p - p * p) * (1 - 2 * p),
        )

    return terms, 0.0


FAMILIES = {
    "tweedie": (tweedie, [1.0, 0.0]),
    "gamma": (gamma, [0.0]),
    "lognormal": (lognormal, [0.0]),
    "presence": (presence, []),
}


def matern(distances: np.ndarray, reach: float) -> np.ndarray:
    x = np.maximum(np.sqrt(8) * distances / reach, 1e-12)
    return x * special.k1(x)


@dataclass
class Oracle:
    """`theta` is ln spatial SD, ln yearly SD, ln range, any artanh ρ, and then the family's."""

    tows: pd.DataFrame  # year, x, y, catch
    family: str
    yearly: str = "independent"

    def __post_init__(self) -> None:
        self.years, self._year = np.unique(self.tows["year"], return_inverse=True)
        self._places = self.tows[["x", "y"]].to_numpy(float)
        self._distances, self._reach = cdist(self._places, self._places), np.nan
        self._y = self.tows["catch"].to_numpy(float)
        self.mode = np.full(len(self._y), np.log(self._y.mean()) * (self.family != "presence"))

    def fit(self, start: np.ndarray | None = None) -> "Oracle":
        if start is None:
            field = [0.0, -0.5, np.log(self._distances.max() / 8), *[0.5] * (self.yearly == "ar1")]
            start = np.array([*field, *FAMILIES[self.family][1]])
        bounds, options = [(x - 4, x + 3) for x in start], {"eps": 1e-5, "ftol": 1e-7}
        self.misfit(optimize.minimize(self.misfit, start, bounds=bounds, options=options).x)
        return self

    def misfit(self, theta: np.ndarray) -> float:
        """The negative log likelihood. Calling this also updates the posterior to `theta`."""
        self.theta, own = theta, theta[3 + (self.yearly == "ar1") :]
        if theta[2] != self._reach:
            self._reach, self._space = theta[2], matern(self._distances, np.exp(theta[2]))
        pairs = np.ix_(self._year, self._year)
        self.prior = self._time()[pairs] * self._space + WIDE * np.eye(len(self.years))[pairs]
        self.terms, constant = FAMILIES[self.family][0](self._y, own)
        for _ in range(100):
            _, score, weight, _ = self.terms(self.mode)
            self._s = np.sqrt(weight)
            inner = np.eye(len(weight)) + np.outer(self._s, self._s) * self.prior
            self._lower = linalg.cholesky(inner, lower=True, check_finite=False)
            self._dual = self._resist(self.mode + score / weight)
            step = self.prior @ self._dual - self.mode
            self.mode = self.mode + step / max(1, np.abs(step).max() / 3)
            if np.abs(step).max() < 1e-6:
                fit = self.terms(self.mode)[0].sum() + constant - self._dual @ self.mode / 2
                return np.log(self._lower.diagonal()).sum() - fit
        raise ArithmeticError("The mode did not converge.")

    def at_cells(self, cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each year: the mode, the mean less the mode (the skew), and the variance."""
        variance = self.prior.diagonal() - (self._whiten(self.prior) ** 2).sum(axis=0)
        pull = -variance * self.terms(self.mode)[3] / 2
        skew = pull - self._resist(self.prior @ pull)
        for cross, own in self.cross_covariances(cells):
            yield cross @ self._dual, cross @ skew, own - (self._whiten(cross.T) ** 2).sum(axis=0)

    def expected(self, cells: np.ndarray) -> np.ndarray:
        """The posterior mean of the expected catch, or of the chance of one: (years, cells)."""
        mode, skew, variance = np.stack(list(self.at_cells(cells)), axis=1)
        if self.family != "presence":
            return np.exp(mode + skew + variance / 2)
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        etas = (mode + skew)[..., None] + np.sqrt(variance)[..., None] * nodes
        return special.expit(etas) @ weights / weights.sum()

    def cross_covariances(self, cells: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """Each year's covariance between the cells and the tows, and each cell's own variance."""
        space, time = matern(cdist(cells, self._places), np.exp(self.theta[2])), self._time()
        for year in range(len(self.years)):
            yield (
                space * time[year, self._year] + WIDE * (self._year == year),
                time[year, year] + WIDE,
            )

    def _time(self) -> np.ndarray:
        since = self.years - self.years[0]
        if self.yearly == "random-walk":
            shape = 1.0 + np.minimum.outer(since, since)
        else:
            rho = np.tanh(self.theta[3]) if self.yearly == "ar1" else 0.0
            shape = rho ** np.abs(np.subtract.outer(since, since))
        return np.exp(2 * self.theta[0]) + np.exp(2 * self.theta[1]) * shape

    def _whiten(self, columns: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self._lower, self._s[:, None] * columns, lower=True)

    def _resist(self, values: np.ndarray) -> np.ndarray:
        """(K + W⁻¹)⁻¹ `values`."""
        return self._s * linalg.cho_solve((self._lower, True), self._s * values, check_finite=False)


def expected_totals(
    tows: pd.DataFrame, cells: np.ndarray, family: str, yearly: str = "independent"
) -> np.ndarray:
    """Each year's sum over cells of unit area. A delta model's parts are independent."""
    if not family.startswith("delta-"):
        return Oracle(tows, family, yearly).fit().expected(cells).sum(axis=1)
    caught = Oracle(tows[tows["catch"] > 0], family.removeprefix("delta-"), yearly).fit()
    return (Oracle(tows, "presence", yearly).fit().expected(cells) * caught.expected(cells)).sum(1)
