"""The link from a logbook's catch rates to true density, and the posterior of its parameters.

Let z be a place's log catch rate, t the years since the first, and k the place's z in the first
year. With u a curve that undoes saturation, the log density is, up to a constant,

    contrast × u(k) + slope × (u(z) − u(k)) / ū − drift × t

where ū is the mean gradient of u over the stock. Hyperstability is 1 / slope, and the log of the
yearly gain in catchability is drift / slope. Given the saturation and the variances, this is a
linear regression, so the posterior is a mixture of normal distributions over a small grid.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from cpue.errors import InputError

# The priors of contrast, slope and drift are centred on "no correction", so that an index moves
# only as far as the survey moves it.
PRIOR_MEAN = np.array([1.0, 1.0, 0.0])
PRIOR_SD = np.array([0.3, 0.4, 0.025])
LEAST_SLOPE = 0.1
# The highest catch rate as a share of the rate at which handling would take all of the time.
SATURATIONS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
SATURATION_PRIOR = np.array([0.5, *[0.05] * 10])
# The SD of yearly disagreement between the survey and the logbook has an exponential prior.
_YEAR_SD_EDGES = np.r_[0:0.3:0.02, 0.3:1.25:0.05]
YEAR_SDS = (_YEAR_SD_EDGES[1:] + _YEAR_SD_EDGES[:-1]) / 2
YEAR_SD_PRIOR = -np.diff(np.exp(-_YEAR_SD_EDGES / 0.05))

_FREE_SD = 30.0  # of an intercept, on the log scale
_PLACE_SD_MEAN = 0.5  # of the exponential priors on the SDs of places and of place-years
_POWER_WITH_ZEROS = 1.5
_MOST_COMPONENTS = 60
_MOST_ROUNDS, _SETTLED = 25, 0.005
_DRAWS, _FEWEST_KEPT = 2000, 100


@dataclass(frozen=True, eq=False)
class Link:
    """The logbook model's log catch rates, and the densities that they imply."""

    rates: np.ndarray  # (years, places)
    elapsed: np.ndarray  # years since the first
    shares: np.ndarray  # each place's share of the ground

    def gradient(self, saturation: float) -> np.ndarray:
        """The derivative of u at each catch rate."""
        return 1 / (1 - saturation * self._relative)

    def mean_gradient(self, saturation: float) -> float:
        return float(np.average(self.gradient(saturation), weights=self._relative * self.shares))

    def terms(self, saturation: float) -> np.ndarray:
        """What contrast, slope and drift multiply, as (years, places, 3)."""
        curve = self.rates + np.log(self.gradient(saturation))  # Holling's disc equation, inverted
        first = curve[0] - curve[0] @ self.shares
        change = (curve - curve[0]) / self.mean_gradient(saturation)
        return np.stack(np.broadcast_arrays(first, change, -self.elapsed[:, None]), axis=-1)

    @cached_property
    def _relative(self) -> np.ndarray:
        return np.exp(self.rates - self.rates.max())


@dataclass(frozen=True, eq=False)
class Observations:
    """A survey's rows, each at one of the link's years and places."""

    year: np.ndarray
    place: np.ndarray
    density: np.ndarray
    effort: np.ndarray
    se_log: np.ndarray | None  # given for an index, and estimated for sites


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of the link's parameters, from their prior or their posterior."""

    coefficients: np.ndarray  # (draws, 3): contrast, slope and drift
    saturation: np.ndarray
    year_sd: np.ndarray

    def table(self) -> pd.DataFrame:
        """The parameters as they are reported."""
        contrast, slope, drift = self._reported.T
        columns = {"creep": np.expm1(drift / slope), "hyperstability": 1 / slope}
        others = {"saturation": self.saturation, "contrast": contrast, "year_sd": self.year_sd}
        return pd.DataFrame(columns | others)

    @property
    def _reported(self) -> np.ndarray:
        return self.coefficients


@dataclass(frozen=True, eq=False)
class Posterior(Draws):
    # By year: the mean log ratio of the survey to the link's density, and its standard error.
    residuals: pd.DataFrame
    # The coefficients that predict density best have a slope that yearly noise in catchability has
    # weakened. These allow for that noise, and so describe the fishery itself.
    disattenuated: np.ndarray

    @property
    def _reported(self) -> np.ndarray:
        return self.disattenuated


def prior_draws(rng: np.random.Generator) -> Draws:
    coefficients = PRIOR_MEAN + PRIOR_SD * _mirrored(rng, 3)
    coefficients = coefficients[coefficients[:, 1] > LEAST_SLOPE]
    count = len(coefficients)
    return Draws(
        coefficients,
        rng.choice(SATURATIONS, count, p=SATURATION_PRIOR),
        rng.choice(YEAR_SDS, count, p=YEAR_SD_PRIOR / YEAR_SD_PRIOR.sum()),
    )


def fit_link(
    link: Link, survey: Observations, errors: np.ndarray, rng: np.random.Generator
) -> Posterior:
    """Estimate the link from a survey.

    `errors` are draws of the error in the log catch rates, as (draws, years, surveyed places),
    with the places in rising order.
    """
    regression = _Regression(link, survey, errors)
    for _ in range(_MOST_ROUNDS):
        if regression.improve() < _SETTLED:
            break
    return regression.posterior(rng)


def _mirrored(rng: np.random.Generator, size: int) -> np.ndarray:
    half = rng.standard_normal((_DRAWS // 2, 1, size))
    return (half * np.array([[1], [-1]])).reshape(_DRAWS, size)


class _Regression:
    """The regression of a survey on the link's terms, with one row for each place and year.

    Sites enter by quasi-likelihood, so that zeros count and the link describes the mean density.
    Places, place-years and years have random effects, and the catch rates' errors add to these.
    """

    def __init__(self, link: Link, survey: Observations, errors: np.ndarray) -> None:
        self._link, self._survey, self._errors = link, survey, errors
        pairs, self._row = np.unique(np.c_[survey.year, survey.place], axis=0, return_inverse=True)
        self._year, self._place = pairs.T
        self._group = np.unique(self._place, return_inverse=True)[1]
        self._members = scipy.sparse.csr_array(
            (np.ones(len(pairs)), (self._group, np.arange(len(pairs))))
        )
        self._years = np.unique(self._year)
        self._in_year = 1.0 * (self._year[:, None] == self._years)
        self._terms = [link.terms(each)[self._year, self._place] for each in SATURATIONS]
        if survey.se_log is not None:
            for terms in self._terms:  # each series has its own scale, so places cannot be compared
                terms[:, 0] = 0
        self._density = survey.density / survey.density.mean()
        self._coefficients, self._bend, self._year_sd = PRIOR_MEAN, 0, 0.05
        self._log_sds = np.log([0.7, 0.1, 0.1])  # of a site, a place-year and a place
        by_year = np.bincount(survey.year, self._density) / np.bincount(survey.year).clip(1)
        self._fitted = np.log(by_year.clip(0.05))[self._year]

    def improve(self) -> float:
        """Update the working response and the variances, and return how far the fit moved."""
        self._linearise()
        self._carry_errors()
        found = scipy.optimize.minimize(
            self._deviance, self._log_sds, method="L-BFGS-B", bounds=[(-5, 3)] * 3, tol=1e-7
        )
        self._log_sds = found.x
        self._weights, self._means, self._roots = self._mixture()
        mean = np.einsum("sy,syp->p", self._weights, self._means)
        self._coefficients = mean[:3]
        self._bend = int(np.abs(SATURATIONS - self._weights.sum(axis=1) @ SATURATIONS).argmin())
        self._year_sd = float(self._weights.sum(axis=0) @ YEAR_SDS)
        fitted = self._expected() + self._in_year @ mean[4:]
        moved = np.clip(fitted - self._fitted, -2, 2)
        self._fitted = self._fitted + moved
        return float(np.abs(moved).max())

    def posterior(self, rng: np.random.Generator) -> Posterior:
        picked = rng.choice(self._weights.size, _DRAWS // 2, p=self._weights.ravel()).repeat(2)
        bend, spread = np.unravel_index(picked, self._weights.shape)
        noise = np.einsum("dij,dj->di", self._roots[bend, spread], _mirrored(rng, 3))
        coefficients = self._means[bend, spread, :3] + noise
        kept = coefficients[:, 1] > LEAST_SLOPE
        if kept.sum() < _FEWEST_KEPT:
            raise InputError(
                "The survey does not rise and fall with the catch rates, so no correction can turn "
                "one into the other. Check that both are of the same stock, years and areas."
            )
        draws = coefficients[kept], SATURATIONS[bend[kept]], YEAR_SDS[spread[kept]]
        return Posterior(*draws, self._residuals(), self._disattenuated(draws[0], draws[2]))

    def _disattenuated(self, coefficients: np.ndarray, year_sd: np.ndarray) -> np.ndarray:
        """Allow for any share, from none to all, of the yearly disagreement being the logbook's.

        If all of it were, the slope would be that of the reverse regression. The logbook's noise
        also cannot exceed the roughness of its own series.
        """
        link, disagreement = self._link, year_sd**2
        if len(link.elapsed) < 5:
            return coefficients
        series = link.terms(SATURATIONS[self._bend])[:, np.unique(self._place), 1]
        if self._survey.se_log is None:
            series = series.mean(axis=1, keepdims=True)
        elif series.shape[1] > 1:
            disagreement = disagreement + np.exp(2 * self._log_sds[1])
        trend, level = np.polyfit(link.elapsed, series, 1)
        spread = np.var(series - level - np.outer(link.elapsed, trend), ddof=2) + 1e-12
        noise = min(np.mean(np.diff(series, 2, axis=0) ** 2) / 6 / spread, 0.9)
        slope = coefficients[:, 1]
        most = np.minimum(disagreement / (slope * spread), slope * noise / (1 - noise))
        rise = most * np.linspace(0, 1, len(slope))
        return coefficients + np.outer(rise, [0, 1, trend.mean()])

    def _expected(self) -> np.ndarray:
        by_bend = np.einsum("sy,syp->sp", self._weights, self._means[..., :4])
        return by_bend[:, 3].sum() + np.einsum("srp,sp->r", self._terms, by_bend[:, :3])

    def _linearise(self) -> None:
        """Set each row's working response, and its sampling variance up to the sites' CV²."""
        survey, row = self._survey, self._row
        if survey.se_log is not None:
            response, weight = np.log(self._density), survey.se_log**-2.0
        else:
            mean = np.exp(self._fitted[row])
            response = self._fitted[row] + self._density / mean - 1
            power = 2 if self._density.all() else _POWER_WITH_ZEROS
            weight = (mean * survey.effort / survey.effort.mean()) ** (2 - power)
        self._variance = 1 / np.bincount(row, weight)
        self._response = np.bincount(row, weight * response) * self._variance
        self._within = float(weight @ (response - self._response[row]) ** 2)

    def _carry_errors(self) -> None:
        """Express the error that the catch rates pass to the rows as a few components."""
        saturation, (contrast, slope, _) = SATURATIONS[self._bend], self._coefficients
        gradient = self._link.gradient(saturation)
        now = self._errors[:, self._year, self._group] * gradient[self._year, self._place]
        first = self._errors[:, 0, self._group] * gradient[0, self._place]
        errors = contrast * first + slope * (now - first) / self._link.mean_gradient(saturation)
        errors = errors.T / np.sqrt(len(errors))
        directions = np.linalg.eigh(errors.T @ errors)[1][:, -min(_MOST_COMPONENTS, len(errors)) :]
        self._components = errors @ directions
        self._remainder = ((errors**2).sum(axis=1) - (self._components**2).sum(axis=1)).clip(0)

    def _cross_products(self, columns: np.ndarray, log_sds: np.ndarray) -> tuple[np.ndarray, float]:
        """Return AᵀV⁻¹A and log |V|, where V is the rows' covariance without the year effects."""
        site, place_year, place = np.exp(2 * log_sds)
        if self._survey.se_log is not None:
            site, place = 1.0, _FREE_SD**2
        if self._members.shape[0] == 1:  # these would be the year effects and the intercept again
            place_year = place = 0.0
        precision = 1 / (site * self._variance + place_year + self._remainder)
        both = np.c_[self._components, columns]
        weighted = both * precision[:, None]
        sums, pooled = self._members @ weighted, 1 + place * (self._members @ precision)
        products = both.T @ weighted - sums.T @ (sums * (place / pooled)[:, None])
        count = self._components.shape[1]
        root = np.linalg.cholesky(np.eye(count) + products[:count, :count])
        explained = scipy.linalg.solve_triangular(root, products[:count, count:], lower=True)
        log_det = np.log(pooled).sum() - np.log(precision).sum() + 2 * np.log(root.diagonal()).sum()
        return products[count:, count:] - explained.T @ explained, float(log_det)

    def _columns(self, bend: int) -> np.ndarray:
        """The terms, an intercept, the years, and the response less its prior mean."""
        terms = self._terms[bend]
        return np.c_[terms, np.ones(len(terms)), self._in_year, self._response - terms @ PRIOR_MEAN]

    def _solve(self, products: np.ndarray, year_sd: float) -> tuple[float, np.ndarray, np.ndarray]:
        """The deviance less log |V|, and the coefficients' posterior mean and covariance."""
        sd = np.r_[PRIOR_SD, _FREE_SD, np.full(len(self._years), year_sd)]
        precision = np.eye(len(sd)) + products[:-1, :-1] * np.outer(sd, sd)
        covariance = np.linalg.inv(precision) * np.outer(sd, sd)
        mean = covariance @ products[:-1, -1]
        deviance = products[-1, -1] - mean @ products[:-1, -1] + np.linalg.slogdet(precision)[1]
        mean[:3] += PRIOR_MEAN
        return deviance, mean, covariance

    def _deviance(self, log_sds: np.ndarray) -> float:
        products, log_det = self._cross_products(self._columns(self._bend), log_sds)
        deviance = self._solve(products, self._year_sd)[0] + log_det
        deviance += 2 * np.exp(log_sds[1:]).sum() / _PLACE_SD_MEAN
        repeats = len(self._row) - len(self._year)
        deviance += 2 * repeats * log_sds[0] + self._within * np.exp(-2 * log_sds[0])
        # A weak prior keeps a handful of sites from seeming exact by chance.
        return float(deviance + ((log_sds[0] - np.log(0.7)) / 0.75) ** 2)

    def _mixture(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each saturation and yearly SD: its probability, the mean, and a covariance root."""
        shape = len(SATURATIONS), len(YEAR_SDS)
        deviances, means = np.empty(shape), np.empty((*shape, 4 + len(self._years)))
        covariances = np.empty((*shape, 3, 3))
        for bend in range(shape[0]):
            products = self._cross_products(self._columns(bend), self._log_sds)[0]
            for at, year_sd in enumerate(YEAR_SDS):
                deviances[bend, at], means[bend, at], covariance = self._solve(products, year_sd)
                covariances[bend, at] = covariance[:3, :3]
        weights = np.exp((deviances.min() - deviances) / 2)
        weights *= np.outer(SATURATION_PRIOR, YEAR_SD_PRIOR)
        return weights / weights.sum(), means, np.linalg.cholesky(covariances)

    def _residuals(self) -> pd.DataFrame:
        columns = np.c_[self._in_year, self._response - self._expected()]
        products = self._cross_products(columns, self._log_sds)[0]
        count = len(self._years)
        covariance = np.linalg.inv(products[:-1, :-1] + np.eye(count) / _FREE_SD**2)
        centring = np.eye(count) - 1 / count
        residual = centring @ covariance @ products[:-1, -1]
        se = np.sqrt((centring @ covariance @ centring).diagonal() * count / (count - 1))
        return pd.DataFrame({"residual": residual, "se_log": se}, self._years)
