"""How large a survey would have to be to pin down a fishery's trend."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.fitted import Fit
from cpue.inference import Z95
from cpue.parallel import limited_threads
from cpue.survey.correction import catch_rates
from cpue.survey.link import PRIOR_SD

_SITES = np.r_[5:100:5, 100:500:10, 500:2001:50]


@limited_threads()
def survey_needed(
    fit: Fit,
    within: Sequence[float] = (0.1, 0.2),
    years: Sequence[int] = (2, 4, 8),
    site_cv: float = 0.5,
) -> pd.DataFrame:
    """How many sites in each survey year would bring this fishery's trend within given margins.

    The trend is the stock in the last year relative to the first, after correction by the survey.
    It is "within 0.1" if 95% of surveys would put it within a factor of 1.1 of the truth. Survey
    years are spread evenly from the first year to the last, and sites lie at random. The survey is
    assumed to be unbiased, with no error that all the sites of a year share, so the numbers are the
    least that could be enough.

    Args:
        fit: A fitted logbook model, such as `standardise(...).fit`.
        within: The margins.
        years: The numbers of survey years to try. None exceeds the length of the series.
        site_cv: The CV of a site's density about the mean of its area in that year.

    Returns:
        A row for each margin (`within`) and number of survey `years`, with the `sites` needed in
        each year and their `total_sites`. Both are NaN if 2,000 sites a year would be too few,
        as when the logbook's own sampling error exceeds the margin.
    """
    if min(*within, site_cv) <= 0 or min(years) < 2:
        raise InputError("A survey needs two or more years, and a positive margin and site CV.")
    rates = catch_rates(fit, np.random.default_rng(fit.spec.seed), False, np.zeros(0, int))
    link, count = rates.link, len(rates.link.elapsed)
    terms = link.terms(0)
    biomass = np.exp(link.rates) * link.shares
    by_year = np.einsum("tp,tpk->tk", biomass / biomass.sum(axis=1, keepdims=True), terms)
    gradient = by_year[-1] - by_year[0]  # of the corrected trend, by the link's coefficients
    own = np.var(rates.stock_errors[:, -1] - rates.stock_errors[:, 0])
    rows = []
    for surveys in sorted({min(each, count) for each in years}):
        surveyed = terms[np.linspace(0, count - 1, surveys).round().astype(int)]
        centred = surveyed - np.einsum("p,tpk->k", link.shares, surveyed) / surveys
        per_site = np.einsum("p,tpj,tpk->jk", link.shares, centred, centred) / site_cv**2
        covariances = np.linalg.inv(_SITES[:, None, None] * per_site + np.diag(PRIOR_SD**-2))
        reach = Z95 * np.sqrt(covariances @ gradient @ gradient + own)
        for margin in within:
            sites = next(iter(_SITES[reach <= np.log1p(margin)]), np.nan)
            rows.append((margin, surveys, sites, sites * surveys))
    table = pd.DataFrame(rows, columns=["within", "years", "sites", "total_sites"])
    return table.sort_values(["within", "years"], ignore_index=True)
