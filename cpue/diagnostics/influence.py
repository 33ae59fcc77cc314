"""What each term and each group does to the index: influence, CDI tables and implied residuals."""

import numpy as np
import pandas as pd

from cpue.diagnostics.settings import levels_of
from cpue.fitted import YEAR, Fit, time_column
from cpue.indices import Index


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


def term_effects(fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each level's effect, relative to the term's mean, and its records by period.

    A covariate's levels are classes of equal width. Terms that involve the year are left out.
    """
    effects, spreads = [], []
    for part in fit.parts:
        period = fit.periods.positions(part.frame)
        for term in part.term_effects():
            labels = {"part": part.name, "term": term.label}
            effects.append(pd.DataFrame(labels, term.levels.index).join(term.levels))
            counts = pd.Series(term.level_of).groupby([term.level_of, period]).size()
            level, when = (counts.index.get_level_values(i) for i in (0, 1))
            share = counts / counts.groupby(level=1).transform("sum")
            table = pd.DataFrame({**labels, "level": term.levels["level"].to_numpy()[level]})
            table = table.join(fit.periods.table(when))
            spreads.append(table.assign(n_records=counts.to_numpy(), share=share.to_numpy()))
    if not effects:
        return pd.DataFrame(), pd.DataFrame()
    return pd.concat(effects, ignore_index=True), pd.concat(spreads, ignore_index=True)


def implied_residuals(fit: Fit, index: Index, column: str) -> pd.DataFrame:
    """implied = exp(log index + residual), for each year and level of `column` that has records.

    A cell's residual is the link-scale shift that fits its records best, as a log ratio of
    expected catches; under the lognormal, that is the mean residual. A cell that caught nothing
    has no residual, and an implied index of zero.
    """
    (level, names), count = levels_of(fit.frame, column), len(fit.periods)
    key = np.where(level < 0, -1, level * count + fit.periods.positions(fit.frame))
    cell, keys = pd.factorize(key, sort=True)
    shifts = [part.shifts(cell[part.rows], len(keys)) for part in fit.parts]
    caught = np.bincount(cell, fit.catch > 0) > 0
    residual = np.where(caught, sum(ratio for ratio, _ in shifts), np.nan)
    se = np.where(caught, np.sqrt(sum(variance for _, variance in shifts)), np.nan)
    year = keys % count
    overall = index.table["index"].to_numpy()[year]
    table = pd.DataFrame(
        {
            "group": column,
            "level": names[keys // count],
            **fit.periods.table(year),
            "n_records": np.bincount(cell),
            "residual": residual,
            "se": se,
            "index": overall,
            "implied": np.where(caught, overall * np.exp(residual), 0.0),
        }
    )
    return table[keys >= 0].reset_index(drop=True)
