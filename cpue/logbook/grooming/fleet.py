"""Choose a core fleet, and show what other rules for choosing it would keep."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import Notice
from cpue.logbook.grooming.rules import CoreFleet
from cpue.logbook.logbook import Logbook, counted
from cpue.options import spell

_MIN_TRIPS = (1, 3, 5, 10)
_MOST_MIN_YEARS = 10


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


def core_fleet_tradeoffs(
    logbook: Logbook, catch: np.ndarray, rule: CoreFleet, *, is_chosen: bool
) -> pd.DataFrame:
    """What is kept by asking for `min_trips` trips with a catch in each of `min_years` years.

    If the `rule` was chosen by the user, its own thresholds have a row, which is marked. Records
    that name no member are kept by every rule.
    """
    trips = trips_by_year(logbook, unit=rule.unit, min_catch=rule.min_catch)
    member = logbook.records[logbook.column(rule.unit)]
    amounts = pd.DataFrame({"records": 1.0, "catch": catch}, member.index)
    shares = amounts / amounts.sum()
    by_member = shares.groupby(member).sum().reindex(trips.index).to_numpy()
    unnamed = shares[member.isna()].sum().to_numpy()
    chosen = (rule.min_trips, rule.min_years) if is_chosen else (1, 1)
    rows = []
    for min_trips in sorted({*_MIN_TRIPS, chosen[0]}):
        years = (trips >= min_trips).sum(axis=1).to_numpy()
        for min_years in range(1, max(min(trips.shape[1], _MOST_MIN_YEARS), chosen[1]) + 1):
            core = years >= min_years
            kept = by_member[core].sum(axis=0) + unnamed
            is_marked = is_chosen and (min_trips, min_years) == chosen
            rows.append((min_trips, min_years, np.count_nonzero(core), *kept, is_marked))
    columns = ["min_trips", "min_years", "members", "record_share", "catch_share", "chosen"]
    table = pd.DataFrame(rows, columns=columns)
    basis = _trip_basis(logbook).idxmax()
    return table.assign(group=logbook.column(rule.unit), fleet=member.nunique(), counted=basis)


def with_tradeoffs(logbook: Logbook, chosen: np.ndarray, rule: CoreFleet, name: str) -> Logbook:
    """Record the trade-offs among the `chosen` records, before a rule removes any of them."""
    fleet = replace(logbook, records=logbook.records[chosen].reset_index(drop=True))
    catch = fleet.numbers("catch").to_numpy() if fleet.has("catch") else np.nan
    table = core_fleet_tradeoffs(fleet, np.asarray(catch), rule, is_chosen=True)
    logbook = replace(logbook, core_fleets=(*logbook.core_fleets, table.assign(rule=name)))
    return logbook.noting(*_trip_notices(fleet, name))


def _trip_basis(logbook: Logbook) -> pd.Series:
    """How many records are counted by their trip, by their day, or each by itself."""
    has_trip, has_date = logbook.records.reindex(columns=["trip", "date"]).notna().to_numpy().T
    ways = {"trip": has_trip, "day": ~has_trip & has_date, "record": ~has_trip & ~has_date}
    return pd.Series({way: int(marked.sum()) for way, marked in ways.items()})


def _trip_notices(logbook: Logbook, name: str) -> list[Notice]:
    basis, notices = _trip_basis(logbook), []
    for way, lacking in (("day", "trip"), ("record", "trip or date")):
        if basis[way]:
            which = "the records" if basis[way] == basis.sum() else counted(basis[way])
            message = (
                f"The rule {name!r} counts trips, but no {lacking} is given for {which}, so each "
                f"{way} was counted as a trip."
            )
            remedy = f"If a column names the trip, give {spell('columns', {'trip': 'NAME'})}."
            notices.append(Notice("core-fleet-trips", message, remedy, False, "rows"))
    return notices
