"""Read one or more files as a logbook."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.account import GROOMING_FILES
from cpue.logbook.areas.polygons import is_polygon_file
from cpue.logbook.checks import check_consistency
from cpue.logbook.checks.names import unify_areas
from cpue.logbook.diving import index_swims, sort_logger_tables, split_catch
from cpue.logbook.extracts.extract import Extract
from cpue.logbook.logbook import LOSS_CODE, Doubt, Logbook
from cpue.logbook.records import (
    FileRecords,
    displaced_headers,
    to_records,
    unify_case,
    year_basis,
    year_doubts,
)
from cpue.logbook.roles import KNOWN_HEADERS, ROLES, UNFILLED
from cpue.logbook.settings import ReadSettings
from cpue.logbook.timing import add_fishing_years, spelled_roles
from cpue.logbook.units import in_common_units, with_declared_units
from cpue.options import spell
from cpue.settings import validate
from cpue.tables import Table, TableSource, load_table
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
            f"{spell('columns', {role: 'NAME'})}, or leave the file out."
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


LogbookSource: TypeAlias = TableSource | Sequence[TableSource]

_ALREADY_READ: ContextVar[dict[object, Logbook] | None] = ContextVar("already_read", default=None)


@contextmanager
def reading_once() -> Iterator[None]:
    """Within this block, files that are read again with the same settings give the same logbook."""
    token = _ALREADY_READ.set({})
    try:
        yield
    finally:
        _ALREADY_READ.reset(token)


def read_logbook(
    source: LogbookSource, settings: ReadSettings | None = None, **options: Any
) -> Logbook:
    """Read a file, a DataFrame, or several of them.

    `options` are fields of `ReadSettings`, and override `settings`:
    `read_logbook("dives.csv", columns={"catch": "KG"}, date_order="day-first")`.
    """
    if options or settings is None:
        given = settings.model_dump(exclude_unset=True) if settings else {}
        settings = validate(ReadSettings, given | options, "Reading the logbook")
    sources, known = _as_list(source), _ALREADY_READ.get()
    if known is None or not all(isinstance(each, str | PathLike) for each in sources):
        return _read(sources, settings)
    key = (*map(Path, sources), settings.model_dump_json())
    if key not in known:
        known[key] = _read(sources, settings)
    return known[key]


def _read(sources: list[Any], settings: ReadSettings) -> Logbook:
    maps = [path for path in sources if settings.dive_logger and is_polygon_file(path)]
    tables = _load_tables([s for s in sources if not any(s is m for m in maps)], settings)
    _check_column_map(tables, settings)
    is_groomed = all(table.find("source_line") for table in tables)
    if settings.dive_logger and not is_groomed:
        catches, points = sort_logger_tables(tables, settings)
        return split_catch(_assemble(catches, settings), points, maps, settings)
    logbook = _assemble(tables, settings)
    if settings.timed_swims and not is_groomed:
        return check_consistency(index_swims(logbook, settings.timed_swims))
    return logbook


def _assemble(tables: list[Table], settings: ReadSettings) -> Logbook:
    extract = Extract(tables, settings)
    events = [to_records(table, settings, guess=True) for table in extract.events]
    events, units = in_common_units(extract.events, events)
    pairs = list(zip(extract.events, events, strict=True))
    files = extract.with_catches(events)
    records = stack(files)
    roles = {role: header for file in reversed(files) for role, header in file.roles.items()}
    roles |= {role: name for role, name in settings.columns.items() if roles.get(role) == role}
    calendar, notices = add_fishing_years(records, "year" in roles, settings)
    if "area" in records:
        records["area"] = unify_areas(records["area"])
    categories = {name: order for file in events for name, order in file.categories.items()}
    notices += unify_case(records, categories)
    _default_effort(records, roles, settings)
    notices += year_doubts(records, files, calendar, settings) + uneven_effort(files, records)
    logbook = Logbook(
        records,
        pd.DataFrame(
            {"rule": ["read"], "removed": 0, "remaining": len(records), "catch_removed": 0.0}
        ),
        pd.DataFrame(columns=["file", "line", "rule"]),
        roles,
        calendar,
        (*(notice for file in files for notice in file.notices), *notices),
        frozenset(role for table, file in pairs for role in spelled_roles(table, file.roles)),
        displaced_headers(pairs),
        with_declared_units(units, roles, settings),
        {table.name: table.saved_as for table in tables},
        year_basis(roles, calendar, settings),
        categories=categories,
    )
    is_joined = len(extract.events) < len(tables)
    keys = ["event_key"] if is_joined else []
    if is_joined or settings.species:
        keys.append("species_code")
    logbook = extract.completed(logbook.noting(*_clashes(logbook))).used_in_grooming(keys)
    # Records of other species and superseded versions do not count as data lost from a year.
    kept = tuple(notice for notice in logbook.notices if notice.code != LOSS_CODE)
    return check_consistency(replace(logbook, losses={}, notices=kept))


def _clashes(logbook: Logbook) -> list[Notice]:
    """Names that could mean either a role or the file's own column."""
    return [
        Doubt(
            "header-clash",
            f"In a formula, {name} is the file's own column, not {logbook.roles[name]}, which "
            f"plays the role of {name}.",
            f"Write {logbook.roles[name]} for that one.",
            topic="columns",
            column=column,
        )
        for name, column in logbook.displaced.items()
        if name in logbook.roles and column not in logbook.roles
    ]


def _as_list(source: LogbookSource) -> list[Any]:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("No logbook was given. Name at least one file.")
    paths = [Path(path).resolve() for path in sources if isinstance(path, str | PathLike)]
    if repeated := [path.name for path in paths if paths.count(path) > 1]:
        raise InputError(f"{repeated[0]} is given twice, which would double it. Give it once.")
    return sources


def _load_tables(sources: list[TableSource], settings: ReadSettings) -> list[Table]:
    expected = [*settings.columns.values(), *(h for known in KNOWN_HEADERS.values() for h in known)]
    # Settings that describe how the original was saved would misread its groomed copy.
    tables = [
        load_table(source, None if _is_groomed_file(source) else settings, expected=expected)
        for source in sources
    ]
    names = [table.name for table in tables]
    return [
        replace(table, name=f"{table.name} ({number})") if names.count(table.name) > 1 else table
        for number, table in enumerate(tables, 1)
    ]


def _is_groomed_file(source: TableSource) -> bool:
    return isinstance(source, str | PathLike) and Path(source).name == GROOMING_FILES[0]


def _check_column_map(tables: list[Table], settings: ReadSettings) -> None:
    for role, name in settings.columns.items():
        # A groomed file has the role's name in place of the header that was mapped to it.
        is_groomed = any(table.find("source_line") and table.find(role) for table in tables)
        if not (name.lower() == UNFILLED or is_groomed or any(t.find(name) for t in tables)):
            tables[0].require(name)


def _default_effort(records: pd.DataFrame, roles: dict[str, str], settings: ReadSettings) -> None:
    """With no effort column, effort is the hooks if most records have them, or the duration."""
    if "effort" in records or "effort" in settings.columns:
        return
    has_hooks = "total_hook_num" in records and (records["total_hook_num"] > 0).mean() > 0.5
    measure = "total_hook_num" if has_hooks else "fishing_duration"
    if measure in records:
        records["effort"], roles["effort"] = records[measure], roles[measure]
