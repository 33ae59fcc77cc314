"""Publish length compositions, without the years and regions that sampled too few fishers."""

from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.fitted import YEAR
from cpue.fitted.domain import WHOLE_STOCK
from cpue.logbook import Logbook
from cpue.options import spell
from cpue.public.fishers import Codes, Fishers
from cpue.public.publisher import Publisher
from cpue.report.page import Page
from cpue.results.result import Result

_CELL = ["region", YEAR, "length"]
# For a withheld region, these could be found by subtracting the others from the whole stock.
_ADDITIVE = ["raw_proportion", "n_measured"]
_COMPOSITIONS = [*_CELL, "proportion", "lower", "upper", "clr", "clr_se", "unshrunk_clr"]
_COVARIANCE = [*_CELL, "other_length", "covariance", "unshrunk_own", "unshrunk_shared"]
_EFFECTS = ["name", "estimate", "lower", "upper", "r_hat", "ess_bulk", "ess_tail"]


def publish_lengths(publisher: Publisher, result: Result, used: Logbook, report: bool) -> Any:
    """Write the public folder of `cpue lengths`, and return it as a result."""
    fishers = Fishers.of(used, publisher.settings)
    private = result.tables["compositions"], result.tables["clr_covariance"]
    compositions, covariance = public_compositions(*private, used, fishers, publisher.codes)
    if compositions.empty:
        raise InputError(
            f"There is no composition to publish, as every year has {fishers}. Choose the columns "
            f"to count with {spell('fishers')}, or lower {spell('min_fishers')}."
        )
    tables = {"compositions": compositions, "clr_covariance": covariance}
    tables["effects"] = result.tables["effects"].filter(_EFFECTS)
    tables["account"] = publisher.logbook_tables(used)["account"]
    details = {name: result.run.details[name] for name in ("sampler", "counts")}

    def page() -> Page:
        from cpue.report.lengths import lengths_page

        counted = tables | {"rejected": result.tables["rejected"][[]]}
        return lengths_page(counted, details, publisher.notices(result.notices))

    publisher.write(
        tables, result.run.settings, result.notices, page if report else None, **details
    )
    return publisher.result(used, result.notices)


def public_compositions(
    table: pd.DataFrame, covariance: pd.DataFrame, logbook: Logbook, fishers: Fishers, codes: Codes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    years = logbook.records[YEAR].to_numpy(int)
    regions = logbook.records.get("region", pd.Series(WHOLE_STOCK, range(len(years))))
    regions = regions.astype(object).fillna(WHOLE_STOCK).to_numpy()
    shown = {*fishers.passing(np.full(len(years), WHOLE_STOCK, object), years)}
    shown |= {
        (region, year)
        for region, year in fishers.passing(regions, years)
        if (WHOLE_STOCK, year) in shown and not codes.are_in(region)
    }
    is_hidden = ~pd.MultiIndex.from_arrays([regions, years]).isin(shown) if shown else years >= 0
    exposed = [year for year in np.unique(years) if fishers.are_few(is_hidden & (years == year))]

    def rows_of(source: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        cells = source[["region", YEAR]].itertuples(False, None)
        return source.loc[[cell in shown for cell in cells], columns].reset_index(drop=True)

    table = rows_of(table, [*_COMPOSITIONS, "raw_proportion", "n_samples", "n_measured"])
    is_exposed = table[YEAR].isin(exposed) & (table["region"] != WHOLE_STOCK)
    table = table.astype({"n_measured": "Int64"})
    table = table.assign(**{name: table[name].mask(is_exposed) for name in _ADDITIVE})
    return table, rows_of(covariance, _COVARIANCE)
