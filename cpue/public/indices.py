"""Indices without the periods and regions in which too few fished."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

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
from cpue.logbook.calendar import SEASON, SEASON_MONTHS
from cpue.options import spell
from cpue.public.codes import Codes
from cpue.public.fishers import Fishers, cell_numbers
from cpue.public.settings import PublicSettings
from cpue.public.sums import Sums, Tabulation

LABELS = ["model", "index_type", "region", YEAR, "period", "decimal_year"]
SCALED = ["index", "lower", "upper", "q25", "q75"]
_RAW = ["raw_arithmetic", "raw_geometric"]
# For a withheld region, these could be found by subtracting the others from the whole stock.
_ADDITIVE = [*_RAW, "catch_per_effort"]
_ADDITIVE += ["total", "total_se_log", "total_lower", "total_upper"]
_ADDITIVE += ["design_total", "design_total_se"]
_COLUMNS = {*LABELS, *SCALED, *_ADDITIVE, "n_records", "se_log", "cv", BOUND, "creep"}
_COLUMNS |= {SEASON, SEASON_MONTHS}
_SHARES = ["unfished_share", "never_fished_share"]
_COLUMNS |= {*_SHARES, MODEL_SE, ROBUST_SE, ROBUST_DF}


class Disclosure:
    """What may be published about one fit. The index has first claim, and other tables follow."""

    def __init__(
        self,
        fit: Fit,
        indices: Sequence[Index],
        settings: PublicSettings,
        codes: Codes,
        reference_year: int | None,
    ) -> None:
        self.fit, self.codes, self._indices = fit, codes, indices
        catch = fit.logbook.numbers("catch") if fit.logbook.has("catch") else fit.catch
        self.fishers = Fishers.of(fit.logbook, settings, np.where(fit.catch > 0, catch, 0))
        self.period = fit.periods.positions(fit.frame)
        self._anchors = ~fit.bounded & (
            reference_year is None or fit.periods.years == reference_year
        )
        self.periods = self.fishers.allow([self.period], [range(len(fit.periods))])
        if not self._is_usable(self.periods):
            raise too_few(self.fishers, reference_year if self.periods.sum() > 1 else None)
        self.tabulation = Tabulation(self.fishers, self.period, self.periods[self.period])

    @cached_property
    def indices(self) -> list[Index]:
        """Withhold periods, and rescale so that the mean of 1 cannot reveal their values.

        A region is left out if fewer than two periods remain, or its reference year is lost.
        """
        names = [r for r in dict.fromkeys(i.region for i in self._indices) if r != WHOLE_STOCK]
        region = np.full(len(self.period), -1)
        for number, name in enumerate(names):
            region[records_in(self.fit, name)] = number
        cell = np.where(region < 0, -1, cell_numbers(region, self.period))
        is_safe = np.append(self.fishers.are_safe(cell), False)[cell] & self.periods[self.period]
        usable = {number for number, name in enumerate(names) if not self.codes.are_in(name)}
        while True:  # losing a whole region may call for more to be withheld from the others
            eligible = is_safe & np.isin(region, list(usable))
            summed = Sums(self.fishers, self.period).release(cell, eligible)
            # With one trend for the whole stock, a region's index says nothing of its own.
            shown = summed if self.fit.has_local_trends else eligible
            kept = {n for n in usable if self._is_usable(self._periods_of(shown & (region == n)))}
            if kept == usable:
                break
            usable = kept
        is_counted = self.tabulation.is_counted
        counted = self.tabulation.sums.release(cell, summed & is_counted)
        masks = {WHOLE_STOCK: [self.periods, self.periods, self._periods_of(is_counted)]}
        for n in usable:
            masks[names[n]] = [
                self._periods_of(m & (region == n)) for m in (shown, summed, counted)
            ]
        hidden = _SHARES if self.has_thin_area else []
        return [
            _restricted(index, hidden, self._anchors, *masks[index.region])
            for index in self._indices
            if index.region in masks
        ]

    @cached_property
    def has_thin_area(self) -> bool:
        """If so, the unfished share of the index would give that area's rate in its idle years."""
        if not self.fit.logbook.has("area"):
            return False
        return not self.fishers.are_safe(pd.factorize(self.fit.frame["area"])[0]).all()

    def _periods_of(self, records: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(len(self.fit.periods)), self.period[records])

    def _is_usable(self, periods: np.ndarray) -> bool:
        return bool((periods & ~self.fit.bounded).sum() > 1 and (periods & self._anchors).any())


def too_few(fishers: Fishers, reference_year: int | None = None) -> InputError:
    if reference_year is not None:
        return InputError(
            f"The reference year {reference_year} has {fishers}, so it cannot be published. "
            f"Choose another {spell('reference_year')}."
        )
    return InputError(
        f"There is no index to publish, as all periods, or all but one, have {fishers}. Use a "
        f"longer {spell('period')}, choose the columns to count with {spell('fishers')}, lower "
        f"{spell('min_fishers')} or raise {spell('max_share')}."
    )


def with_withheld_rows(public: Sequence[Index], fit: Fit) -> pd.DataFrame:
    """Make index.csv, marking withheld periods so that they are not read as having no data."""
    tables = []
    for index in public:
        table = index.table.set_axis(fit.periods.positions(index.table))
        table = table.reindex(range(len(fit.periods)))
        labels = {"model": index.model, "index_type": index.index_type, "region": index.region}
        table = table.assign(
            **labels,
            **fit.periods.table(),
            **fit.periods.seasons(),
            **{WITHHELD: table["index"].isna()},
        )
        tables.append(table.astype({"n_records": "Int64"}))
    return pd.concat(tables, ignore_index=True)


def to_mean_of_one(values: pd.Series, anchors: np.ndarray | bool = True) -> pd.Series:
    return values / np.exp(np.log(values[(values > 0) & anchors]).mean())


def _restricted(
    index: Index,
    hidden: list[str],
    anchors: np.ndarray,
    shown: np.ndarray,
    summed: np.ndarray,
    counted: np.ndarray,
) -> Index:
    """The last three arguments mark the periods whose index, sums and counts may be shown."""
    table = index.table[[column for column in index.table if column in _COLUMNS - {*hidden}]].copy()
    for column in table.filter(_ADDITIVE):
        table[column] = table[column].where(summed)
    table["n_records"] = table["n_records"].astype("Int64").where(counted)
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
