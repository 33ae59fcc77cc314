"""Who fished when, and what a core fleet would keep."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.diagnostics.groups import levels_of
from cpue.fitted import YEAR, Fit
from cpue.logbook import trips_by_year

_MIN_TRIPS = (1, 3, 5, 10)
_MOST_MIN_YEARS = 10


def fleet_activity(fit: Fit, column: str) -> pd.DataFrame:
    """The records and catch of each member of the fleet in each year in which it fished."""
    member, names = levels_of(fit.frame, column)
    year = fit.frame[YEAR].to_numpy(int)
    catch = pd.Series(fit.catch)[member >= 0].groupby([member[member >= 0], year[member >= 0]])
    table = catch.agg(n_records="size", catch="sum").rename_axis(["level", YEAR]).reset_index()
    return pd.DataFrame({"group": column}, table.index).join(
        table.assign(level=names[table["level"]])
    )


def fleet_overlap(activity: pd.DataFrame) -> pd.DataFrame:
    """By year: members new and returning, and the share of records that ties it to other years."""
    years = activity.groupby("level")[YEAR]
    records = activity["n_records"]
    by_year = pd.DataFrame(
        {
            "active": 1,
            "new": activity[YEAR] == years.transform("min"),
            "n_records": records,
            "linked": records * (years.transform("size") > 1),
        }
    ).groupby(activity[YEAR])
    table = by_year.sum()
    table["linked_share"] = table.pop("linked") / table["n_records"]
    table["largest_share"] = by_year["n_records"].max() / table["n_records"]
    return table.reset_index()


def core_fleet_tradeoffs(fit: Fit, column: str) -> pd.DataFrame:
    """What is kept by asking for `min_trips` trips with a catch in each of `min_years` years."""
    # The formula's left side may be a rate, so any catch at all qualifies a trip.
    records = fit.frame.assign(catch=(fit.catch > 0).astype(float))
    trips = trips_by_year(replace(fit.logbook, records=records), unit=column)
    totals = pd.Series(fit.catch).groupby(records[column]).agg(["size", "sum"]).reindex(trips.index)
    shares = totals.to_numpy() / [len(records), fit.catch.sum()]
    rows = []
    for min_trips in _MIN_TRIPS:
        years = (trips >= min_trips).sum(axis=1).to_numpy()
        for min_years in range(1, min(len(fit.years), _MOST_MIN_YEARS) + 1):
            core = years >= min_years
            rows.append((min_trips, min_years, np.count_nonzero(core), *shares[core].sum(axis=0)))
    columns = ["min_trips", "min_years", "members", "record_share", "catch_share"]
    return pd.DataFrame(rows, columns=columns)
