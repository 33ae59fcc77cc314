"""Turn one table into records: a typed column for each role, and the other columns beside them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.candidates import candidate_notices
from cpue.logbook.guesses import guess_notice, guess_roles
from cpue.logbook.logbook import SOURCE
from cpue.logbook.roles import CODE_ROLES, KEY_ROLES, NAME_ROLES, ROLES, UNFILLED, assign_roles
from cpue.logbook.settings import ReadSettings
from cpue.logbook.timing import TIME_ROLES, read_times, settle_time_roles
from cpue.tables import Table
from cpue.tables.headers import unused_name
from cpue.tables.levels import category_order

_LEVEL_ROLES = {*NAME_ROLES, *CODE_ROLES, "month"}
_NO_POSITION = 999.9
_GENERAL_AREA_DIGITS = 3
# A column cannot keep the name of a role that it does not play.
_RESERVED = {*ROLES, *SOURCE} - {"year", "day"}


@dataclass(frozen=True)
class FileRecords:
    name: str
    records: pd.DataFrame
    roles: dict[str, str]
    notices: list[Notice]
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)


def to_records(table: Table, settings: ReadSettings, *, guess: bool = False) -> FileRecords:
    """With `guess`, headers that are not among the known ones may take roles too."""
    roles = known = assign_roles(table, settings.columns)
    if guess:
        unfilled = [role for role, name in settings.columns.items() if name.lower() == UNFILLED]
        roles = guess_roles(table, roles, unfilled)
    roles = settle_time_roles(roles, settings)
    guessed = [guess_notice(table, h, role) for role, h in roles.items() if h not in known.values()]
    _refuse_repeated_headers(table, roles)
    times, notices = read_times(table, roles)
    columns = {"source_file": table.name, "source_line": table.lines, **times}
    for role in ROLES:
        if role in roles and role not in TIME_ROLES:
            try:
                columns[role] = _read_role(table, role, roles[role])
            except InputError as error:
                if role in (*settings.columns, "catch"):
                    raise
                remedy = f"If the column is not needed, give --column {role}=none."
                raise InputError(f"{error} {remedy}") from None
    if "lat" in roles and "lon" in roles:
        columns["lat"], columns["lon"], more = _positions(table, columns["lat"], columns["lon"])
        notices += more
    headers = {role: header for role, header in roles.items() if role in _LEVEL_ROLES}
    for header in table.headers:
        if header not in roles.values():
            name = f"{header}_original" if header in _RESERVED or header in columns else header
            name = unused_name(name, columns)
            columns[name], headers[name] = table.values(header), header
    records = pd.DataFrame(columns)
    categories = {
        name: category_order(table.cells[header], records[name])
        for name, header in headers.items()
        if name in records and isinstance(table.cells[header].dtype, pd.CategoricalDtype)
    }
    if guess:
        guessed += candidate_notices(table, roles, settings.columns, records)
    return FileRecords(table.name, records, roles, [*table.notices, *guessed, *notices], categories)


def displaced_headers(files: Sequence[tuple[Table, FileRecords]]) -> dict[str, str]:
    """The column that holds each header which has a role's name but does not play that role."""
    displaced: dict[str, str] = {}
    for table, file in files:
        played = {header: role for role, header in file.roles.items()}
        for header in set(table.headers) & set(ROLES):
            if header in played:
                displaced.setdefault(header, played[header])
            elif f"{header}_original" in file.records:
                displaced.setdefault(header, f"{header}_original")
    own = {role for _, file in files for role, header in file.roles.items() if role == header}
    return {header: column for header, column in displaced.items() if header not in own}


def _refuse_repeated_headers(table: Table, roles: dict[str, str]) -> None:
    for role, header in roles.items():
        if header in table.repeated:
            raise InputError(
                f"{table.name} has two different columns named {header!r}, so either could be the "
                f"{role}. Rename one."
            )


def _read_role(table: Table, role: str, header: str) -> pd.Series:
    if role in CODE_ROLES:
        return table.text(header).str.upper()
    if role == "catch":
        return table.amounts(header)
    if role not in NAME_ROLES + KEY_ROLES:
        return table.numbers(header, clock=role in ("effort", "fishing_duration"))
    names = table.text(header)
    if role == "vessel":  # what a shore diver writes on the form
        return names.mask(names.isin(["None", "NONE", "none"]))
    if role == "area" and header == table.find("start_stats_area_code", "stats_area_code"):
        return names.mask(names.str.isdigit().eq(True), names.str.zfill(_GENERAL_AREA_DIGITS))
    return names


def _positions(
    table: Table, lat: pd.Series, lon: pd.Series
) -> tuple[pd.Series, pd.Series, list[Notice]]:
    """Blank the usual marks of a missing position, and positions that are not on the globe."""
    unknown = (lat.abs() == _NO_POSITION) | (lon.abs() == _NO_POSITION) | ((lat == 0) & (lon == 0))
    impossible = ~unknown & ((lat.abs() > 90) | (lon < -180) | (lon > 360))
    notices = []
    if impossible.any():
        message = (
            f"{table.name}: {np.count_nonzero(impossible):,} positions are not on the globe, and "
            f"were read as missing (line {listing(table.lines[impossible], 5)})."
        )
        remedy = "Give decimal degrees, and check that latitude and longitude are not swapped."
        notices.append(Notice("impossible-positions", message, remedy, topic="space"))
    return lat.mask(unknown | impossible), lon.mask(unknown | impossible), notices
