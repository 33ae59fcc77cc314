"""How far each term moves the index away from raw CPUE (Bentley et al. 2012)."""

import numpy as np
import pandas as pd

from cpue.diagnostics.groups import year_positions
from cpue.indices.domain import Domain
from cpue.models import Fit, Part
from cpue.models.formula import YEAR, YEAR_TERM


def influence(fit: Fit) -> pd.DataFrame:
    """δ_y: a term's mean link-scale contribution in year y, less its mean over all records.

    A field, or a term that interacts with the year, carries some of the index itself. That share
    is taken out first, leaving what is due to where and when the fleet chose to fish. An offset
    has no influence, being part of raw CPUE already.
    """
    tables = []
    for part in fit.parts:
        year = year_positions(fit, part.frame)
        contributions = part.contributions()
        for term, in_index in _index_shares(fit, part).items():
            outside = contributions[term] - in_index[year]
            delta = outside.groupby(fit.years[year]).mean() - outside.mean()
            columns = {YEAR: delta.index, "delta": delta.to_numpy()}
            tables.append(pd.DataFrame({"part": part.name, "term": term, **columns}))
    if not tables:
        return pd.DataFrame(columns=["part", "term", YEAR, "delta", "influence"])
    return pd.concat(tables, ignore_index=True).assign(influence=lambda t: np.exp(t["delta"]))


def influence_summary(by_year: pd.DataFrame) -> pd.DataFrame:
    """overall = exp(mean|δ|) − 1; trend = exp(slope of δ on the year) − 1."""
    rows = [
        (*key, np.expm1(each["delta"].abs().mean()), np.expm1(slope(each[YEAR], each["delta"])))
        for key, each in by_year.groupby(["part", "term"], sort=False)
    ]
    return pd.DataFrame(rows, columns=["part", "term", "overall", "trend"])


def slope(years: pd.Series, values: pd.Series) -> float:
    centred = years - years.mean()
    return float(centred @ values / (centred @ centred)) if len(years) > 1 else np.nan


def _index_shares(fit: Fit, part: Part) -> dict[str, np.ndarray]:
    """What each term, but for the intercept and the year, adds to each year's base index."""
    design, effects = part.design, part.posterior.effects
    standard = design.rows(pd.DataFrame({YEAR: fit.years})).matrix
    shares = {
        term.label: standard[:, at] @ effects[at]
        for term, at in zip(design.terms, design.static.effect_slices, strict=True)
        if term.variables and term.term != YEAR_TERM
    }
    if part.field is not None and part.posterior.field is not None:
        domain = Domain.of(fit)
        over_space = part.posterior.field @ (part.field.sites(domain.cells).T @ domain.shares[:, 0])
        fished = np.unique(part.field.times(fit.frame))
        by_year = pd.Series(over_space[fished]).groupby(part.field.year_of_time[fished]).mean()
        shares[part.field.label] = by_year.reindex(fit.years).to_numpy()
    return shares
