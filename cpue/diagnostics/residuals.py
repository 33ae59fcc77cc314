"""Quantile residuals, which are standard normal if the model is right."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from cpue.characterisation.columns import (
    depth_column,
    positions_of,
    round_size,
    square_centres,
    usual_square,
)
from cpue.diagnostics.settings import levels_of
from cpue.fitted import YEAR, Fit
from cpue.inference import Z95

_QQ_POINTS = 300
_FITTED_CLASSES = 15
_COVARIATE_CLASSES = 15
_MOST_LEVELS = 30
_MAP_PERIODS = 4
_ENOUGH_MAPPED = 0.8
_FEWEST = 5  # records, for a level or a place to be summarised
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def quantile_residuals(fit: Fit) -> pd.DataFrame:
    """One row for each record in each part."""
    tables = []
    for part, residuals in zip(fit.parts, fit.residuals(), strict=True):
        columns = {
            "file": part.frame["source_file"],
            "line": part.frame["source_line"],
            YEAR: part.frame[YEAR].astype(int),
        }
        tables.append(pd.DataFrame({"part": part.name, **columns}).join(residuals))
    return pd.concat(tables, ignore_index=True)


def qq_points(residuals: pd.DataFrame) -> pd.DataFrame:
    """Ordered residuals against normal quantiles, thinned in the middle, with 95% limits."""
    tables = []
    for part, values in residuals.dropna(subset="residual").groupby("part", sort=False)["residual"]:
        count = len(values)
        expected = special.ndtri((np.arange(count) + 0.5) / count)
        ranks = np.searchsorted(expected, np.linspace(expected[0], expected[-1], _QQ_POINTS))
        ranks = np.unique(ranks) if count > _QQ_POINTS else np.arange(count)
        limits = {
            name: special.ndtri(special.betaincinv(ranks + 1, count - ranks, special.ndtr(z)))
            for name, z in (("lower", -Z95), ("upper", Z95))
        }
        points = {"expected": expected[ranks], "observed": np.sort(values)[ranks]}
        tables.append(pd.DataFrame({"part": part, **points, **limits}))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def residual_spread(residuals: pd.DataFrame) -> pd.DataFrame:
    """The residuals' quantiles and SD in each year, and in classes of the fitted value."""
    tables = []
    for part, rows in residuals.dropna(subset="residual").groupby("part", sort=False):
        count = int(np.clip(len(rows) // 50, 1, _FITTED_CLASSES))
        classes = np.ceil(rows["fitted"].rank(pct=True) * count)
        for by, groups in ((YEAR, rows.groupby(YEAR)), ("fitted", rows.groupby(classes))):
            values = groups["residual"]
            quantiles = values.quantile(list(_QUANTILES.values())).unstack()
            columns = {"value": groups[by].median(), "n_records": values.size(), "sd": values.std()}
            table = pd.DataFrame({"part": part, "by": by, **columns})
            tables.append(table.join(quantiles.set_axis(list(_QUANTILES), axis=1)))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def residuals_by_covariate(fit: Fit, residuals: pd.DataFrame) -> pd.DataFrame:
    """The residuals' distribution in each `level` of a factor, or each class of a number.

    The covariates are those of the model and of any stepwise selection, with effort, month and
    depth whether or not the model has them. A class's `value` is its median.
    """
    logbook, use, tables = fit.logbook, fit.logbook.use, []
    usual = {*filter(logbook.has, ["effort", "month"]), depth_column(logbook)}
    responses = {column for part in fit.parts for column in part.formula.response_columns}
    wanted = (use.model | use.offered | usual) - (responses - {"effort"}) - {YEAR, "catch", "date"}
    for part, frame, values in _with_records(fit, residuals):
        for column in frame.columns[frame.columns.isin(wanted)]:
            covariate = frame[column]
            is_number = covariate.dtype.kind in "iuf" and column not in use.as_levels
            is_number &= column in use.model | usual or covariate.nunique() > _MOST_LEVELS
            table = (_by_class if is_number else _by_level)(values, frame, column)
            if len(table) > 1:
                tables.append(table.assign(part=part, covariate=column))
    if not tables:
        return pd.DataFrame()
    columns = ["part", "covariate", "level", "value", "n_records", "mean", "sd", *_QUANTILES]
    return pd.concat(tables, ignore_index=True).reindex(columns=columns)


def residual_map(fit: Fit, residuals: pd.DataFrame) -> pd.DataFrame:
    """The mean residual in each period and map square, or in each area if there are no positions.

    The years are divided into as many as four periods of nearly equal length.
    """
    positions = positions_of(replace(fit.logbook, records=fit.frame))
    if not len(positions.columns) and not fit.logbook.has("area"):
        return pd.DataFrame()
    spans = np.array_split(np.asarray(fit.years), min(_MAP_PERIODS, len(fit.years)))
    ends = {"first_year": 0, "last_year": -1}
    ends_of = {name: {y: span[at] for span in spans for y in span} for name, at in ends.items()}
    period = fit.frame[YEAR].map(ends_of["first_year"])
    side = _side(positions, period) if len(positions.columns) else None
    tables = []
    for part, frame, values in _with_records(fit, residuals):
        if side:
            where = square_centres(positions.iloc[frame.index], side)
        else:
            codes, names = levels_of(frame, "area")
            where = [pd.Series(pd.Categorical.from_codes(codes, names), frame.index, name="area")]
        when = [frame[YEAR].map(years).rename(name) for name, years in ends_of.items()]
        table = values.groupby([*where, *when], observed=True).agg(n_records="size", mean="mean")
        table = table[table["n_records"] >= _FEWEST].reset_index()
        if len(table.drop_duplicates([key.name for key in where])) > 1:
            table.insert(0, "part", part)
            tables.append(table.assign(side=side) if side else table.astype({"area": str}))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _side(positions: pd.DataFrame, period: pd.Series) -> float:
    """A round size of square at which most records have enough others for a steady mean."""
    side = usual_square(positions, across=20)
    for _ in range(3):
        sizes = period.groupby([period, *square_centres(positions, side)]).size()
        if sizes[sizes >= 2 * _FEWEST].sum() >= _ENOUGH_MAPPED * sizes.sum():
            break
        side = round_size(1.1 * side)
    return side


def _with_records(
    fit: Fit, residuals: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame, pd.Series]]:
    """Each part's name, records and residuals, indexed by position in the fit's records."""
    for part in fit.parts:
        values = residuals["residual"][residuals["part"] == part.name].set_axis(part.rows).dropna()
        if len(values):
            yield part.name, fit.frame.iloc[values.index].set_axis(values.index), values


def _by_class(values: pd.Series, frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Classes hold about equal numbers of records, and equal values always share a class."""
    covariate = classes = frame[column].astype(float).replace([np.inf, -np.inf], np.nan)
    if covariate.nunique() > _COVARIATE_CLASSES:
        count = int(np.clip(len(frame) // 50, 2, _COVARIATE_CLASSES))
        classes = np.ceil(covariate.rank(pct=True) * count)
    return _distribution(values, classes).assign(value=covariate.groupby(classes).median()).dropna()


def _by_level(values: pd.Series, frame: pd.DataFrame, column: str) -> pd.DataFrame:
    codes, names = levels_of(frame, column)
    table = _distribution(values[codes >= 0], codes[codes >= 0])
    table = table.nlargest(_MOST_LEVELS, "n_records").sort_index()
    return table.assign(level=names[table.index])


def _distribution(values: pd.Series, classes: np.ndarray | pd.Series) -> pd.DataFrame:
    groups = values.groupby(classes)
    table = groups.agg(n_records="size", mean="mean", sd="std")
    if len(table):
        table[list(_QUANTILES)] = groups.quantile(list(_QUANTILES.values())).unstack().to_numpy()
    return table[table["n_records"] >= _FEWEST]
