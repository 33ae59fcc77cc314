"""Read each trip's landings, and share them among its fishing events."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.areas.codes import may_be_in_stock
from cpue.logbook.extracts.kinds import STOCK_HEADERS, among, optional, superseded
from cpue.logbook.logbook import SOURCE, Logbook, first_place
from cpue.logbook.records import FileRecords, to_records
from cpue.logbook.settings import ReadSettings
from cpue.options import spell
from cpue.tables import Table
from cpue.tables.cells import parse_text

LANDING_KEYS = ["trip", "species_code", "stock", "date", "destination", "state"]
_LANDED_AGAIN = ["P", "Q", "R"]
_DESTINATIONS = [*"LWOEFBUAHDMXCST", *_LANDED_AGAIN]
_UNITS = ["conv_factor", "unit_num", "unit_weight"]


def read_landings(tables: list[Table], settings: ReadSettings) -> FileRecords:
    """Every species' landings. `catch` is the green weight in kg."""
    parts = []
    for table in tables:
        weight = {"catch": header} if (header := table.find("green_weight")) else {}
        columns = settings.columns | weight
        part = to_records(table, settings.model_copy(update={"columns": columns}))
        if (unit := table.unit(part.roles["catch"])) and unit.dimension == "mass":
            part.records["catch"] *= unit.factor
        parts.append(part)
    rows = pd.concat(map(_rows, parts), ignore_index=True)
    notices = [notice for part in parts for notice in part.notices]
    return FileRecords(listing(part.name for part in parts), rows, parts[0].roles, notices)


def final_landings(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
    """Remove landings of fish that is landed again later, or is reported on two kinds of form."""
    notices = list(_doubts(rows))
    is_held = rows["destination"].isin(_LANDED_AGAIN)
    is_celr = rows["form"].isin(["CEL", "CELR"])
    same = [rows[key] for key in (*LANDING_KEYS[1:], "vessel", "catch", *_UNITS[1:])]
    is_copy = ~is_celr & is_celr.groupby(same, dropna=False).transform("any") & ~is_held
    is_copy &= rows[["vessel", "date", "form"]].notna().all(axis=1)
    rebuilt = rows[_UNITS].prod(axis=1, skipna=False)
    is_rebuilt = ~(rows["catch"] > 0) & (rebuilt > 0)
    rows = rows.assign(catch=rows["catch"].mask(is_rebuilt, rebuilt))
    is_blank = ~(rows["catch"] >= 0) & ~is_held & ~is_copy
    for marked, what, is_doubt in (
        (is_held, "were left out, as fish sent to P, Q or R is landed again later", False),
        (is_copy, "were left out, as they repeat a CELR landing on another form", False),
        (is_rebuilt, "have a green weight rebuilt from their units and conversion factor", False),
        (is_blank, "have no usable green weight, and were left out", True),
    ):
        if marked.any():
            message = f"{tally(rows[marked])} {what}; the first is at {first_place(rows[marked])}."
            notices.append(Notice("landings-groomed", message, "", is_doubt, "rows"))
    return rows[~(is_held | is_copy | is_blank)], notices


def tally(rows: pd.DataFrame) -> str:
    return f"{len(rows):,} landings ({rows['catch'].sum():,.0f} kg)"


def _rows(part: FileRecords) -> pd.DataFrame:
    records = part.records[~superseded(part.records)].reset_index(drop=True)

    def code(*names: str) -> pd.Series:
        return parse_text(optional(records, *names)).str.upper().str.replace(" ", "")

    stock = code(*STOCK_HEADERS)
    species = code("species_code").fillna(stock.str[:3])
    if species.isna().all():
        raise InputError(
            f"{part.name} does not say which species was landed. Name the column with "
            f"{spell('columns', {'species_code': 'NAME'})}."
        )
    return records[[*SOURCE, "trip", "catch"]].assign(
        species_code=species,
        stock=stock,
        destination=code("destination_type"),
        state=code("state_code"),
        form=code("form_type"),
        vessel=code("vessel"),
        date=optional(records, "date"),
        **{name: pd.to_numeric(optional(records, name), errors="coerce") for name in _UNITS},
    )


def _doubts(rows: pd.DataFrame) -> Iterator[Notice]:
    destination = rows["destination"]
    if len(unknown := rows[~destination.isin(_DESTINATIONS)]):
        codes = listing(unknown["destination"].fillna("none").unique())
        message = (
            f"{tally(unknown)} have an unknown destination_type ({codes}), and were kept; the "
            f"first is at {first_place(unknown)}."
        )
        remedy = "Remove any that are of fish which was landed again later."
        yield Notice("landing-destinations", message, remedy, topic="rows")
    if len(passed := rows[destination == "T"]):
        message = f"{tally(passed)} were transhipped, and were kept for the vessel that fished."
        remedy = "Remove the receiving vessels' landings of that fish, if they are in the table."
        yield Notice("landings-transhipped", message, remedy, topic="rows")


ESTIMATE = "estimated_catch"
_NOTABLE_SHARE = 0.02
_WIDEST_RATIO = 4  # of landed to estimated weight


def allocate(logbook: Logbook, landings: pd.DataFrame, carried: pd.Series) -> Logbook:
    """`catch` becomes the event's share of the landings, and the estimate `estimated_catch`.

    `carried` are the trips that had the species aboard, even if its landing does not count.
    """
    records = logbook.records
    if not logbook.has("trip") or not among(landings["trip"], records["trip"]).any():
        raise InputError(
            f"No trip that landed the species in {landings['source_file'].iloc[0]} is among the "
            "fishing events. Give tables from the same extract, and name the events' column with "
            f'{spell("columns", {"trip": "NAME"})}; or set catch_from = "estimates".'
        )
    events = pd.DataFrame(
        {
            "trip": records["trip"],
            "area": records["area"].fillna("") if logbook.has("area") else "",
            "estimate": optional(records, "catch"),
            "effort_num": optional(records, "effort_num"),
            "method": optional(records, "primary_method"),
        }
    )
    landings = landings.assign(stock=landings["stock"].fillna(""))
    pairs = _pairs(events, landings)
    shares = _shares(pairs)
    catch = (pairs["landed"] * shares).groupby(pairs["event"]).sum().reindex(events.index)
    # A catch that appears in no landing is unknown, and must not be treated as zero.
    is_held = among(events["trip"], carried[~among(carried, landings["trip"])])
    is_uncovered = catch.groupby(optional(records, "fishing_year")).transform("count") == 0
    is_unlanded = catch.isna() & ((events["estimate"] > 0) | is_held | is_uncovered)
    is_unknown = catch.isna() & among(events["trip"], events["trip"][is_unlanded])
    is_unknown |= events["trip"].isna() | (events["estimate"].isna() & (catch == 0))
    catch = catch.fillna(0.0).mask(is_unknown)

    matched = pd.MultiIndex.from_frame(pairs[["trip", "stock"]])
    is_used = pd.MultiIndex.from_frame(landings[["trip", "stock"]]).isin(matched)
    notices = [
        _describe(landings[is_used], pairs),
        *_unallocated(landings, is_used, events["trip"]),
        *_unlanded(records, is_unknown),
        *_implausible(catch, events),
    ]
    estimates = {ESTIMATE: records["catch"]} if "catch" in records else {}
    return replace(logbook, records=records.assign(**estimates, catch=catch)).noting(*notices)


def _pairs(events: pd.DataFrame, landings: pd.DataFrame) -> pd.DataFrame:
    """A row for each stock that a trip landed, and each of its events in that stock's areas."""
    landed = landings.groupby(["trip", "stock"])["catch"].sum().rename("landed").reset_index()
    pairs = events.reset_index(names="event").merge(landed, on="trip")
    places = pairs[["area", "stock"]].drop_duplicates()
    inside = np.array([may_be_in_stock(*place) for place in places.to_numpy()], dtype=bool)
    pairs = pairs.merge(places[inside])
    return pairs.assign(group=pairs.groupby(["trip", "stock"]).ngroup())


def _shares(pairs: pd.DataFrame) -> pd.Series:
    """Each event's share of its trip's landings, in proportion to its estimated catch.

    With no estimates, shares follow `effort_num` on a trip of one method, and are otherwise equal.
    """
    group, estimate = pairs["group"], pairs["estimate"].clip(lower=0).fillna(0.0)
    by_effort = (pairs["effort_num"] > 0).groupby(group).transform("all")
    by_effort &= pairs.groupby("trip")["method"].transform("nunique") <= 1
    has_estimates = estimate.groupby(group).transform("sum") > 0
    weight = estimate.where(has_estimates, pairs["effort_num"].where(by_effort, 1.0))
    return weight / weight.groupby(group).transform("sum")


def _describe(used: pd.DataFrame, pairs: pd.DataFrame) -> Notice:
    estimated = pairs.groupby("trip")["estimate"].max() > 0
    message = (
        f"The catch is landed weight: {tally(used)} were shared among the events of "
        f"{len(estimated):,} trips."
    )
    evidence = (
        f"{estimated.sum():,} trips were shared by estimated catch, and {(~estimated).sum():,} "
        "with no estimate by effort_num or equally."
    )
    remedy = 'Set catch_from = "estimates" to use the estimates.' if estimated.any() else ""
    return Notice("landings-allocated", message, remedy, False, "species", evidence)


def _unallocated(landings: pd.DataFrame, is_used: np.ndarray, trips: pd.Series) -> Iterator[Notice]:
    has_events = among(landings["trip"], trips)
    for rows, reason in (
        (landings[~has_events], "their trip is missing or has no fishing event"),
        (landings[has_events & ~is_used], "their trip has no event in their stock's areas"),
    ):
        if len(rows):
            message = (
                f"{tally(rows)} were not allocated, as {reason}; the first is at "
                f"{first_place(rows)}."
            )
            is_much = bool(rows["catch"].sum() > _NOTABLE_SHARE * landings["catch"].sum())
            remedy = "Check that the events are complete." if is_much else ""
            yield Notice("landings-unallocated", message, remedy, is_much, "rows")


def _unlanded(records: pd.DataFrame, is_unknown: pd.Series) -> Iterator[Notice]:
    if is_unknown.any():
        message = (
            f"{is_unknown.sum():,} events have no landed catch, as they have no trip, a blank "
            "estimate, or a trip whose catch or year is in no landing; the first is at "
            f"{first_place(records[is_unknown])}."
        )
        remedy = 'A model leaves them out. To keep them, set catch_from = "estimates".'
        is_many = bool(is_unknown.mean() > _NOTABLE_SHARE)
        yield Notice("events-unlanded", message, remedy, is_many, "rows")


def _implausible(catch: pd.Series, events: pd.DataFrame) -> Iterator[Notice]:
    """Warn of trips whose landed and estimated catch differ greatly.

    Small catches are often not estimated, so only differences that are large for the fleet count.
    """
    landed, estimated = (v.groupby(events["trip"]).sum() for v in (catch, events["estimate"]))
    both = (landed > 0) & (estimated > 0)
    larger, smaller = np.maximum(landed, estimated)[both], np.minimum(landed, estimated)[both]
    odd = larger[(larger > _WIDEST_RATIO * smaller) & (larger > 2 * smaller.quantile(0.95))]
    if len(odd):
        trips = listing(
            (
                f"{trip} ({landed[trip]:,.0f} kg landed, {estimated[trip]:,.0f} estimated)"
                for trip in odd.sort_values(ascending=False).index
            ),
            3,
        )
        message = f"Landed and estimated catch differ over {_WIDEST_RATIO}-fold on trips {trips}."
        remedy = "Check the weights and their units, or remove those trips with a rule."
        yield Notice("landings-implausible", message, remedy, topic="units")
