"""Indices without the periods and regions in which too few fished."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.fitted import YEAR, Fit
from cpue.fitted.domain import WHOLE_STOCK
from cpue.indices import Index
from cpue.indices.compute import records_in
from cpue.indices.index import (
    BOUND,
    MODEL_SE,
    ROBUST_DF,
    ROBUST_SE,
    WITHHELD,
    degrees_of_freedom,
    rescale,
    standard_errors,
    summarise,
)
from cpue.options import spell
from cpue.public.fishers import Codes, Fishers

LABELS = ["model", "index_type", "region", YEAR, "period", "decimal_year"]
SCALED = ["index", "lower", "upper", "q25", "q75"]
_RAW = ["raw_arithmetic", "raw_geometric"]
# For a withheld region, these could be found by subtracting the others from the whole stock.
_ADDITIVE = ["n_records", *_RAW, "catch_per_effort"]
_ADDITIVE += ["total", "total_se_log", "total_lower", "total_upper"]
_ADDITIVE += ["design_total", "design_total_se"]
_COLUMNS = {*LABELS, *SCALED, *_ADDITIVE, "se_log", "cv", BOUND, "creep"}
_COLUMNS |= {"unfished_share", "never_fished_share", MODEL_SE, ROBUST_SE, ROBUST_DF}


def public_indices(
    fit: Fit, indices: Sequence[Index], fishers: Fishers, codes: Codes, reference_year: int | None
) -> list[Index]:
    """Withhold periods, and rescale so that the mean of 1 cannot reveal their values.

    A region is withheld altogether if fewer than two periods remain, or its reference year is lost.
    """
    period, count = fit.periods.positions(fit.frame), len(fit.periods)
    anchors = ~fit.bounded & (reference_year is None or fit.periods.years == reference_year)
    shown: dict[str, np.ndarray] = {}
    is_covered = np.zeros(len(period), bool)
    for region in dict.fromkeys(index.region for index in indices):
        inside = records_in(fit, region)
        allowed = fishers.allow([inside, period], [np.ones(count, bool), range(count)])
        is_usable = (allowed & ~fit.bounded).sum() > 1 and (allowed & anchors).any()
        if region == WHOLE_STOCK and not is_usable:
            raise too_few(fishers, reference_year if allowed.sum() > 1 else None)
        if is_usable and not codes.are_in(region):
            shown[region] = allowed & shown.get(WHOLE_STOCK, True)
            is_covered |= inside & shown[region][period] & (region != WHOLE_STOCK)
    remainders = np.unique(period[~is_covered])
    exposed = remainders[~fishers.allow([is_covered, period], [remainders < 0, remainders])]
    return [
        _restricted(index, shown[index.region], anchors, exposed)
        for index in indices
        if index.region in shown
    ]


def too_few(fishers: Fishers, reference_year: int | None = None) -> InputError:
    if reference_year is not None:
        return InputError(
            f"The reference year {reference_year} has {fishers}, so it cannot be published. "
            f"Choose another {spell('reference_year')}."
        )
    return InputError(
        f"There is no index to publish, as all periods, or all but one, have {fishers}. Use a "
        f"longer {spell('period')}, choose the columns to count with {spell('fishers')}, or lower "
        f"{spell('min_fishers')}."
    )


def with_withheld_rows(public: Sequence[Index], fit: Fit) -> pd.DataFrame:
    """Make index.csv, marking withheld periods so that they are not read as having no data."""
    tables = []
    for index in public:
        table = index.table.set_axis(fit.periods.positions(index.table))
        table = table.reindex(range(len(fit.periods)))
        labels = {"model": index.model, "index_type": index.index_type, "region": index.region}
        table = table.assign(**labels, **fit.periods.table(), **{WITHHELD: table["index"].isna()})
        tables.append(table.astype({"n_records": "Int64"}))
    return pd.concat(tables, ignore_index=True)


def to_mean_of_one(values: pd.Series, anchors: np.ndarray | bool = True) -> pd.Series:
    return values / np.exp(np.log(values[(values > 0) & anchors]).mean())


def _restricted(index: Index, shown: np.ndarray, anchors: np.ndarray, exposed: np.ndarray) -> Index:
    table = index.table[[column for column in index.table if column in _COLUMNS]].copy()
    if index.region != WHOLE_STOCK:
        for column in table.filter(_ADDITIVE):
            table[column] = table[column].mask(table.index.isin(exposed))
    table, anchors = table[shown].reset_index(drop=True), anchors[shown]
    covariance = index.covariance.loc[shown, shown]
    logs, values = rescale(np.log(table["index"].to_numpy()), covariance.to_numpy(), anchors)
    if ROBUST_DF in table:  # its decimals would reveal the fishers' shares of the records
        table[ROBUST_DF] = np.floor(table[ROBUST_DF] + 0.5)
    table = table.assign(**summarise(logs, values, degrees_of_freedom(table)))
    for column, whole in index.covariances.items():
        table[column] = standard_errors(rescale(logs, whole[np.ix_(shown, shown)], anchors)[1])
    table = table.assign(**{name: to_mean_of_one(table[name], anchors) for name in _RAW})
    public = Index(
        index.model,
        index.index_type,
        index.region,
        table,
        pd.DataFrame(values, covariance.index, covariance.columns),
    )
    # A part's errors cannot be rescaled without its covariance.
    return replace(public, parts=index.parts) if shown.all() else public
