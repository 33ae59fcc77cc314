"""Join the separate tables of an extract: fishing events, estimated subcatch and vessel history."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.logbook import SOURCE, Logbook, first_place
from cpue.logbook.records import FileRecords, to_records
from cpue.logbook.roles import ROLES, assign_roles
from cpue.logbook.settings import ReadSettings
from cpue.tables import Table
from cpue.tables.headers import find_header, unused_name

_DOMINANT_SHARE = 0.9
_PERIOD = ("history_start_datetime", "history_end_datetime")


def sort_tables(
    tables: list[Table], settings: ReadSettings
) -> tuple[list[Table], list[Table], list[Table]]:
    """Tables of events, of subcatch and of vessels, told apart by their columns."""
    if len(tables) == 1:
        return tables, [], []
    events, subcatches, vessels = [], [], []
    for table in tables:
        roles = assign_roles(table, settings.columns).keys()
        is_dated = bool(roles & {"date", "fishing_year", "year"})
        is_landing = table.find("destination_type", "specprod_seqno", "trip_version", "stock_code")
        if is_landing and not roles & {"effort", "effort_num", "fishing_duration", "area"}:
            raise InputError(
                f"{table.name} holds landings, processing or trips, not fishing events. Leave it "
                "out: the index uses the estimated catch of each event."
            )
        if not is_dated and {"event_key", "species_code", "catch"} <= roles:
            subcatches.append(table)
        elif "vessel" in roles and (table.find(*_PERIOD) or not (is_dated or "catch" in roles)):
            vessels.append(table)
        else:
            events.append(table)
    if not events:
        names = listing(table.name for table in tables)
        raise InputError(f"None of {names} has dated fishing events. Add the fishing_event table.")
    return events, subcatches, vessels


def superseded(records: pd.DataFrame) -> np.ndarray:
    """Rows with `interp_yn` N, of events that also have an interpreted version."""
    if "event_key" not in records or not (header := find_header("interp_yn", records)):
        return np.zeros(len(records), bool)
    events = records["event_key"]
    interpreted = events[records[header].isin(["Y", "y"])].dropna()
    return (records[header].isin(["N", "n"]) & events.isin(interpreted)).to_numpy()


def join_subcatch(
    files: list[FileRecords], tables: list[Table], settings: ReadSettings
) -> list[FileRecords]:
    """Give each event the sum of its rows for the species. An event with no such row caught 0."""
    parts = [to_records(table, settings) for table in tables]
    rows = pd.concat([part.records for part in parts], ignore_index=True)
    rows = rows[~superseded(rows)]
    complete = [{"species_code", "catch"} <= file.roles.keys() for file in files]
    joined = [file for file, done in zip(files, complete, strict=True) if not done] or files
    events = pd.concat([_events(file) for file in joined], ignore_index=True)
    notices = [notice for part in parts for notice in part.notices]
    notices += _check_keys(events, rows)
    species, more = _choose_species(events, rows, settings.species)
    if species:
        rows = rows[rows["species_code"] == species]
    by_event = rows.groupby("event_key")
    catches, codes = by_event["catch"].sum(min_count=1), by_event["species_code"].first()

    def join(file: FileRecords) -> FileRecords:
        keys = file.records["event_key"]
        records = file.records.rename(columns={"catch": "event_catch_weight"})
        records["catch"] = keys.map(catches).where(keys.isin(catches.index) | keys.isna(), 0.0)
        records["species_code"] = species or keys.map(codes)
        roles = file.roles | {role: parts[0].roles[role] for role in ("catch", "species_code")}
        return FileRecords(file.name, records, roles, [*file.notices, *notices, *more])

    return [join(file) if any(file is other for other in joined) else file for file in files]


def _events(file: FileRecords) -> pd.DataFrame:
    if "event_key" not in file.records:
        raise InputError(
            f"{file.name} has no event_key, so the subcatch cannot be joined to it. Name the "
            "column with --column event_key=NAME."
        )
    events = file.records[~superseded(file.records)].dropna(subset="event_key")
    target = find_header("target_species", events)
    return events[[*SOURCE, "event_key"]].assign(target=events[target] if target else None)


def _check_keys(events: pd.DataFrame, rows: pd.DataFrame) -> list[Notice]:
    if len(repeats := events[events["event_key"].duplicated()]):
        raise InputError(
            f"{first_place(repeats)}: event_key {repeats['event_key'].iloc[0]} comes twice, so "
            "its catch would be counted twice. Keep one row for each event."
        )
    orphans = rows[~rows["event_key"].isin(events["event_key"])]
    if len(orphans) == len(rows):
        raise InputError(
            f"No event_key of {rows['source_file'].iloc[0]} is among the fishing events. Give "
            "tables from the same extract."
        )
    if orphans.empty:
        return []
    message = (
        f"{len(orphans):,} subcatch rows ({orphans['catch'].sum():,.0f} kg) belong to no fishing "
        f"event and were not used; the first is at {first_place(orphans)}."
    )
    return [Notice("subcatch-unmatched", message, "Check that the events are complete.")]


def _choose_species(
    events: pd.DataFrame, rows: pd.DataFrame, wanted: str | None
) -> tuple[str | None, list[Notice]]:
    """The species to sum; None where no event has two, so that each can keep its own."""
    weights = rows.groupby("species_code")["catch"].sum().sort_values(ascending=False)
    if wanted and wanted.upper() in weights.index:
        return wanted.upper(), []
    if not wanted and len(weights):
        if len(weights) == 1:
            return weights.index[0], []
        targets = [str(target).upper() for target in events["target"].dropna().unique()]
        is_dominant = weights.iloc[0] >= _DOMINANT_SHARE * weights.sum()
        if is_dominant and rows.groupby("event_key")["species_code"].nunique().max() == 1:
            return None, []
        is_targeted = len(targets) == 1 and targets[0] in weights.index
        if is_targeted or is_dominant:
            species = targets[0] if is_targeted else weights.index[0]
            reason = "the only target" if is_targeted else "nearly all of the subcatch"
            message = f"The catch is that of {species}, which is {reason}."
            return species, [Notice("species-chosen", message, "Use --species for another.")]
    problem = f"has no {wanted!r}" if wanted else "holds several species"
    raise InputError(
        f"The subcatch {problem}. Set `species` (--species) to one of: {listing(weights.index)}."
    )


def join_vessels(logbook: Logbook, table: Table, settings: ReadSettings) -> Logbook:
    """Add each vessel's characteristics on the day. The latest period that covers it is used."""
    key = assign_roles(table, settings.columns)["vessel"]
    start, end = (table.find(name) for name in _PERIOD)
    history = pd.DataFrame({"vessel": table.text(key), "row": np.arange(len(table))})
    records = logbook.records.copy()
    keys = [logbook.column(role) for role in (["vessel", "date"] if start else ["vessel"])]
    pairs = records[keys].drop_duplicates().dropna().merge(history, on="vessel")
    if start:
        pairs["start"] = table.dates(start).dt.normalize().to_numpy()[pairs["row"]]
        ended = pairs["date"] > table.dates(end).to_numpy()[pairs["row"]] if end else False
        pairs = pairs[~(ended | (pairs["date"] < pairs["start"]))]
        pairs = pairs.sort_values("start", na_position="first", kind="stable")
    else:
        repeated = history["vessel"].duplicated() & history["vessel"].notna()
        table.check(repeated, key, f"comes twice. Keep one row, or add a {_PERIOD[0]} column.")
    rows = records[keys].merge(pairs.drop_duplicates(keys, keep="last"), how="left")["row"]
    for header in table.headers:
        if header not in (key, start, end):
            name = f"vessel_{header}" if find_header(header, [*records, *ROLES]) else header
            records[unused_name(name, records)] = table.values(header).reindex(rows).array
    lacking = records[rows.isna() & records["vessel"].notna()]
    message = (
        f"{table.name} does not cover {len(lacking):,} records, of the vessels "
        f"{listing(lacking['vessel'].unique(), 6)}. Their characteristics are missing."
    )
    notice = Notice("vessels-unmatched", message, "A model that uses them leaves those out.")
    return replace(logbook, records=records).noting(*table.notices, *[notice] * (len(lacking) > 0))
