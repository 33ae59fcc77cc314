"""What looks wrong across a logbook's records, though each could be read."""

from collections import defaultdict
from dataclasses import replace

import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.logbook import SOURCE, Logbook, first_place
from cpue.logbook.roles import KEY_ROLES, NAME_ROLES

_MOST_LEVELS = 50  # a column with more is taken to be free text
_CODES = ("similar-names", "files-overlap", "several-species", "future-dates")


def check_consistency(logbook: Logbook) -> Logbook:
    """Bring these notices up to date, since a rule may have removed their cause."""
    checks = (_spelling_notices, _overlap_notices, _species_notices, _future_notices)
    found = [notice for check in checks for notice in check(logbook.records)]
    return replace(logbook, notices=(*(n for n in logbook.notices if n.code not in _CODES), *found))


def unify_areas(areas: pd.Series) -> pd.Series:
    """17 and 017 are one area, as are p701 and P701. The fullest spelling is kept."""
    respelled = {
        spelling: min(group, key=lambda name: (-len(name), name))
        for group in _alike(areas)
        for spelling in group
    }
    return areas.replace(respelled) if respelled else areas


def _spelling_notices(records: pd.DataFrame) -> list[Notice]:
    """Names that differ only in case or leading zeros may be one or two: the user must say."""
    notices = []
    for column in records.columns.difference([*SOURCE, *KEY_ROLES]):
        names = records[column]
        is_factor = column in NAME_ROLES or (
            names.dtype.kind == "O" and names.nunique() <= _MOST_LEVELS
        )
        if is_factor and (groups := _alike(names)):
            pairs = listing((" and ".join(group) for group in groups), 5)
            message = f"These count as different values of {column}: {pairs}."
            remedy = "If they are the same, spell them alike or add a `recode` rule."
            notices.append(Notice("similar-names", message, remedy))
    return notices


def _overlap_notices(records: pd.DataFrame) -> list[Notice]:
    if "event_key" not in records or records["source_file"].nunique() == 1:
        return []
    keys = [column for column in ("event_key", "date") if column in records]
    events = records[["source_file", *keys]].dropna().drop_duplicates()
    shared = events[events.duplicated(keys, keep=False)]
    if shared.empty:
        return []
    message = (
        f"{shared['event_key'].nunique():,} events are in more than one of "
        f"{listing(shared['source_file'].unique())}, and are counted each time."
    )
    return [Notice("files-overlap", message, "Remove the overlap, or add a `duplicates` rule.")]


def _species_notices(records: pd.DataFrame) -> list[Notice]:
    if "species_code" not in records or records["species_code"].nunique() < 2:
        return []
    counts = records["species_code"].value_counts()
    species = listing((f"{code} ({count:,})" for code, count in counts.items()), 6)
    message = f"The records are of several species, which are treated as one: {species}."
    return [Notice("several-species", message, "Choose one with `species` (--species).")]


def _future_notices(records: pd.DataFrame) -> list[Notice]:
    if "date" not in records:
        return []
    future = records[records["date"] > pd.Timestamp.today() + pd.Timedelta(days=1)]
    if future.empty or len(future) > len(records) / 20:  # many are a simulation, not slips
        return []
    message = (
        f"{len(future):,} records are dated in the future; the first is at {first_place(future)}."
    )
    return [Notice("future-dates", message, "Correct them, or remove them with a rule.")]


def _alike(names: pd.Series) -> list[list[str]]:
    groups = defaultdict(list)
    for name in names.dropna().unique().tolist():
        groups[name.casefold().lstrip("0")].append(name)
    return [group for group in groups.values() if len(group) > 1]
