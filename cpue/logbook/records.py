"""Turn one table into records: a typed column for each role, and the other columns beside them."""

import calendar as months
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.calendar import Calendar
from cpue.logbook.candidates import candidate_notices
from cpue.logbook.logbook import SOURCE, Doubt, counted, places
from cpue.logbook.roles import (
    CODE_ROLES,
    KEY_ROLES,
    NAME_ROLES,
    ROLES,
    UNFILLED,
    assign_roles,
    guess_notice,
    guess_roles,
    words,
)
from cpue.logbook.settings import ReadSettings
from cpue.logbook.timing import TIME_ROLES, read_times, settle_time_roles
from cpue.options import spell
from cpue.tables import Table
from cpue.tables.headers import find_header, header_key, unused_name
from cpue.tables.table import category_order

_LEVEL_ROLES = {*NAME_ROLES, *CODE_ROLES, "month"}
_OPTIONAL = {*KEY_ROLES, "lat", "lon", "x", "y", "effort_num"}
_FISHERS = ("diver", "vessel", "client")
_WORDS, _MOST_CLASSES = re.compile(r"(?i)ok|\D*[^\W\d_]{3}.*"), 200
_NO_POSITION = 999.9
_GENERAL_AREA_DIGITS = 3
# A column that has a role's name but does not play that role must be renamed.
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
                remedy = f"If the column is not needed, give {spell('columns', {role: 'none'})}."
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
    read = _table_notices(table, {r: h for r, h in roles.items() if r in _OPTIONAL} | headers)
    return FileRecords(table.name, records, roles, [*read, *guessed, *notices], categories)


def _table_notices(table: Table, headers: dict[str, str]) -> list[Notice]:
    """Cells that a spreadsheet lost from these columns matter only if the run uses the column."""
    doubts = {
        notice: Doubt(**vars(notice), column=column)
        for column, header in headers.items()
        for notice in table.notices_of(header)
        if notice.code == "cells-lost" and column != "month"
    }
    return [doubts.get(notice, notice) for notice in table.notices]


def unify_case(records: pd.DataFrame, as_given: Collection[str]) -> list[Notice]:
    """Give classes such as Good and GOOD their commonest spelling, in place.

    Names of fishers and short codes are left alone, because their case may tell two apart.
    """
    notices = []
    for column in records.columns.difference([*SOURCE, *KEY_ROLES, *_FISHERS, *as_given]):
        if records[column].dtype.kind != "O" or records[column].nunique() > _MOST_CLASSES:
            continue
        usual: dict[str, str] = {}
        changes = {}
        counts = records[column].value_counts().sort_index()
        for text in counts.sort_values(ascending=False, kind="stable").index:
            if _WORDS.fullmatch(str(text)) and usual.setdefault(text.casefold(), text) != text:
                changes[text] = usual[text.casefold()]
        if changes:
            records[column] = records[column].replace(changes)
            pairs = listing((f"{old} as {new}" for old, new in changes.items()), 5)
            message = f"Capital letters were ignored in {column}, which reads {pairs}."
            notices.append(Notice("case-unified", message, warning=False, topic="rows"))
    return notices


def displaced_headers(files: Sequence[tuple[Table, FileRecords]]) -> dict[str, str]:
    """For each header that has a role's name but does not play it, the column that holds it."""
    displaced: dict[str, str] = {}
    for table, file in files:
        played = {header: role for role, header in file.roles.items()}
        for header in set(table.headers) & set(ROLES):
            if header in played:
                displaced.setdefault(header, played[header])
            elif f"{header}_original" in file.records:
                displaced.setdefault(header, f"{header}_original")
        for header, short in table.short_headers.items():
            if short not in ROLES:  # so that a formula can say depth for event.depth
                displaced.setdefault(short, played.get(header, header))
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
    """Blank the usual codes for a missing position, and positions that are not on the globe."""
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


START_IS_SET = "`year_start_month` is set."
_FISHING_WORDS = {"fishing", "fish", "season", "fy", "fyr", "fyear", "fishyear", "quota"}


def year_basis(roles: dict[str, str], calendar: Calendar, settings: ReadSettings) -> Notice:
    """Describe where the fishing years came from, for the account of the run."""
    given, parts = roles.get("fishing_year"), [roles[r] for r in ("year", "month") if r in roles]
    dates = roles.get("date") or (" and ".join(parts) if "year" in roles else None)
    start = months.month_name[calendar.start_month]
    end = "start" if calendar.is_named_by_start else "end"
    kind = f"Fishing years start on 1 {start} and are named by the year in which they {end}"
    kind = "Years are calendar years" if calendar.start_month == 1 else kind
    if not dates and not given:
        message, evidence = "No column gives a date or a year.", ""
    elif not dates:
        is_named = words(given or "") & _FISHING_WORDS
        message = f"Each record keeps the year in its column {given}" + (
            "." if is_named else ". Calendar years are not turned into fishing years."
        )
        evidence = "No date was read, so no record was moved to another year."
    elif given and (settings.year_start_month is None or "fishing_year" in settings.columns):
        message = f"{kind}. They are those in {given}."
        evidence = f"That start fits {dates} best."
        evidence = START_IS_SET if settings.year_start_month else evidence
    else:
        message = f"{kind}. They come from {dates}."
        evidence = f"The default; {spell('year_start_month', 1)} gives calendar years."
        evidence = START_IS_SET if settings.year_start_month else evidence
    return Notice("calendar", message, warning=False, topic="calendar", evidence=evidence)


def year_doubts(
    records: pd.DataFrame, files: Sequence[FileRecords], calendar: Calendar, settings: ReadSettings
) -> list[Notice]:
    notices = _short_years(records) + _year_beside_date(records, calendar) + _by_start(calendar)
    if settings.year_start_month == 1 or "fishing_year" in settings.columns:
        return notices
    has_dates = any(file.roles.keys() & {"date", "year"} for file in files)
    for file in files:
        header = file.roles.get("fishing_year", "")
        if not header or file.roles.keys() & {"date", "year"} or words(header) & _FISHING_WORDS:
            continue
        has_day = any(header_key(column) in ("day", "dd") for column in file.records)
        if has_dates and calendar.start_month > 1:
            evidence = "Other files have dates, which give fishing years."
        elif has_day and "month" in file.roles:
            evidence = "It stands beside a month and a day."
        elif settings.year_start_month:
            evidence = "`year_start_month` is set, but there is no month to apply it to."
        else:
            continue
        message = (
            f"{file.name}: {header} may hold calendar years, but they are used as the fishing "
            f"years. {evidence}"
        )
        remedy = (
            f"With a month column, {spell('year_start_month', 10)} gives October fishing years. "
            f"To keep the years as they are, give {spell('year_start_month', 1)} or "
            f"{spell('columns', {'fishing_year': header})}."
        )
        notices.append(Notice("calendar-years", message, remedy, True, "calendar", evidence))
    return notices


def _short_years(records: pd.DataFrame) -> list[Notice]:
    """Warn of years with no century, unless they number a series from 0 or 1."""
    years = records.get("fishing_year", pd.Series(dtype=float))
    if not (years.min() > 2 and years.max() <= 100):
        return []
    message = f"The years run from {years.min():.0f} to {years.max():.0f}, with no century."
    remedy = "They are kept as they are. Write them with four digits to match an assessment's."
    return [Notice("short-years", message, remedy, topic="calendar", evidence="All are below 100.")]


def _by_start(calendar: Calendar) -> list[Notice]:
    if not calendar.is_named_by_start:
        return []
    message = (
        "The file names each fishing year by the year in which it starts, and the index keeps "
        "those names. Exports and assessments assume that a fishing year is named by the year in "
        "which it ends."
    )
    remedy = f"To name them so, give {spell('year_start_month', calendar.start_month)}."
    return [Notice("years-named-by-start", message, remedy, True, "calendar", "The dates show it.")]


def _year_beside_date(records: pd.DataFrame, calendar: Calendar) -> list[Notice]:
    header = find_header("year", records)
    if not header or "date" not in records or records[header].dtype.kind not in "if":
        return []
    year, month = records["date"].dt.year, records["date"].dt.month

    def differs(each: Calendar) -> pd.Series:
        return (records[header] - each.fishing_year_of(year, month)) % 100 > 0

    best = next((each for each in (Calendar(1), calendar) if not differs(each).any()), None)
    if best:
        return []
    others = map(Calendar, range(2, 13))
    best = min([Calendar(1), calendar, *others], key=lambda each: differs(each).sum())
    if len(wrong := records[differs(best)]):
        message = (
            f"The column {header} disagrees with the date in {counted(len(wrong))} "
            f"({places(wrong)}). The fishing years come from the dates."
        )
        remedy = (
            f"Correct whichever is wrong, or give {spell('columns', {'fishing_year': header})}."
        )
        pairs = wrong.head(3)
        evidence = listing(map("{0:.0f} on {1:%Y-%m-%d}".format, pairs[header], pairs["date"]))
    else:
        message = (
            f"The column {header} holds years that start in {months.month_name[best.start_month]}, "
            f"but the fishing years start in {months.month_name[calendar.start_month]}."
        )
        remedy = f"To use the file's years, give {spell('year_start_month', best.start_month)}."
        evidence = "Every date agrees with that start."
    return [Notice("year-disagrees", message, remedy, topic="calendar", evidence=evidence)]
