"""Join the estimated subcatch to the fishing events."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.extracts.kinds import among, optional, superseded
from cpue.logbook.extracts.species import choose_species, species_label, without_repeats
from cpue.logbook.logbook import SOURCE, first_place
from cpue.logbook.records import FileRecords
from cpue.logbook.settings import ReadSettings
from cpue.options import spell


def join_subcatch(
    files: list[FileRecords], parts: list[FileRecords], settings: ReadSettings
) -> tuple[list[FileRecords], pd.DataFrame, tuple[str, ...]]:
    """Give each event the sum of its rows for the species. An event with no such row caught 0.

    Also gives the rows of every species, and the codes that were summed.
    """
    rows = pd.concat(map(_rows, parts), ignore_index=True)
    complete = [{"species_code", "catch"} <= file.roles.keys() for file in files]
    joined = [file for file, done in zip(files, complete, strict=True) if not done] or files
    events = pd.concat([_events(file) for file in joined], ignore_index=True)
    notices = [notice for part in parts for notice in part.notices]
    notices += _check_keys(events, rows)
    species, chosen = choose_species(rows, events["target"], settings.species_codes, "subcatch")
    ours, versions = _one_version(
        rows[rows["species_code"].isin(species)] if species else rows, events
    )
    ours, repeats = without_repeats(ours, ["event_key", "species_code"], settings)
    notices += [*chosen, *versions, *repeats, *_blank_weights(ours)]
    by_event = ours.groupby("event_key")
    catches = by_event["catch"].sum(min_count=1)

    def join(file: FileRecords) -> FileRecords:
        keys = file.records["event_key"]
        records = with_event_total(file.records)
        records["catch"] = keys.map(catches).where(among(keys, catches.index) | keys.isna(), 0.0)
        records["species_code"] = species_label(species) or keys.map(
            by_event["species_code"].first()
        )
        roles = file.roles | {role: parts[0].roles[role] for role in ("catch", "species_code")}
        own = notices if file is joined[0] else []
        return FileRecords(file.name, records, roles, [*file.notices, *own])

    files = [join(file) if any(file is other for other in joined) else file for file in files]
    return files, rows, species


def with_event_total(records: pd.DataFrame) -> pd.DataFrame:
    """Rename the event table's own weight, so that `catch` can hold the species' catch."""
    return records.rename(columns={"catch": "event_catch_weight"})


def _rows(part: FileRecords) -> pd.DataFrame:
    rows = part.records[~superseded(part.records)]
    return rows[[*SOURCE, "event_key", "species_code", "catch"]].assign(version=_version(rows))


def _events(file: FileRecords) -> pd.DataFrame:
    if "event_key" not in file.records:
        raise InputError(
            f"{file.name} has no event_key, so the subcatch cannot be joined to it. Name the "
            f"column with {spell('columns', {'event_key': 'NAME'})}."
        )
    events = file.records[~superseded(file.records)].dropna(subset="event_key")
    return events[[*SOURCE, "event_key"]].assign(
        target=optional(events, "target_species"), version=_version(events)
    )


def _version(records: pd.DataFrame) -> pd.Series:
    return pd.to_numeric(optional(records, "version_seqno"), errors="coerce")


def _one_version(rows: pd.DataFrame, events: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
    """Of several versions of an event's subcatch, the event's own is used, or else the latest."""
    if rows["version"].nunique() < 2:
        return rows, []
    keys, version = rows["event_key"], rows["version"]
    own = version.where(version == keys.map(events.set_index("event_key")["version"]))
    wanted = own.groupby(keys).transform("max")
    is_other = (version - wanted.fillna(version.groupby(keys).transform("max"))).abs() > 0
    if not is_other.any():
        return rows, []
    is_guess = bool((is_other & wanted.isna()).any())
    message = (
        f"{is_other.sum():,} subcatch rows were not used, as their event has rows with "
        f"{'a later' if is_guess else 'its own'} version_seqno; the first is at "
        f"{first_place(rows[is_other])}."
    )
    remedy = "If they are more catch, remove that column." if is_guess else ""
    return rows[~is_other], [Notice("subcatch-versions", message, remedy, is_guess, "rows")]


def _blank_weights(rows: pd.DataFrame) -> list[Notice]:
    if (blank := rows[rows["catch"].isna()]).empty:
        return []
    message = (
        f"{len(blank):,} subcatch rows have no weight, so their event's catch is missing, or is "
        f"that of its other rows; the first is at {first_place(blank)}."
    )
    return [Notice("subcatch-blank", message, "Fill them in if you can.", topic="rows")]


def _check_keys(events: pd.DataFrame, rows: pd.DataFrame) -> list[Notice]:
    if len(repeats := events[events["event_key"].duplicated()]):
        raise InputError(
            f"{first_place(repeats)}: event_key {repeats['event_key'].iloc[0]} comes twice, so "
            "its catch would be counted twice. Keep one row for each event."
        )
    orphans = rows[~among(rows["event_key"], events["event_key"])]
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
    return [
        Notice("subcatch-unmatched", message, "Check that the events are complete.", topic="rows")
    ]


_FEWEST_EVENTS = 10


def check_reporting(
    rows: pd.DataFrame, years: pd.Series, species: tuple[str, ...]
) -> Iterator[Notice]:
    """Warn of years with no subcatch, or in which the species' code seems to have changed.

    `rows` has the `fishing_year` and `species_code` of each catch, and `years` the year of each
    event.
    """
    events = years.value_counts().sort_index()
    events = events[events >= _FEWEST_EVENTS]
    counts = rows.groupby(["fishing_year", "species_code"]).size().unstack(fill_value=0)
    counts = counts.reindex(events.index, fill_value=0)
    if len(events) < 2 or counts.empty:
        return
    is_bare = counts.sum(axis=1) == 0
    if (events[is_bare] * (counts.sum(axis=1) / events).median() >= _FEWEST_EVENTS).any() or (
        is_bare.mean() >= 0.5
    ):
        message = (
            f"The subcatch has no rows for any event of {_years(is_bare)}, so those "
            f"{events[is_bare].sum():,} events count as having caught nothing."
        )
        remedy = "Add the subcatch of those years, or remove them with a rule."
        yield Notice("subcatch-gap", message, remedy, topic="species")
    if species and (~is_bare).sum() > 1:
        yield from _replacement(counts[~is_bare], events[~is_bare], species)


def _replacement(
    counts: pd.DataFrame, events: pd.Series, species: tuple[str, ...]
) -> Iterator[Notice]:
    """Warn of years in which the species is seldom reported and other codes take its place."""
    is_ours = counts.columns.isin(species)
    ours = counts.loc[:, is_ours].sum(axis=1)
    rate = ours / events
    high, low = rate >= 0.9 * rate.max(), rate < 0.75 * rate.max()
    if not low.any():
        return
    usual, scarce = (counts[years].sum() / events[years].sum() for years in (high, low))
    loss = (usual - scarce)[is_ours].sum()
    gains = (scarce - usual)[~is_ours & (scarce > 10 * usual)].sort_values(ascending=False)
    # Ignore codes so rare that they could be absent from the other years by chance.
    gains = gains[(gains * events[high].sum() >= 4) & (gains >= loss / 20)]
    error = np.sqrt(usual[is_ours].sum() * (1 / events[high].sum() + 1 / events[low].sum()))
    if loss > 3 * error and gains.sum() >= loss / 2:
        message = (
            f"{listing(species)} is reported less often or not at all in {_years(low)}, when "
            f"{listing(gains.index)} {'take' if len(gains) > 1 else 'takes'} its place."
        )
        remedy = (
            f"If the code changed, give {spell('species', ','.join([*species, *gains.index]))}; "
            "or else the change will be read as one in abundance."
        )
        evidence = (
            f"Rows per event: {scarce[is_ours].sum():.2f} in those years, and "
            f"{usual[is_ours].sum():.2f} in {_years(high)}."
        )
        yield Notice("species-code-change", message, remedy, True, "species", evidence)


def _years(marked: pd.Series) -> str:
    return listing(marked.index[marked].astype(int))
