"""Length compositions without the years and regions in which too few fishers were sampled."""

import numpy as np
import pandas as pd

from cpue.fitted import YEAR
from cpue.fitted.domain import WHOLE_STOCK
from cpue.logbook import Logbook
from cpue.public.fishers import Codes, Fishers

_CELL = ["region", YEAR, "length"]
# The whole stock's, less the other regions', would give these for a withheld region.
_ADDITIVE = ["raw_proportion", "n_measured"]
_COMPOSITIONS = [*_CELL, "proportion", "lower", "upper", "clr", "clr_se", "unshrunk_clr"]
_COVARIANCE = [*_CELL, "other_length", "covariance", "unshrunk_own", "unshrunk_shared"]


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
