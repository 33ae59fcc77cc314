"""Put several files' records together."""

from collections.abc import Sequence

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.doubts import Doubt
from cpue.logbook.records import FileRecords
from cpue.logbook.roles import ROLES
from cpue.tables.cells import parse_text
from cpue.tables.headers import find_header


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


def _require_everywhere(files: Sequence[FileRecords], roles: set[str], role: str) -> None:
    lacking = [file.name for file in files if not roles & file.roles.keys()]
    if 0 < len(lacking) < len(files):
        raise InputError(
            f"{listing(lacking)} has no {role} column, but the other files do. Name it with "
            f"--column {role}=NAME, or leave the file out."
        )


def uneven_effort(files: Sequence[FileRecords], records: pd.DataFrame) -> list[Notice]:
    """A model with effort cannot use a file that has none."""
    if len(files) == 1 or "effort" not in records:
        return []
    filled = records["effort"].notna().groupby(records["source_file"], sort=False).any()
    if filled.all() or not filled.any():
        return []
    message = f"{listing(filled.index[~filled])} has no effort, but the other files do."
    remedy = "Give its column of effort the same header as theirs."
    return [Doubt("effort-uneven", message, remedy, topic="columns", column="effort")]
