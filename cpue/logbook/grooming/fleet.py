"""The core fleet: those who fished often enough, in enough years."""

import numpy as np
import pandas as pd

from cpue.logbook.logbook import Logbook


def trips_by_year(
    logbook: Logbook, *, unit: str = "vessel", min_catch: float = 1.0
) -> pd.DataFrame:
    """How many trips caught at least `min_catch`, with members as rows and years as columns.

    A record with no `trip` belongs to its day's trip, or without a date is a trip by itself.
    """
    records = logbook.records
    trip = pd.Series(np.arange(len(records)), index=records.index)
    for rank, column in enumerate(("date", "trip"), 1):
        if column in records:
            codes = pd.factorize(records[column])[0]
            trip = trip.mask(codes >= 0, codes + rank * len(records))
    member, year = (records[logbook.column(column)] for column in (unit, "fishing_year"))
    catch = logbook.numbers("catch") if min_catch else pd.Series(0.0, index=records.index)
    counts = catch.groupby([member, year, trip]).sum() >= min_catch
    return counts.groupby(level=[0, 1]).sum().unstack(fill_value=0)


def core_fleet(
    logbook: Logbook,
    *,
    unit: str = "vessel",
    min_trips: int = 3,
    min_years: int = 3,
    min_catch: float = 1.0,
) -> np.ndarray:
    """Which records are by members with `min_trips` trips in each of `min_years` years."""
    trips = trips_by_year(logbook, unit=unit, min_catch=min_catch)
    core = trips.index[(trips >= min_trips).sum(axis=1) >= min_years]
    return logbook.records[logbook.column(unit)].isin(core).to_numpy()
