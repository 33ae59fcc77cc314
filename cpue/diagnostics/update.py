"""Split the change since last year's index into new data, revised data and changed settings."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from cpue.fitted import YEAR, time_column
from cpue.indices import Index
from cpue.indices.export.series import unobserved

PARTS = ("new_data", "revised_data", "changed_settings")

Stage = Mapping[str, pd.Series]  # by region, the index at each time when it was observed


def stage_of(indices: Sequence[Index], index_type: str) -> Stage:
    stage = {}
    for index in (each for each in indices if each.index_type == index_type):
        table = index.table[~unobserved(index.table)[0]]
        months = (table[time_column(table)].astype(float) * 12).round()  # a file rounds the times
        stage[index.region] = table["index"].set_axis(months / 12)
    return stage


def largest_gap(one: Stage, other: Stage) -> float:
    """The largest relative difference in shape. It is infinite if their times differ."""
    gap = 0.0
    for region, values in one.items():
        if region not in other or not values.index.equals(other[region].index):
            return np.inf
        ratios = np.log(other[region] / values)
        gap = max(gap, float(np.expm1((ratios - ratios.mean()).abs().max())))
    return gap


def change_table(previous: Stage, current: Stage, between: Sequence[Stage] = ()) -> pd.DataFrame:
    """Both indices on one scale, by region and `time`, with their difference and its `PARTS`.

    `between` are three indices by last year's settings: of last year's records, of those records
    as they are now, and of all the records. Each part is a difference between neighbours in that
    chain, so the parts add up to the change. The first link, which is the software's, counts as
    a setting.
    """
    tables = []
    for region in (region for region in current if region in previous):
        chain = [previous, *between, current]
        if not all(region in stage for stage in chain):
            chain = [previous, current]
        values = pd.concat([stage[region] for stage in chain], axis=1, ignore_index=True)
        values = values.dropna(how="all", subset=[0, len(chain) - 1]).sort_index()
        if (shared := values.dropna()).empty:
            continue
        scaled = values / np.exp(np.log(shared).mean())
        first, last = scaled[0], scaled[len(chain) - 1]
        table = pd.DataFrame({"previous": first, "current": last, "change": last - first})
        if len(chain) > 2:
            software, revised, new, settings = (scaled[b] - scaled[a] for a, b in pairwise(scaled))
            parts = pd.DataFrame(dict(zip(PARTS, (new, revised, settings + software), strict=True)))
            table = table.join(parts.loc[shared.index])
        table["previous_published"], table["current_published"] = values[0], values[len(chain) - 1]
        tables.append(table.rename_axis("time").reset_index().assign(region=region))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def record_changes(
    previous: pd.DataFrame, revised: pd.DataFrame, columns: list[str]
) -> pd.DataFrame:
    """By year, how many of last year's records are gone from `revised`, and how many are added.

    Records have no lasting key, so one whose values changed is counted once in each.
    """

    def tally(records: pd.DataFrame) -> pd.Series:
        values = pd.DataFrame({name: _comparable(records[name]) for name in columns})
        keys = pd.util.hash_pandas_object(values, index=False).to_numpy()
        return pd.Series(keys).groupby([records[YEAR].to_numpy(int), keys]).size()

    gain = tally(revised).sub(tally(previous), fill_value=0).astype(int)
    counts = {"removed": (-gain).clip(lower=0), "added": gain.clip(lower=0)}
    return pd.DataFrame(counts).groupby(level=0).sum().rename_axis(YEAR)


def _comparable(values: pd.Series) -> pd.Series:
    """Round and convert values, so that they compare equal after a trip through a CSV file."""
    if values.dtype.kind in "fiub":
        mantissa, exponent = np.frexp(values.to_numpy(float, na_value=np.nan))
        return pd.Series(np.ldexp(mantissa.astype(np.float32).astype(float), exponent) + 0.0)
    if values.dtype.kind == "M":
        return pd.Series(values.to_numpy("datetime64[s]"))
    return pd.Series(values.astype(object).fillna("").astype(str).to_numpy(object))
