"""When each record was fished: its date, month and fishing year, from whichever are given."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.calendar import (
    TIME_IN_YEAR,
    Calendar,
    in_full,
    read_spelled,
    read_steps,
    read_years,
    with_centuries,
)
from cpue.logbook.logbook import places
from cpue.logbook.settings import ReadSettings
from cpue.options import spell
from cpue.tables import Table
from cpue.tables.cells import cell_text, distinct_text
from cpue.tables.dates import month_number
from cpue.tables.numbers import whole_if_possible

TIME_ROLES = ("date", "fishing_year", "year", "month", "day")


def settle_time_roles(roles: dict[str, str], settings: ReadSettings) -> dict[str, str]:
    """A column called `year` is the fishing year, unless it is said to be part of a date."""
    roles = dict(roles)
    is_part = "year" in settings.columns or (settings.year_start_month and "month" in roles)
    if "date" in roles or "year" not in roles:
        roles.pop("year", None)
    elif not (is_part and "month" in roles):
        roles.setdefault("fishing_year", roles.pop("year"))
    if "year" not in roles:
        roles.pop("day", None)
    return roles


def read_times(table: Table, roles: dict[str, str]) -> tuple[dict[str, pd.Series], list[Notice]]:
    """The columns that the table gives. `year` is the calendar year."""
    steps = read_steps(table, roles["fishing_year"]) if "fishing_year" in roles else None
    plain = [
        role for role in _PARSERS if role in roles and (role != "fishing_year" or steps is None)
    ]
    times = {role: _PARSERS[role](table, roles[role]) for role in plain}
    if steps is not None:
        times |= {"fishing_year": steps // 1, TIME_IN_YEAR: steps % 1}
    if "year" in times:  # as part of a date, 13 cannot be the thirteenth year of a series
        times["year"] = in_full(times["year"])
    notices = []
    for role in {*plain} & {"fishing_year", "year"}:
        notices += _respelled_years(table, roles[role], times[role])
    if "day" in times:
        parts = pd.DataFrame({part: times[part] for part in ("year", "month", "day")})
        times["date"] = pd.to_datetime(parts, errors="coerce").astype("datetime64[s]")
        lines = table.lines[times["date"].isna() & parts.notna().all(axis=1)]
        if len(lines):
            message = (
                f"{table.name}: {len(lines):,} records have a day that is not in their month, and "
                f"so have no date (line {listing(lines, 5)})."
            )
            remedy = "Correct them if the model uses dates."
            notices.append(Notice("impossible-dates", message, remedy, topic="calendar"))
    elif "date" in times:
        moments = times["date"]
        times["date"] = moments.dt.normalize()
        hours = (moments - times["date"]).dt.total_seconds() / 3600
        if hours.any() and not table.find("time_of_day"):
            times["time_of_day"] = hours
    return times, notices


def _respelled_years(table: Table, header: str, years: pd.Series) -> list[Notice]:
    firsts = years.dropna().drop_duplicates().sort_values()
    cells = [cell_text(cell).strip() for cell in table.cells[header].iloc[firsts.index]]
    pairs = zip(cells, firsts.astype(int), strict=True)
    changed = [f"{cell} as {year}" for cell, year in pairs if cell.removesuffix(".0") != str(year)]
    if not changed:
        return []
    message = f"{table.name}: the years in {header} were read in full, such as {changed[0]}."
    return [Notice("years-respelled", message, "", False, "calendar", listing(changed, 60))]


def spelled_roles(table: Table, roles: dict[str, str]) -> set[str]:
    """The parts of a date that the table gives as words or spans, such as Jan or 2004-05."""
    return {
        role
        for role in roles.keys() & {"fishing_year", "year", "month"}
        if not all(re.fullmatch(r"[\d,. ]+", text) for text in _spellings(table, roles[role]))
    }


def _spellings(table: Table, header: str) -> list[str]:
    return list(distinct_text(table.cells[header], table.settings.missing)[1].to_pylist())


def add_fishing_years(
    records: pd.DataFrame, has_parts: bool, settings: ReadSettings
) -> tuple[Calendar, list[Notice]]:
    """Fill in `fishing_year` and `month` in place. Returns the calendar that they follow."""
    calendar = Calendar(settings.year_start_month or Calendar.start_month)
    if "fishing_year" in records:  # one file may end at 99, and the next start at 2000
        records["fishing_year"] = with_centuries(records["fishing_year"])
    if "date" not in records and not has_parts:
        return Calendar(calendar.start_month, is_assumed=not settings.year_start_month), []
    year = month = pd.Series(np.nan, index=records.index)
    if "date" in records:
        year, month = records["date"].dt.year, records["date"].dt.month
    if has_parts:
        year, month = year.fillna(records["year"]), month.fillna(records["month"])
    records["month"] = whole_if_possible(records.get("month", month).fillna(month).to_numpy(float))

    def years(calendar: Calendar) -> pd.Series:
        return calendar.fishing_year_of(year, month).where(month.notna())

    given, notices = records.get("fishing_year"), []
    if given is None:
        fishing_years = years(calendar)
    else:
        if (given < 100).any():  # the dates give the century
            given = given.mask((given < 100) & year.notna(), year + (given - year + 50) % 100 - 50)
        if settings.year_start_month is None:
            calendar = calendar.or_better(given, year, month)
        use_dates = settings.year_start_month and "fishing_year" not in settings.columns
        derived = years(calendar)
        fishing_years = derived.fillna(given) if use_dates else given.fillna(derived)
        disagrees = (given - derived).abs() > 0
        if count := disagrees.sum():
            message = (
                f"The fishing year of {count:,} records does not match their date, for a year that "
                f"starts in month {calendar.start_month} and is named by its "
                f"{'start' if calendar.is_named_by_start else 'end'}. The "
                f"{'dates' if use_dates else 'fishing years'} were used "
                f"({places(records[disagrees])})."
            )
            remedy = "Set `year_start_month` to take every fishing year from the date."
            remedy = "" if use_dates else remedy
            notices.append(Notice("fishing-year-mismatch", message, remedy, topic="calendar"))
    records["fishing_year"] = whole_if_possible(fishing_years.to_numpy(float))
    return calendar, notices


def _month(text: str) -> float:
    number = int(text) if re.fullmatch("[0-9]{1,2}", text) else month_number(text)
    return number if number and number <= 12 else np.nan


def _read_months(table: Table, header: str) -> pd.Series:
    problem = f"is not a month. Correct it, or give {spell('columns', {'month': 'none'})}."
    return read_spelled(table, header, _month, problem)


_PARSERS: dict[str, Callable[[Table, str], pd.Series]] = {
    "date": Table.dates,
    "fishing_year": read_years,
    "year": read_years,
    "month": _read_months,
    "day": Table.numbers,
}
