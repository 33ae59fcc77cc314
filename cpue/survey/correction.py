"""Correct a logbook's indices for the creep and hyperstability that a survey reveals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from cpue.errors import InputError, Notice, listing
from cpue.fitted import YEAR, Fit
from cpue.fitted.model import Spec
from cpue.indices import Index
from cpue.indices.index import (
    DESIGN_SE,
    DESIGN_TOTAL,
    ROBUST_DF,
    SURVEY_MEAN,
    UNCORRECTED,
    degrees_of_freedom,
    rescale,
    standard_errors,
    summarise,
)
from cpue.inference import Z95
from cpue.options import spell
from cpue.parallel import limited_threads
from cpue.survey.link import Draws, Link, Observations, Posterior, fit_link, prior_draws
from cpue.survey.reading import Survey, match_survey

MODELS = ("glmm", "space-time", "depletion", "geostatistical")
_WITH_YEAR_FACTOR = ("glmm", "geostatistical")
_INDEX_TYPES = ("abundance", "base")
_RATE_DRAWS = 200
# These are in units of catch rate, which a corrected index no longer has.
_TOTALS = ["total", "total_se_log", "total_lower", "total_upper", DESIGN_TOTAL, DESIGN_SE]
_TOTALS_NOTICES = ("design-total", "no-design-total")
_MOST_DOUBT_LEFT, _WIDEST_SE = 0.6, 0.3
_LEAST_SPAN = 2 / 3
_MOST_YEAR_SD = 0.12


@dataclass(frozen=True, eq=False)
class Corrected:
    """The corrected indices, with `catchability`, `survey_fit` and `catchability_draws` tables."""

    indices: list[Index]
    tables: dict[str, pd.DataFrame]
    notices: list[Notice]


def check_correctable(spec: Spec, index_types: Sequence[str], period: str | None) -> None:
    """Refuse, before the fit, a model or an index that a survey cannot correct."""
    if spec.name not in MODELS:
        model = "a model given by formula" if spec.name == "formula" else f"the {spec.name} model"
        raise InputError(
            f"A survey cannot correct {model}. Give {spell('model')} one of: {listing(MODELS)}."
        )
    if spec.creep:
        raise InputError(
            f"A survey estimates the creep, so it cannot also be assumed. Remove {spell('creep')} "
            f"or {spell('survey')}."
        )
    if others := [kind for kind in index_types if kind not in _INDEX_TYPES]:
        raise InputError(
            f"A survey cannot correct the {listing(others)} index, which refers to a single day. "
            f"Use {spell('index', 'abundance')}."
        )
    if period not in (None, "year"):
        raise InputError(
            f"A survey can correct only a yearly index, and this one is by {period}. Use "
            f"{spell('period', 'year')}."
        )


@limited_threads()
def correct_indices(
    fit: Fit, indices: Sequence[Index], survey: Survey, reference_year: int | None = None
) -> Corrected:
    """Estimate creep and hyperstability from `survey`, and take them out of each of `indices`."""
    check_correctable(fit.spec, [index.index_type for index in indices], fit.periods.kind)
    observations, by_region, notices = match_survey(survey, fit)
    rng = np.random.default_rng(fit.spec.seed)
    rates = catch_rates(fit, rng, by_region, np.unique(observations.place))
    posterior, prior = rates.fit(observations, rng), prior_draws(rng)
    anchors = ~fit.bounded
    if reference_year is not None:
        anchors &= fit.periods.years == reference_year
    means = _yearly_means(observations, fit)
    corrected = []
    for index in indices:
        region = fit.domain.regions.index(index.region)
        shifts = np.zeros((len(posterior.year_sd), len(fit.periods)))
        on_log_scale = index.index_type == "base" and fit.has_local_trends
        shifts[:, ~fit.bounded] = rates.corrections(posterior, region, on_log_scale)
        corrected.append(_corrected(index, shifts, posterior, anchors, means))
    trends = [
        rates.corrections(each, 0, False)[:, [0, -1]] @ [-1, 1] for each in (prior, posterior)
    ]
    tables = {
        "catchability": _catchability(prior, posterior),
        "survey_fit": _survey_fit(corrected[0].table[~fit.bounded], observations, posterior),
        "catchability_draws": pd.concat(
            [prior.table().assign(source="prior"), posterior.table().assign(source="posterior")],
            ignore_index=True,
        ),
    }
    notices += _notices(survey.name, fit, tables, posterior, *trends)
    return Corrected(corrected, tables, [*survey.notices, *notices])


@dataclass(frozen=True, eq=False)
class CatchRates:
    """A model's log catch rates in the years that caught something."""

    link: Link  # at their posterior mean
    weights: np.ndarray  # (places, regions)
    errors: np.ndarray  # (draws, years, surveyed places)
    stock_errors: np.ndarray  # (draws, years), in the log of the whole stock's mean catch rate
    has_year_factor: bool

    def fit(self, survey: Observations, rng: np.random.Generator) -> Posterior:
        link, errors = self.link, self.errors
        if self.has_year_factor and len(link.elapsed) > 3:
            shifts = self._regression_calibration(rng)
            link = replace(link, rates=link.rates + shifts.mean(axis=0)[:, None])
            errors = errors + (shifts - shifts.mean(axis=0))[:, :, None]
        return fit_link(link, survey, errors, rng)

    def corrections(self, draws: Draws, region: int, on_log_scale: bool) -> np.ndarray:
        """What each draw adds to a region's log index, as (draws, years)."""
        inside = self.weights[:, region] > 0
        shares = self.weights[inside, region] / self.weights[:, region].sum()

        def index(logs: np.ndarray) -> np.ndarray:
            return logs @ shares if on_log_scale else np.log(np.exp(logs) @ shares)

        logs = np.empty((len(draws.saturation), len(self.link.elapsed)))
        for saturation in np.unique(draws.saturation):
            terms, rows = self.link.terms(saturation)[:, inside], draws.saturation == saturation
            for year, each in enumerate(terms):
                logs[rows, year] = index(draws.coefficients[rows] @ each.T)
        shifts = logs - index(self.link.rates[:, inside])
        return shifts - shifts[:, :1]

    def _regression_calibration(self, rng: np.random.Generator) -> np.ndarray:
        """Draws of the shifts that shrink fixed year effects towards their linear trend.

        Fixed effects vary more than the truth does, which would weaken the survey's slope on them.
        Random effects and fields are already shrunk by the right amount.
        """
        elapsed = self.link.elapsed
        wiggles = scipy.linalg.null_space(np.array([np.ones(len(elapsed)), elapsed]))
        mean = np.log(np.exp(self.link.rates) @ self.link.shares) @ wiggles
        errors = self.stock_errors @ wiggles
        noise, observed = errors.T @ errors / len(errors), mean @ mean / len(mean)
        signal = max(observed - noise.trace() / len(mean), observed / 10, 1e-12)
        truths = np.sqrt(signal) * rng.standard_normal(errors.shape)
        gain = np.linalg.solve(noise + signal * np.eye(len(mean)), noise)
        return (truths - truths.mean(axis=0) - mean - errors) @ gain @ wiggles.T


def catch_rates(
    fit: Fit, rng: np.random.Generator, by_region: bool, surveyed: np.ndarray
) -> CatchRates:
    """The places are the model's cells, or with `by_region` the whole stock and its regions."""
    domain, periods = fit.domain, np.flatnonzero(~fit.bounded)
    shares = domain.shares
    total, at_sites, whole = np.zeros(()), [], []
    for batch in fit.index_draws(_RATE_DRAWS, rng):
        by_year = [np.prod(np.broadcast_arrays(*batch.cells(int(at))), axis=0) for at in periods]
        rates = np.stack([days.mean(axis=1, dtype=float) for days in by_year], axis=1).clip(1e-300)
        logs = np.log(rates @ shares if by_region else rates)
        total = total + logs.sum(axis=0)
        at_sites.append(logs[:, :, surveyed])
        whole.append(np.log(rates @ shares[:, 0]))
    errors, stock = np.concatenate(at_sites), np.concatenate(whole)
    weights = np.eye(len(domain.regions)) if by_region else shares
    years = fit.periods.years[periods]
    link = Link(total / len(stock), (years - years[0]).astype(float), weights[:, 0])
    errors, stock = errors - errors.mean(axis=0), stock - stock.mean(axis=0)
    return CatchRates(link, weights, errors, stock, fit.spec.name in _WITH_YEAR_FACTOR)


def _corrected(
    index: Index, shifts: np.ndarray, posterior: Posterior, anchors: np.ndarray, means: np.ndarray
) -> Index:
    table = index.table
    centre = np.log(table["index"].to_numpy()) + shifts.mean(axis=0)
    # The survey cannot show whether yearly disagreement is its own error or the logbook's.
    added = np.cov(shifts, rowvar=False) + np.mean(posterior.year_sd**2) * np.eye(len(table))
    stretch = np.mean(posterior.coefficients[:, 1] ** 2)

    def widened(covariance: np.ndarray) -> np.ndarray:
        return rescale(centre, stretch * covariance + added, anchors)[1]

    log_index, covariance = rescale(centre, added, anchors)[0], widened(index.covariance.to_numpy())
    both = {name: widened(each) for name, each in index.covariances.items()}
    errors = {name: standard_errors(each) for name, each in both.items()}
    if ROBUST_DF in table and len(both) > 1:
        # Satterthwaite's rule: only the logbook's part of the variance has few degrees of freedom.
        name = list(both)[-1]
        own = stretch * index.covariances[name].diagonal()
        ratio = np.divide(both[name].diagonal(), own, out=np.ones(len(own)), where=own > 1e-14)
        errors[ROBUST_DF] = table[ROBUST_DF].to_numpy() * ratio**2
    freedom = None if degrees_of_freedom(table) is None else errors[ROBUST_DF]
    label = f"{index.model} corrected by a survey"
    before = {new: table[old] for old, new in UNCORRECTED.items()}
    table = table.drop(columns=_TOTALS, errors="ignore").assign(
        model=label, **summarise(log_index, covariance, freedom), **errors, **before
    )
    return replace(
        index,
        model=label,
        table=table.assign(**{SURVEY_MEAN: means}),
        covariance=pd.DataFrame(covariance, index.covariance.index, index.covariance.columns),
        covariances=both,
        notices=tuple(each for each in index.notices if each.code not in _TOTALS_NOTICES),
    )


def _yearly_means(survey: Observations, fit: Fit) -> np.ndarray:
    means = pd.Series(survey.density).groupby(np.flatnonzero(~fit.bounded)[survey.year]).mean()
    return means.reindex(range(len(fit.periods))).to_numpy()


def _catchability(prior: Draws, posterior: Draws) -> pd.DataFrame:
    def limits(draws: Draws, prefix: str) -> pd.DataFrame:
        table = draws.table()[["creep", "hyperstability"]].quantile([0.5, 0.025, 0.975]).T
        return table.set_axis(["estimate", "lower", "upper"], axis=1).add_prefix(prefix)

    return limits(posterior, "").join(limits(prior, "prior_")).rename_axis("name").reset_index()


def _survey_fit(index: pd.DataFrame, survey: Observations, posterior: Posterior) -> pd.DataFrame:
    """Each survey on the scale of the index, allowing for the places that it happened to visit."""
    residuals = posterior.residuals
    rows = index.iloc[residuals.index]
    level = rows["index"].to_numpy() * np.exp(residuals["residual"].to_numpy())
    reach = np.exp(Z95 * residuals["se_log"].to_numpy())
    columns = {
        YEAR: rows[YEAR].to_numpy(),
        "n_rows": np.bincount(survey.year)[residuals.index],
        "survey": level,
        "lower": level / reach,
        "upper": level * reach,
        "index": rows["index"].to_numpy(),
        "uncorrected": rows["uncorrected"].to_numpy(),
    }
    return pd.DataFrame(columns)


def _notices(
    name: str,
    fit: Fit,
    tables: dict[str, pd.DataFrame],
    posterior: Posterior,
    prior_trend: np.ndarray,
    trend: np.ndarray,
) -> Iterator[Notice]:
    years, surveyed = fit.periods.years[~fit.bounded], tables["survey_fit"][YEAR].to_numpy()
    lower, middle, upper = np.exp(np.quantile(trend, [0.025, 0.5, 0.975]))
    creep, power = tables["catchability"].itertuples()
    yield Notice(
        "survey",
        f"The survey in {name} multiplies the index of {years[-1]}, relative to {years[0]}, by "
        f"{middle:.2f} (95% limits {lower:.2f} to {upper:.2f}). It puts creep at "
        f"{creep.estimate:+.1%} a year ({creep.lower:+.1%} to {creep.upper:+.1%}) and "
        f"hyperstability at {power.estimate:.2f} ({power.lower:.2f} to {power.upper:.2f}).",
        "The survey is assumed to be unbiased. Do not give it to an assessment beside this index.",
        warning=False,
    )
    if np.ptp(surveyed) < _LEAST_SPAN * np.ptp(years):
        yield Notice(
            "survey-short",
            f"The survey {name} spans only {surveyed[0]}–{surveyed[-1]}, and the index spans "
            f"{years[0]}–{years[-1]}. Outside the survey's years, the correction is extrapolated.",
            "It holds there only if creep and hyperstability were the same throughout.",
        )
    if trend.std() > min(_MOST_DOUBT_LEFT * prior_trend.std(), _WIDEST_SE):
        before = np.exp(np.quantile(prior_trend, [0.025, 0.975]))
        yield Notice(
            "survey-weak",
            f"The survey {name} says little about the trend. The correction to {years[-1]} lies "
            f"between {lower:.2f} and {upper:.2f} times, where the priors alone allow "
            f"{before[0]:.2f} to {before[1]:.2f}.",
            "The corrected index and its limits depend on the priors. More sites or more survey "
            "years would help.",
        )
    if (spread := np.median(posterior.year_sd)) > _MOST_YEAR_SD:
        yield Notice(
            "survey-disagrees",
            f"Even after the correction, the survey {name} and the index differ from year to year "
            f"by about {spread:.0%} more than their sampling errors explain.",
            "The limits were widened for that, and the correction may be no better than none. "
            "Do not quote the creep or the hyperstability. Look for a change in the survey's "
            "method or in the fishery, and for a lag between the two.",
        )
