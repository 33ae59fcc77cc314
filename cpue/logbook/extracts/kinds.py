"""Tell the tables of an extract apart by their columns."""

from collections import defaultdict
from collections.abc import Collection
from typing import Literal

import numpy as np
import pandas as pd

from cpue.errors import InputError, listing
from cpue.logbook.roles import assign_roles
from cpue.logbook.settings import ReadSettings
from cpue.options import spell
from cpue.tables import Table
from cpue.tables.headers import find_header

Kind = Literal["events", "subcatch", "landings", "vessels"]

PERIOD = ("history_start_datetime", "history_end_datetime")
STOCK_HEADERS = ("fishstock_code", "fishstock")
_FISHING = {"effort", "effort_num", "fishing_duration", "total_hook_num", "area"}


def sort_tables(tables: list[Table], settings: ReadSettings) -> dict[Kind, list[Table]]:
    found: dict[Kind, list[Table]] = defaultdict(list)
    if len(tables) == 1:
        found["events"] = tables
        return found
    roles = [assign_roles(table, settings.columns).keys() for table in tables]
    # If the events name no species, their catch must come from another table.
    needs_catch = any(r & _FISHING and "species_code" not in r for r in roles)
    for table, its_roles in zip(tables, roles, strict=True):
        found[_kind(table, set(its_roles), needs_catch)].append(table)
    if not found["events"]:
        names = listing(table.name for table in tables)
        raise InputError(f"None of {names} has dated fishing events. Add the fishing_event table.")
    return found


def _kind(table: Table, roles: set[str], needs_catch: bool) -> Kind:
    is_dated = bool(roles & {"date", "fishing_year", "year"})
    if not roles & _FISHING:
        if _is_landing(table, roles, needs_catch):
            return "landings"
        if table.find("destination_type", "specprod_seqno", "trip_version", "stock_code"):
            raise InputError(
                f"{table.name} holds landings, processing or trips, but not landings with a trip "
                "and a green_weight, which could be shared among the events. Leave it out."
            )
    is_bare = needs_catch and not roles & {*_FISHING, "lat", "x"}
    if {"event_key", "species_code", "catch"} <= roles and (is_bare or not is_dated):
        return "subcatch"
    if "vessel" in roles and (table.find(*PERIOD) or not (is_dated or "catch" in roles)):
        return "vessels"
    lacking = [role for role in ("species_code", "catch") if role not in roles]
    if is_bare and not is_dated and "event_key" in roles and len(lacking) == 1:
        raise InputError(
            f"{table.name} looks like the estimated subcatch, but has no {lacking[0]} column. "
            f"Name it with {spell('columns', {lacking[0]: 'NAME'})}."
        )
    return "events"


def _is_landing(table: Table, roles: Collection[str], needs_catch: bool) -> bool:
    if "trip" not in roles or not ("catch" in roles or table.find("green_weight")):
        return False
    may_be = table.find("green_weight") and table.find("landing_datetime", *STOCK_HEADERS)
    return bool(table.find("destination_type") or (may_be and needs_catch))


def superseded(records: pd.DataFrame) -> np.ndarray:
    """Rows with `interp_yn` N, of events that also have an interpreted version."""
    if "event_key" not in records or not (header := find_header("interp_yn", records)):
        return np.zeros(len(records), bool)
    events = records["event_key"]
    interpreted = events[records[header].isin(["Y", "y"])].dropna()
    return (records[header].isin(["N", "n"]) & among(events, interpreted)).to_numpy()


def optional(records: pd.DataFrame, *names: str) -> pd.Series:
    """The first of these columns that is present, in any spelling; or else gaps."""
    header = next(filter(None, (find_header(name, records) for name in names)), None)
    return records[header] if header else pd.Series(np.nan, index=records.index)


def among(keys: pd.Series, others: pd.Series | pd.Index) -> pd.Series:
    """The same as `isin`, which is slow when there are many thousands of text keys."""
    codes = pd.factorize(pd.concat([keys, pd.Series(others)], ignore_index=True))[0]
    own = codes[: len(keys)]
    return pd.Series(np.isin(own, codes[len(keys) :]) & (own >= 0), index=keys.index)
