"""Publish length compositions, without the years and regions that sampled too few fishers."""

from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.fitted import YEAR
from cpue.fitted.domain import WHOLE_STOCK
from cpue.logbook import Logbook
from cpue.models.lengths.samples import Samples
from cpue.options import spell
from cpue.public.codes import Codes
from cpue.public.fishers import Fishers, cell_numbers
from cpue.public.publisher import Publisher
from cpue.public.sums import Sums
from cpue.report.page import Page
from cpue.results.result import Result

_CELL = ["region", YEAR, "length"]
_COMPOSITIONS = [*_CELL, "proportion", "lower", "upper", "clr", "clr_se", "unshrunk_clr"]
_COMPOSITIONS += ["raw_proportion", "n_samples", "n_measured"]
_COVARIANCE = [*_CELL, "other_length", "covariance", "unshrunk_own", "unshrunk_shared"]
_EFFECTS = ["name", "estimate", "lower", "upper", "r_hat", "ess_bulk", "ess_tail"]


def publish_lengths(publisher: Publisher, result: Result, samples: Samples, report: bool) -> Any:
    """Write the public folder of `cpue lengths`, and return it as a result."""
    used = samples.logbook
    fishers = Fishers.of(used, publisher.settings, samples.animals)
    private = result.tables["compositions"], result.tables["clr_covariance"]
    compositions, covariance = public_compositions(*private, used, fishers, publisher.codes)
    if compositions.empty:
        raise InputError(
            f"There is no composition to publish, as every year has {fishers}. Choose the columns "
            f"to count with {spell('fishers')}, or lower {spell('min_fishers')}."
        )
    tables = {"compositions": compositions, "clr_covariance": covariance}
    tables["effects"] = result.tables["effects"].filter(_EFFECTS)
    tables["account"] = account = publisher.logbook_tables(used)["account"]
    details = {name: result.run.details[name] for name in ("sampler", "counts")}
    if not (is_shown := used.records[YEAR].isin(compositions[YEAR]).to_numpy()).all():
        # Totals over all the years would give the withheld years' counts by subtraction.
        counts = samples.counts[samples.labels[YEAR].isin(compositions[YEAR])]
        rows = int(is_shown.sum())
        details["counts"] = {"rows": rows, "samples": len(counts), "animals": int(counts.sum())}
        account.loc[account["code"] == "records", "statement"] = f"{rows:,} in the years shown."
    notices = [*result.notices, *publisher.level_notices()]

    def page() -> Page:
        from cpue.report.lengths import lengths_page

        counted = tables | {"rejected": result.tables["rejected"][[]]}
        return lengths_page(counted, details, publisher.notices(notices))

    publisher.write(tables, result.run.settings, notices, page if report else None, **details)
    return publisher.result(used, notices)


def public_compositions(
    table: pd.DataFrame, covariance: pd.DataFrame, logbook: Logbook, fishers: Fishers, codes: Codes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    years = logbook.records[YEAR].to_numpy(int)
    regions = logbook.records.get("region", pd.Series(WHOLE_STOCK, range(len(years))))
    regions = regions.astype(object).fillna(WHOLE_STOCK).to_numpy()
    shown = {*fishers.passing(np.full(len(years), WHOLE_STOCK, object), years)}
    named = [region for region in set(regions) - {WHOLE_STOCK} if not codes.are_in(region)]
    eligible = np.isin(years, [year for _, year in shown]) & pd.Index(regions).isin(named)
    # The whole stock's composition is a weighted mean of the regions'.
    released = Sums(fishers, years).release(cell_numbers(regions, years), eligible)
    shown |= set(zip(regions[released], years[released], strict=True))

    def rows_of(source: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        cells = source[["region", YEAR]].itertuples(False, None)
        return source.loc[[cell in shown for cell in cells], columns].reset_index(drop=True)

    return rows_of(table, _COMPOSITIONS), rows_of(covariance, _COVARIANCE)
