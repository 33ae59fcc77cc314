"""Put several files' records together, and make their spellings agree."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.records import FileRecords
from cpue.logbook.roles import ROLES
from cpue.logbook.tables.cells import parse_text
from cpue.logbook.tables.headers import find_header


def stack(files: Sequence[FileRecords]) -> pd.DataFrame:
    """One table. Columns match whatever their case or spacing."""
    if len(files) == 1:
        return files[0].records
    _require_everywhere(files, {"catch"}, "catch")
    _require_everywhere(files, {"date", "fishing_year", "year"}, "date")
    frames: list[pd.DataFrame] = []
    for file in files:
        seen = {c for frame in frames for c in frame if c not in file.records and c not in ROLES}
        frames.append(file.records.rename(columns={find_header(c, file.records): c for c in seen}))
    for column in {column for frame in frames for column in frame}:
        holders = [frame for frame in frames if column in frame]
        if len({frame[column].dtype.kind == "O" for frame in holders}) > 1:
            for frame in holders:
                frame[column] = parse_text(frame[column])
    return pd.concat(frames, ignore_index=True)


def unify_areas(areas: pd.Series) -> pd.Series:
    """17 and 017 are one area, as are p701 and P701. The fullest spelling is kept."""
    respelled = {
        spelling: min(group, key=lambda name: (-len(name), name))
        for group in _alike(areas)
        for spelling in group
    }
    return areas.replace(respelled) if respelled else areas


def spelling_notices(records: pd.DataFrame) -> list[Notice]:
    """Names that differ only in case or leading zeros may be one or two: the user must say."""
    notices = []
    for role in ("diver", "vessel", "client", "region", "condition"):
        if role in records and (groups := _alike(records[role])):
            pairs = listing((" and ".join(group) for group in groups), 5)
            message = f"These count as different values of {role}: {pairs}."
            remedy = "If they are the same, spell them alike or add a `recode` rule."
            notices.append(Notice("similar-names", message, remedy))
    return notices


def overlap_notices(records: pd.DataFrame) -> list[Notice]:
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


def _alike(names: pd.Series) -> list[list[str]]:
    groups = defaultdict(list)
    for name in names.dropna().unique().tolist():
        groups[name.casefold().lstrip("0")].append(name)
    return [group for group in groups.values() if len(group) > 1]


def _require_everywhere(files: Sequence[FileRecords], roles: set[str], role: str) -> None:
    lacking = [file.name for file in files if not roles & file.roles.keys()]
    if 0 < len(lacking) < len(files):
        raise InputError(
            f"{listing(lacking)} has no {role} column, but the other files do. Name it with "
            f"--column {role}=NAME, or leave the file out."
        )
