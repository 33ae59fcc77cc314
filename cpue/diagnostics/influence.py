"""How far each term moves the index away from raw CPUE (Bentley et al. 2012)."""

import numpy as np
import pandas as pd

from cpue.fitted import YEAR, Fit, time_column


def influence(fit: Fit) -> pd.DataFrame:
    """δ_y: a term's mean link-scale contribution in year y, less its mean over all records.

    A field, or a term that interacts with the year, carries some of the index itself. That share
    is taken out first, leaving what is due to where and when the fleet chose to fish. An offset
    has no influence, being part of raw CPUE already.
    """
    tables = []
    for part in fit.parts:
        period = fit.periods.positions(part.frame)
        for term, outside in part.influences().items():
            delta = outside.groupby(period).mean() - outside.mean()
            columns = {**fit.periods.table(delta.index), "delta": delta.to_numpy()}
            tables.append(pd.DataFrame({"part": part.name, "term": term, **columns}))
    if not tables:
        return pd.DataFrame(columns=["part", "term", YEAR, "delta", "influence"])
    return pd.concat(tables, ignore_index=True).assign(influence=lambda t: np.exp(t["delta"]))


def influence_summary(by_year: pd.DataFrame) -> pd.DataFrame:
    """overall = exp(mean|δ|) − 1; trend = exp(slope of δ on the year) − 1."""
    time = time_column(by_year)
    rows = [
        (*key, np.expm1(each["delta"].abs().mean()), np.expm1(slope(each[time], each["delta"])))
        for key, each in by_year.groupby(["part", "term"], sort=False)
    ]
    return pd.DataFrame(rows, columns=["part", "term", "overall", "trend"])


def slope(years: pd.Series, values: pd.Series) -> float:
    centred = years - years.mean()
    return float(centred @ values / (centred @ centred)) if len(years) > 1 else np.nan
